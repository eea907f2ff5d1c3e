"""The stack in the animal's own axes, and where on the screen each of its points appears.

Body coordinates are (right, ventral, posterior) in µm, from the middle of a region's neurons.
They take the place of (z, y, x), so that a side view has the nose left and dorsal up.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from napari import Viewer
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike
from qtpy.QtCore import QRectF
from scipy import ndimage
from scipy.spatial import KDTree

from napari_sinkhorn_seg.gui.images.placement import Frame
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.naming.result import BodyAxes, body_axes
from napari_sinkhorn_seg.pipeline.result import Result

RIGHT, VENTRAL, POSTERIOR = range(3)
Slab = tuple[float, float]  # From and to, in µm from the midline along a view's line of sight.
EVERY_DEPTH: Slab = (-np.inf, np.inf)
_ADULT_RADIUS_UM = 1.4  # Of a neuron's nucleus; stands in where there is none to measure.
# In nucleus radii, chosen by eye: the margin round a region, and how far from every place that
# the atlas expects a nucleus may lie and still be framed with that region.
_MARGIN, _BELONGS = 3.0, 6.0


class View(NamedTuple):
    """The body axes that run across, down and into the screen, and the half that is shown."""

    title: str
    across: int
    down: int
    depth: int
    half: Slab = EVERY_DEPTH
    down_sign: int = 1

    @property
    def screen_axes(self) -> np.ndarray:
        """(3, 3): into, down and across the screen, as rows of body coordinates."""
        return np.eye(3)[[self.depth, self.down, self.across]] * [[1], [self.down_sign], [1]]


VIEWS = {
    "left": View("Left side", POSTERIOR, VENTRAL, RIGHT, (-np.inf, 0)),
    "right": View("Right side", POSTERIOR, VENTRAL, RIGHT, (0, np.inf)),
    "ventral": View("Ventral view", POSTERIOR, RIGHT, VENTRAL, (0, np.inf)),
    "dorsal": View("Dorsal view", POSTERIOR, RIGHT, VENTRAL, (-np.inf, 0), down_sign=-1),
}
CROSS_SECTION = View("Cross-section", RIGHT, VENTRAL, POSTERIOR)
ALONG_Z = View("Projection along z", POSTERIOR, VENTRAL, RIGHT)


@dataclass(frozen=True, eq=False)
class Body:
    """A box round one region of the animal.

    Attributes:
        region: "head" or "tail"; "" where there are no names, and the axes are the stack's.
        origin_um: (3,) as (x, y, z) of the stack.
        axes: (3, 3) right, ventral and posterior, as rows of (x, y, z).
        low, high: (3,) corners, in body coordinates.
        centres_um: (N, 3) its nuclei, as (x, y, z) of the stack.
        midline: (3, 3) for each axis, a polynomial in the posterior coordinate: worms bend.
    """

    region: str
    origin_um: np.ndarray
    axes: np.ndarray
    low: np.ndarray
    high: np.ndarray
    centres_um: np.ndarray
    midline: np.ndarray

    def from_stack(self, xyz_um: ArrayLike) -> np.ndarray:
        return (np.asarray(xyz_um) - self.origin_um) @ self.axes.T

    def to_stack(self, coordinates: ArrayLike) -> np.ndarray:
        return np.asarray(coordinates) @ self.axes + self.origin_um

    def outside_um(self, xyz_um: ArrayLike) -> np.ndarray:
        """How far each point is from the box; 0 inside it."""
        place = self.from_stack(xyz_um)
        return np.linalg.norm(place - place.clip(self.low, self.high), axis=-1)

    def middle(self, view: View, posterior: np.ndarray) -> np.ndarray:
        return polynomial.polyval(posterior, self.midline[view.depth])

    def depth(self, view: View, xyz_um: ArrayLike) -> np.ndarray:
        """µm from the midline, along the view's line of sight."""
        place = self.from_stack(xyz_um)
        return place[..., view.depth] - self.middle(view, place[..., POSTERIOR])


def body_at(bodies: Sequence[Body], xyz_um: ArrayLike) -> Body | None:
    """The one whose box holds the point; where boxes overlap, that with the nearest nucleus."""
    around = [body for body in bodies if not body.outside_um(xyz_um)]
    gaps = [np.linalg.norm(body.centres_um - xyz_um, axis=1).min() for body in around]
    return around[int(np.argmin(gaps))] if around else None


def centres_of(result: Result) -> np.ndarray:
    """(N, 3) as (x, y, z) µm."""
    return np.reshape([nucleus.xyz_um for nucleus in result.nuclei], (-1, 3))


def nucleus_radius_um(result: Result) -> float:
    volumes = [nucleus.volume_um3 for nucleus in result.nuclei if nucleus.volume_um3 > 0]
    return float(np.cbrt(3 * np.median(volumes) / (4 * np.pi))) if volumes else _ADULT_RADIUS_UM


