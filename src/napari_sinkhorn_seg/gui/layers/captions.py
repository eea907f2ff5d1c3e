"""Names on the canvas: as many as fit without overlapping, so that zooming in shows more."""

import numpy as np
from napari import Viewer
from napari.layers import Points
from qtpy.QtCore import QTimer

from napari_sinkhorn_seg.gui.editing.certainty import grade_of
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.layers.base import SessionView
from napari_sinkhorn_seg.gui.layers.centres import Centres
from napari_sinkhorn_seg.gui.layers.frame import NEIGHBOURHOOD_UM, Frame
from napari_sinkhorn_seg.gui.look import MARKERS

FONT_POINTS = 9
LETTER_PIXELS = (9.5, 16.0)  # Width and height, with room to breathe.
SETTLE_MS = 80


def without_overlap(xy: np.ndarray, widths: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Which of N captions, centred at `xy` (N, 2) pixels, to show; earlier in `order` wins."""
    apart = np.abs(xy[:, None] - xy)
    clash = (apart[..., 0] < (widths[:, None] + widths) / 2) & (apart[..., 1] < LETTER_PIXELS[1])
    shown = np.zeros(len(xy), bool)
    for row in order:
        shown[row] = not (clash[row] & shown).any()
    return shown


def set_captions(layer: Points, captions: list[str], colours: list[str] | str) -> None:
    layer.text = {
        "string": {"array": captions, "default": ""},
        "color": {"array": colours, "default": "white"} if isinstance(colours, list) else colours,
    }


def caption_style(frame: Frame, *, below: bool = False) -> dict[str, object]:
    offset = (1.3 if below else -1.3) / frame.voxel_size_um[1]
    return {"string": {"constant": ""}, "size": FONT_POINTS, "translation": (0, offset, 0)}


def legible(
    viewer: Viewer, frame: Frame, layer: Points, names: list[str], rank: np.ndarray
) -> list[str]:
    """`names`, blank where there is no room. A lower `rank` wins, then a nearer slice."""
    dims, camera = viewer.dims, viewer.scene.camera
    world = np.zeros((len(names), dims.ndim))
    world[:, -3:] = frame.voxels_to_world(layer.data)
    seen = world[:, list(dims.displayed)]
    depth = np.zeros(len(names))
    if dims.ndisplay == 3:
        up = np.array(camera.up_direction)
        xy = np.c_[seen @ np.cross(camera.view_direction, up), seen @ up]
    else:
        xy = seen[:, ::-1]
        for axis in dims.not_displayed:
            if axis >= dims.ndim - 3:
                depth = (
                    np.abs(world[:, axis] - dims.point[axis]) / frame.world_per_um[axis - dims.ndim]
                )
    order = [
        row for row in np.lexsort((depth, rank)) if names[row] and depth[row] < NEIGHBOURHOOD_UM
    ]
    widths = np.array([len(name) * LETTER_PIXELS[0] for name in names])
    shown = without_overlap(xy * camera.zoom, widths, np.array(order, int))
    return [name if fits else "" for name, fits in zip(names, shown, strict=True)]


class Captions(SessionView):
    def __init__(self, viewer: Viewer, session: Session, frame: Frame, centres: Centres) -> None:
        super().__init__(viewer, session, frame)
        self._centres = centres
        self._written: tuple[list[str], list[str]] = [], []
        self.settled = QTimer(self)
        self.settled.setSingleShot(True)
        self.settled.setInterval(SETTLE_MS)
        self.settled.timeout.connect(self.write)
        centres.layer.text = caption_style(frame)
        camera, dims = viewer.scene.camera.events, viewer.dims.events
        for emitter in (camera.zoom, camera.angles, dims.point, dims.ndisplay, dims.order):
            self.listen(emitter, self._write_soon)
        session.selection_changed.connect(self._write_soon)
        centres.drawn.connect(self._rewrite)

    def close(self) -> None:
        self.settled.stop()
        super().close()

    def _write_soon(self) -> None:
        self.settled.start()

    def _rewrite(self) -> None:
        self._written = [], []
        self.write()

    def write(self) -> None:
        layer, session = self._centres.layer, self.session
        if layer not in self.viewer.layers or not len(layer.data) or self.viewer.dims.ndim < 3:
            return
        names, colours, rank = [], [], []
        for label in self._centres.labels:
            nucleus = session.nuclei.get(label)
            grade = grade_of(nucleus) if nucleus else "unnamed"
            names.append((nucleus.name if nucleus else "") + "?" * (grade == "unsure"))
            colours.append(MARKERS[grade].colour)
            rank.append(label not in session.selection)
        captions = legible(self.viewer, self.frame, layer, names, np.array(rank))
        if (captions, colours) != self._written:
            self._written = captions, colours
            set_captions(layer, captions, colours)
