"""From a file's own axes to (channel, z, y, x)."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from napari_sinkhorn_seg.errors import InputError, Notice, Remedy
from napari_sinkhorn_seg.io.stacks.limits import spell_shape
from napari_sinkhorn_seg.io.stacks.scene import Blocks, Chunked, Pixels

# The NeuroPAL sets on DANDI have up to 9 channels, and a head needs more slices than that.
MOST_CHANNELS = 9
# Values read from a chunked array at a time: a guess at what is fast, and small beside a stack.
_VALUES_AT_A_TIME = 2_000_000
_WORDS = {"T": "time", "C": "channel", "Z": "z", "Y": "y", "X": "x"}


class UnknownAxesError(InputError):
    """The user must give the axes. `choices` are likely orders for the lengths in `shape`."""

    def __init__(self, *parts: object, shape: tuple[int, ...] = (), choices: tuple[str, ...] = ()):
        super().__init__(*parts)
        self.shape, self.choices = shape, choices


@dataclass(frozen=True)
class Layout:
    """`letters` has one of T, C, Z, Y, X for each stored axis, or - for one of length 1."""

    letters: str
    shape: tuple[int, ...]
    notices: tuple[str, ...] = ()

    def length(self, letter: str) -> int:
        return math.prod(n for a, n in zip(self.letters, self.shape, strict=True) if a == letter)

    @property
    def order(self) -> str:
        """The axes longer than 1, as the user would give them."""
        return self.letters.replace("-", "")

    @property
    def shape_czyx(self) -> tuple[int, int, int, int]:
        return self.length("C"), self.length("Z"), self.length("Y"), self.length("X")

    def read(self, pixels: Pixels, time: int, dtype: np.dtype) -> np.ndarray:
        """One time point as contiguous (channel, z, y, x). Several channel axes become one.

        It is filled piece by piece, so no second copy exists. An array that already has this
        order and type is not copied at all.
        """
        kept = [axis for axis, letter in enumerate(self.letters) if letter in "CZYX"]
        order = np.argsort(["CZYX".index(self.letters[axis]) for axis in kept], kind="stable")
        piece = piece_shape(pixels)
        spans = [
            _spans(length, step) if letter in "CZYX" else [time if letter == "T" else 0]
            for letter, length, step in zip(self.letters, self.shape, piece, strict=True)
        ]
        if math.prod(map(len, spans)) == 1:
            whole = np.asarray(pixels[next(product(*spans))])
            return np.ascontiguousarray(whole.transpose(order), dtype).reshape(self.shape_czyx)
        data = np.empty([self.shape[kept[axis]] for axis in order], dtype)
        as_stored = data.transpose(np.argsort(order))
        for key in product(*spans):
            as_stored[tuple(key[axis] for axis in kept)] = pixels[key]
        return data.reshape(self.shape_czyx)


def piece_shape(pixels: Pixels) -> list[int]:
    """The shape of what to read at a time."""
    shape = list(pixels.shape)
    if isinstance(pixels, np.ndarray):
        return shape
    if isinstance(pixels, Chunked):
        return list(pixels.piece)
    if not hasattr(pixels, "iter_chunks"):
        outer = len(shape) - pixels.block_ndim if isinstance(pixels, Blocks) else 1
        return [1] * outer + shape[outer:]
    return whole_chunks(shape, getattr(pixels, "chunks", None))


def whole_chunks(shape: Sequence[int], chunks: Sequence[int] | None) -> list[int]:
    """A piece of an HDF5 or Zarr array that is quick to read: no chunk is decompressed twice."""
    piece = list(chunks or [1] * len(shape))
    for axis in reversed(range(len(shape))):
        room = max(_VALUES_AT_A_TIME // math.prod(piece), 1)
        piece[axis] = min(piece[axis] * room, shape[axis])
    return piece


def _spans(length: int, step: int) -> list[int | slice]:
    if step >= length:
        return [slice(None)]
    starts = range(0, length, step)
    return [slice(start, min(start + step, length)) if step > 1 else start for start in starts]


def spell_axes(axes: str) -> str:
    """Words for an order of axes: "ZC4YX" is "z, 4 channels, y, x"."""
    parts = re.findall(r"([TCZYX])(\d*)", axes.upper())
    return ", ".join(f"{count} channels" if count else _WORDS[letter] for letter, count in parts)


def find_layout(stated: str, shape: tuple[int, ...], given: str | None, subject: str) -> Layout:
    """Interpret the axes `stated` by a file, unless the user has `given` their order."""
    if 0 in shape:
        raise InputError(f"{subject} holds no pixels. Save the stack again.")
    lengths = tuple(n for n in shape if n > 1)
    order = "".join(a for a, n in zip(stated, shape, strict=True) if n > 1)
    notices: tuple[str, ...] = ()
    if given:
        order = _checked(given, shape, subject)
    elif "?" in order:
        order = _inferred(order, lengths, subject)
        if "Z" in order:
            other = next((each for each in _choices(len(order)) if each != order), order)
            notices = (
                Notice(
                    f"{subject} does not state its axes; its {spell_shape(lengths)} values were "
                    f"read as {spell_axes(order)}. For another order, use, for example, ",
                    Remedy("axes", other),
                    ".",
                ),
            )
    _require_volume(order, lengths, subject)
    letters = iter(order)
    return Layout("".join(next(letters) if n > 1 else "-" for n in shape), shape, notices)


def _checked(given: str, shape: tuple[int, ...], subject: str) -> str:
    order, lengths = given.strip().upper(), tuple(n for n in shape if n > 1)
    if len(order) == len(shape):
        order = "".join(a for a, n in zip(order, shape, strict=True) if n > 1)
    if len(order) != len(lengths) or len(set(order) & set(_WORDS)) != len(order):
        raise UnknownAxesError(
            f"The axes {given} do not fit {subject}, whose lengths are {spell_shape(lengths)}. "
            "Give ",
            Remedy("axes"),
            " a different letter for each length, from T, C, Z, Y and X.",
            shape=lengths,
            choices=_choices(len(lengths)),
        )
    return order


def _inferred(order: str, lengths: tuple[int, ...], subject: str) -> str:
    """Fill in each ? where just one reading is sensible."""
    unknown = [axis for axis, letter in enumerate(order) if letter == "?"]
    short = [axis for axis in unknown if lengths[axis] <= MOST_CHANNELS]
    letters = list(order)
    missing = [letter for letter in "ZYX" if letter not in order]
    if "C" not in order and len(short) == 1:
        # Four planes are more likely one picture in four colours, but five may be a thin stack.
        spare = len(unknown) > len(missing)
        if spare or lengths[short[0]] <= 4:
            letters[short[0]] = "C"
            unknown.remove(short[0])
    for axis, letter in zip(reversed(unknown), reversed(missing), strict=False):
        letters[axis] = letter
    sizes = dict(zip(letters, lengths, strict=True))
    # Over 100 slices, and twice as many as rows or columns (a guess), is MATLAB's order.
    narrowest = min(sizes.get(letter, 1) for letter in "YX")
    deep = "Z" in missing and sizes.get("Z", 0) > max(100, 2 * narrowest)
    if "?" in letters or deep:
        choices = _choices(len(lengths))
        if deep:
            choices = tuple(each for each in choices if each.index("Z") == 2) or choices
        examples = [Remedy("axes", order) for order in choices[:2]]
        advice = Notice("Give their order with ", Remedy("axes"))
        if len(examples) == 2:
            advice = Notice("Give their order: for example, use ", examples[0], " or ", examples[1])
        raise UnknownAxesError(
            f"{subject} does not state its axes, and its lengths {spell_shape(lengths)} can be "
            "read in more than one way. ",
            advice,
            ".",
            shape=lengths,
            choices=choices,
        )
    return "".join(letters)


def _choices(count: int) -> tuple[str, ...]:
    leading = ["".join(order) for order in permutations("CZT", max(count - 2, 0)) if "Z" in order]
    first = sorted((order + "YX" for order in leading), key=lambda order: "T" in order)
    others = {3: ("YXZ", "XYZ"), 4: ("ZYXC", "YXZC", "XYZC"), 5: ("TZYXC",)}
    return (*first, *others.get(count, ()))


def _require_volume(order: str, lengths: tuple[int, ...], subject: str) -> None:
    missing = [letter.lower() for letter in "ZYX" if letter not in order]
    if not missing:
        return
    sizes = ", ".join(f"{_WORDS[a]} {n}" for a, n in zip(order, lengths, strict=True))
    message = (
        f"{subject} is a 2-D image, not a 3-D stack: it has no {' or '.join(missing)} axis "
        f"({sizes or 'one pixel'}). Give a z-stack"
    )
    # Fiji and acquisition scripts often save slices as time points or as channels.
    long = [letter for letter, n in zip(order, lengths, strict=True) if n > 4]
    mistaken = next((letter for letter in "TC" if letter in long), None)
    if missing == ["z"] and mistaken:
        repaired = order.replace(mistaken, "Z", 1)
        raise UnknownAxesError(
            f"{message} or, if its {_WORDS[mistaken]} axis is really z, use ",
            Remedy("axes", repaired),
            ".",
            shape=lengths,
            choices=(repaired,),
        )
    raise InputError(f"{message}.")
