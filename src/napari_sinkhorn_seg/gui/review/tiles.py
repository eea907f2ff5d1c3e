"""The gallery's grid: each nucleus with the evidence on its name, as large as there is room for."""

import math
from collections.abc import Sequence

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QIcon, QImage, QMouseEvent, QPainter, QPaintEvent
from qtpy.QtWidgets import QWidget

from napari_sinkhorn_seg.anatomy.colours import MARKERS, grade_of, shown_name
from napari_sinkhorn_seg.atlas.names import mirror_name
from napari_sinkhorn_seg.gui.editing.evidence import (
    PLAUSIBLE,
    expected_place,
    expressing,
    flags_of,
    holder_of,
    state_of,
)
from napari_sinkhorn_seg.gui.layers.colours import SWATCH_PIXELS, swatch
from napari_sinkhorn_seg.gui.review.crops import CROP_WIDTH, PORTRAIT_WIDTH, expected_colour
from napari_sinkhorn_seg.gui.views.canvas import paint_outline, pixel_of, prepare
from napari_sinkhorn_seg.gui.views.cropper import Light
from napari_sinkhorn_seg.gui.views.marks import CALL_SIGNS, FLAG, GREY, pen
from napari_sinkhorn_seg.gui.views.navigation import Navigation
from napari_sinkhorn_seg.pipeline.result import Nucleus

# In pixels: a line of text, the gap round a tile, the evidence beside a picture, the least picture
# that has evidence beside it, and the largest picture.
_LINE, _GAP, _EVIDENCE, _LEAST_SIDE, _MOST_SIDE = 18, 3, 104, 104, 260
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter


