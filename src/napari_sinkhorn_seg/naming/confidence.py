"""How far a registration can be believed: calibrated probabilities, names, and warnings.

Unless it says otherwise, each constant was tuned on real heads.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations

import numpy as np

from napari_sinkhorn_seg.naming.matching import propagate, sinkhorn, student
from napari_sinkhorn_seg.naming.problem import Pins
from napari_sinkhorn_seg.naming.registration import CONVINCING, Registration, register, widened
from napari_sinkhorn_seg.naming.result import Hand

CHANNELS_WARNING = "The colour channels seem to be in the wrong order."
# Bounds on the probability that a fit is sound: below the first it has failed and gives no names,
# below the second it gets a warning, and with the channels out of order it is at most the third.
FAILED = 0.15
TRUSTED = 0.85
WITH_WRONG_CHANNELS = 0.4
# The power to which odds are raised. Errors of position and colour are not independent, so their
# product overstates the odds.
_TEMPERING = 0.72
# The chances that a name is taken by mistake by another cell, and that it has the wrong side.
_CONTESTED = 0.04
_WRONG_SIDE = 0.01
# The first of those for the names after a cell's best, among which it only moves probability.
_CONTESTED_REST = 0.3
# A cell stays unnamed if its name, or its being in the atlas at all, is less likely than this.
_LEAST_NAME = 0.02
_LEAST_NEURON = 0.3
# The factor by which a new name must beat an earlier one, so that an edit does not stir up ties.
# A guess.
_HYSTERESIS = 1.2
# The quality at which a fit is as likely unsound as sound, and the width of that logistic step.
# Clouds that are no worm reach about 0.3; real heads have 0.8 to 6.
_DOUBTFUL_QUALITY = 0.5
_QUALITY_WIDTH = 0.1
# What another channel order must gain: in quality, and in log likelihood over the whole region.
_CLEAR_QUALITY = 0.4
_CLEAR_EVIDENCE = 20.0
# The log likelihood below which few cells can give a convincing fit in a wrong pose.
_SURE_POSE_EVIDENCE = 100.0
# The probability below which a hand gets a warning; the same as for a sure name.
_SURE_OF_HAND = 0.9


def reliability(fit: Registration) -> float:
    """The probability that the fit is sound."""
    return float(logistic((fit.quality - _DOUBTFUL_QUALITY) / _QUALITY_WIDTH))


def calibrated(fit: Registration, pins: Pins, said: np.ndarray | float = 1.0) -> np.ndarray:
    """(N, K) probabilities, given that the fit and its hand are right.

    `said` is the (N, K) factor of doubtful answers on the odds.
    """
    partners = fit.problem.atlas.partners
    odds = fit.odds**_TEMPERING * said
    alone = odds / (1 + odds.sum(axis=1, keepdims=True))
    plan = pins.match(odds, propagate)[0]
    mixed = (1 - _CONTESTED) * plan + _CONTESTED * alone
    # Where a cell's best name is wrong, the names of its neighbours are in doubt too.
    rest = mixed < mixed.max(axis=1, keepdims=True)
    left, wanted = ((rest * chances).sum(axis=1, keepdims=True) for chances in (mixed, alone))
    mixed += _CONTESTED_REST * rest * (alone * left / (wanted + 1e-300) - mixed)
    return pins.impose((1 - _WRONG_SIDE) * mixed + _WRONG_SIDE * mixed[:, partners])


def assign(
    probabilities: np.ndarray, earlier: Mapping[int, int], allowed: Mapping[int, list[int]]
) -> dict[int, int]:
    """A column for each row that deserves one, surest first, and no column twice.

    `probabilities` are (N, K); `earlier` gives the column that a row had before an edit. A row
    that a person has `allowed` only some columns chooses among those, before the other rows. An
    optimal assignment could take a cell's likeliest name away for the sake of two doubtful ones.
    """
    worth = probabilities * (probabilities.sum(axis=1, keepdims=True) >= _LEAST_NEURON)
    worth[list(earlier), list(earlier.values())] *= _HYSTERESIS
    worth[list(allowed)] = 0
    for row, among in allowed.items():
        worth[row, among] = _HYSTERESIS + 1 + probabilities[row, among]
    pairs = np.argwhere(worth >= _LEAST_NAME)
    columns: dict[int, int] = {}
    taken = set()
    for row, column in pairs[np.argsort(-worth[*pairs.T], kind="stable")].tolist():
        if row not in columns and column not in taken:
            columns[row] = column
            taken.add(column)
    return columns


def logistic(log_odds: np.ndarray | float) -> np.ndarray:
    """The probabilities of log odds. SciPy's `expit` takes a tenth of a second to import."""
    return (1 + np.tanh(np.divide(log_odds, 2))) / 2


def check_hand(hand: Hand, probability: float, *, given: bool) -> list[str]:
    """Warnings about a hand for which the cells themselves give this probability."""
    if not given and probability < _SURE_OF_HAND:
        return [
            f"The handedness is in doubt: {hand}-handed with probability {probability:.2f}. If it "
            "is wrong, every L and R is swapped. It is usually fixed for a microscope: find it "
            "once and set it."
        ]
    if given and probability < 1 - _SURE_OF_HAND:
        return [
            f"The handedness is set to {hand}, but these cells suggest the opposite, with "
            f"probability {1 - probability:.2f}. Check the setting: if it is wrong, every L and R "
            "is swapped."
        ]
    return []


def check_channels(fit: Registration) -> list[str]:
    """A warning, if another order of red, green and blue fits far better."""
    problem, colour = fit.problem, fit.problem.atlas.colour
    orders = list(permutations(range(3)))
    if fit.quality >= CONVINCING and fit.evidence >= _SURE_POSE_EVIDENCE:
        # The pose is then right whatever the order, so all orders can be screened at that pose.
        near = student(problem.xyz_um, fit.xyz_um - problem.centre_um, fit.covariances)[0]
        reordered = np.array([problem.colours[:, order] for order in orders])
        odds = student(reordered, colour.mean, colour.covariances)[0] * near
        best = sinkhorn(odds / problem.background[:, None])[1].argmax()
        orders = [orders[0], orders[best]] if best else orders[:1]
    free = replace(problem, pins=Pins.of({}, 0, ()))
    rivals = {
        order: register(replace(free, colours=free.colours[:, order]), fit.sign)
        for order in orders[1:]
    }
    ranked = sorted(rivals.items(), key=lambda item: -item[1].evidence)
    if ranked and fit.evidence < ranked[0][1].evidence < _SURE_POSE_EVIDENCE:
        ranked[0] = ranked[0][0], widened(ranked[0][1])
    for order, rival in ranked:
        if (
            rival.quality > max(fit.quality, _DOUBTFUL_QUALITY) + _CLEAR_QUALITY
            and rival.evidence > fit.evidence + _CLEAR_EVIDENCE
        ):
            words = ("red", "green", "blue")
            changes = " and ".join(
                f"the present {words[source]} as {words[role]}"
                for role, source in enumerate(order)
                if source != role
            )
            return [
                f"{CHANNELS_WARNING} The atlas fits far better with {changes}. "
                "Correct the channels and run again."
            ]
    return []
