"""Corrections, saved as they are made, in the user's data folder.

An autosave is written once, under a name of its own, and never changed. A later save removes only
the autosave that it continues. So separate attempts at one stack lie side by side, and two windows
need no lock.

Work on a study's worm has a copy in that worm's folder until it is saved there. The study then
shows that it has unsaved work, and so does any copy of the study.
"""

import json
import secrets
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.io.stacks import (
    StackInfo,
    open_stack,
    read_pixels,
    reader_of,
    stack_files,
)
from napari_sinkhorn_seg.io.text import parse_versioned, versioned
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.store.bookmark import Bookmark
from napari_sinkhorn_seg.store.decisions import count_decisions, decisions_digest
from napari_sinkhorn_seg.store.home import user_folder
from napari_sinkhorn_seg.store.results import (
    STATE,
    UNSAVED,
    changed_by_hand,
    check_replaceable,
    is_result_folder,
    read_run,
    save_result,
)
from napari_sinkhorn_seg.store.stack_link import autosave_name_of_release_0_1
from napari_sinkhorn_seg.store.state import read_note, read_state, write_state

# Version 1 has no note, and is named by the stack's key alone. Version 2 knows of no study.
_KIND, _VERSION = "autosave", 3
KEEP_EXPORTED_DAYS = 30  # A guess: long enough to notice that a copy of the export has failed.


@dataclass(frozen=True)
class Autosave:
    """One autosave, described without its arrays.

    Attributes:
        saved_at: seconds since the epoch.
        decisions: a digest of the corrections; "" if this release cannot read the file.
        confirmed, removed, other: as `count_decisions` gives them.
        export: a result folder that holds this very work now, if there is one.
        copy_in: the folder of a study's worm that holds a copy of this autosave, if one does.
        continues: the stamps of the exports that this work has grown from.
    """

    path: Path
    saved_at: float
    decisions: str = ""
    confirmed: int = 0
    removed: int = 0
    other: int = 0
    export: Path | None = None
    copy_in: Bookmark | None = None
    continues: tuple[str, ...] = ()

    @property
    def worm(self) -> Path | None:
        """Where that folder is now."""
        return self.copy_in.find() if self.copy_in else None

    def is_of(self, stack: Stack) -> bool:
        return self.path.name.startswith(tuple(_keys(stack)))

    def load(self, stack: Stack) -> Result:
        """The work, pointing at wherever its stack now is."""
        if not self.path.exists():
            raise InputError("That work has gone on in another window. Open the stack again.")
        result = read_state(self.path)
        return replace(result, origin=stack.origin) if stack.origin.path else result

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
        if worm := self.worm:
            _remove_copies(worm, [self.path.name])


