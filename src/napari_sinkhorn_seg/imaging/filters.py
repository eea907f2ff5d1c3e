"""The library filters that imaging uses, all with the same treatment of edges and types."""

from collections.abc import Sequence

import numpy as np
from PIL import Image
from scipy import ndimage


def smooth(volume: np.ndarray, sigma: np.ndarray, *, in_place: bool = False) -> np.ndarray:
    """Gaussian blur by `sigma` voxels along each axis. Edges repeat the nearest voxel."""
    output = volume if in_place else None
    return ndimage.gaussian_filter(volume, sigma, output=output, mode="nearest", truncate=3)


def resized(plane: np.ndarray, shape: Sequence[int], edges: np.ndarray | None = None) -> np.ndarray:
    """A float32 (y, x) plane, resampled linearly, and averaged where it shrinks.

    `edges` is the part to take, in fractional pixels: [[top, left], [bottom, right]].
    scikit-image's `resize` cannot take such a part.
    """
    part = None if edges is None else tuple(edges[:, ::-1].ravel().tolist())
    size = int(shape[1]), int(shape[0])
    return np.asarray(Image.fromarray(plane).resize(size, Image.Resampling.BILINEAR, part))
