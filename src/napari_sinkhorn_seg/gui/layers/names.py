"""The names on napari's canvas: which of them have room, and which nucleus a click means."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.layers import Points

from napari_sinkhorn_seg.anatomy.body import nucleus_radius_um
from napari_sinkhorn_seg.anatomy.colours import MARKERS, grade_of, shown_name
from napari_sinkhorn_seg.anatomy.name_layout import names_with_room
from napari_sinkhorn_seg.gui.images.placement import Frame
from napari_sinkhorn_seg.gui.layers.centres import NAME_POINTS, CentreLayer
from napari_sinkhorn_seg.gui.layers.session_layer import SessionLayer, layer_options

# In pixels: a capital's width, a name's height, how far its middle is above its dot, and how far
# the mouse may move during a click.
_LETTER, _HEIGHT, _ABOVE, _CLICK = 1.15 * NAME_POINTS, 1.5 * NAME_POINTS, 11, 4
_BAR = 3.2 * _HEIGHT  # The least width of a bar, which is a third as high as it is wide.
_CLICK_RADII = 1.3  # From a centre.
_CLEAR = "#00000000"


class NameLayer(SessionLayer):
    """A dark bar behind each of the centres' names, so that it can be read on any colour.

    napari would write the names over each other, so some are left out until the user zooms in.
    """

    def __init__(self, centres: CentreLayer, layer: Points | None) -> None:
        frame = centres.frame
        super().__init__(centres.session, frame, _new_layer(frame) if layer is None else layer)
        self._centres, self._points = centres, centres.layer
        self._viewer = viewer = centres.viewer
        self._radius = nucleus_radius_um(self.session.result) * frame.world_per_um[-1]
        self._colours: list[str] = []
        camera, dims = viewer.scene.camera.events, viewer.dims.events
        for emitter in (
            *(camera.zoom, camera.angles, camera.orientation),
            *(dims.point, dims.ndisplay, dims.order, viewer.layers.events.removed),
            *(self._points.events.visible, self._points.text.events.visible),
        ):
            self.listen(emitter, self.draw)
        self.listen(self.layer.events.editable, self.lock)
        viewer.mouse_drag_callbacks.append(self._on_mouse)

    def close(self) -> None:
        super().close()
        self._viewer.mouse_drag_callbacks.remove(self._on_mouse)

    def draw(self) -> None:
        points, bars = self._points, self.layer
        if not (self._in_view() and points.text.visible and len(points.data)):
            self._draw_bars(bars.data, 0)
            return
        nuclei = [self.session.nuclei.get(label) for label in self._centres.labels]
        widths = np.array([_LETTER * len(shown_name(n)) if n else 0 for n in nuclei])
        screen, rows = self._screen_axes(), self._rows_in_slice()
        sizes = np.c_[widths[rows], np.full(len(rows), _HEIGHT)]
        written = np.zeros(len(nuclei), bool)
        written[rows] = names_with_room(self._world()[rows] @ screen.T, sizes)
        colours = [
            MARKERS[grade_of(nucleus)].colour if nucleus and has_room else _CLEAR
            for nucleus, has_room in zip(nuclei, written, strict=True)
        ]
        if colours != self._colours:
            self._colours, points.text.color = colours, {"array": colours, "default": _CLEAR}
        up = -_ABOVE * screen[1] / (screen[1] @ screen[1])
        shift = np.subtract(points.world_to_data(up), points.world_to_data(0 * up))
        shift[self._hidden_axes()] = 0
        if not np.allclose(shift, points.text.translation):
            points.text.translation = shift
        pixel = self._viewer.scene.camera.zoom * abs(points.scale[-1])
        self._draw_bars(points.data + shift, written * np.maximum(widths + 4, _BAR) / pixel)

    def _draw_bars(self, places: np.ndarray, sizes: np.ndarray | float) -> None:
        bars = self.layer
        if bars.data.shape != places.shape:
            bars.data = self._points.data.copy()
            self.lock()
        bars.data[:], bars.size[:] = places, sizes  # Assigning would work out the axes again.
        bars.refresh(extent=False, thumbnail=False)

    def _rows_in_slice(self) -> list[int]:
        """The points that napari shows: the selected first, and then the surest."""
        points, dims, session = self._points, self._viewer.dims, self.session
        reach = np.maximum(np.divide(dims.thickness[-3:], 2 * np.abs(points.scale)), 0.5)
        near = np.abs(points.data - points.world_to_data(dims.point)) <= reach
        near = near[:, self._hidden_axes()].all(axis=1)
        ranks = {
            row: (label in session.selection, session.nuclei[label].confidence)
            for row, label in enumerate(self._centres.labels)
            if label in session.nuclei and near[row]
        }
        return sorted(ranks, key=ranks.__getitem__, reverse=True)

    def _in_view(self) -> bool:
        layer, viewer = self._points, self._viewer
        in_step = len(layer.data) == len(self._centres.labels)
        return layer.visible and layer in viewer.layers and viewer.dims.ndim >= 3 and in_step

    def _world(self) -> np.ndarray:
        """(N, 3) the points in the last three of the viewer's axes."""
        return self.frame.to_world((self._points.data * self.frame.voxel_size_um)[:, ::-1])

    def _hidden_axes(self) -> list[int]:
        dims = self._viewer.dims
        return [axis for axis in range(3) if axis + dims.ndim - 3 in dims.not_displayed]

    def _screen_axes(self) -> np.ndarray:
        """(2, 3): the pixels across and down the canvas for one step along each of those axes."""
        dims, camera = self._viewer.dims, self._viewer.scene.camera
        if dims.ndisplay == 3:
            up = np.array(camera.up_direction)
            shown = np.array([np.cross(camera.view_direction, up), -up])
        else:
            shown = np.array([[0, 1], [1 if camera.orientation2d[0] == "down" else -1, 0]])
        axes = np.zeros((2, dims.ndim))
        axes[:, list(dims.displayed)] = shown
        return camera.zoom * axes[:, -3:] + 1e-9

    def _on_mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        """A click selects, whichever layer is active, unless one of napari's tools has it."""
        active, start = viewer.layers.selection.active, np.array(event.pos)
        in_use = active is not None and active.mode != "pan_zoom"
        if event.button != 1 or in_use or not self._in_view():
            return
        clicked = self._label_at(np.array(event.position[-3:]))
        yield
        while event.type == "mouse_move":
            if np.abs(event.pos - start).max() > _CLICK:
                return
            yield
        selection = self.session.selection
        if {modifier.name for modifier in event.modifiers} & {"Shift", "Control", "Meta"}:
            others = [label for label in selection if label != clicked]
            self.session.pick(others + [clicked] * (clicked not in selection))
        elif clicked:  # A stray click keeps the review's place.
            self.session.pick([clicked])

    def _label_at(self, world: np.ndarray) -> int:
        """The nucleus under the mouse; 0 if there is none."""
        offsets, zoom = self._world() - world, self._viewer.scene.camera.zoom
        aside = offsets @ self._screen_axes().T / zoom
        distances = np.linalg.norm(np.hstack([aside, offsets[:, self._hidden_axes()]]), axis=1)
        near = distances < max(_CLICK_RADII * self._radius, _CLICK / zoom)
        return self._centres.labels[distances.argmin()] if near.any() else 0


def _new_layer(frame: Frame) -> Points:
    return Points(
        ndim=3,
        symbol="hbar",
        face_color="black",
        border_width=0,
        opacity=0.7,
        canvas_size_limits=(0, 1000),
        antialiasing=0,
        blending="translucent_no_depth",
        **layer_options("behind the names", frame),
    )
