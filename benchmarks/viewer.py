"""How quickly the window answers a key or a drag in a review, at two pixel sizes.

    xvfb-run -a -s "-screen 0 1440x900x24" python -m benchmarks.viewer

The stack is a synthetic head. Each figure is the median time from the key or the drag until the
canvas, the card and the table are drawn anew, with autosave on. napari's layers, which the review
screen covers, follow later, and that counts as a pause. A name is given once the card has worked
out what each candidate would change, as it has when someone has read it, and also without waiting
for that. The peer is napari itself stepping through the same stack's slices, with the result's
layers hidden.
"""

import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from benchmarks.markdown import print_table
from napari_sinkhorn_seg.gui.dock import Dock, show_dock
from napari_sinkhorn_seg.gui.images.layer_input import describe_layers
from napari_sinkhorn_seg.gui.images.stacks import stack_layers
from napari_sinkhorn_seg.gui.review.screen import ReviewScreen
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.io.atlases import load_atlas
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.synthetic.samples import synthetic_head

SHAPE_ZYX = (45, 240, 1000)
VOXEL_SIZES_UM = ((0.75, 0.32, 0.32), (0.4, 0.1, 0.1))
REPEATS = 11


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


def until_shown(
    screen: ReviewScreen, act: Callable[[], object], *, read: bool = True
) -> tuple[float, float, float]:
    """Median seconds: on the clock, of work in the window's thread, and of its longest pause."""

    def layers_due() -> bool:
        return screen.layers.busy and not screen.session.napari_covered

    times = []
    for _ in range(REPEATS):
        rest()
        pauses_until(lambda: not (screen.busy or screen.card.candidates.busy))
        if not read:
            screen.session.solve.cache_clear()
        start, processor = time.perf_counter(), time.thread_time()
        act()
        acted = time.perf_counter()
        pauses = pauses_until(lambda: not (screen.session.busy or screen.card.busy or layers_due()))
        QApplication.processEvents()
        seconds = time.perf_counter() - start
        processor = time.thread_time() - processor
        later = pauses_until(lambda: not screen.busy)
        times.append((seconds, processor, max(acted - start, *pauses, *later)))
    clock, processor, pause = np.median(times, axis=0)
    return clock, processor, pause


def measure(dock: Dock, voxel_size_um: tuple[float, float, float]) -> None:
    space, dims = dock.space, dock.space.viewer.dims
    stack = synthetic_head(voxel_size_um=voxel_size_um).stack
    images = space.stacks.add(stack_layers(stack, "head"))
    screen = space.show_result(segment(stack, load_atlas()), stack, describe_layers(images))
    session, corrections = screen.session, screen.corrections

    def press(key: Qt.Key) -> Callable[[], None]:
        def act() -> None:
            if not corrections.queue.active:  # The unsure names ran out: go on with the sure ones.
                corrections.queue.skip()
            QTest.keyClick(screen, key)

        return act

    def nudge() -> None:
        x, y, z = session.current.xyz_um
        corrections.move({session.current.label: (x + 0.1, y, z)})

    def accept_page() -> None:
        screen.gallery.accept("certain")

    def next_slice() -> None:
        dims.set_current_step(-3, dims.current_step[-3] + 1)

    corrections.queue.skip()
    times = {
        "Skip to the next nucleus": until_shown(screen, press(Qt.Key.Key_Tab)),
        "Confirm a name, and show the next nucleus": until_shown(screen, press(Qt.Key.Key_Return)),
        "The same, not yet worked out": until_shown(screen, press(Qt.Key.Key_Return), read=False),
    }
    corrections.queue.skip()
    times["Move a centre"] = until_shown(screen, nudge)
    screen.show_view("stack")
    times["Move a centre, in the stack as acquired"] = until_shown(screen, nudge)
    screen.show_gallery(pages=True)
    times["Accept a page, and show the next"] = until_shown(screen, accept_page)
    dock.show_napari()
    times["Next slice, with the result"] = until_shown(screen, next_slice)
    for layer in screen.layers.present():
        layer.visible = False
    times["Next slice, stack alone (peer)"] = peer = until_shown(screen, next_slice)
    print(f"\nVoxels of {voxel_size_um} µm, {stack.data.nbytes / 1e6:.0f} MB")
    print_table(
        ("Action", "Until shown, s", "Window's own work, s", "Longest pause, s", "Times the peer"),
        [(title, *each, f"{each[0] / peer[0]:.1f}") for title, each in times.items()],
    )


def main() -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1440, 860)
    dock = show_dock(viewer)
    for voxel_size_um in VOXEL_SIZES_UM:
        measure(dock, voxel_size_um)
    dock.space.finish_saving()
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["SINKHORN_SEG_HOME"] = home
        main()
