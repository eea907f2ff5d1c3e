"""What a format's module hands over: a file's images as they are stored, not yet read.

A reader is a module with one context manager, `open_scenes(path)`, that yields a list of `Scene`.
Choosing a scene and time, ordering the axes, limits, incomplete channels, roles and messages are
done for it. The functions at the end turn a header's numbers and units into µm and nm.
"""

import logging
import math
import re
import threading
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from napari_sinkhorn_seg.imaging.stack import Channels

Key = tuple[int | slice, ...]
PartialSize = tuple[float | None, float | None, float | None]
PLANES_MISSING = "some of its planes are missing"
# Outside this range (a guess), a size is a printer's resolution or a slip of units.
SMALLEST_UM, LARGEST_UM = 0.005, 20.0

_SPELLINGS = {
    1e-4: "å|angstroms?",
    1e-3: "nm|nanomet(er|re)s?",
    # UTF-8 read as Latin-1 puts Â before the µ, or turns a Greek mu into Î¼.
    1.0: "(u|â?μ|î1\u20444|\ufffd)m|microns?|micromet(er|re)s?|μ",
    1e3: "mm|millimet(er|re)s?",
    1e4: "cm|centimet(er|re)s?",
    25400.0: "in|inch(es)?",
    1e6: "m|met(er|re)s?",
}


class DamagedError(Exception):
    """The file contradicts itself. The message completes "X is truncated or damaged: ..."."""


class Pixels(Protocol):
    """A lazy array. It is indexed with a number or a whole slice for each axis."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, key: Key, /) -> Any: ...


@dataclass(frozen=True)
class Dye:
    """What a file says of one channel.

    `fluorophore` is for formats that store it apart from the name, and `contrast` for those that
    say how the image was formed, such as "Fluorescence" or "DIC".
    """

    name: str = ""
    fluorophore: str = ""
    excitation_nm: float | None = None
    emission_nm: float | None = None
    contrast: str = ""


@dataclass(frozen=True, eq=False)
class Scene:
    """One image of a file.

    Attributes:
        axes: a letter for each axis of `pixels`: T, C, Z, Y, X, or ? where the file does not say;
            - for one of length 1.
        voxel_size_um: (z, y, x), each None where the file does not say.
        dyes: one for each channel, or none at all.
        roles: the channel roles, if the file states them outright.
        size_notices, axes_notices, role_notices: notices that lapse when the user gives those.
        z_step: the focus drive's move from the first slice on, of which only the sign counts;
            0 where the file does not say.
        has_marks: whether the file itself holds marked neurons.
        present: (position, time, channel, z) bool, which planes exist, in a format that can lack
            some. Reading one that does not exist must raise.
    """

    pixels: Pixels
    axes: str
    name: str = ""
    voxel_size_um: PartialSize = (None, None, None)
    dyes: tuple[Dye, ...] = ()
    roles: Channels | None = None
    notices: tuple[str, ...] = ()
    size_notices: tuple[str, ...] = ()
    axes_notices: tuple[str, ...] = ()
    role_notices: tuple[str, ...] = ()
    z_step: float = 0
    has_marks: bool = False
    present: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Blocks:
    """`Pixels` kept in pieces, such as planes: `read(index)` gives the last `block_ndim` axes.

    A key has a number for each of the other axes.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    block_ndim: int
    read: Callable[[Any], np.ndarray]

    def __getitem__(self, key: Key) -> np.ndarray:
        outer = len(self.shape) - self.block_ndim
        return self.read(key[:outer]).reshape(self.shape[outer:])[key[outer:]]


@dataclass(frozen=True, eq=False)
class Chunked:
    """`Pixels` that are best read in boxes of the shape `piece`. `read` takes a whole key."""

    shape: tuple[int, ...]
    dtype: np.dtype
    piece: tuple[int, ...]
    read: Callable[[Any], np.ndarray]

    def __getitem__(self, key: Key) -> np.ndarray:
        return self.read((*key, *[slice(None)] * (len(self.shape) - len(key))))


