"""The user's layers as the input of a run: images from any reader, shapes and points."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
from napari import Viewer
from napari.layers import Image, Layer, Points, Shapes

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.names import canonical_name
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.images.placement import (
    Placement,
    placement_of,
    steps_of,
    voxel_lengths,
)
from napari_sinkhorn_seg.gui.images.stacks import CHANNEL, STACK_INFO
from napari_sinkhorn_seg.imaging.stack import Stack, Triple
from napari_sinkhorn_seg.io.stacks import (
    ChannelChoice,
    StackInfo,
    describe,
    distinct_parts,
    explained,
    is_stack_path,
    make_stack,
    read_info,
)
from napari_sinkhorn_seg.io.stacks.axes import find_layout
from napari_sinkhorn_seg.io.stacks.scene import (
    Dye,
    Key,
    PartialSize,
    Pixels,
    Scene,
    length_um,
    unit_in_um,
)
from napari_sinkhorn_seg.io.tables.cell_table import repeats

_AXIS_WORDS = {"channel": "C", "channels": "C", "ch": "C", "time": "T", "depth": "Z"}

_AREAS = ("polygon", "rectangle", "ellipse")
_NAME_COLUMNS = ("name", "names", "neuron", "id", "label", "text")


@dataclass(frozen=True, eq=False)
class LayerInput:
    """`axes` has a letter for each dimension of a layer: T, C, Z, Y, X, or - if of length 1."""

    layers: tuple[Image, ...]
    axes: str
    info: StackInfo
    pixels: Pixels

    def stack(
        self, voxel_size_um: Sequence[float] | None = None, channels: ChannelChoice | None = None
    ) -> Stack:
        """Read the pixels, as `read_stack` does. It touches no layer, so a worker may call it."""
        with explained(Path(self.info.subject)):
            return make_stack(self.info, self.pixels, voxel_size_um, channels)


def describe_layers(
    layers: Iterable[Image], *, time: int = 0, axes: str | None = None
) -> LayerInput:
    """One layer with all the channels, or a layer for each. No pixel is read.

    `axes` orders the axes of one layer's data. Without it, `UnknownAxesError` may ask for it.
    """
    chosen = _channel_layers(layers)
    first = chosen[0]
    arrays = [layer.data[0] if layer.multiscale else layer.data for layer in chosen]
    shape = tuple(arrays[0].shape)
    source = _source_info(first, shape)
    subject = first.name if len(chosen) == 1 else f"{first.name} (and {len(chosen) - 1} more)"
    stated = _stated_axes(first, shape, source)
    if len(chosen) > 1 and stated == "????" and min(shape) > 1:
        stated = "T???"  # The layers are the channels, so a fourth axis must be time.
    layout = find_layout(stated, shape, axes, subject)
    letters = layout.letters[: first.ndim]
    if len(chosen) > 1 and "C" in layout.letters:
        raise InputError(
            f"{first.name} has channels of its own. Choose it alone, or one layer for each channel."
        )

    dtype = np.result_type(*(array.dtype for array in arrays))
    pixels = _LazyChannels(arrays, (len(arrays), *shape), dtype)
    size, size_notices = _voxel_size(first, letters)
    scene = Scene(
        pixels,
        "C" + layout.letters,
        voxel_size_um=size,
        dyes=_dyes(chosen),
        notices=layout.notices,
        size_notices=size_notices,
    )
    info = describe([scene], subject, "", time=time)
    if own := _own_info(chosen):
        info = replace(own, layout=info.layout, stated_size_um=size, size_notices=size_notices)
    elif source and source.shape_czyx[1:] == info.shape_czyx[1:]:
        # napari's own reader drops the file's scale and names, but we can still look them up.
        if not all(size):
            info = replace(
                info, stated_size_um=source.stated_size_um, size_notices=source.size_notices
            )
        if source.shape_czyx == info.shape_czyx:
            info = replace(
                info,
                channel_names=source.channel_names,
                channels=source.channels,
                role_notices=source.role_notices,
                origin=replace(source.origin, time=time),
            )
    return LayerInput(tuple(chosen), letters, info, pixels)


def align_layers(
    source: LayerInput, voxel_size_um: Sequence[float], others: Iterable[Layer] = ()
) -> Placement:
    """Make the input's layers fit to be overlaid, and tell where a result must then lie.

    napari lines layers up by their last axes, so z, y and x are moved there. Layers whose scale
    is not the voxel size are given it, and so are the `others` that were drawn at their scale.
    `source` keeps its pixels, but describe the layers again before another run.
    """
    dims = [source.axes.index(letter) for letter in "ZYX"]
    order = [dim for dim in range(len(source.axes)) if dim not in dims] + dims
    for layer in source.layers:
        if order != sorted(order):
            _transpose(layer, order, source.axes)
    first = source.layers[0]
    scale = voxel_lengths(steps_of(first)[-3:, -3:])
    in_um = [unit_in_um(unit) or np.nan for unit in first.units[-3:]]
    if not np.allclose(scale * in_um, voxel_size_um, rtol=1e-4, atol=0):
        for layer in dict.fromkeys([*source.layers, *others]):
            count = min(layer.ndim, 3)
            if np.allclose(voxel_lengths(steps_of(layer)[-count:, -count:]), scale[-count:]):
                _stretch(layer, (voxel_size_um / scale)[-count:])
    return placement_of(first)


def _transpose(layer: Image, order: list[int], letters: str) -> None:
    def moved(array: Any) -> Any:
        if not hasattr(array, "transpose"):
            array = dask.array.from_array(array)
        return array.transpose(*(order + [len(order)] * layer.rgb))

    layer.data = [moved(level) for level in layer.data] if layer.multiscale else moved(layer.data)
    layer.affine = layer.affine.affine_matrix[np.ix_(*[[*order, len(order)]] * 2)]
    layer.scale = np.array(layer.scale)[order]
    layer.translate = np.array(layer.translate)[order]
    layer.units = [layer.units[dim] for dim in order]
    layer.axis_labels = [letters[dim].lower() for dim in order]


def _stretch(layer: Layer, factors: np.ndarray) -> None:
    kept = layer.ndim - len(factors)
    stretch = np.concatenate([np.ones(kept), factors])
    layer.scale, layer.translate = layer.scale * stretch, layer.translate * stretch
    layer.units = (*layer.units[:kept], *["um"] * len(factors))


@dataclass(frozen=True, eq=False)
class _LazyChannels:
    """Arrays of one shape as one array, of which a lazy one computes only the part asked for."""

    arrays: list[Any]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: Key) -> np.ndarray:
        if isinstance(key[0], int):
            return np.asarray(self.arrays[key[0]][key[1:]])
        return np.stack([np.asarray(array[key[1:]]) for array in self.arrays])


def _channel_layers(layers: Iterable[Image]) -> list[Image]:
    chosen = list(layers)
    if not chosen or not all(isinstance(layer, Image) for layer in chosen):
        raise InputError("Choose the stack's image layers: one in all, or one for each channel.")
    if all(STACK_INFO in layer.metadata for layer in chosen):
        chosen.sort(key=lambda layer: layer.metadata[CHANNEL])
    first = chosen[0]
    corners = np.vstack([np.zeros(first.ndim), np.eye(first.ndim)])
    for layer in chosen[1:]:
        if tuple(layer.data.shape) != tuple(first.data.shape):
            raise InputError(
                f"The layers {first.name} and {layer.name} differ in size. "
                "Choose only the channels of one stack."
            )
        if not all(
            np.allclose(first.data_to_world(at), layer.data_to_world(at), atol=0) for at in corners
        ):
            raise InputError(
                f"The layers {first.name} and {layer.name} are scaled or placed differently. "
                "Give all channels the same scale and position."
            )
    return chosen


def _own_info(layers: list[Image]) -> StackInfo | None:
    """The description that our reader left, if these are all the channels of that one stack."""
    info = layers[0].metadata.get(STACK_INFO)
    if not isinstance(info, StackInfo) or tuple(layers[0].data.shape) != info.shape_czyx[1:]:
        return None
    found = [(layer.metadata.get(STACK_INFO), layer.metadata.get(CHANNEL)) for layer in layers]
    return info if found == [(info, index) for index in range(info.shape_czyx[0])] else None


def _source_info(layer: Image, shape: tuple[int, ...]) -> StackInfo | None:
    """The header of the file that the layer came from, if the layer is all of it."""
    path = layer.source.path
    if STACK_INFO in layer.metadata or not path or not is_stack_path(path):
        return None
    try:
        info = read_info(path)
    except InputError:
        return None
    return info if sorted(info.layout.shape) == sorted(shape) and len(info.scenes) == 1 else None


def _stated_axes(layer: Image, shape: tuple[int, ...], source: StackInfo | None) -> str:
    labels = [str(label).lower() for label in layer.axis_labels]
    letters = "".join(_AXIS_WORDS.get(label, label.upper()) for label in labels)
    known = letters.replace("-", "")
    if len(set(known) & set("TCZYX")) == len(known) and len(letters) == layer.ndim:
        return letters + "C" * layer.rgb
    if source and source.layout.shape == shape and not source.layout.notices:
        return source.layout.letters
    return "?" * layer.ndim + "C" * layer.rgb


def _dyes(layers: list[Image]) -> tuple[Dye, ...]:
    if len(layers) == 1:
        colours = ("red", "green", "blue", "alpha")[: layers[0].data.shape[-1]]
        return tuple(map(Dye, colours)) if layers[0].rgb else ()
    if all(STACK_INFO in layer.metadata for layer in layers):
        infos = [(layer.metadata[STACK_INFO], layer.metadata[CHANNEL]) for layer in layers]
        names = [info.channel_names[index] for info, index in infos]
        if all(names) and len(set(names)) == len(names):
            return tuple(map(Dye, names))
    return tuple(map(Dye, distinct_parts([layer.name for layer in layers])))


def _voxel_size(layer: Image, letters: str) -> tuple[PartialSize, tuple[str, ...]]:
    if not set("ZYX") <= set(letters):
        raise InputError(
            f"{layer.name} is shown as RGB, but its last axis is not colour. Reopen it."
        )
    dims = [letters.index(letter) for letter in "ZYX"]
    scale = voxel_lengths(steps_of(layer)[np.ix_(dims, dims)])
    units = [layer.units[dim] for dim in dims]
    if all(unit_in_um(unit) for unit in units):
        z, y, x = map(length_um, scale, units)
        return (z, y, x), ()
    # With pixels of size 1, the scale is at most an aspect ratio.
    if scale[1] == scale[2] == 1:
        return (None, None, None), ()
    z, y, x = map(length_um, scale)
    return (z, y, x), (f"The scale of {layer.name} has no unit, and was taken to be in µm.",)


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


def cells_of(points: Points, source: LayerInput, voxel_size_um: Triple) -> Cells:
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
