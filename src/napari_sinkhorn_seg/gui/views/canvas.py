"""The review's picture of the worm, and what the mouse does there.

napari's layers could show neither a turned half of the stack nor leader lines quickly enough.
"""

from collections.abc import Sequence

import numpy as np
from qtpy.QtCore import QPointF, QRectF, QSizeF, Qt
from qtpy.QtGui import (
    QColor,
    QMouseEvent,
    QPainter,
    QPainterPath,
    QPaintEvent,
    QResizeEvent,
    QWheelEvent,
)
from qtpy.QtWidgets import QWidget

from napari_sinkhorn_seg.anatomy.body import POSTERIOR, centres_of
from napari_sinkhorn_seg.anatomy.maps import all_maps, nucleus_tints, selected_maps
from napari_sinkhorn_seg.anatomy.sampling import block_around
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.layers.probability import ProbabilityLayer
from napari_sinkhorn_seg.gui.views.cropper import MAP_WIDTH, PAPER
from napari_sinkhorn_seg.gui.views.marks import (
    GREY,
    RING,
    Mark,
    MarkOptions,
    Placed,
    paint_compass,
    paint_legend,
    paint_marks,
    paint_scale_bar,
    pen,
    place_marks,
    polygon,
)
from napari_sinkhorn_seg.gui.views.navigation import Navigation, Pane

CLICK_PIXELS = 4  # A press that moves farther is a drag.
_NAME_PIXELS = 11
_ZOOM_RANGE = (0.5, 200)  # Pixels per µm.
_EXTENDS = Qt.KeyboardModifier.ShiftModifier | Qt.KeyboardModifier.ControlModifier
_PATCH_WIDTH = 3.2  # In nucleus radii: a square that holds a ring.
_MAP_OPACITY, _MOST_MAPS_LISTED = 0.8, 8


