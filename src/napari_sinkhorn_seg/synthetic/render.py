"""A NeuroPAL stack from a list of nuclei."""

from collections.abc import Iterator

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.imaging.stack import Channels, Stack, Triple
from napari_sinkhorn_seg.synthetic.microscope import photograph
from napari_sinkhorn_seg.synthetic.sample import Sample

VOXEL_SIZE_UM = (1.0, 0.4, 0.4)
_FLUOROPHORES = ("mNeptune2.5", "CyOFP1", "mTagBFP2", "TagRFP-T", "GFP")
_MARGIN_UM = 5.0
_MEAN_COUNTS = 200.0
_ENVELOPE_UM = 0.3
_NUCLEOLUS_DIMMING = 0.25


def render_cells(
    cells: Cells,
    atlas: Atlas,
    *,
    seed: int = 0,
    voxel_size_um: Triple = VOXEL_SIZE_UM,
    radius_um: float | np.ndarray = 1.3,
    reporter: np.ndarray | None = None,
) -> Sample:
    """Image N cells, whose colours are linear and not negative, in a field that just holds them.

    `radius_um` is the typical radius, of all or of each. `reporter` is (N,) counts for a fifth
    channel. The atlas is only passed on.
    """
    if cells.colours is None:
        raise ValueError("Cells need colours to be rendered.")
    rng = np.random.default_rng(seed)
    count = len(cells.xyz_um)
    xyz_um = cells.xyz_um - cells.xyz_um.min(axis=0) + _MARGIN_UM
    shape = tuple(((xyz_um.max(axis=0)[::-1] + _MARGIN_UM) / voxel_size_um).astype(int) + 1)

    colours = _MEAN_COUNTS * cells.colours / np.maximum(cells.colours.mean(axis=0), 1e-9)
    white = 1.5 * _MEAN_COUNTS * rng.lognormal(0, 0.2, count)
    radii_um = np.reshape(radius_um, (-1, 1)) * rng.lognormal(0, 0.07, (count, 1))
    semi_axes_um = radii_um * rng.lognormal(0, 0.08, (count, 3))
    brightness = np.column_stack([colours, white, *([] if reporter is None else [reporter])])

    light = np.zeros((brightness.shape[1], *shape), np.float32)
    masks = np.zeros(shape, np.uint16)
    deepest = np.zeros(shape, np.float32)
    depths = _depths(xyz_um[:, ::-1], semi_axes_um, shape, voxel_size_um, rng)
    for row, (box, depth_um) in enumerate(depths):
        filled = np.clip(0.5 + depth_um / (2 * _ENVELOPE_UM), 0, 1)
        nucleolus = np.clip(2 * depth_um / radii_um[row] - 1, 0, 1)
        light[:, *box] += np.multiply.outer(
            brightness[row], filled * (1 - _NUCLEOLUS_DIMMING * nucleolus)
        )
        masks[box][depth_um > deepest[box]] = row + 1
        deepest[box] = np.maximum(deepest[box], depth_um)

    stack = Stack(
        photograph(light, voxel_size_um, rng),
        voxel_size_um,
        Channels(*range(len(light))),
        _FLUOROPHORES[: len(light)],
    )
    return Sample(stack, Cells(xyz_um, colours, cells.names), atlas, masks, white, reporter)


def _depths(
    zyx_um: np.ndarray,
    semi_axes_um: np.ndarray,
    shape: tuple[int, ...],
    voxel_size_um: Triple,
    rng: np.random.Generator,
) -> Iterator[tuple[tuple[slice, ...], np.ndarray]]:
    """For each ellipsoid, turned at random: its box, and how far inside each voxel lies, in µm."""
    grid = [np.arange(length) * size for length, size in zip(shape, voxel_size_um, strict=True)]
    for centre, semi_axes in zip(zyx_um, semi_axes_um, strict=True):
        reach = semi_axes.max() + 2 * _ENVELOPE_UM
        near = list(zip(grid, centre, strict=True))
        box = tuple(slice(*np.searchsorted(axis, [at - reach, at + reach])) for axis, at in near)
        steps = [axis[span] - at for (axis, at), span in zip(near, box, strict=True)]
        offsets = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1)
        turn = np.linalg.qr(rng.standard_normal((3, 3)))[0]
        yield box, (1 - np.linalg.norm(offsets @ turn / semi_axes, axis=-1)) * semi_axes.mean()
