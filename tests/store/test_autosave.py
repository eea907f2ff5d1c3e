import os
import shutil
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Channels, Origin, Stack
from napari_sinkhorn_seg.pipeline.edits import (
    Answer,
    Declare,
    Delete,
    MarkAbsent,
    Note,
    Rename,
    SetCall,
    SetRecordings,
    SetThreshold,
    apply_edit,
)
from napari_sinkhorn_seg.pipeline.recordings import Recording, Track
from napari_sinkhorn_seg.store.autosave import (
    ResultStorage,
    clear_exported,
    find_autosaves,
    stand_in,
)
from napari_sinkhorn_seg.store.decisions import decisions_digest
from napari_sinkhorn_seg.store.home import user_folder
from napari_sinkhorn_seg.store.results import has_unsaved, load_result, save_result
from tests.io.support import automatic, corrected, fail_at, sample

FORMATS = Path(__file__).parents[1] / "formats"
TINY = Stack(np.arange(60, dtype=np.uint16).reshape(1, 2, 10, 3), (1, 1, 1), Channels(white=0))


def begun(start, folder=None, stack=None, **more):
    work = ResultStorage(stack or sample().stack, start, folder, **more)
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


@pytest.mark.parametrize("stored", ["autosave-v1", "autosave-v2", "autosave-v3"])
def test_the_autosaves_of_every_version_are_found_and_continued(stored):
    shutil.copytree(FORMATS / stored, user_folder() / "autosaves")
    age_all(400)
    clear_exported()
    (found,) = find_autosaves(TINY)
    result = found.load(TINY)
    assert found.confirmed == sum(nucleus.pinned for nucleus in result.nuclei) > 0
    begun(result, stack=TINY).save(marked("a", result))
    assert marks(TINY) == ["a"]


@pytest.mark.slow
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


def pinned(track):
    return SetRecordings((Recording("tracks.csv", None, (track,)),))


def test_each_kind_of_decision_counts_as_work_that_is_not_exported(tmp_path):
    start = replace(automatic(), channels=replace(automatic().channels, reporter=0))
    start = apply_edit(start, Delete((start.nuclei[-1].label,)))
    label, absent = start.nuclei[0].label, start.removed[0].name
    decisions = [
        *(Answer(label, start.nuclei[0].name, "probably"), Answer(label, "", "unknown")),
        *(Note(label, "dim"), Note(label, "bright"), MarkAbsent(absent)),
        *(SetCall((label,), "on"), SetCall((label,), "off"), SetThreshold(5), SetThreshold(6)),
        *(
            pinned(Track("1", (0, 0, 0), label, pinned=True)),
            pinned(Track("1", (0, 0, 0), broken=(label,))),
        ),
    ]
    results = [apply_edit(start, edit) for edit in decisions]
    assert len(set(map(decisions_digest, [start, *results]))) == len(decisions) + 1
    assert decisions_digest(apply_edit(start, Declare())) == decisions_digest(start)
    work = begun(start)
    work.export(start, tmp_path)
    for result in results:
        assert work.needs_export_to(tmp_path, result) and not work.is_exported(result)
        work.save(result)
        (autosave,) = find_autosaves(sample().stack)
        assert (autosave.other, autosave.export) == (1, None)
        assert decisions_digest(autosave.load(sample().stack)) == autosave.decisions
    # An absent neuron does not show in centers.csv.
    save_result(apply_edit(start, MarkAbsent(absent)), tmp_path)
    assert "another window" in work.overwrite_warning(tmp_path)


@pytest.mark.parametrize("stored", ["autosave-v2", "autosave-v3"])
def test_stored_digests_still_hold(stored):
    shutil.copytree(FORMATS / stored, user_folder() / "autosaves")
    (found,) = find_autosaves(TINY)
    assert decisions_digest(found.load(TINY)) == found.decisions


def worm_of_a_study(tmp_path, result=None):
    save_result(result or automatic(), worm := tmp_path / "study" / "worm")
    return worm, begun(load_result(worm), worm, worm=worm)


def test_unsaved_work_travels_with_its_study_to_another_computer(tmp_path):
    worm, work = worm_of_a_study(tmp_path, marked("a"))
    assert not has_unsaved(worm)
    work.save(marked("b"))
    work.export(marked("c"), tmp_path / "elsewhere")
    copy = shutil.copytree(worm.parent, tmp_path / "copy") / "worm"
    shutil.rmtree(user_folder())
    (found,) = begun(load_result(copy), copy, worm=copy).others()
    there = begun(restored := found.load(sample().stack), worm=copy, continues=found.continues)
    assert restored.nuclei[0].name == "c" and there.overwrite_warning(copy) == ""
    there.export(restored, copy)
    assert has_unsaved(worm) and not (copy / "unsaved").exists()


def test_undoing_or_discarding_unsaved_work_clears_its_mark(tmp_path):
    worm, work = worm_of_a_study(tmp_path)
    work.save(marked("a"))
    work.save(automatic())
    assert not has_unsaved(worm)
    work.save(marked("b"))
    (offered,) = find_autosaves(sample().stack)
    worm = worm.rename(worm.with_name("renamed"))
    assert offered.worm == worm
    offered.discard()
    assert not has_unsaved(worm) and not marks()


def test_a_renamed_study_is_followed_and_one_that_has_gone_is_not_made_again(tmp_path):
    worm, work = worm_of_a_study(tmp_path)
    shutil.copytree(worm.parent, tmp_path / "a copy")
    moved = worm.rename(worm.with_name("wild type")).parent.rename(tmp_path / "new") / "wild type"
    work.save(marked("a"))
    assert work.worm == work.folder == moved and has_unsaved(moved)
    shutil.rmtree(moved.parent)
    work.save(marked("b"))
    assert work.folder is None and [each.name for each in tmp_path.iterdir()] == ["a copy"]
    assert marks() == ["b"]
