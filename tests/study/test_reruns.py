import json
import os
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import pytest

from napari_sinkhorn_seg.cli.main import main
from napari_sinkhorn_seg.io.atlases import save_atlas
from napari_sinkhorn_seg.io.stacks import read_stack
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.pipeline.edits import Rename, apply_edit
from napari_sinkhorn_seg.store import stack_link
from napari_sinkhorn_seg.store.results import find_stack, load_result, save_result
from napari_sinkhorn_seg.study import inputs, task
from napari_sinkhorn_seg.study.options import Options
from napari_sinkhorn_seg.study.receipt import describe_options, read_receipt
from napari_sinkhorn_seg.study.record import changing
from napari_sinkhorn_seg.study.summary import read_findings, refresh
from napari_sinkhorn_seg.synthetic.samples import five_neuron_atlas
from tests.store.test_set_members import member_and_result

FIVE = ["ALNL", "DVB", "PDA", "PHAL", "PLML"]
pytestmark = pytest.mark.usefixtures("worked")


def rename_in_widget(folder, old, new):
    result = load_result(folder)
    label = next(nucleus.label for nucleus in result.nuclei if nucleus.name == old)
    save_result(apply_edit(result, Rename(label, new)), folder)


def test_a_folder_is_as_segment_writes_it(lab):
    lab.image("a.tif")
    assert lab.batch("--neuropal-id") == 0
    alone = lab.folder / "alone" / "a"
    flags = ["--atlas", str(lab.folder / "atlas.json"), "--neuropal-id"]
    assert main(["segment", str(lab.data / "a.tif"), "--out", str(alone), *flags]) == 0
    for file in alone.iterdir():
        if file.name != "state.zip":
            assert file.read_bytes() == (lab.out / "a" / file.name).read_bytes(), file.name
    assert lab.names("a") == FIVE


def test_a_bad_file_is_named_and_the_rest_finish(lab, capsys):
    lab.image("a.tif", "z.tif")
    (lab.data / "cut.tif").write_bytes((lab.data / "a.tif").read_bytes()[:3000])
    assert lab.batch(inputs=[lab.data, lab.folder / "absent.tif"]) == 1
    errors = capsys.readouterr().err.splitlines()
    assert len(errors) == 2
    assert "cut.tif" in errors[0] and "absent.tif" in errors[1]
    assert lab.folders() == ["a", "z"]
    assert lab.names("z") == FIVE


def test_a_rerun_redoes_only_what_changed(lab, worked):
    lab.image("a.tif", "b.tif", "c.tif")
    lab.batch()
    tables = (lab.out / "neurons.csv").read_bytes()

    def redone(*flags):
        worked.clear()
        assert lab.batch(*flags) == 0
        return worked

    assert redone() == []
    assert (lab.out / "neurons.csv").read_bytes() == tables
    os.utime(lab.data / "a.tif", (0, 0))
    lab.image("b.tif")
    assert redone() == ["b"]
    (lab.out / "c" / "labels.tif").unlink()
    assert redone() == ["c"]
    save_atlas(replace(five_neuron_atlas(), title="Another"), lab.folder / "atlas.json")
    assert redone() == ["a", "b", "c"]


def test_a_changed_flag_replaces_our_files_and_leaves_the_users(lab, worked):
    lab.image("a.tif")
    lab.batch("--neuropal-id", "--probability-maps")
    (lab.out / "a" / "notes.txt").write_text("mine")
    lab.batch("--method", "vanilla")
    assert worked == ["a", "a"]
    assert json.loads((lab.out / "a" / "run.json").read_text())["settings"]["method"] == "vanilla"
    assert not (lab.out / "a" / "neuropal_id.csv").exists()
    assert not list((lab.out / "a").glob("probability_maps/*"))
    assert (lab.out / "a" / "notes.txt").read_text() == "mine"


