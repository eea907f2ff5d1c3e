"""The centres and names that a lab already has, as the start of a run."""

import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.io.stacks.reading import id_file_beside, read_info, reader_of
from napari_sinkhorn_seg.io.tables.cell_table import cells_where, read_cell_table, refuse_repeats
from napari_sinkhorn_seg.io.tables.mark_files import MARK_READERS

MARK_SUFFIXES = (".csv", ".tsv", ".txt", *MARK_READERS)


def read_marks(path: str | Path, stack: Stack) -> Cells:
    """The marks made on `stack`, from a table, an _ID.mat, Cell Counter's XML or an NWB file.

    Only the names that a person gave are kept, since a run pins them; those that are `unsure`
    become hints. Whatever is assumed or left out is told in a `UserWarning`.
    """
    path = Path(path)
    if reader_of(path) and path.suffix.lower() not in MARK_READERS:
        raise InputError(
            f"{path.name} is an image, and marks no neurons. Give a table, or leave --centers "
            "out; a label image goes to --labels."
        )
    read = read_cell_table(path, stack=stack)
    cells, title = replace(read.cells, names=read.names_where(~read.automatic())), read.table.title
    if cells.names != read.cells.names:
        warnings.warn(
            f"The automatic names in {title} are worked out afresh. Only those that were "
            "confirmed or typed are kept.",
            stacklevel=2,
        )
    # Fiji measures a point once in each channel.
    marks = list(zip(map(tuple, cells.xyz_um), cells.names, strict=True))
    first = np.isin(np.arange(len(marks)), [marks.index(mark) for mark in set(marks)])
    if twice := (~first).sum():
        warnings.warn(f"{twice} marks of {title} repeat others and were left out.", stacklevel=2)
    refuse_repeats(read.table, read.names_where(first & ~read.automatic() & ~read.unsure()))
    return cells_where(cells, first)


def marks_beside(stack_path: str | Path) -> Path | None:
    """The _ID.mat that NeuroPAL_ID left beside an image, or an NWB file itself if it has marks."""
    path = Path(stack_path)
    if reader_of(path) == "nwb":
        with suppress(InputError):
            if read_info(path).marks == str(path.absolute()):
                return path
    return id_file_beside(path)
