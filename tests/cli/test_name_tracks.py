import shutil
from dataclasses import replace
from functools import cache

import h5py
import numpy as np
import pytest

import napari_sinkhorn_seg as ss
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.cli.main import main
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.io.tracks import read_tracks
from napari_sinkhorn_seg.pipeline.carrying import carry_over
from napari_sinkhorn_seg.pipeline.edits import Delete, Rename, SetRecordings, apply_edit
from napari_sinkhorn_seg.recording.names import NamedNuclei
from napari_sinkhorn_seg.recording.pairing import corrected, pair_tracks
from napari_sinkhorn_seg.store.results import has_corrections
from tests.io.support import contents, rows_of
from tests.recording.support import (
    animal,
    head,
    places,
    recording,
    write_named,
    write_tracks,
)


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_table_of_names_and_a_table_of_tracks(tmp_path, capsys):
    """Names are any text, and a stated confidence counts."""
    cells, true = animal(), recording().true_names
    spelt = {true[0]: "=my cell, 1", true[1]: "", true[2]: "da01", true[3]: "AVG?"}
    rows = [
        (spelt.get(name, name), 0.7 if name == true[4] else "", *xyz)
        for name, xyz in zip(cells.names, cells.xyz_um, strict=True)
    ]
    write_csv("named.csv", ("name", "confidence", "x_um", "y_um", "z_um"), rows)
    command = ["name-tracks", "named.csv", write_tracks("tracks.csv"), "--out", "names.csv"]
    assert main(command) == 0
    out = rows_of(tmp_path / "names.csv")
    assert list(out[0])[:5] == ["track", "name", "confidence", "name_2", "confidence_2"]
    assert [row["track"] for row in out] == [str(100 + n) for n in range(len(true))]
    assert [row["name"] for row in out[:4]] == ["'=my cell, 1", "", "da01", "AVG"]
    assert np.equal([row["name"] for row in out], true)[4:].mean() > 0.95
    of_name = [float(row["confidence"]) / float(row["match_confidence"]) for row in out[1:5]]
    assert of_name == pytest.approx([0, 1, 0.5, 0.7], abs=0.001)
    assert capsys.readouterr().out.startswith(f"{len(true)} tracks, {len(true) - 1} named")

    before = contents(tmp_path)
    (tmp_path / "traces.csv").write_text("track,dF\n1,2\n")
    for name, message in ("tracks.csv", "itself"), ("traces.csv", "--overwrite"):
        assert main([*command[:-1], name]) == 2
        assert message in capsys.readouterr().err
    assert main(["name-tracks", "tracks.csv", "named.csv", "--out", "names.csv"]) == 2
    assert "named nuclei first" in capsys.readouterr().err
    assert main(command) == 0
    assert before.items() <= contents(tmp_path).items()
    typed = before["names.csv"].replace(b"da01", b"DA2", 1)
    (tmp_path / "names.csv").write_bytes(typed)
    assert main(command) == 2 and (tmp_path / "names.csv").read_bytes() == typed


def test_the_api_takes_an_array_and_warns():
    with pytest.warns(UserWarning, match="voxel size is probably wrong"):
        rows = ss.name_tracks(write_named("named.csv"), places() * 2)
    assert (rows[5].track, rows[5].name) == ("5", recording().true_names[5])
    with pytest.raises(ss.InputError, match="shape"):
        ss.name_tracks("named.csv", places()[..., :2])


def test_zephir_gets_a_copy_of_its_worldlines(tmp_path, shared, capsys):
    folder = shutil.copytree(shared / "data" / "recordings" / "zephir_example", tmp_path / "run")
    before, tracks = contents(folder), read_tracks(folder, (1.5, 0.4, 0.4))
    names = tuple(f"a long name, {number}µ" for number in range(22))
    write_named("named.csv", Cells(tracks.xyz_um[tracks.at(300)][:22, ::-1], None, names))
    command = ["name-tracks", "named.csv", "run", "--out", "names.csv"]
    assert main(command) == 2
    assert "--voxel-size Z Y X" in capsys.readouterr().err
    assert main([*command, "--voxel-size", "1.5", "0.4", "0.4"]) == 0
    with h5py.File("names_worldlines.h5") as copy, h5py.File(folder / "worldlines.h5") as own:
        assert [name.decode() for name in copy["name"]] == [*names, "null"]
        assert np.array_equal(copy["color"], own["color"])
    assert contents(folder) == before


