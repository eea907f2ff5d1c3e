"""What is written voxel by voxel: labels.csv, labels.tif and the probability maps."""

import re
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import tifffile

from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.io.atomic import atomic_file, write_text
from napari_sinkhorn_seg.io.spreadsheet import csv_line, marked
from napari_sinkhorn_seg.pipeline.result import Result

_ROWS_PER_STRIP = 32
_HEADER = ("label", "name", "x_px", "y_px", "z_px", "probability")
_STEPS = 1000


def write_voxel_table(result: Result, path: str | Path) -> None:
    # Rows are many but values few, so each value is formatted once and then looked up.
    labels, zyx, probability = result.labelled_voxels()
    starts = np.empty(max((nucleus.label for nucleus in result.nuclei), default=0) + 1, object)
    for nucleus in result.nuclei:
        starts[nucleus.label] = csv_line((nucleus.label, nucleus.name))[:-1]
    indices = np.array([f",{index}" for index in range(max(result.shape_zyx))], object)
    ends = np.array([f",{step / _STEPS:.3f}\n" for step in range(_STEPS + 1)], object)
    steps = np.rint(probability.astype(float).clip(0, 1) * _STEPS).astype(int)
    cells = np.column_stack([starts[labels], indices[zyx[:, ::-1]], ends[steps]])
    rows = cells[np.argsort(labels, kind="stable")]
    write_text(path, marked(csv_line(_HEADER) + "".join(rows.ravel().tolist())))


def write_labels(result: Result, path: str | Path) -> None:
    labels, zyx, _ = result.labelled_voxels()
    with atomic_file(path) as draft:
        write_volume(draft, result.shape_zyx, zyx, labels.astype(np.uint16), result.voxel_size_um)


def write_probability_maps(result: Result, folder: Path) -> None:
    """One float32 stack a nucleus, each the size of the image, so that they overlay it."""
    folder.mkdir()
    for nucleus in result.nuclei:
        zyx, probability = result.probability_voxels(nucleus.label)
        name = re.sub(r"[^A-Za-z0-9]+", "_", nucleus.name)[:40] or "unnamed"
        path = folder / f"{nucleus.label:03d}_{name}.tif"
        values = probability.astype(np.float32)
        write_volume(path, result.shape_zyx, zyx, values, result.voxel_size_um)


def write_volume(
    path: Path, shape_zyx: tuple[int, ...], zyx: np.ndarray, values: np.ndarray, size_um: Triple
) -> None:
    """A stack that is zero but for `values` (M,) at `zyx` (M, 3); `size_um` is (z, y, x)."""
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
    z, y, x = zyx.T.astype(np.intp)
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
            strip[y[inside] - top, x[inside]] = values[inside]
            yield zlib.compress(strip.data, 1)


@cache
def _empty_strip(byte_count: int) -> bytes:
    return zlib.compress(bytes(byte_count))
