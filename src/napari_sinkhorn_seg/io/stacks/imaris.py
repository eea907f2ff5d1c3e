"""Imaris, from version 5.5: HDF5 with an array for each resolution, time point and channel."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks.axes import whole_chunks
from napari_sinkhorn_seg.io.stacks.limits import check_planes
from napari_sinkhorn_seg.io.stacks.scene import (
    PLANES_MISSING,
    Chunked,
    DamagedError,
    Dye,
    Scene,
    length_um,
    number_in,
    wavelength_nm,
)

_LZ4 = 32004  # HDF5's number for a compression that Imaris offers and h5py lacks.


@contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    with path.open("rb") as raw:
        if raw.read(4) in (b"II*\0", b"MM\0*"):
            raise InputError(
                f"{path.name} is in a format that Imaris used before version 5.5. Open it in "
                "Fiji with Bio-Formats, and save it as a TIFF."
            )
    with h5py.File(path, "r", locking=False, rdcc_nbytes=0) as file:
        numbers = [found[1] for name in file if (found := re.fullmatch(r"DataSet(\d*)", name))]
        yield [
            _scene(file[f"DataSet{n}/ResolutionLevel 0"], file.get(f"DataSetInfo{n}", {}), path)
            for n in sorted(numbers, key=number_in)
        ]


def _scene(level: h5py.Group, info: h5py.Group, path: Path) -> Scene:
    times = [_numbered(time, "Channel") for time in _numbered(level, "TimePoint").values()]
    if not times or not times[0]:
        raise DamagedError(PLANES_MISSING)
    image, count = _texts(info.get("Image")), max(map(max, filter(None, times))) + 1

    def size_of(channel: h5py.Group) -> list[int]:
        """(z, y, x). The array itself is padded to whole chunks."""
        own, padded = _texts(channel), zip("ZYX", channel["Data"].shape, strict=True)
        return [int(number_in(own.get(f"ImageSize{a}") or image.get(a))) or n for a, n in padded]

    largest = max(times[0].values(), key=size_of)
    size, data = size_of(largest), largest["Data"]
    check_planes(len(times) * count * size[0], path.name)
    present = np.zeros((1, len(times), count, size[0]), bool)
    for time, channels in enumerate(times):
        for number, channel in channels.items():
            depth, *plane = np.minimum(size_of(channel), channel["Data"].shape)
            present[0, time, number, :depth] = plane == size[1:]

    def read(key: Any) -> np.ndarray:
        time, channel, *box = key
        if not present[0, time, channel, box[0]].all():
            raise DamagedError(PLANES_MISSING)
        spans = [range(length)[part] for length, part in zip(size, box, strict=True)]
        return _read_box(times[time][channel]["Data"], spans)

    piece = (1, 1, *whole_chunks(size, data.chunks))
    pixels = Chunked((len(times), count, *size), data.dtype, piece, read)
    z, y, x = (
        length_um(
            (_number(image.get(f"ExtMax{n}")) - _number(image.get(f"ExtMin{n}")))
            / (number_in(image.get(axis)) or length),
            image.get("Unit") or "um",
        )
        for n, axis, length in zip((2, 1, 0), "ZYX", size, strict=True)
    )
    # What Imaris gives an image that was never calibrated.
    voxel_size = (None, None, None) if z == y == x == 1 else (z, y, x)
    dyes = tuple(_dye(_texts(info.get(f"Channel {n}"))) for n in range(count))
    return Scene(pixels, "TCZYX", _name(image), voxel_size, dyes, present=present)


def _numbered(group: h5py.Group, word: str) -> dict[int, h5py.Group]:
    found = (re.fullmatch(rf"{word} (\d+)", name) for name in group)
    return dict(sorted((int(each[1]), group[each[0]]) for each in found if each))


def _texts(group: h5py.Group | None) -> dict[str, str]:
    """Imaris stores every attribute as an array of single characters."""
    texts = {}
    for key, value in group.attrs.items() if group is not None else ():
        parts = (x if isinstance(x, bytes) else str(x).encode() for x in np.ravel(value).tolist())
        texts[key] = b"".join(parts).decode(errors="replace").strip("\0 ")
    return texts


def _number(text: str | None) -> float:
    return number_in((text or "").replace(",", "."))


def _name(texts: dict[str, str]) -> str:
    return "" if "not specified" in texts.get("Name", "") else texts.get("Name", "")


def _dye(texts: dict[str, str]) -> Dye:
    excitation, emission = (
        wavelength_nm(*re.findall(r"\d{3}(?:\.\d+)?", texts.get(f"LSM{light}Wavelength", ""))[:2])
        for light in ("Excitation", "Emission")
    )
    return Dye(_name(texts), texts.get("DyeName", ""), excitation, emission)


def _read_box(data: h5py.Dataset, spans: list[range | int]) -> np.ndarray:
    box = [span if isinstance(span, range) else range(span, span + 1) for span in spans]
    settings = data.id.get_create_plist()
    filters = [settings.get_filter(n)[0] for n in range(settings.get_nfilters())]
    if _LZ4 not in filters:
        values = data[tuple(slice(span.start, span.stop) for span in box)]
    else:
        values = np.empty([*map(len, box)], data.dtype)
        starts = (range(s.start // n * n, s.stop, n) for s, n in zip(box, data.chunks, strict=True))
        for corner in product(*starts):
            shift = np.subtract(corner, [span.start for span in box])
            target = values[tuple(map(slice, shift.clip(0), shift + data.chunks))]
            skipped = (-shift).clip(0)
            chunk = _lz4_chunk(data, corner, filters)
            target[:] = chunk[tuple(map(slice, skipped, skipped + target.shape))]
    return values.reshape([len(span) for span in spans if isinstance(span, range)])


def _lz4_chunk(data: h5py.Dataset, corner: tuple[int, ...], filters: list[int]) -> np.ndarray:
    from imagecodecs import lz4h5_decode

    skipped, raw = data.id.read_direct_chunk(corner)
    for place, kind in reversed([*enumerate(filters)]):
        if skipped >> place & 1:
            continue
        if kind == _LZ4:
            raw = lz4h5_decode(raw)
        elif kind == h5py.h5z.FILTER_SHUFFLE:
            raw = np.frombuffer(raw, "u1").reshape(data.dtype.itemsize, -1).T.tobytes()
        else:
            raise NotImplementedError(f"HDF5 filter {kind} beside LZ4")
    return np.frombuffer(raw, data.dtype).reshape(data.chunks)