@cache
def pinned():
    """The head with its recording, of which the first track is pinned to the second's nucleus."""
    result, sample, _ = head()
    nuclei = NamedNuclei.of(result)
    first = pair_tracks(nuclei, sample.tracks)
    said = corrected(first, sample.tracks, 0, first.tracks[1].label, pin=True)
    return apply_edit(result, SetRecordings((pair_tracks(nuclei, sample.tracks, said),)))


def test_pins_are_kept_with_the_result_and_a_new_name_reaches_its_track(tmp_path, capsys):
    label = pinned().recordings[0].tracks[0].label
    ss.save_result(apply_edit(pinned(), Rename(label, "my cell")), "result")
    assert has_corrections("result")
    assert ss.load_result("result").recordings == pinned().recordings
    exported = rows_of(tmp_path / "result" / "track_names" / "recording.csv")
    tracks = head()[1].tracks
    write_tracks("tracks.csv", tracks, first=0)
    assert main(["name-tracks", "result", "tracks.csv", "--out", "names.csv"]) == 0
    for rows in exported, rows_of(tmp_path / "names.csv"):
        assert [rows[0][key] for key in ("name", "confidence", "status")] == [
            "my cell",
            "1",
            "pinned",
        ]
        assert rows[1]["name"] != "my cell"

    centers = tmp_path / "result" / "centers.csv"
    centers.write_text(centers.read_text("utf-8").replace("my cell", "typed", 1), "utf-8")
    assert main(["name-tracks", "result", "tracks.csv", "--out", "names.csv"]) == 0
    assert rows_of(tmp_path / "names.csv")[0]["name"] == "typed"

    with pytest.warns(UserWarning, match="1 pinned or broken pairs no longer apply"):
        assert not ss.name_tracks(apply_edit(pinned(), Delete((label,))), "tracks.csv")[0].pinned


def test_pins_are_carried_over_to_another_run():
    result = head()[0]
    renumbered = replace(
        result, nuclei=tuple(replace(n, label=n.label + 500) for n in result.nuclei)
    )
    carried, lost = carry_over(pinned(), renumbered)
    old, new = (each.recordings[0].tracks[0] for each in (pinned(), carried))
    assert (new.pinned, new.label, lost) == (True, old.label + 500, ())


@pytest.mark.parametrize(("moved_um", "status"), [(0, 0), (1.4, 0), (4, 2)])
@pytest.mark.slow
def test_segment_points_here_and_keeps_the_identifiers(tmp_path, capsys, moved_um, status):
    result, _, stack = head()
    write_stack("worm.tif", stack)
    steps = np.random.default_rng(0).normal(size=(len(result.nuclei), 3))
    steps *= moved_um / np.linalg.norm(steps, axis=1, keepdims=True)
    rows = [
        (f"0{n}", 900 - n, f"w{n}", n + 0.5, *(each.xyz_um + steps[n]))
        for n, each in enumerate(result.nuclei)
    ]
    write_csv("marks.csv", ("Track", "label", "mine", "area", "x_um", "y_um", "z_um"), rows)
    assert main(["segment", "worm.tif", "--centers", "marks.csv", "--out", "result"]) == status
    assert ("`sinkhorn-seg name-tracks`" in capsys.readouterr().err) == bool(moved_um)
    if not status:
        ss.save_result(apply_edit(ss.load_result("result"), Delete((1,))), "result")
        row = rows_of(tmp_path / "result" / "centers.csv")[0]
        assert list(row.items())[-3:] == [("Track", "01"), ("given_label", "899"), ("mine", "w1")]
