"""How quickly the napari window answers: stepping, during a run, and after an edit.

    xvfb-run -a python -m benchmarks.viewer

The stack is a synthetic head of 4 x 45 x 240 x 1000 voxels. The peer is the same window stepping
through the stack's slices with the result's layers hidden. Without a graphics card most of each
step is software drawing, so the time is also given without the drawing.
"""

import os
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import replace

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QApplication

from benchmarks.markdown import print_table
from napari_sinkhorn_seg.gui.dock import show_dock
from napari_sinkhorn_seg.gui.images.reader import stack_layers
from napari_sinkhorn_seg.gui.keeping.workspace import Workspace
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.synthetic.head import synthetic_head

SHAPE_ZYX = (45, 240, 1000)
REPEATS = 15


def full_size_stack() -> Stack:
    stack = synthetic_head(voxel_size_um=(0.85, 0.21, 0.21)).stack
    data = stack.data[(slice(None), *map(slice, SHAPE_ZYX))]
    padding = [(0, 0), *((0, full - n) for full, n in zip(SHAPE_ZYX, data.shape[1:], strict=True))]
    return replace(stack, data=np.pad(data, padding, mode="edge"))


def pauses_until(done: Callable[[], bool]) -> np.ndarray:
    """Run the event loop, and return the seconds between its turns."""
    loop, timer, turns = QEventLoop(), QTimer(), [time.perf_counter()]

    def turn() -> None:
        turns.append(time.perf_counter())
        if done():
            loop.quit()

    timer.timeout.connect(turn)
    timer.start(5)
    loop.exec()
    timer.stop()
    return np.diff(turns)


def rest(seconds: float = 0.3) -> None:
    end = time.perf_counter() + seconds
    pauses_until(lambda: time.perf_counter() > end)


def stepping(step: Callable[[int], object], values: Iterable[int]) -> tuple[float, float]:
    """Median seconds a step: without drawing, and with it."""
    times = []
    rest()
    for value in values:
        start = time.perf_counter()
        step(value)
        stepped = time.perf_counter()
        QApplication.processEvents()
        times.append((stepped - start, time.perf_counter() - start))
    without, drawn = np.median(times, axis=0)
    return without, drawn


def editing(space: Workspace, edit: Callable[[], object]) -> tuple[float, float]:
    """Median seconds until an edit is saved and shown, and median longest pause of the window."""
    session, times = space.editor.session, []
    for label in list(session.nuclei)[:REPEATS]:
        session.select([label])
        rest()
        start = time.perf_counter()
        edit()
        pauses = pauses_until(lambda: not session.busy)
        times.append((time.perf_counter() - start, pauses.max()))
    total, pause = np.median(times, axis=0)
    return total, pause


def main() -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    dock = show_dock(viewer)
    space, dims = dock.space, viewer.dims
    space.sources.add(stack_layers(full_size_stack(), "head"))

    for _ in range(2):  # The first run compiles.
        start, earlier = time.perf_counter(), space.editor
        dock.run.run_button.click()
        pauses = pauses_until(lambda: not space.jobs.busy)
        seconds = time.perf_counter() - start
        assert space.editor is not earlier, dock.status.message.text()

    session, corrections = space.editor.session, space.editor.corrections
    session.select([len(session.nuclei) // 2])
    slices, steps = range(12, 12 + REPEATS), {}
    for title, visible in (("Slices, stack alone (peer)", False), ("Slices, all layers", True)):
        for layer in space.editor.layers.present():
            layer.visible = visible
        steps[title] = stepping(lambda z: dims.set_current_step(-3, z), slices)
    steps["Neurons, which also moves the view and the table"] = stepping(
        lambda label: dims.set_current_step(0, label), range(1, REPEATS + 1)
    )
    peer = next(iter(steps.values()))[1]
    print_table(
        ("Stepping through", "Without drawing, s", "Drawn, s", "Times the peer"),
        [(title, *times, f"{times[1] / peer:.1f}") for title, times in steps.items()],
    )

    def nudge() -> None:
        x, y, z = session.current.xyz_um
        corrections.move({session.current.label: (x + 0.3, y, z)})

    print_table(
        ("Work", "Until shown, s", "Longest pause of the window, s"),
        [
            ("A run", seconds - pauses[-1], pauses[:-1].max()),
            ("Replacing the layers after it", pauses[-1], pauses[-1]),
            ("Confirm, with autosave", *editing(space, corrections.confirm)),
            ("Move a centre, with autosave", *editing(space, nudge)),
        ],
    )
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["SINKHORN_SEG_HOME"] = home
        main()
