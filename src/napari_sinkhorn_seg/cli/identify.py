"""`sinkhorn-seg identify`."""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.cli.console import complain, say, warnings_after_success
from napari_sinkhorn_seg.cli.summary import summarise
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.atlases import load_atlas
from napari_sinkhorn_seg.io.exports.named_table import write_named_table
from napari_sinkhorn_seg.io.tables.cell_table import read_cell_table, refuse_repeats
from napari_sinkhorn_seg.naming.identify import name_cells


def run(args: argparse.Namespace) -> int:
    handedness = args.handedness or "auto"
    with warnings_after_success():
        read = read_cell_table(args.table, voxel_size_um=args.voxel_size_um)
        if Path(args.out).exists() and Path(args.out).samefile(args.table):
            raise InputError(f"--out would replace {args.table} itself. Choose another name.")
        colours = read.require_colours()
        atlas = load_atlas(args.atlas, args.region or "auto")
        named = np.array([args.keep_names and bool(name) for name in read.cells.names], bool)
        kept = named & ~read.unsure()
        refuse_repeats(read.table, read.names_where(kept))
        pins, hints = (
            {row: name for row, name in enumerate(read.names_where(rows)) if name}
            for rows in (kept, named & ~kept)
        )
        naming = name_cells(
            read.cells.xyz_um,
            colours,
            atlas,
            handedness=handedness,
            pins=pins,
            hints=hints,
            white=read.cells.white,
            volumes_um3=read.cells.volumes_um3,
            animal=args.animal,
        )
        guesses = kept & read.automatic()
        if guesses.any():
            # Pinning a guess does not make it certain.
            confidence = np.where(guesses, read.confidence(), naming.confidence)
            naming = replace(naming, confidence=confidence)
            warnings.warn(
                f"{guesses.sum()} of the {len(pins)} kept names are automatic, and keep their "
                "confidence. To have a name worked out again, clear it.",
                stacklevel=1,
            )
        if hints:
            warnings.warn(
                f"{len(hints)} names are marked unsure, so they were taken as hints and may have "
                "changed. Check them.",
                stacklevel=1,
            )
        if args.keep_names and not named.any():
            warnings.warn(f"{read.table.title} has no names to keep.", stacklevel=1)
        write_named_table(read, naming, atlas, kept & ~guesses, args.out)
    for warning in naming.warnings:
        complain("warning", warning)
    say(f"{summarise(naming, handedness)}\nWrote {args.out}")
    return 0
