"""The usual script, which names nothing: python peer_watershed.py STACK.tif OUT.tif"""

import sys

import numpy as np
import tifffile
from skimage.feature import blob_log
from skimage.filters import threshold_otsu
from skimage.segmentation import watershed


def find_blobs(volume: np.ndarray, voxel_size_um: np.ndarray, threshold: float) -> np.ndarray:
    """(N, 3) z, y, x in voxels."""
    scaled = (volume - volume.min()) / np.ptp(volume)
    sigmas = 0.7 / voxel_size_um, 1.2 / voxel_size_um
    return blob_log(scaled, *sigmas, num_sigma=3, threshold=threshold)[:, :3]


if __name__ == "__main__":
    with tifffile.TiffFile(sys.argv[1]) as file:
        white = file.asarray()[:, 3].astype(np.float32)
        pixels, length = file.pages[0].tags["XResolution"].value
        size = np.array([file.imagej_metadata["spacing"], length / pixels, length / pixels])
    blobs = find_blobs(white, size, 0.05).astype(int)
    markers = np.zeros(white.shape, np.uint16)
    markers[tuple(blobs.T)] = 1 + np.arange(len(blobs))
    tifffile.imwrite(sys.argv[2], watershed(-white, markers, mask=white > threshold_otsu(white)))
