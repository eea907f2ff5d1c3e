"""Writing that either happens in full or leaves what was there.

Files are written in a hidden folder on the destination's disk, and then renamed into place. A
journal lists those renames beforehand, so that `recover` can finish them if the program is killed.
"""

import errno
import json
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from napari_sinkhorn_seg.errors import InputError

# The hidden folders have short names, because Windows allows only 260 characters in a path.
_HIDDEN = ".~" + "[0-9a-f]" * 6
_NEW, _OLD, _JOURNAL = "n", "o", "journal-1.json"  # The number is the journal's format version.
_WINDOWS_PATH_LIMIT = 260
_ABANDONED_AFTER_S = 3600  # A guess: far longer than any write takes.
_COPYING_S = 10  # A guess at how far apart copying a folder can set its files' times.
# Virus scanners and sync clients hold a new file for a moment. A guess: 1.5 s in all.
_RETRY_AFTER_S = (0.02, 0.08, 0.2, 0.4, 0.8)


@contextmanager
def atomic_file(path: str | Path) -> Iterator[Path]:
    """Yields a draft to write; it takes the place of `path` if the block ends well."""
    with _write_errors_explained(path):
        _check_file(Path(path))
        target = Path(path).resolve()
        if outer := next((folder for folder in target.parents if folder.match(_HIDDEN)), None):
            # It is part of a larger draft already, and a second one would only lengthen the path.
            outer.stat()  # If its folder has been renamed meanwhile, it must not be made again.
            target.parent.mkdir(parents=True, exist_ok=True)
            yield target
            return
        with _hidden_folder(target.parent) as hidden:
            draft = hidden / target.name
            yield draft
            _flush(draft)
            _move(draft, target)


def write_text(path: str | Path, text: str) -> None:
    """Write UTF-8 atomically, with line ends as given."""
    with atomic_file(path) as draft:
        draft.write_bytes(text.encode("utf-8", "replace"))


@contextmanager
def atomic_folder(path: str | Path, obsolete: Iterable[str] = ()) -> Iterator[Path]:
    """Yields an empty folder to fill; its files then enter `path`, all of them or none.

    The files named in `obsolete`, relative to `path`, leave at the same moment. Others stay.
    """
    recover(path)
    with _write_errors_explained(path):
        target = Path(path).resolve()
        with _hidden_folder(target if target.exists() else target.parent) as hidden:
            draft = hidden / _NEW
            draft.mkdir()
            (hidden / _OLD).mkdir()
            yield draft
            (hidden / _OLD).stat()  # If the folder has been renamed meanwhile, so has this.
            files = sorted(file for file in draft.rglob("*") if file.is_file())
            for file in files:
                _flush(file)
            if target.exists():
                names = [file.relative_to(draft).as_posix() for file in files]
                _exchange(target, hidden, names, list(obsolete))
            else:
                _move(draft, target)


def recover(path: str | Path) -> None:
    """Finish any `atomic_folder` there that was killed while its files were being renamed.

    Call it before reading the folder. It waits for renames that another program is still making.
    """
    folder = Path(path)
    journals = []
    with suppress(OSError, ValueError):
        journals = list(folder.glob(f"{_HIDDEN}/{_JOURNAL}"))
    for journal in journals:
        try:
            with suppress(FileNotFoundError), journal.open("r+b") as file, _locked(file):
                if not (lists := _read_journal(file, journal.parent)):
                    continue
                _keep_later_changes(folder, journal, [*lists[0], *lists[1]])
                _rename_all(folder, journal.parent, *lists, note=lambda _: None)
                file.truncate(0)
            shutil.rmtree(journal.parent, ignore_errors=True)
        except OSError as error:
            raise InputError(
                f"Writing to {folder} was interrupted, and cannot be finished "
                f"({error.strerror or error}). Close any of its files that are open, or copy the "
                "whole folder to a place where you may write, and open it again."
            ) from error


def check_writable(folder: str | Path) -> None:
    """Refuse, before any long work, a folder that cannot be made or written in."""
    with _write_errors_explained(folder):
        target = Path(folder).resolve()
        with _hidden_folder(next(place for place in (target, *target.parents) if place.exists())):
            pass


def _exchange(folder: Path, hidden: Path, names: list[str], obsolete: list[str]) -> None:
    for name in (*names, *obsolete):
        _check_file(folder / name)
    begun: list[tuple[Path, Path]] = []
    with (hidden / _JOURNAL).open("w+b", buffering=0) as journal, _locked(journal):
        try:
            journal.write(json.dumps([names, obsolete]).encode())
            os.fsync(journal.fileno())
            _rename_all(folder, hidden, names, obsolete, note=begun.append)
        except BaseException:
            for source, destination in reversed(begun):
                if not os.path.lexists(source):
                    _move(destination, source)
            journal.truncate(0)  # Not reached if the way back failed too: `recover` then goes on.
            raise
        journal.truncate(0)


