"""Where layers lie: the one place where µm, voxels and napari's world are converted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from numpy.typing import ArrayLike

from napari_sinkhorn_seg.imaging.stack import Triple


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a (z, y, x) layer lies. `affine` is (4, 4): any rotation or shear, applied last."""

    scale: tuple[float, ...]
    translate: tuple[float, ...]
    units: tuple[str, ...]
    affine: np.ndarray

    @property
    def is_plain(self) -> bool:
        """Whether the layer is only scaled: not shifted, turned or sheared."""
        return not any(self.translate) and np.array_equal(self.affine, np.eye(4))

    def layer_options(self) -> dict[str, Any]:
        return dict(vars(self))


def steps_of(layer: Layer) -> np.ndarray:
    """(ndim, ndim): each column is one voxel's step along an axis, in the world.

    napari takes it from `scale`, `rotate`, `shear` and `affine` together, and so must we.
    """
    origin = np.array(layer.data_to_world((0,) * layer.ndim))
    return (np.array([layer.data_to_world(step) for step in np.eye(layer.ndim)]) - origin).T


def voxel_lengths(steps: np.ndarray) -> np.ndarray:
    """A voxel's size along each axis. A plain shear slides planes without spacing them wider."""
    sheared = not (np.tril(steps, -1).any() and np.triu(steps, 1).any())
    lengths = np.abs(np.diag(steps)) if sheared else np.linalg.norm(steps, axis=0)
    return np.array([float(f"{length:.9g}") for length in lengths])


def placement_of(layer: Image) -> Placement:
    """The whole voxel size is put in `scale`, wherever the layer keeps it."""
    steps, translate = steps_of(layer)[-3:, -3:], np.array(layer.translate[-3:])
    scale = voxel_lengths(steps) * np.sign(layer.scale[-3:])
    origin = np.array(layer.data_to_world((0,) * layer.ndim)[-3:])
    affine = np.eye(4)
    affine[:3, :3] = (steps / scale).round(9)
    affine[:3, 3] = (origin - affine[:3, :3] @ translate).round(9)
    units = tuple(map(str, layer.units[-3:]))
    return Placement(tuple(scale.tolist()), tuple(translate.tolist()), units, affine)


@dataclass(frozen=True)
class Frame:
    """Voxels and world positions are (z, y, x); positions in µm are (x, y, z)."""

    voxel_size_um: Triple
    placement: Placement

    @property
    def world_per_um(self) -> np.ndarray:
        return np.abs(self.placement.scale) / self.voxel_size_um

    def layer_options(self) -> dict[str, Any]:
        return {**self.placement.layer_options(), "axis_labels": ("z", "y", "x")}

    def point_size(self, diameter_um: float) -> float:
        """napari measures points along the last axis."""
        return diameter_um / self.voxel_size_um[-1]

    def to_voxels(self, xyz_um: ArrayLike) -> np.ndarray:
        """(N, 3), rounded so that a whole slice stays a whole number."""
        return (np.reshape(xyz_um, (-1, 3))[:, ::-1] / self.voxel_size_um).round(9)

    def to_um(self, voxel: np.ndarray) -> Triple:
        z, y, x = (voxel * self.voxel_size_um).tolist()
        return x, y, z

    def to_world(self, xyz_um: ArrayLike) -> np.ndarray:
        """(N, 3)."""
        place = self.placement
        scaled = self.to_voxels(xyz_um) * place.scale + place.translate
        return scaled @ place.affine[:3, :3].T + place.affine[:3, 3]
