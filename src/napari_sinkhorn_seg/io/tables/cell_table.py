"""Tables of nuclei: a lab's own, our centers.csv, napari's points and NeuroPAL_ID's export."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.atlas.cells import MAX_CELLS, Cells
from napari_sinkhorn_seg.atlas.names import canonical_name, is_ambiguous
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.io.tables.table import Table, heading_key, read_table

RGB = ("red", "green", "blue")
_UM_PER_UNIT = {"um": 1.0, "nm": 1e-3, "mm": 1e3}
_LARGEST_NUMBER = 1e12


def _axes(pattern: str) -> list[str]:
    return [pattern.format(axis) for axis in "xyz"]


def _spellings(axis: str, unit: str) -> list[str]:
    forms = ("{}", "position_{}", "{}_position", "pos_{}", "centroid_{}", "center_{}", "centre_{}")
    return [form.format(axis) + unit for form in forms]


POINT_COLUMNS = {
    "name": ["name", "neuron", "neuron_name", "user_id", "neuron_id", "cell_name", "names"],
    **{f"{a}_um": [*_spellings(a, "_um"), f"{a}um", *_spellings(a, "")] for a in "xyz"},
    **{colour: [colour, f"z_scored_{colour}", f"real_{colour}", colour[0]] for colour in RGB},
    **{f"{a}_{unit}": _spellings(a, f"_{unit}") for unit in ("nm", "mm", "px") for a in "xyz"},
    "label": ["label", "id", "cell", "annotation"],
}
_CELL_COLUMNS = {
    **POINT_COLUMNS,
    **{key: [key] for key in ("status", "confidence", "auto_name", "user_confidence")},
    **{f"axis_{n}": [f"axis_{n}"] for n in range(6)},
    **{f"real_{a}": [f"real_{a}_um", f"real_{a}"] for a in "xyz"},
    **{f"internal_{a}": [f"internal_{a}_px"] for a in "xyz"},
    **{key: [key] for key in _axes("voxel_{}_um")},
}


@dataclass(frozen=True, eq=False)
class CellTable:
    """N nuclei, with the table that they were read from."""

    cells: Cells
    table: Table

    def automatic(self) -> np.ndarray:
        """(N,) whether the name is still this program's guess, which nobody has confirmed.

        A name that differs from `auto_name` was typed, be it in the widget or in a spreadsheet.
        """
        statuses = [status.lower() for status in self.table.texts("status")]
        if not self.table.has("auto_name"):
            return np.array([status == "auto" for status in statuses])
        guesses = map(canonical_name, self.table.texts("auto_name"))
        rows = zip(self.cells.names, guesses, statuses, strict=True)
        return np.array([name == guess and status != "confirmed" for name, guess, status in rows])

    def names_where(self, kept: np.ndarray) -> tuple[str, ...]:
        return tuple(name * bool(keep) for name, keep in zip(self.cells.names, kept, strict=True))

    def require_colours(self) -> np.ndarray:
        if self.cells.colours is None:
            raise InputError(
                f"{self.table.title} has no colours, which naming needs. Add columns red, "
                "green and blue, or measure them with `segment STACK --centers TABLE`."
            )
        return self.cells.colours

    def confidence(self) -> np.ndarray:
        """(N,) how sure the table is of each name: 1 for a person's, unless marked as doubtful."""
        by_user = self.table.numbers("user_confidence", optional=True)[:, 0]
        doubtful = (by_user == 0.5) | ["?" in name for name in self.table.texts("name")]
        confidence, automatic = np.where(doubtful, 0.5, 1.0), self.automatic()
        if automatic.any():
            stated = self.table.numbers("confidence", optional=True)[:, 0]
            confidence[automatic] = np.nan_to_num(stated[automatic]).clip(0, 1)
        return confidence


def read_cell_table(path: str | Path, *, voxel_size_um: Triple | None = None) -> CellTable:
    """Names may repeat. `voxel_size_um` is (z, y, x), for tables that count in voxels."""
    table = read_table(path, _CELL_COLUMNS, max_rows=MAX_CELLS)
    cells = Cells(_positions(table, voxel_size_um), read_colours(table), read_names(table))
    return CellTable(cells, table)


def read_cells(path: str | Path, *, voxel_size_um: Triple | None = None) -> Cells:
    """The nuclei of a table whose names will be used, so that none may occur twice."""
    read = read_cell_table(path, voxel_size_um=voxel_size_um)
    refuse_repeats(read.table, read.cells.names)
    return read.cells


