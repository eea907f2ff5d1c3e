"""The one place where µm, voxels and napari's world are converted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_sinkhorn_seg.gui.images.layer_input import Placement
from napari_sinkhorn_seg.imaging.stack import Triple

# Keys of a layer's metadata: that it shows a result, and the Result for the writers.
OURS, RESULT = "sinkhorn_output", "sinkhorn_result"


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
