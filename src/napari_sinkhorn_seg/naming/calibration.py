"""The one calibration, which turns what a fit shows into probabilities.

Each of three questions is a weighted sum of named measurements, read as log odds: is the fit
sound, which is the hand, and which name has each cell. No measurement depends on an atlas's units,
size or origin, so the weights serve any atlas. `python -m benchmarks.fit_calibration` fits them.
"""

import json
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit, softmax

from napari_sinkhorn_seg.atlas.names import ganglion_of
from napari_sinkhorn_seg.naming.matching import propagate
from napari_sinkhorn_seg.naming.problem import CellsInView, Pins
from napari_sinkhorn_seg.naming.registration import Registration

WEIGHTS: dict[str, dict[str, float]] = json.loads(
    (files(__package__) / "calibration.json").read_text("utf-8")
)
# The power to which odds are raised before they are shared out. Errors of position and colour are
# not independent, so their product overstates the odds. Tuned on real heads.
_TEMPERING = 0.72
# Where the same colours recur along the body, so that a cell beyond the region can pass for one.
_CORD = ("Retrovesicular ganglion", "Ventral cord")
# Where like cells lie in no fixed order, so that people themselves often disagree on their names.
_VENTRAL = ("Ventral ganglion", *_CORD)
# The log likelihood that one hand can gain by a single mistake, such as a false cell at AQR's
# mirror image. More than this is hardly better evidence. About the most seen in real heads.
_ONE_MISTAKE = 12.0
# How many cells count as a cell's neighbours. A guess.
_NEIGHBOURS = 8


def soundness(fit: Registration) -> float:
    """The probability that the atlas lies rightly on these cells."""
    return float(expit(_weighed("fit", fit_measurements(fit))))


def right_log_odds(right: Registration, left: Registration) -> float:
    """The log odds of a right-handed stack, from fits of each hand to the same cells."""
    return float(_weighed("hand", hand_measurements(right, left)))


def name_probabilities(
    fit: Registration, view: CellsInView, pins: Pins, said: np.ndarray | float = 1.0
) -> np.ndarray:
    """(N, K), given that the fit is sound and its hand is right.

    `said` is the (N, K) factor of doubtful answers on the odds.
    """
    scores = _weighed("name", name_measurements(fit, view, pins, said))
    scores[:, np.r_[pins.columns, np.flatnonzero(fit.problem.absent)]] = -np.inf
    return pins.impose(softmax(scores, axis=1)[:, :-1])


def fit_measurements(fit: Registration) -> dict[str, float]:
    """What tells a head or a tail from a cloud that the atlas was merely bent onto."""
    atlas, by_neuron = fit.problem.atlas, fit.plan.sum(axis=0)
    matched = by_neuron.sum() + 1
    stretches = np.log(fit.stretches)
    spread = np.linalg.slogdet(atlas.position.covariances)[1] / 6
    paired = atlas.partners != np.arange(len(by_neuron))
    pinned = fit.odds[fit.problem.pins.rows, fit.problem.pins.columns]
    return {
        "constant": 1.0,
        "fitting_corrections": np.log1p((pinned / (1 + pinned)).sum()),
        "evidence": fit.evidence / 10,
        "resizing": abs(stretches.mean()),
        "distortion": np.ptp(stretches),
        "share_matched": matched / (fit.problem.weights.sum() + 1),
        "share_decided": fit.plan.max(axis=1).sum() / matched,
        "vagueness": by_neuron @ (spread - spread.mean()) / matched,
        "both_sides": (by_neuron * by_neuron[atlas.partners])[paired].sum() / matched,
    }


def hand_measurements(right: Registration, left: Registration) -> dict[str, float]:
    """The gain in log likelihood, which counts as far as the fit is sound."""
    sound = max(soundness(right), soundness(left))
    return {"evidence": sound * np.tanh((right.evidence - left.evidence) / _ONE_MISTAKE)}


def name_measurements(
    fit: Registration, view: CellsInView, pins: Pins, said: np.ndarray | float = 1.0
) -> dict[str, np.ndarray]:
    """Each is (N, K + 1), for every cell and neuron; the last column is for no neuron at all.

    A pair's share is its probability in a one-to-one match. The measurements that are multiplied
    by it say where the match deserves more trust, or less.
    """
    atlas = fit.problem.atlas
    odds = fit.odds**_TEMPERING
    plan = pins.match(odds * said, propagate)[0]
    share = np.column_stack([plan, np.maximum(1 - plan.sum(axis=1), 0)])
    alone = odds / (1 + odds.sum(axis=1, keepdims=True))
    ganglia = [ganglion_of(name) for name in atlas.names]
    ventral = (alone @ np.isin(ganglia, _VENTRAL))[:, None]
    cord = np.isin(ganglia, _CORD)
    strangers = _strangers(fit, view)[:, None]
    sided = atlas.partners != np.arange(len(atlas.names))

    def of_neurons(values: np.ndarray | float) -> np.ndarray:
        return np.pad(np.broadcast_to(values, odds.shape), ((0, 0), (0, 1)))

    return {
        # A name that the match rules out is still right now and then.
        "log_share": np.log(share + 1e-4),
        "share_without_rivals": of_neurons(alone),
        "log_share_without_rivals": of_neurons(np.log(alone + 1e-8)),
        "share_of_other_side": of_neurons(plan[:, atlas.partners] * sided),
        "rarely_marked": of_neurons(1 - atlas.presence),
        "no_neuron": 1 - of_neurons(1.0),
        "share": share,
        "share_in_good_fit": share * np.arcsinh(fit.quality),
        "share_if_ventral": np.log(share + 0.02) * ventral,
        "share_if_cord": of_neurons(plan * cord),
        "share_among_strangers": share * strangers,
        "cord_among_strangers": of_neurons(np.equal(ganglia, "Ventral cord") * strangers),
    }


def _strangers(fit: Registration, view: CellsInView) -> np.ndarray:
    """(N,) the share of each cell's neighbours, among all cells in view, that have no match."""
    rows, unmatched = fit.problem.rows, view.weights.copy()
    unmatched[rows] *= 1 - fit.plan.sum(axis=1)
    nearest = cdist(view.xyz_um[rows], view.xyz_um).argsort(axis=1)[:, 1:]
    near = view.weights[nearest].cumsum(axis=1) <= _NEIGHBOURS
    return (unmatched[nearest] * near).sum(axis=1) / _NEIGHBOURS


def _weighed(question: str, measurements: Mapping[str, Any]) -> Any:
    return sum(weight * measurements[name] for name, weight in WEIGHTS[question].items())
