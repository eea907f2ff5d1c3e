"""identify and train-atlas."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from napari_sinkhorn_seg.cli.main import main
from napari_sinkhorn_seg.io.atlases import load_atlas
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.store.results import save_result
from napari_sinkhorn_seg.synthetic.samples import draw_animal
from tests.io.support import contents, corrected, read_cells, rows_of

HEADER = ["name", "x_um", "y_um", "z_um", "red", "green", "blue", "tracked as"]
IDENTIFY = "identify worm.csv --handedness right --out named.csv"


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@cache
def animal(seed=0):
    return draw_animal(load_atlas(), np.random.default_rng(seed))


def write_worm(path, names=None, seed=0, count=None):
    cells = animal(seed)
    values = zip(names or cells.names, cells.xyz_um, cells.colours, strict=True)
    rows = [[name, *xyz, *rgb, f"t{row}"] for row, (name, xyz, rgb) in enumerate(values)]
    write_csv(path, HEADER, rows[:count])


def test_identify_keeps_rows_and_columns_and_ignores_names(tmp_path):
    count = len(animal().names)
    write_worm("worm.csv", ["AVAL"] * count)
    assert main(IDENTIFY.split()) == 0
    rows = rows_of(tmp_path / "named.csv")
    assert [row["tracked as"] for row in rows] == [f"t{row}" for row in range(count)]
    assert np.mean(np.equal([row["name"] for row in rows], animal().names)) > 0.75
    assert {row["status"] for row in rows} == {"auto"}
    for row in rows:
        chances = [float(row[f"confidence_{rank}"] or 0) for rank in range(2, 6)]
        assert chances == sorted(chances, reverse=True)
        assert sum(chances) + float(row["confidence"]) < 1.001


def test_kept_names_are_pinned_as_typed(tmp_path):
    write_worm("worm.csv", ["vb02", "=A1", "ADE", "ADE"] + [""] * (len(animal().names) - 4))
    assert main(f"{IDENTIFY} --keep-names".split()) == 0
    cells, rows = read_cells("named.csv"), rows_of(tmp_path / "named.csv")
    assert cells.names[:4] == ("VB2", "=A1", "ADE", "ADE")
    assert {(row["status"], row["confidence"]) for row in rows[:4]} == {("confirmed", "1")}
    assert rows[4]["status"] == "auto"


def test_keeping_our_own_guesses_does_not_make_them_certain(tmp_path, capsys):
    write_worm("worm.csv")
    main(IDENTIFY.split())
    before = rows_of(tmp_path / "named.csv")
    before[0]["name"] = "typed in Excel"
    write_csv("worm.csv", list(before[0]), [list(row.values()) for row in before])
    assert main(f"{IDENTIFY} --keep-names".split()) == 0
    assert "kept names are automatic" in capsys.readouterr().err
    after = rows_of(tmp_path / "named.csv")
    assert list(after[0]) == list(before[0])
    assert (after[0]["name"], after[0]["status"]) == ("typed in Excel", "confirmed")
    for old, new in zip(before[1:], after[1:], strict=True):
        if old["name"]:
            assert [new[key] for key in ("name", "confidence", "status")] == [
                old[key] for key in ("name", "confidence", "status")
            ]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("identify none.csv --out out.csv", "does not exist"),
        ("identify worm.csv --out worm.csv", "would replace"),
        ("identify worm.csv --out .", "it is a folder"),
        ("identify worm.csv --out out.csv --keep-names", "row 3: the name RID is a duplicate"),
        ("identify grey.csv --out out.csv", "no colours"),
        ("train-atlas worm.csv --out out.json", "0 usable names"),
        ("train-atlas grey.csv --out out.json", "no colours"),
        ("train-atlas --out worm.csv grey.csv", "would replace"),
        ("train-atlas --out out.json", "no worms to train on"),
    ],
)
def test_bad_input_is_one_message_and_changes_nothing(tmp_path, capsys, command, message):
    write_worm("worm.csv", ["RID"] * len(animal().names), count=6)
    write_csv("grey.csv", HEADER[:4], [["RID", 1, 2, 3]])
    before = contents(tmp_path)
    assert main(command.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert contents(tmp_path) == before


def test_train_from_tables_given_by_a_wildcard(capsys):
    for seed in range(3):
        write_worm(f"worm{seed}.csv", seed=seed, count=25)
    assert main(["train-atlas", "worm?.csv", "worm0.csv", "--out", "lab.json"]) == 0
    atlas = load_atlas("lab.json")
    assert (atlas.title, atlas.animals) == ("lab", 3)
    assert set(atlas.names) >= set.intersection(*(set(animal(s).names[:25]) for s in range(3))) - {
        ""
    }
    assert "--start bundled" in capsys.readouterr().err


def test_train_from_our_own_results_and_the_bundled_atlas(capsys):
    write_worm("worm.csv")
    main(["identify", "worm.csv", "--handedness", "right", "--out", "result/centers.csv"])
    assert main(["train-atlas", "result", "--start", "bundled", "--out", "lab.json"]) == 0
    printed = capsys.readouterr()
    assert "0 names given or confirmed by a person" in printed.out
    assert f"No name in {Path('result/centers.csv')} is confirmed" in printed.err
    adapted, bundled = load_atlas("lab.json"), load_atlas()
    assert adapted.names == bundled.names
    assert 0 < np.abs(adapted.xyz_um - bundled.xyz_um).mean() < 1


def edit_table(path, row, **cells):
    rows = rows_of(Path(path))
    rows[row] |= cells
    write_csv(path, list(rows[0]), [list(each.values()) for each in rows])


def test_identify_reads_doubts_and_notes_back(tmp_path):
    write_worm("worm.csv")
    main(IDENTIFY.split())
    Path("named.csv").replace("worm.csv")
    first, second = (row["name"] for row in rows_of(tmp_path / "worm.csv")[:2])
    edit_table("worm.csv", 0, certainty="probably", answer=first, note="dim")
    edit_table("worm.csv", 1, certainty="probably", name="my cell")
    for _ in range(2):
        assert main(f"{IDENTIFY} --keep-names".split()) == 0
    rows = rows_of(tmp_path / "named.csv")
    said = [(row["name"], row["certainty"], row["status"], row["note"]) for row in rows[:2]]
    assert said == [(first, "probably", "auto", "dim"), ("my cell", "probably", "auto", "")]
    assert max(float(row["confidence"]) for row in rows[:2]) < 0.9
    assert main(f"{IDENTIFY} --overwrite".split()) == 0
    rows = rows_of(tmp_path / "named.csv")
    assert (rows[0]["certainty"], rows[0]["note"], rows[1]["name"]) == ("", "dim", second)


@pytest.mark.parametrize("cells", [{"name": "typed"}, {"status": "confirmed"}, {"note": "dim"}])
def test_identify_replaces_its_own_table_until_a_person_edits_it(capsys, cells):
    write_worm("worm.csv", count=60)
    assert main(IDENTIFY.split()) == main(IDENTIFY.split()) == 0
    edit_table("named.csv", 0, **cells)
    before = Path("named.csv").read_bytes()
    assert main(IDENTIFY.split()) == 2
    assert "replace it with --overwrite" in capsys.readouterr().err
    assert Path("named.csv").read_bytes() == before


@pytest.mark.parametrize("out", ["result/centers.csv", "result/state.zip", "copy.csv"])
def test_identify_never_replaces_a_corrected_result(tmp_path, out):
    write_worm("worm.csv", count=6)
    save_result(corrected(), "result")
    Path("copy.csv").write_bytes(Path("result/centers.csv").read_bytes())
    before = contents(tmp_path)
    assert main(["identify", "worm.csv", "--out", out]) == 2
    assert contents(tmp_path) == before
