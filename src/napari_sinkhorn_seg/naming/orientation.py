"""How the animal lies in the stack. Only a naming's outputs are used, so stored ones serve too."""

from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.atlas.frame import best_rotation
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.naming.result import Naming


@dataclass(frozen=True, eq=False)
class BodyAxes:
    """Where one region lies. Every array is (3,), as (x, y, z) of the stack.

    Attributes:
        region: "head" or "tail".
        centre_um: the middle of the region's neurons.
        anterior, left, dorsal: unit vectors at right angles. Anterior x left is dorsal in a
            right-handed stack, and ventral in a left-handed one.
    """

    region: str
    centre_um: np.ndarray
    anterior: np.ndarray
    left: np.ndarray
    dorsal: np.ndarray


def body_axes(naming: Naming, atlas: Atlas) -> tuple[BodyAxes, ...]:
    """The axes of each region that was found, in the atlas's order; none if naming failed."""
    sign = 1.0 if naming.handedness == "right" else -1.0
    found = []
    for region in dict.fromkeys(atlas.regions):
        columns = np.array(atlas.regions) == region
        if naming.presence[columns].any():
            upright, placed = atlas.xyz_um[columns], naming.expected_xyz_um[columns]
            centre = placed.mean(axis=0)
            axes = best_rotation(upright.T @ (placed - centre), sign)
            found.append(BodyAxes(region, centre, *axes))
    return tuple(found)
