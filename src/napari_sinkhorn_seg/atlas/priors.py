"""How animals are expected to differ before any has been measured."""

import numpy as np
from scipy.spatial.distance import cdist

from napari_sinkhorn_seg.atlas.names import ganglion_of, mirror_name

POSITION_RANK = 90
COLOUR_RANK = 40


def position_covariance(names: tuple[str, ...], xyz_um: np.ndarray) -> np.ndarray:
    """(3K, 3K) µm²: stretches, bends, a sliding pharynx, and smooth local shifts. x is the axis."""
    centred = xyz_um - xyz_um.mean(axis=0)
    along, across = centred[:, :1], centred[:, 1:]
    squared = cdist(centred, centred, "sqeuclidean")
    pharynx = np.array(["pharyngeal" in ganglion_of(name) for name in names])
    same_organ = pharynx[:, None] == pharynx
    stretch = 0.05**2 * along @ along.T + 0.12**2 * across @ across.T
    bend = 2.5**2 * np.exp(-cdist(along, along, "sqeuclidean") / (2 * 35**2))
    local = same_organ * (np.exp(-squared / (2 * 20**2)) + 0.5 * np.exp(-squared / (2 * 7**2)))
    return np.kron(1 + stretch + bend, np.eye(3)) + np.kron(local, np.diag([1.5, 0.6, 0.6]))


def colour_covariance(
    names: tuple[str, ...], xyz_um: np.ndarray, colours: np.ndarray
) -> np.ndarray:
    """(3K, 3K): gains and bleed-through, uneven lighting, and left and right varying together."""
    mixing = 0.15**2 + 0.1**2 * colours @ colours.T
    lighting = 0.15**2 * np.exp(-cdist(xyz_um, xyz_um, "sqeuclidean") / (2 * 15**2))
    classes = np.array([min(name, mirror_name(name)) for name in names])
    partners = 0.12**2 * (classes[:, None] == classes)
    covariance = np.kron(mixing + partners, np.eye(3)) + np.kron(lighting, 0.6 + 0.4 * np.eye(3))
    for channel in range(3):
        level = colours[:, channel]
        response = np.exp(-0.5 * (level[:, None] - level) ** 2)
        covariance[channel::3, channel::3] += 0.15**2 * response
    return covariance
