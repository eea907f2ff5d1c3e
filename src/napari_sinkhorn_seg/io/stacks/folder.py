"""A folder of TIFFs that make up one stack: a file for each slice, each channel, or both."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from napari_sinkhorn_seg.errors import InputError, Remedy
from napari_sinkhorn_seg.io.stacks import tiff
from napari_sinkhorn_seg.io.stacks.failures import explained
from napari_sinkhorn_seg.io.stacks.formats import Source, is_tiff
from napari_sinkhorn_seg.io.stacks.limits import MAX_CHANNELS, spell_shape
from napari_sinkhorn_seg.io.stacks.pages import resolve_samples
from napari_sinkhorn_seg.io.stacks.roles import distinct_parts, is_channel_name
from napari_sinkhorn_seg.io.stacks.scene import Blocks, Dye, Scene, split_positions
from napari_sinkhorn_seg.io.stacks.sources import is_channel_file

_MOST_FILES = 100_000  # A guess: a thousand times the planes of an ordinary stack.
# What comes before a number in a file's name, for each axis along which files differ.
_PREFIXES = {
    "P": "position|pos|xy",
    "T": "time|t",
    "C": "channel|chan|ch|c|w",
    "Z": "slice|plane|z",
}
_NUMBERED = r"(?<![a-z])(?:{})[ _=-]?(\d+)"
_CHANNEL_NUMBER = re.compile(_NUMBERED.format(_PREFIXES["C"]), re.IGNORECASE)
# ZEN and LAS X export a picture of all the channels together beside those of each.
_MERGED = re.compile(r"overlay|merge|composite|(?<![a-z])c\d\d?[-+]\d\d?[+._]", re.IGNORECASE)


@dataclass(frozen=True)
class FileGrid:
    """Files by their index (position, time, channel, slice).

    Attributes:
        titles: the name of each channel; "" where the files' names give none.
        missing: the error for an index that has no file.
        certain: false where the files may as well be separate stacks, such as worm1 and worm2.
    """

    shape: tuple[int, ...]
    names: dict[tuple[int, ...], str]
    titles: tuple[str, ...]
    missing: Callable[[tuple[int, ...]], InputError]
    certain: bool = True


def find_set(path: Path) -> Source | None:
    if not path.is_dir():
        return None
    return Source("folder", path, tuple(path / name for name in _tiff_names(path)))


@contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    """`path` is the folder, or one file of an export that Bio-Formats has split."""
    folder = path if path.is_dir() else path.parent
    names = _tiff_names(path) if path.is_dir() else [file.name for file in tiff.exported_with(path)]
    with ExitStack() as files:
        if _is_linked_set(folder, names):
            yield files.enter_context(tiff.open_scenes(folder / names[0]))
        else:
            yield split_positions(_from_names(folder, names, files)[0])


def is_one_stack(folder: Path) -> bool:
    """Whether the files' names and shapes leave no doubt that they belong together."""
    try:
        with explained(folder), ExitStack() as files:
            names = _tiff_names(folder)
            return _is_linked_set(folder, names) or _from_names(folder, names, files)[1]
    except InputError:
        return False


def _tiff_names(folder: Path) -> list[str]:
    """The folder's own TIFFs or, if it has none, those of its subfolders."""
    for pattern in ("[!.]*", "[!.]*/[!.]*"):
        files = filter(is_tiff, folder.glob(pattern))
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


def _from_names(folder: Path, found: list[str], files: ExitStack) -> tuple[Scene, bool]:
    """The files as one scene, and whether they certainly belong together."""
    names = _without_merged(found)
    typical = _typical(folder, names)
    with explained(folder / typical), tiff.open_part(folder / typical) as part:
        inner = _part_axes(part.axes, part.pixels.shape)
    if "Z" in inner and ("C" in inner or ("S" in inner and not all(map(is_channel_file, names)))):
        raise InputError(
            f"The folder {folder.name} holds whole stacks, such as {typical}. "
            "Give one of them, or run them all with ",
            Remedy("batch"),
            ".",
        )
    grid = arrange(names, "Z" not in inner, folder.name)
    scene = assemble(folder, grid, files)
    notice = f"The {len(names)} TIFF files in {folder.name} were read as one stack."
    if len(names) < len(found):
        notice += f" {len(found) - len(names)} that are of no single channel were left out."
    return replace(scene, notices=(*scene.notices, notice)), grid.certain


def _typical(folder: Path, names: list[str]) -> str:
    """The first file, unless it is far smaller than another, as a channel of one plane is."""
    sizes = {name: (folder / name).stat().st_size for name in names[:MAX_CHANNELS]}
    return next(name for name in sizes if 2 * sizes[name] >= max(sizes.values()))


