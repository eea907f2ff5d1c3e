"""What a projection along z tells: where the tissue is, and a picture of the stack."""

import numpy as np

from napari_sinkhorn_seg.imaging import filters
from napari_sinkhorn_seg.imaging.background import as_floats

_FAINTEST_TISSUE = 0.03
_MARGIN_RADII = 4
_GAMMA = 0.7


def project(volume: np.ndarray) -> np.ndarray:
    """(y, x) float32: the brightest value along z."""
    return as_floats(np.fmax.reduce(volume, axis=0))


def tissue_mask(projections: list[np.ndarray], radius_yx: np.ndarray) -> np.ndarray:
    """(y, x) bool, generously: anything above the dark part of the field in any channel."""
    lit = np.zeros(projections[0].shape, bool)
    for projection in projections:
        smooth = filters.smooth(projection[None], np.r_[0, 0.5 * radius_yx])[0]
        dark, bright = np.percentile(smooth[::2, ::2], [10, 99.8])
        lit |= smooth > dark + _FAINTEST_TISSUE * (bright - dark)
    return lit


def box_around(mask: np.ndarray, radius_yx: np.ndarray) -> tuple[slice, slice]:
    """The rows and columns that hold all of `mask` (y, x), with room for the filters."""
    spans = []
    for axis, margin in enumerate(np.ceil(_MARGIN_RADII * radius_yx).astype(int)):
        lit = np.flatnonzero(mask.any(axis=1 - axis))
        spans.append(slice(max(int(lit[0] - margin), 0), int(lit[-1] + margin + 1)))
    return spans[0], spans[1]


def picture(projections: list[np.ndarray]) -> np.ndarray:
    """(y, x, 3) uint8, from red, green and blue, or grey from one channel."""
    planes = []
    for projection in projections:
        dark, bright = np.percentile(projection[::2, ::2], [30, 99.9])
        level = np.clip((projection - dark) / ((bright - dark) or 1), 0, 1)
        planes.append((255 * level**_GAMMA).astype(np.uint8))
    return np.stack(planes if len(planes) == 3 else planes * 3, axis=-1)
