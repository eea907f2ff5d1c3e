"""Throughput and memory of `sinkhorn-seg batch`: python -m benchmarks.batch

Run it on an idle machine. The stacks are synthetic heads at a common real voxel size.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.markdown import print_table
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.synthetic.samples import synthetic_head

STACKS = 20
VOXEL_SIZE_UM = (0.75, 0.32, 0.32)
COMMAND = Path(sys.executable).with_name("sinkhorn-seg")
ONE_THREAD = dict.fromkeys(("SINKHORN_SEG_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def measure(stacks, out, jobs):
    """Seconds, and the peak resident MB of the command and of its largest worker."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    arguments = [COMMAND, "batch", *stacks, "--out", out, "--jobs", str(jobs)]
    start = time.perf_counter()
    command = psutil.Popen(arguments, env=environment | ONE_THREAD, stdout=subprocess.DEVNULL)
    peaks = {}
    while command.poll() is None:
        with suppress(psutil.Error):
            for process in (command, *command.children(recursive=True)):
                peaks[process.pid] = max(peaks.get(process.pid, 0), peak_bytes(process) / 1e6)
        time.sleep(0.1)
    seconds = time.perf_counter() - start
    if command.returncode:
        sys.exit(f"The batch ended with status {command.returncode}.")
    return seconds, peaks.pop(command.pid), max(peaks.values(), default=0)


def peak_bytes(process):
    """The kernel's high-water mark where there is one, since samples miss short peaks."""
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])
    return process.memory_info().rss


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stacks = [folder / f"worm{seed:02}.tif" for seed in range(STACKS)]
        for seed, path in enumerate(stacks):
            write_stack(path, synthetic_head(seed=seed, voxel_size_um=VOXEL_SIZE_UM).stack)
        # Largest first, so that the short run meets the same peak as the long ones.
        stacks.sort(key=lambda path: -path.stat().st_size)
        measure(stacks[:1], folder / "warm-up", 1)
        runs = [
            (title, count, *measure(stacks[:count], folder / out, jobs))
            for title, count, out, jobs in (
                ("One single-threaded job", STACKS, "one", 1),
                ("Two jobs", STACKS, "two", 2),
                ("Two jobs", STACKS // 4, "few", 2),
                ("A rerun, with nothing changed", STACKS, "two", 2),
            )
        ]
    one_job = runs[0][1] / runs[0][2]
    print_table(
        ("Run", "Stacks", "Seconds", "Throughput", "Command, MB", "Largest worker, MB"),
        [
            (title, n, f"{s:.1f}", f"{n / s / one_job:.2f}", f"{own:.0f}", f"{worker:.0f}")
            for title, n, s, own, worker in runs
        ],
    )


if __name__ == "__main__":
    main()
