"""A whole result in one file: a zip of JSON and .npy arrays, with no pickle."""

import json
import zipfile
import zlib
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.atomic import atomic_file
from napari_sinkhorn_seg.io.text import parse_versioned, versioned
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.store.state import VERSION, from_state, to_state

_KIND = "result"
_DESCRIPTION, _NOTE = "result.json", "note.json"
_MAX_UNPACKED_BYTES = 4 * 10**9
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
_MISFIT = (LookupError, TypeError, ValueError, AttributeError, MemoryError)


def write_state(result: Result, path: Path, note: str = "") -> None:
    """`note` is text that `read_note` gives back without loading the result."""
    meta, arrays = to_state(result)
    texts = {_DESCRIPTION: json.dumps({**versioned(_KIND, VERSION), "state": meta}), _NOTE: note}
    # Not compressed: it is written at every edit, and floats shrink little.
    with (
        atomic_file(path) as draft,
        zipfile.ZipFile(draft, "w") as archive,
    ):
        for name, text in texts.items():
            with archive.open(name, "w") as member:
                member.write(text.encode())
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_state(path: Path) -> Result:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise ValueError("it is larger than any result")
            stored = parse_versioned(archive.read(_DESCRIPTION), _KIND, VERSION, path)
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                for name in archive.namelist()
                if name.endswith(".npy")
            }
        return from_state(stored["state"], arrays, stored["format_version"])
    except InputError:
        raise
    except (*_DAMAGE, *_MISFIT) as error:
        raise InputError(
            f"{path} is damaged or cannot be read ({error}). Restore it from a copy, or segment "
            "the stack again."
        ) from error


def read_note(path: Path) -> bytes:
    """Empty if the file is missing or damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.read(_NOTE)
    except (*_DAMAGE, *_MISFIT):
        return b""
