"""Tell from their names which slice, channel and time point each file of a folder holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks.dyes import distinct_parts, is_channel_name

AXES = "PTCZ"
_PREFIXES = {
    "P": "position|pos|xy",
    "T": "time|t",
    "C": "channel|chan|ch|c|w",
    "Z": "slice|plane|z",
}


@dataclass(frozen=True)
class Grid:
    """Files by their index along `AXES`. `titles` has what each channel's names have of their own.

    `certain` is false where the files may as well be separate stacks, such as worm1 and worm2.
    """

    shape: tuple[int, ...]
    names: dict[tuple[int, ...], str]
    titles: tuple[str, ...]
    certain: bool


def arrange(names: Sequence[str], are_slices: bool, folder: str) -> Grid:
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
    return Grid(shape, placed, own, certain)


def names_a_channel(file_name: str) -> bool:
    """Whether a file seems to be one channel of a stack, as worm_BFP.tif or C2-worm.tif is."""
    return any(
        re.fullmatch(r"(c|ch|channel)\d+", word) or (len(word) > 1 and is_channel_name(word))
        for word in re.split(r"[\s_-]+", file_name.lower())
    )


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
    if 1 < len(numbers) < len(channels) or 0 < 2 * len(set(dyes)) <= len(dyes):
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
