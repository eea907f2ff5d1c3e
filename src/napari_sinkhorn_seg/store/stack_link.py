"""How a result knows its stack, and finds it again after either has moved.

A stack has one identity, `Stack.fingerprint`, which takes all of its pixels to compute. So that a
search need not read every neighbour, a link also holds a `search_hint` from a few blocks of the
file. That only says where to look: the fingerprint decides before pixels or folders are matched.
"""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from napari_sinkhorn_seg.errors import InputError, warn
from napari_sinkhorn_seg.imaging.stack import Channels, Origin, Stack
from napari_sinkhorn_seg.io.stacks import (
    StackInfo,
    UnknownAxesError,
    is_one_of_several,
    open_stack,
    read_pixels,
    reader_of,
    stack_files,
)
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
    return _linked_info(path, link) is not None


def was_read_alone(path: Path, link: Mapping[str, Any]) -> bool:
    """Whether the result was made from just this file, which would now open its whole set."""
    info = _linked_info(path, link) if is_one_of_several(path) else None
    return info is not None and info.alone


def _linked_info(path: Path, link: Mapping[str, Any]) -> StackInfo | None:
    with suppress(InputError, KeyError, TypeError):
        origin = Origin(str(path), link["scene"] - 1, link["time"] - 1, axes=link.get("axes") or "")
        return _read_matching(origin, link["shape_zyx"], link.get("fingerprint") or "")[1]
    return None


def read_again(result: Result, path: str | Path) -> tuple[Stack, StackInfo]:
    """The result's stack, from this file. Other pixels are refused."""
    origin = replace(result.origin, path=str(path))
    data, info = _read_matching(origin, result.shape_zyx, result.fingerprint)
    if info.alone and not info.in_set:
        notice = (
            f"This result was made by a release that misread {Path(path).name}, and could put its "
            "channel in place of another. The image is given as it was read then. For true "
            "colours and names, open the stack itself and run it again."
        )
        warn(notice)
        info = replace(info, reading_notices=(notice, *info.reading_notices))
    origin = replace(origin, scene=info.origin.scene, axes=info.origin.axes)
    return Stack(data, result.voxel_size_um, result.channels, info.channel_names, origin), info


def _read_matching(
    origin: Origin, shape_zyx: Sequence[int], fingerprint: str
) -> tuple[np.ndarray, StackInfo]:
    """Of the ways in which a release may have read the file, the one that gives these pixels."""
    path = Path(origin.path)
    in_set = is_one_of_several(path)
    ways = [False, True] if fingerprint and reader_of(path) == "tiff" else [False]
    if in_set and not fingerprint:  # Release 0.1 stored none, and knew of no such sets.
        ways = [True]
    tries = [(alone, origin.axes or None) for alone in ways]
    if origin.axes and True in ways:  # Those may be the axes of the set, as it is now open.
        tries.append((True, None))
    failure = None
    for number, (alone, axes) in enumerate(tries):
        scene = None if alone and in_set else origin.scene
        try:
            with open_stack(path, scene, origin.time, axes, alone=alone) as (info, pixels):
                if info.shape_czyx[1:] == tuple(shape_zyx):
                    data, notices = read_pixels(info, pixels)
                    if not fingerprint or fingerprint == _fingerprint_of(data):
                        return data, replace(info, reading_notices=info.reading_notices + notices)
                    del data
        except InputError as error:
            failure = failure if number else error
            if isinstance(error, UnknownAxesError) and not origin.axes and not axes:
                # A result of release 0.1 lacks the axes that the user gave. Its shape tells them.
                tries += [(alone, choice) for choice in error.choices]
    raise failure or _not_its_stack(path)


def _fingerprint_of(data: np.ndarray) -> str:
    return Stack(data, (1, 1, 1), Channels(white=0)).fingerprint


def _not_its_stack(path: str | Path) -> InputError:
    return InputError(
        f"{Path(path).name or 'That'} is not the stack of this result. "
        "Give the one that was segmented."
    )


def same_stack(one: Result, other: Result) -> bool:
    if one.fingerprint and other.fingerprint:
        return one.fingerprint == other.fingerprint
    return bool(one.origin.path) and one.origin == other.origin


def own_stack(result: Result, given: Stack | None) -> Stack:
    """The stack that the result was made from: the one given, or else read from its file."""
    stack = given or _from_its_file(result)
    same_size = stack.data.shape[1:] == tuple(result.shape_zyx)
    # A result of release 0.1 has no fingerprint.
    if not same_size or result.fingerprint not in ("", stack.fingerprint):
        raise _not_its_stack(stack.origin.path)
    if (stack.channels, stack.voxel_size_um) != (result.channels, result.voxel_size_um):
        return replace(stack, channels=result.channels, voxel_size_um=result.voxel_size_um)
    return stack


def stack_at_hand(result: Result, given: Stack | None) -> Stack | None:
    """`own_stack`, or None where there is none to be had."""
    with suppress(InputError, OSError):
        return own_stack(result, given)
    return None


def stack_from(result: Result, path: str | Path) -> Stack:
    """`own_stack`, from a file that the user has pointed out."""
    if not Path(path).exists():
        raise InputError(f"{path} does not exist. Give the stack that was segmented.")
    return own_stack(replace(result, origin=replace(result.origin, path=str(path))), None)


def _from_its_file(result: Result) -> Stack:
    origin = result.origin
    if not origin.path or not Path(origin.path).exists():
        raise InputError(
            "NWB holds the stack too, and this result's stack was not found. Put it back beside "
            "the result's folder, or leave NWB out. In Python, pass it as stack=."
        )
    return read_again(result, origin.path)[0]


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
