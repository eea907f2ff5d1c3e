"""The small shift between channels that filters and lenses introduce."""

import numpy as np

_REACH = np.array([3, 5, 5])
_SAMPLES = 8000
# Chance neighbours and uneven nuclei alone move the best match by about this many voxels.
_NEGLIGIBLE = 0.3


def channel_shift(reference: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """(3,) voxels, such that `moving[i + shift]` shows what `reference[i]` does; both (z, y, x).

    Zero where the two have no clear best match, as when one is blank.
    """
    reach = np.minimum(_REACH, (np.array(reference.shape) - 1) // 4)
    inner = reference[tuple(slice(r, n - r) for r, n in zip(reach, reference.shape, strict=True))]
    bright = np.flatnonzero(inner > 0.15 * np.percentile(inner[:, ::2, ::2], 99.9))
    if not len(bright):
        return np.zeros(3)
    zyx = np.unravel_index(bright[:: len(bright) // _SAMPLES + 1], inner.shape)
    flat = np.ravel_multi_index(tuple(zyx + reach[:, None]), reference.shape)
    strides = np.array(moving.strides) // moving.itemsize
    weights = np.sqrt(reference.ravel()[flat])

    def overlap(volume: np.ndarray, step: np.ndarray) -> float:
        values = np.maximum(volume.ravel()[flat + step @ strides], 0)
        return float((weights * np.sqrt(values)).sum())

    def best_match(volume: np.ndarray) -> np.ndarray | None:
        """Climb to the greatest overlap, and refine it with a parabola."""
        step = np.zeros(3, int)
        axes = np.eye(3, dtype=int)[reach > 0]
        while (np.abs(step) < reach)[reach > 0].all():
            here = overlap(volume, step)
            sides = np.array([[overlap(volume, step + s * axis) for s in (-1, 1)] for axis in axes])
            if sides.size == 0 or sides.max() <= here:
                before, after = sides.reshape(-1, 2).T
                bend = np.maximum(2 * here - before - after, 1e-9)
                return step + (0.5 * (after - before) / bend) @ axes
            axis, side = np.unravel_index(sides.argmax(), sides.shape)
            step = step + (2 * side - 1) * axes[axis]
        return None

    own, other = best_match(reference), best_match(moving)
    if own is None or other is None:
        return np.zeros(3)
    return np.where(np.abs(other - own) < _NEGLIGIBLE, 0, other - own)
