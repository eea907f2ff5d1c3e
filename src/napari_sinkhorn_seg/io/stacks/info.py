"""Describe a scene from its header alone, and make a `Stack` of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.errors import InputError, Notice, Remedy
from napari_sinkhorn_seg.imaging.stack import Channels, Origin, Stack, Triple, needed_bytes
from napari_sinkhorn_seg.io.stacks.axes import Layout, find_layout
from napari_sinkhorn_seg.io.stacks.limits import check_memory, check_size
from napari_sinkhorn_seg.io.stacks.roles import ChannelChoice, choose_roles, guess_roles
from napari_sinkhorn_seg.io.stacks.scene import (
    LARGEST_UM,
    SMALLEST_UM,
    Blocks,
    Chunked,
    Dye,
    PartialSize,
    Pixels,
    Scene,
)


@dataclass(frozen=True)
class StackInfo:
    """What is known of one scene and time point without reading its pixels.

    Attributes:
        times: the number of time points of this scene.
        subject: how messages refer to it.
        stated_size_um: the voxel's (z, y, x), each None where unknown.
        channel_names: one for each channel; "" where it has none.
        channels: the roles that could be told, which may be too few to run.
        scenes: the name of every scene in the file; `origin` says which this is.
        dtype: of the values once they are read.
        marks: the path of a file with this stack's marked neurons; "" if there is none.
        in_set: whether the file that was given is one of several, and can also be read alone.
        alone: whether it was read so, as `open_stack` describes.
        reading_notices, size_notices, role_notices: choices that the user should hear of.
    """

    subject: str
    layout: Layout
    stated_size_um: PartialSize
    channel_names: tuple[str, ...]
    channels: Channels
    scenes: tuple[str, ...]
    times: int
    origin: Origin
    dtype: np.dtype
    reading_notices: tuple[str, ...] = ()
    size_notices: tuple[str, ...] = ()
    role_notices: tuple[str, ...] = ()
    marks: str = ""
    in_set: bool = False
    alone: bool = False

    @property
    def shape_czyx(self) -> tuple[int, int, int, int]:
        return self.layout.shape_czyx

    @property
    def axes(self) -> str:
        return self.origin.axes or self.layout.order

    @property
    def itemsize(self) -> int:
        return self.dtype.itemsize

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape_czyx) * self.itemsize

    @property
    def voxel_size_um(self) -> Triple | None:
        z, y, x = self.stated_size_um
        return (z, y, x) if z and y and x else None

    @property
    def notices(self) -> tuple[str, ...]:
        name = Path(self.marks).name
        offer = Notice(
            f"{name} has marked neurons. To start from them, give it to ", Remedy("centers"), "."
        )
        notices = self.reading_notices + self.size_notices + self.role_notices
        return (offer, *notices) if self.marks else notices


def describe(
    scenes: Sequence[Scene],
    subject: str,
    path: str,
    scene: int | None = None,
    time: int = 0,
    axes: str | None = None,
) -> StackInfo:
    """Choose among a file's `scenes`: number `scene`, or else the first that is a 3-D stack."""
    names = tuple(each.name or f"Scene {number}" for number, each in enumerate(scenes, 1))
    index, layout = _choose_scene(scenes, subject, scene, axes)
    chosen, times = scenes[index], layout.length("T")
    if not 0 <= time < times:
        raise InputError(
            f"{subject} has no time point {time + 1}. Choose one from 1 to {times} with ",
            Remedy("time"),
            ".",
        )
    check_size(layout.shape_czyx, subject)
    stored = chosen.pixels.dtype
    if stored.kind not in "buif":
        raise InputError(
            f"{subject} holds values of type {stored}, which are not intensities. "
            "Save it with 8, 16 or 32 bits."
        )
    notices = [*chosen.notices, *(() if axes else chosen.axes_notices), *layout.notices]
    if len(scenes) > 1:
        notices.append(
            Notice(
                f"{subject} has {len(scenes)} scenes; this is {_spell_scene(index, chosen)}. "
                "Choose another with ",
                Remedy("scene"),
                ".",
            )
        )
    if times > 1:
        notices.append(
            Notice(
                f"{subject} has {times} time points; this is number {time + 1}. "
                "Choose another with ",
                Remedy("time"),
                ".",
            )
        )
    count = layout.length("C")
    # Names and roles describe the file's own channel axis, which given axes may have overruled.
    described = len(chosen.dyes) == count
    dyes = chosen.dyes if described else (Dye(),) * count
    roles, role_notices = guess_roles(dyes, chosen.roles if described else None)
    return StackInfo(
        subject,
        layout,
        chosen.voxel_size_um,
        tuple(dye.name or dye.fluorophore for dye in dyes),
        roles,
        names,
        times,
        Origin(path, index, time, z_scan=("", "up", "down")[int(np.sign(chosen.z_step))]),
        # Booleans, half precision and a foreign byte order are slow or unsafe to compute with.
        np.dtype({"?": "u1", "e": "f4"}.get(stored.char, stored.newbyteorder("="))),
        tuple(notices),
        chosen.size_notices,
        chosen.role_notices * described + role_notices,
        path if chosen.has_marks else "",
    )


