"""Refuse to write a table over a file that holds a person's work."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.atlas.remarks import Remarks
from napari_sinkhorn_seg.errors import InputError, Remedy
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.io.tables.cell_table import read_cell_table
from napari_sinkhorn_seg.store.results import has_corrections, is_result_folder, read_run

# A table that counts in voxels is read only with a size, and any will do here.
_SIZES = (None, (1.0, 1.0, 1.0))


def check_table_replaceable(path: str | Path, kept: Sequence[Remarks] = ()) -> None:
    """`kept` are the answers and notes that the new table will hold too."""
    path = Path(path).resolve()
    if not path.is_file():
        return
    folder = path.parent
    in_result = is_result_folder(folder) and path.name in read_run(folder).get("files", ())
    readings = (_holds_answers(path, kept, size) for size in _SIZES)
    if has_corrections(folder) if in_result else any(readings):
        raise InputError(
            f"{path.name} holds a person's names or corrections, which would be lost. Choose "
            "another name, or replace it with ",
            Remedy("overwrite"),
            ".",
        )


def _holds_answers(path: Path, kept: Sequence[Remarks], voxel_size_um: Triple | None) -> bool:
    with suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        read = read_cell_table(path, voxel_size_um=voxel_size_um)
        given = np.array(read.cells.names, bool) & ~read.automatic()
        if "handedness_probability" in read.table.headings:
            # `identify` wrote it. What it took over from its own input is still there.
            taken_over = np.equal(read.table.texts("status"), "confirmed")
            taken_over &= ~np.array(read.table.texts("auto_name"), bool)
            given &= ~taken_over & [not said.doubt for said in read.cells.remarks]
        return bool(given.any() or set(read.cells.remarks) - {Remarks(), *kept})
    return False
