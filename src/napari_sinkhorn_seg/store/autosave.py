"""Corrections, saved as they are made, in the user's data folder.

An autosave is written once, under a name of its own, and never changed. A later save removes only
the autosave that it continues. So separate attempts at one stack lie side by side, and two windows
need no lock.
"""

import hashlib
import json
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.io.text import parse_versioned, versioned
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.store.home import user_folder
from napari_sinkhorn_seg.store.results import (
    STATE,
    changed_by_hand,
    check_replaceable,
    is_result_folder,
    read_run,
    save_result,
)
from napari_sinkhorn_seg.store.stack_link import autosave_name_of_release_0_1
from napari_sinkhorn_seg.store.state import read_note, read_state, write_state

_KIND, _VERSION = "autosave", 2  # Version 1 has no note, and its name is the stack's key alone.
KEEP_EXPORTED_DAYS = 30  # A guess: long enough to notice that a copy of the export has failed.


@dataclass(frozen=True)
class Autosave:
    """One autosave, described without its arrays.

    Attributes:
        saved_at: seconds since the epoch.
        decisions: a digest of the corrections; "" if this release cannot read the file.
        confirmed, removed: numbers of nuclei.
        export: a result folder that holds this very work now, if there is one.
    """

    path: Path
    saved_at: float
    decisions: str = ""
    confirmed: int = 0
    removed: int = 0
    export: Path | None = None

    def load(self, stack: Stack) -> Result:
        """The work, pointing at wherever its stack now is."""
        if not self.path.exists():
            raise InputError("That work has gone on in another window. Open the stack again.")
        result = read_state(self.path)
        return replace(result, origin=stack.origin) if stack.origin.path else result

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)


class ResultStorage:
    """One line of corrections, from a run, an export or an autosave on. For one thread at a time.

    `folder` is the export that `start` was opened from, and later the last one written.
    """

    def __init__(self, stack: Stack, start: Result, folder: Path | None = None) -> None:
        self.folder = folder
        self._stack, self._start, self._saved = stack, start, start
        self._exported = _decisions(start) if folder else None
        self._export_stamp = _stamp(folder) if folder else None
        self._own: list[Path] = []

    def begin(self) -> None:
        """Take over the autosaves that hold just what this work starts from."""
        if not self._start.edited:
            return
        start = _decisions(self._start)
        same = [each for each in self.others() if each.decisions == start]
        self._own = [each.path for each in same]
        filed = bool(same) and all(each.path.name.startswith(f"{self._keys[0]}-") for each in same)
        if self.folder:
            filed = not same or (filed and all(each.export for each in same))
        if not filed:
            with suppress(InputError):  # It is still where it was opened from.
                self._write(self._start)

    def others(self) -> list[Autosave]:
        """The stack's autosaves other than this work's own. Newest first."""
        return [each for each in _find(self._keys) if each.path not in self._own]

    def save(self, result: Result) -> None:
        """Autosave `result` in place of this work's last autosave."""
        # Another window may have gone on from that autosave, and taken it over.
        if result is not self._saved or not all(path.exists() for path in self._own):
            self._write(result)

    def export(self, result: Result, folder: Path, **options: Any) -> None:
        """`options` are those of `save_result`."""
        save_result(
            result, folder, stack=None if is_stand_in(self._stack) else self._stack, **options
        )
        self.folder, self._exported, self._export_stamp = folder, _decisions(result), _stamp(folder)
        with suppress(InputError):  # The work is safe in the export.
            self._write(result)

    def is_exported(self, result: Result) -> bool:
        return self._exported == _decisions(result)

    def needs_export_to(self, folder: Path, result: Result) -> bool:
        """False if the folder holds this result, or held it and nothing was corrected in it."""
        if not (self._is_own(folder) and self.is_exported(result)):
            return True
        return result.edited and _stamp(folder) != self._export_stamp

    def overwrite_warning(self, folder: Path, **options: Any) -> str:
        """What an export would replace there, other than this work's own earlier state; or "".

        `options` are those of `check_replaceable`.
        """
        if self._is_own(folder):
            if _stamp(folder) != self._export_stamp:
                return f"{folder.name} has been written by another window or program meanwhile."
            if not changed_by_hand(folder):
                return ""
        try:
            check_replaceable(folder, "", **options)
        except InputError as error:
            return str(error).strip()
        return f"{folder.name} already holds results." if is_result_folder(folder) else ""

    def _is_own(self, folder: Path) -> bool:
        same = self.folder is not None and folder.resolve() == self.folder.resolve()
        return same and is_result_folder(folder)

    def _write(self, result: Result) -> None:
        written = []
        if result.edited:
            note = versioned(_KIND, _VERSION) | _describe(result)
            if self.folder and self.is_exported(result):
                note |= {"export": str(self.folder.resolve()), "export_stamp": self._export_stamp}
            written = [_folder() / f"{self._keys[0]}-{secrets.token_hex(8)}.zip"]
            write_state(result, written[0], json.dumps(note))
        replaced, self._own, self._saved = self._own, written, result
        for path in replaced:
            with suppress(OSError):  # One autosave too many does no harm.
                path.unlink()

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


def clear_exported() -> None:
    """Remove the old autosaves whose export is still in its place, whole and unchanged."""
    for path in _folder().glob("*-*.zip"):
        with suppress(OSError, InputError):
            age_days = (time.time() - path.stat().st_mtime) / 86400
            if age_days < KEEP_EXPORTED_DAYS or not (found := _read(path)).export:
                continue
            if _decisions(read_state(found.export / STATE)) == found.decisions:
                found.discard()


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


def _find(keys: list[str]) -> list[Autosave]:
    found = []
    for path in {path for key in keys for path in _folder().glob(f"{key}*.zip")}:
        with suppress(FileNotFoundError):  # Another window has just replaced it.
            found.append(_read(path))
    return sorted(found, key=lambda each: each.saved_at, reverse=True)


def _read(path: Path) -> Autosave:
    unread = Autosave(path, path.stat().st_mtime)
    try:
        text = read_note(path)
        note = parse_versioned(text, _KIND, _VERSION, path) if text else _describe(read_state(path))
        export = Path(note["export"]) if "export" in note else None
        if export and not (is_result_folder(export) and _stamp(export) == note["export_stamp"]):
            export = None
        counts = int(note["confirmed"]), int(note["removed"])
        return Autosave(path, unread.saved_at, note["decisions"], *counts, export)
    except (InputError, KeyError, TypeError, ValueError):
        return unread


def _describe(result: Result) -> dict[str, Any]:
    return {
        "decisions": _decisions(result),
        "confirmed": sum(nucleus.pinned for nucleus in result.nuclei),
        "removed": len(result.removed),
    }


def _decisions(result: Result) -> str:
    """Equal for two results if a person has decided the same in both, about the same nuclei."""
    nuclei = [
        (int(n.label), n.name, n.status, bool(n.pinned), [float(um) for um in n.xyz_um])
        for n in (*result.nuclei, *result.removed)
    ]
    return hashlib.sha256(json.dumps([result.settings.handedness, nuclei]).encode()).hexdigest()


def _stamp(folder: Path) -> str | None:
    """Changes when other work is exported to the folder."""
    return read_run(folder).get("centers_sha256")
