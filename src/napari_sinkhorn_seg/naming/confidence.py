"""From probabilities to names, and the warnings that go with them.

Unless it says otherwise, each constant was tuned on real heads.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations

import numpy as np

from napari_sinkhorn_seg.naming.calibration import soundness
from napari_sinkhorn_seg.naming.matching import sinkhorn, student
from napari_sinkhorn_seg.naming.problem import Pins
from napari_sinkhorn_seg.naming.registration import (
    SURE_POSE_EVIDENCE,
    Registration,
    register,
    widened,
)
from napari_sinkhorn_seg.naming.result import SURE

CHANNELS_WARNING = "The colour channels seem to be in the wrong order."
# A fit gets a warning from one chance in twenty that it is unsound. A convention.
_TRUSTED = 0.95
# The most that a fit's soundness can be with the channels out of order.
WITH_WRONG_CHANNELS = 0.4
# A cell stays unnamed if its name, or its being in the atlas at all, is less likely than this.
_LEAST_NAME = 0.02
_LEAST_NEURON = 0.3
# The factor by which a new name must beat an earlier one, so that an edit does not stir up ties.
# A guess.
_HYSTERESIS = 1.2
# What another channel order must gain: in quality, and in log likelihood over the whole region.
_CLEAR_QUALITY = 0.4
_CLEAR_EVIDENCE = 20.0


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


def check_fit(fit: Registration, sound: float) -> list[str]:
    """A warning, if `sound` is too low a probability that the fit is sound."""
    if sound >= _TRUSTED:
        return []
    return [
        f"These {len(fit.plan)} cells fit the {fit.problem.atlas.region} atlas poorly, so their "
        "names are only a draft. Check the region, the atlas, the colour channels and the voxel "
        "size. If only a small part is in view, name a few cells yourself."
    ]


def check_hand(hand: str, opposite: float) -> list[str]:
    """A warning about a set hand, if the `opposite` one has a probability that reads over 0.50."""
    if round(opposite, 2) <= 0.5:
        return []
    return [
        f"The handedness is set to {hand}, but these cells suggest the opposite, with probability "
        f"{min(opposite, 0.99):.2f}. Check the setting and the direction of the z scan: if the "
        "handedness is wrong, every L and R is swapped."
    ]


def check_channels(fit: Registration) -> list[str]:
    """A warning, if another order of red, green and blue fits far better."""
    problem, colour = fit.problem, fit.problem.atlas.colour
    orders = list(permutations(range(3)))
    if fit.evidence >= SURE_POSE_EVIDENCE:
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
    if ranked and fit.evidence < ranked[0][1].evidence < SURE_POSE_EVIDENCE:
        ranked[0] = ranked[0][0], widened(ranked[0][1])
    for order, rival in ranked:
        if (
            soundness(rival) >= SURE
            and rival.quality > fit.quality + _CLEAR_QUALITY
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
