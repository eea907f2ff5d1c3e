"""The widget that lies over napari's canvas, and what the mouse does there.

In an anatomical view it is opaque and takes the mouse. In the view as acquired it is clear, and
only adds names to what napari draws. napari's layers could show neither a turned half of the
stack nor leader lines quickly enough for a review.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, QSizeF, Qt
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QResizeEvent, QWheelEvent
from qtpy.QtWidgets import QWidget

from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.views.body import POSTERIOR, BodySight, Sight, block_around, centres_of
from napari_sinkhorn_seg.gui.views.marks import (
    Mark,
    MarkOptions,
    paint_contours,
    paint_directions,
    paint_marks,
    paint_scale_bar,
    pen,
    probability_contours,
)
from napari_sinkhorn_seg.gui.views.navigation import STACK, Navigation

CLICK_PIXELS = 4  # A press that moves farther is a drag.
_NAME_PIXELS = 11
_ZOOM_RANGE = (0.5, 200)  # Pixels per µm.
_EXTENDS = Qt.KeyboardModifier.ShiftModifier | Qt.KeyboardModifier.ControlModifier


class Canvas(QWidget):
    """`written` holds each name that was last drawn, with its box."""

    def __init__(
        self, corrections: Corrections, navigation: Navigation, marks: MarkOptions
    ) -> None:
        super().__init__()
        session, layers = navigation.session, navigation.layers
        self._session, self._corrections, self._layers = session, corrections, layers
        self._navigation, self._marks = navigation, marks
        self.written: list[tuple[Mark, QRectF]] = []
        self._bare = False
        self._hidden_layers: list[Any] = []
        self._press: tuple[BodySight, np.ndarray, int] | None = None  # Where, and on which label.
        self._drag: np.ndarray | None = None
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setStyleSheet("Canvas { background: transparent }")
        for part in (session, navigation, marks, layers.probability):
            part.changed.connect(self.redraw)
        session.selection_changed.connect(self.redraw)
        layers.centres.tool_changed.connect(self._show_tool)

    def redraw(self) -> None:
        clear = self._navigation.view == STACK
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents, clear)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent, not clear)
        self.update()

    def hide_overlays(self, hidden: bool) -> None:
        self._bare = hidden
        if hidden and self._navigation.view == STACK:
            self._hidden_layers = [layer for layer in self._layers.present() if layer.visible]
        with self._layers.redrawing():
            for layer in self._hidden_layers:
                layer.visible = not hidden
        if not hidden:
            self._hidden_layers = []
        self.update()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._navigation.size = QSizeF(self.size())

    def paintEvent(self, event: QPaintEvent) -> None:
        self.written = []
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            font = painter.font()
            font.setPixelSize(_NAME_PIXELS)
            painter.setFont(font)
            if self._navigation.view != STACK:
                painter.fillRect(self.rect(), QColor("black"))
            for sight in self._navigation.sights():
                painter.setClipRect(sight.rect)
                self._paint(painter, sight)

    def _paint(self, painter: QPainter, sight: Sight) -> None:
        navigation, probability = self._navigation, self._layers.probability
        radius_um, upright = navigation.radius_um, isinstance(sight, BodySight)
        if isinstance(sight, BodySight) and (picture := navigation.picture(sight)):
            painter.drawImage(picture[1], picture[0])
        if self._bare:
            return
        if upright or self._layers.centres.layer.visible:
            self.written += paint_marks(painter, sight, self._marks.listed(), radius_um)
        if isinstance(sight, BodySight) and probability.layer.visible:
            lines = probability_contours(self._session, probability, sight, radius_um)
            paint_contours(painter, sight, lines, probability.name or "this nucleus")
        paint_directions(painter, sight, navigation.body)
        if upright:
            paint_scale_bar(painter, sight)
        if self._press and self._press[2] and self._drag is not None:
            painter.setPen(pen("white", dashed=True))
            painter.setBrush(Qt.BrushStyle.NoBrush)
            centre = sight.pixels(self._session.nuclei[self._press[2]].xyz_um) + self._drag
            painter.drawEllipse(QPointF(*centre), *[radius_um * sight.pixels_per_um] * 2)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        at = pixel_of(event)
        sight = self._sight_at(at)
        if event.button() == Qt.MouseButton.LeftButton and isinstance(sight, BodySight):
            grabbed = (
                self._label_at(sight, at) if self._layers.centres.layer.mode == "select" else 0
            )
            self._press, self._drag = (sight, at, grabbed), None

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        """Its first click has acted; a second would add a duplicate."""

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._press is None:
            return
        sight, start, grabbed = self._press
        drag = pixel_of(event) - start
        if self._drag is not None or np.abs(drag).max() > CLICK_PIXELS:
            self._drag = drag
            if not grabbed:
                self._navigation.move_camera(sight.centre - sight.shift(drag), sight.pixels_per_um)
            self.update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self._press is None:
            return
        (sight, start, grabbed), self._press = self._press, None
        if self._drag is None and self._layers.centres.layer.mode == "add":
            self._corrections.add(self._brightest_under(sight, start))
        elif self._drag is None:
            self._click(sight, start, bool(event.modifiers() & _EXTENDS))
        elif nucleus := self._session.nuclei.get(grabbed):
            x, y, z = (nucleus.xyz_um + sight.shift(self._drag) @ sight.body.axes).tolist()
            self._session.select([grabbed], reveal=False)
            self._corrections.move({grabbed: (x, y, z)})
        self.update()

    def wheelEvent(self, event: QWheelEvent) -> None:
        at = np.array([event.position().x(), event.position().y()])
        if isinstance(sight := self._sight_at(at), BodySight):
            zoom = np.clip(
                sight.pixels_per_um * 1.2 ** (event.angleDelta().y() / 120), *_ZOOM_RANGE
            )
            fixed = sight.under(at)
            centre = fixed + (sight.centre - fixed) * sight.pixels_per_um / zoom
            self._navigation.move_camera(centre, float(zoom))

    def on_napari_mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        """A click on napari's canvas selects, whichever layer is active, unless a tool has it."""
        active, start = viewer.layers.selection.active, np.array(event.pos)
        if event.button != 1 or not self.isVisible() or (active and active.mode != "pan_zoom"):
            return
        yield
        while event.type == "mouse_move":
            if np.abs(event.pos - start).max() > CLICK_PIXELS:
                return
            yield
        if sight := self._sight_at(start):
            held = {modifier.name for modifier in event.modifiers}
            self._click(sight, start, bool(held & {"Shift", "Control"}))
            if self._session.current:
                self._layers.look_at(self._session.current.xyz_um)

    def _click(self, sight: Sight, at: np.ndarray, extend: bool) -> None:
        session, label = self._session, self._label_at(sight, at)
        clutter = session.result.clutter_xyz_um if self._marks.clutter else np.empty((0, 3))
        row = self._nearest(sight, np.vstack([clutter, centres_of(session.result)]), at)
        if row is not None and row < len(clutter):
            self._corrections.add(tuple(clutter[row].tolist()))
        elif extend:
            others = [other for other in session.selection if other != label]
            session.select(others + [label] * (label not in session.selection), reveal=False)
        elif label or not self._corrections.queue.active:  # A stray click keeps the review's place.
            session.select([label], reveal=False)

    def _sight_at(self, at: np.ndarray) -> Sight | None:
        return next((s for s in self._navigation.sights() if s.rect.contains(*at)), None)

    def _label_at(self, sight: Sight, at: np.ndarray) -> int:
        """The nucleus, or its name, under this pixel; 0 if there is none."""
        nuclei = self._session.result.nuclei
        for mark, box in self.written:
            if box.contains(*at):
                return next((n.label for n in nuclei if n.xyz_um is mark.xyz_um), 0)
        row = self._nearest(sight, centres_of(self._session.result), at)
        return 0 if row is None else nuclei[row].label

    def _nearest(self, sight: Sight, xyz_um: np.ndarray, at: np.ndarray) -> int | None:
        radius_um = self._navigation.radius_um
        aside = np.hypot(*(sight.pixels(xyz_um) - at).T) / sight.pixels_per_um
        distances = np.hypot(aside, sight.hidden_by_um(xyz_um))
        reach = max(1.3 * radius_um, CLICK_PIXELS / sight.pixels_per_um)
        return int(distances.argmin()) if (distances < reach).any() else None

    def _brightest_under(self, sight: BodySight, at: np.ndarray) -> tuple[float, float, float]:
        """A click has no depth, so take that of what is seen: the brightest spot in the slab."""
        body, view, radius = sight.body, sight.view, self._navigation.radius_um
        place = sight.under(at)
        ends = body.middle(view, place[POSTERIOR]) + np.array(sight.slab)
        near, far = ends.clip(body.low[view.depth], body.high[view.depth])
        place[view.depth], count = (near + far) / 2, int(4 * (far - near) / radius) + 1
        axes, balance = view.screen_axes @ body.axes, self._layers.balance
        size, middle = (far - near, radius, radius), body.to_stack(place)
        ray = block_around(self._session.stack, balance.channels, middle, axes, size, (count, 3, 3))
        brightest = balance.brightness(ray).sum(axis=(0, 2, 3)).argmax()
        x, y, z = (middle + axes[0] * (brightest - (count - 1) / 2) * size[0] / count).tolist()
        return x, y, z

    def _show_tool(self, mode: str) -> None:
        cursors = {"add": Qt.CursorShape.CrossCursor, "select": Qt.CursorShape.SizeAllCursor}
        self.setCursor(cursors.get(mode, Qt.CursorShape.ArrowCursor))


def pixel_of(event: QMouseEvent) -> np.ndarray:
    return np.array([event.pos().x(), event.pos().y()], float)
