"""One function for each command. It returns the exit status, or None for success.

What only some commands need, such as the pipeline or Dask, is imported where it is used.
"""

import argparse
import glob
import json
import os
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.cli import score_text, tracks
from napari_sinkhorn_seg.cli.console import (
    complain,
    progress_bar,
    say,
    warnings_after_success,
    with_flags,
)
from napari_sinkhorn_seg.cli.options import PROTEIN_OF_ROLE, SETTING_FLAGS
from napari_sinkhorn_seg.errors import InputError, warn
from napari_sinkhorn_seg.imaging.stack import Origin
from napari_sinkhorn_seg.io.atlases import load_atlas, save_atlas
from napari_sinkhorn_seg.io.atomic import check_writable
from napari_sinkhorn_seg.io.exports.figure import FigureOptions, check_request, write_figure
from napari_sinkhorn_seg.io.exports.nwb import Subject, check_nwb_installed
from napari_sinkhorn_seg.io.exports.tables import write_named_table
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.io.stacks import StackInfo, read_info
from napari_sinkhorn_seg.io.stacks.reading import marks_beside
from napari_sinkhorn_seg.io.tables.cell_table import (
    read_cell_table,
    read_training_table,
    table_of,
)
from napari_sinkhorn_seg.io.tables.identify import name_table
from napari_sinkhorn_seg.io.tables.table import read_table
from napari_sinkhorn_seg.naming.result import SURE, Naming, sides_notice
from napari_sinkhorn_seg.pipeline import scoring
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.store.comparing import score_result
from napari_sinkhorn_seg.store.overwriting import check_table_replaceable
from napari_sinkhorn_seg.store.results import check_replaceable, load_result, save_result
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
_DEMO_FOLDER = "sinkhorn-seg-demo"
_NO_QT = 3  # The exit status of this script.
# In a process of its own, since Qt aborts the one in which it cannot reach a display.
_QT_PROBE = f"""
try:
    from qtpy.QtWidgets import QApplication
except ImportError:
    raise SystemExit({_NO_QT})
raise SystemExit(QApplication([]).platformName() in ("offscreen", "minimal"))
"""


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
    _report(result, args.out)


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
    say(f"{_summarise(named.naming, handedness)}\nWrote {args.out}")


def score(args: argparse.Namespace) -> None:
    with warnings_after_success():
        scored = score_result(args.result, args.truth)
    say(score_text.as_json(scored) if args.json else score_text.as_text(scored))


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


def info(args: argparse.Namespace) -> None:
    with warnings_after_success():
        info = read_info(args.stack, scene=args.scene, time=args.time, axes=args.axes)
    say(_info_as_json(info) if args.json else _info_as_text(info))


def _info_as_json(info: StackInfo) -> str:
    return json.dumps(
        {
            "shape_czyx": info.shape_czyx,
            "voxel_size_um": info.voxel_size_um,
            "channels": info.channel_names,
            "roles": {role: index + 1 for role, index in info.channels.assigned().items()},
            "scenes": info.scenes,
            "scene": info.origin.scene + 1,
            "times": info.times,
            "z_scan": info.origin.z_scan or None,
            "marks": info.marks or None,
            "notices": list(map(with_flags, info.notices)),
        }
    )


def _info_as_text(info: StackInfo) -> str:
    role_of = {index: role for role, index in info.channels.assigned().items()}
    size = " × ".join(f"{size:.4g}" if size else "?" for size in info.stated_size_um)
    remedy = "" if info.voxel_size_um else "; give it with --voxel-size Z Y X"
    sections = {
        "Shape": [" × ".join(map(str, info.shape_czyx)) + " (channels, z, y, x)"],
        "Voxel size": [f"{size} µm (z, y, x){remedy}"],
        "Z scan": [info.origin.z_scan or "not recorded"],
        "Channels": [
            f"{index + 1}  {name or '(unnamed)'}: {role_of.get(index, 'no role')}"
            for index, name in enumerate(info.channel_names)
        ],
        "Scenes": [f"{number}  {name}" for number, name in enumerate(info.scenes, 1)],
        "Time points": [str(info.times)],
        "Notices": list(map(with_flags, info.notices)),
    }
    return "\n".join(
        f"{'' if place else title:<13}{line}"
        for title, lines in sections.items()
        for place, line in enumerate(lines)
    )


