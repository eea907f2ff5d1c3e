"""The arithmetic of matching N cells to K neurons: densities of all pairs, and soft assignments.

A cell may have no name and a neuron may be absent.
"""

from math import gamma, pi

import numpy as np
from numpy.typing import DTypeLike

from napari_sinkhorn_seg.atlas.trait import DEGREES_OF_FREEDOM, inverted

_ROWS, _COLUMNS = np.triu_indices(3)
# A density is `_SCALE` times the robust weight to this power, over the root of the determinant.
_POWER = (DEGREES_OF_FREEDOM + 3) // 2
_PEAK = gamma(_POWER) / gamma(DEGREES_OF_FREEDOM / 2) / (DEGREES_OF_FREEDOM * pi) ** 1.5
_SCALE = _PEAK * (DEGREES_OF_FREEDOM / (DEGREES_OF_FREEDOM + 3)) ** _POWER


def student(
    points: np.ndarray, means: np.ndarray, covariances: np.ndarray, dtype: DTypeLike = float
) -> tuple[np.ndarray, np.ndarray]:
    """Student-t densities of all pairs as one matrix product; SciPy's take one neuron at a time.

    Args:
        points: (..., N, 3). The distances are computed in their precision.
        means, covariances: (K, 3) and (K, 3, 3).
        dtype: of the answers.

    Returns:
        Densities and robust weights, each (..., N, K). The weight is what a pair deserves in a
        least-squares fit: near 1 for a typical pair and near 0 for a distant one.
    """
    precisions, determinants = inverted(covariances)
    pulled = (precisions @ means[..., None])[..., 0]
    quadratic = precisions[:, _ROWS, _COLUMNS] * np.where(_ROWS == _COLUMNS, 1, 2)
    constant = np.vecdot(pulled, means) + DEGREES_OF_FREEDOM
    coefficients = np.column_stack([quadratic, -2 * pulled, constant]) / (DEGREES_OF_FREEDOM + 3)
    products = points[..., _ROWS] * points[..., _COLUMNS]
    terms = np.concatenate([products, points, np.ones_like(points[..., :1])], axis=-1)
    weights = (terms @ coefficients.T.astype(terms.dtype)).astype(dtype, copy=False)
    np.divide(1, weights, out=weights)
    density = weights * (_SCALE / np.sqrt(determinants)).astype(dtype)
    for _ in range(_POWER - 1):
        density *= weights
    return density, weights


def mahalanobis(points: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """(N, K) distances in standard deviations, for the arguments of `student`."""
    squared = (DEGREES_OF_FREEDOM + 3) / student(points, means, covariances)[1] - DEGREES_OF_FREEDOM
    return np.sqrt(np.maximum(squared, 0))


def sinkhorn(odds: np.ndarray, rounds: int = 8) -> tuple[np.ndarray, np.ndarray]:
    """Scale (..., N, K) odds of a pair against leaving both alone into a plan.

    Returns the plan, whose rows and columns sum to at most 1, and its log evidence (...).
    """
    free_neurons = np.ones((*odds.shape[:-2], odds.shape[-1], 1), odds.dtype)
    for _ in range(rounds):
        free_cells = 1 / (1 + odds @ free_neurons)
        free_neurons = 1 / (1 + odds.mT @ free_cells)
    plan = odds * free_cells
    plan *= free_neurons.mT
    evidence = -np.log(free_cells).sum(axis=(-2, -1))
    evidence -= (np.log(free_neurons) + 1 - free_neurons).sum(axis=(-2, -1))
    return plan, evidence


def propagate(odds: np.ndarray, rounds: int = 15) -> tuple[np.ndarray, np.ndarray]:
    """Sinkhorn's scaling with each pair's own share left out of the sums: belief propagation.

    Its plan is much nearer to the true marginals of a one-to-one matching than Sinkhorn's is.
    Takes and returns the same as `sinkhorn`, for one (N, K) problem.
    """
    to_cells, to_neurons = odds.copy(), np.empty_like(odds)
    for _ in range(rounds):
        for incoming, outgoing, axis in ((to_cells, to_neurons, 1), (to_neurons, to_cells, 0)):
            np.subtract(1 + incoming.sum(axis, keepdims=True), incoming, out=outgoing)
            np.divide(odds, outgoing, out=outgoing)
    cell_totals = 1 + to_cells.sum(axis=1, keepdims=True)
    plan = to_cells / cell_totals
    evidence = np.log(cell_totals).sum() + np.log1p(to_neurons.sum(axis=0)).sum()
    return plan, evidence + np.log1p(-np.minimum(plan, 1 - 1e-12)).sum()
