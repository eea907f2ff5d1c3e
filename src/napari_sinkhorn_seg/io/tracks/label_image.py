"""Label images in which a nucleus keeps its number: one volume, or one for each time point."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.io.stacks import explained
from napari_sinkhorn_seg.io.stacks.axes import Layout
from napari_sinkhorn_seg.io.stacks.labels import checked_labels
from napari_sinkhorn_seg.io.stacks.limits import spell_shape
from napari_sinkhorn_seg.io.stacks.reading import open_scenes
from napari_sinkhorn_seg.io.stacks.scene import Scene
from napari_sinkhorn_seg.io.tracks.voxels import numbered_tracks, voxel_size
from napari_sinkhorn_seg.recording.tracks import Tracks


def read_label_image(path: Path, given_um: Triple | None) -> Tracks:
    if path.suffix.lower() == ".npy":
        with explained(path):
            array = np.load(path, mmap_mode="r", allow_pickle=False)
            return _tracks_of(Scene(array, "?" * array.ndim), path, given_um)
    with open_scenes(path) as scenes:
        return _tracks_of(scenes[0], path, given_um)


def _tracks_of(scene: Scene, path: Path, given_um: Triple | None) -> Tracks:
    pixels = scene.pixels
    stated = "".join(a for a, n in zip(scene.axes, pixels.shape, strict=True) if n > 1)
    if len(stated) not in (3, 4) or stated.endswith("C"):
        raise InputError(
            f"{path.name} is {spell_shape(pixels.shape)}. Give a label image of one channel: "
            "z, y, x, or time, z, y, x."
        )
    # Whatever its header calls them: tools save slices as channels, frames or plain pages.
    letters = iter("ZYX" if len(stated) == 3 else "ZTYX" if stated[1] == "T" else "TZYX")
    layout = Layout("".join(next(letters) if n > 1 else "-" for n in pixels.shape), pixels.shape)
    dtype = pixels.dtype.newbyteorder("=")
    volumes = (layout.read(pixels, time, dtype)[0] for time in range(layout.length("T")))
    frames = label_centres(volumes, path)
    return numbered_tracks(path, voxel_size(path, given_um, scene.voxel_size_um), frames)


def label_centres(
    volumes: Iterable[np.ndarray], path: Path
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For each (z, y, x) volume: its time, its labels (N,), and their x, y, z in voxels (N, 3)."""
    checked = False
    for time, volume in enumerate(volumes):
        if not checked and volume.any():
            checked_labels(volume, volume.shape, path.name)
            checked = True
        zyx = np.nonzero(volume)
        labels, rows, counts = np.unique(volume[zyx], return_inverse=True, return_counts=True)
        centres = np.column_stack([np.bincount(rows, axis) / counts for axis in zyx[::-1]])
        yield time, labels.astype(np.int64), centres
