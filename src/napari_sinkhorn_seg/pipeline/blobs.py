"""The mixture's components: the nuclei, and the bright things that are not nuclei."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

# Measured on rendered nuclei: the s.d. of their voxels along x, y and z, in radii, and of the hue.
_SHAPE_SD = np.array([0.46, 0.46, 0.56])
_HUE_SD = 0.08


@dataclass(frozen=True, eq=False)
class Blobs:
    """K Gaussians in 6-D: x, y, z in µm, then the hue.

    Attributes:
        labels: (K,) the nucleus's label; 0 for a granule or a deleted nucleus, which keeps its
            voxels so that its neighbours cannot swallow them.
        means, covariances: (K, 6) and (K, 6, 6).
        cores: (K, 4) the signal at the centre, in the units of `Voxels.signal`.
        dimmest_lobe: (K,) 1, or for a merge the brightness of its dimmest part over its brightest.
        masses: (K,) the volume that each took in the last fit, µm³, weighed as the voxels are.
        anchored: (K,) bool; the user has settled the centre.
        neuron_odds: (K,) the odds, from the image alone, that each is a neuron; NaN if not judged.
    """

    labels: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    cores: np.ndarray
    dimmest_lobe: np.ndarray
    masses: np.ndarray
    anchored: np.ndarray
    neuron_odds: np.ndarray

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def xyz_um(self) -> np.ndarray:
        return self.means[:, :3]

    @property
    def live(self) -> np.ndarray:
        """(K,) bool: the nuclei."""
        return self.labels > 0

    def take(self, rows: np.ndarray | list[int]) -> "Blobs":
        return Blobs(*(getattr(self, field.name)[rows] for field in fields(self)))

    def join(self, other: "Blobs") -> "Blobs":
        names = [field.name for field in fields(self)]
        return Blobs(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))

    def changed(self, rows: np.ndarray | list[int] | slice, **values: Any) -> "Blobs":
        """A copy in which `rows` of the named fields have new values."""
        copies = {name: getattr(self, name).copy() for name in values}
        for name, value in values.items():
            copies[name][rows] = value
        return replace(self, **copies)

    def numbered(self) -> "Blobs":
        """With the live ones labelled from 1, in their order."""
        return self.changed(self.live, labels=1 + np.arange(self.live.sum()))

    def distances_to(self, xyz_um: np.ndarray) -> np.ndarray:
        """(M, K) µm from each of `xyz_um` (M, 3)."""
        return cdist(xyz_um, self.xyz_um)


def usual_covariance(radius_um: float, voxel_size_um: np.ndarray) -> np.ndarray:
    """(6, 6) of a typical nucleus; never so thin that it could sit between two slices."""
    spread = np.maximum(_SHAPE_SD * radius_um, 0.45 * np.array(voxel_size_um[::-1]))
    return np.diag(np.r_[spread, np.full(3, _HUE_SD)] ** 2)
