"""The latest corrections to each stack, kept in the user's data folder."""

import hashlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.io.home import user_folder
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.store.state_file import read_state, write_state

_EVERY_NTH_ROW = 8


def autosave(result: Result, stack: Stack) -> None:
    write_state(result, _place(stack))


def find_autosave(stack: Stack) -> Result | None:
    """The work on a stack with this content, whatever the stack is now called."""
    path = _place(stack)
    if not path.is_file():
        return None
    result = read_state(path)
    return replace(result, origin=stack.origin) if stack.origin.path else result


def discard_autosave(stack: Stack) -> None:
    with suppress(FileNotFoundError, NotADirectoryError):
        _place(stack).unlink()


def _place(stack: Stack) -> Path:
    """Stored in users' folders: a change to this key would lose their autosaves."""
    digest = hashlib.sha256(str(stack.data.shape).encode())
    for channel in stack.data:
        digest.update(np.ascontiguousarray(channel[:, ::_EVERY_NTH_ROW]).data)
    return user_folder() / "autosaves" / f"{digest.hexdigest()[:32]}.zip"
