"""A figure's pictures, names and legend on the page.

Lengths are in half points from the top left corner, so that a name is about as many units high
as it is pixels on a screen, for which `place_names` is tuned.
"""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextPath

from napari_sinkhorn_seg.anatomy.colours import MARKERS, grade_of, shown_name
from napari_sinkhorn_seg.anatomy.name_layout import leader_end, place_names
from napari_sinkhorn_seg.anatomy.panels import Panel

_PER_INCH = 144
_WIDTH, _HEIGHT = (mm / 25.4 * _PER_INCH for mm in (180, 225))  # A journal's page.
# Journals ask for lettering of 5 to 7 points. Names are small where many have to fit among
# nuclei of less than the roomy radius.
_SMALL_POINTS, _POINTS, _TITLE_POINTS, _FEW_NAMES, _ROOMY_RADIUS = 5, 6, 7, 30, 13
_LEGEND_LINE, _LEGEND_SHARE = 15, 0.86  # A share of the width; an SVG may get a wider font.
# Chosen by eye: between panels; a panel's bands for the title and the scale bar; the room for
# names round its picture; the largest picture, and the largest radius of a nucleus in it.
_GAP, _BAND, _FOOT, _ROOM, _TALLEST, _LARGEST_RADIUS = 6, 24, 36, 12, 620, 24
# The least size of a panel: for its title, and for each of up to so many names.
_NARROWEST, _HEIGHT_PER_NAME, _MOST_NAMES = 330, 4.5, 120
_MOVES, _QUICK_MOVES = 15, 2  # See `place_names`.


class _Text(NamedTuple):
    """`y` is at half the height of a capital. `gid` names its group in an SVG."""

    x: float
    y: float
    text: str
    points: int = _POINTS
    align: str = "left"
    colour: str = "white"
    gid: str | None = None
    weight: str = "normal"

    @property
    def baseline(self) -> float:
        return self.y + 0.72 * self.points


@dataclass(frozen=True, eq=False)
class Picture:
    """A panel as it is shown: `pixels` are (rows, columns, 3) uint8; `named` goes by its nuclei."""

    panel: Panel
    title: str
    pixels: np.ndarray
    named: list[bool]

    @property
    def texts(self) -> dict[int, str]:
        """The names to write, by the nucleus's row in the panel."""
        texts = enumerate(map(shown_name, self.panel.nuclei))
        return {row: text for row, text in texts if text and self.named[row]}


