"""A result seen from the animal's left, right and ventral side, with its nose to the left.

The pictures are projections of the voxels in and around the nuclei, which a result holds, so
they need no stack.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.atlas.names import mirror_name
from napari_sinkhorn_seg.naming.result import BodyAxes, body_axes
from napari_sinkhorn_seg.pipeline.result import Result

# Lengths in nucleus radii, chosen by eye on rendered heads and tails.
_MARGIN = 2.5  # Of tissue shown around the outermost neurons.
_OVERLAP = 0.7  # Of each half past the midline, so that a nucleus on it is whole.
_SLAB_FROM = 2.0  # Below a head's axis, where its ventral slab begins: under the lateral ganglia.
# In shares of a bright nucleus, also by eye.
_WHITE_SHARE = 0.15  # Of the white channel in the colours: enough to show a colourless neuron.
_DIMMEST = 0.06  # Dimmer voxels would be black, and are skipped.


@dataclass(frozen=True, eq=False)
class Projection:
    """One projection.

    Attributes:
        sides: the letters of the directions left, right, up and down on the page; "" if unknown.
        light: (rows, columns, 3 or 4) float32 red, green and blue, with 1 for a bright nucleus;
            then, if it was asked for, the reporter in counts above background.
        pixel_um: the side of one of its pixels.
        rows: (M,) which of the result's nuclei it shows.
        centres_um: (M, 2) their distances from its left and top edges.
    """

    title: str
    sides: str
    light: np.ndarray
    pixel_um: float
    rows: np.ndarray
    centres_um: np.ndarray


def standard_views(result: Result, *, reporter: bool = False) -> list[Projection]:
    """Three views of each region; or, where the pose is unknown, one of the stack as acquired."""
    tissue = _Tissue(result, reporter)
    centres = np.reshape([nucleus.xyz_um for nucleus in result.nuclei], (-1, 3))
    centres = result.voxels.grid.held_still(centres)
    regions = body_axes(result.naming, result.atlas) if result.naming else ()
    if not regions:
        spread = centres if len(centres) else result.voxels.points[:, :3]
        margin = _MARGIN * result.settings.radius_um
        low, high = spread.min(axis=0)[:2] - margin, spread.max(axis=0)[:2] + margin
        light = tissue.project(np.arange(tissue.xyz_um.shape[1]), np.eye(3)[:2], low, high)
        rows = np.arange(len(centres))
        return [Projection("As acquired", "", light, tissue.pixel_um, rows, centres[:, :2] - low)]
    nearest = np.argmin([np.linalg.norm(centres - a.centre_um, axis=1) for a in regions], axis=0)
    own = [n.region or regions[at].region for n, at in zip(result.nuclei, nearest, strict=True)]
    return [
        view
        for axes in regions
        for view in _views_of(result, axes, tissue, centres, np.array(own, str) == axes.region)
    ]


def _views_of(
    result: Result, axes: BodyAxes, tissue: "_Tissue", centres: np.ndarray, own: np.ndarray
) -> Iterator[Projection]:
    """`centres` (N, 3) are those of all nuclei; `own` (N,) marks those of this region."""
    assert result.naming
    radius = result.settings.radius_um
    frame = np.array([axes.anterior, axes.left, axes.dorsal])
    columns = np.array(result.atlas.regions) == axes.region
    expected = frame @ result.naming.expected_xyz_um[columns].T
    nuclei, voxels = frame @ centres.T, frame.astype(np.float32) @ tissue.xyz_um
    named = own & np.array([bool(nucleus.name) for nucleus in result.nuclei], bool)
    spread = nuclei[:, named] if named.any() else expected
    low = spread.min(axis=1, keepdims=True) - _MARGIN * radius
    high = spread.max(axis=1, keepdims=True) + _MARGIN * radius
    shown = own & ((nuclei > low) & (nuclei < high)).all(axis=0)
    near = np.flatnonzero(((voxels > low) & (voxels < high)).all(axis=0))

    def off_axis(points: np.ndarray, axis: int) -> np.ndarray:
        """The distance to the left or dorsal of the body's axis, which bends with the animal."""
        upright = result.atlas.xyz_um[columns, axis]
        bend = expected[axis] - (upright - upright.mean())
        curve = np.polynomial.Polynomial.fit(expected[0], bend, min(len(bend) // 15, 3))
        along, offset = np.real(curve.linspace(30))
        return points[axis] - np.interp(points[0], along, offset)

    lateral, dorsal = off_axis(nuclei, 1), off_axis(nuclei, 2)
    voxels_lateral, voxels_dorsal = (off_axis(voxels, axis)[near] for axis in (1, 2))
    overlap, slab = _OVERLAP * radius, _SLAB_FROM * radius * (axes.region == "head")
    # A nucleus on the midline shows from both sides. One of a pair is named only on its own.
    sides = np.array([n.name[-1:] * (mirror_name(n.name) != n.name) for n in result.nuclei], str)
    midline = np.abs(lateral) < overlap
    for title, letters, up, chosen, depth in (
        ("left side", "APDV", 2, np.where(midline, sides != "R", lateral > 0), voxels_lateral),
        ("right side", "APDV", 2, np.where(midline, sides != "L", lateral < 0), -voxels_lateral),
        ("ventral view", "APLR", 1, dorsal + slab < overlap, -voxels_dorsal - slab),
    ):
        page = -frame[[0, up]]  # To the right and down.
        heights = nuclei[up, named & chosen] if up == 2 and (named & chosen).any() else spread[up]
        first = -np.array([high[0, 0], heights.max() + _MARGIN * radius])
        last = -np.array([low[0, 0], heights.min() - _MARGIN * radius])
        light = tissue.project(near[depth > -overlap], page, first, last)
        rows = np.flatnonzero(shown & chosen)
        title = f"{axes.region.capitalize()}, {title}"
        yield Projection(
            title, letters, light, tissue.pixel_um, rows, centres[rows] @ page.T - first
        )


class _Tissue:
    """The lit voxels: `xyz_um` (3, N), their `values` (C, N) and `changes` to the next slice."""

    def __init__(self, result: Result, reporter: bool) -> None:
        voxels = result.voxels
        signal = np.ascontiguousarray(voxels.signal.T)
        values = signal[:3] + _WHITE_SHARE * signal[3] if voxels.has_colour else signal[[3, 3, 3]]
        lit = np.flatnonzero(reporter | (values.max(axis=0) > _DIMMEST))
        values = np.vstack([values, voxels.measured[:, 1]]) if reporter else values
        values = values.take(lit, axis=1)
        xyz_um, flat = voxels.points.T[:3].take(lit, axis=1), voxels.flat[lit]
        self.slice_um = float(voxels.voxel_size_um[0])
        # A little wider than a voxel, or a rotated grid would miss some of the pixels.
        self.pixel_um = 1.1 * float(max(voxels.voxel_size_um[1:]))
        wanted = flat + math.prod(voxels.grid.shape_zyx[1:])
        found = np.searchsorted(flat, wanted).clip(max=len(flat) - 1)
        continues = flat[found] == wanted
        # A black voxel goes before each that has none there, so that nuclei fade at both ends.
        starts = np.delete(np.arange(len(flat)), found[continues])
        before = xyz_um.take(starts, axis=1) - np.array([[0], [0], [self.slice_um]], np.float32)
        first_values = values.take(starts, axis=1)
        self.xyz_um = np.hstack([xyz_um, before])
        self.values = np.hstack([values, 0 * first_values])
        self.changes = np.hstack([values.take(found, axis=1) * continues - values, first_values])

    def project(
        self, rows: np.ndarray, page: np.ndarray, first: np.ndarray, last: np.ndarray
    ) -> np.ndarray:
        """The brightest of some voxels along the line of sight, as `Projection.light`.

        `page` (2, 3) has the directions right and down; `first` and `last` bound them, in µm.
        """
        width, height = np.ceil((last - first) / self.pixel_um).astype(int)
        to_pixels = (page / self.pixel_um).astype(np.float32)
        places = to_pixels @ self.xyz_um.take(rows, axis=1)
        places -= (first / self.pixel_um)[:, None]
        values, changes = self.values.take(rows, axis=1), self.changes.take(rows, axis=1)
        light = np.zeros((len(values), (height + 2) * (width + 2)), np.float32)
        # Slices seen from their edge would be stripes, so the gaps between them are interpolated.
        gap = to_pixels[:, 2:] * self.slice_um
        steps = max(math.ceil(1.2 * np.abs(gap).max()), 1)
        for share in (step / steps for step in range(steps)):
            # What falls outside is gathered in a border, which is then cut off.
            x, y = (places + (share * gap + 1)).astype(np.int32)
            pixels = y.clip(0, height + 1) * (width + 2) + x.clip(0, width + 1)
            between = values + share * changes
            for plane, levels in zip(light, between, strict=True):
                np.maximum.at(plane, pixels, levels)
        return np.moveaxis(light.reshape(-1, height + 2, width + 2)[:, 1:-1, 1:-1], 0, -1)
