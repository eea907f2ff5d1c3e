import json
import os
import shutil
import zipfile
from dataclasses import replace
from functools import partial

import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Origin
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.io.tables.cell_table import read_cell_table
from napari_sinkhorn_seg.pipeline.edits import Delete, Rename, apply_edit
from napari_sinkhorn_seg.store import results
from napari_sinkhorn_seg.store.state import read_state, write_state
from tests.io.support import automatic, contents, corrected, fail_at, sample
from tests.io.test_atomic import as_if_killed

EXTRAS = {"probability_maps": True, "neuropal_id": True}


def test_a_moved_folder_reopens_whole_and_can_be_edited(tmp_path):
    results.save_result(corrected(), tmp_path / "first", **EXTRAS)
    moved = (tmp_path / "first").rename(tmp_path / "wörm 2")
    reopened = results.load_result(moved)
    results.save_result(reopened, tmp_path / "again", **EXTRAS)
    assert contents(tmp_path / "again") == contents(moved)
    edit = Rename(reopened.nuclei[0].label, "PVR")
    again, direct = (apply_edit(result, edit).nuclei for result in (reopened, corrected()))
    for found, expected in zip(again, direct, strict=True):
        assert (found.name, found.status) == (expected.name, expected.status)
        assert (found.confidence, *found.xyz_um) == pytest.approx(
            (expected.confidence, *expected.xyz_um)
        )


def test_stale_extras_go_and_the_users_files_stay(tmp_path):
    results.save_result(automatic(), tmp_path, **EXTRAS)
    own = {"notes.txt": b"mine", "probability_maps/sum.tif": b"mine too"}
    for name, data in own.items():
        (tmp_path / name).write_bytes(data)
    results.save_result(corrected(), tmp_path)
    listed = json.loads((tmp_path / "run.json").read_text())["files"]
    assert {
        name: data for name, data in contents(tmp_path).items() if data and name not in listed
    } == own


def test_a_full_disk_at_any_file_leaves_the_earlier_result(tmp_path, monkeypatch):
    results.save_result(corrected(), tmp_path, neuropal_id=True)
    before = contents(tmp_path)
    for call in (1, 4, 8):
        fail_at(monkeypatch, os, "fsync", call)
        with pytest.raises(InputError, match="disk is full") as refusal:
            results.save_result(automatic(), tmp_path)
        assert ".~" not in str(refusal.value)
        assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("call", "opening"),
    [
        (3, results.has_corrections),
        (8, results.load_result),
        (12, results.is_result_folder),
        (5, lambda folder: read_cell_table(folder / "centers.csv")),
    ],
)
def test_an_export_that_was_killed_is_whole_when_it_is_next_opened(tmp_path, call, opening):
    results.save_result(automatic(), folder := tmp_path / "out")
    killed = as_if_killed(folder, call, partial(results.save_result, corrected()))
    assert opening(killed)
    assert contents(killed) == contents(folder)


def test_corrections_are_noticed_wherever_they_were_made(tmp_path):
    assert not results.has_corrections(tmp_path / "none")
    results.save_result(corrected(), tmp_path)
    (tmp_path / "run.json").unlink()
    assert results.has_corrections(tmp_path)
    results.save_result(automatic(), tmp_path)
    assert not results.has_corrections(tmp_path)
    centers = tmp_path / "centers.csv"
    centers.write_bytes(centers.read_bytes().replace(b"PDA", b"PDB", 1))
    assert results.has_corrections(tmp_path)
    with pytest.warns(UserWarning, match="changed after it was exported"):
        results.load_result(tmp_path)


def test_a_users_own_file_of_the_same_name_is_protected(tmp_path):
    (tmp_path / "labels.tif").write_bytes(b"painted by hand")
    with pytest.raises(InputError, match=r"has a labels\.tif .* Go elsewhere"):
        results.check_replaceable(tmp_path, "Go elsewhere.")