def test_corrections_are_kept_and_reach_the_tables(lab, worked, capsys):
    lab.image("widget.tif", "excel.tif")
    lab.batch()
    rename_in_widget(lab.out / "widget", "PDA", "PDB")
    centers = lab.out / "excel" / "centers.csv"
    typed = centers.read_text().replace(",DVB,", ",vb02,", 1).replace(",", ";").replace(".", ",")
    centers.write_text(typed)
    worked.clear()
    assert lab.batch("--method", "vanilla") == 0
    assert worked == []
    assert capsys.readouterr().err.count("holds corrections") == 2
    assert centers.read_text() == typed
    assert "PDB" in lab.names("widget")
    assert (lab.out / "report.html").read_text().count(">corrected<") == 4


@pytest.mark.parametrize(
    ("name", "confidence", "expected"),
    [
        ("vb02", "0.4", ("VB2", "1", "confirmed")),
        ("vb02?", "0.99", ("VB2", "0.5", "auto")),
        (None, "1", (None, "0.9999", "auto")),
        (None, "", (None, "0", "auto")),
        (None, "0.0", ("", "0", "auto")),
        ("", "0.9", ("", "0", "auto")),
    ],
)
def test_only_a_name_that_a_person_gave_is_certain(lab, name, confidence, expected):
    """None stands for the automatic name."""
    lab.image("a.tif")
    lab.batch()
    header, first, *rest = (lab.out / "a" / "centers.csv").read_text().splitlines()
    label, guess, _, *cells = first.split(",")
    edited = ",".join([label, guess if name is None else name, confidence, *cells])
    (lab.out / "a" / "centers.csv").write_text("\n".join([header, edited, *rest]))
    refresh(lab.out)
    name, *others = (lab.rows()[0][key] for key in ("name", "confidence", "status"))
    assert (None if name == guess else name, *others) == expected


def test_deleting_the_columns_that_mark_guesses_confirms_nothing(lab):
    lab.image("a.tif")
    lab.batch()
    (lab.out / "a" / "centers.csv").write_text("name,confidence\nPDA,0.7\nDVB,\n")
    refresh(lab.out)
    assert [(row["name"], row["confidence"]) for row in lab.rows()] == [
        ("PDA", "0.7"),
        ("DVB", "1"),
    ]


def test_corrections_exported_during_the_run_are_kept(lab, monkeypatch):
    lab.image("a.tif")
    lab.batch()
    write = Options.write

    def write_late(*arguments):
        rename_in_widget(lab.out / "a", "PDA", "PDB")
        write(*arguments)

    monkeypatch.setattr(Options, "write", write_late)
    assert lab.batch("--method", "vanilla") == 0
    assert "PDB" in lab.names("a")
    assert lab.folders() == ["a"]


def test_an_edited_study_table_is_not_lost(lab, capsys):
    lab.image("a.tif")
    lab.batch()
    (lab.out / "neurons.csv").write_text("my,work\n")
    lab.batch()
    assert (lab.out / "neurons-kept-1.csv").read_text() == "my,work\n"
    assert "neurons-kept-1.csv" in capsys.readouterr().err
    assert lab.names("a") == FIVE


@pytest.mark.slow
def test_stacks_of_one_name_get_folders_that_last(lab, worked):
    lab.image("tue/worm.tif")
    lab.batch()
    lab.image("mon/worm.tif", "wed/WORM.tif", "x/mon/worm.tif")
    lab.batch()
    stacks = {name: find_stack(lab.out / name).relative_to(lab.data) for name in lab.folders()}
    assert {name: stack.as_posix() for name, stack in stacks.items()} == {
        "worm": "tue/worm.tif",
        "mon_worm": "mon/worm.tif",
        "mon_worm-2": "x/mon/worm.tif",
        "wed_WORM": "wed/WORM.tif",
    }
    worked.clear()
    lab.batch(inputs=[lab.data / "x", lab.data / "wed"])
    assert worked == []
    assert {row["worm"] for row in lab.rows()} == set(stacks)


def test_identical_copies_do_not_share_a_folder(lab, worked):
    lab.image("mon/worm.tif")
    shutil.copytree(lab.data / "mon", lab.data / "tue")
    lab.batch()
    lab.batch()
    assert worked == lab.folders() == ["mon_worm", "tue_worm"]
    assert "One image has several folders" in (lab.out / "report.html").read_text("utf-8")


