"""Tell gut granules from nuclei."""

import numpy as np
from scipy.special import expit

from napari_sinkhorn_seg.imaging.voxels import Voxels
from napari_sinkhorn_seg.pipeline.blobs import Blobs

_NEIGHBOURHOOD_UM = 5.0


def granules(voxels: Voxels, blobs: Blobs) -> np.ndarray:
    """(K,) bool. Granules are blue or cyan, small, dim in white, and lie among their kind.

    Some neurons show any one of these signs, so each only adds to the log odds.
    """
    red, green, blue, white = blobs.cores.T + 1e-3
    bluish = (red < 0.3 * blue) & (green < 3 * blue)
    if not voxels.has_colour or bluish.all():
        return np.zeros(len(blobs), bool)

    def below(value: np.ndarray, even: float, slope: float, most: float) -> np.ndarray:
        return np.clip(slope * np.log(even / np.maximum(value, 1e-9)), -most, most)

    odds = below(blobs.masses, 0.7 * np.median(blobs.masses[~bluish]), 5, 2)
    if np.isfinite(voxels.scales[3]):
        odds += below(white / blue, 0.35, 2, 2.5)
        odds += below(white, 0.35 * np.median(white[~bluish]), 2, 2.5)
    nearness = np.exp(-0.5 * (blobs.distances_to(blobs.xyz_um) / _NEIGHBOURHOOD_UM) ** 2)
    np.fill_diagonal(nearness, 0)
    chance = bluish * expit(odds)
    for _ in range(3):
        company = (nearness @ chance + 0.05) / (nearness.sum(axis=1) + 0.1)
        chance = bluish * expit(odds + 6 * (company - 0.45))
    return chance > 0.5
