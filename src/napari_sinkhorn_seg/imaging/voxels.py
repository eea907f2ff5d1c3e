"""The foreground voxels, and the 6-D points that they become."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_sinkhorn_seg.imaging.grid import Grid
from napari_sinkhorn_seg.mixture.pairs import Pairs

# Of a bright nucleus, about the noise: keeps the hue of a black voxel finite.
_DIMMEST = 0.02


@dataclass(frozen=True, eq=False)
class Voxels:
    """N voxels in and around the candidate nuclei, in raster order.

    Attributes:
        flat: (N,) int64 index into the (z, y, x) volume of `grid`.
        signal: (N, 4) float32 red, green, blue, white: denoised, 1 for a bright nucleus.
        scales: (4,) the counts that 1 stands for; NaN where the stack lacks the channel.
        measured: (N, 2) float32 white and reporter, counts above background, not denoised.
    """

    grid: Grid
    flat: np.ndarray
    signal: np.ndarray
    scales: np.ndarray
    measured: np.ndarray

    @cached_property
    def points(self) -> np.ndarray:
        """(N, 6) float32: x, y, z in µm, then the hue."""
        points = np.empty((6, len(self.flat)), np.float32).T
        points[:, :3] = self.grid.positions(self.zyx(slice(None)))
        points[:, 3:] = hue(self.signal)
        return points

    @cached_property
    def brightness(self) -> np.ndarray:
        """(N,)"""
        return brightness(self.signal)

    @property
    def voxel_size_um(self) -> np.ndarray:
        """(3,) z, y, x of the working grid."""
        return self.grid.voxel_um

    @property
    def has_colour(self) -> bool:
        return bool(np.isfinite(self.scales[0]))

    @property
    def has_white(self) -> bool:
        return bool(np.isfinite(self.scales[3]))

    @property
    def voxel_volume_um3(self) -> float:
        return float(np.prod(self.voxel_size_um))

    def colours(self, signal: np.ndarray) -> np.ndarray:
        """(K, 3) red, green and blue of (K, 4) signals, in counts above background; or NaN."""
        return signal[:, :3] * self.scales[:3]

    def zyx(self, rows: np.ndarray | slice) -> np.ndarray:
        """(M, 3) the position in the volume of some rows."""
        return np.column_stack(np.unravel_index(self.flat[rows], self.grid.shape_zyx))

    def rows_at(self, xyz_um: np.ndarray) -> np.ndarray:
        """(M,) the rows of the voxels at (M, 3) positions, all of which must be foreground."""
        flat = np.ravel_multi_index(tuple(self.grid.nearest(xyz_um).T), self.grid.shape_zyx)
        return np.searchsorted(self.flat, flat)

    def near(self, xyz_um: np.ndarray, radius_um: float) -> Pairs:
        """Each of (K, 3) places, paired with the rows within `radius_um` of it."""
        runs = _runs(self.grid.indices(xyz_um), radius_um / self.voxel_size_um, self.grid.shape_zyx)
        return _filled(np.searchsorted(self.flat, runs), len(self.flat))

    def including(self, xyz_um: np.ndarray, radius_um: float) -> "Voxels":
        """With black voxels where a ball at any of (M, 3) places has none, so each has a mask."""
        radius = radius_um / self.voxel_size_um
        flat = balls(self.grid.indices(xyz_um), radius, self.grid.shape_zyx).points
        new = np.unique(flat[np.isin(flat, self.flat, invert=True)])
        if not len(new):
            return self
        places = np.searchsorted(self.flat, new)
        return replace(
            self,
            flat=np.insert(self.flat, places, new),
            signal=np.insert(self.signal, places, 0, axis=0),
            measured=np.insert(self.measured, places, 0, axis=0),
        )


def hue(signal: np.ndarray) -> np.ndarray:
    """(..., 3) the shares of red, green and blue in `signal` (..., 4); white has the rest.

    Brightness falls toward the edge of a nucleus, but these ratios do not.
    """
    red, green, blue, white = np.moveaxis(signal, -1, 0)
    return signal[..., :3] / (red + green + blue + white + _DIMMEST)[..., None]


def brightness(signal: np.ndarray) -> np.ndarray:
    """(...) from `signal` (..., 4)."""
    return np.sqrt(np.einsum("...c,...c->...", signal, signal))


def balls(centres_zyx: np.ndarray, radius_zyx: np.ndarray, shape: tuple[int, ...]) -> Pairs:
    """Each of (K, 3) centres, paired with the flat indices in its ellipsoid; all in voxels."""
    # Never narrower than a voxel, which it could otherwise miss.
    return _filled(_runs(centres_zyx, np.maximum(radius_zyx, 0.9), shape), int(np.prod(shape)))


def _runs(centres_zyx: np.ndarray, radius_zyx: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """(2, K, R) each ellipsoid as runs along x: the first flat index, and one past the last."""
    steps = np.mgrid[*(slice(-reach, reach + 1) for reach in (radius_zyx[:2] + 0.5).astype(int))]
    centres, radii = centres_zyx.T[..., None], radius_zyx[:, None, None]
    z, y = lines = np.rint(centres[:2]).astype(int) + steps.reshape(2, 1, -1)
    left = 1 - np.square((lines - centres[:2]) / radii[:2]).sum(axis=0)
    crosses = (left >= 0) & (z >= 0) & (z < shape[0]) & (y >= 0) & (y < shape[1])
    half = radius_zyx[2] * np.sqrt(np.maximum(left, 0))
    ends = np.array([np.ceil(centres[2] - half), np.floor(centres[2] + half) + 1], int)
    return ((z * shape[1] + y) * shape[2] + ends.clip(0, shape[2])) * crosses


def _filled(runs: np.ndarray, point_count: int) -> Pairs:
    """Each component meets every point in its `runs` (2, K, R)."""
    first, stop = runs
    lengths = (stop - first).ravel()
    before = np.r_[0, lengths.cumsum()]
    points = np.arange(before[-1]) + np.repeat(first.ravel() - before[:-1], lengths)
    return Pairs(before[:: first.shape[1]], points, point_count)