def test_a_study_can_move_and_a_stack_be_renamed(lab, worked):
    lab.image("a.tif", "b.tif")
    lab.batch()
    rename_in_widget(lab.out / "a", "PDA", "PDB")
    (lab.folder / "moved").mkdir()
    lab.data, lab.out = (old.rename(lab.folder / "moved" / old.name) for old in (lab.data, lab.out))
    (lab.data / "a.tif").rename(lab.data / "first.tif")
    worked.clear()
    assert lab.batch() == 0
    assert (worked, lab.folders()) == ([], ["a", "b"])


def test_a_stack_renamed_in_a_copied_study_counts_once(lab, worked):
    lab.image("a.tif", "b.tif")
    lab.batch()
    copy = lab.folder / "copy"
    lab.data, lab.out = (shutil.copytree(old, copy / old.name) for old in (lab.data, lab.out))
    (lab.data / "a.tif").rename(lab.data / "first.tif")
    worked.clear()
    assert lab.batch() == 0
    assert (worked, lab.folders()) == ([], ["a", "b"])


def test_a_study_that_is_renamed_during_its_batch_is_not_made_again(lab, monkeypatch, capsys):
    lab.image("a.tif")
    write = Options.write

    def write_late(*arguments):
        lab.out.rename(lab.folder / "renamed")
        write(*arguments)

    monkeypatch.setattr(Options, "write", write_late)
    assert lab.batch() == 2
    assert "renamed or moved" in capsys.readouterr().err and not lab.out.exists()


def test_a_group_chosen_in_the_window_stands_until_the_table_changes(lab):
    lab.image("a.tif")
    table = lab.folder / "stacks.csv"
    for listed, expected in (("wt", "wt"), ("wt", "N2"), ("wild", "wild")):
        table.write_text(f"stack,group\ndata/a.tif,{listed}")
        lab.batch(inputs=[table])
        with changing(lab.out) as record:
            assert record.groups == {expected}
            record.regroup({"a": "N2"})


def test_another_worm_does_not_inherit_a_folder_by_its_search_hint(lab, worked, monkeypatch):
    for module in (stack_link, inputs):
        monkeypatch.setattr(module, "search_hint", lambda path: "alike" if path.is_file() else None)
    lab.image("a.tif", "b.tif")
    lab.batch()
    (lab.data / "a.tif").unlink()
    os.utime((lab.data / "b.tif").rename(lab.data / "renamed.tif"), (0, 0))
    lab.image("another.tif")
    worked.clear()
    assert lab.batch() == 0
    assert (worked, lab.folders()) == (["another"], ["a", "another", "b"])


def test_results_beside_the_stacks_are_not_taken_for_stacks(lab, worked):
    lab.image("a.tif", "b.tif")
    lab.out = lab.data
    (lab.data / "b").mkdir()
    (lab.data / "b" / "notes.txt").write_text("mine")
    assert lab.batch("--probability-maps") == lab.batch("--probability-maps") == 0
    assert worked == ["a", "data_b"]


def test_a_damaged_result_is_made_again(lab, worked):
    lab.image("a.tif", "b.tif")
    lab.batch()
    (lab.out / "a" / "state.zip").write_bytes(b"PK")
    (lab.out / "b" / "batch.json").write_text("{")
    assert lab.batch() == 0
    assert worked == ["a", "b", "a", "b"]
    assert len(load_result(lab.out / "a").nuclei) == 5


