"""Probabilities and outlines in the stack's own voxels, from the fit on the working grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_sinkhorn_seg.imaging.grid import Box, Grid
from napari_sinkhorn_seg.imaging.stack import stack_positions
from napari_sinkhorn_seg.imaging.voxels import Voxels
from napari_sinkhorn_seg.pipeline.voxel_fit import LEAST_PROBABILITY, VoxelFit

# Label images are uint16.
MOST_LABELS = 2**16 - 1


@dataclass(frozen=True, eq=False)
class Masks:
    """The user's own outlines: M voxels, as `flat` indices into the stack, and their `labels`.

    Both are (M,), in order of label.
    """

    flat: np.ndarray
    labels: np.ndarray

    @classmethod
    def of(cls, flat: np.ndarray, labels: np.ndarray) -> "Masks":
        """From voxels in any order; those labelled 0 are left out."""
        order = np.argsort(labels, kind="stable")[np.count_nonzero(labels == 0) :]
        return cls(flat[order], labels[order].astype(np.uint16))

    def relabelled(self, rows: np.ndarray | slice, labels: np.ndarray | int) -> "Masks":
        changed = self.labels.copy()
        changed[rows] = labels
        return Masks.of(self.flat, changed)

    def span(self, label: int) -> slice:
        return slice(*np.searchsorted(self.labels, [label, label + 1]))

    def zyx(self, shape_zyx: tuple[int, ...], label: int | None = None) -> np.ndarray:
        """(M, 3) the indices of one label's voxels, or of all, in a stack of that shape."""
        flat = self.flat if label is None else self.flat[self.span(label)]
        return np.column_stack(np.unravel_index(flat, shape_zyx))

    @cached_property
    def covered(self) -> np.ndarray:
        """(M,) `flat` in ascending order."""
        return np.sort(self.flat)


