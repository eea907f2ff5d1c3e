"""Which view is shown, of which part of the worm, and the pictures for it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qtpy.QtCore import QRectF, QSizeF, Signal
from qtpy.QtGui import QImage

from napari_sinkhorn_seg.atlas.names import ganglion_of
from napari_sinkhorn_seg.gui.common.dialogs import window_of
from napari_sinkhorn_seg.gui.common.jobs import Jobs, Progress
from napari_sinkhorn_seg.gui.common.parts import Listener
from napari_sinkhorn_seg.gui.editing.review_queue import candidates, holder_of
from napari_sinkhorn_seg.gui.layers.result_layers import ResultLayers
from napari_sinkhorn_seg.gui.views.body import (
    ALONG_Z,
    VIEWS,
    Body,
    BodySight,
    Sight,
    Slab,
    StackSight,
    Upright,
    View,
    bodies_of,
    body_at,
    nucleus_radius_um,
)
from napari_sinkhorn_seg.pipeline.result import Result

WHOLE, STACK = "whole", "stack"
PLAUSIBLE = 0.01  # A less probable candidate is listed, but does not widen the view.
# Ganglia that straddle the midline, where a side view would lay left over right.
_VIEW_OF = {
    "Ventral ganglion": "ventral",
    "Retrovesicular ganglion": "ventral",
    "Preanal ganglion": "ventral",
    "Ventral cord": "ventral",
    "Dorsal ganglion": "dorsal",
}
# Voxels in a first, rough picture (0.1 s of work) and in the final one (about 0.3 µm apart).
_ROUGH_VOXELS, _FINE_VOXELS = 250_000, 5_000_000
# Chosen by eye. A nucleus's radius on the screen when it is revealed, in pixels; then, in radii,
# the margin round what is revealed, and the depth within which its rivals join its slab.
_CLOSE_PIXELS, _MARGIN, _SLAB_REACH = 22, 4.0, 2.0
_SAME_POSE = np.cos(np.radians(15))  # Ordinary edits turn the fitted axes by less.


class Navigation(Listener):
    """The view follows the selection.

    Attributes:
        view: a key of `VIEWS`; WHOLE, for both sides at once; or STACK, for napari's own canvas.
        body: the region in view, one of `bodies`.
        size: of the canvas, in pixels.
    """

    changed = Signal()

    def __init__(self, layers: ResultLayers) -> None:
        super().__init__()
        self.layers = layers
        self.session = session = layers.session
        self.radius_um = nucleus_radius_um(session.result)
        self.view, self.size = WHOLE, QSizeF(1, 1)
        self.bodies: list[Body] = []
        self.body: Body
        self._slab: Slab | None = None
        self._centre, self._zoom = np.zeros(3), 0.0  # A zoom of 0 fits the whole body.
        self._stack_placed = False
        self._uprights: dict[Body, Upright] = {}
        self._pictures: dict[tuple[Body, View, Slab], QImage] = {}
        self.resampling = Jobs(window_of(layers.viewer), session.said.emit)
        self._follow_pose()
        session.changed.connect(self._follow_pose)
        session.selection_changed.connect(self._on_selection)
        layers.balance.changed.connect(self._repaint)
        viewer = layers.viewer
        self.listen(viewer.layers.events, self._on_layer_event)
        for emitter in (viewer.dims.events.ndisplay, viewer.dims.events.order):
            self.listen(emitter, self._yield_to_napari)
        self.listen(viewer.layers.selection.events.active, self._on_active_layer)

    def close(self) -> None:
        self.resampling.cancel()
        self.blockSignals(True)
        super().close()

    def sights(self) -> list[Sight]:
        width, height = self.size.width(), self.size.height()
        if self.view == STACK:
            viewer, frame = self.layers.viewer, self.layers.frame
            followed = StackSight.can_follow(viewer)
            return [StackSight(QRectF(0, 0, width, height), viewer, frame)] if followed else []
        body, names = self.body, ("left", "right") if self.view == WHOLE else (self.view,)
        views = [VIEWS[name] for name in names] if body.region else [ALONG_Z]
        height /= len(views)
        zoom = self._zoom or self._fitting_zoom(views[0], body.high - body.low, height)
        centre = self._centre if self._zoom else (body.low + body.high) / 2
        rects = [QRectF(0, row * height, width, height) for row in range(len(views))]
        return [
            BodySight(rect, zoom, centre, body, view, self._slab or view.half)
            for rect, view in zip(rects, views, strict=True)
        ]

    def picture(self, sight: BodySight) -> tuple[QImage, QRectF] | None:
        """The sight's picture, and where it lies on the screen; None until it has been made."""
        if (upright := self._uprights.get(sight.body)) is None:
            return None
        key = sight.body, sight.view, sight.slab
        if key not in self._pictures:
            self._pictures = dict(list(self._pictures.items())[-3:])
            # Half a radius more, so that a nucleus on the edge of the slab keeps its colour.
            slab = sight.slab[0] - self.radius_um / 2, sight.slab[1] + self.radius_um / 2
            self._pictures[key] = self.layers.balance.picture(upright.project(sight.view, slab))
        edges = np.array([np.zeros(3), upright.counts.shape[1:]]) - 0.5
        corners = sight.pixels(sight.body.to_stack(sight.body.low + upright.step_um * edges))
        return self._pictures[key], QRectF(*corners.min(axis=0), *np.ptp(corners, axis=0))

    def show(self, view: str, body: Body | None = None) -> None:
        """Go to a view, in a slab round the selected nucleus if that lies in the view's half.

        Asked for again, the view widens to its half, and then to the whole length of the body.
        """
        if view in VIEWS and not self.body.region:
            self.session.say("Without names, there is no telling how the worm lies.")
            view = self.view
        nucleus, again = self.session.current, view == self.view and not self._slab
        turned = view != self.view and view in VIEWS
        self.view, self.body, self._slab, self._zoom = view, body or self.body, None, 0
        if nucleus and turned:
            depth = self.body.depth(VIEWS[view], [nucleus.xyz_um])
            if np.abs(depth - depth.clip(*VIEWS[view].half)) < self.radius_um:
                self._slab = self._slab_round(depth)
        if view == STACK and not (nucleus or self._stack_placed):
            self._fit_stack()
        if nucleus and not body and (view == STACK or not (view == WHOLE or again)):
            self._frame(self._evidence(), zoom_in=True)
        self.changed.emit()

    def reveal(self, xyz_um: ArrayLike, view: str = "") -> None:
        """Frame (N, 3) points, in `view` or else on the side of the first, in a slab round it."""
        points = np.reshape(xyz_um, (-1, 3))
        body = body_at(self.bodies, points[0])
        before = self.view, self.body
        if body is None:
            self.view = STACK
        elif self.view != STACK:
            side = "left" if body.depth(VIEWS["left"], points[0]) < 0 else "right"
            self.view, self.body = (view or side) if body.region else WHOLE, body
            depths = body.depth(VIEWS.get(self.view, ALONG_Z), points)
            depths = depths[np.abs(depths - depths[0]) < _SLAB_REACH * self.radius_um]
            self._slab = self._slab_round(depths)
        self._frame(points, zoom_in=before != (self.view, self.body))
        self.changed.emit()

    def show_through(self, view: str, body: Body, xyz_um: np.ndarray) -> None:
        """The whole body in one view, in a slab that holds all the (N, 3) points."""
        depths = body.depth(VIEWS[view], xyz_um)
        self.view, self.body, self._zoom = view, body, 0
        self._slab = self._slab_round(depths)
        self.changed.emit()

    def move_camera(self, centre: np.ndarray, pixels_per_um: float) -> None:
        self._centre, self._zoom = centre.clip(self.body.low, self.body.high), pixels_per_um
        self.changed.emit()

    def _slab_round(self, depths: np.ndarray) -> Slab:
        """With room for the nuclei that touch these, in front and behind."""
        return depths.min() - 1.5 * self.radius_um, depths.max() + 1.5 * self.radius_um

    def _frame(self, points: np.ndarray, *, zoom_in: bool) -> None:
        """Unless told to `zoom_in`, a close view that shows the points already stays still."""
        close = _CLOSE_PIXELS / self.radius_um
        if self.view == STACK:
            reach = np.abs(points - points[0]).max() + _MARGIN * self.radius_um
            fitting = min(self.size.width(), self.size.height()) / (2 * reach)
            self.layers.look_at(points[0], min(close, fitting))
            self._stack_placed = True
            return
        sight = self.sights()[0]
        assert isinstance(sight, BodySight)
        margin = _MARGIN * self.radius_um * sight.pixels_per_um
        inner = sight.rect.adjusted(margin, margin, -margin, -margin)
        in_view = inner.isValid() and all(inner.contains(*xy) for xy in sight.pixels(points))
        if zoom_in or self._zoom < close / 2 or not in_view:
            places = self.body.from_stack(points)
            span = np.ptp(places, axis=0) + 2 * _MARGIN * self.radius_um
            self._centre = (places.min(axis=0) + places.max(axis=0)) / 2
            self._zoom = min(close, self._fitting_zoom(sight.view, span, sight.rect.height()))

    def _fitting_zoom(self, view: View, span_um: np.ndarray, height: float) -> float:
        return max(min(self.size.width() / span_um[view.across], height / span_um[view.down]), 1e-3)

    def _fit_stack(self) -> None:
        middle = self.body.to_stack((self.body.low + self.body.high) / 2)
        span = np.abs(self.body.axes.T) @ (self.body.high - self.body.low)
        self.layers.look_at(middle, min(self.size.width() / span[0], self.size.height() / span[1]))
        self._stack_placed = True

    def _evidence(self) -> np.ndarray:
        """(N, 3): the selected nuclei, then the holders and expected places of likely names."""
        session, result = self.session, self.session.result
        points: list[ArrayLike] = [
            session.nuclei[label].xyz_um for label in reversed(session.selection)
        ]
        for name, chance in candidates(result, session.current) if session.current else ():
            places = [
                expected_place(result, name),
                getattr(holder_of(result, name), "xyz_um", None),
            ]
            points += [place for place in places if place is not None and chance >= PLAUSIBLE]
        return np.array(points)

    def _on_selection(self, reveal: bool) -> None:
        session = self.session
        if reveal and session.selection:
            names = candidates(session.result, session.nuclei[session.selection[-1]])
            ganglion = ganglion_of(names[0][0] if names else "")
            self.reveal(self._evidence(), _VIEW_OF.get(ganglion, ""))
        elif reveal and self.view != STACK:
            self.show(WHOLE)

    def _follow_pose(self) -> None:
        bodies = bodies_of(self.session.result)
        if [b.region for b in bodies] == [b.region for b in self.bodies] and all(
            (old.axes * new.axes).sum(axis=1).min() > _SAME_POSE
            for old, new in zip(self.bodies, bodies, strict=True)
        ):
            return
        self.bodies, self.body, self._uprights = bodies, bodies[0], {}
        self._zoom, self._slab = 0, None
        if self.view != STACK and not self.body.region:
            self.view = WHOLE
        self._resample(fine=False)
        self.changed.emit()

    def _resample(self, *, fine: bool) -> None:
        stack, channels, bodies = self.session.stack, self.layers.balance.channels, self.bodies
        voxels = _FINE_VOXELS if fine else _ROUGH_VOXELS

        def work(_: Progress) -> dict[Body, Upright]:
            return {b: Upright.of(stack, channels, b, voxels, average=fine) for b in bodies}

        def show(uprights: dict[Body, Upright]) -> None:
            self._uprights = uprights
            self._repaint()
            if not fine:
                self._resample(fine=True)

        self.resampling.start("Turning the worm upright", work, show)

    def _repaint(self) -> None:
        self._pictures = {}
        self.changed.emit()

    def _on_layer_event(self, event: Any) -> None:
        if event.type in ("inserted", "visible"):
            self._yield_to_napari()

    def _on_active_layer(self) -> None:
        if self.layers.viewer.layers.selection.active not in (None, self.layers.centres.layer):
            self._yield_to_napari()

    def _yield_to_napari(self) -> None:
        """Whoever works napari's own controls must see what they do."""
        if self.view != STACK and not self.layers.drawing:
            self.show(STACK)


def expected_place(result: Result, name: str) -> np.ndarray | None:
    """(3,) as (x, y, z) µm: where the registered atlas puts this neuron, if it has it."""
    if result.naming is None or name not in result.atlas.names:
        return None
    column = result.atlas.names.index(name)
    return result.naming.expected_xyz_um[column] if result.naming.presence[column] else None
