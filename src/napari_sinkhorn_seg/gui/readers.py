"""File > Open, and dropping on napari: a stack, a table of centres, a result folder or a study.

Each reader claims even a file that it cannot read, so that the user is told why.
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
from napari_sinkhorn_seg.gui.common.messages import in_dock_terms
from napari_sinkhorn_seg.gui.dock import show_dock
from napari_sinkhorn_seg.gui.images.channels import STACK_INFO, LayerData, file_layers
from napari_sinkhorn_seg.gui.images.layer_input import placement_of
from napari_sinkhorn_seg.gui.opening.reopening import open_results
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.io.exports.centers import PLACE, VOXEL_SIZE, voxel_coordinate
from napari_sinkhorn_seg.io.stacks import is_channel_file, is_stack_path
from napari_sinkhorn_seg.io.stacks.scene import unit_in_um
from napari_sinkhorn_seg.io.tables.cell_table import CellTable, read_cell_table
from napari_sinkhorn_seg.io.tables.positions import stated_voxel_size
from napari_sinkhorn_seg.store.results import is_result_folder
from napari_sinkhorn_seg.study.summary import is_study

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


def _read_stack(path: Path) -> list[LayerData]:
    layers = file_layers(path)
    options = layers[0][1]
    if len(layers) == 1 and is_channel_file(path):
        # The other channels may be opened next, so it stays a plain layer that can join them.
        options |= {"name": path.stem, "metadata": {}}
    elif notices := options["metadata"][STACK_INFO].notices:
        show_info(in_dock_terms("\n".join(notices)))
    return layers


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