@pytest.mark.parametrize(
    ("stack_to", "folder_to"),
    [
        ("a/raw/worm.tif", "far/away/down/out"),
        ("b/raw/worm.tif", "b/results/out"),
        ("b/worm.tif", "b/out"),
        ("b/stacks/worm.tif", "b/c/out"),
        ("b/out/renamed.tif", "b/out"),
    ],
)
def test_the_stack_is_found_after_a_move(tmp_path, stack_to, folder_to):
    stack, folder = tmp_path / "a/raw/worm.tif", tmp_path / "a/results/out"
    write_stack(stack, sample().stack)
    results.save_result(replace(automatic(), origin=Origin(str(stack))), folder)
    for source, target in ((folder, tmp_path / folder_to), (stack, tmp_path / stack_to)):
        target.parent.mkdir(parents=True, exist_ok=True)
        source.rename(target)
    assert results.load_result(tmp_path / folder_to).origin.path == str(tmp_path / stack_to)


def test_another_worm_of_the_same_name_is_not_taken_for_it(tmp_path):
    stack, folder = tmp_path / "a/b/worm.tif", tmp_path / "a/b/out"
    write_stack(stack, sample().stack)
    results.save_result(replace(automatic(), origin=Origin(str(stack))), folder)
    shutil.move(stack, tmp_path / "away")
    results.save_result(results.load_result(folder), folder)
    write_stack(stack, sample(1).stack)
    assert results.find_stack(folder) is None
    shutil.move(tmp_path / "away", stack)
    assert results.find_stack(folder) == stack


def test_a_stack_that_was_saved_again_is_known_by_its_pixels(tmp_path):
    stack, folder = tmp_path / "worm.tif", tmp_path / "out"
    write_stack(stack, sample().stack)
    results.save_result(replace(automatic(), origin=Origin(str(stack), axes="ZCYX")), folder)
    tifffile.imwrite(stack, sample().stack.data.swapaxes(0, 1), photometric="minisblack")
    assert results.find_stack(folder) == stack


def test_corrections_are_not_linked_to_the_worm_that_took_the_stacks_name(tmp_path):
    stack, folder = tmp_path / "worm.tif", tmp_path / "out"
    write_stack(stack, sample().stack)
    results.save_result(replace(corrected(), origin=Origin(str(stack))), folder)
    write_stack(stack, sample(1).stack)
    reopened = results.load_result(folder)
    results.save_result(reopened, folder)
    assert results.find_stack(folder) is None
    with pytest.raises(InputError, match=r"worm\.tif is not the stack of this result"):
        results.save_result(reopened, folder, nwb=True)


def test_a_result_with_every_nucleus_deleted_can_be_kept(tmp_path):
    labels = tuple(nucleus.label for nucleus in automatic().nuclei)
    results.save_result(apply_edit(automatic(), Delete(labels)), tmp_path, **EXTRAS)
    assert len(results.load_result(tmp_path).removed) == len(labels)


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    path = tmp_path_factory.mktemp("state") / "state.zip"
    write_state(corrected(), path)
    return path


@given(share=st.floats(0, 0.999), cut=st.booleans())
def test_a_damaged_state_is_refused_or_unharmed(state, share, cut):
    data = bytearray(state.read_bytes())
    at = int(share * len(data))
    data[at] ^= 0xFF
    state.with_name("bad.zip").write_bytes(data[:at] if cut else data)
    try:
        found = read_state(state.with_name("bad.zip"))
    except InputError as refusal:
        assert "damaged" in str(refusal)
    else:
        write_state(found, state.with_name("again.zip"))
        assert state.with_name("again.zip").read_bytes() == state.read_bytes()


def test_a_newer_state_or_a_wrong_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"has no state\.zip"):
        results.load_result(tmp_path)
    with zipfile.ZipFile(tmp_path / "state.zip", "w") as archive:
        newer = {"format": "napari-sinkhorn-seg result", "format_version": 99}
        archive.writestr("result.json", json.dumps(newer))
    with pytest.raises(InputError, match="Update napari-sinkhorn-seg"):
        results.load_result(tmp_path)
