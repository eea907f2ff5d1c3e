"""The animal's own axes, its midline, and the standard views of it.

Body coordinates are (right, ventral, posterior) in µm, from the middle of a region's neurons.
They take the place of (z, y, x), so that a side view has the nose left and dorsal up.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from napari_sinkhorn_seg.naming.result import BodyAxes, body_axes
from napari_sinkhorn_seg.pipeline.result import Result

RIGHT, VENTRAL, POSTERIOR = range(3)
Slab = tuple[float, float]  # From and to, in µm from the midline along a view's line of sight.
EVERY_DEPTH: Slab = (-np.inf, np.inf)
# In nucleus radii, chosen by eye: the margin round a region, and how far from every place that
# the atlas expects a nucleus may lie and still be framed with that region.
_MARGIN, _BELONGS = 3.0, 6.0
# In nucleus radii below the midline. In real heads, a slab that starts here has nearly all of the
# ventral ganglion, and half as many cells of the lateral ganglia as the whole ventral half has.
_VENTRAL_SLAB_FROM = 1.0
NAMED_WITHIN = 0.5  # Nucleus radii from a slab, within which a centre counts as in it.
_NEURONS_PER_DEGREE = 15  # Of the midline's polynomial, so that a small atlas gets a straight one.


class View(NamedTuple):
    """The body axes that run across, down and into the picture, and the half that faces us."""

    title: str
    across: int
    down: int
    depth: int
    half: Slab = EVERY_DEPTH
    down_sign: int = 1

    @property
    def screen_axes(self) -> np.ndarray:
        """(3, 3): into, down and across the picture, as rows of body coordinates."""
        return np.eye(3)[[self.depth, self.down, self.across]] * [[1], [self.down_sign], [1]]

    @property
    def compass(self) -> str:
        """The initials of the directions to the left, right, top and bottom of the picture."""
        letters = "LR", "DV", "AP"
        return letters[self.across] + letters[self.down][:: self.down_sign]


VIEWS = {
    "left": View("Left side", POSTERIOR, VENTRAL, RIGHT, (-np.inf, 0)),
    "right": View("Right side", POSTERIOR, VENTRAL, RIGHT, (0, np.inf)),
    "ventral": View("Ventral view", POSTERIOR, RIGHT, VENTRAL, (0, np.inf)),
    "dorsal": View("Dorsal view", POSTERIOR, RIGHT, VENTRAL, (-np.inf, 0), down_sign=-1),
}
CROSS_SECTION = View("Cross-section", RIGHT, VENTRAL, POSTERIOR)
# Ganglia that straddle the midline, where a side view would lay left over right.
VIEW_OF_GANGLION = {
    "Ventral ganglion": "ventral",
    "Retrovesicular ganglion": "ventral",
    "Preanal ganglion": "ventral",
    "Ventral cord": "ventral",
    "Dorsal ganglion": "dorsal",
}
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
        radius_um: of a typical nucleus.
        midline: (M, 3) points from front to back, in body coordinates: worms bend.
    """

    region: str
    origin_um: np.ndarray
    axes: np.ndarray
    low: np.ndarray
    high: np.ndarray
    centres_um: np.ndarray
    radius_um: float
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
        """The midline's coordinate along the view's line of sight, at each posterior coordinate."""
        return np.interp(posterior, self.midline[:, POSTERIOR], self.midline[:, view.depth])

    def depth(self, view: View, xyz_um: ArrayLike) -> np.ndarray:
        """µm from the midline, along the view's line of sight."""
        place = self.from_stack(xyz_um)
        return place[..., view.depth] - self.middle(view, place[..., POSTERIOR])

    def slab(self, view: View) -> Slab:
        """What a view shows: its half, or in a head's ventral view the ganglia along the bottom."""
        if self.region == "head" and view == VIEWS["ventral"]:
            return _VENTRAL_SLAB_FROM * self.radius_um, np.inf
        return view.half


def body_at(bodies: Sequence[Body], xyz_um: ArrayLike) -> Body | None:
    """The one whose box holds the point; where boxes overlap, that with the nearest nucleus."""
    around = [body for body in bodies if not body.outside_um(xyz_um)]
    gaps = [np.linalg.norm(body.centres_um - xyz_um, axis=1).min() for body in around]
    return around[int(np.argmin(gaps))] if around else None


def centres_of(result: Result) -> np.ndarray:
    """(N, 3) as (x, y, z) µm."""
    return np.reshape([nucleus.xyz_um for nucleus in result.nuclei], (-1, 3))


def nucleus_radius_um(result: Result) -> float:
    """That of the median outline or, where there is none, the one that the run looked for."""
    volumes = [nucleus.volume_um3 for nucleus in result.nuclei if nucleus.volume_um3 > 0]
    if not volumes:
        return result.settings.radius_um
    return float(np.cbrt(3 * np.median(volumes) / (4 * np.pi)))


def bodies_of(result: Result) -> list[Body]:
    """One for each region that was named; without names, one that lies as the stack does."""
    whole = as_acquired(result)
    found = body_axes(result.naming, result.atlas) if result.naming else ()
    return [_named_body(result, axes, whole) for axes in found] or [whole]


def as_acquired(result: Result) -> Body:
    """A box round all the nuclei, whose body coordinates are the stack's (z, y, x) in µm."""
    centres = centres_of(result)
    if not len(centres):
        centres = np.multiply([[0], [1]], np.multiply(result.shape_zyx, result.voxel_size_um)[::-1])
    return _boxed("", np.zeros(3), np.eye(3)[::-1], centres, nucleus_radius_um(result))


def _named_body(result: Result, found: BodyAxes, whole: Body) -> Body:
    assert result.naming is not None
    centres, radius = whole.centres_um, whole.radius_um
    columns = np.array(result.atlas.regions) == found.region
    expected = result.naming.expected_xyz_um[columns]
    near = np.linalg.norm(centres[:, None] - expected, axis=2).min(axis=1) < _BELONGS * radius
    for row, nucleus in enumerate(result.nuclei):
        if nucleus.region:  # Unnamed ones far along the cord would make the region tiny in view.
            near[row] = nucleus.region == found.region and (near[row] or bool(nucleus.name))
    axes = -np.array([found.left, found.dorsal, found.anterior])
    body = _boxed(found.region, found.centre_um, axes, centres[near | ~near.any()], radius)
    # The midline is how far the neurons have moved from their places in the straight atlas.
    straight = -result.atlas.xyz_um[columns][:, [1, 2, 0]]
    straight -= straight.mean(axis=0)
    placed = body.from_stack(expected)
    along = placed[:, POSTERIOR]
    moved = placed - straight * along.std() / straight[:, POSTERIOR].std()
    curve = polynomial.polyfit(
        along, moved[:, :POSTERIOR], min(len(along) // _NEURONS_PER_DEGREE, 3)
    )
    along = np.linspace(along.min(), along.max(), 30)
    return replace(body, midline=np.c_[polynomial.polyval(along, curve).T, along])


def _boxed(
    region: str, origin: np.ndarray, axes: np.ndarray, centres: np.ndarray, radius: float
) -> Body:
    places, margin = (centres - origin) @ axes.T, _MARGIN * radius
    low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
    return Body(region, origin, axes, low, high, centres, radius, np.zeros((1, 3)))
