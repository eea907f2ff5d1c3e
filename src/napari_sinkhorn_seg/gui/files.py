"""File > Open and File > Save, and dropping on napari.

Each reader claims even a file that it cannot read, so that the user is told why. A layer that
still shows its result is saved from that result, with every column. Any other, such as a copy that
was painted on, is saved from what it shows.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.layers import Image
from napari.utils.notifications import show_info

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.common.dialogs import in_dock_terms
from napari_sinkhorn_seg.gui.dock import show_dock
from napari_sinkhorn_seg.gui.images.placement import placement_of, voxel_lengths
from napari_sinkhorn_seg.gui.images.stacks import RESULT, STACK_INFO, LayerData, file_layers
from napari_sinkhorn_seg.gui.opening.reopening import open_results
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.io.atomic import atomic_file
from napari_sinkhorn_seg.io.exports.tables import (
    PLACE,
    VOXEL_SIZE,
    place_cells,
    voxel_coordinate,
    write_centers,
)
from napari_sinkhorn_seg.io.exports.volumes import write_volume, write_voxel_table
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.io.stacks import is_channel_file, is_stack_path, stack_key
from napari_sinkhorn_seg.io.stacks.scene import unit_in_um
from napari_sinkhorn_seg.io.tables.cell_table import CellTable, read_cell_table
from napari_sinkhorn_seg.io.tables.positions import stated_voxel_size
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.store.results import is_result_folder
from napari_sinkhorn_seg.study.record import is_study

_DIAMETER_UM = 1.5


def stack_reader(path: str | list[str]) -> Callable[[Any], list[LayerData]] | None:
    paths = [path] if isinstance(path, str | Path) else path
    claimed = len(paths) == 1 and is_stack_path(paths[0])
    return (lambda _: _read_stack(Path(paths[0]))) if claimed else None


def centres_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    claimed = isinstance(path, str | Path) and Path(path).suffix.lower() == ".csv"
    return _read_centres if claimed else None


def results_reader(path: str | list[str]) -> Callable[[Any], list[tuple[None]]] | None:
    """For the folder, or a file in it."""
    if isinstance(path, list):
        return None
    folder = Path(path) if Path(path).is_dir() else Path(path).parent
    return (lambda _: _reopen(folder)) if is_result_folder(folder) or is_study(folder) else None


def _read_stack(path: Path) -> list[Any]:
    if _is_open_through_another_file(path):
        show_info(f"{path.name} is part of a stack that is already open.")
        return [(None,)]
    layers = file_layers(path)
    options = layers[0][1]
    if len(layers) == 1 and is_channel_file(path):
        # The other channels may be opened next, so it stays a plain layer that can join them.
        options |= {"name": path.stem, "metadata": {}}
    elif notices := options["metadata"][STACK_INFO].notices:
        show_info(in_dock_terms(*notices, between="\n"))
    return layers


def _is_open_through_another_file(path: Path) -> bool:
    """As when all the files of one set are dropped together."""
    viewer, (whole, scene) = napari.current_viewer(), stack_key(path)
    infos = (layer.metadata.get(STACK_INFO) for layer in (viewer.layers if viewer else ()))
    opened = {info.origin.path for info in infos if info and info.origin.scene == (scene or 0)}
    return any(stack_key(other)[0] == whole for other in opened - {str(path.absolute()), ""})


def _reopen(folder: Path) -> list[tuple[None]]:
    """The dock adds the layers, because only its layers can be edited."""
    if (viewer := napari.current_viewer()) is None:
        raise InputError("Results reopen only in a napari window. Open one first.")
    open_results(show_dock(viewer).space, folder)
    return [(None,)]  # How a reader with no layers tells napari that it has succeeded.


def _read_centres(path: str) -> list[LayerData]:
    """A Points layer, on the voxels that the table was saved from."""
    read = read_cell_table(path)
    size = stated_voxel_size(read.table)
    zyx = read.cells.xyz_um[:, ::-1] / (size or 1)
    if size:
        zyx = _voxels(read, zyx, size)
    options = {
        "name": Path(path).stem,
        "features": _features(read),
        "text": {"string": "{name}", "color": "white", "size": 8, "anchor": "upper_left"},
        "size": _DIAMETER_UM / (size[2] if size else 1),
        "face_color": "transparent",
        "border_color": "white",
        "scale": size or (1, 1, 1),
        "units": "um",
    }
    return [(zyx, options | (_overlay(zyx, size) if size else {}), "points")]


def _voxels(read: CellTable, zyx: np.ndarray, size: Triple) -> np.ndarray:
    """The voxel columns are exact, but count only where nobody has changed the µm since."""
    written = read.table.numbers("z_px", "y_px", "x_px", optional=True)
    agree = np.abs(written - zyx) < 0.002 + 1e-4 / np.array(size)
    return np.where(agree, written, np.vectorize(voxel_coordinate)(zyx))


def _features(read: CellTable) -> dict[str, Any]:
    names = zip(read.cells.names, read.unsure(), strict=True)
    features: dict[str, Any] = {"name": [name + "?" * bool(unsure) for name, unsure in names]}
    for place, heading in enumerate(read.table.headings):
        if heading and heading not in (*PLACE, *VOXEL_SIZE, "name"):
            features[heading] = cells = read.table.plain_column(place)
            if any(cells) and "name" not in heading:
                with suppress(ValueError):
                    features[heading] = [float(cell or "nan") for cell in cells]
                    features[heading] = [int(cell) for cell in cells]
    return features


def _overlay(zyx: np.ndarray, size: Triple) -> dict[str, Any]:
    """The placement of an open image with these voxels, which may be shifted or uncalibrated."""
    viewer = napari.current_viewer()
    for layer in reversed(viewer.layers) if viewer else ():
        if isinstance(layer, Image) and layer.ndim == 3:
            scale = np.abs(placement_of(layer).scale) * [
                unit_in_um(unit) or 1 for unit in layer.units
            ]
            fits = (zyx < np.array(layer.data.shape[:3])).all()
            if fits and (np.allclose(scale, size, rtol=1e-3) or (scale == 1).all()):
                return placement_of(layer).layer_options()
    return {}


def write_points(path: str, data: np.ndarray, layer: dict[str, Any]) -> list[str]:
    """`data` is (N, 3) z, y, x in voxels; `layer` holds the layer's other attributes."""
    _require_3d(data.shape[1], layer)
    target = _with_suffix(path, ".csv")
    result = layer["metadata"].get(RESULT)
    if result and _shows_centres(result, data, layer):
        write_centers(result, target)
        return [str(target)]
    sizes = _voxel_size(layer)[::-1]
    features = layer["features"].to_dict("list")
    names = features.pop("name", [""] * len(data))
    others = [key for key in features if key not in (*PLACE, *VOXEL_SIZE)]
    rows = [
        [name, *place_cells(zyx[::-1] * sizes, sizes), *(features[k][row] for k in others), *sizes]
        for row, (name, zyx) in enumerate(zip(names, data, strict=True))
    ]
    write_csv(target, ["name", *PLACE, *others, *VOXEL_SIZE], rows)
    return [str(target)]


