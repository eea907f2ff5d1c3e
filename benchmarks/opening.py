"""How long the window keeps the user waiting: for a first run, and from one worm to the next.

    xvfb-run -a python -m benchmarks.opening

The worms are synthetic heads of 4 x 45 x 240 x 1000 voxels. A pause is the time between two turns
of the event loop. Its peer is napari's own `add_image` of such a stack, in the same window. The
first run is timed in a process of its own. As after installing, the cache is empty in which napari
keeps its compiled code, if it has numba.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import napari
import numpy as np

from benchmarks.markdown import print_table
from benchmarks.viewer import full_size_stack, pauses_until, rest
from napari_sinkhorn_seg.gui.dock import Dock, show_dock
from napari_sinkhorn_seg.gui.opening.reopening import open_results
from napari_sinkhorn_seg.gui.opening.running import open_stack
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.study.summary import write_study

WORMS = 4
PICKING_S = (0, 15)  # From opening the dock to pressing Run: at once, and as a person would.


def open_window() -> Dock:
    viewer = napari.Viewer()
    viewer.window.resize(1440, 900)
    return show_dock(viewer)


def measure(dock: Dock, action: Callable[[], object]) -> tuple[float, float]:
    """Seconds until all is done, even in layers that a view covers, and the longest pause."""
    start = time.perf_counter()
    action()
    acting = time.perf_counter() - start
    pauses = pauses_until(lambda: not dock.space.busy)
    seconds = time.perf_counter() - start
    assert dock.status.message.objectName() != "error", dock.status.message.text()
    last = time.perf_counter() + 0.3  # The canvas is drawn after that.
    return seconds, max(acting, *pauses, *pauses_until(lambda: time.perf_counter() > last))


def first_run(stack: Path, picking_s: float) -> None:
    dock, start = open_window(), time.perf_counter()
    measure(dock, lambda: open_stack(dock.space, stack))
    rest(max(picking_s - (time.perf_counter() - start), 0))
    print(measure(dock, dock.run.run_button.click)[0])


def first_runs(stack: Path, folder: Path) -> None:
    rows = []
    for title, cache, picking_s in (
        *((f"After installing, {s} s after the dock opened", f"cache{s}", s) for s in PICKING_S),
        ("On a later day (peer)", f"cache{PICKING_S[-1]}", PICKING_S[-1]),
    ):
        command = [sys.executable, "-m", __spec__.name, "--first-run", stack, str(picking_s)]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / cache)}
        output = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
        rows.append((title, float(output.split()[-1])))
    print_table(
        ("Run is pressed", "Until shown, s", "Times the peer"),
        [(title, seconds, f"{seconds / rows[-1][1]:.1f}") for title, seconds in rows],
    )


def pauses(stacks: list[Path], study: Path, pixels: np.ndarray) -> None:
    dock = open_window()
    space, times = dock.space, {}

    def record(title: str, action: Callable[[], object]) -> None:
        times.setdefault(title, []).append(measure(dock, action))

    def confirm() -> None:
        space.screen.session.select([next(labels)])
        rest()
        record("Confirming a name, " + kind, space.screen.corrections.confirm)

    for path in stacks:
        record("Opening a stack", lambda path=path: open_stack(space, path))
        record("A run" if space.screen else "The window's first run", dock.run.run_button.click)
        measure(dock, lambda path=path: space.saver.export(study / path.stem))
    write_study(study)
    measure(dock, lambda: open_results(space, study / stacks[0].stem))
    for _ in stacks[1:]:
        labels, save = iter(list(space.screen.session.nuclei)), space.saver.storage.save
        for kind in ("autosaved", "with autosave taken out") * 3:
            space.saver.storage.save = save if kind == "autosaved" else lambda _: None
            confirm()
        record("Save and next", dock.study.save_and_next)
    space.viewer.layers.clear()
    rest()
    record("add_image (peer)", lambda: space.viewer.add_image(pixels, channel_axis=0))

    peer = times["add_image (peer)"][0][1]
    rows = [
        (title, np.median(each, axis=0)[0], np.max(each, axis=0)[1])
        for title, each in times.items()
    ]
    print_table(
        ("Work", "Until all is done, median s", "Longest pause, s", "Pause, times the peer"),
        [(*row, f"{row[2] / peer:.2f}") for row in rows],
    )
    space.viewer.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-run", nargs=2, help=argparse.SUPPRESS)
    parser.add_argument("--only", choices=("pauses", "first-run"))
    arguments = parser.parse_args()
    if arguments.first_run:
        first_run(Path(arguments.first_run[0]), float(arguments.first_run[1]))
        return
    with tempfile.TemporaryDirectory() as name:
        folder, stack = Path(name), full_size_stack()
        os.environ["SINKHORN_SEG_HOME"] = str(folder / "home")
        stacks = [folder / f"worm{number}.tif" for number in range(WORMS)]
        for number, path in enumerate(stacks):
            write_stack(path, replace(stack, data=np.roll(stack.data, number, axis=-1)))
        if arguments.only != "pauses":
            first_runs(stacks[0], folder)
        if arguments.only != "first-run":
            pauses(stacks, folder / "study", stack.data)


if __name__ == "__main__":
    main()
