"""Where a table's nuclei lie, in whatever unit and numbering its program uses."""

import re
from contextlib import suppress

import numpy as np

from napari_sinkhorn_seg.errors import InputError, Remedy, warn
from napari_sinkhorn_seg.imaging.stack import Stack, Triple
from napari_sinkhorn_seg.io.stacks import read_info
from napari_sinkhorn_seg.io.tables.table import Table, heading_key

UM_PER_UNIT = {"um": 1.0, "nm": 1e-3, "mm": 1e3}
_LARGEST_NUMBER = 1e12  # Its square is still far from overflowing single precision.
# How much better another reading must do than the usual one: a rise in the mean rank, from 0 to 1,
# of the voxels under the marks. A guess; marks on nuclei rank near 1, and stray ones near 0.5.
_CLEARLY_BRIGHTER = 0.1
# What the first voxel is called along x, y and z: in Python, in Fiji and in MATLAB.
_NUMBERINGS = {
    "voxels from 0": (0, 0, 0),
    "pixels from 0 and slices from 1": (0, 0, 1),
    "voxels from 1": (1, 1, 1),
}


def _axes(pattern: str) -> list[str]:
    return [pattern.format(axis) for axis in "xyz"]


def _spellings(axis: str, unit: str) -> list[str]:
    forms = ("{}", "position_{}", "{}_position", "pos_{}", "centroid_{}", "center_{}", "centre_{}")
    return [form.format(axis) + unit for form in forms]


LENGTH_COLUMNS = {
    **{f"{a}_um": [*_spellings(a, "_um"), f"{a}um", *_spellings(a, ""), f"{a}m"] for a in "xyz"},
    **{f"{a}_{unit}": _spellings(a, f"_{unit}") for unit in ("nm", "mm", "px") for a in "xyz"},
}
POSITION_COLUMNS = {
    **LENGTH_COLUMNS,
    # napari's points, and scikit-image's regionprops.
    **{f"axis_{n}": [f"axis_{n}", f"centroid_{n}"] for n in range(6)},
    # NeuroPAL_ID.
    **{f"real_{a}": [f"real_{a}_um", f"real_{a}"] for a in "xyz"},
    **{f"internal_{a}": [f"internal_{a}_px"] for a in "xyz"},
    # Fiji's "Slice", which `heading_key` spells as a unit, and Cell Counter's "Z-pos".
    "slice": ["z_pos", "px"],
    # What only Fiji's 3D Objects Counter measures.
    "objects_counter": ["nb_of_obj_px", "nb_of_surf_px", "zm", "bz", "b_depth"],
    **{key: [key] for key in ("c_pos", *_axes("voxel_{}_um"))},
}


def read_positions(table: Table, voxel_size_um: Triple | None, stack: Stack | None) -> np.ndarray:
    """(N, 3) x, y, z in µm. Where the unit is in doubt, the `stack` decides, if there is one."""
    stated = stated_voxel_size(table)
    if not stated and stack and table.has("real_x") and stack.origin.path.endswith(".mat"):
        with suppress(InputError):  # An older export, made with the size that its image states.
            stated = read_info(stack.origin.path).voxel_size_um
    if not stated or not voxel_size_um or np.allclose(stated, voxel_size_um, rtol=0.01):
        return _read_positions(table, stated or voxel_size_um, stack)
    was, now = (" × ".join(f"{size:.4g}" for size in s) for s in (stated, voxel_size_um))
    growth = np.divide(voxel_size_um, stated)
    downsampled = abs(growth[0] - 1) < 0.01 and growth[1:].min() > 1
    if downsampled and (table.has("real_x") or table.title.lower().endswith(".mat")):
        warn(
            f"{table.title} states voxels of {was} µm, and was read with {now}. NeuroPAL_ID "
            "keeps the old size when it downsamples an image."
        )
        return _read_positions(table, stated, stack) * growth[::-1]
    raise InputError(
        f"{table.title} was made for voxels of {was} µm, not {now}. Check that it belongs "
        "to this stack; if it does, use ",
        Remedy("voxel_size", was.replace(" ×", "")),
        ".",
    )


