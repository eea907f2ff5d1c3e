"""Small pictures of single nuclei, in the animal's axes: three planes of one, and the gallery."""

import numpy as np
from numpy.typing import ArrayLike
from qtpy.QtCore import QPointF, QRect, QRectF, QSize, Qt
from qtpy.QtGui import QColor, QIcon, QMouseEvent, QPainter, QPaintEvent, QPixmap
from qtpy.QtWidgets import (
    QAbstractItemView,
    QApplication,
    QListView,
    QListWidget,
    QListWidgetItem,
    QWidget,
)

from napari_sinkhorn_seg.gui.common.dialogs import plural
from napari_sinkhorn_seg.gui.common.parts import (
    Choice,
    button,
    column,
    plain_label,
    row,
    single_shot,
)
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.review_queue import grade_of
from napari_sinkhorn_seg.gui.layers.colours import MARKERS, SWATCH_PIXELS, icon_of, swatch
from napari_sinkhorn_seg.gui.views.body import CROSS_SECTION, VIEWS, View, block_around, body_at
from napari_sinkhorn_seg.gui.views.canvas import CLICK_PIXELS, pixel_of
from napari_sinkhorn_seg.gui.views.marks import pen
from napari_sinkhorn_seg.gui.views.navigation import Navigation
from napari_sinkhorn_seg.pipeline.result import Nucleus

# Chosen by eye, in nucleus radii: the width of a crop, that of a portrait, and the thickness
# over which both are averaged against noise.
_CROP_WIDTH, _PORTRAIT_WIDTH, _THICKNESS = 7.0, 3.2, 0.8
_SAMPLES_PER_RADIUS = 5
_LEAST_LEVEL, _MOST_GAIN = 0.4, 4  # Of full brightness; and beyond this gain, all is noise.
# Each plane, with the letters of its left, right, top and bottom edges.
_PLANES = ((VIEWS["left"], "APDV"), (CROSS_SECTION, "LRDV"), (VIEWS["ventral"], "APLR"))
_STACK_LETTERS = {"P": "x", "V": "y", "R": "z"}

_SIDE = 56  # Of a portrait, in pixels.
_TILE = QSize(_SIDE, _SIDE + SWATCH_PIXELS[1] + 2)
_LABEL = Qt.ItemDataRole.UserRole
_TICKED, _UNTICKED = "☑", "☐"  # In the caption: Qt's own box would stand between two tiles.


class Cropper:
    def __init__(self, navigation: Navigation) -> None:
        self.navigation, self._session = navigation, navigation.session
        self.balance = navigation.layers.balance

    @property
    def gain(self) -> int:
        """A dim selected nucleus brightens every crop alike, so that they can still be compared."""
        if (nucleus := self._session.current) is None:
            return 1
        level = self.balance.rgb(nucleus.colour).max() ** (1 / self.balance.levels["gamma"])
        return int(np.clip(_LEAST_LEVEL / max(level, 1e-6), 1, _MOST_GAIN))

    def axes(self, xyz_um: ArrayLike, view: View) -> np.ndarray:
        """(3, 3): into, down and across the picture, as rows of (x, y, z)."""
        body = body_at(self.navigation.bodies, xyz_um) or self.navigation.body
        return view.screen_axes @ body.axes

    def crop(self, xyz_um: ArrayLike, view: View, width_radii: float, pixels: int) -> QPixmap:
        size = self.navigation.radius_um * np.array([_THICKNESS, width_radii, width_radii])
        shape = [2, *[round(width_radii * _SAMPLES_PER_RADIUS)] * 2]
        channels, axes = self.balance.channels, self.axes(xyz_um, view)
        counts = block_around(self._session.stack, channels, xyz_um, axes, size, shape)
        picture = self.balance.picture(counts.mean(axis=1), self.gain)
        smooth = Qt.TransformationMode.SmoothTransformation
        return QPixmap.fromImage(picture.scaledToWidth(pixels, smooth))

    def portrait(self, xyz_um: ArrayLike, pixels: int) -> QPixmap:
        return self.crop(xyz_um, VIEWS["left"], _PORTRAIT_WIDTH, pixels)

    def expected_colour(self, name: str) -> QIcon | None:
        """A swatch of what the atlas expects, if it has this neuron."""
        naming, names = self._session.result.naming, self._session.result.atlas.names
        if naming is None or name not in names:
            return None
        return swatch(self.balance.rgb(naming.expected_colours[names.index(name)]))


class LinkedCrops(QWidget):
    """Three planes through the selected centre. Dragging it in one moves the other two."""

    def __init__(self, corrections: Corrections, cropper: Cropper, side: int) -> None:
        super().__init__()
        session = corrections.session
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