class Canvas(QWidget):
    """`written` holds each name that was last drawn, with its box. While `bare`, nothing is."""

    def __init__(
        self,
        corrections: Corrections,
        navigation: Navigation,
        marks: MarkOptions,
        probability: ProbabilityLayer,
    ) -> None:
        super().__init__()
        session = corrections.session
        self._session, self._corrections, self._probability = session, corrections, probability
        self._navigation, self._marks, self._cropper = navigation, marks, navigation.cropper
        self.written: list[tuple[Mark, QRectF]] = []
        self.bare = False
        self._press: tuple[Pane, np.ndarray, int] | None = None  # Where, and on which label.
        self._drag: np.ndarray | None = None
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        for part in (session, navigation, marks, probability, corrections.queue):
            part.changed.connect(self.update)
        session.selection_changed.connect(self._on_selection)
        session.tool_changed.connect(self._show_tool)

    def _on_selection(self) -> None:
        self.update()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._navigation.size = QSizeF(self.size())

    def paintEvent(self, event: QPaintEvent) -> None:
        self.written = []
        navigation = self._navigation
        on_paper = navigation.light == "reporter"
        only_expressing = on_paper or self._corrections.queue.order == "expressing"
        marks = self._marks.listed(only_expressing=only_expressing)
        with QPainter(self) as painter:
            prepare(painter, _NAME_PIXELS)
            ground = PAPER * on_paper
            painter.fillRect(self.rect(), QColor(ground, ground, ground))
            for pane in navigation.panes():
                painter.setClipRect(pane.rect)
                if picture := navigation.picture(pane):
                    painter.drawImage(picture[1], picture[0])
                if not self.bare:
                    self._paint_overlays(painter, pane, marks)

    def _paint_overlays(self, painter: QPainter, pane: Pane, marks: Sequence[Mark]) -> None:
        navigation = self._navigation
        radius = navigation.radius_um * pane.pixels_per_um
        placed = place_marks(painter, pane, marks, navigation.radius_um)
        self.written += [(mark, box) for mark, _, _, box in placed if box is not None]
        nuclei = [each for each in placed if each.mark.label]
        behind = [each for each in nuclei if not each.mark.ring]
        on_paper = navigation.light == "reporter"
        ink = "#404040" if on_paper else GREY
        if not on_paper:
            self._paint_colourless(painter, pane, behind)
        paint_marks(painter, behind, radius, ink * on_paper)
        in_front = [each for each in placed if each.mark.ring or not each.mark.label]
        if len(self._session.selection) > 1:  # Their outlines mark them: rings would overlap.
            in_front = [each._replace(mark=each.mark._replace(ring=False)) for each in in_front]
        self._paint_own_planes(painter, pane, [p for p in in_front if p.mark.ring and p.mark.label])
        self._paint_probability(painter, pane, nuclei)
        self._paint_outlines(painter, pane, nuclei, ink)
        paint_marks(painter, in_front, radius, ink * on_paper)
        title = pane.title + ": the reporter, dark on light" * on_paper
        paint_legend(painter, pane.rect.topLeft(), [(title, GREY)])
        if navigation.body.region:
            paint_compass(painter, pane, navigation.body, ink)
        paint_scale_bar(painter, pane, ink)
        if self._press and self._press[2] and self._drag is not None:
            painter.setPen(pen(ink, dashed=True))
            painter.setBrush(Qt.BrushStyle.NoBrush)
            centre = pane.pixels(self._session.nuclei[self._press[2]].xyz_um) + self._drag
            painter.drawEllipse(QPointF(*centre), radius, radius)

    def _square(self, pane: Pane, xy: np.ndarray, width_radii: float) -> QRectF:
        side = width_radii * self._navigation.radius_um * pane.pixels_per_um
        return QRectF(*(xy - side / 2), side, side)

    def _paint_colourless(self, painter: QPainter, pane: Pane, nuclei: Sequence[Placed]) -> None:
        """Without the white channel, a nucleus that has no colour would look like empty space."""
        painter.save()
        painter.setCompositionMode(QPainter.CompositionMode.CompositionMode_Lighten)
        for mark, xy, _, _ in nuclei:
            if self._cropper.is_colourless(nucleus := self._session.nuclei[mark.label]):
                patch = self._cropper.grey_patch(nucleus, pane.axes, _PATCH_WIDTH)
                painter.drawImage(self._square(pane, xy, _PATCH_WIDTH), patch)
        painter.restore()

    def _paint_own_planes(self, painter: QPainter, pane: Pane, ringed: Sequence[Placed]) -> None:
        """A ring shows its own nucleus's plane, and not a brighter one in front of it or behind."""
        light, selection = self._navigation.light, self._session.selection
        selected_last = sorted(ringed, key=lambda each: each.mark.label in selection)
        for mark, xy, _, _ in selected_last:
            nucleus, disc = self._session.nuclei[mark.label], QPainterPath()
            if light == "colours":
                patch = self._cropper.portrait(nucleus, pane.axes, _PATCH_WIDTH)
            else:
                patch = self._cropper.crop(nucleus.xyz_um, pane.axes, _PATCH_WIDTH, light)
            disc.addEllipse(self._square(pane, xy, 2 * RING))
            painter.save()
            painter.setClipPath(disc, Qt.ClipOperation.IntersectClip)
            painter.drawImage(self._square(pane, xy, _PATCH_WIDTH), patch)
            painter.restore()

    def _paint_probability(self, painter: QPainter, pane: Pane, nuclei: Sequence[Placed]) -> None:
        session, shown = self._session, self._probability.shown
        if not shown:
            return
        if shown == "all":
            maps, legend = all_maps(session.result), [("Probability of every neuron", GREY)]
        else:
            maps = selected_maps(session.result, session.selection, session.missing)
            legend = [("Probability of" if maps else "Select a nucleus to see its map", GREY)]
            legend += [(each.title, each.colour) for each in maps[:_MOST_MAPS_LISTED]]
        tints = nucleus_tints(maps)
        for mark, xy, _, _ in nuclei:
            if mark.label in tints:
                tint = tints[mark.label] * (1, 1, 1, _MAP_OPACITY)
                patch = self._cropper.probability(session.nuclei[mark.label], pane.axes, tint)
                painter.drawImage(self._square(pane, xy, MAP_WIDTH), patch)
        paint_legend(painter, pane.rect.bottomLeft() - QPointF(0, 18), legend)

    def _paint_outlines(
        self, painter: QPainter, pane: Pane, nuclei: Sequence[Placed], ink: str
    ) -> None:
        selection, on_paper = self._session.selection, self._navigation.light == "reporter"
        painter.setBrush(Qt.BrushStyle.NoBrush)
        for mark, xy, _, _ in nuclei:
            selected = mark.label in selection
            if self._marks.outlines or selected or (mark.expresses and on_paper):
                outline = self._cropper.outline(self._session.nuclei[mark.label], pane.axes)
                width = 2 * (selected and len(selection) > 1)
                paint_outline(painter, xy + outline * pane.pixels_per_um, ink, width)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        at = pixel_of(event)
        pane = self._pane_at(at)
        if event.button() == Qt.MouseButton.LeftButton and pane:
            grabbed = self._label_at(pane, at) if self._session.tool == "move" else 0
            self._press, self._drag = (pane, at, grabbed), None

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        """Its first click has acted; a second would add a duplicate."""

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._press is None:
            return
        pane, start, grabbed = self._press
        drag = pixel_of(event) - start
        if self._drag is not None or np.abs(drag).max() > CLICK_PIXELS:
            self._drag = drag
            if not grabbed:
                self._navigation.move_camera(pane.centre - pane.shift(drag), pane.pixels_per_um)
            self.update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self._press is None:
            return
        (pane, start, grabbed), self._press = self._press, None
        if self._drag is None and self._session.tool == "add":
            self._corrections.add(self._brightest_under(pane, start))
        elif self._drag is None:
            self._click(pane, start, bool(event.modifiers() & _EXTENDS))
        elif nucleus := self._session.nuclei.get(grabbed):
            x, y, z = (nucleus.xyz_um + pane.shift(self._drag) @ pane.body.axes).tolist()
            self._session.select([grabbed], reveal=False)
            self._corrections.move({grabbed: (x, y, z)})
        self.update()

    def wheelEvent(self, event: QWheelEvent) -> None:
        at = np.array([event.position().x(), event.position().y()])
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self._navigation.step_depth(int(np.sign(event.angleDelta().y())))
        elif pane := self._pane_at(at):
            zoom = np.clip(pane.pixels_per_um * 1.2 ** (event.angleDelta().y() / 120), *_ZOOM_RANGE)
            fixed = pane.under(at)
            centre = fixed + (pane.centre - fixed) * pane.pixels_per_um / zoom
            self._navigation.move_camera(centre, float(zoom))

    def _click(self, pane: Pane, at: np.ndarray, extend: bool) -> None:
        session, label = self._session, self._label_at(pane, at)
        clutter = session.result.clutter_xyz_um if self._marks.clutter else np.empty((0, 3))
        row = self._nearest(pane, np.vstack([clutter, centres_of(session.result)]), at)
        if row is not None and row < len(clutter):
            self._corrections.add(tuple(clutter[row].tolist()))
        elif extend:
            others = [other for other in session.selection if other != label]
            session.select(others + [label] * (label not in session.selection), reveal=False)
        elif label or not self._corrections.queue.active:  # A stray click keeps the review's place.
            session.select([label], reveal=False)

    def _pane_at(self, at: np.ndarray) -> Pane | None:
        return next((s for s in self._navigation.panes() if s.rect.contains(*at)), None)

    def _label_at(self, pane: Pane, at: np.ndarray) -> int:
        """The nucleus, or its name, under this pixel; 0 if there is none."""
        nuclei = self._session.result.nuclei
        for mark, box in self.written:
            if box.contains(*at):
                return mark.label
        row = self._nearest(pane, centres_of(self._session.result), at)
        return 0 if row is None else nuclei[row].label

    def _nearest(self, pane: Pane, xyz_um: np.ndarray, at: np.ndarray) -> int | None:
        radius_um = self._navigation.radius_um
        aside = np.hypot(*(pane.pixels(xyz_um) - at).T) / pane.pixels_per_um
        distances = np.hypot(aside, pane.hidden_by_um(xyz_um))
        reach = max(1.3 * radius_um, CLICK_PIXELS / pane.pixels_per_um)
        return int(distances.argmin()) if (distances < reach).any() else None

    def _brightest_under(self, pane: Pane, at: np.ndarray) -> tuple[float, float, float]:
        """A click has no depth, so take that of what is seen: the brightest spot in the slab."""
        body, view, radius = pane.body, pane.view, self._navigation.radius_um
        place = pane.under(at)
        ends = body.middle(view, place[POSTERIOR]) + np.array(pane.slab)
        near, far = ends.clip(body.low[view.depth], body.high[view.depth])
        place[view.depth], count = (near + far) / 2, int(4 * (far - near) / radius) + 1
        axes, balance = pane.axes, self._cropper.balance
        size, middle = (far - near, radius, radius), body.to_stack(place)
        ray = block_around(self._session.stack, balance.channels, middle, axes, size, (count, 3, 3))
        brightest = balance.brightness(ray).sum(axis=(0, 2, 3)).argmax()
        x, y, z = (middle + axes[0] * (brightest - (count - 1) / 2) * size[0] / count).tolist()
        return x, y, z

    def _show_tool(self, tool: str) -> None:
        cursors = {"add": Qt.CursorShape.CrossCursor, "move": Qt.CursorShape.SizeAllCursor}
        self.setCursor(cursors.get(tool, Qt.CursorShape.ArrowCursor))


def pixel_of(event: QMouseEvent) -> np.ndarray:
    return np.array([event.pos().x(), event.pos().y()], float)


def prepare(painter: QPainter, font_pixels: int) -> None:
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
    font = painter.font()
    font.setPixelSize(font_pixels)
    painter.setFont(font)


def paint_outline(painter: QPainter, xy: np.ndarray, ink: str = GREY, width: int = 0) -> None:
    """Through (M, 2) pixels. Its dark edge shows it on a bright nucleus too."""
    line = polygon(xy)
    painter.setPen(pen(QColor(0, 0, 0, 110), 0))
    painter.drawPolygon(line.translated(0.8, 0.8))
    painter.setPen(pen(ink, width))
    painter.drawPolygon(line)
