"""Candidate nuclei: the peaks of curvature in all channels together."""

from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.imaging import filters
from napari_sinkhorn_seg.imaging.threads import in_threads

# Lengths are in nucleus radii; brightness is relative to a bright nucleus of the channel.
_SIGMA_ZYX = np.array([0.23, 0.4, 0.4])
# Optics blur more along z, so the same nucleus curves less there.
_AXIS_WEIGHTS = np.array([2.5, 1, 1])
_DARK = 0.03
_LEAST_SPACING = 1.2
_FAINTEST = 0.2
MOST_SEEDS = 3000
_TYPICAL_AMONG = 80
_COMPANY_UM = 5.0
_CLEAR = 0.25


@dataclass(frozen=True, eq=False)
class Seeds:
    """`xyz_um` (S, 3), strongest first; `strength` (S,) is 1 for a typical clear nucleus."""

    xyz_um: np.ndarray
    strength: np.ndarray

    def clear(self, sensitivity: float = 1.0) -> np.ndarray:
        """(S,) bool: those that need no help from the atlas, and always the strongest.

        A faint peak among bright ones is a dim neuron; among other faint ones it is the texture
        of gut or muscle.
        """
        company = np.empty(len(self.strength))
        for index, centre in enumerate(self.xyz_um):
            nearness = np.exp(-0.5 * ((self.xyz_um - centre) ** 2).sum(axis=1) / _COMPANY_UM**2)
            # A lone peak counts as in fair company.
            nearness[index] = 0
            company[index] = (nearness @ self.strength + 0.4) / (nearness.sum() + 0.5)
        clear = self.strength * np.minimum(company, 1) > _CLEAR / sensitivity
        clear[0] = True
        return clear


def find_peaks(
    channels: list[np.ndarray],
    noise: np.ndarray,
    trust: list[float],
    radius_zyx: np.ndarray,
    allowed: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Voxels (S, 3) and strengths (S,) of the candidates, faint ones included.

    Args:
        channels: (z, y, x) each, scaled so that a bright nucleus is 1.
        noise: (C,) the s.d. of a raw voxel in those units.
        trust: (C,) the weight of each channel.
        radius_zyx: (3,) a nucleus's radius in voxels.
        allowed: (z, y, x) bool, where a centre may lie.
    """

    def squared_response(index: int) -> np.ndarray:
        # The root lets a dim nucleus show beside a bright one, and evens out photon noise.
        root = np.maximum(channels[index], 0)
        root += _DARK + noise[index]
        blurred = filters.smooth(np.sqrt(root, out=root), _SIGMA_ZYX * radius_zyx)
        response = filters.curvature(
            blurred, (trust[index] * _AXIS_WEIGHTS * radius_zyx**2).astype(np.float32)
        )
        return np.square(np.maximum(response, 0, out=response), out=response)

    response, *others = in_threads(squared_response, range(len(channels)))
    for other in others:
        response += other
    flat = filters.local_maxima(response, 1e-3 * float(response.max()))
    zyx = np.column_stack(np.unravel_index(flat, response.shape))
    index = tuple(zyx.T)
    clear = allowed[index] & _above_noise(channels, noise, zyx, radius_zyx)
    # Among millions of voxels, noise alone passes that test somewhere.
    clear &= _above_noise(channels, 1.6 * noise, zyx[clear], radius_zyx).any()
    strength = np.sqrt(response[index][clear])
    order = np.argsort(-strength, kind="stable")[: 4 * MOST_SEEDS]
    zyx, strength = zyx[clear][order], strength[order]
    if not len(zyx):
        return zyx, strength
    strength = strength / np.median(
        strength[strength > 0.25 * strength[:10].mean()][:_TYPICAL_AMONG]
    )
    zyx, strength = zyx[strength > _FAINTEST], strength[strength > _FAINTEST]
    kept = _spaced(zyx / radius_zyx)
    return zyx[kept][:MOST_SEEDS], strength[kept][:MOST_SEEDS]


def _above_noise(
    channels: list[np.ndarray], noise: np.ndarray, zyx: np.ndarray, radius_zyx: np.ndarray
) -> np.ndarray:
    """(S,) bool: bright in some channel, and wider there than a chance clump of photons."""
    # Coarse voxels are denoised less.
    needed = max(1.0, 9 / float(np.sqrt(radius_zyx[1] * radius_zyx[2])))
    step = np.maximum(np.round(0.5 * radius_zyx), 1).astype(int)
    ring = np.array([[0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]]) * step
    around = tuple(np.clip(zyx[:, None] + ring, 0, np.array(channels[0].shape) - 1).T)
    above = np.zeros(len(zyx), bool)
    for channel, level in zip(channels, needed * noise, strict=True):
        above |= (channel[tuple(zyx.T)] > level) & (
            np.median(channel[around], axis=0) > 0.6 * level
        )
    return above


def _spaced(points: np.ndarray) -> np.ndarray:
    """(S,) bool: drop each point that lies too near an earlier one."""
    kept = np.ones(len(points), bool)
    for index, point in enumerate(points):
        if kept[index]:
            squares = ((points[index + 1 :] - point) ** 2).sum(axis=1)
            kept[index + 1 :] &= squares > _LEAST_SPACING**2
    return kept
