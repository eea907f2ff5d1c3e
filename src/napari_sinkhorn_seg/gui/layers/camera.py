"""Moving the view, and picking a nucleus in it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Labels

from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.coordinates import Frame
from napari_sinkhorn_seg.gui.layers.base import SessionView
from napari_sinkhorn_seg.gui.layers.centres import Centres
from napari_sinkhorn_seg.imaging.stack import Triple

CLOSE_PIXELS_PER_UM = 14
CLICK_PIXELS = 4
MARGIN_UM = 6


def look_at(viewer: Viewer, frame: Frame, xyz_um: Triple, *, pan: bool = True) -> None:
    """Go to the slice through this point and, with `pan`, centre it and come close."""
    dims, camera = viewer.dims, viewer.scene.camera
    if dims.ndim < 3:
        return  # Every layer has been deleted.
    voxel = frame.to_voxels([xyz_um])[0]
    world = np.r_[dims.point[:-3], frame.voxels_to_world(voxel.round())]
    for axis in dims.not_displayed:
        if axis >= dims.ndim - 3:
            dims.set_point(axis, world[axis])
    if pan:
        camera.center = tuple(world[list(dims.displayed)])
        camera.zoom = max(camera.zoom, CLOSE_PIXELS_PER_UM / frame.world_per_um[-1])


def frame_all(viewer: Viewer, frame: Frame, xyz_um: np.ndarray) -> None:
    """Fill the canvas with these (N, 3) points, at the slice that has most of them."""
    viewer.reset_view()
    if viewer.dims.ndim < 3 or not len(xyz_um):
        return
    z = xyz_um[:, 2]
    fullest = (np.abs(z[:, None] - z) < 1.5).sum(axis=1).argmax()
    look_at(viewer, frame, tuple(xyz_um[fullest]), pan=False)
    if viewer.dims.displayed == (viewer.dims.ndim - 2, viewer.dims.ndim - 1):
        seen = frame.voxels_to_world(frame.to_voxels(xyz_um))[:, 1:]
        span = np.ptp(seen, axis=0) + 2 * MARGIN_UM * frame.world_per_um[1:]
        viewer.scene.camera.center = tuple((seen.min(axis=0) + seen.max(axis=0)) / 2)
        viewer.scene.camera.zoom = float((viewer.canvas.size / span).min())


class Navigator(SessionView):
    """The view follows the selection, and a click on a nucleus selects it, on any layer."""

    def __init__(
        self, viewer: Viewer, session: Session, frame: Frame, centres: Centres, masks: Labels
    ) -> None:
        super().__init__(viewer, session, frame)
        self._centres = centres
        self._masks = masks
        viewer.mouse_drag_callbacks.append(self._on_mouse)
        session.selection_changed.connect(self._on_selection)

    def close(self) -> None:
        self.viewer.mouse_drag_callbacks.remove(self._on_mouse)
        super().close()

    def _on_selection(self, reveal: bool) -> None:
        if reveal and self.session.selection:
            look_at(self.viewer, self.frame, self.session.nuclei[self.session.selection[-1]].xyz_um)

    def _on_mouse(self, _: Viewer, event: Any) -> Iterator[None]:
        active, start = self.viewer.layers.selection.active, np.array(event.pos)
        selecting = active is self._centres.layer and active.mode == "select"
        if event.button != 1 or not (selecting or active is None or active.mode == "pan_zoom"):
            return
        before = self.session.selection
        yield
        while event.type == "mouse_move":
            if np.abs(event.pos - start).max() > CLICK_PIXELS:
                return
            yield
        label = self._label_at(event)
        if {"Shift", "Control"} & {modifier.name for modifier in event.modifiers}:
            chosen = [other for other in before if other != label] + [label] * (label not in before)
            self.session.select(chosen, reveal=False)
            return
        self.session.select([label], reveal=False)
        if self.session.current:
            look_at(self.viewer, self.frame, self.session.current.xyz_um, pan=False)

    def _label_at(self, event: Any) -> int:
        where = {
            "position": event.position,
            "view_direction": event.view_direction,
            "dims_displayed": event.dims_displayed,
            "world": True,
        }
        points = self._centres.layer
        if points in self.viewer.layers and (row := points.get_value(**where)) is not None:
            return self._centres.labels[row]
        return int(self._masks.get_value(**where) or 0) if self._masks in self.viewer.layers else 0
