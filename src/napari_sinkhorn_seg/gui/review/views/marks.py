"""What is pointed out on the canvas: names, the selection and its candidates, and extras."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from qtpy.QtCore import QObject, Signal
from skimage.measure import find_contours

from napari_sinkhorn_seg.atlas.names import mirror_name
from napari_sinkhorn_seg.gui.editing.certainty import Grade, candidates, grade_of
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.layers.colours import MARKERS
from napari_sinkhorn_seg.gui.layers.result_layers import Probability
from napari_sinkhorn_seg.gui.review.views.body import resample
from napari_sinkhorn_seg.gui.review.views.navigation import expected_place
from napari_sinkhorn_seg.gui.review.views.sights import BodySight

# Cells that lie on one side only, and that side.
ONE_SIDED = {"AQR": "right", "M1": "right", "I6": "left", "M5": "left"}
CONTOUR_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)
_CANDIDATE, _ATLAS, _CLUTTER = "#30ffd0", "#c8a0ff", "#a0a0a0"
_CONTOUR_SAMPLES = 25  # Along each side of the box round a nucleus.


class Mark(NamedTuple):
    """A `ring`ed mark, or a cross, is drawn even when it lies outside the slab in view."""

    xyz_um: ArrayLike
    text: str
    colour: str
    shape: Grade | Literal["cross", "expected", "clutter"]
    ring: bool = False


class Marks(QObject):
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
    session: Session, probability: Probability, sight: BodySight, radius_um: float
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
