"""Which names of a table deserve to be trained on."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.names import is_ambiguous
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.io.tables.cell_table import cells_where, read_cell_table, repeats

_TRUSTED_ABOVE = 0.5  # More likely right than wrong.
_FEWEST_NAMES = 4  # Geometry: fewer points do not fix a frame in space.


def table_of(path: str | Path) -> Path:
    """A result folder stands for its centers.csv."""
    return Path(path) / "centers.csv" if Path(path).is_dir() else Path(path)


def read_training_table(
    path: str | Path, *, voxel_size_um: Triple | None = None
) -> tuple[Cells, str]:
    """All nuclei, with the doubtful names cleared, and a sentence on what was kept.

    A person's names are kept, and automatic ones that are more likely right than wrong. A higher
    bar would leave out the very neurons in which a lab's worms differ from the atlas.
    """
    read = read_cell_table(table_of(path), voxel_size_um=voxel_size_um)
    read.require_colours()
    file, automatic = read.table.title, read.automatic()
    trusted = read.confidence() > _TRUSTED_ABOVE
    trusted &= [bool(name) and not is_ambiguous(name) for name in read.cells.names]
    for pair in map(list, repeats(read.names_where(trusted))):
        # A person's word beats a guess; between equals, neither can be trusted.
        if automatic[pair].sum() == 1:
            trusted[pair] &= ~automatic[pair]
            continue
        trusted[pair] = False
        first, second = (read.table.row_numbers[row] for row in pair)
        warnings.warn(
            f"{file}, row {second}: the name {read.cells.names[pair[0]]} is a duplicate of row "
            f"{first}, so neither is trained on.",
            stacklevel=2,
        )
    if trusted.sum() < _FEWEST_NAMES:
        raise InputError(
            f"{file} has {trusted.sum()} usable names, too few to train on. Name or confirm its "
            "neurons, or leave it out."
        )
    by_person, sure = (trusted & ~automatic).sum(), (trusted & automatic).sum()
    if not by_person:
        warnings.warn(
            f"No name in {file} is confirmed, so the atlas learns its mistakes too. Check it in "
            "napari first, or set the status of checked rows to confirmed.",
            stacklevel=2,
        )
    account = f"{by_person} names given or confirmed by a person"
    if automatic.any():
        account += f", {sure} automatic with confidence above {_TRUSTED_ABOVE}"
    if left_out := np.count_nonzero(read.cells.names) - trusted.sum():
        account += f"; {left_out} doubtful ones left out"
    # Outside every region lie the cord and other animals, which would skew the colours' scale.
    regions = np.array(read.table.texts("region"), bool)
    kept = regions | trusted | (not regions.any())
    return cells_where(replace(read.cells, names=read.names_where(trusted)), kept), account
