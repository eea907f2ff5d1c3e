"""A folder of TIFFs that make up one stack: a file for each slice, each channel, or both."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise, product, starmap
from pathlib import Path
from typing import Any

import numpy as np

from napari_sinkhorn_seg.errors import InputError, Remedy
from napari_sinkhorn_seg.io.stacks import tiff
from napari_sinkhorn_seg.io.stacks.limits import spell_shape
from napari_sinkhorn_seg.io.stacks.pages import resolve_samples
from napari_sinkhorn_seg.io.stacks.reading import explained, is_channel_file, reader_of
from napari_sinkhorn_seg.io.stacks.roles import distinct_parts, is_channel_name
from napari_sinkhorn_seg.io.stacks.scene import Blocks, Dye, Scene, split_positions

_MOST_FILES = 100_000  # A guess: a thousand times the planes of an ordinary stack.
# What comes before a number in a file's name, for each axis along which files differ.
_PREFIXES = {
    "P": "position|pos|xy",
    "T": "time|t",
    "C": "channel|chan|ch|c|w",
    "Z": "slice|plane|z",
}
_CHANNEL_NUMBER = re.compile(rf"(?<![a-z])({_PREFIXES['C']})[ _=-]?\d", re.IGNORECASE)
# ZEN and LAS X export a picture of all the channels together beside those of each.
_MERGED = re.compile(r"overlay|merge|composite|(?<![a-z])c\d\d?[-+]\d\d?[+._]", re.IGNORECASE)


@dataclass(frozen=True)
class FileGrid:
    """Files by their index (position, time, channel, slice).

    `titles` has what each channel's names have of their own.
    `certain` is false where the files may as well be separate stacks, such as worm1 and worm2.
    """

    shape: tuple[int, ...]
    names: dict[tuple[int, ...], str]
    titles: tuple[str, ...]
    certain: bool


@contextmanager
def open_scenes(folder: Path) -> Iterator[list[Scene]]:
    names = _tiff_names(folder)
    with ExitStack() as files:
        if _is_linked_set(folder, names):
            yield files.enter_context(tiff.open_scenes(folder / names[0]))
        else:
            yield split_positions(_assemble(folder, names, files)[0])


def is_one_stack(folder: Path) -> bool:
    """Whether the files' names and shapes leave no doubt that they belong together."""
    try:
        with explained(folder), ExitStack() as files:
            names = _tiff_names(folder)
            return _is_linked_set(folder, names) or _assemble(folder, names, files)[1]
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
            "For a folder of stacks, use ",
            Remedy("batch"),
            ".",
        )
    return names


def _is_linked_set(folder: Path, names: list[str]) -> bool:
    """The files of a multi-file OME-TIFF name one another, and any of them opens them all."""
    with explained(folder / names[0]):
        return tiff.linked_files(folder / names[0]) >= set(names)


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


def _without_merged(names: list[str]) -> list[str]:
    """Where most files are of one numbered channel each, those; otherwise all."""
    single = [name for name in names if _CHANNEL_NUMBER.search(name) and not _MERGED.search(name)]
    return single if len(single) > 2 * (len(names) - len(single)) else names


def _assemble(folder: Path, found: list[str], files: ExitStack) -> tuple[Scene, bool]:
    """The files as one scene, and whether they certainly belong together."""
    names = _without_merged(found)

    @lru_cache(maxsize=1)
    def open_part(name: str) -> Scene:
        files.close()  # A folder may hold more files than can be open at once.
        with explained(folder / name):
            return files.enter_context(tiff.open_part(folder / name))

    first = open_part(names[0])
    shape, dtype = first.pixels.shape, first.pixels.dtype
    inner = _part_axes(first.axes, shape)
    by_channel = all(map(is_channel_file, names))
    if "Z" in inner and ("C" in inner or ("S" in inner and not by_channel)):
        raise InputError(
            f"The folder {folder.name} holds whole stacks, such as {names[0]}. "
            "Give one of them, or run them all with ",
            Remedy("batch"),
            ".",
        )
    grid = arrange(names, "Z" not in inner, folder.name)

    def alike(name: str) -> Scene:
        pixels = (part := open_part(name)).pixels
        if pixels.shape != shape or not np.can_cast(pixels.dtype, dtype):
            raise InputError(
                f"In {folder.name}, {name} is {spell_shape(pixels.shape)} "
                f"{pixels.dtype}, but {names[0]} is {spell_shape(shape)} {dtype}. "
                "Give one stack's file, or a folder with only one stack's files in it."
            )
        return part

    def read(index: tuple[int, ...]) -> np.ndarray:
        name = grid.names[index[:4]]
        with explained(folder / name):
            return alike(name).pixels[index[4:]]

    def dye(channel: int, title: str) -> Dye:
        part = alike(grid.names[0, 0, channel, 0])
        own = part.dyes[0] if len(part.dyes) == 1 else Dye()
        return replace(own, name=title, fluorophore=own.fluorophore or own.name) if title else own

    block_ndim = first.pixels.block_ndim if isinstance(first.pixels, Blocks) else len(shape)
    pixels = Blocks((*grid.shape, *shape), dtype, block_ndim, read)
    scene = replace(first, pixels=pixels, axes="PTCZ" + inner, name="")
    if len(grid.titles) > 1:
        scene = replace(scene, dyes=tuple(starmap(dye, enumerate(grid.titles))), notices=())
    notice = f"The {len(names)} TIFF files in {folder.name} were read as one stack."
    if len(names) < len(found):
        notice += f" {len(found) - len(names)} that are of no single channel were left out."
    return resolve_samples(replace(scene, notices=(*scene.notices, notice))), grid.certain


