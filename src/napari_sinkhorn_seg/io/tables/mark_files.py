"""Marked neurons in files that are not delimited text: NeuroPAL_ID's, Cell Counter's and NWB."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from napari_sinkhorn_seg.atlas.cells import MAX_CELLS
from napari_sinkhorn_seg.errors import InputError, warn
from napari_sinkhorn_seg.io.stacks.failures import explained
from napari_sinkhorn_seg.io.stacks.reading import id_file_beside, open_scenes, read_info
from napari_sinkhorn_seg.io.stacks.scene import length_um, number_in
from napari_sinkhorn_seg.io.tables.table import Table
from napari_sinkhorn_seg.io.text import read_text

_RGBW = ("red", "green", "blue", "white")
_VOXEL_SIZE = ("voxel_z_um", "voxel_y_um", "voxel_x_um")


def read_mark_file(path: Path, size_known: bool) -> Table:
    """A row for each mark. Unless `size_known`, the voxel size is looked up in the image."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    if path.suffix.lower() == ".mat" and _is_image(path):
        path = id_file_beside(path) or path
    with explained(path):
        columns = MARK_READERS[path.suffix.lower()](path)
    count = len(columns.get("x_px", ()))
    if not 0 < count <= MAX_CELLS:
        raise InputError(
            f"{path.name} marks {count or 'no'} neurons. Give a table, or a NeuroPAL_ID _ID.mat, "
            f"with up to {MAX_CELLS}, or run without one."
        )
    columns = {key: column for key, column in columns.items() if len(column) == count}
    if not all(np.isfinite(columns.get(colour, np.nan)).all() for colour in _RGBW[:3]):
        columns = {key: column for key, column in columns.items() if key not in _RGBW}
    if not size_known and _VOXEL_SIZE[0] not in columns:
        image = path.with_name(re.sub(r"_ID\.mat$", ".mat", path.name))
        with suppress(InputError):
            columns |= _size_columns(read_info(image).stated_size_um, count)
    table = Table.of(path.name, columns)
    places = [key for key in ("x_px", "y_px", "z_px", "slice") if key in columns]
    placed = np.isfinite(table.numbers(*places, optional=True)).all(axis=1)
    if not placed.any():
        raise InputError(f"No mark of {path.name} has a position. Run without this file.")
    if lost := (~placed).sum():
        warn(f"{lost} marks of {path.name} have no position and were left out.")
    return table.where(placed)


def _is_image(path: Path) -> bool:
    with suppress(InputError), open_scenes(path):
        return True
    return False


def _size_columns(size_zyx: Any, count: int) -> dict[str, Any]:
    sizes = zip(_VOXEL_SIZE, size_zyx, strict=True)
    return {key: [size] * count for key, size in sizes} if all(size_zyx) else {}


def _nwb(path: Path) -> dict[str, Any]:
    from napari_sinkhorn_seg.io.stacks.nwb import read_mark_columns

    return read_mark_columns(path)


def _cell_counter(path: Path) -> dict[str, Any]:
    """Pixels count from 0, and slices from 1. A type with one marker may be named for it."""
    text, guessed_encoding = read_text(path)
    root = ElementTree.fromstring(text.lstrip())
    if root.find(".//Marker_Data") is None:
        raise InputError(
            f"{path.name} is not a marker file of Fiji's Cell Counter. Give that, or a table."
        )
    rows = []
    for kind in root.iter("Marker_Type"):
        markers, name = kind.findall("Marker"), kind.findtext("Name") or ""
        name = name if len(markers) == 1 and not re.fullmatch(r"Type \d+", name) else ""
        for marker in markers:
            rows.append([name, *(number_in(marker.findtext(f"Marker{a}")) for a in "XYZ")])
    if guessed_encoding and (odd := [name for name, *_ in rows if not str(name).isascii()]):
        warn(
            f'{path.name} is not UTF-8, and was read as Western European. If "{odd[0]}" is '
            "misspelt, save the file as UTF-8."
        )
    return dict(zip(("name", "x_px", "y_px", "slice"), zip(*rows, strict=True), strict=False))


def _neuropal_id(path: Path) -> dict[str, Any]:
    """Positions are (row, column, slice) from 1."""
    if _is_image(path):
        return {}
    neurons, scale = _load_neurons(path)

    def numbers(field: str, count: int) -> np.ndarray:
        """(count, N), with NaN for whatever was never set."""
        rows = [np.ravel(neuron.get(field, ())) for neuron in neurons]
        padded = [[*row[: count * (row.dtype.kind in "buif")], *[np.nan] * count] for row in rows]
        return np.array([row[:count] for row in padded], float).reshape(-1, count).T

    y, x, z = numbers("position", 3) - 1
    size_y, size_x, size_z = map(length_um, scale) if len(scale) == 3 else (None,) * 3
    return {
        "name": [_text(neuron.get("annotation", "")) for neuron in neurons],
        **{"x_px": x, "y_px": y, "z_px": z},
        **dict(zip(_RGBW, numbers("color_readout", 4), strict=True)),
        "user_confidence": numbers("annotation_confidence", 1)[0],
        "emphasized": numbers("is_emphasized", 1)[0],
        **_size_columns((size_z, size_y, size_x), len(neurons)),
    }


def _load_neurons(path: Path) -> tuple[list[dict[str, Any]], np.ndarray]:
    """Each neuron's properties, and the voxel size (y, x, z) in µm, which may be empty."""
    import matio

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About classes that it keeps as plain properties.
        try:
            variables = matio.load_from_mat(str(path))
        except ValueError as error:
            if "_Class" not in str(error):
                raise
            raise InputError(
                f"{path.name} cannot be read with Python 3.11 on this processor. Use Python 3.12 "
                "or newer, or export a CSV from NeuroPAL_ID."
            ) from error
    if "neurons" in variables:
        image = next(iter(_objects(variables["neurons"])), {})
        return _objects(image.get("neurons", ())), np.ravel(image.get("scale", ()))
    # Up to version 1 of the file, one struct has a row for each neuron in each field.
    fields = next(iter(_objects(variables.get("sp", ()))), {})
    positions = np.reshape(fields.get("positions", fields.get("mean", ())), (-1, 3))
    neurons = [{"position": position} for position in positions]
    for field in ("annotation", "annotation_confidence", "color_readout"):
        if neurons and np.size(fields.get(field, ())):
            for neuron, row in zip(neurons, fields[field].reshape(len(neurons), -1), strict=True):
                neuron[field] = row
    return neurons, np.empty(0)


def _objects(value: Any) -> list[dict[str, Any]]:
    """The properties of each MATLAB object, or the fields of each struct, in an array of them."""
    held = getattr(value, "properties", value)
    if isinstance(held, dict):
        return [held]
    array = np.ravel(held, order="F")
    if array.dtype.names:
        return [{name: each[name] for name in array.dtype.names} for each in array]
    nested = (each for each in array if array.dtype == object and each is not value)
    return [found for each in nested for found in _objects(each)]


def _text(value: Any) -> str:
    """A char array, a string, or a cell that holds either; "" for an empty one."""
    while isinstance(value, np.ndarray) and value.size:
        value = value.flat[0]
    return value.strip() if isinstance(value, str) else ""


MARK_READERS: dict[str, Callable[[Path], dict[str, Any]]] = {
    ".mat": _neuropal_id,
    ".nwb": _nwb,
    ".xml": _cell_counter,
}
