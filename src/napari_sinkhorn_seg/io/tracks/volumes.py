"""One volume of a recording's movie, to show under its tracks."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.io.stacks import explained, open_stack, read_info
from napari_sinkhorn_seg.io.tracks import zephir
from napari_sinkhorn_seg.io.tracks.voxels import voxel_size
from napari_sinkhorn_seg.recording.tracks import Tracks

_IN_NWB = "acquisition/CalciumImageSeries/data"  # It is (time, x, y, z), and perhaps channel.
_BRIGHTEST = 99.99  # The percentile that is shown as white.


class Volume(NamedTuple):
    """`values` (z, y, x) run from 0 to 1. `times` is how many volumes the file has."""

    values: np.ndarray
    voxel_size_um: Triple
    times: int = 1

    @classmethod
    def of(cls, channels: np.ndarray, voxel_size_um: Triple, times: int = 1) -> "Volume":
        """From (channel, z, y, x): the brightest channel at each voxel, each on its own scale."""
        values = np.zeros(channels.shape[1:], np.float32)
        for channel in channels:
            low, high = np.nanpercentile(channel[:, ::2, ::2], (50, _BRIGHTEST)).tolist()
            np.fmax(values, (channel.astype(np.float32) - low) / ((high - low) or 1), out=values)
        return cls(values.clip(0, 1), voxel_size_um, times)

    def time_of(self, tracks: Tracks) -> int:
        """The row of the time at which the tracks lie on the brightest voxels."""
        index = np.rint(tracks.xyz_um[:, ::-1] / self.voxel_size_um).astype(int)
        inside = ((index >= 0) & (index < self.values.shape)).all(axis=1)
        light = np.bincount(tracks.time[inside], self.values[*index[inside].T], len(tracks.times))
        # The extra count keeps a time with a few lucky tracks from winning.
        return int((light / (tracks.counts + 5)).argmax())


def movie_of(tracks: Tracks) -> Path | None:
    """The file with the movie, where the tracks' format has a place for it."""
    path = Path(tracks.path)
    if path.suffix.lower() == ".nwb":
        with explained(path), zephir.open_h5(path) as file:
            return path if _IN_NWB in file else None
    beside = path.parent / zephir.MOVIE
    return beside if path.suffix.lower() == ".h5" and beside.is_file() else None


def read_volume(path: Path, tracks: Tracks, time: int) -> Volume:
    """The volume of the tracks' row `time`, or the file's only one."""
    if path.suffix.lower() not in (".h5", ".nwb"):
        count = read_info(path).times
        with open_stack(path, None, _frame(tracks, time, count, path), None) as (info, pixels):
            size_um = voxel_size(path, tracks.voxel_size_um, info.stated_size_um)
            channels = info.layout.read(pixels, info.origin.time, pixels.dtype.newbyteorder("="))
        return Volume.of(channels, size_um, count)
    with explained(path), zephir.open_h5(path) as file:
        movie = file.get(_IN_NWB) or file.get("data")
        if getattr(movie, "ndim", 0) not in (4, 5):
            raise InputError(f"{path.name} holds no movie. Choose the recording's images.")
        frame = movie[_frame(tracks, time, len(movie), path)]
        channels = np.array(frame.T if _IN_NWB in file else frame, ndmin=4)
        return Volume.of(channels, voxel_size(path, tracks.voxel_size_um), len(movie))


def _frame(tracks: Tracks, time: int, count: int, path: Path) -> int:
    """Which of a file's `count` volumes, from 0, belongs to the tracks' row `time`."""
    times = tracks.times
    if count == 1 or len(times) == 1:
        return 0
    if count == len(times):
        return time
    if (times % 1 == 0).all() and times[0] >= 0 and times[-1] <= count:
        return int(times[time]) - int(times[-1] == count and times[time] > 0)
    raise InputError(
        f"{path.name} has {count} volumes, and the tracks run from time {times[0]:g} to "
        f"{times[-1]:g}. Choose the movie that was tracked, or a single volume of it."
    )