def _read_positions(table: Table, size: Triple | None, stack: Stack | None) -> np.ndarray:
    has_z = any(table.has(f"z_{unit}") for unit in (*UM_PER_UNIT, "px"))
    if table.has("slice") and (table.has("c_pos") or not has_z):
        return _best(table, _fiji_readings(table, _required(size, table), stack), stack)
    bare = table.has(*_axes("{}_um")) and not _states_unit(table)
    if bare and (size or table.has("objects_counter")):
        values, size = bounded(table, table.numbers(*_axes("{}_um"))), _required(size, table)
        voxels = {words: (values - first) * size[::-1] for words, first in _NUMBERINGS.items()}
        # The counter gives voxels even where its volumes are in µm³.
        fiji = any(re.fullmatch(r"Volume \(.+\^3\)|Surface \(.+\^2\)", h) for h in table.headings)
        usual = [*voxels][fiji or table.has("objects_counter")]
        if table.has("objects_counter"):
            return voxels[usual]
        numbering = _brightest(voxels, usual, stack) if stack else usual
        return _best(table, {"µm": values, numbering: voxels[numbering]}, stack)
    if any(table.has(f"x_{unit}") for unit in UM_PER_UNIT):
        return read_lengths(table)
    if table.has(*_axes("real_{}")):
        # NeuroPAL_ID counts from 1, so its first voxel's centre lies at one voxel size.
        if size is None:
            warn(
                f"{table.title} counts from 1 and states no voxel size, so its positions stay "
                "one voxel too far. Names are not affected. To correct it, give the size with ",
                Remedy("voxel_size"),
                ".",
            )
        return bounded(table, table.numbers(*_axes("real_{}")) - (size or (0, 0, 0))[::-1])
    napari_axes = [f"axis_{n}" for n in range(6) if table.has(f"axis_{n}")]
    keys = napari_axes[:-4:-1] if napari_axes else _axes("{}_px")
    if len(keys) < 3:
        raise InputError(f"{table.title} holds 2-D points. Mark the nuclei in the 3-D stack.")
    if not table.has(*keys):
        return read_lengths(table)
    return bounded(table, table.numbers(*keys) * _required(size, table)[::-1])


def read_lengths(table: Table) -> np.ndarray:
    """(N, 3) x, y, z in µm, from columns in µm, nm or mm; a bare x counts as µm."""
    columns = []
    for axis in "xyz":
        unit = next((unit for unit in UM_PER_UNIT if table.has(f"{axis}_{unit}")), "um")
        table.require(f"{axis}_{unit}", remedy="Give positions as x_um, y_um and z_um.")
        columns.append(table.numbers(f"{axis}_{unit}") * UM_PER_UNIT[unit])
    return bounded(table, np.hstack(columns))


def stated_voxel_size(table: Table) -> Triple | None:
    """(z, y, x) µm, where the table tells."""
    if table.has(*_axes("voxel_{}_um")):
        sizes = table.numbers(*_axes("voxel_{}_um"), optional=True)
    elif table.has(*_axes("real_{}"), *_axes("internal_{}")):
        internal = table.numbers(*_axes("internal_{}"))
        sizes = table.numbers(*_axes("real_{}")) / np.where(internal > 0, internal, np.nan)
    else:
        return None
    sizes = sizes[(sizes > 0).all(axis=1)]
    if not len(sizes):
        return None
    x, y, z = np.median(sizes, axis=0).tolist()
    return z, y, x


def bounded(table: Table, values: np.ndarray) -> np.ndarray:
    for row in np.flatnonzero(np.abs(values).max(axis=1) > _LARGEST_NUMBER).tolist():
        raise table.error(row, "a number is far too large. Correct it, or delete the row.")
    return values