@dataclass(frozen=True, eq=False)
class Outlines:
    """Each nucleus in the stack's voxels, worked out when it is asked for. `row` is its blob's."""

    voxels: Voxels
    fit: VoxelFit
    given: Masks | None

    def probabilities(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """(z, y, x) indices (M, 3) and probabilities (M,), wherever the nucleus has any."""
        if len(zyx := self._given(row)):
            return zyx, np.ones(len(zyx), np.float32)
        return self._not_given(*self._fitted(row, self.fit.probabilities, 0.0, LEAST_PROBABILITY))

    def labelled(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The same for the voxels inside its outline."""
        if len(zyx := self._given(row)):
            return zyx, np.ones(len(zyx), np.float32)
        if row not in self.fit.outlined:
            zyx, probabilities = self._fitted(row, self.fit.margins, -0.5, 0.0)
            self.fit.outlined[row] = zyx.astype(np.int32), probabilities
        zyx, probabilities = self.fit.outlined[row]
        return self._not_given(zyx.astype(int), probabilities.copy())

    def mean_levels(self) -> np.ndarray:
        """(K, 2) each blob's mean white and reporter, in counts above background."""
        voxels = self.voxels
        means = self.fit.pairs.mean_by_component(voxels.measured, self.fit.probabilities)
        for row in np.flatnonzero(self.fit.blobs.live).tolist() if self.given else ():
            if len(zyx := self._given(row)):
                xyz_um = self._grid.held_still(stack_positions(zyx, self._grid.stack_voxel_um))
                means[row] = voxels.measured[voxels.rows_at(xyz_um)].mean(axis=0)
        return means

    def rows_in(self, box: Box) -> np.ndarray:
        """The rows of the nuclei that may reach into `box`, whose slices have any step."""
        low, high = self._bounds
        touches = self.fit.blobs.live.copy()
        for axis, (span, length) in enumerate(zip(box, self._grid.stack_shape_zyx, strict=True)):
            along = range(*span.indices(length)) or range(-1, 0)
            first, last = sorted((along[0], along[-1]))
            touches &= (low[:, axis] <= last) & (high[:, axis] > first)
        return np.flatnonzero(touches)

    @property
    def _grid(self) -> Grid:
        return self.voxels.grid

    @cached_property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """(K, 3) each blob's first voxel of the stack, and one past its last."""
        low, high = np.zeros((2, len(self.fit.blobs), 3), int)
        for row in np.flatnonzero(self.fit.blobs.live).tolist():
            if len(zyx := self._given(row)):
                low[row], high[row] = zyx.min(axis=0), zyx.max(axis=0) + 1
            elif len(zyx := self.voxels.zyx(self.fit.pairs.points[self.fit.pairs.span(row)])):
                low[row], high[row] = _stack_bounds(self._grid, zyx)
        return low, high

    def _given(self, row: int) -> np.ndarray:
        if self.given is None:
            return np.zeros((0, 3), int)
        return self.given.zyx(self._grid.stack_shape_zyx, self.fit.blobs.labels[row])

    def _fitted(
        self, row: int, values: np.ndarray, outside: float, above: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The stack's voxels where the pairs' `values` (P,) exceed `above`.

        Returns their indices (M, 3) and probabilities (M,).
        """
        span = self.fit.pairs.span(row)
        zyx = self.voxels.zyx(self.fit.pairs.points[span])
        fields = np.stack([values[span] - outside, self.fit.probabilities[span]])
        if self._grid.is_the_stacks or not len(zyx):
            chosen = fields[0] > above - outside
            zyx, fields = zyx[chosen], fields[:, chosen]
        else:
            corner, fields = _in_stack_voxels(self._grid, zyx, fields)
            chosen = fields[0] > above - outside
            zyx, fields = np.argwhere(chosen) + corner, fields[:, chosen]
        return zyx, fields[1]

    def _not_given(self, zyx: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of M voxels, with their values, that none of the user's masks covers."""
        if self.given is None or not len(covered := self.given.covered):
            return zyx, values
        flat = np.ravel_multi_index(tuple(zyx.T), self._grid.stack_shape_zyx)
        free = covered[np.searchsorted(covered, flat).clip(max=len(covered) - 1)] != flat
        return zyx[free], values[free]


def _stack_bounds(grid: Grid, zyx: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The box of stack voxels, first and one past last, that the grid's voxels `zyx` influence."""
    ends = grid.positions(np.array([zyx.min(axis=0) - 1, zyx.max(axis=0) + 1]))
    if grid.slice_shifts_um is not None:
        ends[:, :2] += [grid.slice_shifts_um.min(axis=0), grid.slice_shifts_um.max(axis=0)]
    low, high = np.ceil(ends[:, ::-1] / grid.stack_voxel_um).astype(int)
    return np.maximum(low, 0), np.minimum(high, grid.stack_shape_zyx)


def _in_stack_voxels(
    grid: Grid, zyx: np.ndarray, fields: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate (F, M) values at the grid's voxels `zyx`, and zero around them, linearly.

    Returns the first stack voxel (3,) of a box, and the (F, z, y, x) values in it.
    """
    first = zyx.min(axis=0)
    coarse = np.zeros((len(fields), *(zyx.max(axis=0) - first + 1)), np.float32)
    coarse[:, *(zyx - first).T] = fields
    low, high = _stack_bounds(grid, zyx)
    origin = grid.indices(np.zeros(3))
    z, y, x = (
        np.arange(a, b) * step + start
        for a, b, step, start in zip(
            low, high, grid.stack_voxel_um / grid.voxel_um, origin, strict=True
        )
    )
    if grid.slice_shifts_um is not None:
        slices = np.rint(z).astype(int).clip(0, grid.shape_zyx[0] - 1)
        shifts = grid.slice_shifts_um[slices, ::-1] / grid.voxel_um[1:]
        y, x = y - shifts[:, :1], x - shifts[:, 1:]

    def weights(axis: int, at: np.ndarray) -> np.ndarray:
        at = at.clip(0, grid.shape_zyx[axis] - 1)[..., None] - first[axis]
        return np.maximum(1 - np.abs(at - np.arange(coarse.shape[1 + axis])), 0).astype(np.float32)

    planes = weights(0, z) @ coarse.reshape(*coarse.shape[:2], -1)
    planes = planes.reshape(len(fields), len(z), *coarse.shape[2:])
    return low, weights(1, y) @ planes @ weights(2, x).mT
