"""Whether a stack can be opened and run. Checked from the header, before any pixel is read."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from napari_sinkhorn_seg.errors import InputError, Remedy

# Guesses, well above the largest stack on DANDI (7 channels of 46 million voxels), that keep a
# damaged header from asking for absurd amounts.
MAX_CHANNELS = 64
MAX_VOXELS = 500_000_000
MAX_VALUES = 2_000_000_000
# Over all scenes and time points: a library may list every plane merely to open the file.
MAX_PLANES = 2_000_000
MAX_MARKED_VOXELS = 5_000_000

# Addresses that libraries and threads reserve and never fill, which count against `ulimit -v`.
# Measured on Linux with 2 cores, as the peak of virtual over that of resident memory.
_RESERVED_BYTES = 350_000_000
# For cgroups of version 2 and 1: the mount, and the files with the limit and the use, in bytes.
_CGROUPS = {
    "": ("sys/fs/cgroup", "memory.max", "memory.current"),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
}


def check_size(shape_czyx: tuple[int, ...], subject: str) -> None:
    channels, voxels = shape_czyx[0], math.prod(shape_czyx[1:])
    if voxels > MAX_VOXELS or channels * voxels > MAX_VALUES:
        raise InputError(
            f"{subject} is too large: {spell_shape(shape_czyx)} (channels, z, y, x). The limit is "
            f"{MAX_VOXELS:,} voxels a channel and {MAX_VALUES:,} in all. "
            "Crop it to the head or tail, or bin it."
        )
    if channels > MAX_CHANNELS:
        raise InputError(
            f"{subject} has {channels:,} channels, and the limit is {MAX_CHANNELS}. Save only the "
            "NeuroPAL channels or, if these are really slices, give the order with ",
            Remedy("axes"),
            ".",
        )


def check_planes(count: int, subject: str) -> None:
    if count > MAX_PLANES:
        raise InputError(
            f"{subject} is too large: it has {count:,} planes, and the limit is {MAX_PLANES:,}. "
            "Save the one stack that you need as a file of its own."
        )


def check_memory(needed: int, task: str) -> None:
    """Refuse a `task`, such as "Reading worm.tif", that needs more bytes than can be had."""
    free = available_bytes(swap=True)
    if needed > free:
        raise InputError(
            f"{task} needs about {needed / 1e9:.2g} GB of memory, and {free / 1e9:.2g} GB is "
            "free. Crop the stack to the head or tail, or bin it; or free or request more memory."
        )


def available_bytes(swap: bool = False) -> int:
    """What this process may still allocate, within any limit of a shell, container or cluster."""
    memory = psutil.virtual_memory()
    free = memory.available
    if swap:
        # macOS makes room on demand, by compressing memory and growing its swap.
        free = memory.total if sys.platform == "darwin" else free + _free_swap()
    if sys.platform == "linux":
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                free = min(free, limit - taken - _RESERVED_BYTES)
        with suppress(OSError):
            free = min([free, *cgroup_headroom(Path("/"))])
    return max(free, 0)


def _free_swap() -> int:
    try:
        return psutil.swap_memory().free
    except (OSError, RuntimeError):  # On a Windows PC whose performance counters are off.
        return 0


def cgroup_headroom(root: Path) -> Iterator[int]:
    """The bytes left in this process's control group and each one above it that has a limit."""
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controller, group = line.split(":", 2)
        if controller not in _CGROUPS:
            continue
        mount, *files = _CGROUPS[controller]
        own = Path(group.lstrip("/"))
        for folder in (root / mount / each for each in (own, *own.parents)):
            with suppress(OSError, ValueError):  # No such group here, or a limit of "max".
                limit, used = (int((folder / file).read_text()) for file in files)
                stat = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                # Cached files count as used, but give way.
                yield limit - used + int(stat.get("total_cache", stat.get("file", 0)))


def spell_shape(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))
