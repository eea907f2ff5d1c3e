"""`sinkhorn-seg demo`, in a window if one can be opened."""

import argparse
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.cli import tracks
from napari_sinkhorn_seg.cli.console import (
    progress_bar,
    say,
    warnings_after_success,
)
from napari_sinkhorn_seg.cli.summary import report_result
from napari_sinkhorn_seg.imaging.stack import Origin
from napari_sinkhorn_seg.io.atomic import check_writable
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.pipeline import scoring
from napari_sinkhorn_seg.store.results import check_replaceable, save_result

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
    report_result(result, folder)
    centres = np.array([nucleus.xyz_um for nucleus in result.nuclei])
    found = scoring.score(Cells(centres, None, tuple(n.name for n in result.nuclei)), sample.truth)
    say(
        f"Accuracy on this synthetic head: {found.named:.1%} named correctly, "
        f"detection F1 {found.f1:.3f}, median centre error {found.error_um:.2f} µm.\n"
        "It was drawn from the atlas that names it, so real worms are harder."
    )
    tracks.write_demo(sample.truth, result, folder / "recording")
