"""The anatomical frame (x anterior, y left, z dorsal), and fitting one cloud onto another."""

from collections.abc import Sequence

import numpy as np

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
    "Lumbar ganglion": (-12, None),
    "Rays": (-12, None),
}


def mirror_rows(names: Sequence[str]) -> np.ndarray:
    """(K,) the row of each neuron's partner on the other side, or its own row."""
    row_of = {name: row for row, name in enumerate(names)}
    return np.array([row_of.get(mirror_name(name), row) for row, name in enumerate(names)], int)


def anatomical_axes(names: Sequence[str], xyz_um: np.ndarray) -> np.ndarray:
    """(3, 3) whose columns point anterior, left and dorsal; a reflection for a mirror image.

    Where the names hold too few landmarks, the cloud is taken to be right-handed.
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
    mirrored = dorsal @ _trend(centred, ranks[:, 1]) < 0 and np.isfinite(ranks[:, 1]).sum() >= 4
    return np.column_stack([anterior, left, -dorsal if mirrored else dorsal])


def _trend(xyz_um: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """The direction in which the ranks that are not NaN rise."""
    known = np.isfinite(ranks)
    return (ranks[known] - ranks[known].mean()) @ xyz_um[known] if known.any() else np.zeros(3)


def best_rotation(cross: np.ndarray, sign: np.ndarray | float | None = None) -> np.ndarray:
    """The orthogonal R (..., 3, 3) that best takes rows a to rows b as `a @ R`, given `a.T @ b`.

    `sign` fixes its determinant; None allows a reflection where that fits better.
    """
    left, _, right = np.linalg.svd(cross)
    if sign is not None:
        left[..., 2] *= (sign * np.sign(np.linalg.det(left @ right)))[..., None]
    return left @ right


def align(xyz_um: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Turn, mirror if need be, scale and shift (N, 3) points onto their (N, 3) targets."""
    share = weights / weights.sum()
    source, centre = xyz_um - share @ xyz_um, share @ target
    turned = source @ best_rotation((source.T * share) @ (target - centre))
    size = share @ ((target - centre) ** 2).sum(axis=1) / (share @ (source**2).sum(axis=1))
    return centre + turned * np.sqrt(size)
