"""From a fit to calibrated probabilities, and from those to one name a cell."""

from collections.abc import Mapping

import numpy as np

from napari_sinkhorn_seg.naming.matching import propagate
from napari_sinkhorn_seg.naming.pins import Pins
from napari_sinkhorn_seg.naming.refinement import Fit

# Errors of position and colour are not independent, so their product overstates the odds.
_TEMPER = 0.72
# The chances that a name is taken by mistake by another cell, and that it has the wrong side.
_CONTESTED = 0.04
_WRONG_SIDE = 0.01
# A cell stays unnamed if its name, or its being in the atlas at all, is less likely than this.
_LEAST_NAME = 0.02
_LEAST_NEURON = 0.3
# An earlier name stays until another is clearly better, so that an edit does not stir up ties.
_LOYALTY = 1.2


def calibrated(fit: Fit, pins: Pins, partners: np.ndarray) -> np.ndarray:
    """(N, K) probabilities, given that the fit and its hand are right."""
    odds = fit.odds**_TEMPER
    alone = odds / (1 + odds.sum(axis=1, keepdims=True))
    plan = pins.match(odds, propagate)[0]
    mixed = (1 - _CONTESTED) * plan + _CONTESTED * alone
    return pins.impose((1 - _WRONG_SIDE) * mixed + _WRONG_SIDE * mixed[:, partners])


def assign(probabilities: np.ndarray, earlier: Mapping[int, int]) -> dict[int, int]:
    """A column for each row that deserves one, surest first, and no column twice."""
    worth = probabilities * (probabilities.sum(axis=1, keepdims=True) >= _LEAST_NEURON)
    worth[list(earlier), list(earlier.values())] *= _LOYALTY
    pairs = np.argwhere(worth >= _LEAST_NAME)
    columns: dict[int, int] = {}
    taken = set()
    for row, column in pairs[np.argsort(-worth[*pairs.T], kind="stable")].tolist():
        if row not in columns and column not in taken:
            columns[row] = column
            taken.add(column)
    return columns


def logistic(log_odds: float) -> float:
    return float((1 + np.tanh(log_odds / 2)) / 2)
