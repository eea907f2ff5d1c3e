"""From where an animal's regions lie to their final fits, and the one hand that they share.

The fits depend only on the cells, on the corrections, and on the match that they start from. That
match is kept for as long as it stays close to the outcome, so naming the same cells again repeats
the same arithmetic, and nothing drifts from one edit to the next.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.naming import calibration
from napari_sinkhorn_seg.naming.problem import CellsInView
from napari_sinkhorn_seg.naming.regions import Placement
from napari_sinkhorn_seg.naming.registration import Registration, both_hands, refine, restart
from napari_sinkhorn_seg.naming.result import Hand, Naming

# A starting match is replaced if some pair's probability ends further from it than this, but no
# more often than that.
_CLOSE = 0.5
_MOST_STARTS = 4
# In a starting match only corrections are certain, which is how the next call knows them.
_UNCORRECTED = 1 - 1e-6
# A name that suits one hand better by `_DECISIVE` adds `_LOG_ODDS_A_NAME` to that hand, and the
# cells alone count for at most `_MOST_LOG_ODDS`, so that a few names can overrule them. Guesses.
_DECISIVE = 3.0
_LOG_ODDS_A_NAME = 2.0
_MOST_LOG_ODDS = 7.0


@dataclass(frozen=True, eq=False)
class Region:
    """A head or a tail, fitted.

    Attributes:
        start: what the fits began with.
        hands: the right-handed and the left-handed fit to the cells alone.
        fit: under the animal's hand and the corrections.
    """

    start: Placement
    hands: tuple[Registration, Registration]
    fit: Registration

    @property
    def soundness(self) -> float:
        """A wrong hand or a wrong correction does not make the pose unsound."""
        return max(map(calibration.soundness, (self.fit, *self.hands)))


@dataclass(frozen=True)
class Sides:
    """The hand, and the log odds of a right-handed stack from more and more evidence.

    Attributes:
        cells: from the cells alone.
        corrected: with the names that a person chose.
        accepted: also with those that a person only accepted as shown. These hold the hand where
            it is, but make it no surer: they were shown under that hand.
    """

    hand: Hand
    cells: float
    corrected: float
    accepted: float

    @property
    def sign(self) -> float:
        return 1.0 if self.hand == "right" else -1.0

    @property
    def probability(self) -> float:
        """Of the hand, if it was not given."""
        return float(expit(np.clip(self.sign * self.corrected, 0, _MOST_LOG_ODDS)))

    @property
    def opposition(self) -> float:
        """The probability of the other hand, by the cells alone or with their names if more."""
        return float(expit(max(-self.sign * self.cells, -self.sign * self.accepted)))


def corrections(pins: Mapping[int, str], start: Naming | None, atlas: Atlas) -> dict[int, str]:
    """Those of the pins that did more than accept the name, or the lack of one, that was shown."""

    def accepted(row: int, name: str) -> bool:
        if not start or start.names[row] != name:
            return False
        match = start.match[row]
        return bool(match[atlas.names.index(name)] < 1 if name in atlas.names else match.any())

    return {row: name for row, name in pins.items() if not accepted(row, name)}


def settle(
    view: CellsInView, starts: list[Placement], handedness: str, pins: Mapping[int, str]
) -> tuple[list[Region], Sides]:
    """Fit the regions of one animal. `view` has the corrections, and `pins` all settled names."""
    unpinned = replace(view, pins={})
    free = [unpinned.problem(start.atlas, start.rows) for start in starts]
    held = [view.problem(s.atlas, s.rows) if view.pins else free[n] for n, s in enumerate(starts)]
    for _ in range(_MOST_STARTS):
        starts = [
            replace(start, plan=problem.pins.impose(np.minimum(start.plan, _UNCORRECTED)))
            for start, problem in zip(starts, held, strict=True)
        ]
        pairs = [both_hands(refine(p, s.sign, s.plan)) for p, s in zip(free, starts, strict=True)]
        sides = _sides(pairs, handedness, view.pins, pins)
        regions = []
        for start, problem, pair in zip(starts, held, pairs, strict=True):
            fit = pair[0 if sides.hand == "right" else 1]
            if problem.pins.names:
                fit = restart(problem, fit.sign, start.plan if start.sign == fit.sign else fit.plan)
            regions.append(Region(start, pair, fit))
        starts = [one.start if _is_close(one) else Placement.of(one.fit) for one in regions]
        if all(map(_is_close, regions)):
            break
    return regions, sides


def _is_close(region: Region) -> bool:
    start, fit = region.start, region.fit
    return start.sign == fit.sign and np.abs(start.plan - fit.plan).max() < _CLOSE


def _sides(
    pairs: list[tuple[Registration, Registration]],
    handedness: str,
    corrected: Mapping[int, str],
    pins: Mapping[int, str],
) -> Sides:
    cells = sum(calibration.right_log_odds(*pair) for pair in pairs)
    with_corrections, with_all = (
        np.clip(cells, -_MOST_LOG_ODDS, _MOST_LOG_ODDS)
        + _LOG_ODDS_A_NAME * sum(_votes(*pair, names) for pair in pairs)
        for names in (corrected, pins)
    )
    is_right = with_all >= 0 if handedness == "auto" else handedness == "right"
    return Sides("right" if is_right else "left", cells, with_corrections, with_all)


def _votes(right: Registration, left: Registration, names: Mapping[int, str]) -> float:
    """How many more of the named cells clearly suit the right hand than the left."""
    pins = right.problem.pins_among(names)
    pair = pins.rows, pins.columns
    leaning = np.log((right.odds[pair] + 1e-9) / (left.odds[pair] + 1e-9))
    return float(np.sign(leaning[np.abs(leaning) > _DECISIVE]).sum())
