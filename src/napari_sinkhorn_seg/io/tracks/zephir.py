"""ZephIR's files: annotations.h5, worldlines.h5, metadata.json and the movie, data.h5."""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.io.atomic import atomic_file
from napari_sinkhorn_seg.io.stacks import explained
from napari_sinkhorn_seg.io.stacks.scene import DamagedError, number_in
from napari_sinkhorn_seg.io.text import read_text
from napari_sinkhorn_seg.io.tracks.voxels import voxel_size
from napari_sinkhorn_seg.recording.tracks import Tracks

ANNOTATIONS, WORLDLINES, METADATA = "annotations.h5", "worldlines.h5", "metadata.json"
MOVIE = "data.h5"  # Its data are (time, channel, z, y, x).
_FIELDS = ("worldline_id", "t_idx", "x", "y", "z")


def annotations_of(path: Path) -> Path | None:
    """The file of tracks, given ZephIR's folder or any of its files; None for anything else."""
    if path.is_dir():
        return path / ANNOTATIONS if (path / ANNOTATIONS).is_file() else None
    if path.name in (WORLDLINES, METADATA, MOVIE):
        if not path.with_name(ANNOTATIONS).is_file():
            raise InputError(f"There is no {ANNOTATIONS} beside {path.name}. Put it there.")
        return path.with_name(ANNOTATIONS)
    return path if path.suffix.lower() in (".h5", ".hdf5") else None


def read_zephir(path: Path, given_um: Triple | None) -> Tracks:
    """A worldline that was never placed is a track too, so that it gets its row."""
    numbers, times, *shares = _datasets(path, _FIELDS)
    xyz_um, size_um = in_microns(np.column_stack(shares), path, given_um)
    worldlines = path.with_name(WORLDLINES)
    listed = _datasets(worldlines, ("id",)) if worldlines.is_file() else []
    ids = np.unique(np.concatenate([numbers, *listed]).astype(np.int64))
    track = np.searchsorted(ids, numbers)
    return Tracks.of(list(map(str, ids)), track, times, xyz_um, str(path), size_um)


def in_microns(
    shares: np.ndarray, path: Path, given_um: Triple | None
) -> tuple[np.ndarray, Triple]:
    """(M, 3) x, y, z from ZephIR's (index + 0.5) / length, and the voxel size."""
    lengths, size_um = _lengths_xyz(path), voxel_size(path, given_um)
    return (shares * lengths - 0.5) * size_um[::-1], size_um


def _lengths_xyz(path: Path) -> np.ndarray:
    metadata, movie = path.with_name(METADATA), path.with_name(MOVIE)
    lengths = np.zeros(3)
    if metadata.is_file():
        with explained(metadata):
            stated = json.loads(read_text(metadata)[0])
        if isinstance(stated, dict):
            lengths = np.array([number_in(stated.get(f"shape_{axis}")) for axis in "xyz"])
    if not (lengths > 0).all() and movie.is_file():
        with explained(movie), open_h5(movie) as file:
            lengths = np.array(getattr(file.get("data"), "shape", ())[:-4:-1])
    if len(lengths) != 3 or not (lengths > 0).all():
        raise InputError(
            f"{path.name} gives positions as shares of the image, whose size is not known. Put "
            f"ZephIR's {METADATA}, with shape_x, shape_y and shape_z, in the same folder."
        )
    return lengths


def open_h5(path: Path, mode: str = "r") -> Any:
    import h5py  # Slow to load, and a table does not need it.

    return h5py.File(path, mode, locking=False)


def _datasets(path: Path, names: tuple[str, ...]) -> list[np.ndarray]:
    with explained(path), open_h5(path) as file:
        if missing := [name for name in names if not hasattr(file.get(name), "dtype")]:
            raise InputError(
                f"{path.name} has no {', '.join(missing)}, so it is not a file of ZephIR's. Give "
                f"its {ANNOTATIONS}, or the tracks as a table."
            )
        columns = [np.ravel(file[name][()]) for name in names]
        if len({len(c) for c in columns}) > 1 or any(c.dtype.kind not in "uif" for c in columns):
            raise DamagedError("its columns are not numbers of one length")
        return columns


def write_worldlines(source: Path, names: Mapping[str, str], path: Path) -> None:
    """A copy of `source` with the `names`, by track. A track with none keeps what it had."""
    with explained(source), open_h5(source) as file:
        ids = file["id"][()].astype(np.int64)
        had = file["name"][()].tolist() if "name" in file else [b"null"] * len(ids)
    new = [names.get(str(id), "").encode() or old for id, old in zip(ids, had, strict=True)]
    with atomic_file(path) as draft:
        shutil.copyfile(source, draft)
        with open_h5(draft, "r+") as file:
            file.pop("name", None)  # Its strings have a fixed length, which may be too short.
            file["name"] = np.array(new, "S")