class Gallery(QWidget):
    """Partners stand together, and the atlas's colour is under each. Sure names start ticked."""

    def __init__(self, corrections: Corrections, cropper: Cropper) -> None:
        super().__init__()
        self._session, self._corrections, self._cropper = corrections.session, corrections, cropper
        self._doubted: set[int] = set()
        self._pause = single_shot(self, self._count)
        self.ganglion = Choice("The ganglia that have names left to confirm")
        self.tiles = QListWidget()
        self.tiles.setViewMode(QListView.ViewMode.IconMode)
        self.tiles.setResizeMode(QListView.ResizeMode.Adjust)
        self.tiles.setMovement(QListView.Movement.Static)
        self.tiles.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        self.tiles.setIconSize(_TILE)
        self.tiles.setGridSize(_TILE + QSize(16, 24))
        self.tiles.setStyleSheet("QListWidget { background: black; color: white }")
        self._accept = button(
            "", "Confirm the ticked names that are in view", self._confirm, role="primary"
        )
        hint = plain_label(
            "Under each nucleus is the colour that the atlas expects. Click to tick or untick; "
            "double-click to go to it."
        )
        top = row(self.ganglion, self._accept, stretch=self.ganglion)
        column(self, top, self.tiles, hint, stretch=self.tiles).setContentsMargins(4, 4, 4, 2)
        self.ganglion.activated.connect(self._fill_tiles)
        self.tiles.itemClicked.connect(self._toggle)
        self.tiles.itemDoubleClicked.connect(self._go_to)
        self.tiles.verticalScrollBar().valueChanged.connect(self._count)
        self.tiles.verticalScrollBar().rangeChanged.connect(self._count)
        self._session.changed.connect(self._refill)

    def fill(self, ganglion: str) -> None:
        places = self._corrections.queue.ganglion_by_label
        left = [places[nucleus.label] for nucleus in self._unconfirmed()]
        entries = [(f"{name} ({left.count(name)})", name) for name in sorted(set(left))]
        self.ganglion.offer(entries, ganglion)
        self._fill_tiles()

    def _refill(self) -> None:
        """Go on to the next ganglion that has sure names, once this one has none."""
        if self.isVisible():
            places, now = self._corrections.queue.ganglion_by_label, self.ganglion.value()
            waiting = {places[n.label] for n in self._unconfirmed() if self._is_offered(n)}
            self.fill(now if now in waiting else min(waiting, default=now))

    def _unconfirmed(self) -> list[Nucleus]:
        return [n for n in self._session.result.nuclei if n.name and not n.pinned]

    def _is_offered(self, nucleus: Nucleus) -> bool:
        return grade_of(nucleus) == "sure" and nucleus.label not in self._doubted

    def _fill_tiles(self) -> None:
        places = self._corrections.queue.ganglion_by_label
        self.tiles.clear()
        for nucleus in sorted(self._unconfirmed(), key=lambda nucleus: nucleus.name):
            if places[nucleus.label] == self.ganglion.value():
                grade = grade_of(nucleus)
                box = _TICKED if self._is_offered(nucleus) else _UNTICKED
                text = f"{box} {nucleus.name}" + "?" * (grade == "unsure")
                item = QListWidgetItem(icon_of(self._tile(nucleus)), text, self.tiles)
                item.setFlags(Qt.ItemFlag.ItemIsEnabled)
                item.setForeground(QColor(MARKERS[grade].colour))
                item.setData(_LABEL, nucleus.label)
        self._count()

    def _tile(self, nucleus: Nucleus) -> QPixmap:
        tile = QPixmap(_TILE)
        tile.fill(QColor("black"))
        with QPainter(tile) as painter:
            painter.drawPixmap(0, 0, self._cropper.portrait(nucleus.xyz_um, _SIDE))
            if expected := self._cropper.expected_colour(nucleus.name):
                below = QRect(0, _SIDE + 2, _SIDE, SWATCH_PIXELS[1])
                painter.drawPixmap(below, expected.pixmap(*SWATCH_PIXELS))
        return tile

    def _ticked(self) -> list[Nucleus]:
        """Only those in view: where the list scrolls, the rest come up once these are gone."""
        tiles, seen = self.tiles, self.tiles.viewport().rect()
        items = [tiles.item(place) for place in range(tiles.count())]
        items = [item for item in items if seen.contains(tiles.visualItemRect(item).center())]
        return [self._session.nuclei[i.data(_LABEL)] for i in items if i.text()[0] == _TICKED]

    def _toggle(self, item: QListWidgetItem) -> None:
        ticked = item.text()[0] != _TICKED
        item.setText((_TICKED if ticked else _UNTICKED) + item.text()[1:])
        (self._doubted.discard if ticked else self._doubted.add)(item.data(_LABEL))
        self._count()

    def _count(self) -> None:
        self._accept.setText(f"Confirm {plural(len(self._ticked()), 'ticked name')}")
        self._accept.setEnabled(bool(self._ticked()))

    def _confirm(self) -> None:
        # The second click of a double click would confirm the next ganglion, unseen.
        if not (self._pause.isActive() or self._session.busy):
            self._corrections.confirm_seen(self._ticked())
            self._pause.start(QApplication.doubleClickInterval())

    def _go_to(self, item: QListWidgetItem) -> None:
        self._session.select([item.data(_LABEL)])
