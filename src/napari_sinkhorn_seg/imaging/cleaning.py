"""One channel, from raw counts to light above the background on the working grid."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_sinkhorn_seg.imaging import filters
from napari_sinkhorn_seg.imaging.grid import Box, Grid

# In nucleus radii, from what haze is: wider than two nuclei, and smooth over one.
_HAZE_STEP = 1.0
_HAZE_WINDOW = 4.0
_HAZE_SIGMA = 1.0
# In cubed radii, about two nuclei: more than chance leaves at a channel's highest value.
_SATURATED_VOLUME = 8.0
# Of the camera's offset, a guess: no imaged pixel is darker than this.
_PADDING_BELOW = 0.6
# In s.d. of the noise: a pixel exceeds its neighbours by this once in 10⁹.
_HOT_PIXEL = 6.0
# Voxels that give the offset and the noise to within 1%.
_SAMPLE_VOXELS = 300_000
# The s.d. of a normal variable less its largest 1%.
_TRIMMED_SD_OF_NORMAL = 0.962
# The power of the grey level with which the noise's variance grows. On rendered stacks it is 0.7 or
# more if they are linear, and 0.1 less than photons alone would give.
_LEAST_LINEAR_POWER = 0.5
_BACKGROUND_POWER = 0.1


@dataclass(frozen=True, eq=False)
class CleanChannel:
    """A channel in counts above background.

    Attributes:
        signal: (z, y, x) float32.
        noise: the s.d. of one of the stack's voxels between the nuclei.
        saturated: whether nuclei are clipped at the highest value.
    """

    signal: np.ndarray
    noise: float
    saturated: bool


def clean_channel(
    raw: np.ndarray, grid: Grid, box: Box, radius_um: float, gamma: float = 1.0
) -> CleanChannel:
    """The `box` of `grid`, less padding, hot pixels, offset and haze, with `gamma` undone.

    `raw` is the stack's (z, y, x) channel. Only one of its planes is copied at a time.
    """
    zoom = np.divide(grid.stack_shape_zyx, grid.shape_zyx)
    low, high = np.array([(span.start, span.stop) for span in box]).T * zoom
    first, last = np.floor(low).astype(int), np.minimum(np.ceil(high).astype(int), raw.shape)
    raw = raw[:, first[1] : last[1], first[2] : last[2]]
    edges_yx = np.minimum(np.array([low, high]), last)[:, 1:] - first[1:]
    shape = [span.stop - span.start for span in box]

    sample = _linear(_sample_rows(raw), gamma)
    padded = _is_padded(sample)
    imaged = np.where(sample == 0, np.nan, sample) if padded else sample
    offset, noise = float(np.nanmedian(imaged)), _noise(imaged)
    volume = np.zeros(shape, np.float32)
    shares = _slice_shares(len(raw), len(volume))
    ceiling, at_ceiling = -np.inf, 0
    for z in range(len(raw)):
        plane = _linear(raw[z], gamma)
        if padded:
            plane[plane < _PADDING_BELOW * offset] = offset
        remove_hot_pixels(plane, offset, _HOT_PIXEL * noise)
        if (highest := plane.max()) >= ceiling:
            at_ceiling = at_ceiling * (highest == ceiling) + np.count_nonzero(plane == highest)
            ceiling = highest
        plane = filters.resized(plane, shape[1:], edges_yx)
        for target in np.flatnonzero(shares[:, z]):
            volume[target] += shares[target, z] * plane
    _remove_haze(volume, radius_um / grid.voxel_um)
    clipped_um3 = at_ceiling * np.prod(grid.stack_voxel_um)
    saturated = ceiling > offset and clipped_um3 > _SATURATED_VOLUME * radius_um**3
    return CleanChannel(volume, noise, bool(saturated))


def remove_hot_pixels(plane: np.ndarray, offset: float, margin: float) -> None:
    """Lower, in place, each (y, x) pixel that is `margin` above thrice its brightest neighbour.

    Only suspects are looked at: see `benchmarks.speed filters` for the cost of filtering all.
    """
    height, width = plane.shape
    pixels = plane.ravel()
    # Few pixels stand out so even against the next one; those that end a row have none.
    suspect = pixels > offset + margin
    suspect[:-1] &= pixels[:-1] + (2 * offset - margin) > 3 * pixels[1:]
    suspect[width - 1 :: width] = True
    y, x = np.divmod(np.flatnonzero(suspect), width)
    # Mirrored at the edges, so that no pixel is its own neighbour.
    rows = np.abs(y - 1), height - 1 - np.abs(height - 2 - y)
    columns = np.abs(x - 1), width - 1 - np.abs(width - 2 - x)
    brightest = np.max([*plane[rows, x], *plane[y, columns]], axis=0)
    hot = plane[y, x] - offset > 3 * np.maximum(brightest - offset, 0) + margin
    plane[y[hot], x[hot]] = brightest[hot]


def as_floats(raw: np.ndarray) -> np.ndarray:
    """A contiguous float32 copy, with zero for anything that is not a finite number."""
    values = np.array(raw, np.float32, order="C")
    if raw.dtype.kind == "f":
        values[~np.isfinite(values)] = 0
    return values


def estimate_gamma(channels: list[np.ndarray]) -> float:
    """The gamma with which 8-bit (z, y, x) channels were saved; 1 if they are linear.

    The variance of photon noise grows in step with the light, so after a gamma it grows as the
    grey level to the power 2 - 1 / gamma. A camera's own noise can be as even as that, but it
    does not also thin out the grey levels just above black.
    """
    if any(channel.dtype != np.uint8 for channel in channels):
        return 1.0
    powers, counts = [], np.zeros(256)
    for channel in channels:
        rows = _sample_rows(channel, 2)
        counts += np.bincount(rows.ravel(), minlength=256)
        levels, variances = _noise_by_level(as_floats(rows))
        if len(levels) >= 5:
            powers.append(np.polyfit(np.log(levels), np.log(variances), 1)[0])
    power = float(np.median(powers or 1))
    thinned = counts[1:3].mean() < 0.6 * counts[5:13].mean() < counts[0]
    if power >= (_LEAST_LINEAR_POWER if thinned else -_BACKGROUND_POWER):
        return 1.0
    return round(max(1 / (2 - power - _BACKGROUND_POWER), 0.3), 2)


def _noise_by_level(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Grey levels (B,), from 0 to 1, that are clear of clipping, and the noise's variance there."""
    if rows.shape[1] < 5:
        return np.zeros(0), np.zeros(0)
    runs = np.lib.stride_tricks.sliding_window_view(rows / 255, 5, axis=1)
    # Fourth differences hardly feel what the optics can resolve.
    level, noise = runs @ np.array([1, 4, 6, 4, 1]) / 16, runs @ np.array([1, -4, 6, -4, 1])
    bins = (level * 20).astype(int).ravel()
    counts = np.bincount(bins)
    levels = np.bincount(bins, level.ravel()) / np.maximum(counts, 1)
    variances = np.bincount(bins, noise.ravel() ** 2 / 70) / np.maximum(counts, 1)
    unclipped = np.minimum(levels, 1 - levels) > 2.5 * np.sqrt(variances)
    usable = (counts > 100) & (levels > 0.2) & unclipped & (variances > 255**-2)
    return levels[usable], variances[usable]


