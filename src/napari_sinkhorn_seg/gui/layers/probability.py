"""The neurons' probability maps: one layer that follows the selection, and those that are kept."""

from collections.abc import Callable
from functools import cache, partial
from typing import Literal

import numpy as np
from napari import Viewer
from napari.layers import Image
from napari.utils.colormaps import Colormap
from qtpy.QtCore import Signal

from napari_sinkhorn_seg.anatomy.maps import ProbabilityMap, all_maps, nucleus_tints, selected_maps
from napari_sinkhorn_seg.gui.common.dialogs import plural
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.placement import Frame
from napari_sinkhorn_seg.gui.layers.session_layer import SessionLayer, layer_options, lazy_slices
from napari_sinkhorn_seg.pipeline.result import Result

Shown = Literal["", "selected", "all"]
_MOST_KEPT = 10  # At one time: napari takes a tenth of a second or more to add a layer.


class ProbabilityLayer(SessionLayer):
    """Each map in its own colour, with the probability as its opacity.

    The layer is hidden until it is asked for, so that it never tints the colours that tell names.
    With nothing selected it shows all, so that its eye in the layer list always shows something.
    """

    changed = Signal()

    def __init__(self, session: Session, frame: Frame, layer: Image | None, viewer: Viewer) -> None:
        super().__init__(session, frame, _new_layer(frame) if layer is None else layer)
        self._viewer = viewer
        self._which: Shown = "selected"
        self._drawn: tuple[Result, list[ProbabilityMap]] | None = None
        self._read = _tinted_slices(session.result, [])
        self.layer.visible = False
        self.listen(self.layer.events.visible, self._on_visible)

    @property
    def shown(self) -> Shown:
        return self._which if self.layer.visible else ""

    def set_shown(self, shown: Shown) -> None:
        self._which = shown or self._which
        if self.layer.visible != bool(shown):
            self.layer.visible = bool(shown)
        else:
            self._on_visible()

    def start(self) -> None:
        super().start()
        shape = (*self.session.result.shape_zyx, 4)
        self.layer.data = lazy_slices(lambda z: self._read(z), shape, np.uint8)

    def draw(self) -> None:
        if not self.shown:
            return
        result = self.session.result
        maps = (self.shown == "selected" and self._selected()) or all_maps(result)
        if self._drawn != (result, maps):
            self._drawn, self._read = (result, maps), _tinted_slices(result, maps)
            self.layer.refresh(extent=False)

    def keep(self) -> None:
        """Add the map of each selected neuron as a layer of plain probabilities, as it is now."""
        maps, result = self._selected(), self.session.result
        if not 0 < len(maps) <= _MOST_KEPT:
            self.session.say(f"Select from 1 to {_MOST_KEPT} neurons whose maps you want to keep.")
            return
        layers = self._viewer.layers
        active, top = layers.selection.active, len(layers)
        for each in maps:
            layer = Image(
                lazy_slices(partial(_map_slice, result, each), result.shape_zyx, np.float32),
                colormap=Colormap([[*each.rgb, 0], [*each.rgb, 1]], name=f"clear to {each.colour}"),
                contrast_limits=(0, 1),
                blending="translucent_no_depth",
                **layer_options(f"{each.title} probability", self.frame),
            )
            # Beside the live layer, which is under the outlines and the names.
            layers.insert(layers.index(self.layer) if self.layer in layers else top, layer)
        layers.selection.active = active
        text = f"Kept {plural(len(maps), 'map')} in napari's layer list."
        self.session.say(f"{text} Later corrections do not change a kept map.", "info")

    def _selected(self) -> list[ProbabilityMap]:
        return selected_maps(self.session.result, self.session.selection, self.session.missing)

    def _on_visible(self) -> None:
        self.draw()
        self.changed.emit()


def _map_slice(result: Result, shown: ProbabilityMap, z: int) -> np.ndarray:
    box = slice(z, z + 1), slice(None), slice(None)
    plane = np.zeros((1, *result.shape_zyx[1:]), np.float32)
    for label in _labels_in(result, z) & shown.chances.keys():
        plane += shown.chances[label] * result.probability(label, box)
    return plane


def _labels_in(result: Result, z: int) -> set[int]:
    rows = result.outlines.rows_in((slice(z, z + 1), slice(None), slice(None)))
    return set(result.fit.blobs.labels[rows].tolist())


def _tinted_slices(result: Result, maps: list[ProbabilityMap]) -> Callable[[int], np.ndarray]:
    """A function from z to that slice of the maps, as (y, x, 4) uint8."""
    tints, voxels_of = nucleus_tints(maps), cache(result.probability_voxels)

    def read(z: int) -> np.ndarray:
        sums = np.zeros((*result.shape_zyx[1:], 4), np.float32)
        for label in _labels_in(result, z) & tints.keys():
            zyx, probabilities = voxels_of(label)
            here, (*rgb, chance) = zyx[:, 0] == z, tints[label]
            sums[*zyx[here, 1:].T] += np.outer(chance * probabilities[here], (*rgb, 1))
        pixels, lit = np.zeros(sums.shape, np.uint8), sums[..., 3] > 0
        colour, opacity = np.hsplit(sums[lit], [3])
        pixels[lit] = np.rint(255 * np.hstack([colour / opacity, opacity.clip(max=1)]))
        return pixels

    return read


def _new_layer(frame: Frame) -> Image:
    return Image(
        np.zeros((2, 2, 2, 4), np.uint8),
        rgb=True,
        contrast_limits=(0, 255),
        blending="translucent_no_depth",
        visible=False,
        cache=False,
        **layer_options("probability", frame),
    )