def _required(size: Triple | None, table: Table) -> Triple:
    if size is None:
        raise InputError(
            f"{table.title} gives positions in voxels. Give their size in µm with ",
            Remedy("voxel_size"),
            ".",
        )
    return size


def _states_unit(table: Table) -> bool:
    return heading_key(table.headings[table.columns["x_um"]]).endswith("um")


def _fiji_readings(table: Table, size: Triple, stack: Stack | None) -> dict[str, np.ndarray]:
    """X and Y are in the image's unit, if it has one. Slices count from 1."""
    if table.has("x_px", "y_px"):
        planar = {"pixels": table.numbers("x_px", "y_px") * size[:0:-1]}
    else:
        table.require("x_um", "y_um", remedy="In Fiji, measure points, or tick Centroid.")
        planar = {"µm": table.numbers("x_um", "y_um")}
        if not _states_unit(table):
            planar["pixels"] = planar["µm"] * size[:0:-1]
    slices = table.numbers("slice")
    depths = {"slices from 1": (slices - 1) * size[0]}
    if not (slices // 1 == slices).all():
        depths = {"slices in µm": slices - size[0]} | depths
    elif stack and len(stack.data) > 1:
        # Cell Counter numbers the pages of a hyperstack, in which the channels alternate.
        pages = {"pages of the hyperstack": (slices - 1) // len(stack.data) * size[0]}
        depths = pages | depths if slices.max() > stack.data.shape[1] else depths | pages
    return {
        f"{unit} and {numbering}": bounded(table, np.hstack([xy, z]))
        for unit, xy in planar.items()
        for numbering, z in depths.items()
    }


def _best(table: Table, readings: dict[str, np.ndarray], stack: Stack | None) -> np.ndarray:
    """The first of the `readings`, unless another puts the marks on clearly brighter voxels."""
    chosen = next(iter(readings))
    if stack:
        ranks = {words: _mean_rank(xyz_um, stack) for words, xyz_um in readings.items()}
        ranks[chosen] += _CLEARLY_BRIGHTER
        chosen = max(ranks, key=ranks.__getitem__)
    if len(readings) > 1:
        advice = " If that is wrong, head the columns x_um, y_um and z_um, or x_px, y_px and z_px."
        warn(
            f"{table.title} has no unit or numbering of its positions, and was read as {chosen}."
            + advice * bool(table.delimiter)
        )
    return readings[chosen]


def _brightest(readings: dict[str, np.ndarray], usual: str, stack: Stack) -> str:
    """Among readings a voxel apart: the `usual` one, unless another is brighter at most marks."""
    light = {words: _brightness(xyz_um, stack) for words, xyz_um in readings.items()}
    chosen = usual
    for words in readings:
        wins, losses = (light[words] > light[chosen]).sum(), (light[words] < light[chosen]).sum()
        # A sign test, at three standard deviations.
        if wins - losses > 3 * np.sqrt(wins + losses):
            chosen = words
    return chosen


def _mean_rank(xyz_um: np.ndarray, stack: Stack) -> float:
    """Among the stack's voxels by brightness, from 0 to 1. A mark outside it counts as 0."""
    sample = np.random.default_rng(0).integers(0, stack.data.shape[1:], (2000, 3))
    anywhere = np.sort(_brightness((sample * stack.voxel_size_um)[:, ::-1], stack))
    return np.searchsorted(anywhere, _brightness(xyz_um, stack)).mean() / len(sample)


def _brightness(xyz_um: np.ndarray, stack: Stack) -> np.ndarray:
    """(N,) of the voxel under each mark, over the channels that show nuclei; -inf outside."""
    channels = [i for role, i in stack.channels.assigned().items() if role != "reporter"]
    index = np.round(xyz_um[:, ::-1] / stack.voxel_size_um)
    inside = ((index >= 0) & (index < stack.data.shape[1:])).all(axis=1)
    voxels, light = tuple(index[inside].astype(int).T), np.full(len(index), -np.inf)
    light[inside] = sum(stack.data[channel][voxels].astype(float) for channel in channels)
    return light
