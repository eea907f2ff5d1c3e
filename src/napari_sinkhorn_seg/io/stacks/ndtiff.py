"""NDTiff, as Micro-Manager and Pycro-Manager write it: TIFFs, and an index of their planes."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks.formats import Source, is_tiff
from napari_sinkhorn_seg.io.stacks.limits import check_planes
from napari_sinkhorn_seg.io.stacks.scene import (
    PLANES_MISSING,
    Blocks,
    DamagedError,
    Scene,
    as_rgb,
    silenced,
    split_positions,
)
from napari_sinkhorn_seg.io.stacks.tiff_metadata import with_micro_manager

_INDEX = "NDTiff.index"
_BYTES, _RGB = 0, 2  # Two of the index's pixel types. All others have 16 bits.


class _Entry(NamedTuple):
    axes: dict[str, Any]
    file: str
    offset: int
    width: int
    height: int
    pixel_type: int
    compression: int
    metadata_offset: int
    metadata_length: int
    metadata_compression: int


def find_set(path: Path) -> Source | None:
    member = "NDTiffStack" in path.name and is_tiff(path)
    if not (path.is_dir() or member or path.name == _INDEX):
        return None
    folder = path if path.is_dir() else path.parent
    if not (index := _index_in(folder)):
        return None
    # Version 2 has a subfolder for each resolution.
    own = (
        (index, *sorted(folder.glob("*NDTiffStack*.tif"))) if index.parent == folder else (folder,)
    )
    return Source("ndtiff", folder, own)


@contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    index = _index_in(path)
    assert index
    with silenced("tifffile"):
        entries = [_Entry(*fields) for fields in tifffile.read_ndtiff_index(index)]
        summary = _checked_summary(index.parent, entries)
    # Any axis but these three, such as a position, a tile or a camera, gives scenes.
    others = sorted({axis for entry in entries for axis in entry.axes} - {"time", "channel", "z"})
    places = [
        (
            " ".join(f"{axis} {entry.axes[axis]}" for axis in others if axis in entry.axes),
            *(entry.axes.get(axis) for axis in ("time", "channel", "z")),
        )
        for entry in entries
    ]
    values = [_along(column) for column in zip(*places, strict=True)]
    shape = tuple(map(len, values))
    check_planes(int(np.prod(shape, dtype=float)), path.name)
    planes = {
        tuple(ranks.get(value, 0) for ranks, value in zip(values, place, strict=True)): entry
        for place, entry in zip(places, entries, strict=True)
    }
    present = np.zeros(shape, bool)
    present[tuple(np.transpose(list(planes)))] = True
    first = entries[0]
    plane_shape = (first.height, first.width, 3 if first.pixel_type == _RGB else 1)
    dtype = np.dtype("u1" if first.pixel_type in (_BYTES, _RGB) else "<u2")

    def read(place: tuple[int, ...]) -> np.ndarray:
        if (entry := planes.get(place)) is None:
            raise DamagedError(PLANES_MISSING)
        if entry[3:6] != first[3:6]:
            raise InputError(f"The images of {path.name} differ in size. Save the stack alone.")
        count = int(np.prod(plane_shape))
        return np.fromfile(index.with_name(entry.file), dtype, count, offset=entry.offset)

    def metadata(entry: _Entry) -> dict[str, Any]:
        with index.with_name(entry.file).open("rb") as file:
            file.seek(entry.metadata_offset)
            return json.loads(file.read(entry.metadata_length).decode(errors="replace") or "{}")

    scene = Scene(Blocks((*shape, *plane_shape), dtype, 3, read), "PTCZYXC", present=present)
    channels = [next((e for at, e in planes.items() if at[2] == n), None) for n in range(shape[2])]
    names = [
        name if isinstance(name, str) else entry and metadata(entry).get("Channel")
        for name, entry in zip(values[2], channels, strict=True)
    ]
    if all(names):
        summary["ChNames"] = names
    fullest = int(present[0, 0].sum(axis=1).argmax())
    slices = [planes[at] for z in range(shape[3]) if (at := (0, 0, fullest, z)) in planes]
    scene = with_micro_manager(scene, summary, list(map(metadata, slices[:2])))
    rgb = plane_shape[2] == 3 and shape[2] == 1
    yield split_positions(as_rgb(scene) if rgb else scene, list(values[0]))


def _index_in(folder: Path) -> Path | None:
    places = (folder / _INDEX, folder / "Full resolution" / _INDEX)
    return next(filter(Path.is_file, places), None)


def _along(column: tuple[Any, ...]) -> dict[Any, int]:
    """The place of each value on its axis: numbers by size, and names as they first occur."""
    values = [value for value in dict.fromkeys(column) if value is not None] or [None]
    if all(isinstance(value, int | float) for value in values):
        values.sort()
    if all(isinstance(value, int) for value in values):
        # A gap in the numbers is a missing plane, unless they all step by more than 1.
        step = int(np.gcd.reduce(np.subtract(values, min(values)))) or 1
        check_planes((max(values) - min(values)) // step, _INDEX)
        values = list(range(min(values), max(values) + 1, step))
    return {value: place for place, value in enumerate(values)}


def _checked_summary(folder: Path, entries: list[_Entry]) -> dict[str, Any]:
    """The acquisition's own summary, if the index and the TIFFs agree."""
    if not entries:
        raise DamagedError(f"its {_INDEX} lists no image")
    for name, last in {entry.file: entry for entry in entries}.items():
        if not (folder / Path(name).name).is_file():
            raise InputError(f"{name} is missing from the folder {folder.name}. Put it back.")
        if last.metadata_offset + last.metadata_length > (folder / name).stat().st_size:
            raise DamagedError(PLANES_MISSING)
    with tifffile.TiffFile(folder / name) as tiff:
        if len(tiff.pages) > sum(entry.file == name for entry in entries):
            raise DamagedError(f"its {_INDEX} lacks some of the images")
        return dict((tiff.micromanager_metadata or {}).get("Summary", {}))
