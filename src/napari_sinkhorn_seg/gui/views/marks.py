"""What is pointed out on the canvas, and how it is drawn. Only thin lines ever cross a nucleus."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from napari.utils.colormaps import AVAILABLE_COLORMAPS
from numpy.typing import ArrayLike
from qtpy.QtCore import QLineF, QObject, QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from skimage.measure import find_contours

from napari_sinkhorn_seg.atlas.names import mirror_name
from napari_sinkhorn_seg.gui.editing.review_queue import Grade, candidates, grade_of
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.layers.colours import MARKERS
from napari_sinkhorn_seg.gui.layers.session_layers import PROBABILITY_COLORMAP, ProbabilityLayer
from napari_sinkhorn_seg.gui.views.body import Body, BodySight, Sight, resample
from napari_sinkhorn_seg.gui.views.navigation import expected_place
from napari_sinkhorn_seg.io.exports.name_layout import leader_end, place_names

# Cells that lie on one side only, and that side.
ONE_SIDED = {"AQR": "right", "M1": "right", "I6": "left", "M5": "left"}
CONTOUR_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)
_CANDIDATE, _ATLAS, _CLUTTER = "#30ffd0", "#c8a0ff", "#a0a0a0"
_CONTOUR_SAMPLES = 25  # Along each side of the box round a nucleus.

NAMED_WITHIN = 0.5  # Nucleus radii from the slab or slice, within which a centre counts as shown.
_RING = 1.25  # Nucleus radii.
_EDGE_PIXELS = 18  # Kept free of names, above and below, for the title and the scale bar.
_COMPASS = (-34, 34)  # Pixels from the top right corner.
_ARMS = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)])
_GREY = "#c0c0c0"
_BACKING = QColor(0, 0, 0, 150)
_CENTRED = Qt.AlignmentFlag.AlignCenter
_Size = tuple[int, int]
_Line = tuple[float, np.ndarray]


class Mark(NamedTuple):
    """A `ring`ed mark, or a cross, is drawn even when it lies outside the slab in view."""

    xyz_um: ArrayLike
    text: str
    colour: str
    shape: Grade | Literal["cross", "expected", "clutter"]
    ring: bool = False


class MarkOptions(QObject):
    """The options, which `set` changes.

    Attributes:
        atlas: show where the atlas expects every neuron.
        clutter: show what the run set aside.
        one_sided: point out the cells that tell the handedness.
        missing: a neuron whose expected place is pointed out.
    """

    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.atlas = self.clutter = self.one_sided = False
        self.missing = ""

    def set(self, option: str, value: bool | str) -> None:
        setattr(self, option, value)
        self.changed.emit()

    def listed(self) -> list[Mark]:
        """In order of importance: where names compete for room, the first has it."""
        result = self._session.result
        marks = [*self._nuclei(), *self._expected()]
        if self.clutter:
            marks += [Mark(xyz, "", _CLUTTER, "clutter") for xyz in result.clutter_xyz_um]
        order = ("cross", "unsure", "confirmed", "sure", "unnamed", "expected", "clutter")
        return sorted(marks, key=lambda mark: (not mark.ring, order.index(mark.shape)))

    def _candidates(self) -> list[str]:
        nucleus = None if self.one_sided else self._session.current
        return [name for name, _ in candidates(self._session.result, nucleus)] if nucleus else []

    def _nuclei(self) -> Iterator[Mark]:
        session, names = self._session, self._candidates()
        for nucleus in session.result.nuclei:
            name, grade = " ".join(nucleus.name.split())[:24], grade_of(nucleus)
            text, colour, ring = name + "?" * (grade == "unsure"), MARKERS[grade].colour, True
            if self.one_sided:
                ring = name in ONE_SIDED
                text = f"{text}: belongs on the {ONE_SIDED[name]}" if ring else ""
            elif nucleus.label in session.selection:
                colour = "white"
            elif name in names:
                text, colour = f"{names.index(name) + 1}  {text}", _CANDIDATE
            else:
                ring = False
                colour = _CANDIDATE if mirror_name(name) in names else colour
            yield Mark(nucleus.xyz_um, text, colour, grade, ring)

    def _expected(self) -> Iterator[Mark]:
        result = self._session.result
        for rank, name in enumerate(self._candidates(), 1):
            if (place := expected_place(result, name)) is not None:
                yield Mark(place, str(rank), _CANDIDATE, "cross")
        if (place := expected_place(result, self.missing)) is not None:
            yield Mark(place, f"{self.missing} expected", _ATLAS, "cross", ring=True)
        for name in result.atlas.names if self.atlas else ():
            if (place := expected_place(result, name)) is not None:
                yield Mark(place, name, _ATLAS, "expected")


def probability_contours(
    session: Session, probability: ProbabilityLayer, sight: BodySight, radius_um: float
) -> list[tuple[float, np.ndarray]]:
    """(level, (M, 3) line in (x, y, z) µm) round each nucleus that may be the neuron.

    The lines are those of the highest probability along the line of sight.
    """
    result = session.result
    rivals = [session.current] if session.current else []
    if probability.name:
        chances = result.candidates(probability.name).items()
        rivals = [session.nuclei[label] for label, p in chances if p > CONTOUR_LEVELS[0] / 2]
    voxel, reach = np.array(result.voxel_size_um), 2.5 * radius_um
    axes = sight.view.screen_axes @ sight.body.axes
    steps = axes * 2 * reach / (_CONTOUR_SAMPLES - 1)
    lines = []
    for nucleus in rivals:
        ends = (np.array(nucleus.xyz_um[::-1]) + np.c_[[-reach, reach]]) / voxel + [[0], [2]]
        ends = ends.astype(int).clip(0, result.shape_zyx)
        z, y, x = (slice(*span) for axis in ends.T.tolist() for span in pairwise(axis))
        corner = nucleus.xyz_um - reach * axes.sum(axis=0)
        within = corner - (ends[0] * voxel)[::-1]
        block = resample(
            [probability.read((z, y, x))], voxel, within, steps, [_CONTOUR_SAMPLES] * 3
        )
        highest = np.pad(block[0].max(axis=0), 1)
        lines += [
            (level, corner + reach * axes[0] + (line - 1) @ steps[1:])
            for level in CONTOUR_LEVELS
            for line in find_contours(highest, level)
        ]
    return lines


def pen(colour: str | QColor, width: float = 1.0, *, dashed: bool = False) -> QPen:
    style = Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine
    return QPen(QColor(colour), width, style)


def paint_marks(
    painter: QPainter, sight: Sight, marks: Sequence[Mark], radius_um: float
) -> list[tuple[Mark, QRectF]]:
    """Draw the marks that are in sight. Returns those that found room for a name, and its box."""
    xyz_um = np.reshape([mark.xyz_um for mark in marks], (-1, 3))
    xy, radius = sight.pixels(xyz_um), radius_um * sight.pixels_per_um
    hidden = sight.hidden_by_um(xyz_um) / radius_um
    on_screen = np.array([sight.rect.contains(*point) for point in xy], bool)
    always = np.array([mark.ring or mark.shape == "cross" for mark in marks], bool)
    shown = np.flatnonzero(on_screen & (always | (hidden <= NAMED_WITHIN)))
    # A nucleus just outside the slab still shows in it, and must not be written on.
    in_the_way = np.flatnonzero(on_screen & ~always & (hidden > NAMED_WITHIN) & (hidden < 2.2))
    named = [place for place, row in enumerate(shown.tolist()) if marks[row].text]
    metrics = painter.fontMetrics()
    widths = [metrics.horizontalAdvance(marks[shown[place]].text) + 4 for place in named]
    room = sight.rect.adjusted(0, _EDGE_PIXELS, 0, -_EDGE_PIXELS)
    compass = np.add((sight.rect.right(), sight.rect.top()), _COMPASS) + 24 * _ARMS
    corner = np.array([room.left(), room.top()])
    dots = np.vstack([xy[[*shown, *in_the_way]], compass]) - corner
    sizes = tuple((width, metrics.ascent() + 2) for width in widths)
    picture = int(room.width()), int(room.height())
    boxes = _placed(dots.tobytes(), tuple(named), sizes, picture, radius) + np.tile(corner, 2)
    written = []
    for row, box in zip(shown[named], boxes, strict=True):
        if np.isfinite(box).all():
            rect = QRectF(*box[:2], *(box[2:] - box[:2]))
            _paint_name(painter, marks[row], xy[row], leader_end(xy[row], box), rect, radius)
            written.append((marks[row], rect))
        elif marks[row].ring and marks[row].text[0].isdigit():  # At least say which candidate.
            on_ring = QRectF(-5, -6, 10, 12).translated(*(xy[row] - (0, _RING * radius)))
            painter.fillRect(on_ring, _BACKING)
            painter.setPen(pen(marks[row].colour))
            painter.drawText(on_ring, _CENTRED, marks[row].text[0])
    for row in shown[::-1]:
        _paint_mark(painter, marks[row], QPointF(*xy[row]), radius, hidden[row] > NAMED_WITHIN)
    return written


@lru_cache(4)
def _placed(
    dots: bytes, named: tuple[int, ...], sizes: tuple[_Size, ...], picture: _Size, radius: float
) -> np.ndarray:
    """`place_names`, remembered: it is most of the work of drawing, which is often repeated."""
    xy, extents = np.frombuffer(dots).reshape(-1, 2), np.reshape(sizes, (-1, 2))
    return place_names(xy, list(named), extents, picture, radius=_RING * radius, strict=True)


def _paint_name(
    painter: QPainter, mark: Mark, start: np.ndarray, end: np.ndarray, box: QRectF, radius: float
) -> None:
    if mark.ring:
        start = start + (end - start) * _RING * radius / max(float(np.hypot(*(end - start))), 1)
    faint = QColor(mark.colour)
    faint.setAlpha(255 if mark.ring else 130)
    painter.setPen(pen(faint))
    painter.drawLine(QLineF(*start, *end))
    painter.fillRect(box, _BACKING)
    painter.setPen(pen(mark.colour))
    painter.drawText(box.adjusted(-2, -4, 2, 4), _CENTRED, mark.text)


def _paint_mark(painter: QPainter, mark: Mark, at: QPointF, radius: float, hidden: bool) -> None:
    """A dashed ring is on a nucleus that lies outside the slab."""
    painter.setBrush(Qt.BrushStyle.NoBrush)
    if mark.ring or mark.shape == "clutter":
        dashed = bool(hidden) or mark.shape == "clutter"
        painter.setPen(pen(mark.colour, 2 if mark.colour == "white" else 1.2, dashed=dashed))
        painter.drawEllipse(at, _RING * radius, _RING * radius)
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
            painter.drawPolygon(QPolygonF([at + QPointF(*xy) for xy in corners * size]))


def paint_contours(painter: QPainter, sight: Sight, lines: Sequence[_Line], name: str) -> None:
    """The lines of `probability_contours`, and their scale."""
    rgba = AVAILABLE_COLORMAPS[PROBABILITY_COLORMAP].map(np.array(CONTOUR_LEVELS))
    colours = [QColor.fromRgbF(*each.tolist()).lighter(130) for each in rgba]
    for level, line in lines:
        painter.setPen(pen(colours[CONTOUR_LEVELS.index(level)], 1.5))
        painter.drawPolyline(QPolygonF([QPointF(*xy) for xy in sight.pixels(line)]))
    at = sight.rect.bottomLeft() + QPointF(6, -5)
    texts = [f"Probability of {name}:", *map(str, CONTOUR_LEVELS)]
    for text, colour in zip(texts, [_GREY, *colours], strict=True):
        painter.setPen(pen(colour))
        painter.drawText(at, text)
        at += QPointF(painter.fontMetrics().horizontalAdvance(text) + 10, 0)


def paint_directions(painter: QPainter, sight: Sight, body: Body) -> None:
    """The view's title, and a compass of those of the body's axes that lie in the screen."""
    title = QRectF(0, 0, painter.fontMetrics().horizontalAdvance(sight.title) + 12, _EDGE_PIXELS)
    title.translate(sight.rect.topLeft())
    painter.fillRect(title, _BACKING)
    painter.setPen(pen(_GREY))
    painter.drawText(title, _CENTRED, sight.title)
    if not body.region:
        return
    middle = sight.rect.topRight() + QPointF(*_COMPASS)
    steps = sight.pixels(body.origin_um + body.axes) - sight.pixels(body.origin_um)
    for step, letters in zip(steps / sight.pixels_per_um, ("RL", "VD", "PA"), strict=True):
        if (length := np.hypot(*step)) > 0.6:  # Else it points mostly into the screen.
            for sign, letter in zip((1, -1), letters, strict=True):
                way = QPointF(*(sign * step / length))
                painter.drawLine(middle, middle + way * 15)
                painter.drawText(
                    QRectF(-8, -8, 16, 16).translated(middle + way * 24), _CENTRED, letter
                )


def paint_scale_bar(painter: QPainter, sight: Sight) -> None:
    microns = next((um for um in (1, 2, 5, 10, 20, 50) if um * sight.pixels_per_um > 50), 100)
    end = sight.rect.bottomRight() + QPointF(-8, -9)
    start = end - QPointF(microns * sight.pixels_per_um, 0)
    painter.setPen(pen(_GREY, 2))
    painter.drawLine(start, end)
    painter.drawText(QRectF(-52, -8, 50, 16).translated(start), _CENTRED, f"{microns} µm")
