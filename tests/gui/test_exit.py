import subprocess
import sys

import pytest

SCRIPT = """
import sys, napari
from pathlib import Path
from napari_sinkhorn_seg.gui.dock import show_dock
from napari_sinkhorn_seg.gui.opening.running import open_stack
from qtpy.QtWidgets import QApplication

def main():
    dock = show_dock(napari.Viewer())
    for action in (lambda: open_stack(dock.space, Path(sys.argv[1])), dock.run.run_button.click):
        action()
        QApplication.processEvents()
        while dock.space.busy:
            QApplication.processEvents()
    assert dock.space.screen.session.napari_covered

main()
"""


@pytest.mark.slow
def test_a_script_may_end_while_the_review_covers_napari(display, small):
    command = [sys.executable, "-c", SCRIPT, small.path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=180)
    assert done.returncode == 0, done.stderr
