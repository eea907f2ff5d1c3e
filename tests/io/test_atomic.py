import errno
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.atomic import atomic_folder, check_writable, recover, write_text
from tests.io.support import contents, fail_at

REPLACED = {"a": b"new", "b": b"new", "c": b"new", "notes": b"old"}
RENAMES = range(1, 7)  # Three files leave, and three enter.


def replace_files(folder):
    with atomic_folder(folder, obsolete=["stale"]) as draft:
        for name in "abc":
            (draft / name).write_text("new")


@pytest.fixture
def folder(tmp_path):
    for name in ("a", "c", "stale", "notes"):
        (tmp_path / name).write_text("old")
        os.utime(tmp_path / name, (0, 0))
    return tmp_path


def test_files_are_replaced_and_others_left(folder):
    replace_files(folder)
    assert contents(folder) == REPLACED


@pytest.mark.parametrize("call", RENAMES)
@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (OSError(errno.EIO, "I/O error"), InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failure_at_any_rename_restores_the_folder(folder, monkeypatch, call, error, raised):
    before = contents(folder)
    fail_at(monkeypatch, Path, "replace", call, error)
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
    old, recent = (tmp_path / f".~{digit * 6}" for digit in "01")
    old.mkdir()
    recent.mkdir()
    os.utime(old, (0, 0))
    write_text(tmp_path / "a", "text")
    assert set(contents(tmp_path)) == {"a", recent.name}


def as_if_killed(folder, call, write=replace_files):
    """A copy of the folder as it is just before that rename, when no clean-up has run."""
    copy, real, calls = folder.with_name(f"killed-{call}"), Path.replace, []

    def replace(source, target):
        calls.append(source)
        if len(calls) == call:
            shutil.copytree(folder, copy)
        return real(source, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "replace", replace)
        write(folder)
    return copy


@pytest.mark.parametrize("call", RENAMES)
def test_a_kill_at_any_rename_is_recovered_even_if_the_recovery_is_killed(folder, call):
    killed = as_if_killed(folder, call)
    for each in (as_if_killed(killed.rename(killed.with_name("moved")), 1, recover), folder):
        recover(each)
        assert contents(each) == REPLACED


def test_a_real_kill_frees_the_journal(folder):
    code = """if True:
        import os, pathlib, sys
        from napari_sinkhorn_seg.io.atomic import atomic_folder
        real = pathlib.Path.replace
        pathlib.Path.replace = lambda a, b: os._exit(9) if b.name == "b" else real(a, b)
        with atomic_folder(sys.argv[1], ["stale"]) as draft:
            for name in "abc":
                (draft / name).write_text("new")
    """
    assert subprocess.run([sys.executable, "-c", code, folder], check=False).returncode == 9
    assert not (folder / "c").exists()
    (hidden,) = folder.glob(".*")
    os.utime(hidden, (0, 0))
    write_text(folder / "notes", "old")  # Clears abandoned drafts, but must spare this one.
    recover(folder)
    assert contents(folder) == REPLACED


def test_recovery_keeps_a_file_that_was_changed_after_the_kill(folder):
    killed = as_if_killed(folder, 2)
    (killed / "a").write_text("by hand")
    os.utime(killed / "a", (time.time() + 60,) * 2)
    recover(killed)
    assert sorted(contents(killed).values()) == sorted([b"by hand", *REPLACED.values()])


def test_recovery_waits_for_a_writer_that_is_alive(folder, monkeypatch):
    reader, real, before = (
        threading.Thread(target=recover, args=[folder]),
        Path.replace,
        contents(folder),
    )

    def replace(source, target):
        if source.name == "b":
            reader.start()
            reader.join(0.2)
            raise OSError(errno.EIO, "I/O error")
        return real(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(InputError):
        replace_files(folder)
    reader.join()
    assert contents(folder) == before


def test_a_journal_cannot_reach_outside_its_folder(folder):
    (hidden := folder / "result" / ".~abcdef").mkdir(parents=True)
    (hidden / "journal-1.json").write_text(json.dumps([[], ["../notes"]]))
    recover(folder / "result")
    assert (folder / "notes").exists()


@pytest.mark.parametrize("held_for", [2, 100])
def test_a_brief_lock_is_waited_for_and_a_held_file_is_named(folder, monkeypatch, held_for):
    real, pauses, before = Path.replace, [], contents(folder)

    def replace(source, target):
        if source == folder / "c" and len(pauses) < held_for:
            raise PermissionError(errno.EACCES, "in use", str(source), 32, str(target))
        return real(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(time, "sleep", pauses.append)
    if held_for == 2:
        replace_files(folder)
        assert contents(folder) == REPLACED
    else:
        with pytest.raises(InputError, match=": c is read-only, or open in another program"):
            replace_files(folder)
        assert contents(folder) == before


def test_a_name_may_change_its_case_on_a_disk_that_ignores_case(tmp_path, monkeypatch):
    def on_disk(path):
        same = (x for x in path.parent.glob("*") if x.name.lower() == path.name.lower())
        return next(same, path)

    real = Path.replace
    monkeypatch.setattr(Path, "replace", lambda a, b: real(on_disk(a), on_disk(b)))
    monkeypatch.setattr(os.path, "lexists", lambda path: on_disk(path).exists())
    (tmp_path / "glia.tif").write_text("old")
    with atomic_folder(tmp_path, obsolete=["glia.tif"]) as draft:
        (draft / "Glia.tif").write_text("new")
    assert contents(tmp_path) == {"Glia.tif": b"new"}


def test_drafts_add_little_to_a_path_and_one_too_long_is_explained(tmp_path, monkeypatch):
    folder, name = tmp_path / ("worm" * 15), "neuron_probability_maps/" + "N" * 40
    for _ in ("first", "second"):
        flushed = fail_at(monkeypatch, Path, "open", 0)
        with atomic_folder(folder) as draft:
            write_text(draft / name, "text")
        assert max(len(str(path)) for path, *_ in flushed) <= len(str(folder / name)) + 11
    fail_at(monkeypatch, os, "fsync", 1, FileNotFoundError(errno.ENOENT, "No such file", "x" * 260))
    with pytest.raises(InputError, match="path is too long"):
        write_text(folder / "a", "text")


@pytest.mark.parametrize("write", [write_text, lambda path, _: path.mkdir(parents=True)])
def test_a_folder_that_is_renamed_during_the_writing_gets_no_half_result(tmp_path, write):
    (folder := tmp_path / "study" / "worm").mkdir(parents=True)
    with pytest.raises(InputError, match="has been moved"), atomic_folder(folder) as draft:
        write_text(draft / "a", "new")
        folder.parent.rename(tmp_path / "renamed")
        write(draft / "b", "new")
    assert not list(tmp_path.glob("*/worm/[ab]"))
    assert write is not write_text or not folder.parent.exists()
