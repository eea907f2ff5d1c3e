"""Which view is shown, of which part of the worm, and the pictures for it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from qtpy.QtCore import QObject, QRectF, QSizeF, Signal
from qtpy.QtGui import QImage

from napari_sinkhorn_seg.anatomy.body import (
    ALONG_Z,
    POSTERIOR,
    VIEW_OF_GANGLION,
    VIEWS,
    Body,
    Slab,
    View,
    as_acquired,
    bodies_of,
    body_at,
    nucleus_radius_um,
)
from napari_sinkhorn_seg.anatomy.sampling import Upright
from napari_sinkhorn_seg.atlas.names import ganglion_of
from napari_sinkhorn_seg.gui.common.jobs import Jobs, Progress
from napari_sinkhorn_seg.gui.editing.evidence import (
    PLAUSIBLE,
    candidates,
    expected_place,
    holder_of,
)
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.layers.colours import Balance
from napari_sinkhorn_seg.gui.views.cropper import Cropper, Light

WHOLE, STACK = "whole", "stack"
# Voxels in a first, rough picture (0.1 s of work) and in the final one (about 0.3 µm apart).
_ROUGH_VOXELS, _FINE_VOXELS = 250_000, 5_000_000
# Chosen by eye. A nucleus's radius on the screen when it is revealed, in pixels; then, in radii,
# the margin round what is revealed, and the depth within which its rivals join its slab.
_CLOSE_PIXELS, _MARGIN, _SLAB_REACH = 22, 4.0, 2.0
_SAME_POSE = np.cos(np.radians(15))  # Ordinary edits turn the fitted axes by less.


@dataclass(frozen=True, eq=False)
class Pane:
    """One view of a slab. In the middle of `rect` is `centre`, in body coordinates."""

    rect: QRectF
    pixels_per_um: float
    centre: np.ndarray
    body: Body
    view: View
    slab: Slab

    @property
    def title(self) -> str:
        thickness = self.slab[1] - self.slab[0]
        slab = f", slab of {thickness:.0f} µm" if np.isfinite(thickness) else ""
        depth = f" at z = {np.mean(self.slab):.1f} µm" if slab and not self.body.region else ""
        return self.view.title + slab + depth

    @property
    def axes(self) -> np.ndarray:
        """(3, 3): into, down and across the screen, as rows of (x, y, z)."""
        return self.view.screen_axes @ self.body.axes

    def pixels(self, xyz_um: ArrayLike) -> np.ndarray:
        """(..., 2) as (x, y) in the widget."""
        offsets = (self.body.from_stack(xyz_um) - self.centre) @ self.view.screen_axes[:0:-1].T
        return offsets * self.pixels_per_um + self._middle

    def hidden_by_um(self, xyz_um: ArrayLike) -> np.ndarray:
        """How far each point lies in front of or behind what is shown; 0 inside it."""
        depth = self.body.depth(self.view, xyz_um)
        return np.abs(depth - depth.clip(*self.slab)) + self.body.outside_um(xyz_um)

    def shift(self, pixels: ArrayLike) -> np.ndarray:
        """The step in body coordinates that looks like this (x, y) step on the screen."""
        return np.asarray(pixels) @ self.view.screen_axes[:0:-1] / self.pixels_per_um

    def under(self, pixel: ArrayLike) -> np.ndarray:
        """The body coordinates at this (x, y), at the depth of `centre`."""
        return self.centre + self.shift(pixel - self._middle)

    @property
    def _middle(self) -> np.ndarray:
        return np.array([self.rect.center().x(), self.rect.center().y()])


class Navigation(QObject):
    """The view follows the selection.

    Attributes:
        view: a key of `VIEWS`; WHOLE, for both sides at once; or STACK, as it was acquired.
        body: the region in view, one of `bodies`.
        light: what the pictures show.
        size: of the canvas, in pixels.
    """

    changed = Signal()

    def __init__(self, parent: QObject, session: Session, balance: Balance) -> None:
        super().__init__(parent)
        self.session, result = session, session.result
        self.radius_um = nucleus_radius_um(result)
        self.cropper = Cropper(session, balance, self.radius_um)
        self.view, self.size = WHOLE, QSizeF(1, 1)
        self.light: Light = "colours"
        self.bodies: list[Body] = []
        self.body: Body
        extent = (np.array(result.shape_zyx) - 1.0) * result.voxel_size_um
        self._stack = replace(as_acquired(result), low=np.zeros(3), high=extent.clip(min=1e-3))
        self._slab: Slab | None = None
        self._centre, self._zoom = np.zeros(3), 0.0  # A zoom of 0 fits the whole body.
        self._uprights: dict[Body, Upright] = {}
        self._finished: set[Body] = set()
        self._pictures: dict[tuple[Body, View, Slab], QImage] = {}
        self.resampling = Jobs(parent, session.said.emit)
        self._follow_pose()
        session.changed.connect(self._follow_pose)
        session.selection_changed.connect(self._on_selection)
        balance.changed.connect(self._repaint)

    def panes(self) -> list[Pane]:
        body, names = self._shown, ("left", "right") if self.view == WHOLE else (self.view,)
        views = [VIEWS[name] for name in names] if body.region else [ALONG_Z]
        width, height = self.size.width(), self.size.height() / len(views)
        zoom = self._zoom or self._fitting_zoom(views[0], body.high - body.low, height)
        centre = self._centre if self._zoom else (body.low + body.high) / 2
        rects = [QRectF(0, row * height, width, height) for row in range(len(views))]
        return [
            Pane(rect, zoom, centre, body, view, self._slab or body.slab(view))
            for rect, view in zip(rects, views, strict=True)
        ]

    def picture(self, pane: Pane) -> tuple[QImage, QRectF] | None:
        """The pane's picture, and where it lies on the screen; None until it has been made."""
        if (upright := self._uprights.get(pane.body)) is None:
            return None
        key = pane.body, pane.view, pane.slab
        if key not in self._pictures:
            self._pictures = dict(list(self._pictures.items())[-3:])
            counts = upright.project(pane.view, pane.slab)
            self._pictures[key] = self.cropper.picture(counts, self.light)
        edges = np.array([np.zeros(3), upright.counts.shape[1:]]) - 0.5
        corners = pane.pixels(pane.body.to_stack(pane.body.low + upright.step_um * edges))
        return self._pictures[key], QRectF(*corners.min(axis=0), *np.ptp(corners, axis=0))

    def axes_at(self, xyz_um: ArrayLike, view: View = VIEWS["left"]) -> np.ndarray:
        """The `Pane.axes` of this view, in the part of the animal that holds the point."""
        return view.screen_axes @ (body_at(self.bodies, xyz_um) or self.body).axes

    def set_light(self, light: Light) -> None:
        self.light = light
        self._repaint()

    def show(self, view: str, body: Body | None = None) -> None:
        """Go to a view, in a slab round the selected nucleus if that lies in the view's half.

        Asked for again, the view widens to its half, and then to the whole length of the body.
        """
        if view in VIEWS and not self.body.region:
            self.session.say("Without names, there is no telling how the worm lies.")
            view = self.view
        nucleus, again = self.session.current, view == self.view and not self._slab
        turned = view not in (self.view, WHOLE)
        self.view, self.body, self._slab, self._zoom = view, body or self.body, None, 0
        if nucleus and turned:
            (pane,) = self.panes()
            depth = pane.body.depth(pane.view, [nucleus.xyz_um])
            if np.abs(depth - depth.clip(*pane.view.half)) < self.radius_um:
                self._slab = self._slab_round(depth)
        if nucleus and not (body or view == WHOLE or again):
            self._frame(self._evidence(), zoom_in=True)
        self._moved()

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
        depths = self._shown.depth(VIEWS.get(self.view, ALONG_Z), points)
        near = np.abs(depths - depths[0]) < _SLAB_REACH * self.radius_um
        self._slab = self._slab_round(depths[near])
        self._frame(points, zoom_in=before != (self.view, self.body))
        self._moved()

    def show_through(self, view: str, body: Body, xyz_um: np.ndarray) -> None:
        """The whole body in one view, in a slab that holds all the (N, 3) points."""
        self.view, self.body, self._zoom = view, body, 0
        self._slab = self._slab_round(body.depth(VIEWS[view], xyz_um))
        self._moved()

    def step_depth(self, steps: int) -> None:
        """Move a thin slab along the line of sight, as one steps through slices."""
        pane = self.panes()[0]
        body, axis = pane.body, pane.view.depth
        ends = np.array([body.low[axis], body.high[axis]])
        ends -= body.middle(pane.view, pane.centre[POSTERIOR])
        step = self.session.result.voxel_size_um[0] if self.view == STACK else self.radius_um / 2
        middle = float(np.clip(np.clip(pane.slab, *ends).mean() + steps * step, *ends))
        self.view = "left" if self.view == WHOLE and body.region else self.view
        self._slab = middle - self.radius_um / 2, middle + self.radius_um / 2
        self._moved()

    def move_camera(self, centre: np.ndarray, pixels_per_um: float) -> None:
        self._centre, self._zoom = centre.clip(self._shown.low, self._shown.high), pixels_per_um
        self._moved()

    @property
    def _shown(self) -> Body:
        return self._stack if self.view == STACK else self.body

    def _slab_round(self, depths: np.ndarray) -> Slab:
        """With room for the nuclei that touch these, in front and behind."""
        return depths.min() - 1.5 * self.radius_um, depths.max() + 1.5 * self.radius_um

    def _frame(self, points: np.ndarray, *, zoom_in: bool) -> None:
        """Unless told to `zoom_in`, a close view that shows the points already stays still."""
        close, pane = _CLOSE_PIXELS / self.radius_um, self.panes()[0]
        margin = _MARGIN * self.radius_um * pane.pixels_per_um
        inner = pane.rect.adjusted(margin, margin, -margin, -margin)
        in_view = inner.isValid() and all(inner.contains(*xy) for xy in pane.pixels(points))
        if zoom_in or self._zoom < close / 2 or not in_view:
            places = pane.body.from_stack(points)
            span = np.ptp(places, axis=0) + 2 * _MARGIN * self.radius_um
            self._centre = (places.min(axis=0) + places.max(axis=0)) / 2
            self._zoom = min(close, self._fitting_zoom(pane.view, span, pane.rect.height()))

    def _fitting_zoom(self, view: View, span_um: np.ndarray, height: float) -> float:
        return max(min(self.size.width() / span_um[view.across], height / span_um[view.down]), 1e-3)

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
        if not reveal:
            return
        if session.selection:
            names = candidates(session.result, session.nuclei[session.selection[-1]])
            self.reveal(
                self._evidence(),
                VIEW_OF_GANGLION.get(ganglion_of(names[0][0] if names else ""), ""),
            )
        elif (place := expected_place(session.result, session.missing)) is not None:
            self.reveal(place, VIEW_OF_GANGLION.get(ganglion_of(session.missing), ""))
        else:
            self.show(STACK if self.view == STACK else WHOLE)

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
        self._finished.clear()
        self.resampling.cancel()
        self._moved()

    def _moved(self) -> None:
        self._resample()
        self.changed.emit()

    def _resample(self) -> None:
        """First roughly and then finely, what is in view and then the other regions."""
        waiting = [body for body in (self._shown, *self.bodies) if body not in self._finished]
        if not waiting or self.resampling.busy:
            return
        stack, channels, body = self.session.stack, self.cropper.channels, waiting[0]
        fine = body in self._uprights

        def work(_: Progress) -> Upright:
            voxels = _FINE_VOXELS if fine else _ROUGH_VOXELS
            return Upright.of(stack, channels, body, voxels, average=fine)

        def show(upright: Upright) -> None:
            self._uprights[body] = upright
            self._finished |= {body} if fine else set()
            self._repaint()
            self._resample()

        self.resampling.start("Turning the worm upright", work, show)

    def _repaint(self) -> None:
        self._pictures = {}
        self.changed.emit()
