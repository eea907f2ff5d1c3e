import os
from dataclasses import replace

import pytest

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Origin
from napari_sinkhorn_seg.io.home import user_folder
from napari_sinkhorn_seg.store.autosave import autosave, discard_autosave, find_autosave
from tests.io.support import automatic, corrected, fail_at, sample


def test_work_follows_the_content_of_its_stack():
    stack = sample().stack
    assert find_autosave(stack) is None
    autosave(corrected(), stack)
    moved = replace(stack, data=stack.data.copy(order="F"), origin=Origin("elsewhere.tif"))
    found = find_autosave(moved)
    assert repr(found.nuclei + found.removed) == repr(corrected().nuclei + corrected().removed)
    assert found.origin.path == "elsewhere.tif"
    assert find_autosave(replace(stack, data=stack.data[:, ::-1])) is None
    discard_autosave(stack)
    discard_autosave(stack)
    assert find_autosave(stack) is None


def test_a_failed_autosave_keeps_the_one_before(monkeypatch):
    autosave(corrected(), sample().stack)
    fail_at(monkeypatch, os, "fsync", 1)
    with pytest.raises(InputError, match="disk is full"):
        autosave(automatic(), sample().stack)
    assert find_autosave(sample().stack).edited


def test_a_damaged_autosave_is_reported():
    autosave(corrected(), sample().stack)
    (path,) = (user_folder() / "autosaves").iterdir()
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(InputError, match="damaged"):
        find_autosave(sample().stack)
