"""The stacks in the viewer. A stack is an image layer for each channel, in NeuroPAL's colours."""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakSet

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer

from napari_sinkhorn_seg.gui.common.jobs import Steps
from napari_sinkhorn_seg.gui.images.placement import Placement, placement_of
from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.io.stacks import (
    StackInfo,
    describe_stack,
    is_channel_file,
    open_stack,
    read_pixels,
)
from napari_sinkhorn_seg.store.home import recall_channels

LayerData = tuple[np.ndarray, dict[str, Any], str]
# Keys of a layer's metadata: the StackInfo of its stack, and its channel's index in that.
STACK_INFO, CHANNEL = "sinkhorn_stack", "sinkhorn_channel"
_COLORMAPS = {"red": "red", "green": "green", "blue": "blue", "reporter": "yellow"}

# Keys of a layer's metadata: that it shows a result, and the Result for the writers.
IS_RESULT_LAYER, RESULT = "sinkhorn_output", "sinkhorn_result"

Images = tuple[Image, ...]


def file_layers(
    path: str | Path, *, scene: int | None = None, time: int = 0, axes: str | None = None
) -> list[LayerData]:
    """The voxel size and roles may be unknown. It makes no layer yet, so a worker may call it."""
    with open_stack(path, scene, time, axes) as (info, pixels):
        data, notices = read_pixels(info, pixels)
    info = replace(info, reading_notices=info.reading_notices + notices)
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


def source_of(layer: Image) -> str | None:
    """The file that a layer came from or, for a file that is one channel, its folder."""
    path = layer.source.path
    return str(Path(path).parent) if path and layer.ndim == 3 and is_channel_file(path) else path


def users_layers(viewer: Viewer, kind: type[Layer]) -> list[Layer]:
    return [x for x in viewer.layers if isinstance(x, kind) and IS_RESULT_LAYER not in x.metadata]


def own_info(images: Images) -> StackInfo | None:
    """The description of a stack that this plugin opened."""
    return images[0].metadata.get(STACK_INFO) if images else None


def title_of_stack(images: Images) -> str:
    if not (info := own_info(images)):
        return images[0].name + (f" and {len(images) - 1} more" if len(images) > 1 else "")
    scene = f", {info.scenes[info.origin.scene]}" if len(info.scenes) > 1 else ""
    time = f", time {info.origin.time + 1}" if info.times > 1 else ""
    return (Path(info.subject).name or "Stack") + scene + time


def show_roles(images: Images, channels: Channels) -> None:
    """Give each channel's layer its NeuroPAL colour."""
    role_of = {index: role for role, index in channels.assigned().items()}
    for index, layer in enumerate(images):
        for option, value in channel_style(role_of.get(index), channels.has_colour).items():
            now = getattr(layer, option)
            if getattr(now, "name", now) != value:  # Each change redraws the layer.
                setattr(layer, option, value)


class OpenStacks:
    """Groups the image layers into stacks, shows one at a time, and removes those left behind."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._added: list[Images] = []
        self._hidden: list[Layer] = []
        self._chosen: WeakSet[Layer] = WeakSet()

    def all(self) -> list[Images]:
        groups: dict[object, list[Image]] = {}
        for layer in users_layers(self._viewer, Image):
            groups.setdefault(_stack_key(layer), []).append(layer)
        return [
            tuple(sorted(group, key=lambda layer: layer.metadata.get(CHANNEL, 0)))
            for group in groups.values()
        ]

    def add(self, channels: Sequence[LayerData]) -> Images:
        list(self.add_in_steps(channels))
        return self._added[-1]

    def add_in_steps(
        self, channels: Sequence[LayerData], placement: Placement | None = None
    ) -> Generator[None, None, Images]:
        """`add` in steps, since napari takes a tenth of a second for each layer."""
        layers, images = self._viewer.layers, []
        for data, options, _ in channels:
            images.append(Image(data, **options | (placement.layer_options() if placement else {})))
            # Below the result, so that a stack that is found late does not cover its names.
            place = next(
                (k for k, x in enumerate(layers) if IS_RESULT_LAYER in x.metadata), len(layers)
            )
            layers.insert(place, images[-1])
            yield
        self._added.append(tuple(images))
        return self._added[-1]

    def refill_in_steps(
        self, images: Images, channels: Sequence[LayerData]
    ) -> Generator[None, None, bool]:
        """Show another stack in these layers, if they suit it: far quicker than making new ones."""
        present = all(layer in self._viewer.layers for layer in images)
        if not (images in self._added and present and len(images) == len(channels)):
            return False
        if "scale" not in channels[0][1] or not placement_of(images[0]).is_plain:
            return False
        for layer, (data, options, _) in zip(images, channels, strict=True):
            layer.data = data
            layer.reset_contrast_limits_range()
            for option in ("name", "metadata", "contrast_limits", "gamma"):
                setattr(layer, option, options[option])
            if tuple(layer.scale) != options["scale"]:
                layer.scale, layer.units = options["scale"], options["units"]
            yield
        return True

    def remove_others_in_steps(self, kept: Images) -> Steps:
        """Only stacks that were added here are ever removed.

        A stack goes in one step: napari 0.9 can crash in Mesa if it draws one that is partly gone.
        """
        for images in [images for images in self._added if images != kept]:
            self._added.remove(images)
            with self._viewer.layers.batched_update():
                for layer in images:
                    if layer in self._viewer.layers:
                        self._viewer.layers.remove(layer)
            yield

    def look_at(self, images: Images) -> None:
        """Fit the stack to the canvas, at its middle slice. Hidden stacks may lie elsewhere."""
        if present := [layer for layer in images if layer in self._viewer.layers]:
            if present[0].ndim >= 3:
                self._viewer.dims.set_point(-3, present[0].extent.world[:, -3].mean())
            self._viewer.reset_view(layers=present)

    def hide(self, layer: Layer) -> None:
        """`bring_forward` shows it again."""
        if layer.visible:
            layer.visible = False
            self._hidden.append(layer)

    def bring_forward(self, shown: Iterable[Layer], rivals: Iterable[Layer] = ()) -> None:
        """Hide the other stacks and the `rivals`; show those of `shown` that were so hidden.

        The user's own images are left alone, unless they have been chosen here as a stack.
        """
        shown = list(shown)
        self._chosen.update(shown)
        images = users_layers(self._viewer, Image)
        stacks = [x for x in images if STACK_INFO in x.metadata or x in self._chosen]
        for layer in [*stacks, *rivals]:
            if layer not in shown:
                self.hide(layer)
        for layer in shown:
            if layer in self._hidden:
                layer.visible = True
        self._hidden = [x for x in self._hidden if x not in shown and x in self._viewer.layers]


def _stack_key(layer: Image) -> object:
    if STACK_INFO in layer.metadata:
        return id(layer.metadata[STACK_INFO])
    if layer.rgb:
        return id(layer)
    return source_of(layer), tuple(layer.data.shape), layer.extent.world.tobytes()
