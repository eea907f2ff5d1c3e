"""Compiled loops over the P (component, point) pairs, which are sorted by component.

All are serial and release the GIL: numba's own threads can abort napari, and a fixed order of
summation gives the same result on every run. Inner loops run along contiguous slices, from
zero, so that they vectorise in any dimension.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import njit

# Points under one bounding box. It affects only speed; a guess at what stays in the L1 cache.
_CHUNK = 128


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk if any folder can be written."""
    jit = partial(njit, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
    try:
        return jit(cache=True)(function)
    except RuntimeError:
        return jit(cache=False)(function)


@compiled
def pairs_within(
    coordinates: np.ndarray, centres: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """Starts (K + 1,) and point indices (P,) for `coordinates` (D, N) and `centres` (K, D)."""
    dimensions, count = coordinates.shape
    chunks = (count + _CHUNK - 1) // _CHUNK
    low, high = np.empty((chunks, dimensions)), np.empty((chunks, dimensions))
    for chunk in range(chunks):
        for d in range(dimensions):
            values = coordinates[d, chunk * _CHUNK : (chunk + 1) * _CHUNK]
            least = most = values[0]
            for value in values:
                least, most = min(least, value), max(most, value)
            low[chunk, d], high[chunk, d] = least, most

    starts = np.zeros(len(centres) + 1, np.int64)
    found = np.empty(0, np.uint32)
    squares = np.empty(_CHUNK)
    for filling in (False, True):
        if filling:
            found = np.empty(starts[-1], np.uint32)
        total = 0
        for k in range(len(centres)):
            for chunk in range(chunks):
                gap = 0.0
                for d in range(dimensions):
                    centre = centres[k, d]
                    gap += max(low[chunk, d] - centre, centre - high[chunk, d], 0.0) ** 2
                if gap > radius**2:
                    continue
                first = chunk * _CHUNK
                squares[:] = 0
                for d in range(dimensions):
                    values, centre = coordinates[d, first : first + _CHUNK], centres[k, d]
                    for i in range(len(values)):
                        squares[i] += (values[i] - centre) ** 2
                for i in range(min(_CHUNK, count - first)):
                    if squares[i] <= radius**2:
                        if filling:
                            found[total] = first + i
                        total += 1
            starts[k + 1] = total
    return starts, found


@compiled
def log_densities(
    starts: np.ndarray,
    coordinates: np.ndarray,
    means: np.ndarray,
    whiteners: np.ndarray,
    constants: np.ndarray,
) -> np.ndarray:
    """(P,) constant - |whitener (point - mean)|², for `coordinates` (D, P); whiteners are lower."""
    out = np.empty(coordinates.shape[1], coordinates.dtype)
    for k in range(len(means)):
        first, last = starts[k], starts[k + 1]
        result = out[first:last]
        result[:] = constants[k]
        whitened = np.empty(last - first, coordinates.dtype)
        for d in range(len(coordinates)):
            whitened[:] = 0
            for e in range(d + 1):
                factor, mean, values = whiteners[k, d, e], means[k, e], coordinates[e, first:last]
                if factor != 0:
                    for i in range(len(values)):
                        whitened[i] += factor * (values[i] - mean)
            for i in range(len(result)):
                result[i] -= whitened[i] * whitened[i]
    return out


@compiled
def shift_rows(
    starts: np.ndarray,
    points: np.ndarray,
    log_density: np.ndarray,
    potentials: np.ndarray,
    row_peak: np.ndarray,
) -> np.ndarray:
    """(P,) log density plus potential, less each point's largest; raises `row_peak` (N,) to it."""
    out = np.empty_like(log_density)
    for k in range(len(potentials)):
        span = slice(starts[k], starts[k + 1])
        rows, values, result = points[span], log_density[span], out[span]
        for i in range(len(rows)):
            result[i] = values[i] + potentials[k]
            row_peak[rows[i]] = max(row_peak[rows[i]], result[i])
    for p in range(len(out)):
        out[p] -= row_peak[points[p]]
    return out


@compiled
def add_rows(
    starts: np.ndarray, points: np.ndarray, values: np.ndarray, scales: np.ndarray, out: np.ndarray
) -> None:
    """Add to `out` (N,) each pair's value (P,) times its component's scale (K,)."""
    for k in range(len(scales)):
        span = slice(starts[k], starts[k + 1])
        rows, column, scale = points[span], values[span], scales[k]
        for i in range(len(rows)):
            out[rows[i]] += column[i] * scale


@compiled
def sum_columns(
    starts: np.ndarray, points: np.ndarray, values: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    """(K,) the sum of each pair's value (P,) times its point's scale (N,)."""
    out = np.empty(len(starts) - 1)
    for k in range(len(out)):
        span = slice(starts[k], starts[k + 1])
        rows, column = points[span], values[span]
        total = values.dtype.type(0)
        for i in range(len(rows)):
            total += column[i] * scales[rows[i]]
        out[k] = total
    return out


@compiled
def scale_pairs(
    starts: np.ndarray,
    points: np.ndarray,
    values: np.ndarray,
    row_scales: np.ndarray,
    column_scales: np.ndarray,
) -> np.ndarray:
    """(P,) each pair's value times its point's scale (N,) and its component's scale (K,)."""
    out = np.empty_like(values)
    for k in range(len(column_scales)):
        span = slice(starts[k], starts[k + 1])
        rows, column, result, scale = points[span], values[span], out[span], column_scales[k]
        for i in range(len(rows)):
            result[i] = column[i] * scale * row_scales[rows[i]]
    return out


@compiled
def moments(
    starts: np.ndarray, coordinates: np.ndarray, masses: np.ndarray, origins: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """First (K, D) and second (K, D, D) moments about `origins`, each pair weighed by its mass."""
    count, dimensions = origins.shape
    first_moments = np.empty((count, dimensions))
    second_moments = np.empty((count, dimensions, dimensions))
    for k in range(count):
        first, last = starts[k], starts[k + 1]
        mass = masses[first:last]
        weighted = np.empty(last - first, coordinates.dtype)
        for d in range(dimensions):
            values, origin = coordinates[d, first:last], origins[k, d]
            total = coordinates.dtype.type(0)
            for i in range(len(values)):
                weighted[i] = mass[i] * (values[i] - origin)
                total += weighted[i]
            first_moments[k, d] = total
            for e in range(d + 1):
                values, origin = coordinates[e, first:last], origins[k, e]
                total = coordinates.dtype.type(0)
                for i in range(len(values)):
                    total += weighted[i] * (values[i] - origin)
                second_moments[k, d, e] = second_moments[k, e, d] = total
    return first_moments, second_moments
