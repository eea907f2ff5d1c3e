"""Filters on float32 (z, y, x) volumes. Edges repeat the nearest voxel.

SciPy and scikit-image have them too; `benchmarks.speed filters` shows what theirs would cost.
Ours blur and resize by matrix products, a few planes at a time.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from itertools import product

import numpy as np

# Both affect only speed, and were measured on the working grid: the lines that one matrix product
# makes, and the voxels that stay in the cache.
_BLOCK = 16
_SLAB_VOXELS = 250_000

# A banded matrix in dense blocks, each with the new lines that it makes and the old that it takes.
_Banded = list[tuple[slice, slice, np.ndarray]]


def smooth(volume: np.ndarray, sigma_zyx: np.ndarray, *, in_place: bool = False) -> np.ndarray:
    """Gaussian blur; `sigma_zyx` (3,) in voxels. Only a contiguous volume is blurred `in_place`."""
    along_z, along_y, along_x = _along_axes(volume, [_gaussian(sigma) for sigma in sigma_zyx])
    out = volume if in_place else np.empty(volume.shape, np.float32)
    # A slab waits to be stored until the planes that it replaces are needed no more.
    waiting: deque[tuple[slice, np.ndarray]] = deque()
    for new, old, matrix in along_z:
        while waiting and waiting[0][0].stop <= old.start:
            planes, slab = waiting.popleft()
            _mix_columns(slab, along_x, out=out[planes])
        waiting.append((new, _mix_rows(np.tensordot(matrix, volume[old], 1), along_y)))
    for planes, slab in waiting:
        _mix_columns(slab, along_x, out=out[planes])
    return out


def resizer(
    shape: Sequence[int], new_shape: Sequence[int], edges: np.ndarray | None = None
) -> Callable[[np.ndarray], np.ndarray]:
    """A function that resamples (..., y, x) planes linearly, averaging where it shrinks them.

    `edges` is the part to take, in fractional pixels: [[top, left], [bottom, right]].
    """
    edges = np.array([(0, 0), shape]) if edges is None else edges
    rows, columns = (_triangle(shape[i], new_shape[i], *edges[:, i]) for i in (0, 1))

    def resize(plane: np.ndarray) -> np.ndarray:
        # Mixing columns is the slower step, so it is done where the rows are fewer.
        if new_shape[0] <= shape[0]:
            return _mix_columns(_mix_rows(plane, rows), columns)
        return _mix_rows(_mix_columns(plane, columns), rows)

    return resize


def opening(volume: np.ndarray, reach_zyx: np.ndarray) -> np.ndarray:
    """Grey opening by a box that reaches `reach_zyx` (3,) voxels to each side."""
    volume, spare = volume.copy(), np.empty_like(volume)
    for extreme in (np.minimum, np.maximum):
        for axis, reach in enumerate(reach_zyx):
            spare[:] = volume
            source, target = spare.swapaxes(0, axis), volume.swapaxes(0, axis)
            for step in range(1, reach + 1):
                extreme(target[step:], source[:-step], out=target[step:])
                extreme(target[:-step], source[step:], out=target[:-step])
    return volume


def remove_hot_pixels(plane: np.ndarray, offset: float, margin: float) -> None:
    """Lower, in place, each (y, x) pixel that is `margin` above thrice its brightest neighbour."""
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


def curvature(volume: np.ndarray, weights_zyx: np.ndarray, out: np.ndarray) -> None:
    """Write minus the weighted sum of the second differences, which is positive in a blob."""
    along_z, along_y, along_x = _along_axes(volume, np.outer(weights_zyx, [-1, 2, -1]))
    for new, old, matrix in along_z:
        _mix_columns(volume[new], along_x, out=out[new])
        out[new] += _mix_rows(volume[new], along_y)
        out[new] += np.tensordot(matrix, volume[old], 1)


def local_maxima(volume: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Flat indices of the voxels of the bool `among` that none of their 18 neighbours exceeds."""
    values, width = volume.ravel(), volume.shape[2]
    # Of equal voxels in a row, only the first counts.
    rises = np.r_[True, values[1:] > values[:-1], False]
    rises[::width] = True
    falls = ~rises[1:]
    falls[width - 1 :: width] = True
    found = np.flatnonzero(among.ravel() & rises[:-1] & falls)
    zyx = np.array(np.unravel_index(found, volume.shape))
    # The nearest neighbours first, as they rule out the most.
    for step in sorted(product((-1, 0, 1), repeat=3), key=np.count_nonzero)[1:19]:
        beside = np.ravel_multi_index(tuple(zyx + np.vstack(step)), volume.shape, mode="clip")
        highest = np.flatnonzero(values[found] >= values[beside])
        found, zyx = found[highest], zyx.take(highest, axis=1)
    return found


