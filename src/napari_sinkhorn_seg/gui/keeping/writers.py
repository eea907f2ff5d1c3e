"""File > Save for Points and Labels layers.

A layer that still shows its result is saved from that result, with every column. Any other,
such as a copy that was painted on, is saved from what it shows.
"""

from pathlib import Path
from typing import Any

import numpy as np

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.images.coordinates import RESULT
from napari_sinkhorn_seg.gui.images.layer_input import voxel_lengths
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.io.atomic import atomic_file
from napari_sinkhorn_seg.io.exports.centers import PLACE, VOXEL_SIZE, place_cells, write_centers
from napari_sinkhorn_seg.io.exports.volumes import write_volume, write_voxel_table
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.io.stacks.scene import unit_in_um
from napari_sinkhorn_seg.pipeline.result import Result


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
