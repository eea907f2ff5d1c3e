"""What is written voxel by voxel: labels.csv, labels.tif and the probability maps."""

import re
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import tifffile

from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.io.atomic import atomic_file
from napari_sinkhorn_seg.io.spreadsheet import csv_line, marked
from napari_sinkhorn_seg.pipeline.result import Result

_ROWS_PER_STRIP = 32
_HEADER = ("label", "name", "x_px", "y_px", "z_px", "probability")
_STEPS = 1000  # Of probability, in labels.csv.

LabelledVoxels = tuple[np.ndarray, np.ndarray, np.ndarray]


def write_voxel_table(
    result: Result, path: str | Path, voxels: LabelledVoxels | None = None
) -> None:
    """One row a labelled voxel. `voxels` is `result.labelled_voxels()`, if that is at hand."""
    labels, zyx, probability = voxels or result.labelled_voxels()
    starts = {n.label: csv_line((n.label, n.name))[:-1] for n in result.nuclei}
    every_name = "".join(starts.values())
    # Rows are many but values few, so each is formatted once, padded with NUL, and looked up.
    indices = np.array([f",{index}" for index in range(max(result.shape_zyx))], "S")
    ends = np.array([f",{step / _STEPS:.3f}\n" for step in range(_STEPS + 1)], "S")
    with atomic_file(path) as draft, draft.open("wb") as file:
        file.write((marked(every_name).removesuffix(every_name) + csv_line(_HEADER)).encode())
        for label, text in starts.items():
            rows = slice(*np.searchsorted(labels, [label, label + 1]))
            steps = np.rint(probability[rows].astype(float).clip(0, 1) * _STEPS).astype(int)
            cells = np.column_stack([indices[zyx[rows, ::-1]], ends[steps]])
            start = text.encode(errors="replace")
            lines = start + cells.tobytes().translate(None, b"\0").replace(b"\n", b"\n" + start)
            file.write(lines.removesuffix(start))


def write_labels(result: Result, path: Path, voxels: LabelledVoxels) -> None:
    labels, zyx, _ = voxels
    write_volume(path, result.shape_zyx, zyx, labels.astype(np.uint16), result.voxel_size_um)


def write_probability_maps(result: Result, of_nuclei: Path, of_neurons: Path) -> None:
    """Fill two folders with float32 stacks, each the size of the image, so that they overlay it."""
    voxels_of = cache(result.probability_voxels)

    def write(path: Path, chances: dict[int, float]) -> None:
        parts = [(np.zeros((0, 3), int), np.zeros(0))]
        parts += [(voxels_of(at)[0], voxels_of(at)[1] * chance) for at, chance in chances.items()]
        zyx, values = map(np.concatenate, zip(*parts, strict=True))
        path.parent.mkdir(exist_ok=True)
        write_volume(path, result.shape_zyx, zyx, values.astype(np.float32), result.voxel_size_um)

    for nucleus in result.nuclei:
        stem = f"{nucleus.label:03d}_{_file_name(nucleus.name)}"
        write(of_nuclei / f"{stem}.tif", {nucleus.label: 1.0})
    sought = result.atlas.names if result.naming else ()
    taken = set()
    for name in dict.fromkeys([*sought, *(n.name for n in result.nuclei if n.name)]):
        stem = _file_name(name)
        while stem.lower() in taken:  # Typed names may differ only in what a file's name loses.
            stem += "_"
        taken.add(stem.lower())
        write(of_neurons / f"{stem}.tif", result.candidates(name))


def _file_name(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", name)[:40] or "unnamed"


def write_volume(
    path: Path, shape_zyx: tuple[int, ...], zyx: np.ndarray, values: np.ndarray, size_um: Triple
) -> None:
    """A stack of zeros with `values` (M,) added at `zyx` (M, 3); `size_um` is (z, y, x)."""
    display = {"min": 0, "max": max(float(values.max(initial=0)), 1)}
    tifffile.imwrite(
        path,
        _strips(shape_zyx, zyx, values),
        shape=shape_zyx,
        dtype=values.dtype,
        imagej=True,
        photometric="minisblack",
        compression="zlib",
        rowsperstrip=_ROWS_PER_STRIP,
        resolution=(1 / size_um[2], 1 / size_um[1]),
        metadata={"axes": "ZYX", "spacing": float(size_um[0]), "unit": "um", **display},
    )


def _strips(shape_zyx: tuple[int, ...], zyx: np.ndarray, values: np.ndarray) -> Iterator[bytes]:
    """Compressed here, so that the many empty strips are neither filled nor compressed again."""
    depth, height, width = shape_zyx
    z, y, x = zyx.T.astype(np.intp, copy=False)
    tops = range(0, height, _ROWS_PER_STRIP)
    strip_of = z * len(tops) + y // _ROWS_PER_STRIP
    order = np.argsort(strip_of, kind="stable")
    bounds = np.searchsorted(strip_of[order], np.arange(depth * len(tops) + 1)).tolist()
    for index, top in enumerate([*tops] * depth):
        rows = min(_ROWS_PER_STRIP, height - top)
        if bounds[index] == bounds[index + 1]:
            yield _empty_strip(rows * width * values.itemsize)
        else:
            inside = order[bounds[index] : bounds[index + 1]]
            strip = np.zeros((rows, width), values.dtype)
            np.add.at(strip.ravel(), (y[inside] - top) * width + x[inside], values[inside])
            yield zlib.compress(strip.data, 1)


@cache
def _empty_strip(byte_count: int) -> bytes:
    return zlib.compress(bytes(byte_count))