class Page:
    """The pictures in rows, all at one `scale` in units to the µm, over their legend.

    `frames` and `boxes` are (P, 4): the left, top, right and bottom of each panel and its picture.
    Unless it is `smooth`, an SVG or PDF holds the pixels as they are. `notices` are for the user.
    Make it and draw it inside `drawing()`, which chooses the font.
    """

    def __init__(
        self, pictures: list[Picture], legend: str, notices: list[str], *, smooth: bool
    ) -> None:
        letters = _LEGEND_SHARE * _WIDTH * len(legend) / (_POINTS * _width_of(legend))
        self.pictures, self.legend = pictures, textwrap.wrap(legend, int(letters))
        self.notices, self._smooth = notices, smooth
        sizes_um = np.array([picture.panel.size_um for picture in pictures])
        room = np.array([_WIDTH - 2 * _ROOM, _TALLEST])
        radius_um, names = pictures[0].panel.body.radius_um, [len(p.texts) for p in pictures]
        least = [(_NARROWEST, _HEIGHT_PER_NAME * min(count, _MOST_NAMES)) for count in names]
        self.scale = min(_LARGEST_RADIUS / radius_um, *(room / sizes_um.max(axis=0)))
        while True:  # Shrink to fit a page, for as long as the nuclei stay large enough.
            sizes = self.scale * sizes_um
            self.frames = _in_rows(np.maximum(sizes + 2 * _ROOM, least) + np.r_[0, _BAND + _FOOT])
            if self.frames[-1, 3] < _HEIGHT or self.scale * radius_um < _ROOMY_RADIUS:
                break
            self.scale *= 0.95
        crowded = max(names) > _FEW_NAMES and self.scale * radius_um < _ROOMY_RADIUS
        self._name_points = _SMALL_POINTS if crowded else _POINTS
        middles = (self.frames[:, :2] + self.frames[:, 2:] + (0, _BAND - _FOOT)) / 2
        self.boxes = np.hstack([middles - sizes / 2, middles + sizes / 2])
        self._legend_top = self.frames[:, 3].max() + _GAP
        self.size = np.array([_WIDTH, self._legend_top + _LEGEND_LINE * len(self.legend) + _GAP])

    def draw(self, *, quick: bool = False) -> Figure:
        """If `quick`, it untangles less, and letters are shapes."""
        figure = Figure(tuple(self.size / _PER_INCH))
        axes = figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        axes.add_collection(_rectangles(self.frames, zorder=-1, gid="backgrounds"))
        texts = [
            _Text(_GAP, self._legend_top + _LEGEND_LINE * (row + 0.5), line, colour="black")
            for row, line in enumerate(self.legend)
        ]
        for at, picture in enumerate(self.pictures):
            step = self.scale * picture.panel.step_um
            left, top = self.boxes[at, :2] + self.scale * picture.panel.first_um - step / 2
            height, width = step * np.array(picture.pixels.shape[:2])
            axes.imshow(
                picture.pixels,
                extent=(left, left + width, top + height, top),
                aspect="auto",
                interpolation="bilinear" if self._smooth else "none",
                gid=f"picture-{at + 1}",
            )
            texts += [*self._draw_labels(axes, at, quick), *self._draw_key(axes, at)]
        (_write_as_shapes if quick else _write)(axes, texts)
        axes.set(xlim=(0, self.size[0]), ylim=(self.size[1], 0))
        return figure

    def labels(self, at: int, quick: bool = False) -> tuple[list[int], np.ndarray, np.ndarray]:
        """Which R of a picture's N nuclei have names written; all dots (N, 2); boxes (R, 4)."""
        picture, frame = self.pictures[at], self.frames[at] + (2, _BAND, -2, -_FOOT)
        panel, corner = picture.panel, frame[:2]
        dots = self.boxes[at, :2] + self.scale * panel.centres_um
        rows = list(picture.texts)
        sizes = [(_width_of(text) + 0.6, 2) for text in picture.texts.values()]
        width, height = (frame[2:] - corner).astype(int).tolist()
        boxes = place_names(
            dots - corner,
            rows,
            np.reshape(sizes, (-1, 2)) * self._name_points,
            (width, height),
            radius=self.scale * panel.body.radius_um,
            moves=_QUICK_MOVES if quick else _MOVES,
        )
        return rows, dots, boxes + np.tile(corner, 2)

    def _draw_labels(self, axes: Axes, at: int, quick: bool) -> Iterator[_Text]:
        """Dots, leader lines and the shade behind each name. The names are left to be written."""
        picture, (rows, dots, boxes) = self.pictures[at], self.labels(at, quick)
        nuclei = [picture.panel.nuclei[row] for row in rows]
        colours = [MARKERS[grade_of(nucleus)].colour for nucleus in nuclei]
        lines = list(np.stack([dots[rows], leader_end(dots[rows], boxes)], axis=1))
        # A dark edge keeps a line visible on a pale nucleus.
        axes.add_collection(LineCollection(lines, colors="black", lw=0.9, alpha=0.45, zorder=1))
        axes.add_collection(LineCollection(lines, colors=colours, lw=0.35, gid=f"lines-{at + 1}"))
        axes.add_collection(_rectangles(boxes, alpha=0.65, zorder=2, gid=f"shades-{at + 1}"))
        x, y = dots[rows].T
        axes.scatter(x, y, 2.5, colours, edgecolors="black", lw=0.25, zorder=2)
        if bare := [row for row, named in enumerate(picture.named) if named and row not in rows]:
            x, y = dots[bare].T
            axes.scatter(x, y, 9, MARKERS["unnamed"].colour, marker="X", edgecolors="black", lw=0.3)
        middles = (boxes[:, :2] + boxes[:, 2:]) / 2
        for nucleus, (x, y), colour in zip(nuclei, middles, colours, strict=True):
            gid = f"name-{at + 1}-{nucleus.label}"
            yield _Text(x, y, shown_name(nucleus), self._name_points, "center", colour, gid)

    def _draw_key(self, axes: Axes, at: int) -> Iterator[_Text]:
        """The panel's letter and title, its scale bar, and a cross with the directions."""
        picture, (left, top, right, bottom) = self.pictures[at], self.frames[at]
        lettered, y = len(self.pictures) > 1, top + _BAND / 2
        if lettered:
            yield _Text(left + 8, y, ascii_uppercase[at], _TITLE_POINTS + 1, weight="bold")
        yield _Text(left + 8 + 20 * lettered, y, picture.title, _TITLE_POINTS)
        bar_um = next((um for um in (5, 10, 20, 50, 100) if um * self.scale > 45), 200)
        start, y = right - 10 - bar_um * self.scale, bottom - _FOOT / 2
        bar = [[(start, y), (right - 10, y)]]
        axes.add_collection(LineCollection(bar, colors="white", lw=1.5, gid=f"scale-{at + 1}"))
        yield _Text(start - 6, y, f"{bar_um} µm", align="right")
        if picture.panel.body.region:
            middle, ways = np.array([left + 24, y]), np.array([(-1, 0), (1, 0), (0, -1), (0, 1)])
            arms = list((middle + 6 * ways).reshape(2, 2, 2))
            axes.add_collection(LineCollection(arms, colors="white", lw=0.5))
            for (x, y), letter in zip(middle + 12 * ways, picture.panel.view.compass, strict=True):
                yield _Text(x, y, letter, _SMALL_POINTS, "center")


