"""Densities of every cell under every neuron, each as one matrix product."""

import numpy as np

from napari_sinkhorn_seg.atlas.estimation import DEGREES_OF_FREEDOM

_ROWS, _COLUMNS = np.triu_indices(3)
_STUDENT_LOG_CONSTANT = -2.6241


def squared_distances(points: np.ndarray, means: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """(..., N, K) Mahalanobis distances of (..., N, 3) points from K Gaussians."""
    pulled = (precisions @ means[..., None])[..., 0]
    quadratic = precisions[..., _ROWS, _COLUMNS] * np.where(_ROWS == _COLUMNS, 1, 2)
    constant = (pulled * means).sum(axis=-1, keepdims=True)
    coefficients = np.concatenate([quadratic, -2 * pulled, constant], axis=-1)
    products = points[..., _ROWS] * points[..., _COLUMNS]
    terms = np.concatenate([products, points, np.ones_like(points[..., :1])], axis=-1)
    return terms @ coefficients.astype(terms.dtype).mT


def student(
    points: np.ndarray, means: np.ndarray, covariances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Student-t densities (..., N, K), and the weight that each pair deserves in a fit."""
    trust = squared_distances(points, means, np.linalg.inv(covariances))
    trust += DEGREES_OF_FREEDOM
    np.divide(DEGREES_OF_FREEDOM + 3, trust, out=trust)
    density = trust * trust
    density *= density
    peak = np.exp(_STUDENT_LOG_CONSTANT) * (5 / 8) ** 4 / np.sqrt(np.linalg.det(covariances))
    density *= peak[..., None, :].astype(density.dtype)
    return density, trust
