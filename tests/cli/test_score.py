"""score, on the five neurons of a tail and on tables whose answer is known."""

import json

import pytest

import napari_sinkhorn_seg as ss
from napari_sinkhorn_seg.cli.main import main
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from tests.io.support import automatic, corrected, sample

PLACE = ["x_um", "y_um", "z_um"]
NAMES = ["AVAL", "AVAR", "RIML", "RIMR", "RID", "ALA", "ASKL", "ASKR", "I3", "M4"]


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scored(capsys, found, truth):
    """`found` is (name, confidence) and `truth` a name, each by its place along a line."""
    rows = [[name, chance, "auto", 10 * at, 0, 0] for at, (name, chance) in found.items()]
    write_csv("centers.csv", ["name", "confidence", "status", *PLACE], rows)
    write_csv("truth.csv", ["name", *PLACE], [[n, 10 * at, 1, 0] for at, n in truth.items()])
    assert main(["score", "centers.csv", "truth.csv"]) == 0
    printed = capsys.readouterr()
    assert main(["score", "centers.csv", "truth.csv", "--json"]) == 0
    return json.loads(capsys.readouterr().out), printed


def test_each_kind_of_difference_is_counted_and_listed(capsys):
    found = {at: (name, 0.95) for at, name in enumerate(NAMES)}
    found |= {0: ("AVAR", 0.99), 1: ("AVAL", 0.6), 4: ("RIS", 0.92), 5: ("", 0), 20: ("M4", 0.93)}
    del found[9]
    report, printed = scored(capsys, found, dict(enumerate(NAMES)))
    counts = "nuclei marked found true_names right sure sure_right sure_elsewhere"
    assert [report[key] for key in counts.split()] == [10, 10, 9, 10, 5, 7, 5, 1]
    assert (report["f1"], report["named"], report["error_um"]) == (0.9, 0.5, 1)
    assert [(each["true_name"], each["kind"]) for each in report["differences"]] == [
        *[("AVAL", "side"), ("RID", "name"), ("AVAR", "side")],
        *[("ALA", "unnamed"), ("M4", "not found")],
    ]
    assert not report["hand_is_wrong"] and not printed.err
    assert "5 (71.4%) of 7 automatic names" in printed.out
    assert ["RID", "RIS", "0.92"] in [line.split()[:3] for line in printed.out.splitlines()]


def test_a_wrong_hand_is_told_in_one_line(capsys):
    mirrored = ["AVAR", "AVAL", "RIMR", "RIML", "RID", "ALA", "ASKR", "ASKL", "I3", "MI"]
    found = {at: (name, 0.95) for at, name in enumerate(mirrored)}
    report, printed = scored(capsys, found, dict(enumerate(NAMES)))
    assert (report["hand_is_wrong"], report["right"], report["right_if_flipped"]) == (True, 3, 9)
    assert "Left and right are exchanged" in printed.out
    assert "M4" in printed.out and "AVAL" not in printed.out


def test_a_truth_may_mark_few_cells_and_doubt_some(capsys):
    found = {at: (name, 0.95) for at, name in enumerate(NAMES)}
    truth = {0: "aval", 1: "RIML?", 2: "RIM", 3: "", 4: "RID", 5: "RID", 6: "glia"}
    report, printed = scored(capsys, found, truth)
    assert (report["partial"], report["f1"], report["recall"]) == (True, None, 1)
    assert (report["true_names"], report["named"], report["differences"]) == (1, 1, [])
    assert "do not count as errors" in printed.out
    assert "5 names of truth.csv are not compared" in printed.err


def test_the_marks_of_another_stack_are_warned_about(capsys):
    found = {at: (name, 0.95) for at, name in enumerate(NAMES)}
    report, printed = scored(capsys, found, {at + 0.5: name for at, name in enumerate(NAMES)})
    assert (report["found"], report["error_um"]) == (0, None)
    assert "made on this very stack" in printed.err


def test_a_result_folder_against_marks_in_voxels():
    truth, size = sample().truth, sample().stack.voxel_size_um[::-1]
    rows = [[name, *xyz / size] for name, xyz in zip(truth.names, truth.xyz_um, strict=True)]
    write_csv("truth.csv", ["name", "x_px", "y_px", "z_px"], rows)
    ss.save_result(automatic(), "result")
    score = ss.score("result", "truth.csv")
    assert (score.found, score.right, score.by_person) == (5, 5, 0)
    with pytest.warns(UserWarning, match="2 of the compared names were given by a person"):
        score = ss.score(corrected(), "truth.csv")
    assert {each.true_name: each.name for each in score.differences} == {"DVB": "", "PHAL": "=A1"}
