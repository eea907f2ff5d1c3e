"""The anatomical frame (x anterior, y left, z dorsal), and fitting one cloud onto another."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from napari_sinkhorn_seg.atlas.names import ganglion_of, mirror_name

# Rough ranks of the ganglia, toward the nose and toward the back.
_LANDMARKS = {
    "Anterior pharyngeal bulb": (5, 0),
    "Anterior ganglion": (4, None),
    "Dorsal ganglion": (3, 1),
    "Lateral ganglion": (2.5, None),
    "Ventral ganglion": (2.5, -1),
    "Posterior pharyngeal bulb": (1, 0),
    "Anterior deirid group": (0.5, None),
    "Retrovesicular ganglion": (0.5, -1),
    "Preanal ganglion": (-10, -1),
    "Dorsorectal ganglion": (-11, 1),
    "Cloacal ganglion": (-11, None),
    "Lumbar ganglion": (-12, -1),
    "Rays": (-12, None),
}
# The ridge that holds an affine fit near a scaled rotation, and the most that it may stretch one
# axis against that rotation. Tuned on real heads.
_RIGIDITY_UM2 = 100.0
_MOST_STRETCH = 1.7
# The distance within which cells count as neighbours. A guess: half the width of a head.
_NEIGHBOURS_UM = 10.0


def mirror_rows(names: Sequence[str]) -> np.ndarray:
    """(K,) the row of each neuron's partner on the other side, or its own row."""
    row_of = {name: row for row, name in enumerate(names)}
    return np.array([row_of.get(mirror_name(name), row) for row, name in enumerate(names)], int)


def anatomical_axes(names: Sequence[str], xyz_um: np.ndarray) -> np.ndarray:
    """(3, 3) whose columns point anterior, left and dorsal; a reflection for a mirror image.

    `xyz_um` (N, 3) are the named cells. Where the names hold too few landmarks, the cloud is
    taken to be right-handed.
    """
    centred = xyz_um - xyz_um.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    ranks = np.array([_LANDMARKS.get(ganglion_of(n), (None, None)) for n in names], float)
    anterior = axes[:, 0] * (-1 if axes[:, 0] @ _trend(centred, ranks[:, 0]) < 0 else 1)
    side = np.array([1 if name.endswith("L") else -1 for name in names])
    left = side @ (centred - centred[mirror_rows(names)])
    left -= anterior * (anterior @ left)
    if np.linalg.norm(left) < 1e-6:
        return np.column_stack([anterior, axes[:, 1], np.cross(anterior, axes[:, 1])])
    left /= np.linalg.norm(left)
    dorsal = np.cross(anterior, left)
    # A bend tilts the ganglia against the long axis, so the slope along it is fitted too.
    known = np.isfinite(ranks[:, 1])
    terms = np.column_stack([ranks[:, 1], centred @ anterior, np.ones(len(names))])[known]
    enough = known.sum() >= 2 * terms.shape[1] and np.ptp(terms[:, 0]) > 0
    mirrored = enough and np.linalg.lstsq(terms, centred[known] @ dorsal)[0][0] < 0
    return np.column_stack([anterior, left, -dorsal if mirrored else dorsal])


def _trend(xyz_um: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """The direction in which the ranks that are not NaN rise."""
    known = np.isfinite(ranks)
    return (ranks[known] - ranks[known].mean()) @ xyz_um[known] if known.any() else np.zeros(3)


def best_rotation(cross: np.ndarray, sign: float | None = None) -> np.ndarray:
    """The orthogonal R (..., 3, 3) that best takes rows a to rows b as `a @ R`, given `a.T @ b`.

    `sign` fixes its determinant; None allows a reflection where that fits better. SciPy's
    `orthogonal_procrustes` cannot fix it, and `align_vectors` takes one problem at a time.
    """
    left, _, right = np.linalg.svd(cross)
    if sign is not None:
        left[..., 2] *= (sign * np.sign(np.linalg.det(left @ right)))[..., None]
    return left @ right


def squared_gaps(points: np.ndarray) -> np.ndarray:
    """(N, N) squared distances between (N, D) points."""
    return cdist(points, points, "sqeuclidean")


def fit_affine(
    source: np.ndarray, target: np.ndarray, weights: np.ndarray, sign: float
) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and shift for which `source @ matrix + shift` is nearest to `target`, both (N, 3).

    The matrix is held near a scaled rotation, so that it can flatten a mounted animal but cannot
    collapse it or turn it inside out. `sign` is that of its determinant.
    """
    weights = weights + 1e-9
    source_centre, target_centre = (
        weights @ source / weights.sum(),
        weights @ target / weights.sum(),
    )
    source, target = source - source_centre, target - target_centre
    own, cross = (source.T * weights) @ source, (source.T * weights) @ target
    scale = np.sqrt((weights @ (target**2).sum(axis=1) + 1e-6) / (np.trace(own) + 1e-6))
    rotation = best_rotation(cross, sign)
    ridge = _RIGIDITY_UM2 * np.eye(3)
    stretch = np.linalg.solve(own + ridge, cross @ rotation.T / scale + ridge)
    left, sizes, right = np.linalg.svd(stretch)
    if np.linalg.det(stretch) <= 0:
        left[:, 2], sizes[2] = -left[:, 2], 0
    matrix = (left * np.clip(sizes, 1 / _MOST_STRETCH, _MOST_STRETCH)) @ right @ rotation * scale
    return matrix, target_centre - source_centre @ matrix


def mirror_sign(xyz_um: np.ndarray, target: np.ndarray, weights: np.ndarray) -> float:
    """-1 if (N, 3) points are a mirror image of their (N, 3) targets, and else 1.

    Neighbours decide, because a flat tail that is bent can fit the wrong image better as a whole.
    """
    closeness = np.outer(weights, weights) / (squared_gaps(target) + _NEIGHBOURS_UM**2) ** 2
    cross = target.T @ (np.diag(closeness.sum(axis=1)) - closeness) @ xyz_um
    return -1.0 if np.linalg.det(cross) < 0 else 1.0


def align(xyz_um: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Bring (N, 3) points, mirrored if need be, into the frame of their (N, 3) targets."""
    matrix, shift = fit_affine(target, xyz_um, weights, mirror_sign(xyz_um, target, weights))
    return (xyz_um - shift) @ np.linalg.inv(matrix)
