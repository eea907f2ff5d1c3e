"""Names on the canvas: as many as fit without overlapping, so that zooming in shows more."""

from typing import NamedTuple

import numpy as np
from napari import Viewer
from napari.layers import Points
from qtpy.QtCore import QTimer

from napari_sinkhorn_seg.gui.editing.certainty import grade_of
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.coordinates import Frame
from napari_sinkhorn_seg.gui.layers.base import SessionView
from napari_sinkhorn_seg.gui.layers.centres import Centres
from napari_sinkhorn_seg.gui.layers.look import MARKERS, rgba

LETTER_PIXELS, LINE_PIXELS = 9.3, 15.0  # With room to breathe.
CLEARANCE_UM, LIFT_PIXELS = 1.6, 7.0  # A name sits their sum above its centre, off the colour.
IN_SLICE_UM, NAMED_WITHIN_UM = 1.3, 2.3  # Between the two, a name is dimmed.
SETTLE_MS = 60


class Caption(NamedTuple):
    """`colour` is #rrggbb. An `urgent` one is shown whatever it displaces."""

    text: str
    colour: str
    urgent: bool = False


def without_overlap(xy: np.ndarray, widths: np.ndarray, order: list[int]) -> np.ndarray:
    """Which of N captions, centred at `xy` (N, 2) pixels, to show; earlier in `order` wins."""
    apart = np.abs(xy[:, None] - xy)
    clash = (apart[..., 0] < (widths[:, None] + widths) / 2) & (apart[..., 1] < LINE_PIXELS)
    shown = np.zeros(len(xy), bool)
    for row in order:
        shown[row] = not (clash[row] & shown).any()
    return shown


def legible(viewer: Viewer, frame: Frame, layer: Points, captions: list[Caption]) -> list[Caption]:
    """Blank where there is no room: the nearer to the slice, or to the eye, wins."""
    world = frame.voxels_to_world(layer.data)
    right, up, ahead = _screen_axes(viewer)
    xy = np.c_[world @ right, world @ up] * viewer.scene.camera.zoom
    widths = np.array([len(caption.text) * LETTER_PIXELS for caption in captions])
    urgent = np.array([caption.urgent for caption in captions])
    if viewer.dims.ndisplay == 3:
        off_slice, distance = np.zeros(len(world)), world @ ahead
        # Every nucleus is in view at once, and a name on top of another could not be read.
        micron = frame.world_per_um[-1] * viewer.scene.camera.zoom
        lift, reach = CLEARANCE_UM * micron + LIFT_PIXELS, 0.7 * micron + LIFT_PIXELS
        apart = np.abs(xy[:, None] + (0, lift) - xy)
        covers = (apart[..., 0] < widths[:, None] / 2) & (apart[..., 1] < reach)
        wanted = urgent | ~covers.any(axis=1)
    else:
        distance = off_slice = np.abs((world - viewer.dims.point[-3:]) / frame.world_per_um @ ahead)
        wanted = off_slice < NAMED_WITHIN_UM
    order = [row for row in np.lexsort((distance, ~urgent)) if wanted[row] and widths[row]]
    shown = without_overlap(xy, widths, order)
    return [
        Caption(caption.text * bool(fits), caption.colour + "90" * bool(off > IN_SLICE_UM))
        for caption, fits, off in zip(captions, shown, off_slice, strict=True)
    ]


def write_captions(
    viewer: Viewer, frame: Frame, layer: Points, captions: list[Caption], *, below: bool = False
) -> None:
    up = _screen_axes(viewer)[1] * (-1 if below else 1)
    lift = CLEARANCE_UM * frame.world_per_um + LIFT_PIXELS / viewer.scene.camera.zoom
    text, strings = layer.text, [caption.text for caption in captions]
    colours = np.array([rgba(caption.colour) for caption in captions])
    translation = up * lift / frame.placement.scale
    # Each assignment costs a redraw.
    if list(np.atleast_1d(text.values)) != strings:
        text.string = {"array": strings, "default": ""}
    if not np.array_equal(getattr(text.color, "array", ()), colours):
        text.color = {"array": colours, "default": "white"}
    if not np.array_equal(text.translation, translation):
        text.translation = translation


def _screen_axes(viewer: Viewer) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The canvas's right, up and line of sight, as (z, y, x) directions in the world."""
    dims, camera = viewer.dims, viewer.scene.camera
    displayed = np.eye(dims.ndim)[list(dims.displayed), -3:]
    if dims.ndisplay == 3:
        up, ahead = camera.up_direction @ displayed, camera.view_direction @ displayed
        return np.cross(ahead, up), up, ahead
    return displayed[1], -displayed[0], np.cross(*displayed)


class Captions(SessionView):
    def __init__(self, viewer: Viewer, session: Session, frame: Frame, centres: Centres) -> None:
        super().__init__(viewer, session, frame)
        self._centres = centres
        self.settled = QTimer(self)
        self.settled.setSingleShot(True)
        self.settled.setInterval(SETTLE_MS)
        self.settled.timeout.connect(self.write)
        camera, dims = viewer.scene.camera.events, viewer.dims.events
        for emitter in (camera.zoom, camera.angles, dims.point, dims.ndisplay, dims.order):
            self.listen(emitter, self._write_soon)
        self.listen(centres.layer.events.visible, self._write_soon)
        session.selection_changed.connect(self._write_soon)
        centres.drawn.connect(self.write)

    def close(self) -> None:
        self.settled.stop()
        super().close()

    def write(self) -> None:
        layer = self._centres.layer
        if layer in self.viewer.layers and len(layer.data):
            captions = [self._caption(label) for label in self._centres.labels]
            captions = legible(self.viewer, self.frame, layer, captions)
            write_captions(self.viewer, self.frame, layer, captions)

    def _write_soon(self) -> None:
        self.settled.start()

    def _caption(self, label: int) -> Caption:
        nucleus = self.session.nuclei.get(label)
        grade = grade_of(nucleus) if nucleus else "unnamed"
        text = (nucleus.name if nucleus else "") + "?" * (grade == "unsure")
        return Caption(text, MARKERS[grade].colour, label in self.session.selection)
