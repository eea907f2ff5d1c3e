"""The commands that have no file of their own. Each returns the exit status, or None for success.

What only some commands need, such as the pipeline or Dask, is imported where it is used.
"""

import argparse
import glob
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_sinkhorn_seg.cli.console import (
    complain,
    progress_bar,
    say,
    warnings_after_success,
)
from napari_sinkhorn_seg.cli.options import PROTEIN_OF_ROLE, SETTING_FLAGS
from napari_sinkhorn_seg.cli.summary import report_result, summarise
from napari_sinkhorn_seg.errors import InputError, warn
from napari_sinkhorn_seg.io.atlases import load_atlas, save_atlas
from napari_sinkhorn_seg.io.atomic import check_writable
from napari_sinkhorn_seg.io.exports.figure import FigureOptions, check_request, write_figure
from napari_sinkhorn_seg.io.exports.nwb import Subject, check_nwb_installed
from napari_sinkhorn_seg.io.exports.tables import write_named_table
from napari_sinkhorn_seg.io.stacks.reading import marks_beside
from napari_sinkhorn_seg.io.tables.cell_table import (
    read_cell_table,
    read_training_table,
    table_of,
)
from napari_sinkhorn_seg.io.tables.identify import name_table
from napari_sinkhorn_seg.io.tables.table import read_table
from napari_sinkhorn_seg.store.overwriting import check_table_replaceable
from napari_sinkhorn_seg.store.results import load_result
from napari_sinkhorn_seg.store.settings_file import SavedSettings, read_settings
from napari_sinkhorn_seg.store.stack_link import stack_at_hand, stack_from
from napari_sinkhorn_seg.study.options import Options

_PLAIN_FLAGS = (
    *("atlas", "voxel_size_um", "axes", "scene", "time"),
    *("probability_maps", "neuropal_id", "nwb"),
)
_OVERWRITE_REMEDY = "Choose another folder with --out, or add --overwrite to replace it."
# Measured on real heads: three alone name 0.72 of the cells, and seventy 0.87.
_FEW_WORMS = 10
_SOME_FAILED = 1  # The exit status of a batch.


def segment(args: argparse.Namespace) -> None:
    options = replace(_options_from(args), centers_file=args.centers, labels_file=args.labels)
    if Path(args.out).resolve() == Path(args.stack).resolve():
        raise InputError(f"--out is the stack {args.stack} itself. Choose another folder.")

    def check_folder() -> None:
        if not args.overwrite:
            options.check_replaceable(args.out, _OVERWRITE_REMEDY)

    check_writable(args.out)
    with warnings_after_success(), progress_bar() as progress:
        progress(0, "Reading the stack")
        atlas = load_atlas(options.atlas, options.settings.region)
        stack = options.read(args.stack)
        start = options.start_from(stack)
        check_folder()
        # Only now, so that bad input is refused without waiting for the pipeline to load.
        from napari_sinkhorn_seg.pipeline import run

        result = run.segment(stack, atlas, options.settings, progress=progress, **start)
        progress(1, "Writing the results")
        check_folder()  # Again, as corrections may have been exported meanwhile.
        options.write(result, args.out, stack)
    if not start and (marks := marks_beside(args.stack)):
        complain("note", f"{marks} has marked neurons. To start from them, add --centers {marks}")
    report_result(result, args.out)


def identify(args: argparse.Namespace) -> None:
    handedness = args.handedness or "auto"
    with warnings_after_success():
        read = read_cell_table(args.table, voxel_size_um=args.voxel_size_um)
        if Path(args.out).exists() and Path(args.out).samefile(args.table):
            raise InputError(f"--out would replace {args.table} itself. Choose another name.")
        read.require_colours()
        atlas = load_atlas(args.atlas, args.region or "auto")
        named = name_table(
            read, atlas, handedness=handedness, animal=args.animal, keep_names=args.keep_names
        )
        if not args.overwrite:
            check_table_replaceable(args.out, named.remarks)
        write_named_table(named, atlas, args.out)
    for warning in named.naming.warnings:
        complain("warning", warning)
    say(f"{summarise(named.naming, handedness)}\nWrote {args.out}")


