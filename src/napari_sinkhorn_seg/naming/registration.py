"""Fit the atlas to an animal under each handedness, from scratch or from an earlier answer."""

from collections.abc import Iterable

import numpy as np

from napari_sinkhorn_seg.atlas.frame import mirror_rows
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.naming.cloud import Cloud
from napari_sinkhorn_seg.naming.pins import Pins
from napari_sinkhorn_seg.naming.refinement import Fit, refine
from napari_sinkhorn_seg.naming.search import search

# A fit of at least this quality is not bettered by looking further.
CONVINCING = 1.3
# Log odds grow as the root of the evidence: a little is trustworthy, but much can be one mistake.
_LOG_ODDS_A_ROOT = 0.65
_LOG_ODDS_A_PIN = 2.0
_MOST_EXCHANGES = 8


def first_fit(cloud: Cloud, atlas: Atlas, pins: Pins, sign: float, *, thorough: bool = True) -> Fit:
    """Search for the pose; if `thorough`, more widely where the first answer is unconvincing."""
    fit = _best(cloud, atlas, pins, sign, search(cloud, atlas, pins, sign, wide=False, keep=1))
    if thorough and fit.quality < CONVINCING:
        plans = search(cloud, atlas, pins, sign, wide=True, keep=2)
        return _best(cloud, atlas, pins, sign, plans, fit)
    return fit


def fit_both_hands(
    cloud: Cloud, atlas: Atlas, pins: Pins, start: tuple[float, np.ndarray] | None
) -> tuple[Fit, Fit]:
    """The right-handed and the left-handed fit. `start` is an earlier sign and (N, K) plan.

    Each hand also starts from the other's mirror image, so that they differ by the animal's
    asymmetry and not by the luck of a search.
    """
    partners = mirror_rows(atlas.names)
    if start is None:
        first = first_fit(cloud, atlas, pins, 1.0)
    else:
        first = refine(cloud, atlas, pins, *start)
        if first.quality < CONVINCING and len(pins.rows) >= 3:
            first = _best(cloud, atlas, pins, first.sign, [np.zeros_like(first.plan)], first)
    second = refine(cloud, atlas, pins, -first.sign, first.plan[:, partners])
    symmetric = np.mean(partners != np.arange(len(partners))) > 0.5
    if start is None and (len(pins.rows) or not symmetric):
        second = max(second, first_fit(cloud, atlas, pins, -1.0), key=_evidence)
    # A fit that had a poor start is still improving, so the one refined last must not win by that.
    for _ in range(_MOST_EXCHANGES):
        if second.evidence <= first.evidence:
            break
        retried = _best(cloud, atlas, pins, first.sign, [second.plan[:, partners]], first)
        first, second = second, retried
    return (first, second) if first.sign > 0 else (second, first)


def right_log_odds(right: Fit, left: Fit, pins: Pins) -> float:
    """Calibrated odds of a right-handed stack. A pin that suits only one hand counts extra."""
    pair = (pins.rows, pins.columns)
    leaning = np.log((right.odds[pair] + 1e-9) / (left.odds[pair] + 1e-9))
    votes = np.sign(leaning[np.abs(leaning) > 3]).sum()
    gain = right.evidence - left.evidence
    return float(_LOG_ODDS_A_ROOT * np.sign(gain) * np.sqrt(abs(gain)) + _LOG_ODDS_A_PIN * votes)


def _best(
    cloud: Cloud, atlas: Atlas, pins: Pins, sign: float, plans: Iterable[np.ndarray], *rivals: Fit
) -> Fit:
    return max([*rivals, *(refine(cloud, atlas, pins, sign, p) for p in plans)], key=_evidence)


def _evidence(fit: Fit) -> float:
    return fit.evidence