class Tiles(QWidget):
    """A click selects a nucleus, and a click on its caption asks for its tick to change.

    Attributes:
        nuclei: those that are shown, as they are now.
        ticked: labels.
    """

    tick_clicked = Signal(int)
    opened = Signal(int)

    def __init__(self, navigation: Navigation) -> None:
        super().__init__()
        self._navigation, self._session = navigation, navigation.session
        self._cropper = navigation.cropper
        self.nuclei: list[Nucleus] = []
        self.ticked: set[int] = set()
        self._first_names: dict[int, str] = {}
        self._pictures: dict[object, QImage] = {}
        self.setToolTip("Click a name to tick or untick it. Double-click to see it in the worm.")
        self._session.selection_changed.connect(self._on_selection)
        self._cropper.balance.changed.connect(self._forget_pictures)

    def lay_out(self, nuclei: Sequence[Nucleus], ticked: set[int]) -> None:
        self.nuclei, self.ticked = list(nuclei), ticked
        self._first_names = {nucleus.label: nucleus.name for nucleus in nuclei}
        self._forget_pictures()

    def follow_result(self) -> None:
        now = self._session.nuclei
        kept = [old for old in self.nuclei if old.label in now]
        self.ticked -= {old.label for old in kept if now[old.label].name != old.name}
        self.nuclei = [now[old.label] for old in kept]

    def step(self, across: int, down: int = 0) -> None:
        """Select a neighbouring tile; with none selected, the first."""
        labels, current = [nucleus.label for nucleus in self.nuclei], self._session.current
        place = 0
        if current and current.label in labels:
            place = labels.index(current.label) + across + down * self._grid()[0]
        if 0 <= place < len(labels):
            self._session.select([labels[place]], reveal=False)

    def rects(self) -> list[QRectF]:
        columns, width, height, _ = self._grid()
        cells = (divmod(place, columns) for place in range(len(self.nuclei)))
        rects = (QRectF(x * width, y * height, width, height) for y, x in cells)
        return [rect.adjusted(_GAP, _GAP, -_GAP, -_GAP) for rect in rects]

    def _grid(self) -> tuple[int, float, float, bool]:
        """The columns, a tile's width and height, and whether evidence fits beside its picture."""
        count = max(len(self.nuclei), 1)

        def best(beside: int, below: int) -> tuple[int, float, float, float]:
            sides = [
                min(self.width() / n - beside, self.height() / math.ceil(count / n) - below)
                for n in range(1, count + 1)
            ]
            side = min(max(sides) - 2 * _GAP, _MOST_SIDE)
            columns = max(int((self.width() + 0.5) / (side + beside + 2 * _GAP)), 1)
            return columns, self.width() / columns, side + below + 2 * _GAP, side

        wide = best(_EVIDENCE, _LINE)
        has_room = wide[3] >= _LEAST_SIDE
        return *(wide if has_room else best(0, _LINE + SWATCH_PIXELS[1] - 4))[:3], has_room

    def paintEvent(self, event: QPaintEvent) -> None:
        result, wide = self._session.result, self._grid()[3]
        calls, flags = expressing(result), flags_of(result)
        with QPainter(self) as painter:
            prepare(painter, 11)
            painter.fillRect(self.rect(), QColor("black"))
            for nucleus, rect in zip(self.nuclei, self.rects(), strict=True):
                signs = [CALL_SIGNS[calls[nucleus.label]]] if nucleus.label in calls else []
                signs += [FLAG] * (nucleus.label in flags)
                self._paint_caption(painter, nucleus, rect, signs, wide)
                above = rect.adjusted(0, 0, 0, -_LINE)
                (self._paint_wide if wide else self._paint_small)(painter, nucleus, above)
                if nucleus.label in self._session.selection:
                    painter.setPen(pen("white", 2))
                    painter.drawRect(rect.adjusted(-1, -1, 1, 1))
            if not self.nuclei:
                painter.setPen(pen(GREY))
                painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, "Nothing is left here.")

    def _paint_caption(
        self, painter: QPainter, nucleus: Nucleus, rect: QRectF, signs: list[str], wide: bool
    ) -> None:
        marker, first = MARKERS[grade_of(nucleus)], self._first_names[nucleus.label]
        box = marker.glyph if nucleus.certainty else "☐☑"[nucleus.label in self.ticked]
        words = [box, shown_name(nucleus) or "no name", *signs]
        if wide:
            chance = f"{nucleus.confidence:.2f}" * bool(nucleus.name)
            words += ["", state_of(nucleus) if nucleus.certainty else chance]
            words += ["", f"was {first or 'unnamed'}"] * (first != nucleus.name)
        caption = rect.adjusted(0, rect.height() - _LINE, 0, 0)
        ticked = nucleus.label in self.ticked and not nucleus.certainty
        painter.fillRect(caption, QColor("#1c3a66" if ticked else "#242424"))
        painter.setPen(pen(marker.colour))
        painter.drawText(caption.adjusted(2, 0, 0, 0), _LEFT, " ".join(words))

    def _paint_small(self, painter: QPainter, nucleus: Nucleus, room: QRectF) -> None:
        side = min(room.width(), room.height() - SWATCH_PIXELS[1] + 4)
        square = QRectF(room.left(), room.top(), side, side)
        painter.drawImage(square, self._picture(nucleus, PORTRAIT_WIDTH, self._navigation.light))
        if expected := expected_colour(self._navigation, nucleus.name):
            below = QRectF(room.left(), square.bottom() + 1, side, room.height() - side - 2)
            painter.drawPixmap(below.toRect(), expected.pixmap(*SWATCH_PIXELS))

    def _paint_wide(self, painter: QPainter, nucleus: Nucleus, room: QRectF) -> None:
        """Its plane and outline; its colour and the atlas's; its partner; the next-best names."""
        navigation, result = self._navigation, self._session.result
        side, gain = room.height() - 1, self._cropper.gain_for(nucleus)
        square = QRectF(room.left(), room.top(), side, side)
        painter.drawImage(square, self._picture(nucleus, CROP_WIDTH, navigation.light, gain))
        outline = self._cropper.outline(nucleus, navigation.axes_at(nucleus.xyz_um))
        middle = np.array([square.center().x(), square.center().y()])
        paint_outline(painter, middle + outline * side / (CROP_WIDTH * navigation.radius_um))
        at = QPointF(square.right() + 4, room.top())

        def line(text: str, picture: QIcon | QImage | None = None, height: int = _LINE) -> None:
            nonlocal at
            box, width = QRectF(at.x(), at.y(), room.right() - at.x(), height), SWATCH_PIXELS[0]
            if isinstance(picture, QImage):
                painter.drawImage(QRectF(at.x(), at.y(), width, height), picture)
            elif picture:
                painter.drawPixmap(at, picture.pixmap(*SWATCH_PIXELS))
            painter.setPen(pen(GREY))
            painter.drawText(
                box.adjusted(0 if picture is None else width + 3, 0, 0, 0), _LEFT, text
            )
            at = at + QPointF(0, height + 1)

        line("its colour", swatch(self._cropper.balance.rgb(nucleus.colour)))
        if (place := expected_place(result, nucleus.name)) is not None:
            away = np.linalg.norm(place - nucleus.xyz_um)
            line(f"atlas, {away:.0f} µm", expected_colour(navigation, nucleus.name))
        if partner := holder_of(result, mirror_name(nucleus.name), nucleus.label):
            portrait = self._picture(partner, PORTRAIT_WIDTH, "colours", gain)
            line(f"partner\n{shown_name(partner)}", portrait, SWATCH_PIXELS[0])
        for name, chance in nucleus.alternatives:
            if chance >= PLAUSIBLE and at.y() + _LINE - 3 <= room.bottom():
                line(f"or {name} {chance:.2f}", height=_LINE - 3)

    def _picture(self, nucleus: Nucleus, width_radii: float, light: Light, gain: int = 1) -> QImage:
        key = nucleus.xyz_um, width_radii, light, gain
        if key not in self._pictures:
            axes = self._navigation.axes_at(nucleus.xyz_um)
            self._pictures[key] = (
                self._cropper.portrait(nucleus, axes, width_radii, gain)
                if light == "colours"
                else self._cropper.crop(nucleus.xyz_um, axes, width_radii, light)
            )
        return self._pictures[key]

    def mousePressEvent(self, event: QMouseEvent) -> None:
        label, on_caption = self._under(event)
        if on_caption:
            self.tick_clicked.emit(label)
        else:
            self._session.select([label], reveal=False)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        label, on_caption = self._under(event)
        if label:
            (self.tick_clicked if on_caption else self.opened).emit(label)

    def _under(self, event: QMouseEvent) -> tuple[int, bool]:
        """The label under the mouse, or 0; and whether the mouse is on its caption."""
        x, y = pixel_of(event)
        for nucleus, rect in zip(self.nuclei, self.rects(), strict=True):
            if rect.contains(x, y):
                return nucleus.label, y > rect.bottom() - _LINE and not nucleus.certainty
        return 0, False

    def _on_selection(self) -> None:
        self.update()

    def _forget_pictures(self) -> None:
        self._pictures = {}
        self.update()