@pytest.mark.slow
def test_the_rows_of_a_failed_rerun_stay_marked_until_it_succeeds(lab, monkeypatch, capsys):
    lab.image("a.tif", "b.tif", reporter=True)
    lab.batch()
    b = [lab.data / "b.tif"]

    def outdated():
        return {row["worm"] for row in lab.rows() if row["outdated"]}

    with monkeypatch.context() as broken:
        broken.setattr(task, "segment", lambda *_, **__: 1 / 0)
        assert lab.batch("--method", "vanilla", inputs=[lab.data / "a.tif"]) == 1
    assert "ZeroDivisionError" in capsys.readouterr().err
    for later in (lambda: None, lambda: refresh(lab.out), lambda: lab.batch(inputs=b)):
        later()
        assert (lab.names("a"), outdated()) == (FIVE, {"a"})
        assert "from an earlier run" in (lab.out / "report.html").read_text()
        assert list(lab.rows("reporter.csv")[0]) == ["name", "b"]
        assert {row["worms"] for row in lab.rows("summary.csv")} == {"1"}
    assert lab.batch("--method", "vanilla") == 0
    assert outdated() == set()


def test_a_stack_with_one_voxel_or_its_scale_changed_is_run_again(lab, worked):
    lab.image("a.tif")
    lab.batch()
    stack = read_stack(lab.data / "a.tif")
    stack.data[1, 3, 5, 7] += 1
    rescaled = replace(stack, voxel_size_um=tuple(1.1 * size for size in stack.voxel_size_um))
    for each in (stack, rescaled, rescaled):
        write_stack(lab.data / "a.tif", each)
        lab.batch()
    assert worked == ["a"] * 3


def test_a_study_of_release_0_1_keeps_its_corrections_and_stays_editable(lab):
    formats = Path(__file__).parents[1] / "formats"
    worm = shutil.copytree(formats / "result-v1", lab.out / "old")
    shutil.copy(formats / "study-1" / "batch.json", worm)
    shutil.copy(formats / "study-1" / "study.json", lab.out)
    (old,) = read_findings(lab.out).worms
    assert (old.corrected, old.confirmed, old.nuclei) == (True, 2, 4)
    assert read_receipt(worm).same_choices(describe_options(Options(), "")[0])
    assert not read_receipt(worm).same_choices(describe_options(Options(time=1), "")[0])
    lab.image("new.tif")
    assert lab.batch() == 0
    with warnings.catch_warnings(action="ignore"):  # Git may have changed its line ends.
        rename_in_widget(worm, "ALNL", "PDB")
    refresh(lab.out)
    assert {"'=A1", "PDA", "PDB"} <= set(lab.names("old"))
    assert {row["region"] for row in lab.rows() if row["name"] == "PDA"} == {"tail"}


@pytest.mark.slow
def test_stacks_scanned_both_ways_under_one_hand_are_pointed_out(lab, monkeypatch, capsys):
    lab.image("a.tif", "b.tif", "c.tif")
    read = Options.read

    def scanned(options, path, **how):
        stack, direction = read(options, path, **how), "down" if path.stem == "b" else "up"
        return replace(stack, origin=replace(stack.origin, z_scan=direction))

    monkeypatch.setattr(Options, "read", scanned)
    lab.batch()
    assert "z scan" not in capsys.readouterr().err
    lab.batch("--handedness", "right")
    (warning,) = capsys.readouterr().err.splitlines()
    assert warning.startswith("warning: b: Its z scan ran down")
    assert json.loads((lab.out / "b" / "run.json").read_text())["input"]["z_scan"] == "down"
    assert read_findings(lab.out).worms[0].name == "b"


@pytest.mark.parametrize("corrected", [False, True])
def test_a_worm_made_from_one_file_of_a_set_stays_that_file(lab, capsys, corrected):
    lab.data.mkdir()
    member, stack, result = member_and_result(lab.data)
    if corrected:
        result = apply_edit(result, Rename(result.nuclei[0].label, "mine"))
    save_result(result, lab.out / member.stem, stack=stack)
    for _ in range(2):
        assert lab.batch("--voxel-size", *stack.voxel_size_um, inputs=[member]) == 0
        said = capsys.readouterr().err
        assert "again read without the rest" in said and "have changed" not in said
        assert lab.folders() == [member.stem]
        now = load_result(lab.out / member.stem)
        assert (now.fingerprint, now.edited) == (stack.fingerprint, corrected)
