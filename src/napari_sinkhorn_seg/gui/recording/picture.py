"""Both clouds on a volume of the recording: the whole from above, and one track from two sides."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from qtpy.QtCore import Qt, Signal

from napari_sinkhorn_seg.io.tracks.volumes import Volume

# Told apart with any colour vision.
_TRACK, _NUCLEUS, _SURE, _UNSURE, _CHOSEN = "#56b4e9", "#e07be0", "#f0f0f0", "#ffb000", "#ffff60"
_REACH_UM = 6.5  # Half the height of a close-up, which then holds the neighbours.
_SLAB_UM = 3.5  # Half its depth.
_NAMED = 6  # So many nuclei nearest to the track get their names, or they would hide each other.
_CLICK_PX = 14
_OUTLINED = [withStroke(linewidth=2.5, foreground="black")]
X, Y, Z = range(3)


class Scene(NamedTuple):
    """T tracks and K nuclei at one time, in the recording's µm.

    Attributes:
        tracks, nuclei: (T, 3) and (K, 3); NaN where not seen.
        partners: (T,) rows of `nuclei`, or -1.
        unsure: (T,) bool.
        track, nucleus: the rows that are chosen, or -1.
    """

    tracks: np.ndarray
    ids: tuple[str, ...]
    nuclei: np.ndarray
    titles: list[str]
    partners: np.ndarray
    unsure: np.ndarray
    track: int
    nucleus: int
    volume: Volume | None


class Picture(FigureCanvasQTAgg):
    """A click chooses a track in the overview, and a nucleus for it in a close-up."""

    track_clicked = Signal(int)
    nucleus_clicked = Signal(int)

    def __init__(self) -> None:
        super().__init__(Figure(facecolor="black"))
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMinimumSize(420, 380)
        self.overview = self.figure.add_axes((0, 0.42, 1, 0.58))
        self.close_ups = [self.figure.add_axes((left, 0, 0.497, 0.41)) for left in (0, 0.503)]
        self._clickable: dict[Axes, np.ndarray] = {}
        self.mpl_connect("button_press_event", self._on_click)
        marks: list[dict[str, Any]] = [
            {"marker": "o", "mfc": "none", "ls": "", "color": _TRACK, "label": "track"},
            {"marker": "+", "ls": "", "color": _NUCLEUS, "label": "nucleus of the stack"},
            {"color": _SURE, "label": "pair"},
            {"color": _UNSURE, "label": "unsure pair"},
        ]
        self.figure.legend(
            handles=[Line2D([], [], **mark) for mark in marks],
            loc="upper right",
            ncols=len(marks),
            frameon=False,
            labelcolor="white",
            fontsize=9,
        )

    def show_scene(self, scene: Scene | None) -> None:
        self._clickable.clear()
        for axes in self.figure.axes:
            axes.clear()
            axes.set(xticks=[], yticks=[], facecolor="black")
            axes.spines[:].set_color("#505050")
        if scene:
            low, high = np.nanmin(scene.tracks, axis=0), np.nanmax(scene.tracks, axis=0)
            across, down = (X, Y) if (high - low)[X] >= (high - low)[Y] else (Y, X)
            middle, reach = (low + high) / 2, (high - low) / 2 + _REACH_UM
            self._draw(self.overview, scene, (across, down, Z), middle, reach)
            if scene.track >= 0 and np.isfinite(centre := scene.tracks[scene.track]).all():
                for axes, order in zip(
                    self.close_ups, ((across, down, Z), (across, Z, down)), strict=True
                ):
                    reach = np.full(3, _REACH_UM)
                    reach[order[2]] = _SLAB_UM
                    self._draw(axes, scene, order, centre, reach)
        self.draw_idle()

    def _draw(
        self,
        axes: Axes,
        scene: Scene,
        order: tuple[int, ...],
        middle: np.ndarray,
        reach: np.ndarray,
    ) -> None:
        """`order` has the axes that run across, down and into a box of `middle` ± `reach` (3,)."""
        plane, depth, close = list(order[:2]), order[2], axes is not self.overview
        box = axes.bbox.size
        reach[plane] = box * (reach[plane] / box).max()
        low, high = middle - reach, middle + reach
        if scene.volume:
            values, size = scene.volume.values.T, np.array(scene.volume.voxel_size_um[::-1])
            first, last = (
                np.rint(end / size).clip(0, values.shape).astype(int) for end in (low, high + size)
            )
            if (last > first).all():
                edges = (np.array([first, last]) - 0.5) * size
                image = values[tuple(map(slice, first, last))].transpose(order).max(axis=2).T
                extent = (*edges[:, plane[0]], *edges[::-1, plane[1]])
                # Never white, so that the marks stand out.
                axes.imshow(
                    image, "gray", vmin=0, vmax=1.7, extent=extent, interpolation="bilinear"
                )

        tracks, nuclei = (
            (np.abs(points - middle) <= reach).all(axis=1)
            for points in (scene.tracks, scene.nuclei)
        )
        paired = tracks & (scene.partners >= 0)
        nuclei[scene.partners[paired]] = True
        nuclei[scene.nucleus] |= scene.nucleus >= 0
        ends = np.stack([scene.tracks[paired], scene.nuclei[scene.partners[paired]]], axis=1)
        colours = np.where(scene.unsure[paired], _UNSURE, _SURE).tolist()
        axes.add_collection(LineCollection(list(ends[..., plane]), colors=colours, linewidths=1.6))
        area = 130 if close else 36
        rims = np.where(scene.unsure[tracks], _UNSURE, _TRACK).tolist()
        x, y = scene.tracks[tracks][:, plane].T
        axes.scatter(x, y, area, facecolors="none", edgecolors=rims)
        x, y = scene.nuclei[nuclei][:, plane].T
        axes.scatter(x, y, area * 0.7, color=_NUCLEUS, marker="+")
        for points, shown, texts, chosen, colour, shift, count in (
            (scene.tracks, tracks, scene.ids, scene.track, _TRACK, 1, 0),
            (scene.nuclei, nuclei, scene.titles, scene.nucleus, _NUCLEUS, -1, _NAMED * close),
        ):
            if chosen >= 0:
                mark = "o" if points is scene.tracks else "+"
                axes.plot(*points[chosen, plane], mark, mfc="none", ms=15, mew=2, color=_CHOSEN)
            nearest = np.argsort(np.linalg.norm(points - middle, axis=1))[:count]
            for row in {chosen, *nearest[shown[nearest]]} - {-1}:
                axes.annotate(
                    texts[row],
                    tuple(points[row, plane]),
                    (0, 14 * shift),
                    textcoords="offset points",
                    color=_CHOSEN if row == chosen else colour,
                    fontsize=9,
                    ha="center",
                    va="center",
                    parse_math=False,
                    clip_on=True,
                    path_effects=_OUTLINED,
                )
        axes.set(xlim=(low[plane[0]], high[plane[0]]), ylim=(high[plane[1]], low[plane[1]]))
        axes.set_aspect("auto")  # The limits have the box's own shape.
        title = f"Seen along {'xyz'[depth]}, {2 * reach[plane[0]]:.0f} µm wide"
        axes.text(
            0.01,
            0.98,
            title,
            color="#b0b0b0",
            size=9,
            va="top",
            transform=axes.transAxes,
            path_effects=_OUTLINED,
        )
        points, shown = (scene.nuclei, nuclei) if close else (scene.tracks, tracks)
        self._clickable[axes] = np.where(shown[:, None], points[:, plane], np.nan)

    def _on_click(self, event: Any) -> None:
        if event.inaxes in self._clickable:
            places = event.inaxes.transData.transform(self._clickable[event.inaxes])
            gaps = np.nan_to_num(np.linalg.norm(places - (event.x, event.y), axis=1), nan=np.inf)
            if gaps.min() < _CLICK_PX * self.device_pixel_ratio:
                signal = (
                    self.track_clicked if event.inaxes is self.overview else self.nucleus_clicked
                )
                signal.emit(int(gaps.argmin()))
