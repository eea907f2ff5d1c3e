"""From a file's own axes to (channel, z, y, x)."""

import math
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks.limits import spell_shape
from napari_sinkhorn_seg.io.stacks.scene import Pixels

# NeuroPAL stacks have up to 9 channels, and a head needs more slices than that.
MOST_CHANNELS = 9
_WORDS = {"T": "time", "C": "channel", "Z": "z", "Y": "y", "X": "x"}


class UnknownAxesError(InputError):
    """The user must give the axes. `choices` are likely orders for the lengths in `shape`."""

    def __init__(self, message: str, shape: tuple[int, ...] = (), choices: tuple[str, ...] = ()):
        super().__init__(message)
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

    def read(self, pixels: Pixels, time: int) -> np.ndarray:
        """One time point as (channel, z, y, x). Several channel axes become one."""
        key = tuple({"T": time, "-": 0}.get(letter, slice(None)) for letter in self.letters)
        kept = self.order.replace("T", "")
        order = sorted(range(len(kept)), key=lambda axis: "CZYX".index(kept[axis]))
        return np.asarray(pixels[key]).transpose(order).reshape(self.shape_czyx)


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
            notices = (
                f"{subject} does not state its axes; its {spell_shape(lengths)} values were read "
                f"as {', '.join(_WORDS[letter] for letter in order)}. Use --axes to change that.",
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
            "Give --axes a different letter for each length, from T, C, Z, Y and X.",
            lengths,
            _choices(len(lengths)),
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
    # Far more slices than rows or columns is MATLAB's order, not a deep stack.
    narrowest = min(sizes.get(letter, 1) for letter in "YX")
    deep = "Z" in missing and sizes.get("Z", 0) > max(100, 2 * narrowest)
    if "?" in letters or deep:
        choices = _choices(len(lengths))
        if deep:
            choices = tuple(each for each in choices if each.index("Z") == 2) or choices
        example = f", such as --axes {' or --axes '.join(choices[:2])}" if choices else ""
        raise UnknownAxesError(
            f"{subject} does not state its axes, and its lengths {spell_shape(lengths)} can be "
            f"read in more than one way. Give their order with --axes{example}.",
            lengths,
            choices,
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
            f"{message} or, if its {_WORDS[mistaken]} axis is really z, add --axes {repaired}.",
            lengths,
            (repaired,),
        )
    raise InputError(f"{message}.")
