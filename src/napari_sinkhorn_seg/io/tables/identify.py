"""Name the rows of a table of centres and colours, keeping what a person wrote in it."""

from dataclasses import dataclass, replace

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.remarks import Remarks, beliefs_of
from napari_sinkhorn_seg.errors import warn
from napari_sinkhorn_seg.io.tables.cell_table import CellTable, refuse_repeats
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.naming.result import Naming
from napari_sinkhorn_seg.pipeline.result import doubted_name


@dataclass(frozen=True, eq=False)
class NamedTable:
    """N rows. `confirmed` (N,) marks the names that a person gave for certain."""

    read: CellTable
    naming: Naming
    confirmed: np.ndarray
    remarks: tuple[Remarks, ...]


def name_table(
    read: CellTable, atlas: Atlas, *, handedness: str, animal: int | None, keep_names: bool
) -> NamedTable:
    """Without `keep_names`, the table's names and answers are ignored; its notes always stay."""
    cells = read.cells
    remarks = tuple(said if keep_names else Remarks(note=said.note) for said in cells.remarks)
    named = np.array([keep_names and bool(name) for name in cells.names], bool)
    doubted = np.array([bool(said.doubt) for said in remarks], bool)
    kept = named & ~read.unsure() & ~doubted
    refuse_repeats(read.table, read.names_where(kept))
    pins, hints = (
        {row: name for row, name in enumerate(read.names_where(rows)) if name}
        for rows in (kept, named & ~kept & ~doubted)
    )
    naming = name_cells(
        cells.xyz_um,
        read.require_colours(),
        atlas,
        handedness=handedness,
        pins=pins,
        hints=hints,
        beliefs=beliefs_of(dict(enumerate(remarks)), atlas.names),
        absent=cells.absent if keep_names else (),
        white=cells.white,
        volumes_um3=cells.volumes_um3,
        animal=animal,
    )
    guesses = kept & read.automatic()
    # Pinning a guess does not make it certain.
    confidence = np.where(guesses, read.confidence(), naming.confidence)
    names, confidences = zip(*map(doubted_name, naming.names, confidence, remarks), strict=True)
    if guesses.any():
        warn(
            f"{guesses.sum()} of the {len(pins)} kept names are automatic, and keep their "
            "confidence. To have a name worked out again, clear it."
        )
    if hints:
        warn(
            f"{len(hints)} names are marked unsure, so they were taken as hints and may have "
            "changed. Check them."
        )
    if keep_names and not named.any():
        warn(f"{read.table.title} has no names to keep.")
    naming = replace(naming, names=names, confidence=np.array(confidences))
    return NamedTable(read, naming, kept & ~guesses, remarks)
