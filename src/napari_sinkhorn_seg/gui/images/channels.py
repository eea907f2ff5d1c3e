"""Stacks as napari layers, one a channel, in NeuroPAL's colours and in µm."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.io.stacks import (
    StackInfo,
    describe_stack,
    open_stack,
    read_pixels,
)
from napari_sinkhorn_seg.store.home import recall_channels

LayerData = tuple[np.ndarray, dict[str, Any], str]
# Keys of a layer's metadata: the StackInfo of its stack, and its channel's index in that.
STACK_INFO, CHANNEL = "sinkhorn_stack", "sinkhorn_channel"
_COLORMAPS = {"red": "red", "green": "green", "blue": "blue", "reporter": "yellow"}


def read_file(
    path: str | Path, *, scene: int | None = None, time: int = 0, axes: str | None = None
) -> tuple[np.ndarray, StackInfo]:
    """The (channel, z, y, x) pixels of a stack, even one whose voxel size or roles are unknown."""
    with open_stack(path, scene, time, axes) as (info, pixels):
        data, notices = read_pixels(info, pixels)
    return data, replace(info, reading_notices=info.reading_notices + notices)


def file_layers(path: str | Path, **where: Any) -> list[LayerData]:
    """`where` is as for `read_file`. It makes no layer yet, so a worker may call it."""
    data, info = read_file(path, **where)
    return channel_layers(data, info, recall_channels(info) or info.channels)


def stack_layers(stack: Stack, title: str = "") -> list[LayerData]:
    """`title` begins each layer's name; the default is the file's name."""
    return channel_layers(stack.data, describe_stack(stack, title), stack.channels)


def channel_style(role: str | None, coloured: bool) -> dict[str, Any]:
    """How a channel is shown, in a stack that has all three colours or does not."""
    return {
        "colormap": _COLORMAPS.get(role or "", "gray"),
        "blending": "additive",
        # White or a reporter on top of the colours would wash out the hues that tell the names.
        "visible": not coloured or role in ("red", "green", "blue"),
    }


def channel_layers(data: np.ndarray, info: StackInfo, channels: Channels) -> list[LayerData]:
    role_of = {index: role for role, index in channels.assigned().items()}
    size = info.voxel_size_um
    shared = {"rgb": False, "gamma": 0.8, "axis_labels": ("z", "y", "x")}
    shared |= {"scale": size, "units": "um"} if size else {}
    layers = []
    for index, (volume, name) in enumerate(zip(data, info.channel_names, strict=True)):
        options = shared | channel_style(role_of.get(index), channels.has_colour)
        options["name"] = f"{Path(info.subject).stem} {name or f'channel {index + 1}'}".strip()
        options["contrast_limits"] = _contrast(volume)
        options["metadata"] = {STACK_INFO: info, CHANNEL: index}
        layers.append((volume, options, "image"))
    return layers


def _contrast(volume: np.ndarray) -> tuple[float, float]:
    """From the background, so that a camera's offset is black, to nearly the brightest nucleus."""
    sample = volume.reshape(-1)[:: max(1, volume.size // 500_000) | 1]
    low, high = map(float, np.percentile(sample, [70, 99.95]))
    if high <= low:
        high = float(volume.max())
    return low, high if high > low else low + 1
