import io
import json
import os
import signal
import sys
from dataclasses import replace

import numpy as np
import pytest
import tifffile

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.cli.main import main
from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.io.atlases import save_atlas
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.pipeline.scoring import pair_cells, score
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.store.results import save_result
from napari_sinkhorn_seg.store.settings_file import SavedSettings, write_settings
from tests.io.support import automatic, contents, corrected, fail_at, read_cells, rows_of, sample

RUN = "segment worm.tif --atlas atlas.json --out out"
ROLES = "--red 1 --green 2 --blue 3 --white 4"


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stack = sample().stack
    write_stack("worm.tif", stack)
    write_stack("blank.tif", replace(stack, data=np.zeros_like(stack.data)))
    save_atlas(sample().atlas, "atlas.json")
    tifffile.imwrite("bare.tif", stack.data.swapaxes(0, 1), imagej=True, metadata={"axes": "ZCYX"})
    tifffile.imwrite("flat.tif", stack.data[0, 0])
    (tmp_path / "cut.tif").write_bytes((tmp_path / "worm.tif").read_bytes()[:50_000])
    (tmp_path / "bad.csv").write_text("name,x,y,z,r,g,b\nPDA,1,2,,4,5,6\n")


def named(tmp_path):
    return score(read_cells(tmp_path / "out" / "centers.csv"), sample().truth).named


def test_a_stack_is_named(tmp_path, capsys):
    assert main(RUN.split()) == 0
    assert named(tmp_path) == 1
    five = {"centers.csv", "labels.csv", "labels.tif", "run.json", "overview.png"}
    assert set(contents(tmp_path / "out")) == five | {"checklist.csv", "methods.txt", "state.zip"}
    assert "5 nuclei, 5 named" in capsys.readouterr().out


def test_flags_overrule_the_settings_file(tmp_path):
    saved = SavedSettings(
        settings=Settings(method="vanilla", handedness="left"),
        atlas="atlas.json",
        voxel_size_um=(2, 2, 2),
        channels={"red": 1, "green": 2, "blue": 3, "white": "none"},
    )
    write_settings(saved, "saved.json")
    flags = (
        "--settings saved.json --voxel-size 1 0,4 0.4 --white 4 --handedness right --neuropal-id"
    )
    assert main(f"segment bare.tif --out out {flags}".split()) == 0
    run = json.loads((tmp_path / "out" / "run.json").read_text())
    assert (run["settings"]["method"], run["handedness"]) == ("vanilla", "right")
    assert run["input"]["voxel_size_um"] == [1, 0.4, 0.4]
    assert run["input"]["channels"]["white"] == 4
    assert "neuropal_id.csv" in run["files"]
    assert named(tmp_path) == 1


def test_a_stack_with_no_colour_is_left_unnamed(tmp_path, capsys):
    flags = "--voxel-size 1 0.4 0.4 --white 4 --neuropal-id"
    assert main(f"segment bare.tif --out out {flags}".split()) == 0
    assert {(row["name"], row["red"]) for row in rows_of(tmp_path / "out/centers.csv")} == {
        ("", "")
    }
    assert json.loads((tmp_path / "out" / "run.json").read_text())["handedness"] is None
    assert "left unnamed" in capsys.readouterr().err


def test_centres_from_a_table_keep_their_names(tmp_path):
    zyx = sample().truth.xyz_um[:, ::-1] / sample().stack.voxel_size_um
    lines = [f"0,{z},{y},{x},{'' if row else 'mine'}" for row, (z, y, x) in enumerate(zyx)]
    (tmp_path / "points.csv").write_text("\n".join(["index,axis-0,axis-1,axis-2,name", *lines]))
    assert main(f"{RUN} --centers points.csv".split()) == 0
    cells = read_cells("out/centers.csv")
    assert cells.names == ("mine", *sample().truth.names[1:])
    np.testing.assert_allclose(cells.xyz_um, sample().truth.xyz_um, atol=1e-3)
    assert main(RUN.split()) == 2


def test_a_doubtful_name_is_not_counted_as_sure(tmp_path, capsys):
    truth = sample().truth
    rows = zip((f"{truth.names[0]}?", *truth.names[1:]), *truth.xyz_um.T, strict=True)
    write_csv("marks.csv", ("name", "x_um", "y_um", "z_um"), rows)
    assert main(f"{RUN} --centers marks.csv".split()) == 0
    assert "5 named, 4 with confidence" in capsys.readouterr().out


def test_masks_keep_their_outlines_and_values(tmp_path):
    masks = automatic().label_image() * 3
    tifffile.imwrite("masks.tif", masks)
    assert main(f"{RUN} --labels masks.tif".split()) == 0
    np.testing.assert_array_equal(tifffile.imread("out/labels.tif"), masks)
    assert named(tmp_path) == 1


