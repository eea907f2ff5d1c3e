"""`sinkhorn-seg batch`."""

import argparse
from pathlib import Path

from napari_sinkhorn_seg.cli.console import complain, progress_bar, say
from napari_sinkhorn_seg.cli.options import expand, options_from
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.study.batch import run_study

_SOME_FAILED = 1  # The exit status.


def run(args: argparse.Namespace) -> int:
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
