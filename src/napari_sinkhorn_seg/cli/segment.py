"""`sinkhorn-seg segment`."""

import argparse
from dataclasses import replace
from pathlib import Path

from napari_sinkhorn_seg.cli.console import complain, progress_bar, warnings_after_success
from napari_sinkhorn_seg.cli.options import options_from
from napari_sinkhorn_seg.cli.summary import report
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.atlases import load_atlas
from napari_sinkhorn_seg.io.atomic import check_writable
from napari_sinkhorn_seg.io.stacks.reading import marks_beside

_REMEDY = "Choose another folder with --out, or add --overwrite to replace it."


def run(args: argparse.Namespace) -> int:
    options = replace(options_from(args), centers_file=args.centers, labels_file=args.labels)
    if Path(args.out).resolve() == Path(args.stack).resolve():
        raise InputError(f"--out is the stack {args.stack} itself. Choose another folder.")

    def check_folder() -> None:
        if not args.overwrite:
            options.check_replaceable(args.out, _REMEDY)

    check_writable(args.out)
    with warnings_after_success(), progress_bar() as progress:
        progress(0, "Reading the stack")
        atlas = load_atlas(options.atlas, options.settings.region)
        stack = options.read(args.stack)
        start = options.start_from(stack)
        check_folder()
        # Only now, so that bad input is refused without waiting for the engine to load.
        from napari_sinkhorn_seg.pipeline.run import segment

        result = segment(stack, atlas, options.settings, progress=progress, **start)
        progress(1, "Writing the results")
        check_folder()  # Again, as corrections may have been exported meanwhile.
        options.write(result, args.out, stack)
    if not start and (marks := marks_beside(args.stack)):
        complain("note", f"{marks} has marked neurons. To start from them, add --centers {marks}")
    report(result, args.out)
    return 0
