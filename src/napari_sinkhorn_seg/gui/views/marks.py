"""What is pointed out on the canvas, and how it is drawn. Only thin lines ever cross a nucleus."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from qtpy.QtCore import QLineF, QObject, QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF

from napari_sinkhorn_seg.anatomy.body import NAMED_WITHIN, Body
from napari_sinkhorn_seg.anatomy.colours import MARKERS, grade_of, shown_name
from napari_sinkhorn_seg.anatomy.name_layout import leader_end, place_names
from napari_sinkhorn_seg.atlas.names import mirror_name
from napari_sinkhorn_seg.gui.editing.evidence import (
    candidates,
    expected_place,
    expressing,
    flags_of,
)
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.views.navigation import Pane

# Cells that lie on one side only, and that side.
ONE_SIDED = {"AQR": "right", "M1": "right", "I6": "left", "M5": "left"}
# The reporter is shown by a sign, and never by a colour.
CALL_SIGNS = {"on": "++", "dim": "+", "unsure": "±", "off": "off"}
FLAG = "⚠"
_CANDIDATE, _ATLAS, _CLUTTER = "#30ffd0", "#c8a0ff", "#a0a0a0"

RING = 1.25  # Nucleus radii.
_EDGE_PIXELS = 18  # Kept free of names, above and below, for the title and the scale bar.
_COMPASS = (-34, 34)  # Pixels from the top right corner.
_ARMS = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)])
GREY = "#c0c0c0"
_BACKING = QColor(0, 0, 0, 190)
_CENTRED = Qt.AlignmentFlag.AlignCenter
_Size = tuple[int, int]


class Mark(NamedTuple):
    """A `ring`ed mark, or a cross, is drawn even when it lies outside the slab in view.

    `shape` is a nucleus's grade, or "cross", "expected" or "clutter". `label` is 0 for those three.
    """

    xyz_um: ArrayLike
    text: str
    colour: str
    shape: str
    ring: bool = False
    label: int = 0
    expresses: bool = False


class MarkOptions(QObject):
    """The options, which `set` changes.

    Attributes:
        outlines: draw every nucleus's outline, and not only those of the selected ones.
        atlas: show where the atlas expects every neuron.
        clutter: show what the run set aside.
        one_sided: point out the cells that tell the handedness.
    """

    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.outlines = self.atlas = self.clutter = self.one_sided = False

    def set(self, option: str, value: bool) -> None:
        if getattr(self, option) != value:
            setattr(self, option, value)
            self.changed.emit()

    def listed(self, *, only_expressing: bool) -> list[Mark]:
        """In order of importance: where names compete for room, the first has it."""
        result, marks = self._session.result, list(self._nuclei())
        if only_expressing:
            marks = [m if m.ring or m.expresses else m._replace(text="") for m in marks]
        marks += self._expected()
        if self.clutter:
            marks += [Mark(xyz, "", _CLUTTER, "clutter") for xyz in result.clutter_xyz_um]
        rank = {"cross": 0, "confirmed": 3, "sure": 4, "unnamed": 5, "expected": 6, "clutter": 7}
        return sorted(marks, key=lambda m: (not m.ring, 1 if m.expresses else rank.get(m.shape, 2)))

    def _candidates(self) -> list[str]:
        nucleus = None if self.one_sided else self._session.current
        return [name for name, _ in candidates(self._session.result, nucleus)] if nucleus else []

    def _nuclei(self) -> Iterator[Mark]:
        session, names = self._session, self._candidates()
        calls, flags = expressing(session.result), flags_of(session.result)
        for nucleus in session.result.nuclei:
            name, label, grade = nucleus.name, nucleus.label, grade_of(nucleus)
            signs = CALL_SIGNS[calls[label]] if label in calls else "", FLAG * (label in flags)
            text = " ".join(filter(None, (shown_name(nucleus), *signs)))
            colour, ring = MARKERS[grade].colour, True
            if self.one_sided:
                ring = name in ONE_SIDED
                text = f"{shown_name(nucleus)}: belongs on the {ONE_SIDED[name]}" if ring else ""
            elif label in session.selection:
                colour = "white"
            elif name in names:
                text, colour = f"{names.index(name) + 1}  {text}", _CANDIDATE
            else:
                ring = False
                colour = _CANDIDATE if mirror_name(name) in names else colour
            yield Mark(nucleus.xyz_um, text, colour, grade, ring, label, label in calls)

    def _expected(self) -> Iterator[Mark]:
        result, missing = self._session.result, self._session.missing
        for rank, name in enumerate(self._candidates(), 1):
            if (place := expected_place(result, name)) is not None:
                yield Mark(place, str(rank), _CANDIDATE, "cross")
        if (place := expected_place(result, missing)) is not None:
            yield Mark(place, f"{missing} expected", _ATLAS, "cross", ring=True)
        for name in result.atlas.names if self.atlas else ():
            if (place := expected_place(result, name)) is not None:
                yield Mark(place, name, _ATLAS, "expected")


def pen(colour: str | QColor, width: float = 1.0, *, dashed: bool = False) -> QPen:
    style = Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine
    return QPen(QColor(colour), width, style)


def polygon(xy: np.ndarray) -> QPolygonF:
    return QPolygonF([QPointF(x, y) for x, y in xy.tolist()])


class Placed(NamedTuple):
    """A mark in a pane, at the pixel `xy`. It is `hidden` if it lies outside the slab."""

    mark: Mark
    xy: np.ndarray
    hidden: bool
    name_box: QRectF | None


def place_marks(
    painter: QPainter, pane: Pane, marks: Sequence[Mark], radius_um: float
) -> list[Placed]:
    """The marks that the pane shows, with a box for each name that found room."""
    xyz_um = np.reshape([mark.xyz_um for mark in marks], (-1, 3))
    xy, radius = pane.pixels(xyz_um), radius_um * pane.pixels_per_um
    hidden = pane.hidden_by_um(xyz_um) / radius_um
    on_screen = np.array([pane.rect.contains(*point) for point in xy], bool)
    always = np.array([mark.ring or mark.shape == "cross" for mark in marks], bool)
    shown = np.flatnonzero(on_screen & (always | (hidden <= NAMED_WITHIN))).tolist()
    # A nucleus just outside the slab still shows in it, and must not be written on.
    in_the_way = np.flatnonzero(on_screen & ~always & (hidden > NAMED_WITHIN) & (hidden < 2.2))
    named = [place for place, row in enumerate(shown) if marks[row].text]
    metrics = painter.fontMetrics()
    widths = [metrics.horizontalAdvance(marks[shown[place]].text) + 4 for place in named]
    room = pane.rect.adjusted(0, _EDGE_PIXELS, 0, -_EDGE_PIXELS)
    compass = np.add((pane.rect.right(), pane.rect.top()), _COMPASS) + 24 * _ARMS
    corner = np.array([room.left(), room.top()])
    dots = np.vstack([xy[[*shown, *in_the_way]], compass]) - corner
    sizes = tuple((width, metrics.ascent() + 2) for width in widths)
    picture = int(room.width()), int(room.height())
    boxes = _name_boxes(dots.tobytes(), tuple(named), sizes, picture, radius) + np.tile(corner, 2)
    rects = {
        shown[place]: QRectF(*box[:2], *(box[2:] - box[:2]))
        for place, box in zip(named, boxes, strict=True)
        if np.isfinite(box).all()
    }
    return [Placed(marks[r], xy[r], bool(hidden[r] > NAMED_WITHIN), rects.get(r)) for r in shown]


@lru_cache(4)
def _name_boxes(
    dots: bytes, named: tuple[int, ...], sizes: tuple[_Size, ...], picture: _Size, radius: float
) -> np.ndarray:
    """`place_names`, remembered: it is most of the work of drawing, which is often repeated."""
    xy, extents = np.frombuffer(dots).reshape(-1, 2), np.reshape(sizes, (-1, 2))
    return place_names(xy, list(named), extents, picture, radius=RING * radius, strict=True)


def paint_marks(painter: QPainter, placed: Sequence[Placed], radius: float, ink: str = "") -> None:
    """`radius` is a nucleus's, in pixels. Leader lines are in `ink`, or in their names' colours."""
    for mark, xy, _, box in placed:
        if box is not None:
            end = leader_end(xy, np.array(box.getCoords()))
            _paint_leader(painter, mark._replace(colour=ink or mark.colour), xy, end, radius)
            paint_text(painter, box, mark.text, mark.colour)
        elif mark.ring and mark.text[:1].isdigit():  # At least say which candidate.
            on_ring = QRectF(-5, -6, 10, 12).translated(*(xy - (0, RING * radius)))
            paint_text(painter, on_ring, mark.text[0], mark.colour)
    for mark, xy, hidden, _ in reversed(placed):
        _paint_mark(painter, mark, QPointF(*xy), radius, hidden)


def paint_text(painter: QPainter, box: QRectF, text: str, colour: str) -> None:
    painter.fillRect(box, _BACKING)
    painter.setPen(pen(colour))
    painter.drawText(box.adjusted(-2, -4, 2, 4), _CENTRED, text)


def _paint_leader(
    painter: QPainter, mark: Mark, start: np.ndarray, end: np.ndarray, radius: float
) -> None:
    if mark.ring:
        start = start + (end - start) * RING * radius / max(float(np.hypot(*(end - start))), 1)
    faint = QColor(mark.colour)
    faint.setAlpha(255 if mark.ring else 130)
    painter.setPen(pen(faint))
    painter.drawLine(QLineF(*start, *end))


def _paint_mark(painter: QPainter, mark: Mark, at: QPointF, radius: float, hidden: bool) -> None:
    """A dashed ring is on a nucleus that lies outside the slab."""
    painter.setBrush(Qt.BrushStyle.NoBrush)
    if mark.ring or mark.shape == "clutter":
        dashed, width = hidden or mark.shape == "clutter", 2 if mark.colour == "white" else 1.2
        for line in (pen(_BACKING, width + 2), pen(mark.colour, width, dashed=dashed)):
            painter.setPen(line)
            painter.drawEllipse(at, RING * radius, RING * radius)
    if mark.shape in ("cross", "expected", "unnamed"):
        arm = 5 if mark.shape == "cross" else 2.5
        arms = [(arm, arm), (arm, -arm)] if mark.shape == "unnamed" else [(arm, 0), (0, arm)]
        for colour, width in (("black", 3), (mark.colour, 1.4)):
            painter.setPen(pen(colour, width))
            for step in arms:
                painter.drawLine(at - QPointF(*step), at + QPointF(*step))
    elif not mark.ring and mark.shape != "clutter":
        size = min(max(radius / 7, 1.1), 2.2)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(mark.colour))
        if mark.shape == "sure":
            painter.drawEllipse(at, size, size)
        else:
            square = np.array([(1, 1), (1, -1), (-1, -1), (-1, 1)])
            corners = square if mark.shape == "confirmed" else square @ [[0.8, 0.8], [-0.8, 0.8]]
            painter.drawPolygon(polygon(corners * size).translated(at))


def paint_legend(painter: QPainter, corner: QPointF, entries: Sequence[tuple[str, str]]) -> None:
    """A line of (text, colour), from its top left `corner`."""
    for text, colour in entries:
        box = QRectF(0, 0, painter.fontMetrics().horizontalAdvance(text) + 12, _EDGE_PIXELS)
        paint_text(painter, box.translated(corner), text, colour)
        corner = corner + QPointF(box.width(), 0)


def paint_compass(painter: QPainter, pane: Pane, body: Body, colour: str) -> None:
    """Those of the body's axes that lie in the screen."""
    painter.setPen(pen(colour))
    middle = pane.rect.topRight() + QPointF(*_COMPASS)
    steps = pane.pixels(body.origin_um + body.axes) - pane.pixels(body.origin_um)
    for step, letters in zip(steps / pane.pixels_per_um, ("RL", "VD", "PA"), strict=True):
        if (length := np.hypot(*step)) > 0.6:  # Else it points mostly into the screen.
            for sign, letter in zip((1, -1), letters, strict=True):
                way = QPointF(*(sign * step / length))
                painter.drawLine(middle, middle + way * 15)
                painter.drawText(
                    QRectF(-8, -8, 16, 16).translated(middle + way * 24), _CENTRED, letter
                )


def paint_scale_bar(painter: QPainter, pane: Pane, colour: str) -> None:
    microns = next((um for um in (1, 2, 5, 10, 20, 50) if um * pane.pixels_per_um > 50), 100)
    end = pane.rect.bottomRight() + QPointF(-8, -9)
    start = end - QPointF(microns * pane.pixels_per_um, 0)
    painter.setPen(pen(colour, 2))
    painter.drawLine(start, end)
    painter.drawText(QRectF(-52, -8, 50, 16).translated(start), _CENTRED, f"{microns} µm")
