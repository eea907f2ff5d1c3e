"""One channel, freed of padding, hot pixels, camera offset and haze."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_sinkhorn_seg.imaging import filters

# Lengths are in nucleus radii.
_BLOCK = 0.75
_HAZE_WINDOW = 4.0
_HAZE_SIGMA = 1.0
_SAMPLE_VOXELS = 300_000
_TRIMMED_MEAN_OF_NORMAL = 0.657


@dataclass(frozen=True, eq=False)
class CleanChannel:
    """`signal` is (z, y, x) float32 counts above background.

    `noise` is the s.d. of one raw voxel between the nuclei, in counts.
    """

    signal: np.ndarray
    noise: float


def clean_channel(raw: np.ndarray, radius_zyx: np.ndarray) -> CleanChannel:
    """`raw` is (z, y, x); `radius_zyx` (3,) is a nucleus's radius in voxels."""
    volume = as_floats(raw)
    sample = _sample_rows(volume)
    floor = _padding_floor(sample)
    if floor is not None:
        np.maximum(volume, floor, out=volume)
        sample = _sample_rows(volume)
    noise = _noise(sample)
    filters.remove_hot_pixels(volume, float(np.median(sample)), 6 * noise)
    block_y, block_x = _block_shape(radius_zyx)
    blocks = filters.block_means(volume, block_y, block_x)
    haze = _haze_under(blocks, radius_zyx / (1, block_y, block_x))
    filters.subtract_blocks(volume, haze, block_y, block_x)
    return CleanChannel(volume, noise)


def as_floats(raw: np.ndarray) -> np.ndarray:
    """A contiguous float32 copy, with zero for anything that is not a finite number."""
    volume = np.array(raw, np.float32, order="C")
    if raw.dtype.kind == "f":
        volume[~np.isfinite(volume)] = 0
    return volume


def _block_shape(radius_zyx: np.ndarray) -> tuple[int, int]:
    """The in-plane size, in voxels, of the coarse grid on which the background is found."""
    block_y, block_x = np.maximum(np.round(_BLOCK * radius_zyx[1:]), 1)
    return int(block_y), int(block_x)


def _haze_under(blocks: np.ndarray, radius_zyx: np.ndarray) -> np.ndarray:
    """The smooth lower envelope of `blocks`: whatever is too wide to be nuclei."""
    window = 2 * np.maximum(np.round(_HAZE_WINDOW / 2 * radius_zyx), 1).astype(int) + 1
    steady = filters.smooth(blocks, 0.5 * radius_zyx)
    opened = ndimage.grey_opening(steady, size=tuple(window), mode="nearest")
    return filters.smooth(opened, _HAZE_SIGMA * radius_zyx)


def _padding_floor(sample: np.ndarray) -> float | None:
    """The level to raise zero padding to, if zeros lie far below a camera offset."""
    lit = sample[sample != 0]
    if not 0.25 * sample.size < lit.size < sample.size:
        return None
    low, median = np.percentile(lit, [5, 50])
    return float(low) if low > 0.6 * median > 0 else None


def _sample_rows(volume: np.ndarray) -> np.ndarray:
    rows = volume.reshape(-1, volume.shape[2])
    return rows[:: max(volume.size // _SAMPLE_VOXELS, 1) | 1]


def _noise(rows: np.ndarray) -> float:
    """From second differences, which smooth structure hardly touches."""
    if rows.shape[1] < 3:
        return 0.0
    bends = np.abs(np.diff(rows, 2, axis=1))
    # The mean of the lower 90% also works on counts so low that the median is zero.
    kept = bends[bends <= np.percentile(bends, 90)]
    return float(kept.mean() / _TRIMMED_MEAN_OF_NORMAL / np.sqrt(6))
