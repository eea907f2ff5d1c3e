"""Compiled filters on float32 (z, y, x) volumes. Edges repeat the nearest voxel.

SciPy and scikit-image have them too; `benchmarks.speed filters` shows what theirs would cost.
"""

from collections.abc import Callable, Sequence

import numpy as np

from napari_sinkhorn_seg.mixture.kernels import compiled


def _gaussian_taps(sigma: float) -> np.ndarray:
    """A normalised 1-D Gaussian; `sigma` in voxels."""
    reach = int(3 * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(sigma, 1e-3)) ** 2)
    return (taps / taps.sum()).astype(np.float32)


def smooth(volume: np.ndarray, sigma_zyx: np.ndarray) -> np.ndarray:
    """Gaussian blur; `sigma_zyx` (3,) in voxels."""
    out = np.empty(volume.shape, np.float32)
    z_taps, y_taps, x_taps = map(_gaussian_taps, sigma_zyx)
    _convolve(np.ascontiguousarray(volume, np.float32), z_taps, y_taps, x_taps, out)
    return out


def resizer(
    shape: Sequence[int], new_shape: Sequence[int], edges: np.ndarray | None = None
) -> Callable[[np.ndarray], np.ndarray]:
    """A function that resamples (y, x) planes linearly, averaging where it shrinks them.

    `edges` is the part to take, in fractional pixels: [[top, left], [bottom, right]].
    """
    edges = np.array([(0, 0), shape]) if edges is None else edges
    rows, columns = (_triangle_taps(shape[i], new_shape[i], *edges[:, i]) for i in (0, 1))

    def resize(plane: np.ndarray) -> np.ndarray:
        # Mixing columns is the slower step, so it is done where the rows are fewer.
        if new_shape[0] <= shape[0]:
            return _mix_columns(_mix_rows(plane, *rows), *columns)
        return _mix_rows(_mix_columns(plane, *columns), *rows)

    return resize


def _triangle_taps(
    length: int, count: int, low: float, high: float
) -> tuple[np.ndarray, np.ndarray]:
    """The old pixels (T, count) that make up each new one, and their shares (T, count)."""
    step = (high - low) / count
    width, centres = max(step, 1), low + (np.arange(count) + 0.5) * step - 0.5
    sources = np.floor(centres - width) + 1 + np.arange(np.ceil(2 * width))[:, None]
    shares = np.maximum(1 - np.abs(sources - centres) / width, 0)
    shares *= (sources >= 0) & (sources < length)
    return sources.clip(0, length - 1).astype(np.uint32), (shares / shares.sum(axis=0)).astype(
        np.float32
    )


def opening(volume: np.ndarray, reach_zyx: np.ndarray) -> np.ndarray:
    """Grey opening by a box that reaches `reach_zyx` (3,) voxels to each side."""
    for extreme in (np.minimum, np.maximum):
        for axis, reach in enumerate(reach_zyx):
            source, volume = volume.swapaxes(0, axis), volume.copy()
            target = volume.swapaxes(0, axis)
            for step in range(1, reach + 1):
                extreme(target[step:], source[:-step], out=target[step:])
                extreme(target[:-step], source[step:], out=target[:-step])
    return volume