def read_centres(path: str | Path, *, voxel_size_um: Triple | None = None) -> Cells:
    """Nuclei to start a run from, with only the names that a person gave, as these are pinned."""
    read = read_cell_table(path, voxel_size_um=voxel_size_um)
    names = read.names_where(~read.automatic())
    refuse_repeats(read.table, names)
    if names != read.cells.names:
        warnings.warn(
            f"The automatic names in {read.table.title} are worked out afresh. Only those "
            "that were confirmed or typed are kept.",
            stacklevel=2,
        )
    return replace(read.cells, names=names)


def read_names(table: Table) -> tuple[str, ...]:
    names = table.texts("name")
    # A column called label or id holds names in some labs, and running numbers in others.
    if not table.has("name") and any(text[:1].isalpha() for text in table.texts("label")):
        names = table.texts("label")
    return tuple(map(canonical_name, names))


def repeats(names: Sequence[str]) -> list[tuple[int, int]]:
    """(first row, later row) for names of one cell; "glia" or a name with no side may recur."""
    first: dict[str, int] = {}
    pairs = [(first.setdefault(name, row), row) for row, name in enumerate(names)]
    return [(a, b) for a, b in pairs if a != b and names[a] and not is_ambiguous(names[a])]


def refuse_repeats(table: Table, names: Sequence[str]) -> None:
    for first, row in repeats(names):
        raise table.error(
            row,
            f"the name {names[row]} is a duplicate of row {table.row_numbers[first]}. "
            "Change or clear one of them.",
        )


def read_colours(table: Table) -> np.ndarray | None:
    """(N, 3), or None if the table has no colours at all."""
    if np.isnan(table.numbers(*RGB, optional=True)).all():
        return None
    table.require(*RGB, remedy="Give all three colours.")
    return _bounded(table, table.numbers(*RGB))


def read_lengths(table: Table) -> np.ndarray:
    """(N, 3) x, y, z in µm, from columns in µm, nm or mm; a bare x counts as µm."""
    columns = []
    for axis in "xyz":
        unit = next((unit for unit in _UM_PER_UNIT if table.has(f"{axis}_{unit}")), "um")
        table.require(f"{axis}_{unit}", remedy="Give positions as x_um, y_um and z_um.")
        columns.append(table.numbers(f"{axis}_{unit}") * _UM_PER_UNIT[unit])
    return _bounded(table, np.hstack(columns))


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


def _positions(table: Table, voxel_size_um: Triple | None) -> np.ndarray:
    stated = stated_voxel_size(table)
    if stated and voxel_size_um and not np.allclose(stated, voxel_size_um, rtol=0.01):
        was, now = (" × ".join(f"{size:.4g}" for size in s) for s in (stated, voxel_size_um))
        raise InputError(
            f"{table.title} was made for voxels of {was} µm, not {now}. Check that it belongs "
            "to this stack, and set the same voxel size."
        )
    size = stated or voxel_size_um
    if any(table.has(f"x_{unit}") for unit in _UM_PER_UNIT):
        if voxel_size_um and table.has("x_um"):
            _note_assumed_unit(table)
        return read_lengths(table)
    if table.has(*_axes("real_{}")):
        # NeuroPAL_ID counts from 1, so its first voxel's centre lies at one voxel size.
        if size is None:
            warnings.warn(
                f"{table.title} counts from 1 and states no voxel size, so its positions stay "
                "one voxel too far. Names are not affected; --voxel-size Z Y X corrects it.",
                stacklevel=2,
            )
        return _bounded(table, table.numbers(*_axes("real_{}")) - (size or (0, 0, 0))[::-1])
    napari_axes = [f"axis_{n}" for n in range(6) if table.has(f"axis_{n}")]
    keys = napari_axes[:-4:-1] if napari_axes else _axes("{}_px")
    if len(keys) < 3:
        raise InputError(f"{table.title} holds 2-D points. Mark the nuclei in the 3-D stack.")
    if not table.has(*keys):
        return read_lengths(table)
    if size is None:
        raise InputError(
            f"{table.title} gives positions in voxels. Give their size in µm with "
            "--voxel-size Z Y X."
        )
    return _bounded(table, table.numbers(*keys) * size[::-1])


def _note_assumed_unit(table: Table) -> None:
    """With a stack or a voxel size at hand, a bare x could as well have been meant in voxels."""
    heading = table.headings[table.columns["x_um"]]
    if not heading_key(heading).endswith("um"):
        warnings.warn(
            f"{heading} in {table.title} has no unit, and was read as µm. If the positions are "
            "voxels, head them x_px, y_px and z_px.",
            stacklevel=2,
        )


def _bounded(table: Table, values: np.ndarray) -> np.ndarray:
    for row in np.flatnonzero(np.abs(values).max(axis=1) > _LARGEST_NUMBER).tolist():
        raise table.error(row, "a number is far too large. Correct it, or delete the row.")
    return values
