"""A first look, through projections along z: where the tissue is, and how large nuclei are."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_sinkhorn_seg.imaging import filters
from napari_sinkhorn_seg.imaging.cleaning import as_floats, estimate_gamma, remove_hot_pixels
from napari_sinkhorn_seg.imaging.grid import Box, Grid
from napari_sinkhorn_seg.imaging.stack import SIGNAL_ROLES, Stack, Triple
from napari_sinkhorn_seg.threads import in_threads

# Of a channel's range, and in nucleus radii. Both are generous guesses: cropping only saves time.
_FAINTEST_TISSUE = 0.03
_MARGIN = 4
# For display only.
_PICTURE_GAMMA = 0.7
# The brightest spots of each channel are measured along rays, in µm, that outreach any nucleus.
_SPOTS = 40
_SPOT_PIXEL_UM = 0.4
_RAY_UM = np.arange(0, 5.01, 0.1)
_RAY_ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False)


@dataclass(frozen=True, eq=False)
class Survey:
    """A first look at a stack.

    Attributes:
        projections: role to (y, x) float32, for those of red, green, blue and white that exist.
        gamma: with which the file was saved; 1 if it is linear.
        radius_um: of a typical nucleus; None if too few could be measured.
    """

    projections: dict[str, np.ndarray]
    gamma: float
    radius_um: float | None

    def picture(self) -> np.ndarray:
        """(y, x, 3) uint8, from red, green and blue, or grey from one channel."""
        shades = (255 * np.linspace(0, 1, 1024) ** _PICTURE_GAMMA).astype(np.uint8)
        planes = []
        for projection in [*self.projections.values()][:3]:
            dark, bright = np.percentile(_thinned(projection), [30, 99.9]).tolist()
            level = (projection - dark) * (1023 / ((bright - dark) or 1))
            planes.append(shades[level.clip(0, 1023).astype(np.uint16)])
        return np.stack(planes if len(planes) == 3 else planes * 3, axis=-1)


def survey(stack: Stack) -> Survey:
    """Project the channels, and estimate the file's gamma and the nucleus radius."""
    assigned = stack.channels.assigned()
    sources = {role: stack.data[assigned[role]] for role in SIGNAL_ROLES if role in assigned}
    projections = dict(zip(sources, in_threads(_project, sources.values()), strict=True))
    gamma = estimate_gamma([*sources.values()])
    # The gut shines in green and blue, and its granules are smaller than nuclei.
    radii = np.concatenate(
        [
            _nucleus_radii(sources[role], projections[role], stack.voxel_size_um, gamma)
            for role in ("white", "red")
            if role in sources
        ]
    )
    return Survey(projections, gamma, float(np.median(radii)) if len(radii) >= 3 else None)


def _project(volume: np.ndarray) -> np.ndarray:
    """(y, x) float32: the brightest value along z, less hot pixels."""
    projection = as_floats(np.fmax.reduce(volume, axis=0))
    dark, typical = np.percentile(_thinned(projection), [16, 50])
    remove_hot_pixels(projection, float(typical), 6 * float(typical - dark))
    return projection


def tissue_box(
    projections: list[np.ndarray], grid: Grid, radius_um: float, within_yx: np.ndarray
) -> Box | None:
    """The part of `grid` that is lit in any channel, with room for the filters; None if none is.

    `projections` and the bool `within_yx` are (y, x) in the stack's pixels.
    """
    shape, radius = list(grid.shape_zyx[1:]), radius_um / grid.voxel_um[1:]
    lit = np.zeros(shape, bool)
    for projection in projections:
        smooth = filters.smooth(filters.resized(projection, shape), 0.5 * radius)
        dark, bright = np.percentile(_thinned(smooth), [10, 99.8])
        lit |= smooth > dark + _FAINTEST_TISSUE * (bright - dark)
    lit &= filters.resized(within_yx.astype(np.float32), shape) > 0
    if not lit.any():
        return None
    rows, columns = (
        slice(max(int(used[0] - margin), 0), min(int(used[-1] + margin + 2), length))
        for used, margin, length in zip(
            (np.flatnonzero(lit.any(axis=1)), np.flatnonzero(lit.any(axis=0))),
            _MARGIN * radius,
            shape,
            strict=True,
        )
    )
    return slice(0, grid.shape_zyx[0]), rows, columns


def _nucleus_radii(
    channel: np.ndarray, projection: np.ndarray, voxel_size_um: Triple, gamma: float
) -> np.ndarray:
    """(M,) µm: the radius at half height of the brightest spots of a (z, y, x) channel."""
    pixel = np.array(voxel_size_um[1:])
    shape = np.ceil(projection.shape * np.minimum(pixel / _SPOT_PIXEL_UM, 1)).astype(int)
    zoom = projection.shape / shape
    coarse = filters.resized(projection, shape.tolist())
    fine, wide = (filters.smooth(coarse, um / pixel / zoom) for um in (0.6, 2.0))
    spots = fine - wide
    clear = spots > max(0.2 * np.percentile(spots, 99.9), 0)
    peaks = np.flatnonzero(clear & (spots == ndimage.maximum_filter(spots, 3, mode="nearest")))
    peaks = peaks[np.argsort(-spots.ravel()[peaks], kind="stable")[:_SPOTS]]
    if not len(peaks):
        return np.zeros(0)
    centres = (np.column_stack(np.unravel_index(peaks, shape)) + 0.5) * zoom - 0.5
    rays = np.stack([np.sin(_RAY_ANGLES), np.cos(_RAY_ANGLES)], -1)[:, None] * _RAY_UM[:, None]
    pixels = np.rint(centres[:, None, None] + rays / pixel).astype(int)
    y, x = np.moveaxis(pixels.clip(0, np.subtract(projection.shape, 1)), -1, 0)
    core = np.s_[..., : np.searchsorted(_RAY_UM, 0.6)]
    slices = as_floats(channel[:, y[core], x[core]]).mean(axis=(2, 3)).argmax(axis=0)
    light = as_floats(channel[slices[:, None, None], y, x])
    light = light if gamma == 1 else light ** (1 / gamma)
    light = filters.smooth(light, np.array([0, 0.5, 1.5]))
    height, floor = light[core].mean(axis=(1, 2)), np.percentile(light, 25, axis=(1, 2))
    below = light < ((height + floor) / 2)[:, None, None]
    below[..., -1] = True
    reach = _RAY_UM[below.argmax(axis=2)].reshape(-1, 2, len(_RAY_ANGLES) // 2).mean(axis=1)
    # A neighbour that touches can only lengthen a diameter, so the shorter ones are trusted.
    return np.percentile(reach, 35, axis=1)


def _thinned(plane: np.ndarray) -> np.ndarray:
    """Enough pixels for a percentile."""
    step = max(int(np.sqrt(plane.size / 50_000)), 1)
    return plane[::step, ::step]