def with_planned_slices(scene: Scene, planned: object) -> Scene:
    """For a format that states how many slices were to be taken."""
    lengths = zip(scene.axes, scene.pixels.shape, strict=True)
    depth, count = math.prod(n for axis, n in lengths if axis == "Z"), int(number_in(planned))
    notice = f"{count} slices were planned, but there are {depth}. Check that the stack is whole."
    return replace(scene, notices=(*scene.notices, notice)) if depth < count else scene


def as_rgb(scene: Scene, alpha: bool = False) -> Scene:
    """For an image that is stored as red, green and blue, and does not say what they show."""
    dyes = tuple(map(Dye, ("red", "green", "blue", "alpha")[: 3 + alpha]))
    notice = "The image is RGB; its colours were taken as NeuroPAL's red, green and blue."
    return replace(scene, dyes=dyes, notices=(*scene.notices, notice))


def split_positions(scene: Scene, names: list[str] | None = None) -> list[Scene]:
    """A scene for each stage position, which are the entries along an axis marked P."""
    whole = scene.pixels
    if "P" not in scene.axes or not isinstance(whole, Blocks):
        return [scene]
    axis = scene.axes.index("P")
    count, shape = whole.shape[axis], (*whole.shape[:axis], *whole.shape[axis + 1 :])
    inner = min(whole.block_ndim, len(shape) - axis)

    def read(position: int, index: tuple[int, ...]) -> np.ndarray:
        return whole[(*index[:axis], position, *index[axis:])]

    if not (names and len(names) == count and all(names)):
        numbered = [f"{scene.name} position {number + 1}".strip() for number in range(count)]
        names = numbered if count > 1 else [scene.name]
    scenes = (
        replace(
            scene,
            pixels=Blocks(shape, whole.dtype, inner, partial(read, n)),
            axes=scene.axes.replace("P", "", 1),
            name=names[n],
            present=None if scene.present is None else scene.present[n : n + 1],
        )
        for n in range(count)
    )
    # A mosaic at each position has two such axes.
    return [tile for position in scenes for tile in split_positions(position)]


def animal_notices(body: str, sex: str) -> tuple[str, ...]:
    """For a file that says its animal is a male, which no bundled atlas describes."""
    if sex.strip().upper() not in ("XO", "M"):
        return ()
    return (
        f"The file says that this is a male{' tail' * ('tail' in body.lower())}. The bundled "
        "atlases are of hermaphrodites: check that the atlas fits.",
    )


@contextmanager
def silenced(library: str) -> Iterator[None]:
    """Keep what `library` logs in this thread off the user's screen."""
    thread = threading.get_ident()

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logger = logging.getLogger(library)
    logger.addFilter(from_elsewhere)
    try:
        yield
    finally:
        logger.removeFilter(from_elsewhere)


def unit_in_um(unit: object) -> float | None:
    """The length of a unit; None for "pixel" and anything else that is no length."""
    text = unicodedata.normalize("NFKC", unescape(str(unit))).strip().lower()
    return next((um for um, words in _SPELLINGS.items() if re.fullmatch(words, text)), None)


def number_in(value: object) -> float:
    """A number from a header; 0 where it has none."""
    try:
        number = float(str(value))
    except ValueError:
        return 0.0
    return number if math.isfinite(number) else 0.0


def length_um(value: object, unit: object = "um") -> float | None:
    """A voxel's edge; None if it is missing, has no unit or cannot be a microscope's."""
    length = abs(number_in(value)) * (unit_in_um(unit) or 0)
    # Rounding makes 0.3 µm the same number whether it was stored as metres, float32 or a ratio.
    return float(f"{length:.6g}") if SMALLEST_UM <= length <= LARGEST_UM else None


def wavelength_nm(*values: object) -> float | None:
    """A wavelength, or the middle of a band; None where a file has a blank or a zero."""
    numbers = list(map(number_in, values))
    middle = sum(numbers) / len(numbers) if numbers and all(numbers) else 0
    return middle if 200 < middle < 2000 else None


def unescape(text: str) -> str:
    r"""ImageJ writes µ as \u00B5."""
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), text)
