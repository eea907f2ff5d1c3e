"""How a result folder remembers its stack, and finds it again after either has moved."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Any

from napari_sinkhorn_seg.errors import InputError

if TYPE_CHECKING:
    from napari_sinkhorn_seg.imaging.stack import Stack
    from napari_sinkhorn_seg.pipeline.result import Result

_BLOCKS, _BLOCK_BYTES = 8, 65536  # Signatures are stored, so these must never change.
_NEIGHBOURS = 200  # The entries of a folder that are searched; a guess at what stays quick.


def describe_link(stack: Path, folder: Path) -> dict[str, Any]:
    stack = stack.resolve()
    relative = None
    with suppress(ValueError):  # On another Windows drive.
        relative = Path(os.path.relpath(stack, folder.resolve())).as_posix()
    return {"path": str(stack), "relative_path": relative, "signature": signature(stack)}


def follow_link(link: Mapping[str, Any], folder: Path) -> Path | None:
    """The stack itself, and never another that only shares its name."""
    wanted = link.get("signature")
    if not wanted or not isinstance(link.get("path"), str):
        return None
    places = _places(link, folder.resolve())
    return next((place.resolve() for place in places if signature(place) == wanted), None)


def own_stack(result: "Result", given: "Stack | None") -> "Stack":
    """The stack that the result was made from: the one given, or else read from its file."""
    stack = given or _read_again(result)
    same_size = stack.data.shape[1:] == tuple(result.shape_zyx)
    # A result of release 0.1 has no fingerprint.
    if not same_size or result.fingerprint not in ("", stack.fingerprint):
        raise InputError(
            f"{Path(stack.origin.path).name or 'That'} is not the stack of this result. "
            "Give the one that was segmented."
        )
    return stack


def _read_again(result: "Result") -> "Stack":
    from napari_sinkhorn_seg.io.stacks import read_stack

    origin = result.origin
    if not origin.path or not Path(origin.path).exists():
        raise InputError(
            "NWB holds the stack too, and this result's stack was not found. Put it back beside "
            "the result's folder, or leave NWB out. In Python, pass it as stack=."
        )
    roles = {role: "none" if at is None else at + 1 for role, at in vars(result.channels).items()}
    return read_stack(
        origin.path,
        voxel_size_um=result.voxel_size_um,
        channels=roles,
        scene=origin.scene,
        time=origin.time,
        axes=origin.axes or None,
    )


def signature(path: Path) -> str | None:
    """A digest of a file's size and a few of its blocks; None if it cannot be read.

    It picks a moved file out from its neighbours, none of which need be opened as a stack.
    """
    try:
        files = [path]
        if path.is_dir():
            files = sorted(file for file in path.glob("[!.]*.[tT][iI][fF]*") if file.is_file())
            files = files[:: max(len(files) // _BLOCKS, 1)]
        if not files or not files[0].is_file():
            return None
        digest = hashlib.sha256()
        for file in files:
            size = file.stat().st_size
            digest.update(str(size).encode())
            with file.open("rb") as stream:
                for block in range(_BLOCKS):
                    stream.seek(size * block // _BLOCKS)
                    digest.update(stream.read(_BLOCK_BYTES))
        return digest.hexdigest()[:32]
    except (OSError, ValueError):
        return None


def _places(link: Mapping[str, Any], folder: Path) -> Iterator[Path]:
    """Where it was; then by name near the folder; then beside the folder under any name."""
    if isinstance(link.get("relative_path"), str):
        yield folder / link["relative_path"]
    yield Path(link["path"])
    former = PureWindowsPath(link["path"])  # Reads the paths of either system.
    near = (folder, *folder.parents[:2])
    yield from (place / former.name for place in near)
    neighbours = [entry for place in near for entry in _entries(place)]
    yield from (entry / former.name for entry in neighbours)
    yield from (entry for entry in neighbours if former.suffix and entry.suffix == former.suffix)


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(islice(folder.iterdir(), _NEIGHBOURS))
    except OSError:
        return []
