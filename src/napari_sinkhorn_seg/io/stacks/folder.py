"""A folder of TIFFs that make up one stack: a file for each slice, each channel, or both."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import starmap
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks import tiff
from napari_sinkhorn_seg.io.stacks.file_names import AXES, arrange
from napari_sinkhorn_seg.io.stacks.formats import explained, reader_of
from napari_sinkhorn_seg.io.stacks.limits import spell_shape
from napari_sinkhorn_seg.io.stacks.scene import Blocks, Dye, Scene, split_positions

_MOST_FILES = 100_000


@contextmanager
def open_scenes(folder: Path) -> Iterator[list[Scene]]:
    names = _tiff_names(folder)
    if _is_linked_set(folder, names):
        with tiff.open_scenes(folder / names[0]) as scenes:
            yield scenes
    else:
        yield split_positions(_assemble(folder, names)[0])


def is_one_stack(folder: Path) -> bool:
    """Whether the files' names and shapes leave no doubt that they belong together."""
    try:
        with explained(folder):
            names = _tiff_names(folder)
            return _is_linked_set(folder, names) or _assemble(folder, names)[1]
    except InputError:
        return False


def _tiff_names(folder: Path) -> list[str]:
    """The folder's own TIFFs or, if it has none, those of its subfolders."""
    for pattern in ("[!.]*", "[!.]*/[!.]*"):
        files = [file for file in folder.glob(pattern) if reader_of(file) == "tiff"]
        if names := sorted(file.relative_to(folder).as_posix() for file in files):
            break
    if len(names) == 1:
        raise InputError(f"{folder.name} is a folder with one TIFF. Give that file, {names[0]}.")
    if not 0 < len(names) <= _MOST_FILES:
        raise InputError(
            f"The folder {folder.name} holds {len(names) or 'no'} TIFF files. "
            "Give a stack's file, or a folder with just one stack's slices or channels. "
            "For a folder of stacks, use `sinkhorn-seg batch`."
        )
    return names


def _is_linked_set(folder: Path, names: list[str]) -> bool:
    """The files of a multi-file OME-TIFF name one another, and any of them opens them all."""
    with explained(folder / names[0]):
        return tiff.linked_files(folder / names[0]) >= set(names)


@contextmanager
def _open_part(file: Path) -> Iterator[Scene]:
    with explained(file), tiff.open_scenes(file) as scenes:
        yield scenes[0]


def _part_axes(stated: str, shape: tuple[int, ...]) -> str:
    """A part's one unknown axis is its slices, unless it is as short as a list of channels."""
    if stated == "?" * len(shape):
        last_is_short = len(shape) == 3 and shape[-1] <= 4
        stated = "YX?" if last_is_short else stated[:-2] + "YX"
    if stated.count("?") > 1:
        return stated.replace("?", "C", 1).replace("?", "Z", 1)
    return "".join(
        letter if letter != "?" else "Z" if length > 4 else "C"
        for letter, length in zip(stated, shape, strict=True)
    )


def _assemble(folder: Path, names: list[str]) -> tuple[Scene, bool]:
    with _open_part(folder / names[0]) as first:
        shape, dtype = first.pixels.shape, first.pixels.dtype
    inner = _part_axes(first.axes, shape)
    if "Z" in inner and "C" in inner:
        raise InputError(
            f"The folder {folder.name} holds whole stacks, such as {names[0]}. "
            "Give one of them, or run them all with `sinkhorn-seg batch`."
        )
    grid = arrange(names, "Z" not in inner, folder.name)

    @contextmanager
    def open_alike(index: tuple[int, ...]) -> Iterator[Scene]:
        with _open_part(folder / grid.names[index]) as part:
            pixels = part.pixels
            if pixels.shape != shape or not np.can_cast(pixels.dtype, dtype):
                raise InputError(
                    f"In {folder.name}, {grid.names[index]} is {spell_shape(pixels.shape)} "
                    f"{pixels.dtype}, but {names[0]} is {spell_shape(shape)} {dtype}. "
                    "Give one stack's file, or a folder with only one stack's files in it."
                )
            yield part

    def read(index: tuple[int, ...]) -> np.ndarray:
        with open_alike(index) as part:
            return part.pixels[(slice(None),) * len(shape)]

    def dye(channel: int, title: str) -> Dye:
        with open_alike((0, 0, channel, 0)) as part:
            own = part.dyes[0] if len(part.dyes) == 1 else Dye()
        return replace(own, name=title, fluorophore=own.fluorophore or own.name) if title else own

    scene = replace(
        first, pixels=Blocks((*grid.shape, *shape), dtype, len(shape), read), axes=AXES + inner
    )
    if len(grid.titles) > 1:
        scene = replace(scene, dyes=tuple(starmap(dye, enumerate(grid.titles))), notices=())
    notice = f"The {len(names)} TIFF files in {folder.name} were read as one stack."
    return replace(scene, name="", notices=(*scene.notices, notice)), grid.certain
