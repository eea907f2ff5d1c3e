"""Small pictures of single nuclei, in the animal's axes."""

import numpy as np
from numpy.typing import ArrayLike
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPixmap
from qtpy.QtWidgets import QWidget

from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.layers.colours import Balance
from napari_sinkhorn_seg.gui.review.views.body import (
    CROSS_SECTION,
    VIEWS,
    View,
    block_around,
    body_at,
)
from napari_sinkhorn_seg.gui.review.views.canvas import CLICK_PIXELS, pixel_of
from napari_sinkhorn_seg.gui.review.views.navigation import Navigation
from napari_sinkhorn_seg.gui.review.views.painting import pen

# Chosen by eye, in nucleus radii: the width of a crop, that of a portrait, and the thickness
# over which both are averaged against noise.
_CROP_WIDTH, _PORTRAIT_WIDTH, _THICKNESS = 7.0, 3.2, 0.8
_SAMPLES_PER_RADIUS = 5
_LEAST_LEVEL, _MOST_GAIN = 0.4, 4  # Of full brightness; and beyond this gain, all is noise.
# Each plane, with the letters of its left, right, top and bottom edges.
_PLANES = ((VIEWS["left"], "APDV"), (CROSS_SECTION, "LRDV"), (VIEWS["ventral"], "APLR"))
_STACK_LETTERS = {"P": "x", "V": "y", "R": "z"}


class Cropper:
    def __init__(self, session: Session, navigation: Navigation, balance: Balance) -> None:
        self._session, self.navigation, self._balance = session, navigation, balance

    @property
    def gain(self) -> int:
        """A dim selected nucleus brightens every crop alike, so that they can still be compared."""
        if (nucleus := self._session.current) is None:
            return 1
        level = self._balance.rgb(nucleus.colour).max() ** (1 / self._balance.levels["gamma"])
        return int(np.clip(_LEAST_LEVEL / max(level, 1e-6), 1, _MOST_GAIN))

    def axes(self, xyz_um: ArrayLike, view: View) -> np.ndarray:
        """(3, 3): into, down and across the picture, as rows of (x, y, z)."""
        body = body_at(self.navigation.bodies, xyz_um) or self.navigation.body
        return view.screen_axes @ body.axes

    def crop(self, xyz_um: ArrayLike, view: View, width_radii: float, pixels: int) -> QPixmap:
        size = self.navigation.radius_um * np.array([_THICKNESS, width_radii, width_radii])
        shape = [2, *[round(width_radii * _SAMPLES_PER_RADIUS)] * 2]
        channels, axes = self._balance.channels, self.axes(xyz_um, view)
        counts = block_around(self._session.stack, channels, xyz_um, axes, size, shape)
        picture = self._balance.picture(counts.mean(axis=1), self.gain)
        smooth = Qt.TransformationMode.SmoothTransformation
        return QPixmap.fromImage(picture.scaledToWidth(pixels, smooth))

    def portrait(self, xyz_um: ArrayLike, pixels: int) -> QPixmap:
        return self.crop(xyz_um, VIEWS["left"], _PORTRAIT_WIDTH, pixels)


class LinkedCrops(QWidget):
    """Three planes through the selected centre. Dragging it in one moves the other two."""

    def __init__(
        self, session: Session, corrections: Corrections, cropper: Cropper, side: int
    ) -> None:
        super().__init__()
        self._session, self._corrections, self._cropper = session, corrections, cropper
        self._side = side
        self.rects = [
            QRectF(x * (side + 2), y * (side + 2), side, side) for x, y in ((0, 0), (1, 0), (0, 1))
        ]
        self.bare = False
        self._pictures: dict[View, QPixmap] = {}
        self._press: tuple[int, np.ndarray] | None = None  # In which plane, and where.
        self._shift_um = np.zeros(3)
        self.setFixedSize(2 * side + 2, 2 * side + 2)
        self.setCursor(Qt.CursorShape.SizeAllCursor)
        self.setToolTip("Three planes through the centre. Drag in one to move the centre.")
        for signal in (session.changed, session.refused, session.selection_changed):
            signal.connect(self._recentre)

    @property
    def pixels_per_um(self) -> float:
        return self._side / (_CROP_WIDTH * self._cropper.navigation.radius_um)

    def redraw(self) -> None:
        self._pictures = {}
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        if (nucleus := self._session.current) is None:
            return
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            font = painter.font()
            font.setPixelSize(10)
            painter.setFont(font)
            for (view, letters), rect in zip(_PLANES, self.rects, strict=True):
                axes = self._cropper.axes(nucleus.xyz_um, view)
                deeper, down, across = axes @ self._shift_um
                through = nucleus.xyz_um + deeper * axes[0]
                painter.setClipRect(rect)
                if view not in self._pictures:
                    self._pictures[view] = self._cropper.crop(
                        through, view, _CROP_WIDTH, self._side
                    )
                painter.drawPixmap(rect.topLeft(), self._pictures[view])
                if not self.bare:
                    centre = rect.center() + QPointF(across, down) * self.pixels_per_um
                    self._paint_marks(painter, rect, centre, letters)

    def _paint_marks(self, painter: QPainter, rect: QRectF, centre: QPointF, letters: str) -> None:
        """The cross hairs stop short of the nucleus, to leave its colour clear."""
        radius, align = self._side / _CROP_WIDTH, Qt.AlignmentFlag
        painter.setPen(pen(QColor(255, 255, 255, 200)))
        for way in (QPointF(1, 0), QPointF(-1, 0), QPointF(0, 1), QPointF(0, -1)):
            painter.drawLine(centre + way * 1.2 * radius, centre + way * 2 * radius)
        edges = (
            *(side | align.AlignVCenter for side in (align.AlignLeft, align.AlignRight)),
            *(side | align.AlignHCenter for side in (align.AlignTop, align.AlignBottom)),
        )
        named = self._cropper.navigation.body.region
        for letter, edge in zip(letters, edges, strict=True):
            text = letter if named else _STACK_LETTERS.get(letter, "")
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
                axes = self._cropper.axes(nucleus.xyz_um, _PLANES[plane][0])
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