def bodies_of(result: Result) -> list[Body]:
    """One for each region that was named; without names, one that lies as the stack does."""
    centres, radius = centres_of(result), nucleus_radius_um(result)
    if not len(centres):
        centres = np.multiply([[0], [1]], np.multiply(result.shape_zyx, result.voxel_size_um)[::-1])
    found = body_axes(result.naming, result.atlas) if result.naming else ()
    if found:
        return [_named_body(result, axes, centres, radius) for axes in found]
    return [_boxed("", np.zeros(3), np.eye(3)[::-1], centres, radius)]


def _named_body(result: Result, found: BodyAxes, centres: np.ndarray, radius: float) -> Body:
    assert result.naming is not None
    columns = np.array(result.atlas.regions) == found.region
    expected = result.naming.expected_xyz_um[columns]
    near = KDTree(expected).query(centres)[0] < _BELONGS * radius
    for row, nucleus in enumerate(result.nuclei):
        near[row] = nucleus.region == found.region if nucleus.region else near[row]
    axes = -np.array([found.left, found.dorsal, found.anterior])
    body = _boxed(found.region, found.centre_um, axes, centres[near | ~near.any()], radius)
    # The midline is how far the neurons have moved from their places in the straight atlas.
    straight = -result.atlas.xyz_um[columns][:, [1, 2, 0]]
    straight -= straight.mean(axis=0)
    placed = body.from_stack(expected)
    moved = placed - straight * placed[:, POSTERIOR].std() / straight[:, POSTERIOR].std()
    return replace(body, midline=polynomial.polyfit(placed[:, POSTERIOR], moved, 2).T)


def _boxed(
    region: str, origin: np.ndarray, axes: np.ndarray, centres: np.ndarray, radius: float
) -> Body:
    places, margin = (centres - origin) @ axes.T, _MARGIN * radius
    low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
    return Body(region, origin, axes, low, high, centres, np.zeros((3, 3)))


def resample(
    volumes: Sequence[np.ndarray],
    voxel_size_um: ArrayLike,
    corner_um: np.ndarray,
    steps_um: np.ndarray,
    shape: Sequence[int],
) -> np.ndarray:
    """(C, *shape) float32 from C volumes (z, y, x), linearly; 0 outside them.

    The grid starts at `corner_um`, and `steps_um` (3, 3) has a row of (x, y, z) for each axis.
    """
    matrix, offset = (steps_um[:, ::-1] / voxel_size_um).T, corner_um[::-1] / voxel_size_um
    sampled = np.empty((len(volumes), *shape), np.float32)
    for volume, output in zip(volumes, sampled, strict=True):
        volume = volume.astype(np.float32) if volume.dtype == np.float16 else volume
        ndimage.affine_transform(volume, matrix, offset, output=output, order=1)
    return sampled


def block_around(
    stack: Stack,
    channels: Sequence[int],
    centre_um: ArrayLike,
    axes: np.ndarray,
    size_um: ArrayLike,
    shape: Sequence[int],
) -> np.ndarray:
    """(C, *shape) counts in a small box, whose three `axes` are rows of (x, y, z)."""
    steps = axes * (np.asarray(size_um) / shape)[:, None]
    corner = centre_um - (np.array(shape) - 1) / 2 @ steps
    return resample([stack.data[c] for c in channels], stack.voxel_size_um, corner, steps, shape)


@dataclass(frozen=True, eq=False)
class Upright:
    """`counts` is (C, right, ventral, posterior), from `body.low` in steps of `step_um`."""

    body: Body
    counts: np.ndarray
    step_um: float

    @classmethod
    def of(
        cls, stack: Stack, channels: Sequence[int], body: Body, voxels: int, *, average: bool
    ) -> "Upright":
        """With at most about `voxels`. To `average` finer pixels is slower, and less noisy."""
        size = np.array(stack.voxel_size_um)
        step = max(float(np.cbrt(np.prod(body.high - body.low) / voxels)), size.min())
        shape = np.ceil((body.high - body.low) / step).astype(int) + 1
        volumes, corner = [stack.data[c] for c in channels], body.to_stack(body.low)
        factor = min(int(step / size[1:].max()), *stack.data.shape[2:])
        if average and factor > 1:
            volumes = [_binned(volume, factor) for volume in volumes]
            corner = corner - (factor - 1) / 2 * size[::-1] * (1, 1, 0)
            size = size * (1, factor, factor)
        counts = resample(volumes, size, corner, step * body.axes, shape.tolist())
        return cls(body, np.nan_to_num(counts, copy=False), step)

    def project(self, view: View, slab: Slab) -> np.ndarray:
        """(C, down, across): the brightest counts within the slab, which bends with the worm."""
        low, counts = self.body.low, self.counts.swapaxes(1, 1 + view.depth)
        posterior = low[POSTERIOR] + self.step_um * np.arange(counts.shape[-1])
        # The midline goes in steps of two voxels, since each strip between steps takes time.
        middle = (
            2 * ((self.body.middle(view, posterior) - low[view.depth]) / self.step_um / 2).round()
        )
        ends = middle[:, None] + np.divide(slab, self.step_um) + (0, 1)
        ends = ends.clip(0, counts.shape[1]).round().astype(int)
        picture = np.zeros((len(counts), *counts.shape[2:]), np.float32)
        starts = np.flatnonzero(np.diff(ends, axis=0, prepend=-1).any(axis=1))
        for start, stop in zip(starts, [*starts[1:], len(ends)], strict=True):
            part = counts[:, slice(*ends[start]), :, start:stop]
            picture[..., start:stop] = part.max(axis=1, initial=0)
        return picture[:, :: view.down_sign]