def assemble(folder: Path, grid: FileGrid, files: ExitStack) -> Scene:
    """One scene with an axis of positions. `files` closes the one that was read last."""

    @lru_cache(maxsize=1)
    def open_part(name: str) -> Scene:
        files.close()  # A folder may hold more files than can be open at once.
        with explained(folder / name):
            return files.enter_context(tiff.open_part(folder / name))

    firsts = {index[2]: name for index, name in sorted(grid.names.items(), reverse=True)}
    typical = _typical(folder, sorted(firsts.values()))
    first = open_part(typical)
    shape, dtype = first.pixels.shape, first.pixels.dtype
    inner = _part_axes(first.axes, shape)

    def alike(name: str) -> Scene:
        pixels = (part := open_part(name)).pixels
        if pixels.shape != shape or not np.can_cast(pixels.dtype, dtype):
            raise InputError(
                f"In {folder.name}, {name} is {spell_shape(pixels.shape)} "
                f"{pixels.dtype}, but {typical} is {spell_shape(shape)} {dtype}. "
                "Give one stack's file, or a folder with only one stack's files in it."
            )
        return part

    def read(index: tuple[int, ...]) -> np.ndarray:
        if (name := grid.names.get(index[:4])) is None:
            raise grid.missing(index[:4])
        with explained(folder / name):
            return alike(name).pixels[index[4:]]

    present = np.zeros(grid.shape, bool)
    present[tuple(np.transpose(list(grid.names)))] = True
    present = present.repeat(shape[inner.index("Z")] if "Z" in inner else 1, axis=3)
    dyes = list(map(Dye, grid.titles))
    for channel, name in firsts.items():
        flat = inner.startswith("Z") and open_part(name).pixels.shape == shape[1:]
        present[:, :, channel, 1:] &= not flat
        stated = (open_part(name) if flat else alike(name)).dyes
        dye = stated[0] if len(stated) == 1 else Dye()
        if title := grid.titles[channel]:
            dye = replace(dye, name=title, fluorophore=dye.fluorophore or dye.name)
        dyes[channel] = dye
    block_ndim = first.pixels.block_ndim if isinstance(first.pixels, Blocks) else len(shape)
    pixels = Blocks((*grid.shape, *shape), dtype, block_ndim, read)
    scene = replace(first, pixels=pixels, axes="PTCZ" + inner, name="", present=present)
    if len(dyes) > 1:
        scene = replace(scene, dyes=tuple(dyes), notices=())
    return resolve_samples(scene)


def arrange(names: Sequence[str], are_slices: bool, folder: str) -> FileGrid:
    """Tell from their names which slice, channel and time point each file holds."""
    rest = [re.sub(r"(\.ome)?\.\w+$", "", name, flags=re.IGNORECASE) for name in names]
    numbers = {}
    for axis, prefix in _PREFIXES.items():
        numbers[axis], rest = _take(_NUMBERED.format(prefix), rest)
    # "s2" is a stage or a scene if each has several files, but may be a slice if nothing else is.
    stages, without = _take(_NUMBERED.format("s"), rest)
    has_z = not are_slices or len(set(numbers["Z"])) > 1
    if has_z and len(set(numbers["P"])) == 1 and 1 < len(set(stages)) < len(names):
        numbers["P"], rest = stages, without
    if not has_z:
        numbers["Z"], rest = _take_slice_numbers(rest)
    titles = distinct_parts([re.sub(r"[\s_-]*/|[\s_-]+$", " ", text).strip() for text in rest])
    channels = list(zip(numbers["C"], map(natural_key, titles), titles, strict=True))
    _require_one_stack(sorted(set(channels)), folder)

    columns: list[Sequence[Any]] = [numbers["P"], numbers["T"], channels, numbers["Z"]]
    values = [sorted(set(column)) for column in columns]
    ranks = [{value: rank for rank, value in enumerate(each)} for each in values]
    placed = {
        tuple(rank[value] for rank, value in zip(ranks, row, strict=True)): name
        for name, *row in zip(names, *columns, strict=True)
    }
    shape = tuple(map(len, values))
    # A channel or the last time point may lack planes, but most places have their file.
    if len(placed) < len(names) or 2 * len(placed) <= math.prod(shape):
        raise _mixed(folder)
    _require_every_slice(values[3], folder)

    def missing(index: tuple[int, ...]) -> InputError:
        return InputError(
            f"The folder {folder} has no file for channel {index[2] + 1} at slice "
            f"{values[3][index[3]]}. Put back any missing file, and move other TIFFs out."
        )

    own = tuple(title if len(set(titles)) > 1 else "" for *_, title in values[2])
    named = sum(map(is_channel_name, own))
    certain = shape[2] == len(set(numbers["C"])) or named >= min(3, shape[2])
    return FileGrid(shape, placed, own, missing, certain)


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


def natural_key(text: str) -> str:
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


def _require_every_slice(slices: list[int], folder: str) -> None:
    steps = {after - before for before, after in pairwise(slices)}
    if len(steps) > 1:
        gap = next(z + min(steps) for z in slices if z + min(steps) not in slices)
        raise InputError(f"Slice {gap} is missing from the folder {folder}. Put its file back.")


def _mixed(folder: str) -> InputError:
    return InputError(
        f"The folder {folder} holds more than one stack. Give each stack a folder of its own."
    )
