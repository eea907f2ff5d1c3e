"""Which points of two sets, in the same frame, are the same nuclei."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist


def pair_points(first_um: np.ndarray, second_um: np.ndarray, radius_um: float) -> np.ndarray:
    """(M, 2) rows of two (N, 3) arrays, one to one, each pair nearer than `radius_um`."""
    apart = cdist(first_um.reshape(-1, 3), second_um.reshape(-1, 3))
    pairs = np.column_stack(linear_sum_assignment(apart.clip(max=radius_um)))
    return pairs[apart[*pairs.T] < radius_um]
