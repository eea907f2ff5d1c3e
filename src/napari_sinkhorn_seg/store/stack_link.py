"""How a result knows its stack, and finds it again after either has moved.

A stack has one identity, `Stack.fingerprint`, which takes all of its pixels to compute. So that a
search need not read every neighbour, a link also holds a `search_hint` from a few blocks of the
file. That only says where to look: the fingerprint decides before pixels or folders are matched.
"""

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path, PureWindowsPath
from typing import Any

from napari_sinkhorn_seg.errors import InputError, collected_warnings
from napari_sinkhorn_seg.imaging.stack import Channels, Origin, Stack
from napari_sinkhorn_seg.io.stacks import open_stack, read_pixels, read_stack, stack_files
from napari_sinkhorn_seg.pipeline.result import Result

_BLOCKS, _BLOCK_BYTES = 8, 65536  # Hints are stored, so these must never change.
_NEIGHBOURS = 200  # The entries of a folder that are searched; a guess at what stays quick.


def describe_link(origin: Origin, folder: Path) -> dict[str, Any]:
    """The entries of run.json's "input" that lead from a result's `folder` to its stack."""
    stack, relative = Path(origin.path).resolve(), None
    with suppress(ValueError):  # On another Windows drive.
        relative = Path(os.path.relpath(stack, folder.resolve())).as_posix()
    link = {"path": str(stack), "relative_path": relative, "axes": origin.axes or None}
    return link | {"signature": search_hint(stack)}


def follow_link(link: Mapping[str, Any], folder: Path) -> Path | None:
    """Where the stack seems to be now; never a file that only shares its name.

    Whoever then reads its pixels checks them with `own_stack`.
    """
    if not isinstance(link.get("path"), str):
        return None
    folder = folder.resolve()
    hinted = (place for place in _places(link, folder) if matches_hint(search_hint(place), link))
    # A stack that was saved again, compressed or with other tags, has lost its hint.
    resaved = (place for place in recorded_places(link, folder) if is_linked_stack(place, link))
    return next((place.resolve() for place in chain(hinted, resaved)), None)


def is_linked_stack(path: Path, link: Mapping[str, Any]) -> bool:
    """Whether the file holds the pixels that the result was made from. It is read to find out."""
    if not link.get("fingerprint"):
        return _is_stack_of_release_0_1(path, link)
    with (
        suppress(InputError, KeyError, TypeError),
        open_stack(path, link["scene"] - 1, link["time"] - 1, link.get("axes")) as (info, pixels),
    ):
        if list(info.shape_czyx[1:]) == link["shape_zyx"]:
            stack = Stack(read_pixels(info, pixels)[0], (1, 1, 1), Channels(white=0))
            return stack.fingerprint == link["fingerprint"]
    return False


def same_stack(one: Result, other: Result) -> bool:
    if one.fingerprint and other.fingerprint:
        return one.fingerprint == other.fingerprint
    return bool(one.origin.path) and one.origin == other.origin


def own_stack(result: Result, given: Stack | None) -> Stack:
    """The stack that the result was made from: the one given, or else read from its file."""
    stack = given or _read_again(result)
    same_size = stack.data.shape[1:] == tuple(result.shape_zyx)
    # A result of release 0.1 has no fingerprint.
    if not same_size or result.fingerprint not in ("", stack.fingerprint):
        raise InputError(
            f"{Path(stack.origin.path).name or 'That'} is not the stack of this result. "
            "Give the one that was segmented."
        )
    if (stack.channels, stack.voxel_size_um) != (result.channels, result.voxel_size_um):
        return replace(stack, channels=result.channels, voxel_size_um=result.voxel_size_um)
    return stack


def stack_at_hand(result: Result, given: Stack | None) -> Stack | None:
    """`own_stack`, or None where there is none to be had."""
    with suppress(InputError, OSError), collected_warnings(lambda _: None):  # The run told them.
        return own_stack(result, given)
    return None


def stack_from(result: Result, path: str | Path) -> Stack:
    """`own_stack`, from a file that the user has pointed out."""
    if not Path(path).exists():
        raise InputError(f"{path} does not exist. Give the stack that was segmented.")
    return own_stack(replace(result, origin=replace(result.origin, path=str(path))), None)


def _read_again(result: Result) -> Stack:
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


def search_hint(path: Path) -> str | None:
    """A digest of a file's size and a few of its blocks; None if it cannot be read."""
    try:
        files = [path]
        if path.is_dir():
            files = sorted(file for file in path.glob("[!.]*.[tT][iI][fF]*") if file.is_file())
            files = files or stack_files(path)  # Such as a Zarr folder's.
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


def matches_hint(hint: str | None, link: Mapping[str, Any]) -> bool:
    return hint is not None and hint == link.get("signature")


def recorded_places(link: Mapping[str, Any], folder: Path) -> list[Path]:
    """Where the stack was: as seen from the result's `folder`, and by its full path."""
    paths = (path for path in (link.get("relative_path"), link["path"]) if isinstance(path, str))
    return [*dict.fromkeys(Path(os.path.realpath(folder / path)) for path in paths)]


def _places(link: Mapping[str, Any], folder: Path) -> Iterator[Path]:
    """Where it was; then by name near the folder; then beside the folder under any name."""
    yield from recorded_places(link, folder)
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


# Release 0.1 stored no fingerprint. What follows only recognises the files that it left.


def _is_stack_of_release_0_1(path: Path, link: Mapping[str, Any]) -> bool:
    """The hint is all that its results know of their stack."""
    return matches_hint(search_hint(path), link)


def autosave_name_of_release_0_1(stack: Stack) -> str:
    """It named a stack's one autosave by a digest of every eighth row."""
    digest = hashlib.sha256(str(stack.data.shape).encode())
    for channel in stack.data:
        digest.update(channel[:, ::8].tobytes())
    return digest.hexdigest()[:32]