def arrange(names: Sequence[str], are_slices: bool, folder: str) -> FileGrid:
    """Tell from their names which slice, channel and time point each file holds."""
    rest = [re.sub(r"(\.ome)?\.\w+$", "", name, flags=re.IGNORECASE) for name in names]
    numbers = {}
    for axis, prefix in _PREFIXES.items():
        numbers[axis], rest = _take(rf"(?<![a-z])(?:{prefix})[ _=-]?(\d+)", rest)
    if are_slices and len(set(numbers["Z"])) == 1:
        numbers["Z"], rest = _take_slice_numbers(rest)
    titles = distinct_parts([re.sub(r"[\s_-]*/|[\s_-]+$", " ", text).strip() for text in rest])
    channels = list(zip(numbers["C"], map(_natural, titles), titles, strict=True))
    _require_one_stack(sorted(set(channels)), folder)

    columns: list[Sequence[Any]] = [numbers["P"], numbers["T"], channels, numbers["Z"]]
    values = [sorted(set(column)) for column in columns]
    ranks = [{value: rank for rank, value in enumerate(each)} for each in values]
    placed = {
        tuple(rank[value] for rank, value in zip(ranks, row, strict=True)): name
        for name, *row in zip(names, *columns, strict=True)
    }
    shape = tuple(map(len, values))
    if len(placed) < len(names):
        raise _mixed(folder)
    _require_complete(placed, shape, values[3], folder)
    own = tuple(title if len(set(titles)) > 1 else "" for *_, title in values[2])
    named = sum(map(is_channel_name, own))
    certain = shape[2] == len(set(numbers["C"])) or named >= min(3, shape[2])
    return FileGrid(shape, placed, own, certain)


def _take(pattern: str, texts: list[str]) -> tuple[list[int], list[str]]:
    """The number that `pattern` last finds in each text, and the texts without it."""
    found = [list(re.finditer(pattern, text, re.IGNORECASE)) for text in texts]
    if not all(found):
        return [0] * len(texts), texts
    last = [matches[-1] for matches in found]
    rest = [each.string[: each.start()] + each.string[each.end() :] for each in last]
    return [int(each[1]) for each in last], rest


def _take_slice_numbers(texts: list[str]) -> tuple[list[int], list[str]]:
    """Without a "z", the slice is whichever number in the names leaves them most alike."""
    skipped = [rf"(?:\D+\d+){{{count}}}\D*$" for count in range(4)]
    patterns = [*(rf"(?<!\d)(\d+)(?={tail})" for tail in skipped), r"^(\d+)"]
    return min((_take(each, texts) for each in patterns), key=lambda taken: len(set(taken[1])))


def _natural(text: str) -> str:
    """A key that sorts 9 before 10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(12), text.casefold())


def _require_one_stack(channels: list[tuple[int, str, str]], folder: str) -> None:
    """Refuse worm1_C1 beside worm2_C1, and worm1_BFP beside worm2_BFP."""
    numbers = {number for number, *_ in channels}
    words = [re.split(r"[\s_-]+", title) for *_, title in channels]
    dyes = [dye for each in words if (dye := tuple(filter(is_channel_name, each)))]
    repeated = len(numbers) == 1 and 0 < 2 * len(set(dyes)) <= len(dyes)
    if repeated or 1 < len(numbers) < len(channels):
        raise _mixed(folder)


def _require_complete(
    placed: dict[tuple[int, ...], str], shape: tuple[int, ...], slices: list[int], folder: str
) -> None:
    steps = {after - before for before, after in pairwise(slices)}
    if len(steps) > 1:
        gap = next(z + min(steps) for z in slices if z + min(steps) not in slices)
        raise InputError(f"Slice {gap} is missing from the folder {folder}. Put its file back.")
    lacking = next((at for at in product(*map(range, shape)) if at not in placed), None)
    if lacking:
        raise InputError(
            f"The folder {folder} has no file for channel {lacking[2] + 1} at slice "
            f"{slices[lacking[3]]}. Put back any missing file, and move other TIFFs out."
        )


def _mixed(folder: str) -> InputError:
    return InputError(
        f"The folder {folder} holds more than one stack. Give each stack a folder of its own."
    )
