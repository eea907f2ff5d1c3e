"""The stacks in the viewer. A stack is the image layers that are its channels."""

from collections.abc import Generator, Iterable, Sequence
from pathlib import Path

from napari import Viewer
from napari.layers import Image, Layer

from napari_sinkhorn_seg.gui.common.jobs import Steps
from napari_sinkhorn_seg.gui.images.channels import CHANNEL, STACK_INFO, LayerData, channel_style
from napari_sinkhorn_seg.gui.images.coordinates import OURS
from napari_sinkhorn_seg.gui.images.layer_input import Placement, placement_of, source_of
from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.io.stacks import StackInfo

Images = tuple[Image, ...]


def users_layers(viewer: Viewer, kind: type[Layer]) -> list[Layer]:
    return [x for x in viewer.layers if isinstance(x, kind) and OURS not in x.metadata]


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


class Sources:
    """Finds the stacks, and keeps two from being seen, or piling up, on top of each other."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._added: list[Images] = []
        self._hidden: list[Layer] = []

    def stacks(self) -> list[Images]:
        groups: dict[object, list[Image]] = {}
        for layer in users_layers(self._viewer, Image):
            groups.setdefault(_stack_key(layer), []).append(layer)
        return [
            tuple(sorted(group, key=lambda layer: layer.metadata.get(CHANNEL, 0)))
            for group in groups.values()
        ]

    def add(self, channels: Sequence[LayerData], placement: Placement | None = None) -> Images:
        for _ in self.adding(channels, placement):
            pass
        return self._added[-1]

    def adding(
        self, channels: Sequence[LayerData], placement: Placement | None = None
    ) -> Generator[None, None, Images]:
        """`add` in steps, since napari takes a tenth of a second for each layer."""
        layers, images = self._viewer.layers, []
        for data, options, _ in channels:
            images.append(Image(data, **options | (placement.layer_options() if placement else {})))
            # Below the result, so that a stack that is found late does not cover its names.
            place = next((k for k, x in enumerate(layers) if OURS in x.metadata), len(layers))
            layers.insert(place, images[-1])
            yield
        self._added.append(tuple(images))
        return self._added[-1]

    def refilling(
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

    def dropping_all_but(self, kept: Images) -> Steps:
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

    def bring_forward(self, shown: Iterable[Layer], rivals: Iterable[Layer] = ()) -> None:
        """Hide the other stacks and the `rivals`; show those of `shown` that were so hidden."""
        shown = list(shown)
        for layer in [*users_layers(self._viewer, Image), *rivals]:
            if layer.visible and layer not in shown:
                layer.visible = False
                self._hidden.append(layer)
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
