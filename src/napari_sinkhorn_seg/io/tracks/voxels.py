"""Tracks that a file gives in voxels."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from napari_sinkhorn_seg.errors import InputError, Remedy
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.io.stacks.scene import LARGEST_UM, SMALLEST_UM
from napari_sinkhorn_seg.recording.tracks import Tracks


def checked_size(given: Any) -> Triple:
    """(z, y, x) µm, from three numbers or their text."""
    with suppress(TypeError, ValueError):
        z, y, x = map(float, given)
        if all(SMALLEST_UM <= size <= LARGEST_UM for size in (z, y, x)):
            return z, y, x
    raise InputError(
        f"The recording's voxel size is not usable. Give z, y and x in µm, each from "
        f"{SMALLEST_UM:g} to {LARGEST_UM:g}."
    )


def voxel_size(path: Path, given: Triple | None, stated: Sequence[float | None] = ()) -> Triple:
    """(z, y, x) µm: the one that the user gave, or else the file's."""
    if given:
        return given
    if len(stated) == 3 and all(stated):
        z, y, x = (float(size or 0) for size in stated)
        return z, y, x
    raise InputError(
        f"{path.name} gives positions in voxels, and does not state their size. Give the "
        "recording's voxel size in µm with ",
        Remedy("voxel_size"),
        ".",
    )


def numbered_tracks(
    path: Path, size_um: Triple, frames: Iterable[tuple[int, np.ndarray, np.ndarray]]
) -> Tracks:
    """From each frame's time, track numbers (N,), and x, y, z in voxels (N, 3)."""
    times, numbers, xyz = zip(*frames, strict=True)
    ids, track = np.unique(np.concatenate(numbers), return_inverse=True)
    time = np.repeat(times, list(map(len, numbers)))
    xyz_um = np.concatenate(xyz) * size_um[::-1]
    return Tracks.of(list(map(str, ids)), track, time, xyz_um, str(path), size_um)