class ResultStorage:
    """Autosaves and exports one result as it is corrected. For one thread at a time.

    Args:
        start: the result of a run, an export or an autosave.
        folder: the export that `start` was opened from.
        worm: the folder, in a study, that the work is meant for.
        continues: as in `Autosave`. Those exports are overwritten without a question.
    """

    def __init__(
        self,
        stack: Stack,
        start: Result,
        folder: Path | None = None,
        *,
        worm: Path | None = None,
        continues: Iterable[str] = (),
    ) -> None:
        self._stack, self._start = stack, start
        self._saved: Result | None = start
        self._folder, self._worm = _bookmark(folder), _bookmark(worm)
        self._exports = dict.fromkeys(continues, "")  # Stamp to decisions, where they are known.
        self._names: set[str] = set()  # Of all the autosaves that this work has had.
        self._files: list[Path] = []  # The latest autosave, and its copy.
        if folder and _stamp(folder):
            decisions = decisions_digest(start)
            # Something else may have been written there since `start` was read.
            if read_run(folder).get("decisions_sha256", decisions) == decisions:
                self._exports[_stamp(folder)] = decisions

    @property
    def folder(self) -> Path | None:
        """The export that was last opened or written, under its present name, if it is there."""
        return self._folder.find() if self._folder else None

    @property
    def worm(self) -> Path | None:
        """The worm's folder under its present name or, if it has gone, under its last one."""
        return (self._worm.find() or self._worm.path) if self._worm else None

    @worm.setter
    def worm(self, folder: Path) -> None:
        self._worm = _bookmark(folder)

    @property
    def continues(self) -> tuple[str, ...]:
        return tuple(self._exports)

    def begin(self) -> None:
        """Take over the autosaves that hold just what this work starts from."""
        if not self._start.edited:
            return
        start, wants_copy = decisions_digest(self._start), self._worm_lacks(self._start)
        same = [each for each in self.others() if each.decisions == start]
        self._files = [each.path for each in same]
        self._names = {path.name for path in self._files}
        in_order = all(
            each.path.name.startswith(f"{self._keys[0]}-")
            and bool(each.worm) == wants_copy
            and (each.export or not self.folder)
            for each in same
        )
        if not (in_order if same else self.is_exported(self._start) and not wants_copy):
            with suppress(InputError):  # The next `save` tries again, and reports it.
                self._write(self._start)

    def others(self) -> list[Autosave]:
        """The stack's autosaves other than this work's own. Newest first."""
        return [each for each in _find(self._keys, self.worm) if each.path.name not in self._names]

    def save(self, result: Result) -> None:
        """Autosave `result` in place of this work's last autosave."""
        # Another window may have gone on from that autosave, and taken it over.
        if result is not self._saved or not all(path.exists() for path in self._files):
            self._write(result)

    def export(self, result: Result, folder: Path, **options: Any) -> None:
        """`options` are those of `save_result`."""
        save_result(
            result, folder, stack=None if is_stand_in(self._stack) else self._stack, **options
        )
        self._folder = _bookmark(folder)
        self._exports[_stamp(folder)] = decisions_digest(result)
        with suppress(InputError):  # The work is safe in the export.
            self._write(result)

    def leave_worm(self) -> None:
        """Take this work's copy out of the study, when another result carries it on there."""
        if worm := self.worm:
            _remove_copies(worm, self._names)

    def is_exported(self, result: Result) -> bool:
        folder = self.folder
        return folder is not None and self._holds(folder, result)

    def needs_export_to(self, folder: Path, result: Result) -> bool:
        """False if the folder holds this result, or held it and nothing was corrected in it."""
        if result.edited or _stamp(folder) in self._exports:
            return not self._holds(folder, result)
        return not (self._is_own(folder) and decisions_digest(result) in self._exports.values())

    def overwrite_warning(self, folder: Path, **options: Any) -> str:
        """What an export would replace there, other than this work's own earlier state; or "".

        `options` are those of `check_replaceable`.
        """
        if self._is_own(folder):
            continued = _stamp(folder) in self._exports
            if continued and not changed_by_hand(folder):
                return ""
            if not continued and folder.resolve() == self.folder:
                return f"{folder.name} has been written by another window or program meanwhile."
        try:
            check_replaceable(folder, "", **options)
        except InputError as error:
            return str(error).strip()
        return f"{folder.name} already holds results." if is_result_folder(folder) else ""

    def _is_own(self, folder: Path) -> bool:
        return folder.resolve() in (self.folder, self.worm) and is_result_folder(folder)

    def _holds(self, folder: Path, result: Result) -> bool:
        return self._exports.get(_stamp(folder)) == decisions_digest(result)

    def _worm_lacks(self, result: Result) -> bool:
        worm = self.worm
        return worm is not None and is_result_folder(worm) and not self._holds(worm, result)

    def _write(self, result: Result) -> None:
        """In each of the two places, the earlier autosave goes only once the new one is there."""
        name, worm = f"{self._keys[0]}-{secrets.token_hex(8)}.zip", self.worm
        note = versioned(_KIND, _VERSION) | _describe(result) | {"continues": self.continues}
        if (folder := self.folder) and self._holds(folder, result):
            note |= {"export": str(folder), "export_stamp": _stamp(folder)}
        note |= {"worm": str(worm)} if worm else {}
        earlier, self._names = self._names, self._names | {name}
        self._saved, self._files = None, []
        if worm:
            with suppress(InputError):  # The study may be read-only.
                if result.edited and self._worm_lacks(result):
                    write_state(result, worm / UNSAVED / name, json.dumps(note))
                    self._files.append(worm / UNSAVED / name)
                _remove_copies(worm, earlier)
        if result.edited:
            write_state(result, _folder() / name, json.dumps(note))
            self._files.append(_folder() / name)
        self._saved = result
        _remove(_folder(), earlier)

    @cached_property
    def _keys(self) -> list[str]:
        if self._start.fingerprint:
            return [self._start.fingerprint] if is_stand_in(self._stack) else _keys(self._stack)
        # A result of release 0.1 does not know its stack's pixels. While they are out of reach,
        # work on it is filed under the stand-in's.
        return [*_keys(self._stack), *_keys(stand_in(self._start))]