def _binned(volume: np.ndarray, factor: int) -> np.ndarray:
    """The mean of each square of pixels. scikit-image's `block_reduce` would copy the volume."""
    rows, columns = (length // factor * factor for length in volume.shape[1:])
    total = np.zeros((len(volume), rows // factor, columns // factor), np.float32)
    for row, column in product(range(factor), repeat=2):
        total += volume[:, row:rows:factor, column:columns:factor]
    return total / factor**2


@dataclass(frozen=True, eq=False)
class BodySight:
    """One view of a slab. In the middle of `rect` is `centre`, (3,) in body coordinates."""

    rect: QRectF
    pixels_per_um: float
    centre: np.ndarray
    body: Body
    view: View
    slab: Slab

    @property
    def title(self) -> str:
        thickness = self.slab[1] - self.slab[0]
        slab = f", slab of {thickness:.0f} µm" if np.isfinite(thickness) else ""
        return self.view.title + slab

    def pixels(self, xyz_um: ArrayLike) -> np.ndarray:
        """(..., 2) as (x, y) in the widget."""
        offsets = (self.body.from_stack(xyz_um) - self.centre) @ self.view.screen_axes[:0:-1].T
        return offsets * self.pixels_per_um + _middle(self.rect)

    def hidden_by_um(self, xyz_um: ArrayLike) -> np.ndarray:
        """How far each point lies in front of or behind what is shown; 0 inside it."""
        depth = self.body.depth(self.view, xyz_um)
        return np.abs(depth - depth.clip(*self.slab)) + self.body.outside_um(xyz_um)

    def shift(self, pixels: ArrayLike) -> np.ndarray:
        """The step in body coordinates that looks like this (x, y) step on the screen."""
        return np.asarray(pixels) @ self.view.screen_axes[:0:-1] / self.pixels_per_um

    def under(self, pixel: ArrayLike) -> np.ndarray:
        """The body coordinates at this (x, y), at the depth of `centre`."""
        return self.centre + self.shift(pixel - _middle(self.rect))


class StackSight:
    """napari's canvas, which fills `rect`: a slice along any axis, or the 3-D view."""

    title = "As acquired"

    def __init__(self, rect: QRectF, viewer: Viewer, frame: Frame) -> None:
        dims, camera = viewer.dims, viewer.scene.camera
        self.rect = rect
        self.pixels_per_um = camera.zoom * frame.world_per_um[-1]
        self._frame = frame
        displayed = np.eye(dims.ndim)[list(dims.displayed), -3:]
        self._centre = np.array(camera.center)[-dims.ndisplay :] @ displayed
        self._slice = np.array(dims.point[-3:])
        if dims.ndisplay == 3:
            up, ahead = camera.up_direction @ displayed, camera.view_direction @ displayed
            turn = np.cross(ahead, up) * np.linalg.det(displayed)
            right, down = turn * (1 if str(camera.handedness) == "right" else -1), -up
            self._depth = np.zeros(3)
        else:
            vertical, horizontal = map(str, camera.orientation2d)
            down = displayed[0] * (1 if vertical == "down" else -1)
            right = displayed[1] * (1 if horizontal == "right" else -1)
            self._depth = np.cross(*displayed) / frame.world_per_um
        self._to_screen = np.c_[right, down] * camera.zoom

    @staticmethod
    def can_follow(viewer: Viewer) -> bool:
        """Not a grid of layers, a perspective, or a view along an axis that is not in space."""
        dims = viewer.dims
        skewed = dims.ndisplay == 3 and viewer.scene.camera.perspective
        spatial = dims.ndim >= 3 and min(dims.displayed) >= dims.ndim - 3
        return spatial and not skewed and not viewer.canvas.grid.enabled

    def pixels(self, xyz_um: ArrayLike) -> np.ndarray:
        on_screen = (self._frame.to_world(xyz_um) - self._centre) @ self._to_screen
        return on_screen.reshape(*np.shape(xyz_um)[:-1], 2) + _middle(self.rect)

    def hidden_by_um(self, xyz_um: ArrayLike) -> np.ndarray:
        off_slice = np.abs((self._frame.to_world(xyz_um) - self._slice) @ self._depth)
        # A slice is about as thick as the step to the next.
        step = np.abs(self._depth) * self._frame.world_per_um @ self._frame.voxel_size_um
        return np.maximum(off_slice - step / 2, 0)


Sight = BodySight | StackSight


def _middle(rect: QRectF) -> np.ndarray:
    return np.array([rect.center().x(), rect.center().y()])