def _in_rows(sizes: np.ndarray) -> np.ndarray:
    """(P, 4) frames of at least these sizes (P, 2), with as many in a row as fit its width."""
    rows: list[list[np.ndarray]] = [[]]
    for size in sizes:
        if rows[-1] and sum(width + _GAP for width, _ in rows[-1]) + size[0] > _WIDTH:
            rows.append([])
        rows[-1].append(size)
    frames, top = [], 0.0
    for row in rows:
        widths, heights = np.transpose(row)
        rights = np.cumsum(widths + _GAP) * (_WIDTH + _GAP) / np.sum(widths + _GAP) - _GAP
        lefts = [0, *(rights[:-1] + _GAP)]
        frames += [(a, top, b, top + heights.max()) for a, b in zip(lefts, rights, strict=True)]
        top += heights.max() + _GAP
    return np.array(frames)


def _rectangles(boxes: np.ndarray, **style: Any) -> PolyCollection:
    corners = list(boxes[:, [[0, 1], [2, 1], [2, 3], [0, 3]]])
    return PolyCollection(corners, facecolors="black", linewidths=0, **style)


def _write(axes: Axes, texts: list[_Text]) -> None:
    for each in texts:
        font = {"size": each.points, "weight": each.weight, "color": each.colour}
        axes.text(each.x, each.baseline, each.text, font, ha=each.align, gid=each.gid)


def _write_as_shapes(axes: Axes, texts: list[_Text]) -> None:
    """The same letters as one collection, which matplotlib draws several times faster."""
    paths, colours = [], []
    for each in texts:
        before = {"left": 0, "center": 0.5, "right": 1}[each.align] * _width_of(each.text)
        x = each.x - before * each.points
        for letter in each.text:
            outline, width = _letter(letter, each.weight)
            places = np.asarray(outline.vertices) * (each.points, -each.points)
            paths.append(Path(np.add(places, (x, each.baseline)), outline.codes))
            x += width * each.points
        colours += [each.colour] * len(each.text)
    letters = PathCollection(paths, facecolors=colours, linewidths=0, zorder=3, snap=False)
    axes.add_collection(letters, autolim=False)


def _width_of(text: str) -> float:
    return sum(_letter(letter, "normal")[1] for letter in text)


@cache
def _letter(letter: str, weight: str) -> tuple[Path, float]:
    """Its outline, and how far it moves the next letter on, for each point of its size."""
    font = FontProperties(weight=weight)
    # The bar that follows it tells its width.
    pair, bar = (TextPath((0, 0), text, _PER_INCH / 72, font) for text in (f"{letter}|", "|"))
    places, bar_places = np.asarray(pair.vertices), np.asarray(bar.vertices)
    end = len(places) - len(bar_places)
    return Path(places[:end], np.asarray(pair.codes)[:end]), places[end, 0] - bar_places[0, 0]
