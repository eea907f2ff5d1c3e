"""Tell gut granules from nuclei."""

import numpy as np

from napari_sinkhorn_seg.imaging.voxels import Voxels
from napari_sinkhorn_seg.pipeline.blobs import Blobs


def hide_granules(voxels: Voxels, blobs: Blobs) -> Blobs:
    """Granules are small, blue or cyan, and dim in white."""
    red, _, blue, white = blobs.cores.T
    if not np.isfinite(voxels.scales).all():
        return blobs
    granule = (red < 0.2 * blue) & (white < 0.25 * blue) & (white < 0.25)
    return blobs.changed(granule, labels=0)
