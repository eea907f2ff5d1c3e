"""Candidate nuclei: the peaks of curvature in each channel."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_sinkhorn_seg.imaging import filters

# Tuned on stacks rendered from real worms and on real nuclei. Lengths are in nucleus radii, and
# brightness is relative to a bright nucleus of the channel.
_SIGMA_ZYX = np.array([0.23, 0.4, 0.4])
# Optics blur more along z, so the same nucleus curves less there.
_AXIS_WEIGHTS = np.array([2.5, 1, 1])
_DARK = 0.03
_LEAST_SPACING = 1.1
# In s.d. of the noise that is left after averaging. Texture sets a limit to what averaging gains.
_ABOVE_NOISE = 8.0
_MOST_AVERAGED = 80
# Of the strength of a typical peak, which is the median of so many of the strongest.
_FAINTEST = 0.18
_TYPICAL_AMONG = 150
# Of a channel's strongest peak.
_FAINTEST_IN_CHANNEL = 0.03
# A channel is searched in bands of so many voxels, which bounds the memory that it takes.
_BAND_VOXELS = 2_000_000
# Ten times the neurons of a whole animal.
MOST_SEEDS = 3000


@dataclass(frozen=True, eq=False)
class Peaks:
    """S peaks, strongest first: `zyx` (S, 3) in fractional voxels, and their `strength` (S,)."""

    zyx: np.ndarray
    strength: np.ndarray


def find_peaks(channel: np.ndarray, noise: float, radius_zyx: np.ndarray, averaged: float) -> Peaks:
    """The peaks of a (z, y, x) channel that stand above its noise.

    Args:
        channel: denoised, and scaled so that a bright nucleus is 1.
        noise: the s.d. of one of the stack's voxels between the nuclei, in those units.
        radius_zyx: (3,) a nucleus's radius in voxels.
        averaged: how many of the stack's voxels a peak's brightness is the mean of.
    """
    level = _ABOVE_NOISE * noise / min(averaged, _MOST_AVERAGED) ** 0.5
    rows, margin = max(_BAND_VOXELS // channel[:, 0].size, 1), int(1.5 * radius_zyx[1]) + 3
    bands = []
    for top in range(0, channel.shape[1], rows):
        first = max(top - margin, 0)
        band = _band_peaks(
            channel[:, first : top + rows + margin], _DARK + noise, level, radius_zyx
        )
        band[0][:, 1] += first
        own = (band[0][:, 1] >= top) & (band[0][:, 1] < top + rows)
        bands.append([values[own] for values in band])
    zyx, vertex, strength, heights = map(np.concatenate, zip(*bands, strict=True))
    clear = strength > _FAINTEST_IN_CHANNEL * strength.max(initial=0)
    clear[clear] = _ring(channel, zyx[clear], radius_zyx) > 0.7 * level
    # Among millions of voxels, noise alone passes those tests somewhere.
    clear &= (heights[clear] > 1.5 * level).any()
    order = np.flatnonzero(clear)[np.argsort(-strength[clear], kind="stable")[: 2 * MOST_SEEDS]]
    return Peaks((zyx + vertex)[order].clip(0, np.subtract(channel.shape, 1)), strength[order])


def _band_peaks(
    band: np.ndarray, floor: float, level: float, radius_zyx: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Of the peaks brighter than `level`: voxels and offsets (S, 3), strengths and heights (S,)."""
    # The root lets a dim nucleus show beside a bright one, and evens out photon noise.
    root = np.maximum(band, 0)
    root += floor
    blurred = filters.smooth(np.sqrt(root, out=root), _SIGMA_ZYX * radius_zyx, in_place=True)
    response = ndimage.correlate(blurred, _curvature_kernel(radius_zyx), mode="nearest")
    clear = (response > _FAINTEST_IN_CHANNEL * response.max()) & (blurred > (floor + level) ** 0.5)
    flat = local_maxima(response, clear)
    heights = blurred.ravel()[flat] ** 2 - floor
    zyx = np.column_stack(np.unravel_index(flat, band.shape))
    steps = np.array([-1, 1])[:, None, None] * np.eye(3, dtype=int)
    sides = (zyx[:, None, None] + steps).clip(0, np.subtract(band.shape, 1))
    before, after = np.moveaxis(response[*np.moveaxis(sides, -1, 0)], 1, 0)
    strength = response[*zyx.T]
    vertex = 0.5 * (after - before) / np.maximum(2 * strength[:, None] - before - after, 1e-9)
    return zyx, vertex, strength, heights


def _curvature_kernel(radius_zyx: np.ndarray) -> np.ndarray:
    """(3, 3, 3) minus the weighted sum of the second differences, which is positive in a blob."""
    kernel = np.zeros((3, 3, 3))
    for axis, weight in enumerate(_AXIS_WEIGHTS * radius_zyx**2):
        np.moveaxis(kernel, axis, 0)[:, 1, 1] += weight * np.array([-1, 2, -1])
    return kernel


def local_maxima(volume: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Flat indices of the voxels of the bool `among` that none of their 18 neighbours exceeds.

    Only those voxels are looked at: see `benchmarks.speed filters` for the cost of filtering all.
    """
    values, found = volume.ravel(), np.flatnonzero(among)
    zyx = np.array(np.unravel_index(found, volume.shape))
    steps = np.argwhere(ndimage.generate_binary_structure(3, 2)) - 1
    # The nearest neighbours first, as they rule out the most.
    for step in sorted(steps, key=np.count_nonzero)[1:]:
        beside = np.ravel_multi_index(tuple(zyx + step[:, None]), volume.shape, mode="clip")
        highest = values[found] >= values[beside]
        found, zyx = found[highest], zyx[:, highest]
    return found


def voxels_averaged(radius_zyx: np.ndarray) -> float:
    """How many voxels the blur of `find_peaks` averages, given the radius (3,) in those voxels."""
    return float(np.prod(np.maximum(2 * np.sqrt(np.pi) * _SIGMA_ZYX * radius_zyx, 1)))


def pooled(peaks: list[Peaks], radius_zyx: np.ndarray) -> Peaks:
    """The seeds from all channels: one for each place, with strength 1 for a typical nucleus."""
    zyx = np.concatenate([part.zyx for part in peaks])
    strength = np.concatenate([part.strength for part in peaks])
    order = np.argsort(-strength, kind="stable")
    zyx, strength = zyx[order], strength[order]
    if len(zyx):
        strong = strength[strength > 0.25 * strength[:10].mean()]
        strength = strength / np.median(strong[:_TYPICAL_AMONG])
    kept = strength > _FAINTEST
    for stronger, weaker in sorted(KDTree(zyx[kept] / radius_zyx).query_pairs(_LEAST_SPACING)):
        kept[weaker] &= not kept[stronger]
    return Peaks(zyx[kept][:MOST_SEEDS], strength[kept][:MOST_SEEDS])


def _ring(channel: np.ndarray, zyx: np.ndarray, radius_zyx: np.ndarray) -> np.ndarray:
    """(S,) the light around each voxel: a nucleus is wider than a chance clump of photons."""
    step = np.maximum(np.round(0.5 * radius_zyx), 1).astype(int)
    ring = np.array([[0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]]) * step
    around = np.clip(zyx[:, None] + ring, 0, np.subtract(channel.shape, 1))
    return np.median(channel[*around.T], axis=0)