def find_autosaves(stack: Stack) -> list[Autosave]:
    """The work on a stack with these pixels, whatever the stack is now called. Newest first."""
    return _find(_keys(stack))


def find_autosaves_alone(info: StackInfo) -> list[Autosave]:
    """The work on this file as release 0.2 read it, without its set. The file is read again."""
    path, origin = Path(info.origin.path), info.origin
    if info.alone or reader_of(path) != "tiff" or not any(_folder().glob("*.zip")):
        return []
    if len(stack_files(path)) > 1:
        scene = None if info.in_set else origin.scene
        with suppress(InputError), open_stack(path, scene, origin.time, None, alone=True) as opened:
            return find_autosaves(Stack(read_pixels(*opened)[0], (1, 1, 1), Channels(white=0)))
    return []


def clear_exported() -> None:
    """Remove the old autosaves whose export is still in its place, whole and unchanged."""
    for path in _folder().glob("*-*.zip"):
        with suppress(OSError, InputError):
            age_days = (time.time() - path.stat().st_mtime) / 86400
            if age_days < KEEP_EXPORTED_DAYS or not (found := _read(path)).export:
                continue
            if decisions_digest(read_state(found.export / STATE)) == found.decisions:
                path.unlink()


def stand_in(result: Result) -> Stack:
    """The result's projection in every slice, for when its stack cannot be found."""
    planes = np.moveaxis(result.projection, -1, 0)[:, None]
    data = np.broadcast_to(planes, (3, *result.shape_zyx))
    return Stack(data, result.voxel_size_um, Channels(0, 1, 2), ("red", "green", "blue"))


def is_stand_in(stack: Stack) -> bool:
    return not stack.data.strides[1]  # One plane, repeated.


def _folder() -> Path:
    return user_folder() / "autosaves"


def _keys(stack: Stack) -> list[str]:
    """What the names of a stack's autosaves begin with; new ones get the first."""
    return [stack.fingerprint, autosave_name_of_release_0_1(stack)]


def _bookmark(folder: Path | None) -> Bookmark | None:
    return Bookmark(folder, is_result_folder) if folder else None


def _remove(folder: Path, names: Iterable[str]) -> None:
    with suppress(OSError):
        for path in [path for path in folder.iterdir() if path.name in names]:
            with suppress(OSError):  # One autosave too many does no harm.
                path.unlink()


def _remove_copies(worm: Path, names: Iterable[str]) -> None:
    _remove(worm / UNSAVED, names)
    with suppress(OSError):
        (worm / UNSAVED).rmdir()  # If that was the last.


def _find(keys: list[str], worm: Path | None = None) -> list[Autosave]:
    """Those in the user's folder, and those in the folder of this `worm` of a study."""
    places = [worm / UNSAVED, _folder()] if worm else [_folder()]
    paths = (path for place in places for key in keys for path in place.glob(f"{key}*.zip"))
    found = []
    for path in {path.name: path for path in paths}.values():
        with suppress(FileNotFoundError):  # Another window has just replaced it.
            autosave = _read(path)
            # Work on a copy of a study must not touch the original, which the note names.
            holder = worm or autosave.worm
            has_copy = holder is not None and (holder / UNSAVED / path.name).exists()
            found.append(replace(autosave, copy_in=_bookmark(holder if has_copy else None)))
    return sorted(found, key=lambda each: each.saved_at, reverse=True)


def _read(path: Path) -> Autosave:
    unread = Autosave(path, path.stat().st_mtime)
    try:
        text = read_note(path)
        note = parse_versioned(text, _KIND, _VERSION, path) if text else _describe(read_state(path))
        export = Path(note["export"]) if "export" in note else None
        if export and not (is_result_folder(export) and _stamp(export) == note["export_stamp"]):
            export = None
        return replace(
            unread,
            decisions=note["decisions"],
            confirmed=int(note["confirmed"]),
            removed=int(note["removed"]),
            other=int(note.get("other", 0)),
            export=export,
            copy_in=_bookmark(Path(note["worm"]) if "worm" in note else None),
            continues=tuple(map(str, note.get("continues", ()))),
        )
    except (InputError, KeyError, TypeError, ValueError):
        return unread


def _describe(result: Result) -> dict[str, Any]:
    return {"decisions": decisions_digest(result), **count_decisions(result)}


def _stamp(folder: Path) -> str:
    """Changes when other work is exported to the folder."""
    run = read_run(folder)
    return "".join(str(run.get(key, "")) for key in ("centers_sha256", "decisions_sha256"))
