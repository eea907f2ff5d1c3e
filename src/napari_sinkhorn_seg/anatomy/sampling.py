"""The stack's pixels in the animal's own axes, and their projections."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_sinkhorn_seg.anatomy.body import POSTERIOR, Body, Slab, View
from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.pipeline.result import Result


def resample(
    volumes: Sequence[np.ndarray],
    voxel_size_um: ArrayLike,
    corner_um: np.ndarray,
    steps_um: np.ndarray,
    shape: Sequence[int],
) -> np.ndarray:
    """(C, *shape) float32 from C volumes (z, y, x), linearly; 0 outside them.

    The grid starts at `corner_um`, and `steps_um` (3, 3) has a row of (x, y, z) for each axis.
    """
    matrix, offset = (steps_um[:, ::-1] / voxel_size_um).T, corner_um[::-1] / voxel_size_um
    sampled = np.empty((len(volumes), *shape), np.float32)
    for volume, output in zip(volumes, sampled, strict=True):
        volume = volume.astype(np.float32) if volume.dtype == np.float16 else volume
        ndimage.affine_transform(volume, matrix, offset, output=output, order=1)
    return sampled


def block_around(
    stack: Stack,
    channels: Sequence[int],
    centre_um: ArrayLike,
    axes: np.ndarray,
    size_um: ArrayLike,
    shape: Sequence[int],
) -> np.ndarray:
    """(C, *shape) counts in a small box, whose three `axes` are rows of (x, y, z)."""
    steps = axes * (np.asarray(size_um) / shape)[:, None]
    corner = centre_um - (np.array(shape) - 1) / 2 @ steps
    return resample([stack.data[c] for c in channels], stack.voxel_size_um, corner, steps, shape)


def reconstructed_stack(result: Result) -> Stack:
    """For when the stack is not at hand: the denoised voxels that a result holds, on black.

    It has the voxel size of the working grid, and counts above the background.
    """
    voxels, grid = result.voxels, result.voxels.grid
    counts = np.c_[voxels.signal * voxels.scales, voxels.measured[:, 1]]
    columns = dict(zip(vars(result.channels), counts.T, strict=True))
    roles = list(result.channels.assigned())
    zyx = np.rint(grid.in_stack(voxels.points[:, :3])[:, ::-1] / grid.voxel_um).astype(int)
    data = np.zeros((len(roles), *grid.shape_zyx), np.float32)
    data[:, *zyx.clip(0, np.subtract(grid.shape_zyx, 1)).T] = [columns[role] for role in roles]
    channels = Channels(**{role: index for index, role in enumerate(roles)})
    return Stack(data, tuple(grid.voxel_um.tolist()), channels)


@dataclass(frozen=True, eq=False)
class Upright:
    """The stack turned into the body's axes.

    `counts` is (C, right, ventral, posterior), from `body.low` in steps of `step_um`.
    """

    body: Body
    counts: np.ndarray
    step_um: float

    @classmethod
    def of(
        cls, stack: Stack, channels: Sequence[int], body: Body, voxels: int, *, average: bool
    ) -> "Upright":
        """With at most about `voxels`. To `average` finer pixels is slower, and less noisy."""
        size = np.array(stack.voxel_size_um)
        step = max(float(np.cbrt(np.prod(body.high - body.low) / voxels)), size.min())
        shape = np.ceil((body.high - body.low) / step).astype(int) + 1
        volumes, corner = [stack.data[c] for c in channels], body.to_stack(body.low)
        factor = min(int(step / size[1:].max()), *stack.data.shape[2:])
        if average and factor > 1:
            volumes = [_binned(volume, factor) for volume in volumes]
            corner = corner - (factor - 1) / 2 * size[::-1] * (1, 1, 0)
            size = size * (1, factor, factor)
        counts = resample(volumes, size, corner, step * body.axes, shape.tolist())
        return cls(body, np.nan_to_num(counts, copy=False), step)

    def project(self, view: View, slab: Slab) -> np.ndarray:
        """(C, down, across): the brightest counts within the slab, which bends with the worm.

        It reaches half a radius farther, so that a nucleus on its edge keeps its colour.
        """
        low, counts = self.body.low, self.counts.swapaxes(1, 1 + view.depth)
        posterior = low[POSTERIOR] + self.step_um * np.arange(counts.shape[-1])
        # The midline goes in steps of two voxels, since each strip between steps takes time.
        middle = (
            2 * ((self.body.middle(view, posterior) - low[view.depth]) / self.step_um / 2).round()
        )
        reach = self.body.radius_um / 2
        ends = middle[:, None] + np.add(slab, (-reach, reach)) / self.step_um + (0, 1)
        ends = ends.clip(0, counts.shape[1]).round().astype(int)
        picture = np.zeros((len(counts), *counts.shape[2:]), np.float32)
        starts = np.flatnonzero(np.diff(ends, axis=0, prepend=-1).any(axis=1))
        for start, stop in zip(starts, [*starts[1:], len(ends)], strict=True):
            part = counts[:, slice(*ends[start]), :, start:stop]
            picture[..., start:stop] = part.max(axis=1, initial=0)
        return picture[:, :: view.down_sign]


def _binned(volume: np.ndarray, factor: int) -> np.ndarray:
    """The mean of each square of pixels. scikit-image's `block_reduce` would copy the volume."""
    rows, columns = (length // factor * factor for length in volume.shape[1:])
    total = np.zeros((len(volume), rows // factor, columns // factor), np.float32)
    for row, column in product(range(factor), repeat=2):
        total += volume[:, row:rows:factor, column:columns:factor]
    return total / factor**2
