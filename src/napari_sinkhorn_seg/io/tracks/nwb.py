"""The tracks and the movie in an NWB file, laid out as the whole-brain recordings on DANDI are."""

import re
from pathlib import Path

import h5py
import numpy as np

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.io.stacks import explained
from napari_sinkhorn_seg.io.stacks.nwb import grid_spacing, mask_centres, open_nwb
from napari_sinkhorn_seg.io.tracks.label_image import label_centres
from napari_sinkhorn_seg.io.tracks.voxels import numbered_tracks, voxel_size
from napari_sinkhorn_seg.recording.tracks import Tracks

_ACTIVITY, _SEGMENTATION = "processing/CalciumActivity", "CalciumSeriesSegmentation"
_VOLUMES = ("acquisition/CalciumImageSeries/imaging_volume", "general/optophysiology/CalciumImVol")
_TIME_POINT = re.compile(r"Seg_tpoint_(\d+)")
_BEYOND_ANY_IMAGE = 60_000  # In voxels. A missing position that was cast to an integer lies there.


def read_nwb_tracks(path: Path, given_um: Triple | None) -> Tracks:
    """From a table of masks for each time point, or else from a label image for each."""
    with explained(path), open_nwb(path) as file:
        activity = file.get(_ACTIVITY, {})
        for name in sorted(activity, key=lambda name: name != _SEGMENTATION):
            group = activity[name]
            if not isinstance(group, h5py.Group):
                continue
            found = filter(None, map(_TIME_POINT.fullmatch, group))
            if tables := {int(match[1]): match[0] for match in found}:
                space = group[next(iter(tables.values()))].get("imaging_plane")
                frames = ((time, *_centres(group[table])) for time, table in tables.items())
            elif name == _SEGMENTATION and getattr(group.get("data"), "ndim", 0) == 4:
                space = group.get("imaging_volume")
                frames = label_centres((volume.T for volume in group["data"]), path)  # type: ignore[assignment]
            else:
                continue
            sizes = map(grid_spacing, filter(None, (space, *map(file.get, _VOLUMES))))
            size_um = voxel_size(path, given_um, next(filter(all, sizes), ()))
            return numbered_tracks(path, size_um, frames)
    raise InputError(
        f"{path.name} holds no tracks ({_ACTIVITY}/{_SEGMENTATION}). Choose the session's file "
        "that has them, or give them as a table."
    )


def _centres(table: h5py.Group) -> tuple[np.ndarray, np.ndarray]:
    """The rows' numbers (N,), and their x, y, z in voxels (N, 3); NaN where one was lost."""
    numbers, mask = table["id"][()], table.get("voxel_mask")
    if mask is None or not mask.size:
        return numbers, np.full((len(numbers), 3), np.nan)
    ends = table["voxel_mask_index"][()] if "voxel_mask_index" in table else None
    if mask.dtype.names and (ends is None or np.array_equal(ends, np.arange(len(numbers)) + 1)):
        voxels = mask[()]  # One a nucleus, as usual, which is far quicker to read.
        xyz = np.column_stack([voxels[axis] for axis in "xyz"]).astype(float)
    else:
        xyz = mask_centres(table)
    xyz[~xyz.any(axis=1) | (xyz > _BEYOND_ANY_IMAGE).any(axis=1)] = np.nan
    return numbers, xyz
