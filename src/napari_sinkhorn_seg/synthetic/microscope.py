"""What a confocal microscope and its camera do to the light of a specimen."""

import numpy as np
from scipy import ndimage

from napari_sinkhorn_seg.imaging.stack import Triple

CAMERA_OFFSET = 100
_PSF_SD_UM = np.array([0.65, 0.22, 0.22])
_HAZE_WIDTH_UM = np.array([12.0, 7.0, 7.0])
_HAZE_SHARE = 0.6
_STRAY_COUNTS = 6.0
_READ_NOISE = 3.0


def photograph(light: np.ndarray, voxel_size_um: Triple, rng: np.random.Generator) -> np.ndarray:
    """(C, Z, Y, X) uint16 counts from float32 photons of the same shape."""
    counts = np.empty(light.shape, np.uint16)
    haze_width = 2 * (_HAZE_WIDTH_UM / voxel_size_um / 2).astype(int) + 1
    for channel, emitted in zip(counts, light, strict=True):
        focused = ndimage.gaussian_filter(emitted, _PSF_SD_UM / voxel_size_um, truncate=3)
        # A box is round enough for haze, and its cost ignores its width.
        haze = ndimage.uniform_filter(focused, haze_width)
        photons = focused + _HAZE_SHARE * haze + _STRAY_COUNTS
        # Shot noise as a Gaussian: hardly different under the read noise, and much quicker.
        noise = np.sqrt(photons + _READ_NOISE**2) * rng.standard_normal(photons.shape, np.float32)
        channel[:] = np.clip(np.rint(photons + noise + CAMERA_OFFSET), 0, 2**16 - 1)
    return counts
