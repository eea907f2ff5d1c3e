"""The tracks of a recording, from the files of the programs that follow nuclei."""

from collections.abc import Sequence
from pathlib import Path

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks import reader_of
from napari_sinkhorn_seg.io.tracks import zephir
from napari_sinkhorn_seg.io.tracks.label_image import read_label_image
from napari_sinkhorn_seg.io.tracks.table import read_track_table
from napari_sinkhorn_seg.io.tracks.voxels import checked_size
from napari_sinkhorn_seg.recording.tracks import Tracks


def read_tracks(path: str | Path, voxel_size_um: Sequence[float | str] | None = None) -> Tracks:
    """From a table, TrackMate's spots, a label image, ZephIR's files or an NWB file.

    `voxel_size_um` (z, y, x) is that of the recording, and overrules the file's.
    """
    path = Path(path).absolute()
    size_um = None if voxel_size_um is None else checked_size(voxel_size_um)
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    if annotations := zephir.annotations_of(path):
        return zephir.read_zephir(annotations, size_um)
    if path.suffix.lower() == ".nwb":
        from napari_sinkhorn_seg.io.tracks.nwb import read_nwb_tracks

        return read_nwb_tracks(path, size_um)
    if path.is_dir() or path.suffix.lower() == ".npy" or reader_of(path):
        return read_label_image(path, size_um)
    if path.suffix.lower() == ".xml":
        raise InputError(
            f"{path.name} is not a table. In TrackMate, press Tracks, choose Spots, and give the "
            "file that Export to CSV writes."
        )
    return read_track_table(path, size_um)