def train_atlas(args: argparse.Namespace) -> None:
    from napari_sinkhorn_seg.atlas import training

    out, region = Path(args.out), args.region or "auto"
    # A table given twice counts once.
    tables = {path.resolve(): path for path in map(table_of, _expand(args.tables))}
    if out.resolve() in tables or _is_worm(out):
        raise InputError(f"--out would replace the table {out}. Choose another name.")
    check_writable(out.parent)
    with warnings_after_success(), progress_bar() as progress:
        start = None
        if args.start:
            start = load_atlas(None if args.start == "bundled" else args.start, region)
        elif 0 < len(tables) < _FEW_WORMS:
            warn(
                f"An atlas of fewer than {_FEW_WORMS} worms is weak. For hermaphrodites, "
                "--start bundled adapts the bundled atlas to yours instead."
            )
        worms = {}
        for done, path in enumerate(tables.values()):
            progress(0.2 * done / len(tables), "Reading the tables")
            worms[path] = read_training_table(path, voxel_size_um=args.voxel_size_um)
        progress(0.2, "Training")
        atlas = training.train_atlas(
            [cells for cells, _ in worms.values()],
            start=start,
            title=args.title or out.stem,
            region=region,
            credit=args.credit,
        )
        save_atlas(atlas, out)
    for path, (_, account) in worms.items():
        say(f"{path}: {account}.")
    if learned := atlas.appearance.learned:
        say(f"Learned from the tables besides position and colour: {' and '.join(learned)}.")
    say(f"Wrote {out}: {len(atlas.names)} neurons of the {atlas.region}.")


def _is_worm(path: Path) -> bool:
    """As after `--out *.csv`, which the shell turns into the first table."""
    with suppress(InputError):
        return read_table(path, {"x_um": ["x_um"]}).has("x_um")
    return False


def batch(args: argparse.Namespace) -> int:
    from napari_sinkhorn_seg.study.batch import run_study
    from napari_sinkhorn_seg.study.design import Declaration

    options = _options_from(args)
    if args.jobs is not None and args.jobs < 1:
        raise InputError(f"--jobs cannot be {args.jobs}. Give a number from 1 up.")
    if args.pool_handedness and options.settings.handedness != "auto":
        raise InputError(
            f"The handedness is set to {options.settings.handedness}, which leaves nothing to "
            "pool. Add --handedness auto, or leave out --pool-handedness."
        )
    with progress_bar() as progress:
        outcome = run_study(
            _expand(args.stacks),
            Path(args.out),
            options,
            jobs=args.jobs,
            scheduler=args.scheduler,
            pool=args.pool_handedness,
            control=args.control,
            declarations=[Declaration(*words) for words in args.declare],
            group_by_folder=args.group_by_folder,
            progress=progress,
            tell=lambda kind, text: say(text) if kind == "done" else complain(kind, text),
        )
    for line in (*outcome.notes, *outcome.findings.for_console(), outcome.tally):
        say(line)
    if outcome.failed:
        say(f"Failed: {', '.join(outcome.failed)}")
    say(f"Open {outcome.report}")
    return _SOME_FAILED if outcome.failed else 0


def figure(args: argparse.Namespace) -> None:
    options = FigureOptions(
        names=args.names,
        reporter=args.reporter,
        panels=args.panels,
        region=args.region,
        crop=args.crop,
    )
    with warnings_after_success():
        result = load_result(args.result)
        check_request(result, options, args.out)
        stack = stack_from(result, args.stack) if args.stack else stack_at_hand(result, None)
        if stack is None:
            warn(
                "The stack was not found, so the figure is a reconstruction, and says so. "
                "For a paper, give the stack with --stack."
            )
        for notice in write_figure(result, args.out, stack, options):
            warn(notice)
    say(f"Wrote {args.out}")


def _options_from(args: argparse.Namespace) -> Options:
    """The flags of `options.add_options`, over the settings file, over the defaults."""
    saved = read_settings(args.settings) if args.settings else SavedSettings()

    def given(names: Iterable[str]) -> dict[str, Any]:
        return {name: getattr(args, name) for name in names if getattr(args, name) is not None}

    chosen = vars(saved) | given(_PLAIN_FLAGS)
    chosen["settings"] = replace(saved.settings, **given(SETTING_FLAGS))
    chosen["channels"] = {**saved.channels, **given(PROTEIN_OF_ROLE)}
    subject = Subject(args.strain, args.sex, args.stage)
    if args.nwb:
        check_nwb_installed()
    elif subject != Subject():
        raise InputError("--strain, --sex and --stage go only into result.nwb. Add --nwb.")
    return Options(**chosen, subject=subject)


def _expand(patterns: Iterable[str]) -> list[str]:
    """Paths with their wildcards expanded, which Windows shells leave to the program."""
    return [
        path
        for pattern in patterns
        for path in ([] if Path(pattern).exists() else sorted(glob.glob(pattern))) or [pattern]  # noqa: PTH207
    ]
