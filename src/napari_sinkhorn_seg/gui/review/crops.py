"""The selected nucleus close up: three planes in the animal's axes, its white and its reporter."""

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QIcon, QImage, QMouseEvent, QPainter, QPaintEvent
from qtpy.QtWidgets import QWidget

from napari_sinkhorn_seg.anatomy.body import CROSS_SECTION, VIEWS
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.layers.colours import SWATCH_PIXELS, swatch
from napari_sinkhorn_seg.gui.views.canvas import CLICK_PIXELS, pixel_of, prepare
from napari_sinkhorn_seg.gui.views.marks import paint_legend, pen
from napari_sinkhorn_seg.gui.views.navigation import Navigation
from napari_sinkhorn_seg.pipeline.reporter import reporter_calls
from napari_sinkhorn_seg.pipeline.result import Nucleus

CROP_WIDTH, PORTRAIT_WIDTH = 7.0, 3.2  # In nucleus radii; chosen by eye.
_PLANES = VIEWS["left"], CROSS_SECTION, VIEWS["ventral"]
_STACK_LETTERS = {"P": "x", "V": "y", "R": "z"}


def expected_colour(navigation: Navigation, name: str) -> QIcon | None:
    """A swatch of what the atlas expects, if it has this neuron."""
    naming, names = navigation.session.result.naming, navigation.session.result.atlas.names
    if naming is None or name not in names:
        return None
    return swatch(navigation.cropper.balance.rgb(naming.expected_colours[names.index(name)]))


class LinkedCrops(QWidget):
    """Three planes through the selected centre. Dragging it in one moves the other two."""

    def __init__(self, corrections: Corrections, navigation: Navigation, side: int) -> None:
        super().__init__()
        session, cropper = corrections.session, navigation.cropper
        self._session, self._corrections = session, corrections
        self._navigation, self._cropper, self._side = navigation, cropper, side
        places = (0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (2, 1)
        squares = [QRectF(x * (side + 2), y * (side + 2), side, side) for x, y in places]
        self.rects, self._corner = squares[:3], squares[3]
        self._others = dict(zip(cropper.lights[1:], squares[4:], strict=False))
        self.bare = False
        self._pictures: list[QImage] = []
        self._press: tuple[int, np.ndarray] | None = None  # In which plane, and where.
        self._shift_um = np.zeros(3)
        self.setFixedSize((2 + bool(self._others)) * (side + 2) - 2, 2 * side + 2)
        self.setCursor(Qt.CursorShape.SizeAllCursor)
        self.setToolTip(
            "Three planes through the centre: drag in one to move it.\n"
            "The swatch is the nucleus's hue, over a bar for its brightness."
        )
        for signal in (session.changed, session.refused, session.selection_changed):
            signal.connect(self._recentre)

    @property
    def pixels_per_um(self) -> float:
        return self._side / (CROP_WIDTH * self._navigation.radius_um)

    def redraw(self) -> None:
        self._pictures = []
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        if (nucleus := self._session.current) is None:
            return
        self._pictures = self._pictures or self._crop(nucleus)
        with QPainter(self) as painter:
            prepare(painter, 10)
            squares = [*self.rects, *self._others.values()]
            for rect, picture in zip(squares, self._pictures, strict=True):
                painter.drawImage(rect, picture)
            self._paint_colour(painter, nucleus)
            if self.bare:
                return
            for view, rect in zip(_PLANES, self.rects, strict=True):
                _, down, across = self._navigation.axes_at(nucleus.xyz_um, view) @ self._shift_um
                painter.setClipRect(rect)
                self._paint_hairs(
                    painter, rect.center() + QPointF(across, down) * self.pixels_per_um
                )
                self._paint_letters(painter, rect, view.compass)
            painter.setClipping(False)
            calls = reporter_calls(self._session.result)
            for light, rect in self._others.items():
                own = calls.by_label[nucleus.label] if calls and light == "reporter" else None
                self._paint_hairs(painter, rect.center(), "black" if own else "white")
                title = f"Reporter: {own.call}" if own else light.capitalize()
                paint_legend(painter, rect.topLeft(), [(title, "white")])

    def _crop(self, nucleus: Nucleus) -> list[QImage]:
        cropper, gain = self._cropper, self._cropper.gain_for(nucleus)
        planes = [self._navigation.axes_at(nucleus.xyz_um, view) for view in _PLANES]
        if self._shift_um.any():
            through = [nucleus.xyz_um + axes[0] @ self._shift_um * axes[0] for axes in planes]
            pairs = zip(through, planes, strict=True)
            colours = [cropper.crop(at, axes, CROP_WIDTH, gain=gain) for at, axes in pairs]
        else:
            colours = [cropper.portrait(nucleus, axes, CROP_WIDTH, gain) for axes in planes]
        others = [
            cropper.crop(nucleus.xyz_um, planes[0], CROP_WIDTH, each) for each in self._others
        ]
        return colours + others

    def _paint_colour(self, painter: QPainter, nucleus: Nucleus) -> None:
        middle, colour = self._corner.center(), swatch(self._cropper.balance.rgb(nucleus.colour))
        painter.setPen(self.palette().windowText().color())
        above = self._corner.translated(0, -SWATCH_PIXELS[1] / 2 - 2)
        painter.drawText(above, Qt.AlignmentFlag.AlignCenter, "Its colour")
        painter.drawPixmap(middle - QPointF(SWATCH_PIXELS[0] / 2, 0), colour.pixmap(*SWATCH_PIXELS))

    def _paint_hairs(self, painter: QPainter, centre: QPointF, colour: str = "white") -> None:
        """The cross hairs stop short of the nucleus, to leave its colour clear."""
        radius, faint = self._side / CROP_WIDTH, QColor(colour)
        faint.setAlpha(200)
        painter.setPen(pen(faint))
        for way in (QPointF(1, 0), QPointF(-1, 0), QPointF(0, 1), QPointF(0, -1)):
            painter.drawLine(centre + way * 1.2 * radius, centre + way * 2 * radius)

    def _paint_letters(self, painter: QPainter, rect: QRectF, letters: str) -> None:
        align = Qt.AlignmentFlag
        edges = (
            *(side | align.AlignVCenter for side in (align.AlignLeft, align.AlignRight)),
            *(side | align.AlignHCenter for side in (align.AlignTop, align.AlignBottom)),
        )
        for letter, edge in zip(letters, edges, strict=True):
            text = letter if self._navigation.body.region else _STACK_LETTERS.get(letter, "")
            painter.drawText(rect.adjusted(2, 0, -2, 0), edge, text)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        at = pixel_of(event)
        planes = [plane for plane, rect in enumerate(self.rects) if rect.contains(*at)]
        if planes and event.button() == Qt.MouseButton.LeftButton and not self._session.busy:
            self._press = planes[0], at

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._press and (nucleus := self._session.current):
            plane, start = self._press
            drag = (pixel_of(event) - start).clip(-self._side / 2, self._side / 2)
            if self._shift_um.any() or np.abs(drag).max() > CLICK_PIXELS:
                axes = self._navigation.axes_at(nucleus.xyz_um, _PLANES[plane])
                self._shift_um = drag @ axes[:0:-1] / self.pixels_per_um
                self.redraw()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        pressed, self._press = self._press, None
        if pressed and self._shift_um.any() and (nucleus := self._session.current):
            x, y, z = (nucleus.xyz_um + self._shift_um).tolist()
            self._corrections.move({nucleus.label: (x, y, z)})

    def _recentre(self) -> None:
        self._press, self._shift_um = None, np.zeros(3)
        self.redraw()
