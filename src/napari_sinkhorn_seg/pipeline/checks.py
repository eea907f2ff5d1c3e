"""What must hold of a run's input before any work starts."""

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.names import is_ambiguous
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.seeds import MOST_SEEDS
from napari_sinkhorn_seg.imaging.stack import Stack, Triple
from napari_sinkhorn_seg.pipeline.settings import Settings

# In voxels across a nucleus's radius.
_COARSEST_XY, _COARSEST_Z, _FINEST = 1.0, 0.25, 40.0


def check_resolution(stack: Stack, settings: Settings) -> None:
    z, y, x = settings.radius_um / np.array(stack.voxel_size_um)
    if min(y, x) < _COARSEST_XY or z < _COARSEST_Z or max(y, x) > _FINEST or z > 2 * _FINEST:
        sizes = ", ".join(f"{size:g}" for size in stack.voxel_size_um)
        raise InputError(
            f"Nuclei of radius {settings.radius_um:g} µm cannot be segmented in voxels of "
            f"{sizes} µm (z, y, x). Check the voxel size, its order and its unit; "
            "1, 0.3, 0.3 is typical."
        )
    if min(stack.data.shape[2] / y, stack.data.shape[3] / x) < 3:
        raise InputError(
            "The field is hardly wider than one nucleus. Check the voxel size and the axes."
        )


def allowed_region(stack: Stack, within: np.ndarray | None) -> np.ndarray:
    """(z, y, x) bool, from a mask of the stack or of one slice."""
    shape = stack.data.shape[1:]
    if within is None:
        return np.broadcast_to(True, shape)
    if within.shape not in (shape, shape[1:]):
        raise InputError(
            f"The region has shape {within.shape}. Give a mask of shape {shape} or {shape[1:]}."
        )
    if not within.any():
        raise InputError("The region covers no part of the stack. Draw it around the head.")
    return np.broadcast_to(within.astype(bool), shape)


def inside_stack(
    xyz_um: np.ndarray, shape_zyx: tuple[int, ...], voxel_size_um: Triple
) -> np.ndarray:
    """(M,) bool for `xyz_um` (M, 3): within the outermost voxels."""
    index = np.round(xyz_um[:, ::-1] / voxel_size_um)
    return ((index >= 0) & (index < shape_zyx)).all(axis=1)


def in_region(xyz_um: np.ndarray, allowed: np.ndarray, voxel_size_um: Triple) -> np.ndarray:
    """(M,) bool for `xyz_um` (M, 3): on a voxel of `allowed` (z, y, x)."""
    inside = inside_stack(xyz_um, allowed.shape, voxel_size_um)
    index = np.round(xyz_um[inside, ::-1] / voxel_size_um).astype(int)
    inside[inside] = allowed[tuple(index.T)]
    return inside


def usable_centres(
    stack: Stack, centres: Cells, allowed: np.ndarray
) -> tuple[np.ndarray, list[str], tuple[str, ...]]:
    """The positions (M, 3) and names of the centres in the stack and region, and a notice."""
    xyz_um = np.asarray(centres.xyz_um, float)
    usable = in_region(xyz_um, allowed, stack.voxel_size_um)
    if not usable.any():
        raise InputError(
            "None of the given centres lies in the stack or the drawn region. "
            "Check that they belong to this stack, and their unit and axis order."
        )
    if usable.sum() > MOST_SEEDS:
        raise InputError(f"There are {usable.sum()} centres. Give at most {MOST_SEEDS}.")
    names = [name for name, used in zip(centres.names, usable, strict=True) if used]
    for name in names:
        if name and not is_ambiguous(name) and names.count(name) > 1:
            raise InputError(f"Two of the given centres are named {name}. Rename or clear one.")
    notice = f"{(~usable).sum()} given centres lie outside the stack or region and were left out."
    return xyz_um[usable], names, () if usable.all() else (notice,)
