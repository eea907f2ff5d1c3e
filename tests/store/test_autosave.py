import os
import shutil
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Channels, Origin, Stack
from napari_sinkhorn_seg.pipeline.edits import Rename, apply_edit
from napari_sinkhorn_seg.store.autosave import (
    ResultStorage,
    clear_exported,
    find_autosaves,
    stand_in,
)
from napari_sinkhorn_seg.store.home import user_folder
from napari_sinkhorn_seg.store.results import load_result, save_result
from tests.io.support import automatic, corrected, fail_at, sample

FORMATS = Path(__file__).parents[1] / "formats"
TINY = Stack(np.arange(60, dtype=np.uint16).reshape(1, 2, 10, 3), (1, 1, 1), Channels(white=0))


def begun(start, folder=None, stack=None):
    work = ResultStorage(stack or sample().stack, start, folder)
    work.begin()
    return work


def marked(name, result=None):
    result = result or automatic()
    return apply_edit(result, Rename(result.nuclei[0].label, name))


def marks(stack=None):
    stack = stack or sample().stack
    return sorted(each.load(stack).nuclei[0].name for each in find_autosaves(stack))


def age_all(days):
    for path in (user_folder() / "autosaves").iterdir():
        os.utime(path, (time.time() - days * 86400,) * 2)


def test_work_follows_the_content_of_its_stack():
    stack = sample().stack
    assert not find_autosaves(stack)
    work = begun(automatic())
    work.save(corrected())
    moved = replace(stack, data=stack.data.copy(order="F"), origin=Origin("elsewhere.tif"))
    (autosave,) = find_autosaves(moved)
    found = autosave.load(moved)
    assert (autosave.confirmed, autosave.removed, autosave.export) == (2, 1, None)
    assert repr(found.nuclei + found.removed) == repr(corrected().nuclei + corrected().removed)
    assert found.origin.path == "elsewhere.tif"
    assert not find_autosaves(replace(stack, data=stack.data[:, ::-1]))
    work.save(automatic())
    assert not find_autosaves(stack)


def test_a_save_replaces_only_the_work_that_it_continues():
    first = begun(automatic())
    first.save(a := marked("a"))
    begun(automatic()).save(marked("b"))
    assert marks() == ["a", "b"]
    begun(a).save(marked("c", a))
    assert marks() == ["b", "c"]
    first.save(a)  # Its window is still open, and closes now.
    assert marks() == ["a", "b", "c"]


def test_work_on_the_projection_is_found_once_the_stack_is_back():
    begun(automatic(), stack=stand_in(automatic())).save(marked("a"))
    assert marks() == ["a"]
    old = replace(automatic(), fingerprint="")
    begun(old, stack=stand_in(old)).save(marked("b", old))
    begun(begun(old).others()[0].load(sample().stack))
    assert marks() == ["a", "b"] and not marks(stand_in(old))


def test_a_failed_autosave_keeps_the_one_before(monkeypatch):
    work = begun(automatic())
    work.save(marked("a"))
    fail_at(monkeypatch, os, "fsync", 1)
    with pytest.raises(InputError, match="disk is full"):
        work.save(marked("b"))
    assert marks() == ["a"]


def test_a_damaged_autosave_is_reported_and_hides_no_other():
    begun(automatic()).save(marked("a"))
    (path,) = (user_folder() / "autosaves").iterdir()
    path.write_bytes(path.read_bytes()[:1000])
    begun(automatic()).save(marked("b"))
    damaged, whole = sorted(find_autosaves(sample().stack), key=lambda each: each.decisions)
    assert whole.load(sample().stack).nuclei[0].name == "b"
    with pytest.raises(InputError, match="damaged"):
        damaged.load(sample().stack)


@pytest.mark.parametrize("stored", ["autosave-v1", "autosave-v2"])
def test_the_autosaves_of_every_version_are_found_and_continued(stored):
    shutil.copytree(FORMATS / stored, user_folder() / "autosaves")
    age_all(400)
    clear_exported()
    (found,) = find_autosaves(TINY)
    result = found.load(TINY)
    assert found.confirmed == sum(nucleus.pinned for nucleus in result.nuclei) > 0
    begun(result, stack=TINY).save(marked("a", result))
    assert marks(TINY) == ["a"]


def test_only_old_autosaves_whose_export_is_whole_are_cleared(tmp_path):
    fates = ("safe", "gone", "overwritten", "damaged", "continued", "recent")
    for fate in fates:
        if fate == "recent":
            begun(automatic()).save(marked("never exported"))
            age_all(31)
        work = begun(automatic())
        work.export(marked(fate), tmp_path / fate)
        if fate == "continued":
            work.save(marked("more"))
    shutil.rmtree(tmp_path / "gone")
    save_result(automatic(), tmp_path / "overwritten")
    (tmp_path / "damaged" / "state.zip").write_bytes(b"PK")
    clear_exported()
    assert marks() == ["damaged", "gone", "more", "never exported", "overwritten", "recent"]


def test_opening_an_export_that_has_moved_marks_its_autosave_as_exported(tmp_path):
    begun(automatic()).export(marked("a"), tmp_path / "old")
    folder = (tmp_path / "old").rename(tmp_path / "new")
    assert [each.export for each in find_autosaves(sample().stack)] == [None]
    assert not begun(load_result(folder), folder).others()
    assert [each.export for each in find_autosaves(sample().stack)] == [folder]


def test_an_export_tells_of_what_another_window_wrote_meanwhile(tmp_path):
    mine = begun(automatic())
    mine.export(marked("a"), tmp_path)
    assert mine.overwrite_warning(tmp_path) == ""
    assert "holds corrections" in begun(automatic()).overwrite_warning(tmp_path)
    begun(load_result(tmp_path), tmp_path).export(marked("b"), tmp_path)
    assert "another window" in mine.overwrite_warning(tmp_path)