@compiled
def _convolve(
    volume: np.ndarray, z_taps: np.ndarray, y_taps: np.ndarray, x_taps: np.ndarray, out: np.ndarray
) -> None:
    depth, height, width = volume.shape
    plane = np.empty((height, width), np.float32)
    reach = len(x_taps) // 2
    padded = np.empty(width + 2 * reach, np.float32)
    middle = padded[reach : reach + width]
    for z in range(depth):
        for y in range(height):
            row = plane[y]
            row[:] = 0
            for t in range(len(z_taps)):
                source = volume[min(max(z + t - len(z_taps) // 2, 0), depth - 1), y]
                _add_scaled(row, source, z_taps[t])
        for y in range(height):
            middle[:] = 0
            for t in range(len(y_taps)):
                source = plane[min(max(y + t - len(y_taps) // 2, 0), height - 1)]
                _add_scaled(middle, source, y_taps[t])
            padded[:reach] = middle[0]
            padded[reach + width :] = middle[-1]
            row = out[z, y]
            row[:] = 0
            for t in range(len(x_taps)):
                _add_scaled(row, padded[t : t + width], x_taps[t])


@compiled
def _mix_rows(plane: np.ndarray, sources: np.ndarray, shares: np.ndarray) -> np.ndarray:
    out = np.zeros((sources.shape[1], plane.shape[1]), np.float32)
    for y in range(len(out)):
        for tap in range(len(sources)):
            _add_scaled(out[y], plane[sources[tap, y]], shares[tap, y])
    return out


@compiled
def _mix_columns(plane: np.ndarray, sources: np.ndarray, shares: np.ndarray) -> np.ndarray:
    out = np.zeros((len(plane), sources.shape[1]), np.float32)
    for y in range(len(out)):
        for tap in range(len(sources)):
            row, old, places, factors = out[y], plane[y], sources[tap], shares[tap]
            for x in range(len(row)):
                row[x] += factors[x] * old[places[x]]
    return out


@compiled
def _add_scaled(row: np.ndarray, source: np.ndarray, factor: np.float32) -> None:
    for x in range(len(row)):
        row[x] += factor * source[x]


@compiled
def remove_hot_pixels(plane: np.ndarray, offset: float, margin: float) -> None:
    """Lower, in place, each (y, x) pixel that is `margin` above thrice its brightest neighbour."""
    height, width = plane.shape
    for y in range(height):
        # Mirrored at the edges, so that no pixel is its own neighbour.
        above, below = plane[y - 1 if y > 0 else 1], plane[y + 1 if y + 1 < height else y - 1]
        row = plane[y]
        for x in range(width):
            if row[x] > offset + margin:
                left, right = row[x - 1 if x > 0 else 1], row[x + 1 if x + 1 < width else x - 1]
                brightest = max(max(left, right), max(above[x], below[x]))
                if row[x] - offset > 3 * (brightest - offset) + margin:
                    row[x] = brightest


@compiled
def curvature(volume: np.ndarray, weights_zyx: np.ndarray, out: np.ndarray) -> None:
    """Write minus the weighted sum of the second differences, which is positive in a blob."""
    depth, height, width = volume.shape
    along_z, along_y, along_x = -weights_zyx[0], -weights_zyx[1], -weights_zyx[2]
    for z in range(depth):
        for y in range(height):
            row, source = out[z, y], volume[z, y]
            row[:] = 0
            _add_scaled(row, source, np.float32(-2 * (along_z + along_y + along_x)))
            _add_scaled(row, volume[max(z - 1, 0), y], along_z)
            _add_scaled(row, volume[min(z + 1, depth - 1), y], along_z)
            _add_scaled(row, volume[z, max(y - 1, 0)], along_y)
            _add_scaled(row, volume[z, min(y + 1, height - 1)], along_y)
            _add_scaled(row[1:], source[: width - 1], along_x)
            _add_scaled(row[: width - 1], source[1:], along_x)
            row[0] += along_x * source[0]
            row[-1] += along_x * source[-1]


@compiled
def local_maxima(volume: np.ndarray, threshold: float) -> np.ndarray:
    """Flat indices of the voxels above `threshold` that none of their 18 neighbours exceeds."""
    depth, height, width = volume.shape
    found = []
    for z in range(depth):
        for y in range(height):
            row = volume[z, y]
            for x in range(width):
                value = row[x]
                if value <= threshold or (x > 0 and row[x - 1] >= value):
                    continue
                peak = True
                for k in range(max(z - 1, 0), min(z + 2, depth)):
                    for j in range(max(y - 1, 0), min(y + 2, height)):
                        for i in range(max(x - 1, 0), min(x + 2, width)):
                            if volume[k, j, i] > value and (k == z or j == y or i == x):
                                peak = False
                    if not peak:
                        break
                if peak:
                    found.append((z * height + y) * width + x)
    return np.array(found, np.int64)
