"""NeuroPAL volumes and their marked neurons in NWB.

Three layouts are read: ndx-multichannel-volume's, as on DANDI; NeuroPAL_ID's variant of it; and
ndx-microscopy's, as the Leifer lab writes it. Only the volume itself is read, so the gigabytes of
calcium imaging beside it cost nothing.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from napari_sinkhorn_seg.errors import InputError, Notice, Remedy
from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.io.stacks.axes import spell_axes
from napari_sinkhorn_seg.io.stacks.limits import MAX_CHANNELS, MAX_MARKED_VOXELS
from napari_sinkhorn_seg.io.stacks.roles import guess_roles, stated_roles
from napari_sinkhorn_seg.io.stacks.scene import (
    Dye,
    PartialSize,
    Scene,
    animal_notices,
    length_um,
    wavelength_nm,
)

_IMAGES = ("NeuroPALImageRaw", "NeuroPALImaging")
_VOLUME_TYPES = ("MultiChannelVolume", "MultiChannelMicroscopyVolume")
_VOLUMES = ("general/optophysiology/NeuroPALImVol", "acquisition/NeuroPALImVol")
# Tables of marked neurons, the one that says most first.
_TABLES = ("NeuronProperties", "NeuroPALNeurons", "NeuroPALPlaneSegmentation", "ColormapNeurons")
# The columns that a table of cells knows, and what these tables call them.
_COLUMNS = {
    "name": ("best_name", "ID_labels", "user_annotation", "neuron_ids", "labels"),
    "user_confidence": ("annotation_confidence", "labels_confidences"),
    "emphasized": ("is_emphasized",),
    **{key: (key,) for key in ("confirmed", "confidence", "region", "x_px", "y_px", "z_px")},
    **{key: (key,) for key in ("certainty", "answer", "note")},
}
# Marks whose voxels are looked at, to tell x from y; a guess.
_MARKS_PROBED = 40
_CHUNK_CACHE_BYTES = 16_000_000  # A guess at what holds the chunks around a mark.


def open_nwb(path: Path) -> h5py.File:
    # Locking fails on many network drives, and a reader needs none.
    return h5py.File(path, "r", locking=False, rdcc_nbytes=_CHUNK_CACHE_BYTES)


@contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    with open_nwb(path) as file:
        acquired = file.get("acquisition", {})
        names = [
            name
            for name in sorted(acquired, key=lambda name: name not in _IMAGES)
            if name in _IMAGES or _type_of(acquired.get(name)).endswith(_VOLUME_TYPES)
        ]
        table = _neuron_table(file)
        if not names:
            raise InputError(
                f"{path.name} holds no NeuroPAL volume (acquisition/{_IMAGES[0]}). Choose the "
                "session's file that has one",
                Notice(", and give this to ", Remedy("centers")) if table else "",
                ".",
            )
        xyz = np.empty((0, 3))
        if table:
            with suppress(InputError, KeyError, ValueError, IndexError):  # The image is still good.
                xyz = mask_centres(table)
        yield [_scene(file, acquired[name], name, xyz) for name in names]


def read_mark_columns(path: Path) -> dict[str, Any]:
    """The marked neurons as columns, with x_px, y_px and z_px from 0; empty if there are none."""
    with open_nwb(path) as file:
        table = _neuron_table(file)
        if table is None:
            return {}
        xyz = mask_centres(table)
        columns: dict[str, Any] = dict(zip(("x_px", "y_px", "z_px"), xyz.T, strict=True))
        if "color_readouts" in table:
            colours = _by_row(table["color_readouts"][()], len(xyz)).T
            columns |= dict(zip(("red", "green", "blue", "white"), colours, strict=False))
        if "positions" in table:
            table = table.parent.get("NeuronAnnotations", table)
        for key, choices in _COLUMNS.items():
            if name := next((name for name in choices if name in table), None):
                columns[key] = _column(table, name)
        if confirmed := columns.pop("confirmed", None):  # A file of ours.
            columns["status"] = [
                "auto" if flag in ("False", "0") else "confirmed" for flag in confirmed
            ]
            if "certainty" in columns:
                columns["auto_name"] = columns["name"]
        return columns


def _scene(file: h5py.File, image: h5py.Group, name: str, xyz: np.ndarray) -> Scene:
    data = image["data"]
    holders = [image.get("imaging_volume"), image.get("imaging_space"), *map(file.get, _VOLUMES)]
    volume: Any = next(filter(None, holders), {})
    orders = _axis_orders(data.shape, "imaging_space" in image)
    count = data.shape[orders[0].index("C")] if "C" in orders[0] else 1
    dyes = _listed_dyes(volume) or _linked_dyes(image)
    # Some files have more planes than names.
    dyes = [*dyes, *[Dye()] * MAX_CHANNELS][: min(count, MAX_CHANNELS)]
    rgbw = np.ravel(image.get("RGBW_channels", ()))[:4].astype(float)
    roles, doubts = _roles(rgbw, dyes, from_matlab=orders[0][0] == "C")
    for index, dye in enumerate(dyes):
        # RGBW_channels has no place for the reporter, so our own files note it here.
        noted = "".join(texts_of(volume.get(f"{dye.name}/description"))).endswith("role: reporter")
        roles = replace(roles, reporter=index) if roles and noted and dye.name else roles
    body, sex = texts_of(volume.get("location")), texts_of(file.get("general/subject/sex"))
    notices = animal_notices("".join(body), "".join(sex))
    depths = np.ravel(image.get("depth_per_frame_in_um", ()))
    depth = data.shape[orders[0].index("Z")] if "Z" in orders[0] else 1
    z, y, x = grid_spacing(volume)
    step = 0.0
    if depth > 1 and len(depths) in (depth, depth * count):
        step = float(np.nan_to_num(np.median(np.diff(depths[:: len(depths) // depth]))))
    scene = Scene(data, orders[0], name, (length_um(step) or z, y, x), tuple(dyes), roles, notices)
    scene = replace(scene, role_notices=doubts, z_step=step, has_marks=bool(len(xyz)))
    return _oriented(scene, orders, xyz)


def _axis_orders(shape: tuple[int, ...], microscopy: bool) -> tuple[str, ...]:
    """The usual order for this shape, and the one with x and y exchanged."""
    if len(shape) not in (3, 4):
        return ("?" * len(shape),)
    if len(shape) == 3:
        order = "ZXY" if shape[0] < shape[2] else "XYZ"
    elif shape[3] == min(shape) or shape[3] <= 4:
        deep = shape[2] > 2 * shape[0] and shape[1] > shape[0]
        order = "ZYXC" if deep else "YXZC" if microscopy else "XYZC"
    elif shape[1] < shape[0]:
        order = "ZCYX" if shape[1] < shape[2] else "XYZC"
    elif shape[0] == min(shape):
        # MATLAB reverses the axes of its (row, column, z, channel).
        order = "CZXY" if shape[1] <= shape[3] else "CXYZ"
    else:
        order = "XYZC"
    return order, order.translate(str.maketrans("XY", "YX"))


def _oriented(scene: Scene, orders: tuple[str, ...], xyz: np.ndarray) -> Scene:
    """Choose the order of x and y that puts the marks on nuclei. The other mirrors the worm."""
    if len(orders) == 1:
        return scene
    data, standard = scene.pixels, orders[0] in ("XYZ", "XYZC", "YXZC", "ZCYX")
    marks = np.round(xyz[np.isfinite(xyz).all(axis=1)]).astype(int)
    marks = marks[:: len(marks) // _MARKS_PROBED + 1]

    def brightness(order: str, mark: np.ndarray) -> float:
        at = dict(zip("XYZ", mark.tolist(), strict=True))
        if not all(0 <= at.get(a, 0) < n for a, n in zip(order, data.shape, strict=True)):
            return -np.inf
        # Where the order is the standard's, only marks outside the stack speak against it.
        key = tuple(at.get(letter, slice(None)) for letter in order)
        return 0.0 if standard else float(np.sum(data[key], dtype=float))

    usual, other = (np.array([brightness(order, mark) for mark in marks]) for order in orders)
    wins, losses = (usual > other).sum(), (usual < other).sum()
    # A sign test, at about two standard deviations.
    if abs(wins - losses) > 2 * np.sqrt(wins + losses):
        return replace(scene, axes=orders[int(losses > wins)])
    if standard:
        return scene
    taken, left = orders[::-1] if losses > wins else orders
    notice = Notice(
        f"The file does not say which axis is x; it was read as {spell_axes(taken)}. If the "
        "image looks transposed, which swaps left and right, use ",
        Remedy("axes", left),
        ".",
    )
    return replace(scene, axes=taken, axes_notices=(notice,))


def _roles(
    rgbw: np.ndarray, dyes: list[Dye], from_matlab: bool
) -> tuple[Channels | None, tuple[str, ...]]:
    """Writers count RGBW_channels from 0 or from 1; the names and wavelengths tell which."""
    count = len(dyes)
    if 0 in rgbw or count in rgbw or not (rgbw > 0).any():
        return stated_roles(rgbw - (0 not in rgbw), count), ()
    readings = [stated_roles(rgbw - first, count) or Channels() for first in (0, 1)]
    guessed = guess_roles(dyes)[0].assigned().items()
    agreed = [len(reading.assigned().items() & guessed) for reading in readings]
    if agreed[0] != agreed[1]:
        return readings[agreed[1] > agreed[0]], ()
    notice = (
        f"The file does not say whether it counts channels from 0 or 1; {from_matlab:d} was "
        "assumed. If the colours are wrong, set the channel roles."
    )
    return readings[from_matlab], (notice,)


def grid_spacing(volume: h5py.Group) -> PartialSize:
    spacing = volume.get("grid_spacing") or volume.get("grid_spacing_in_um")
    if spacing is None or spacing.size != 3:
        return None, None, None
    # pynwb writes "meters" unless it is told otherwise, whatever the numbers are.
    unit = _text(spacing.attrs.get("unit", ""))
    x, y, z = (length_um(size, unit) or length_um(size) for size in np.ravel(spacing))
    return z, y, x


def _listed_dyes(volume: h5py.Group) -> list[Dye]:
    # A channel is listed by the name of its group, or by a code in that group's description.
    groups = {name: group for name, group in volume.items() if isinstance(group, h5py.Group)}
    names = {"".join(texts_of(group.get("description"))): name for name, group in groups.items()}
    dyes = []
    for entry in texts_of(volume.get("order_optical_channels/channels")):
        name = entry if entry in groups else names.get(entry, entry)
        excitation, emission = (
            wavelength_nm(*np.ravel(groups.get(name, {}).get(f"{light}_lambda", ())))
            for light in ("excitation", "emission")
        )
        dyes.append(Dye(name, "", excitation, emission))
    return dyes


def _linked_dyes(image: h5py.Group) -> list[Dye]:
    """ndx-microscopy refers to a group for each channel, which names its indicator."""
    links = image.get("optical_channels") or image.get("emission_light_paths")
    if not isinstance(links, h5py.Dataset) or not h5py.check_ref_dtype(links.dtype):
        return []
    dyes = []
    for group in (image.file[link] for link in links[()]):
        held = group.get("indicator")
        label = held.attrs.get("label") if isinstance(held, h5py.Group) else "".join(texts_of(held))
        name = label or group.attrs.get("indicator") or group.name.rpartition("/")[2]
        emission = wavelength_nm(group.attrs.get("emission_wavelength_in_nm"))
        dyes.append(Dye(_text(name), emission_nm=emission))
    return dyes


def _neuron_table(file: h5py.File) -> h5py.Group | None:
    paths: list[str] = []
    if "processing" in file:
        file["processing"].visit(paths.append)
    for wanted in _TABLES:
        for table in (file["processing"][path] for path in paths if path.endswith(wanted)):
            if isinstance(table, h5py.Group) and any(
                name in table and table[name].size for name in ("positions", "voxel_mask")
            ):
                return table
    return None


def mask_centres(table: h5py.Group) -> np.ndarray:
    """(N, 3) x, y, z in voxels from 0; NaN for a row with no voxel."""
    stored = next(table[name] for name in ("centroids", "positions", "voxel_mask") if name in table)
    if stored.size > MAX_MARKED_VOXELS:
        raise InputError(
            f"{Path(table.file.filename).name} marks more than {MAX_MARKED_VOXELS:,} voxels as "
            "neurons. Run without its marked neurons."
        )
    values = stored[()]
    if "centroids" in table:
        return values.reshape(-1, 3).astype(float)
    if values.dtype.names is None:
        # NeuroPAL_ID: row, column and slice, from 1.
        return _by_row(values, table["id"].size if "id" in table else 0)[:, [1, 0, 2]] - 1.0
    xyz = np.column_stack([values[axis] for axis in "xyz"]).astype(float)
    rows = _ragged(xyz, table["voxel_mask_index"]) if "voxel_mask_index" in table else xyz[:, None]
    return np.array([row.mean(axis=0) if len(row) else [np.nan] * 3 for row in rows])


def _by_row(values: np.ndarray, count: int) -> np.ndarray:
    """A matrix with a row for each of `count` neurons (0 if unknown); MATLAB transposes it."""
    values = np.atleast_2d(values)
    if count in values.shape:
        return values.T if values.shape[1] == count else values
    return values if values.shape[1] in (3, 4) and len(values) != 3 else values.T


def _column(table: h5py.Group, name: str) -> list[str]:
    """As text. DANDI's names are ragged rows of single characters."""
    texts = texts_of(table[name])
    if f"{name}_index" not in table:
        return texts
    return ["".join(letters) for letters in _ragged(np.array(texts), table[f"{name}_index"])]


def _ragged(values: np.ndarray, ends: h5py.Dataset) -> list[np.ndarray]:
    return np.split(values, np.ravel(ends).astype(int))[:-1]


def _type_of(node: h5py.HLObject | None) -> str:
    return "" if node is None else _text(node.attrs.get("neurodata_type", ""))


def texts_of(node: h5py.HLObject | None) -> list[str]:
    return list(map(_text, np.ravel(node[()]))) if isinstance(node, h5py.Dataset) else []


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