def write_labels(path: str, data: Any, layer: dict[str, Any]) -> list[str]:
    """A calibrated TIFF or, for a path that ends in .csv, the table of labelled voxels."""
    labels = np.asarray(data[0] if layer["multiscale"] else data)
    _require_3d(labels.ndim, layer)
    target = _with_suffix(path, ".tif", ".tiff", ".csv")
    if target.suffix.lower() == ".csv":
        result = layer["metadata"].get(RESULT)
        if not result or not np.array_equal(labels, result.label_image()):
            raise InputError(
                f"{layer['name']} is not the labels of a run, so it has no names or "
                "probabilities. Save it as .tif."
            )
        write_voxel_table(result, target)
        return [str(target)]
    if labels.min() < 0 or labels.max() > np.iinfo(np.uint16).max:
        raise InputError(
            f"{layer['name']} has labels outside 0 to 65535. Save it with napari's own writer."
        )
    zyx, values = np.argwhere(labels), labels[labels != 0].astype(np.uint16)
    with atomic_file(target) as draft:
        write_volume(draft, labels.shape, zyx, values, _voxel_size(layer))
    return [str(target)]


def _shows_centres(result: Result, data: np.ndarray, layer: dict[str, Any]) -> bool:
    features = layer["features"]
    if not {"label", "name"} <= set(features) or len(data) != len(result.nuclei):
        return False
    shown = dict(zip(features["label"], zip(features["name"], data, strict=True), strict=True))
    return all(
        nucleus.label in shown
        and shown[nucleus.label][0] == nucleus.name
        and np.allclose(
            shown[nucleus.label][1] * result.voxel_size_um, nucleus.xyz_um[::-1], atol=1e-2
        )
        for nucleus in result.nuclei
    )


def _voxel_size(layer: dict[str, Any]) -> Triple:
    """(z, y, x) µm. As for an image layer, a scale with no unit is taken to be in µm."""
    scale = voxel_lengths(np.asarray(layer["affine"])[:3, :3] * layer["scale"])
    units = [unit_in_um(unit) for unit in layer["units"]]
    if not all(units) and scale[1] == scale[2] == 1:
        raise InputError(
            f"{layer['name']} has no voxel size. Give it the scale of its image, or save it with "
            "napari's own writer."
        )
    z, y, x = (scale * [unit or 1 for unit in units]).tolist()
    return z, y, x


def _require_3d(dimensions: int, layer: dict[str, Any]) -> None:
    if dimensions != 3:
        raise InputError(
            f"{layer['name']} has {dimensions} dimensions, not z, y and x. Save it with napari's "
            "own writer."
        )


def _with_suffix(path: str, *suffixes: str) -> Path:
    return Path(path if Path(path).suffix.lower() in suffixes else f"{path}{suffixes[0]}")
