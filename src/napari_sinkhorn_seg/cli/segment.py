"""`sinkhorn-seg segment`.

The engine takes a second to import, so it waits until the input has been read and accepted.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.cli.console import complain, progress_bar, say, warnings_after_success
from napari_sinkhorn_seg.cli.options import options_from
from napari_sinkhorn_seg.cli.summary import summarise
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.io.atlases.atlas_file import load_atlas
from napari_sinkhorn_seg.io.atomic import check_writable
from napari_sinkhorn_seg.io.stacks import is_stack_path, read_marked_cells
from napari_sinkhorn_seg.io.tables.cell_table import read_centres
from napari_sinkhorn_seg.study.options import Options

if TYPE_CHECKING:
    from napari_sinkhorn_seg.pipeline.result import Result

_REMEDY = "Choose another folder with --out, or add --overwrite to replace it."


def run(args: argparse.Namespace) -> int:
    options = options_from(args)
    if Path(args.out).resolve() == Path(args.stack).resolve():
        raise InputError(f"--out is the stack {args.stack} itself. Choose another folder.")
    check_writable(args.out)
    with warnings_after_success(), progress_bar() as progress:
        progress(0, "Reading the stack")
        atlas = load_atlas(options.atlas, options.region)
        stack = options.read(args.stack)
        centres = _read_centres(args.centers, stack) if args.centers else None
        _check_folder(args, options)
        from napari_sinkhorn_seg.pipeline.run import segment

        result = segment(stack, atlas, options.settings, centres=centres, progress=progress)
        progress(1, "Writing the results")
        _check_folder(args, options)  # Again, as corrections may have been exported meanwhile.
        options.write(result, args.out, stack)
    report(result, args.out)
    return 0


def report(result: Result, folder: str | Path) -> None:
    for warning in result.warnings:
        complain("warning", warning)
    if result.naming:
        say(summarise(result.naming, result.settings.handedness))
    else:
        say(f"{len(result.nuclei)} nuclei, not named.")
    say(f"Wrote {folder}")


def _check_folder(args: argparse.Namespace, options: Options) -> None:
    if not args.overwrite:
        options.check_replaceable(args.out, _REMEDY)


def _read_centres(path: str, stack: Stack) -> Cells:
    if not is_stack_path(path):
        return read_centres(path, voxel_size_um=stack.voxel_size_um)
    cells = read_marked_cells(path, voxel_size_um=stack.voxel_size_um)
    if cells is None:
        raise InputError(f"{path} marks no neurons. Give a table, or leave --centers out.")
    return cells