def _gaussian(sigma: float) -> np.ndarray:
    reach = int(3 * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(sigma, 1e-3)) ** 2)
    return taps / taps.sum()


def _along_axes(volume: np.ndarray, taps_zyx: Iterable[np.ndarray]) -> list[_Banded]:
    """The convolution along each axis with its odd number of taps."""
    blocks = max(_SLAB_VOXELS // volume[0].size, 1), _BLOCK, _BLOCK
    return [
        _banded(np.add.outer(range(len(taps)), range(n)) - len(taps) // 2, taps[:, None], n, block)
        for n, taps, block in zip(volume.shape, taps_zyx, blocks, strict=True)
    ]


def _triangle(length: int, count: int, low: float, high: float) -> _Banded:
    """Resamples the part from `low` to `high` of `length` lines to `count` lines."""
    step = (high - low) / count
    width, centres = max(step, 1), low + (np.arange(count) + 0.5) * step - 0.5
    sources = np.floor(centres - width) + 1 + np.arange(np.ceil(2 * width))[:, None]
    shares = np.maximum(1 - np.abs(sources - centres) / width, 0)
    shares *= (sources >= 0) & (sources < length)
    return _banded(sources.astype(int), shares / shares.sum(axis=0), length)


def _banded(sources: np.ndarray, shares: np.ndarray, length: int, block: int = _BLOCK) -> _Banded:
    """From the T of `length` old lines (T, count) that make up each new one, and their shares."""
    sources, new = sources.clip(0, length - 1), np.arange(sources.shape[1])
    firsts = new[::block].tolist()
    lows = np.minimum.reduceat(sources.min(axis=0), firsts)
    widths = np.maximum.reduceat(sources.max(axis=0), firsts) + 1 - lows
    band = np.zeros((len(new), widths.max()), np.float32)
    np.add.at(band, (new, sources - lows[new // block]), shares.astype(np.float32))
    parts = (slice(first, min(first + block, len(new))) for first in firsts)
    return [
        (part, slice(low, low + width), band[part, :width])
        for part, low, width in zip(parts, lows.tolist(), widths.tolist(), strict=True)
    ]


def _mix_rows(planes: np.ndarray, blocks: _Banded) -> np.ndarray:
    out = np.empty((*planes.shape[:-2], blocks[-1][0].stop, planes.shape[-1]), np.float32)
    for new, old, matrix in blocks:
        np.matmul(matrix, planes[..., old, :], out=out[..., new, :])
    return out


def _mix_columns(planes: np.ndarray, blocks: _Banded, out: np.ndarray | None = None) -> np.ndarray:
    """`out`, if given, is contiguous."""
    out = np.empty((*planes.shape[:-1], blocks[-1][0].stop), np.float32) if out is None else out
    source, target = planes.reshape(-1, planes.shape[-1]), out.reshape(-1, out.shape[-1])
    step = max(_SLAB_VOXELS // source.shape[1], 1)
    for rows in (slice(top, top + step) for top in range(0, len(source), step)):
        for new, old, matrix in blocks:
            np.matmul(source[rows, old], matrix.T, out=target[rows, new])
    return out
