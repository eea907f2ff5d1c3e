"""What a format's module hands over: a file's images as they are stored, not yet read.

A reader is a module with one context manager, `open_scenes(path)`, that yields a list of `Scene`.
Choosing a scene and time, ordering the axes, limits, roles and messages are done for it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Protocol

import numpy as np

from napari_sinkhorn_seg.imaging.stack import Channels

Key = tuple[int | slice, ...]
PartialSize = tuple[float | None, float | None, float | None]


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
    """What a file says of one channel. `fluorophore` is for formats that store it separately."""

    name: str = ""
    fluorophore: str = ""
    excitation_nm: float | None = None
    emission_nm: float | None = None


@dataclass(frozen=True, eq=False)
class Scene:
    """One image of a file.

    Attributes:
        axes: a letter for each axis of `pixels`: T, C, Z, Y, X, or ? where the file does not say;
            - for one of length 1.
        voxel_size_um: (z, y, x), each None where the file does not say.
        dyes: one for each channel, or none at all.
        roles: the channel roles, if the file states them outright.
        size_notices: notices about the voxel size, which lapse when the user gives one.
    """

    pixels: Pixels
    axes: str
    name: str = ""
    voxel_size_um: PartialSize = (None, None, None)
    dyes: tuple[Dye, ...] = ()
    roles: Channels | None = None
    notices: tuple[str, ...] = ()
    size_notices: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Blocks:
    """`Pixels` kept in pieces, such as planes: `read(index)` gives the last `block_ndim` axes."""

    shape: tuple[int, ...]
    dtype: np.dtype
    block_ndim: int
    read: Callable[[tuple[int, ...]], np.ndarray]

    def __getitem__(self, key: Key) -> np.ndarray:
        outer = len(self.shape) - self.block_ndim
        wanted = [
            range(length) if isinstance(part, slice) else [part]
            for part, length in zip(key[:outer], self.shape, strict=False)
        ]
        if not outer:
            return self.read(()).reshape(self.shape)[key]
        shape = [n for part, n in zip(key, self.shape, strict=True) if isinstance(part, slice)]
        inner = sum(isinstance(part, slice) for part in key[outer:])
        pixels = np.empty(shape, self.dtype)
        blocks = pixels.reshape(-1, *shape[len(shape) - inner :])
        for number, index in enumerate(product(*wanted)):
            blocks[number] = self.read(index).reshape(self.shape[outer:])[key[outer:]]
        return pixels


def as_rgb(scene: Scene, alpha: bool = False) -> Scene:
    """For an image that is stored as red, green and blue, and does not say what they show."""
    dyes = tuple(map(Dye, ("red", "green", "blue", "alpha")[: 3 + alpha]))
    notice = "The image is RGB; its colours were taken as NeuroPAL's red, green and blue."
    return replace(scene, dyes=dyes, notices=(*scene.notices, notice))


def split_positions(scene: Scene, names: list[str] | None = None) -> list[Scene]:
    """A scene for each stage position, which are the entries along an axis marked P."""
    if "P" not in scene.axes:
        return [scene]
    axis = scene.axes.index("P")
    count = scene.pixels.shape[axis]
    if not (names and len(names) == count and all(names)):
        numbered = [f"{scene.name} position {number + 1}".strip() for number in range(count)]
        names = numbered if count > 1 else [scene.name]
    return [
        replace(
            scene,
            pixels=_Section(scene.pixels, axis, index),
            axes=scene.axes.replace("P", "", 1),
            name=names[index],
        )
        for index in range(count)
    ]


@dataclass(frozen=True, eq=False)
class _Section:
    whole: Pixels
    axis: int
    index: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.whole.shape[: self.axis], *self.whole.shape[self.axis + 1 :])

    @property
    def dtype(self) -> np.dtype:
        return self.whole.dtype

    def __getitem__(self, key: Key) -> Any:
        return self.whole[(*key[: self.axis], self.index, *key[self.axis :])]
