"""The table that `identify` writes: the user's rows, with names."""

from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.names import ganglion_of
from napari_sinkhorn_seg.io.exports.columns import ALTERNATIVES, alternative_cells, confidence_cell
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.io.tables.cell_table import CellTable
from napari_sinkhorn_seg.io.tables.table import heading_key
from napari_sinkhorn_seg.naming.result import Naming
from napari_sinkhorn_seg.pipeline.measure import alternatives

_HEADER = (
    *("name", "confidence", "x_um", "y_um", "z_um", "red", "green", "blue", "status"),
    *(*ALTERNATIVES, "auto_name", "ganglion", "handedness", "handedness_probability", "region"),
)


def write_named_table(
    read: CellTable, naming: Naming, atlas: Atlas, confirmed: np.ndarray, path: str | Path
) -> None:
    """`confirmed` (N,) marks the names that a person gave. The table's other columns follow."""
    table, colours = read.table, read.require_colours()
    replaced = {table.columns[key] for key in _HEADER if table.has(key)}
    others = [
        place
        for place, heading in enumerate(table.headings)
        if heading and place not in replaced and heading_key(heading) not in _HEADER
    ]
    carried = [table.plain_column(place) for place in others]
    rows = [
        [
            name,
            confidence_cell(naming.confidence[row], confirmed[row]),
            *read.cells.xyz_um[row],
            *colours[row],
            "confirmed" if confirmed[row] else "auto",
            *alternative_cells(alternatives(naming, atlas, row)),
            "" if confirmed[row] else name,
            ganglion_of(name) if name else "",
            naming.handedness,
            round(naming.handedness_probability, 4),
            naming.regions[row],
            *(column[row] for column in carried),
        ]
        for row, name in enumerate(naming.names)
    ]
    write_csv(path, [*_HEADER, *(table.headings[place] for place in others)], rows)