def _rename_all(
    folder: Path,
    hidden: Path,
    names: Sequence[str],
    obsolete: Sequence[str],
    note: Callable[[tuple[Path, Path]], None],
) -> None:
    """Make those renames that are still to be made, and `note` each one first.

    All old files leave before a new one enters, since glia.tif and Glia.tif may be one file.
    """
    moves = [(hidden / _NEW / name, folder / name) for name in names]
    if all(source.exists() for source, _ in moves):
        moves[:0] = [(folder / name, hidden / _OLD / name) for name in (*obsolete, *names)]
    for source, destination in moves:
        if os.path.lexists(source):
            destination.parent.mkdir(parents=True, exist_ok=True)
            note((source, destination))
            _move(source, destination)


def _read_journal(file: IO[bytes], hidden: Path) -> tuple[list[str], list[str]] | None:
    """The new and the obsolete names; None if it is empty, damaged, or leads out of its folder."""
    with suppress(ValueError, TypeError):
        names, obsolete = json.loads(file.read())
        places = [
            base / name
            for base in (hidden.parent, hidden / _NEW, hidden / _OLD)
            for name in (*names, *obsolete)
        ]
        if all(place.resolve().is_relative_to(hidden.parent.resolve()) for place in places):
            return names, obsolete
    return None


def _keep_later_changes(folder: Path, journal: Path, names: Iterable[str]) -> None:
    """Set aside an old file that someone has changed since the kill, which would be replaced."""
    killed_at = journal.stat().st_mtime + _COPYING_S
    for name in names:
        file, waiting = folder / name, (journal.parent / _NEW / name).exists()
        if waiting and file.exists() and file.stat().st_mtime > killed_at:
            _move(file, file.with_stem(f"{file.stem}-kept-{journal.parent.name[2:]}"))


@contextmanager
def _locked(file: IO[bytes]) -> Iterator[None]:
    """Wait for whoever holds the file. The system frees the lock of a program that is killed."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_LOCK, 1)
        try:
            yield
        finally:
            file.seek(0)
            msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)
    else:
        import fcntl

        with suppress(OSError):  # Some network disks have no locks.
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _move(source: Path, destination: Path) -> None:
    for pause_s in _RETRY_AFTER_S:
        with suppress(PermissionError):
            source.replace(destination)
            return
        time.sleep(pause_s)
    source.replace(destination)


def _check_file(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Choose another name.")
    if path.exists() and not path.is_file():
        raise InputError(f"Cannot write {path}: it is not an ordinary file. Choose another name.")
    # A rename would succeed, but whoever made the file read-only meant it to stay.
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "read-only", str(path.resolve()))


@contextmanager
def _hidden_folder(parent: Path) -> Iterator[Path]:
    parent.mkdir(parents=True, exist_ok=True)
    for abandoned in parent.glob(_HIDDEN):
        with suppress(OSError):
            if time.time() - abandoned.stat().st_mtime > _ABANDONED_AFTER_S:
                _remove_unless_needed(abandoned)
    hidden = parent / f".~{os.urandom(3).hex()}"
    hidden.mkdir()
    try:
        yield hidden
    finally:
        # Windows deletes no open file, and a waiting `recover` has the journal open for up to 1 s.
        _remove_unless_needed(hidden, _RETRY_AFTER_S)


def _remove_unless_needed(hidden: Path, retry_after_s: Iterable[float] = ()) -> None:
    """With renames still to be made, it holds the only copy of some files."""
    journal = hidden / _JOURNAL
    if journal.exists() and journal.stat().st_size:
        return
    shutil.rmtree(hidden, ignore_errors=True)
    for pause_s in retry_after_s:
        if os.path.lexists(hidden):
            time.sleep(pause_s)
            shutil.rmtree(hidden, ignore_errors=True)


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


@contextmanager
def _write_errors_explained(path: str | Path) -> Iterator[None]:
    try:
        yield
    except (OSError, InputError) as failure:
        # A write inside a draft has named the draft, which means nothing to the user.
        error = failure if isinstance(failure, OSError) else failure.__cause__
        if not isinstance(error, OSError):
            raise
        raise InputError(
            f"Cannot write {path}: {_cause(error, Path(path))}, or choose another place. "
            "Nothing was changed."
        ) from error


def _cause(error: OSError, target: Path) -> str:
    files = [Path(name) for name in (error.filename, error.filename2) if isinstance(name, str)]
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "the disk is full. Free some space"
    if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        held = [file.name for file in files if file.name != target.name and os.path.isfile(file)]  # noqa: PTH113
        which = held[0] if held else "it"
        return f"{which} is read-only, or open in another program. Close it or allow writing"
    if error.errno in (errno.ENOTDIR, errno.EEXIST):
        return "a file is where a folder should be. Rename that file"
    # Windows reports a path that is too long as one that does not exist.
    too_long = any(len(str(file)) >= _WINDOWS_PATH_LIMIT - 12 for file in files)  # 12 for a folder.
    if error.errno == errno.ENAMETOOLONG or (error.errno == errno.ENOENT and too_long):
        return "the path is too long. Give the folders shorter names"
    if error.errno == errno.ENOENT:
        return "a folder on its way has been moved or deleted. Try again"
    return f"{error.strerror or error}. Try again"
