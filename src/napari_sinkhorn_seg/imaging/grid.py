"""The working grid, whose voxels are set by the size of a nucleus and not by the camera."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_sinkhorn_seg.imaging.stack import Triple

# In nucleus radii along z, y and x. On stacks rendered from real worms, a finer grid gains nothing.
_STEP = np.array([0.55, 0.32, 0.32])
# An axis is not resampled to save less than this factor.
_LEAST_SAVING = 1.1

Shape = tuple[int, int, int]
Box = tuple[slice, slice, slice]


@dataclass(frozen=True, eq=False)
class Grid:
    """`shape_zyx` voxels that span the same field as the stack's.

    Positions on it are in µm from the centre of the stack's first voxel, as everywhere, but
    with the worm held still.

    Attributes:
        slice_shifts_um: (Z, 2) how far along x and y the worm had moved in each of the grid's
            slices; None if it lay still.
    """

    stack_shape_zyx: Shape
    stack_voxel_um: Triple
    shape_zyx: Shape
    slice_shifts_um: np.ndarray | None = None

    @classmethod
    def for_nuclei(cls, shape_zyx: tuple[int, ...], voxel_um: Triple, radius_um: float) -> "Grid":
        """As coarse as nuclei of that radius allow, and never finer than the stack."""
        zoom = _STEP * radius_um / voxel_um
        coarse = np.maximum(np.rint(shape_zyx / np.where(zoom > _LEAST_SAVING, zoom, 1)), 2)
        depth, height, width = shape_zyx
        return cls((depth, height, width), voxel_um, tuple(coarse.astype(int).tolist()))

    @cached_property
    def voxel_um(self) -> np.ndarray:
        """(3,) z, y, x."""
        return np.divide(self.stack_shape_zyx, self.shape_zyx) * self.stack_voxel_um

    @property
    def is_the_stacks(self) -> bool:
        return self.shape_zyx == self.stack_shape_zyx and self.slice_shifts_um is None

    def positions(self, zyx: np.ndarray) -> np.ndarray:
        """(..., 3) x, y, z in µm of (..., 3) indices."""
        return (zyx * self.voxel_um + self._first_um)[..., ::-1]

    def indices(self, xyz_um: np.ndarray) -> np.ndarray:
        """(..., 3) fractional z, y, x of (..., 3) positions."""
        return (xyz_um[..., ::-1] - self._first_um) / self.voxel_um

    def nearest(self, xyz_um: np.ndarray) -> np.ndarray:
        """(..., 3) the index of the voxel nearest to each of (..., 3) positions."""
        return np.rint(self.indices(xyz_um)).astype(int).clip(0, np.subtract(self.shape_zyx, 1))

    def in_stack(self, xyz_um: np.ndarray) -> np.ndarray:
        """(M, 3) where the stack shows each of (M, 3) positions of the still worm."""
        return xyz_um + self._motion(xyz_um[:, 2])

    def held_still(self, xyz_um: np.ndarray) -> np.ndarray:
        """The inverse of `in_stack`."""
        return xyz_um - self._motion(xyz_um[:, 2])

    @cached_property
    def _first_um(self) -> np.ndarray:
        return (self.voxel_um - self.stack_voxel_um) / 2

    def _motion(self, z_um: np.ndarray) -> np.ndarray:
        """(M, 3) that of the nearest slice, which is where a user looks for the nucleus."""
        if self.slice_shifts_um is None:
            return np.zeros((len(z_um), 3))
        slices = self.nearest(np.outer(z_um, (0, 0, 1)))[:, 0]
        return np.c_[self.slice_shifts_um[slices], np.zeros(len(z_um))]