def demo(args: argparse.Namespace) -> None:
    if args.out is None:
        obstacle = _why_no_window()
        if obstacle is None:
            say("Segmenting a synthetic head; napari opens when it is ready.")
            from napari_sinkhorn_seg.gui.demo import show_demo

            show_demo()
            return
        say(f"{obstacle}, so the results go to a folder.")
    _write_demo(Path(args.out or _DEMO_FOLDER))


def _why_no_window() -> str | None:
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        return "There is no display"
    status = subprocess.run([sys.executable, "-c", _QT_PROBE], capture_output=True).returncode
    if status == _NO_QT:
        return "Qt cannot be loaded (the [gui] extra installs it)"
    return "Qt cannot open a window on this display" if status else None


def _write_demo(folder: Path) -> None:
    from napari_sinkhorn_seg.io.stacks.tiff import write_stack
    from napari_sinkhorn_seg.pipeline import run
    from napari_sinkhorn_seg.synthetic.samples import synthetic_head

    check_writable(folder)
    check_replaceable(folder, "Choose another folder with --out.")
    path = folder.resolve() / "synthetic_head.tif"
    with warnings_after_success(), progress_bar() as progress:
        progress(0, "Drawing a synthetic head")
        sample = synthetic_head()
        stack = replace(sample.stack, origin=Origin(str(path)))
        result = run.segment(stack, sample.atlas, progress=progress)
        progress(1, "Writing the results")
        write_stack(path, stack)
        rows = zip(sample.truth.names, *sample.truth.xyz_um.T, strict=True)
        write_csv(path.with_suffix(".truth.csv"), ("name", "x_um", "y_um", "z_um"), rows)
        save_result(result, folder, stack=stack)
    _report(result, folder)
    centres = np.array([nucleus.xyz_um for nucleus in result.nuclei])
    found = scoring.score(Cells(centres, None, tuple(n.name for n in result.nuclei)), sample.truth)
    say(
        f"Accuracy on this synthetic head: {found.named:.1%} named correctly, "
        f"detection F1 {found.f1:.3f}, median centre error {found.error_um:.2f} µm.\n"
        "It was drawn from the atlas that names it, so real worms are harder."
    )
    tracks.write_demo(sample.truth, result, folder / "recording")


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


def _report(result: Result, folder: str | Path) -> None:
    for warning in result.warnings:
        complain("warning", warning)
    if result.naming:
        # The nuclei's own confidences, which are lower where a name rests on a hint.
        confidence = np.array([nucleus.confidence for nucleus in result.nuclei])
        say(_summarise(replace(result.naming, confidence=confidence), result.settings.handedness))
    else:
        say(f"{len(result.nuclei)} nuclei, not named.")
    if result.radius_estimated:
        say(f"Nucleus radius: {result.settings.radius_um:.2f} µm (estimated).")
    say(f"Wrote {folder}")


def _summarise(naming: Naming, asked_handedness: str) -> str:
    named = sum(map(bool, naming.names))
    sure = sum(bool(n) and c >= SURE for n, c in zip(naming.names, naming.confidence, strict=True))
    counts = f"{len(naming.names)} nuclei, {named} named, {sure} with confidence of {SURE} or more."
    if not named:
        return counts
    regions = " and ".join(sorted(set(filter(None, naming.regions)))) or "unknown"
    which = f", of animal {naming.animal} of {naming.animals}" if naming.animals > 1 else ""
    chance = f"probability {min(naming.handedness_probability, 0.99):.2f}"
    known = chance if asked_handedness == "auto" else "as given"
    text = f"{counts}\nRegion: {regions}{which}.\nHandedness: {naming.handedness} ({known})."
    return f"{text}\n{guess} Use --handedness." if (guess := sides_notice(naming)) else text