def _linear(raw: np.ndarray, gamma: float) -> np.ndarray:
    if gamma == 1:
        return as_floats(raw)
    return (255 * (np.arange(256, dtype=np.float32) / 255) ** (1 / gamma))[raw]


def _slice_shares(count: int, fewer: int) -> np.ndarray:
    """(fewer, count) the share of each thick slice that each thin one makes up."""
    edges = np.linspace(0, count, fewer + 1)[:, None]
    overlaps = np.diff(np.clip(edges - np.arange(count), 0, 1), axis=0)
    return (overlaps * fewer / count).astype(np.float32)


def _remove_haze(volume: np.ndarray, radius_zyx: np.ndarray) -> None:
    """Subtract, in place, the smooth lower envelope: whatever is too wide to be nuclei."""
    steps = np.maximum(_HAZE_STEP * radius_zyx[1:], 1)
    shape = np.ceil(volume.shape[1:] / steps).astype(int).tolist()
    coarse = np.stack([filters.resized(plane, shape) for plane in volume])
    radius = radius_zyx * coarse.shape / volume.shape
    reach = np.maximum(np.round(_HAZE_WINDOW / 2 * radius), 1).astype(int)
    filters.smooth(coarse, 0.4 * radius, in_place=True)
    envelope = ndimage.grey_opening(coarse, tuple(2 * reach + 1), mode="nearest")
    haze = filters.smooth(envelope, _HAZE_SIGMA * radius, in_place=True)
    for plane, under in zip(volume, haze, strict=True):
        plane -= filters.resized(under, plane.shape)


def _is_padded(sample: np.ndarray) -> bool:
    """Whether zeros lie far below a camera offset, as they do around a rotated stack."""
    lit = sample[sample != 0]
    if not 0.25 * sample.size < lit.size < sample.size:
        return False
    low, median = np.percentile(lit, [5, 50])
    return bool(low > _PADDING_BELOW * median > 0)


def _sample_rows(volume: np.ndarray, samples: int = 1) -> np.ndarray:
    """(M, x) rows from all over the volume."""
    count = volume.shape[0] * volume.shape[1]
    rows = np.arange(0, count, max(volume.size // (samples * _SAMPLE_VOXELS), 1) | 1)
    return volume[*np.divmod(rows, volume.shape[1])]


def _noise(rows: np.ndarray) -> float:
    """From second differences, which smooth structure hardly touches. NaN is skipped."""
    bends = np.abs(np.diff(rows, 2, axis=1))
    bends = bends[np.isfinite(bends)]
    if not bends.size:
        return 0.0
    # Not the median, which is zero where photons are few. The trimming drops hot pixels.
    kept = bends[bends <= np.percentile(bends, 99)]
    return float(np.sqrt(np.square(kept, dtype=float).mean() / 6)) / _TRIMMED_SD_OF_NORMAL
