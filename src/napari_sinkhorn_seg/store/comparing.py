"""Score a stored result against the cells that a person marked on the same stack."""

from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.names import ganglion_of, is_ambiguous
from napari_sinkhorn_seg.errors import InputError, warn
from napari_sinkhorn_seg.io.tables.cell_table import CellTable, read_cell_table, table_of
from napari_sinkhorn_seg.io.tables.positions import stated_voxel_size
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.pipeline.scoring import Score, compare
from napari_sinkhorn_seg.store.results import STATE, load_result
from napari_sinkhorn_seg.store.stack_link import own_stack

# Marks of the right stack are mostly found, about 0.5 µm from a centre. Another worm's lie about
# 2 µm from the nearest nucleus, and only by chance. Both limits are guesses between these.
_FEWEST_FOUND, _MOST_ERROR_UM = 0.5, 1.8


def score_result(result: Result | str | Path, truth: str | Path) -> Score:
    """`result` may be a folder, or a table such as centers.csv. Doubts are `UserWarning`s."""
    if not isinstance(result, Result) and Path(result).is_file() and Path(result).name != STATE:
        table = read_cell_table(result)
        found, confidence, stack = table.cells, table.confidence(), None
        voxel_size_um = stated_voxel_size(table.table)
    else:
        if not isinstance(result, Result):
            result = load_result(Path(result).parent if Path(result).name == STATE else result)
        nuclei = result.nuclei
        xyz_um = np.reshape([nucleus.xyz_um for nucleus in nuclei], (-1, 3))
        found = Cells(xyz_um, None, tuple(nucleus.name for nucleus in nuclei))
        confidence = np.array([nucleus.confidence for nucleus in nuclei])
        voxel_size_um, stack = result.voxel_size_um, None
        # The stack is needed only to settle a unit that the truth leaves open.
        with suppress(InputError):
            stack = own_stack(result, None)
    read = read_cell_table(table_of(truth), voxel_size_um=voxel_size_um, stack=stack)
    scored = compare(found, _trusted(read, found.names), confidence)
    if scored.found < _FEWEST_FOUND * scored.marked or scored.error_um > _MOST_ERROR_UM:
        warn(
            f"The marks of {read.table.title} mostly lie beside the nuclei, not on them, so these "
            "figures may mean nothing. Check that they were made on this very stack, and not on "
            "a turned or cropped copy, and check their unit and axis order."
        )
    if scored.by_person:
        warn(
            f"{scored.by_person} of the compared names were given by a person in the result too, "
            "and helped to name the rest. To test the automatic names, score a fresh run."
        )
    return scored


def _trusted(read: CellTable, found_names: tuple[str, ...]) -> Cells:
    """Each mark once, with only the names of single cells of which a person was sure."""
    cells = read.cells
    # Fiji measures a point once in each channel.
    rows = [*{(*xyz, cells.names[row]): row for row, xyz in enumerate(cells.xyz_um)}.values()]
    given = np.array(read.names_where(~read.automatic() & ~read.unsure()))[rows].tolist()
    times = Counter(given)
    known = {name for name in given if ganglion_of(name) != "Other" or name in found_names}
    names = [name * (name in known and times[name] == 1) for name in given]
    names = [name * (not is_ambiguous(name)) for name in names]
    if left_out := sum(bool(cells.names[row]) for row in rows) - sum(map(bool, names)):
        warn(
            f"{left_out} names of {read.table.title} are not compared, because they are automatic, "
            "doubtful, given twice, or not the name of one cell. Their marks still count."
        )
    return Cells(cells.xyz_um[rows], None, tuple(names))
