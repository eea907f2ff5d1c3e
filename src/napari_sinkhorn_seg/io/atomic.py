"""Writing that either happens in full or leaves what was there."""

import errno
import glob
import os
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_sinkhorn_seg.errors import InputError

_ABANDONED_AFTER_S = 3600  # A guess: far longer than any write takes.


@contextmanager
def atomic_file(path: str | Path) -> Iterator[Path]:
    """Yields a draft to write; it takes the place of `path` if the block ends well."""
    with _write_errors_explained(path):
        _check_file(Path(path))
        target = Path(path).resolve()
        with _workspace(target.parent, target.name) as workspace:
            draft = workspace / target.name
            yield draft
            _flush(draft)
            draft.replace(target)


def write_text(path: str | Path, text: str) -> None:
    """Write UTF-8 atomically, with line ends as given."""
    with atomic_file(path) as draft:
        draft.write_bytes(text.encode("utf-8", "replace"))


@contextmanager
def atomic_folder(path: str | Path, obsolete: Iterable[str] = ()) -> Iterator[Path]:
    """Yields an empty folder to fill; its files then enter `path`, all of them or none.

    The files named in `obsolete`, relative to `path`, leave at the same moment. Others stay.
    """
    with _write_errors_explained(path):
        target = Path(path).resolve()
        with _workspace(target if target.exists() else target.parent, target.name) as workspace:
            draft = workspace / "new"
            draft.mkdir()
            yield draft
            files = sorted(file for file in draft.rglob("*") if file.is_file())
            for file in files:
                _flush(file)
            if target.exists():
                names = [file.relative_to(draft).as_posix() for file in files]
                _exchange(target, draft, workspace / "old", dict.fromkeys([*names, *obsolete]))
            else:
                draft.rename(target)


def check_writable(folder: str | Path) -> None:
    """Refuse, before any long work, a folder that cannot be made or written in."""
    with _write_errors_explained(folder):
        target = Path(folder).resolve()
        existing = next(place for place in (target, *target.parents) if place.exists())
        with _workspace(existing, target.name):
            pass


def _exchange(folder: Path, new: Path, old: Path, names: Iterable[str]) -> None:
    moves = []
    for name in names:
        _check_file(folder / name)
        moves += [(folder / name, old / name), (new / name, folder / name)]
    begun = []
    try:
        for source, destination in moves:
            if os.path.lexists(source):
                destination.parent.mkdir(parents=True, exist_ok=True)
                begun.append((source, destination))
                source.rename(destination)
    except BaseException:
        for source, destination in reversed(begun):
            if not os.path.lexists(source):
                destination.rename(source)
        raise


def _check_file(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Choose another name.")
    if path.exists() and not path.is_file():
        raise InputError(f"Cannot write {path}: it is not an ordinary file. Choose another name.")
    # A rename would succeed, but whoever made the file read-only meant it to stay.
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "read-only")


@contextmanager
def _workspace(parent: Path, name: str) -> Iterator[Path]:
    """A hidden folder on the destination's disk, where a rename is atomic."""
    parent.mkdir(parents=True, exist_ok=True)
    prefix = f".{name[:40]}.partial-"
    for abandoned in parent.glob(glob.escape(prefix) + "[0-9a-f]" * 12):
        with suppress(OSError):
            if time.time() - abandoned.stat().st_mtime > _ABANDONED_AFTER_S:
                shutil.rmtree(abandoned)
    workspace = parent / (prefix + os.urandom(6).hex())
    try:
        workspace.mkdir()
        yield workspace
    finally:
        shutil.rmtree(workspace, ignore_errors=True)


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
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            cause = "the disk is full. Free some space"
        elif error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            cause = "it is read-only, or open in another program. Close it or allow writing"
        elif error.errno in (errno.ENOTDIR, errno.EEXIST):
            cause = "a file is where a folder should be. Rename that file"
        else:
            cause = f"{error.strerror or error}. Try again"
        raise InputError(
            f"Cannot write {path}: {cause}, or choose another place. Nothing was changed."
        ) from error