def test_settings_with_flags_reach_the_run_and_its_record(tmp_path):
    flags = "--region tail --animal 1 --nucleus-radius 1,2 --no-atlas-guides"
    assert main(f"{RUN} {flags}".split()) == 0
    run = json.loads((tmp_path / "out" / "run.json").read_text())
    asked = {"region": "tail", "animal": 1, "nucleus_radius_um": 1.2, "atlas_guides": False}
    assert asked.items() <= run["settings"].items() and not run["radius_estimated"]
    for table in ("centers.csv", "checklist.csv"):
        assert {row["region"] for row in rows_of(tmp_path / "out" / table)} == {"tail"}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("missing.tif", "missing.tif"),
        ("cut.tif", "truncated"),
        ("flat.tif", "2-D"),
        ("blank.tif", "blank"),
        (f"bare.tif {ROLES}", "--voxel-size Z Y X"),
        ("bare.tif --voxel-size 1 1 1", "--red"),
        ("worm.tif --voxel-size 1 nan 1", "nan is not a positive length"),
        ("worm.tif --red 9", "--red"),
        ("worm.tif --scene 0", "from 1"),
        ("worm.tif --time 2", "no time point 2"),
        ("worm.tif --atlas bad.csv", "row 2: z is missing"),
        ("worm.tif --atlas worm.tif", "not a text file"),
        ("worm.tif --atlas atlas.json --region head", "not the head"),
        ("worm.tif --animal 0", "from 1"),
        ("worm.tif --nucleus-radius 40", "Nucleus radius"),
        ("worm.tif --labels flat.tif", "but the stack is"),
        ("worm.tif --labels flat.tif --centers bad.csv", "not allowed with"),
        ("worm.tif --settings atlas.json", "not a settings file"),
        ("worm.tif --method fast", "invalid choice"),
        (". --out .", "the stack . itself"),
        ("worm.tif --out bad.csv", "a file is where a folder should be"),
    ],
)
def test_bad_input_is_one_message_and_changes_nothing(tmp_path, capsys, command, message):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "centers.csv").write_text("earlier")
    before = contents(tmp_path)
    assert main(f"segment --out out --overwrite {command}".split()) == 2
    printed = capsys.readouterr()
    (line,) = (printed.out + printed.err).splitlines()
    assert line.startswith("error: ") and message in line
    assert contents(tmp_path) == before


def test_only_corrections_need_overwrite(tmp_path, capsys):
    save_result(corrected(), "out")
    before = contents(tmp_path)
    assert main(RUN.split()) == 2
    assert "holds corrections" in capsys.readouterr().err
    assert contents(tmp_path) == before
    assert main(f"{RUN} --overwrite".split()) == main(RUN.split()) == 0
    assert named(tmp_path) == 1


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_while_writing_leaves_the_earlier_result(tmp_path, monkeypatch, number):
    save_result(automatic(), "out")
    before = contents(tmp_path)
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(number))
    # Python ignores SIGINT in a job that a shell started in the background.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(RUN.split()) == 130
    finally:
        signal.signal(signal.SIGINT, usual)
    assert contents(tmp_path) == before


def test_a_full_disk_is_one_message(tmp_path, monkeypatch, capsys):
    fail_at(monkeypatch, os, "fsync", 3)
    assert main(RUN.split()) == 2
    assert capsys.readouterr().err.startswith("error: Cannot write out: the disk is full.")
    assert not (tmp_path / "out").exists()


def test_a_terminal_gets_a_progress_bar(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    assert main(RUN.split()) == 0
    assert "  0% |" in terminal.getvalue() and "100% |" in terminal.getvalue()


def test_reporter_levels_and_ratios_are_those_of_the_stack(tmp_path):
    """Even nuclei on a bright, sloping background, so that each true value is known exactly."""
    size, truth = (0.5, 0.4, 0.4), sample().truth
    white, reporter = np.array([300, 400, 500, 600, 350]), np.array([0, 100, 1000, 300, 2100])
    levels = np.column_stack([truth.colours, white, reporter])
    zyx_um = np.moveaxis(np.indices((40, 45, 85)), 0, -1) * size
    inside = np.linalg.norm(zyx_um[..., None, :] - truth.xyz_um[:, ::-1], axis=-1) < 1.4
    background = 200 + 3 * zyx_um[..., 2] + np.random.default_rng(0).normal(0, 3, (5, 40, 45, 85))
    data = (np.moveaxis(inside @ levels, -1, 0) + background).astype(np.uint16)
    write_stack("worm.tif", Stack(data, size, Channels(0, 1, 2, 3)))
    assert main(f"{RUN} --reporter 5".split()) == 0
    rows = rows_of(tmp_path / "out" / "centers.csv")
    found, true = pair_cells(
        read_cells("out/centers.csv"), Cells(truth.xyz_um, None, truth.names)
    ).T
    assert len(found) == 5
    measured = np.array([[row["reporter"], row["reporter_ratio"]] for row in rows], float)[found]
    np.testing.assert_allclose(measured[:, 1], (reporter / white)[true], rtol=0.03, atol=0.01)
    np.testing.assert_allclose(measured[:, 0], reporter[true], rtol=0.15, atol=3)
