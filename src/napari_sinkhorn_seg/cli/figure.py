"""`sinkhorn-seg figure`."""

import argparse

from napari_sinkhorn_seg.cli.console import say, warnings_after_success
from napari_sinkhorn_seg.io.exports.figure import write_figure
from napari_sinkhorn_seg.store.results import load_result


def run(args: argparse.Namespace) -> int:
    with warnings_after_success():
        write_figure(load_result(args.result), args.out, names=args.names, reporter=args.reporter)
    say(f"Wrote {args.out}")
    return 0
