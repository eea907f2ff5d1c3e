"""One channel, freed of padding, hot pixels, camera offset and haze."""

from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.imaging import filters

# Lengths are in nucleus radii.
_BLOCK = 0.75
_HAZE_WINDOW = 4.0
_HAZE_SIGMA = 1.0
# In cubed radii: about two nuclei.
_SATURATED_VOLUME = 8.0
_PADDING_BELOW = 0.6
_SAMPLE_VOXELS = 300_000
_TRIMMED_SD_OF_NORMAL = 0.962


@dataclass(frozen=True, eq=False)
class CleanChannel:
    """`signal` is (z, y, x) float32 counts above background.

    `noise` is the s.d. of one raw voxel between the nuclei, in counts.
    """

    signal: np.ndarray
    noise: float
    saturated: bool


def clean_channel(raw: np.ndarray, radius_zyx: np.ndarray) -> CleanChannel:
    """`raw` is (z, y, x); `radius_zyx` (3,) is a nucleus's radius in voxels."""
    volume = as_floats(raw)
    sample = _sample_rows(volume)
    padded = _is_padded(sample)
    imaged = np.where(sample == 0, np.nan, sample) if padded else sample
    offset, noise = float(np.nanmedian(imaged)), _noise(imaged)
    if padded:
        volume[volume < _PADDING_BELOW * offset] = offset
    filters.remove_hot_pixels(volume, offset, 6 * noise)
    at_ceiling = np.count_nonzero(volume == volume.max()) / np.prod(radius_zyx)
    block_y, block_x = _block_shape(radius_zyx)
    blocks = filters.block_means(volume, block_y, block_x)
    haze = _haze_under(blocks, radius_zyx / (1, block_y, block_x))
    filters.subtract_blocks(volume, haze, block_y, block_x)
    return CleanChannel(volume, noise, bool(at_ceiling > _SATURATED_VOLUME))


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
    reach = np.maximum(np.round(_HAZE_WINDOW / 2 * radius_zyx), 1).astype(int)
    steady = filters.smooth(blocks, 0.5 * radius_zyx)
    return filters.smooth(filters.opening(steady, reach), _HAZE_SIGMA * radius_zyx)


def _is_padded(sample: np.ndarray) -> bool:
    """Whether zeros lie far below a camera offset, as they do around a rotated stack."""
    lit = sample[sample != 0]
    if not 0.25 * sample.size < lit.size < sample.size:
        return False
    low, median = np.percentile(lit, [5, 50])
    return bool(low > _PADDING_BELOW * median > 0)


def _sample_rows(volume: np.ndarray) -> np.ndarray:
    rows = volume.reshape(-1, volume.shape[2])
    return rows[:: max(volume.size // _SAMPLE_VOXELS, 1) | 1]


def _noise(rows: np.ndarray) -> float:
    """From second differences, which smooth structure hardly touches. NaN is skipped."""
    bends = np.abs(np.diff(rows, 2, axis=1))
    bends = bends[np.isfinite(bends)]
    if not bends.size:
        return 0.0
    # Not the median, which is zero where photons are few. The trimming drops hot pixels.
    kept = bends[bends <= np.percentile(bends, 99)]
    return float(np.sqrt(np.square(kept, dtype=float).mean() / 6)) / _TRIMMED_SD_OF_NORMAL
