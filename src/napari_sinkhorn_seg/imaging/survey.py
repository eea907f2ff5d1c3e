"""A first look, through projections along z: the useful channels, the tissue, the nuclei's size."""

from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.imaging import filters
from napari_sinkhorn_seg.imaging.cleaning import as_floats, estimate_gamma, remove_hot_pixels
from napari_sinkhorn_seg.imaging.grid import Box, Grid
from napari_sinkhorn_seg.imaging.role_check import COLOURS, checked_roles
from napari_sinkhorn_seg.imaging.spots import Spots
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.threads import in_threads

# Of a channel's range, and in nucleus radii. Both are generous guesses: cropping only saves time.
_FAINTEST_TISSUE = 0.03
_MARGIN = 4
# For display only.
_PICTURE_GAMMA = 0.7


@dataclass(frozen=True, eq=False)
class Survey:
    """A first look at a stack.

    Attributes:
        sources: role to the stack's channel, for the colours and white in which nuclei are sought.
        projections: (y, x) float32, for the same roles.
        gamma: with which the file was saved; 1 if it is linear.
        radius_um: of a typical nucleus; None if too few could be measured.
        depth_um: its full width along z, likewise.
        warnings: on channels that are not what their roles say.
    """

    sources: dict[str, int]
    projections: dict[str, np.ndarray]
    gamma: float
    radius_um: float | None
    depth_um: float | None
    warnings: tuple[str, ...]

    def picture(self) -> np.ndarray:
        """(y, x, 3) uint8, from red, green and blue, or grey from one channel."""
        shades = (255 * np.linspace(0, 1, 1024) ** _PICTURE_GAMMA).astype(np.uint8)
        planes, black = [], np.zeros_like(next(iter(self.projections.values())))
        for role in COLOURS if len(self.projections) > 1 else ["white"]:
            projection = self.projections.get(role, black)
            dark, bright = np.percentile(_thinned(projection), [30, 99.9]).tolist()
            level = (projection - dark) * (1023 / ((bright - dark) or 1))
            planes.append(shades[level.clip(0, 1023).astype(np.uint16)])
        return np.stack(planes if len(planes) == 3 else planes * 3, axis=-1)


def survey(stack: Stack) -> Survey:
    """Project and check the channels, and estimate the file's gamma and the nucleus radius."""
    assigned = stack.channels.assigned()
    channels = {role: stack.data[index] for role, index in assigned.items()}
    projections = dict(zip(channels, in_threads(_project, channels.values()), strict=True))
    spots = {r: Spots.of(channels[r], projections[r], stack.voxel_size_um) for r in channels}
    players, warnings = checked_roles(channels, spots)
    gamma = estimate_gamma([channels[given] for given in players.values()])
    # The gut shines in green and blue, and its granules are smaller than nuclei.
    measured = [players[role] for role in ("white", "red") if role in players]
    first, *_ = measured = measured or [*players.values()]
    radii = np.concatenate([spots[given].radii_um(channels[given], gamma) for given in measured])
    return Survey(
        sources={role: assigned[given] for role, given in players.items()},
        projections={role: projections[given] for role, given in players.items()},
        gamma=gamma,
        radius_um=float(np.median(radii)) if len(radii) >= 3 else None,
        depth_um=spots[first].depth_um(channels[first], gamma, stack.voxel_size_um[0]),
        warnings=tuple(warnings),
    )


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


def _thinned(plane: np.ndarray) -> np.ndarray:
    """Enough pixels for a percentile."""
    step = max(int(np.sqrt(plane.size / 50_000)), 1)
    return plane[::step, ::step]
