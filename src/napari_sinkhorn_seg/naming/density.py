"""Densities of every cell under every neuron, each as one matrix product."""

from math import gamma, pi

import numpy as np

from napari_sinkhorn_seg.atlas.trait import DEGREES_OF_FREEDOM

_ROWS, _COLUMNS = np.triu_indices(3)
_POWER = (DEGREES_OF_FREEDOM + 3) // 2
_PEAK = gamma(_POWER) / gamma(DEGREES_OF_FREEDOM / 2) / (DEGREES_OF_FREEDOM * pi) ** 1.5


def student(
    points: np.ndarray, means: np.ndarray, covariances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Student-t densities (..., N, K) of (..., N, 3) points, in the points' precision.

    Also returns each pair's trust: the weight, near 1 for a typical pair and near 0 for a
    distant one, that it deserves in a least-squares fit.
    """
    precisions = np.linalg.inv(covariances)
    pulled = (precisions @ means[..., None])[..., 0]
    quadratic = precisions[:, _ROWS, _COLUMNS] * np.where(_ROWS == _COLUMNS, 1, 2)
    constant = (pulled * means).sum(axis=1) + DEGREES_OF_FREEDOM
    coefficients = np.column_stack([quadratic, -2 * pulled, constant]) / (DEGREES_OF_FREEDOM + 3)
    products = points[..., _ROWS] * points[..., _COLUMNS]
    terms = np.concatenate([products, points, np.ones_like(points[..., :1])], axis=-1)
    trust = terms @ coefficients.T.astype(terms.dtype)
    np.reciprocal(trust, out=trust)
    peaks = _PEAK * (DEGREES_OF_FREEDOM / (DEGREES_OF_FREEDOM + 3)) ** _POWER
    density = trust * (peaks * np.sqrt(np.linalg.det(precisions))).astype(terms.dtype)
    for _ in range(_POWER - 1):
        density *= trust
    return density, trust


def misfit(plan: np.ndarray, trust: np.ndarray) -> float:
    """The factor by which the covariances should grow to suit the matched pairs; 1 if they do."""
    matched = plan.sum()
    squared = (DEGREES_OF_FREEDOM + 3) * matched - DEGREES_OF_FREEDOM * np.vdot(plan, trust)
    return float((squared / 3 + 5) / (matched + 5))
