"""Where a table's nuclei lie, in whatever unit and numbering its program uses."""

import numpy as np

from napari_sinkhorn_seg.errors import InputError, Remedy, warn
from napari_sinkhorn_seg.imaging.stack import Stack, Triple
from napari_sinkhorn_seg.io.tables.table import Table, heading_key

_UM_PER_UNIT = {"um": 1.0, "nm": 1e-3, "mm": 1e3}
_LARGEST_NUMBER = 1e12  # Its square is still far from overflowing single precision.
# How much better another reading must do than the usual one: a rise in the mean rank, from 0 to 1,
# of the voxels under the marks. A guess; marks on nuclei rank near 1, and stray ones near 0.5.
_CLEARLY_BRIGHTER = 0.1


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
    **{key: [key] for key in ("c_pos", *_axes("voxel_{}_um"))},
}


def read_positions(table: Table, voxel_size_um: Triple | None, stack: Stack | None) -> np.ndarray:
    """(N, 3) x, y, z in µm. Where the unit is in doubt, the `stack` decides, if there is one."""
    stated = stated_voxel_size(table)
    if stated and voxel_size_um and not np.allclose(stated, voxel_size_um, rtol=0.01):
        was, now = (" × ".join(f"{size:.4g}" for size in s) for s in (stated, voxel_size_um))
        raise InputError(
            f"{table.title} was made for voxels of {was} µm, not {now}. Check that it belongs "
            "to this stack; if it does, use ",
            Remedy("voxel_size", was.replace(" ×", "")),
            ".",
        )
    size = stated or voxel_size_um
    has_z = any(table.has(f"z_{unit}") for unit in (*_UM_PER_UNIT, "px"))
    if table.has("slice") and (table.has("c_pos") or not has_z):
        return _best(table, _fiji_readings(table, _required(size, table), stack), stack)
    if size and table.has(*_axes("{}_um")) and not _states_unit(table):
        values = bounded(table, table.numbers(*_axes("{}_um")))
        return _best(table, {"µm": values, "voxels from 0": values * size[::-1]}, stack)
    if any(table.has(f"x_{unit}") for unit in _UM_PER_UNIT):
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
        unit = next((unit for unit in _UM_PER_UNIT if table.has(f"{axis}_{unit}")), "um")
        table.require(f"{axis}_{unit}", remedy="Give positions as x_um, y_um and z_um.")
        columns.append(table.numbers(f"{axis}_{unit}") * _UM_PER_UNIT[unit])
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


def _mean_rank(xyz_um: np.ndarray, stack: Stack) -> float:
    """Among the stack's voxels by brightness, from 0 to 1. A mark outside it counts as 0."""
    channels = [i for role, i in stack.channels.assigned().items() if role != "reporter"]
    index = np.round(xyz_um[:, ::-1] / stack.voxel_size_um)
    index = index[((index >= 0) & (index < stack.data.shape[1:])).all(axis=1)].astype(int)
    sample = np.random.default_rng(0).integers(0, stack.data.shape[1:], (2000, 3))
    marked, anywhere = (
        sum(stack.data[channel][tuple(voxels.T)].astype(float) for channel in channels)
        for voxels in (index, sample)
    )
    return np.searchsorted(np.sort(anywhere), marked).sum() / len(sample) / len(xyz_um)
