"""`sinkhorn-seg batch`."""

import argparse
from pathlib import Path

from napari_sinkhorn_seg.cli.console import complain, progress_bar, say
from napari_sinkhorn_seg.cli.options import add_options, expand, options_from
from napari_sinkhorn_seg.errors import InputError

_SOME_FAILED = 1  # The exit status.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "stacks",
        nargs="+",
        metavar="STACK",
        help="a stack, a folder of stacks, or a .csv that lists stacks and their settings",
    )
    parser.add_argument(
        "--out",
        required=True,
        metavar="DIR",
        help="gets a folder a stack, the tables and the report",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs",
        type=int,
        metavar="N",
        help="how many stacks at once (default: as cores and memory allow)",
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address"
    )
    parser.add_argument(
        "--pool-handedness",
        action="store_true",
        help="weigh the handedness of one microscope's stacks together, and flag any that disagree",
    )
    add_options(parser)


def run(args: argparse.Namespace) -> int:
    # Not at the top, where it would slow every command's --help.
    from napari_sinkhorn_seg.study.batch import run_study

    options = options_from(args)
    if args.jobs is not None and args.jobs < 1:
        raise InputError(f"--jobs cannot be {args.jobs}. Give a number from 1 up.")
    if args.pool_handedness and options.settings.handedness != "auto":
        raise InputError(
            f"The handedness is set to {options.settings.handedness}, which leaves nothing to "
            "pool. Add --handedness auto, or leave out --pool-handedness."
        )
    with progress_bar() as progress:
        outcome = run_study(
            expand(args.stacks),
            Path(args.out),
            options,
            jobs=args.jobs,
            scheduler=args.scheduler,
            pool=args.pool_handedness,
            progress=progress,
            tell=lambda kind, text: say(text) if kind == "done" else complain(kind, text),
        )
    say("\n".join([*outcome.notes, outcome.tally]))
    if outcome.failed:
        say(f"Failed: {', '.join(outcome.failed)}")
    say(f"Open {outcome.report}")
    return _SOME_FAILED if outcome.failed else 0
