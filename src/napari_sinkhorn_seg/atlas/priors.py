"""How animals are expected to differ before any has been measured.

Every size here is a guess, checked on real heads. Training replaces it as animals accumulate.
"""

import numpy as np

from napari_sinkhorn_seg.atlas.frame import squared_gaps
from napari_sinkhorn_seg.atlas.names import ganglion_of, mirror_name

# The modes that an atlas keeps.
POSITION_RANK = 80
COLOUR_RANK = 50
# Each neuron's own variance: in µm² along x, y and z, and in standardised colour.
POSITION_NOISE = np.diag([2.5, 1.3, 1.3])
# A nucleus is often brighter or dimmer in all channels at once.
COLOUR_NOISE = 0.06 * np.eye(3) + 0.04


def position_covariance(names: tuple[str, ...], xyz_um: np.ndarray) -> np.ndarray:
    """(3K, 3K) µm²: stretches, bends, a sliding pharynx, and smooth local shifts. x is the axis."""
    centred = xyz_um - xyz_um.mean(axis=0)
    along, across = centred[:, :1], centred[:, 1:]
    squared = squared_gaps(centred)
    pharynx = np.array(["pharyngeal" in ganglion_of(name) for name in names])
    same_organ = pharynx[:, None] == pharynx
    stretch = 0.05**2 * along @ along.T + 0.12**2 * across @ across.T
    bend = 2.5**2 * np.exp(-squared_gaps(along) / (2 * 35**2))
    local = same_organ * (np.exp(-squared / (2 * 20**2)) + 0.5 * np.exp(-squared / (2 * 7**2)))
    smooth = np.kron(1 + stretch + bend, np.eye(3)) + np.kron(local, np.diag([1.5, 0.6, 0.6]))
    return smooth + sum(np.outer(posture, posture) for posture in _postures(centred))


def _postures(xyz_um: np.ndarray) -> list[np.ndarray]:
    """(K, 3) shifts of a rod that curls, snakes or twists, whose cross-sections turn with it."""
    x, y, z = xyz_um.T
    along, still = x / 50, np.zeros_like(x)
    postures = [0.2 * along[:, None] * np.column_stack([still, -z, y])]
    for power, sway_um in ((2, 12.0), (3, 4.0)):
        sway, slope = sway_um * along**power, sway_um * power * along ** (power - 1) / 50
        postures += [np.column_stack([-y * slope, sway, still])]
        postures += [np.column_stack([-z * slope, still, sway])]
    return postures


def colour_covariance(
    names: tuple[str, ...], xyz_um: np.ndarray, colours: np.ndarray
) -> np.ndarray:
    """(3K, 3K): gains and bleed-through, uneven lighting, and left and right varying together."""
    mixing = 0.15**2 + 0.1**2 * colours @ colours.T
    covariance = np.kron(mixing, np.eye(3)) + local_colour_covariance(names, xyz_um, 0.12, 0.15)
    for channel in range(3):
        level = colours[:, channel]
        response = np.exp(-0.5 * (level[:, None] - level) ** 2)
        covariance[channel::3, channel::3] += 0.15**2 * response
    return covariance


def local_colour_covariance(
    names: tuple[str, ...], xyz_um: np.ndarray, pair_sd: float, lighting_sd: float
) -> np.ndarray:
    """(3K, 3K): what left and right partners share, and what neighbours within 15 µm share."""
    classes = np.array([min(name, mirror_name(name)) for name in names])
    partners = pair_sd**2 * (classes[:, None] == classes)
    lighting = lighting_sd**2 * np.exp(-squared_gaps(xyz_um) / (2 * 15**2))
    return np.kron(partners, np.eye(3)) + np.kron(lighting, 0.6 + 0.4 * np.eye(3))