def describe_stack(stack: Stack, title: str = "") -> StackInfo:
    """The description of a stack that is already in memory."""
    return StackInfo(
        title or Path(stack.origin.path).name,
        find_layout("CZYX", stack.data.shape, None, title),
        stack.voxel_size_um,
        stack.channel_names or ("",) * len(stack.data),
        stack.channels,
        ("Scene 1",),
        1,
        stack.origin,
        stack.data.dtype,
        stack.notices,
    )


def _choose_scene(
    scenes: Sequence[Scene], subject: str, wanted: int | None, axes: str | None
) -> tuple[int, Layout]:
    if not scenes:
        raise InputError(f"{subject} holds no image. Choose a file with a z-stack in it.")
    if wanted is not None and not 0 <= wanted < len(scenes):
        raise InputError(
            f"{subject} has no scene {wanted + 1}. Choose one from 1 to {len(scenes)} with ",
            Remedy("scene"),
            ".",
        )
    refusals = []
    for index in range(len(scenes)) if wanted is None else [wanted]:
        called = f"{subject}, {_spell_scene(index, scenes[index])}," if len(scenes) > 1 else subject
        shape = tuple(int(n) for n in scenes[index].pixels.shape)
        try:
            return index, find_layout(scenes[index].axes, shape, axes, called)
        except InputError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _spell_scene(index: int, scene: Scene) -> str:
    return f"scene {index + 1} ({scene.name})" if scene.name else f"scene {index + 1}"


def make_stack(
    info: StackInfo,
    pixels: Pixels,
    voxel_size_um: Sequence[float] | None = None,
    channels: ChannelChoice | None = None,
) -> Stack:
    """Settle the voxel size, the roles and whether a run fits in memory; then read the pixels."""
    size = _settle_voxel_size(info, voxel_size_um)
    roles, role_notices = choose_roles(info.channel_names, info.channels, channels, info.subject)
    held = info.nbytes if isinstance(pixels, np.ndarray) else 0
    needed = needed_bytes(info.shape_czyx, info.itemsize, size) - held
    check_memory(needed, f"Segmenting {info.subject}")
    data, data_notices = read_pixels(info, pixels)
    notices = (
        *info.reading_notices,
        *(info.size_notices if voxel_size_um is None else ()),
        *(info.role_notices if roles == info.channels or not channels else ()),
        *role_notices,
        *data_notices,
    )
    return Stack(data, size, roles, info.channel_names, info.origin, notices)


def read_pixels(info: StackInfo, pixels: Pixels) -> tuple[np.ndarray, tuple[str, ...]]:
    """Finite values as (channel, z, y, x), and notices."""
    if not isinstance(pixels, np.ndarray):
        check_memory(info.nbytes, f"Reading {info.subject}")
    data = info.layout.read(pixels, info.origin.time, info.dtype)
    notices = []
    planes = data.reshape(-1, *data.shape[2:]) if data.dtype.kind == "f" else data[:0]
    if count := sum(plane.size - np.count_nonzero(np.isfinite(plane)) for plane in planes):
        if not (isinstance(pixels, Blocks | Chunked) or hasattr(pixels, "iter_chunks")):
            data = data.copy()  # It may be the caller's own array.
        for plane in data.reshape(-1, *data.shape[2:]):
            plane[~np.isfinite(plane)] = 0
        notices.append(f"{count:,} values of {info.subject} are NaN or infinite; they count as 0.")
    # An interrupted scan or download can leave a file of full length that ends in zeros.
    if data[0, 0].all() and not data[-1, -1].any():
        notices.append(
            f"The last plane of {info.subject} is all zeros. Unless the stack was padded, its "
            "acquisition or copying was interrupted: check that it is complete."
        )
    return data, tuple(notices)


def _settle_voxel_size(info: StackInfo, given: Sequence[float] | None) -> Triple:
    if given is not None:
        if len(given) != 3 or not all(SMALLEST_UM <= size <= LARGEST_UM for size in given):
            raise InputError(
                f"The voxel size {' '.join(f'{size:g}' for size in given)} is not usable. Give "
                f"z, y and x in µm, each from {SMALLEST_UM:g} to {LARGEST_UM:g}."
            )
        return float(given[0]), float(given[1]), float(given[2])
    if info.voxel_size_um:
        return info.voxel_size_um
    _, y, x = info.stated_size_um
    lacks = "the distance between its slices" if y and x else "its voxel size"
    known = f" Its pixels are {y:g} × {x:g} µm." if y and x else ""
    raise InputError(
        f"{info.subject} does not state {lacks}. Give z, y and x in µm with ",
        Remedy("voxel_size"),
        f".{known}",
    )
