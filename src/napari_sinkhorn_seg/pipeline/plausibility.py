"""Warnings for a result that is unlike any worm: too few nuclei, or the wrong proportions."""

from statistics import mode

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.errors import Notice, Remedy
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.imaging.survey import Survey
from napari_sinkhorn_seg.naming.result import Naming

# Of a region's neurons. People marked about 0.6 or more in 40 densely marked real heads.
_FEWEST = 0.5
# The soundness from which a region counts as found.
_FOUND = 0.5
# A nucleus's depth over its width. Optics make it 0.9 to 1.6 in rendered and real stacks.
_FLATTEST_NUCLEUS, _TALLEST_NUCLEUS = 0.7, 1.9
# The same for the cloud of nuclei. A coverslip flattens it: 124 real ones have 0.4 to 1.26.
_FLATTEST_BODY, _TALLEST_BODY = 0.3, 1.4
_FEWEST_FOR_A_BODY = 30
# µm, as they are measured: a little beyond a rendered larva's 0.8 and an old adult's 1.8.
_SMALLEST_RADIUS, _LARGEST_RADIUS = 0.6, 1.95
_STALE_SIZE = " NeuroPAL_ID's Downsample command leaves the old voxel size in the file."


def too_few(count: int, naming: Naming | None, atlas: Atlas) -> tuple[str, ...]:
    """A warning if `count` nuclei are far fewer than the regions that were found should have.

    If none was found, the atlas's smallest region is the measure.
    """
    parts = [min(atlas.parts, key=lambda part: len(part.names))]
    if naming and naming.soundness >= _FOUND:
        parts = [part for part in atlas.parts if part.region in naming.regions]
    neurons = sum(len(part.names) for part in parts)
    if count >= _FEWEST * neurons:
        return ()
    regions = " and a ".join(part.region for part in parts)
    return (
        Notice(
            f"Only {count} {'nucleus was' if count == 1 else 'nuclei were'} found, where a "
            f"{regions} can show {neurons}. Unless the stack holds only a part, check ",
            *(Remedy("channels"), " and ", Remedy("voxel_size"), ", or raise "),
            *(Remedy("sensitivity"), "."),
        ),
    )


def odd_voxel_size(
    stack: Stack, surveyed: Survey, xyz_um: np.ndarray, naming: Naming | None, is_whole: bool
) -> tuple[str, ...]:
    """A warning if nuclei or their cloud have proportions that no worm has.

    `xyz_um` (N, 3) are the nuclei. Their cloud says nothing unless the animal `is_whole`.
    """
    signs = []
    if (radius := surveyed.radius_um) and surveyed.depth_um:
        if not _SMALLEST_RADIUS < radius < _LARGEST_RADIUS:
            signs.append(f"nuclei are {2 * radius:.1f} µm wide, where 2 to 3 is usual")
        if not _FLATTEST_NUCLEUS < (ratio := surveyed.depth_um / (2 * radius)) < _TALLEST_NUCLEUS:
            signs.append(f"nuclei are {ratio:.1f} times as deep as they are wide")
    is_one = bool(naming and naming.soundness >= _FOUND)
    if naming and is_one:
        xyz_um = xyz_um[np.equal(naming.regions, mode(filter(None, naming.regions)))]
    if is_whole and len(xyz_um) >= _FEWEST_FOR_A_BODY:
        # Several animals side by side make a flat cloud, but never a tall one.
        ratio = _depth_over_width(xyz_um)
        if ratio > _TALLEST_BODY or (is_one and ratio < _FLATTEST_BODY):
            signs.append(f"the animal is {ratio:.1f} times as deep as it is wide")
    if not signs:
        return ()
    sizes = ", ".join(f"{size:g}" for size in stack.voxel_size_um)
    return (
        Notice(
            f"The voxel size of {sizes} µm (z, y, x) seems wrong: by it, {', and '.join(signs)}. "
            "If so, positions and volumes are wrong too. Give the true size with ",
            *(Remedy("voxel_size"), "."),
            _STALE_SIZE if stack.origin.path.lower().endswith(".mat") else "",
        ),
    )


def _depth_over_width(xyz_um: np.ndarray) -> float:
    """Across the long axis of (N, 3) points, which may be tilted."""
    centred = xyz_um - xyz_um.mean(axis=0)
    along, across = np.linalg.svd(centred[:, :2], full_matrices=False)[2] @ centred[:, :2].T
    level = centred[:, 2] - along * (along @ centred[:, 2]) / (along @ along + 1e-9)
    depth, width = np.ptp(np.percentile([level, across], [5, 95], axis=1), axis=0)
    return float(depth / (width + 1e-9))
