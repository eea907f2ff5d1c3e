"""The user's own shapes and points, as the region and the centres of a run."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer, Points, Shapes

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.names import canonical_name
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.images.layer_input import LayerInput
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.io.tables.cell_table import repeats

_AREAS = ("polygon", "rectangle", "ellipse")
_NAME_COLUMNS = ("name", "names", "neuron", "id", "label", "text")


def start_drawing(viewer: Viewer, image: Image) -> Shapes:
    """A flat layer, so that the outline is seen in every slice."""
    viewer.dims.ndisplay = 2
    layer = Shapes(
        ndim=2,
        name="area",
        scale=image.scale[-2:],
        translate=image.translate[-2:],
        units=image.units[-2:],
        edge_color="yellow",
        face_color="transparent",
    )
    viewer.add_layer(layer)
    layer.mode = "add_polygon"
    return layer


def area_of(shapes: Shapes, source: LayerInput) -> np.ndarray:
    """(Y, X): whether each pixel lies in one of the shapes. It holds for every slice."""
    areas = [
        (_in_stack(shapes, corners, source)[:, 1:], kind)
        for corners, kind in zip(shapes.data, shapes.shape_type, strict=True)
        if kind in _AREAS and len(corners) > 2
    ]
    inside = np.zeros(source.info.shape_czyx[2:], bool)
    for corners, kind in areas:
        inside |= Shapes([corners], shape_type=kind).to_masks(inside.shape)[0]
    if not inside.any():
        raise InputError(
            f"The layer {shapes.name} encloses none of the stack. Draw a polygon, rectangle or "
            "ellipse round the head, or set Area to the whole stack."
        )
    return inside


def centres_of(points: Points, source: LayerInput, voxel_size_um: Triple) -> Cells:
    if points.ndim < 3 or not len(points.data):
        raise InputError(
            f"The layer {points.name} has no points with a z position. "
            "Add a point on each nucleus, or start from detected nuclei."
        )
    names, unsure = _names(points)
    for _, row in repeats(np.where(unsure, "", names).tolist()):
        raise InputError(
            f"Two points of the layer {points.name} are called {names[row]}. "
            "napari copies the last name to each new point: clear or change one of them."
        )
    xyz_um = (_in_stack(points, points.data, source) * voxel_size_um)[:, ::-1]
    return Cells(xyz_um, None, names, unsure if unsure.any() else None)


def _names(points: Points) -> tuple[tuple[str, ...], np.ndarray]:
    """The names that a person gave, and (N,) whether each was marked as unsure."""
    rows = points.features.rename(columns=lambda title: str(title).lower()).to_dict("records")
    for title in _NAME_COLUMNS:
        if any(isinstance(row.get(title), str) and row[title][:1].isalpha() for row in rows):
            names, unsure = zip(*(_name_in(row, row[title]) for row in rows), strict=True)
            return names, np.array(unsure)
    return ("",) * len(points.data), np.zeros(len(points.data), bool)


def _name_in(row: dict[str, Any], text: object) -> tuple[str, bool]:
    # A reopened centers.csv also holds this program's guesses, which must not be pinned.
    status = row.get("status")
    guess = row.get("auto_name", text if status == "auto" else None)
    if not isinstance(text, str) or (text == guess and status != "confirmed"):
        return "", False
    confidence = None if status else row.get("confidence")
    doubted = "?" in text or (isinstance(confidence, float) and confidence < 1)
    return (name := canonical_name(text)), bool(name) and doubted


def _in_stack(layer: Layer, positions: Iterable[np.ndarray], source: LayerInput) -> np.ndarray:
    """(N, 3) voxels of the stack, (z, y, x), on which these positions of `layer` are seen."""
    image, zyx = source.layers[0], [source.axes.index(letter) for letter in "ZYX"]
    seen = np.array([layer.data_to_world(position) for position in positions])
    world = np.zeros((len(seen), image.ndim))
    if layer.ndim >= image.ndim:
        world[:] = seen[:, -image.ndim :]
    else:
        world[:, zyx[-min(layer.ndim, 3) :]] = seen[:, -3:]
    return np.array([image.world_to_data(position) for position in world])[:, zyx]
