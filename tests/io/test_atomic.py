import errno
import os
from pathlib import Path

import pytest

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.atomic import atomic_folder, check_writable, write_text
from tests.io.support import contents, fail_at


def replace_files(folder):
    with atomic_folder(folder, obsolete=["stale"]) as draft:
        for name in "abc":
            (draft / name).write_text("new")


@pytest.fixture
def folder(tmp_path):
    for name in ("a", "c", "stale", "notes"):
        (tmp_path / name).write_text("old")
    return tmp_path


def test_files_are_replaced_and_others_left(folder):
    replace_files(folder)
    assert contents(folder) == {"a": b"new", "b": b"new", "c": b"new", "notes": b"old"}


@pytest.mark.parametrize("call", range(1, 7))
@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (PermissionError(errno.EACCES, "in use"), InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failure_at_any_rename_restores_the_folder(folder, monkeypatch, call, error, raised):
    before = contents(folder)
    fail_at(monkeypatch, Path, "rename", call, error)
    with pytest.raises(raised):
        replace_files(folder)
    assert contents(folder) == before


def test_a_full_disk_is_named_and_leaves_nothing(folder, monkeypatch):
    before = contents(folder)
    for write in (lambda: write_text(folder / "a", "new"), lambda: replace_files(folder / "new")):
        fail_at(monkeypatch, os, "fsync", 1)
        with pytest.raises(InputError, match="disk is full"):
            write()
    assert contents(folder) == before


def test_a_read_only_folder_is_refused_early(folder, monkeypatch):
    # Permissions do not bind root, who runs CI.
    fail_at(monkeypatch, os, "mkdir", 2, OSError(errno.EROFS, "Read-only file system"))
    with pytest.raises(InputError, match="read-only"):
        check_writable(folder / "deep" / "out")


def test_files_and_folders_in_the_way_are_named(folder):
    with pytest.raises(InputError, match="a file is where a folder should be"):
        check_writable(folder / "a" / "out")
    (folder / "b").mkdir()
    before = contents(folder)
    with pytest.raises(InputError, match="it is a folder"):
        replace_files(folder)
    assert contents(folder) == before


def test_only_long_abandoned_drafts_are_cleared(tmp_path):
    old, recent = (tmp_path / f".a.partial-{digit * 12}" for digit in "01")
    old.mkdir()
    recent.mkdir()
    os.utime(old, (0, 0))
    write_text(tmp_path / "a", "text")
    assert set(contents(tmp_path)) == {"a", recent.name}
