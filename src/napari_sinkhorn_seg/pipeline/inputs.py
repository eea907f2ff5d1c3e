"""What a user brings to a run, checked: the voxel size, a region, and centres or masks."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.names import is_ambiguous
from napari_sinkhorn_seg.errors import InputError, Notice, Remedy
from napari_sinkhorn_seg.imaging.seeds import MOST_SEEDS
from napari_sinkhorn_seg.imaging.stack import Stack, Triple, stack_positions
from napari_sinkhorn_seg.pipeline.outlines import MOST_LABELS, Masks
from napari_sinkhorn_seg.pipeline.result import Decisions
from napari_sinkhorn_seg.pipeline.settings import Settings

# In voxels across a nucleus's radius: what sampling needs, and what no microscope gives.
_COARSEST_XY, _COARSEST_Z, _FINEST = 1.0, 0.25, 40.0
# In nucleus radii along x, y and z; people click less exactly along z. Guesses.
_ON_A_NUCLEUS = 1.2
_AXIS_WEIGHTS = (1.0, 1.0, 0.6)
# Shares of the marks. On rendered heads nearly all true centres hit, and few turned ones.
_MOSTLY_ON, _FEWEST_ON = 0.7, 0.45
_FEWEST_TO_REFUSE = 5
# The median gap between marks and nuclei: people's marks on real stacks have 0.5 to 0.6 µm, and
# marks that have moved by 1.4 µm have 1 or more. For large nuclei, in radii.
_OFF_CENTRE_UM, _OFF_CENTRE = 0.85, 0.65
_OF_A_RECORDING = Notice(
    " If they are the tracks of a recording, segment the stack without them, and name them with ",
    Remedy("name_tracks"),
    ".",
)
_ROTATED = (
    "NeuroPAL_ID's rotate commands rewrite its .mat and its neurons, but not the original file: "
    "if they come from there, open the .mat as the stack."
)
_UNKNOWN_CAUSE = (
    f"{_ROTATED} Otherwise check that they belong to this stack, and their unit and axis order."
)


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


@dataclass(frozen=True, eq=False)
class Marks:
    """M nuclei that the user has found already.

    Attributes:
        xyz_um: (M, 3) in the stack.
        labels: (M,) ascending.
        masks: their outlines, if they came with any.
        outside_xyz_um: (L, 3) further marks, which lie outside the stack.
        notices: on the marks that were left out.
    """

    xyz_um: np.ndarray
    labels: np.ndarray
    decisions: Decisions
    masks: Masks | None
    outside_xyz_um: np.ndarray
    notices: tuple[str, ...]


def given_marks(
    stack: Stack, centres: Cells | None, labels: np.ndarray | None, allowed: np.ndarray
) -> Marks | None:
    """From centres or from a (z, y, x) label image, in the `allowed` (z, y, x) region."""
    if centres is not None and labels is not None:
        raise InputError("A run starts from centres or from labels. Give only one of the two.")
    if labels is not None:
        return _from_labels(stack, np.asarray(labels), allowed)
    return None if centres is None else _from_centres(stack, centres, allowed)


def _from_centres(stack: Stack, centres: Cells, allowed: np.ndarray) -> Marks:
    """A sure name is pinned, an unsure one a hint."""
    xyz_um = np.asarray(centres.xyz_um, float)
    usable, notices = _usable(stack, xyz_um, allowed, "centres")
    decisions = Decisions(absent=set(centres.absent) - set(centres.names))
    for label, row in enumerate(np.flatnonzero(usable), start=1):
        name = centres.names[row]
        if centres.identifiers:
            decisions.identifiers[label] = centres.identifiers[row]
        if centres.remarks:
            decisions.remarks[label] = centres.remarks[row]
            name = "" if centres.remarks[row].doubt else name
        if name and centres.unsure is not None and centres.unsure[row]:
            decisions.hints[label] = name
        elif name in decisions.pins.values() and not is_ambiguous(name):
            raise InputError(f"Two of the given centres are named {name}. Rename or clear one.")
        elif name:
            decisions.pins[label], decisions.statuses[label] = name, "confirmed"
    outside = xyz_um[~inside_stack(xyz_um, allowed.shape, stack.voxel_size_um)]
    return Marks(xyz_um[usable], 1 + np.arange(usable.sum()), decisions, None, outside, notices)


def _from_labels(stack: Stack, image: np.ndarray, allowed: np.ndarray) -> Marks:
    if image.shape != allowed.shape or image.dtype.kind not in "ui":
        raise InputError(
            f"The labels are {image.dtype} values of shape {image.shape}. Give whole numbers in "
            f"the stack's shape, {allowed.shape} (z, y, x)."
        )
    if not 0 <= image.min() < image.max() <= MOST_LABELS:
        raise InputError(
            f"The labels run from {image.min()} to {image.max()}. Give the background 0, and "
            f"number the nuclei from 1 to at most {MOST_LABELS}."
        )
    flat = np.flatnonzero(image)
    zyx = np.unravel_index(flat, image.shape)
    labels, rows, counts = np.unique(image[zyx], return_inverse=True, return_counts=True)
    centroids = np.column_stack([np.bincount(rows, axis) / counts for axis in zyx])
    xyz_um = stack_positions(centroids, stack.voxel_size_um)
    usable, notices = _usable(stack, xyz_um, allowed, "masks")
    masks = Masks.of(flat, (labels * usable)[rows])
    return Marks(
        xyz_um[usable], labels[usable].astype(int), Decisions(), masks, xyz_um[:0], notices
    )


def _usable(
    stack: Stack, xyz_um: np.ndarray, allowed: np.ndarray, what: str
) -> tuple[np.ndarray, tuple[str, ...]]:
    usable = in_region(xyz_um, allowed, stack.voxel_size_um)
    if not usable.any():
        raise InputError(
            f"None of the given {what} lies in the stack or the drawn region. "
            "Check that they belong to this stack, and their unit and axis order."
        )
    if usable.sum() > MOST_SEEDS:
        raise InputError(f"There are {usable.sum()} {what}. Give at most {MOST_SEEDS}.")
    notice = f"{(~usable).sum()} given {what} lie outside the stack or region and were left out."
    return usable, () if usable.all() else (notice,)


def check_on_nuclei(
    stack: Stack, marks: Marks, spots_xyz_um: np.ndarray, radius_um: float
) -> tuple[str, ...]:
    """Refuse marks that mostly miss the stack's (S, 3) bright spots; warn if many do."""
    xyz_um, spots = np.r_[marks.xyz_um, marks.outside_xyz_um], KDTree(spots_xyz_um * _AXIS_WEIGHTS)

    def on_spots(places: np.ndarray) -> int:
        return int((spots.query(places * _AXIS_WEIGHTS)[0] < _ON_A_NUCLEUS * radius_um).sum())

    hits, count, what = on_spots(xyz_um), len(xyz_um), "masks" if marks.masks else "centres"
    if hits >= _MOSTLY_ON * count:
        gap = np.median(spots.query(xyz_um * _AXIS_WEIGHTS)[0])
        if gap < max(_OFF_CENTRE_UM, _OFF_CENTRE * radius_um) or count < _FEWEST_TO_REFUSE:
            return ()
        finding = f"The given {what} lie about {gap:.1f} µm off the middles of the nuclei, "
        return (f"{finding}so many names may be wrong." + _OF_A_RECORDING,)
    finding = f"{count - hits} of the {count} given {what} lie on no nucleus of this stack."
    if hits >= _FEWEST_ON * count or count < _FEWEST_TO_REFUSE:
        return (f"{finding} Check those, and that they belong to this stack." + _OF_A_RECORDING,)
    scores = [(on_spots(places), cause) for cause, places in _misreadings(stack, xyz_um)]
    best, cause = max(scores, key=lambda score: score[0])
    cause = cause if best >= _MOSTLY_ON * count else _UNKNOWN_CAUSE
    if stack.origin.axes:
        cause = f"Check first that the stack's axes are {stack.origin.axes}, as given. {cause}"
    raise InputError(f"{finding} {cause}", _OF_A_RECORDING)


def _misreadings(stack: Stack, xyz_um: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """What may have happened to (M, 3) marks, and where they would then truly lie."""
    size = np.array(stack.voxel_size_um[::-1])
    last = (np.array(stack.data.shape[:0:-1]) - 1) * size
    for order, flips in product(([0, 1, 2], [1, 0, 2]), product((False, True), repeat=3)):
        turned = xyz_um[:, order]
        yield (
            f"They fit it once turned or mirrored. {_ROTATED}",
            np.where(flips, last - turned, turned),
        )
    yield "They fit it with x and z exchanged. Correct the table's columns.", xyz_um[:, ::-1]
    yield (
        "They fit it if their numbers count voxels, not µm. Correct the table's unit.",
        xyz_um * size,
    )
    yield (
        "They fit it if their numbers are µm, not voxels. Correct the table's unit.",
        xyz_um / size,
    )
