"""NeuroPAL volumes in NWB, as on DANDI or as NeuroPAL_ID writes them.

Only the volume itself is read, so the gigabytes of calcium imaging beside it cost nothing.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from napari_sinkhorn_seg.atlas.names import canonical_name
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks.annotations import MARKS_NOTICE, animal_notices, stated_roles
from napari_sinkhorn_seg.io.stacks.limits import MAX_CHANNELS, MAX_MARKED_VOXELS
from napari_sinkhorn_seg.io.stacks.scene import Dye, PartialSize, Scene
from napari_sinkhorn_seg.io.stacks.units import length_um, wavelength_nm

_IMAGE, _VOLUME = "NeuroPALImageRaw", "general/optophysiology/NeuroPALImVol"
_NEURON_TABLES = ("NeuroPALNeurons", "ColormapNeurons")


@contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    # Locking fails on many network drives, and a reader needs none.
    with h5py.File(path, "r", locking=False) as file:
        acquired = file.get("acquisition", {})
        names = [
            name
            for name in sorted(acquired, key=lambda name: name != _IMAGE)
            if name == _IMAGE or _type_of(acquired.get(name)) == "MultiChannelVolume"
        ]
        if not names:
            raise InputError(
                f"{path.name} holds no NeuroPAL volume (acquisition/{_IMAGE}). "
                "Choose the session's file that has one."
            )
        yield [_scene(file, acquired[name], name) for name in names]


def read_marks(path: Path) -> tuple[np.ndarray, tuple[str, ...]] | None:
    """The marked neurons' (N, 3) x, y, z in voxels from 0, and names; None if there are none."""
    with h5py.File(path, "r", locking=False) as file:
        table = _neuron_table(file)
        if table is None:
            return None
        if table["voxel_mask"].size > MAX_MARKED_VOXELS:
            raise InputError(
                f"{path.name} marks more than {MAX_MARKED_VOXELS:,} voxels as neurons. "
                "Run without its marked neurons."
            )
        xyz = _centres(table)
        names = [canonical_name(name) for name in _labels(table)]
    if len(names) != len(xyz):
        names = [""] * len(xyz)
    # Of two cells with one name, at least one is wrong.
    uses = Counter(names)
    return xyz, tuple(name if uses[name] == 1 else "" for name in names)


def _neuron_table(file: h5py.File) -> h5py.Group | None:
    if "processing" not in file:
        return None
    found = file["processing"].visit(lambda name: name if name.endswith(_NEURON_TABLES) else None)
    table = file["processing"][found] if found else {}
    return table if "voxel_mask" in table and table["voxel_mask"].size else None


def _scene(file: h5py.File, image: h5py.Group, name: str) -> Scene:
    data = image["data"]
    volume = image.get("imaging_volume") or file.get(_VOLUME, {})
    # MATLAB reverses the axes, and counts channels from 1.
    from_matlab = data.ndim == 4 and data.shape[0] < data.shape[3]
    count = data.shape[0 if from_matlab else 3] if data.ndim == 4 else 1
    rgbw = np.ravel(image.get("RGBW_channels", ()))[:4].astype(float)
    if 0 not in rgbw and (from_matlab or count in rgbw):
        rgbw -= 1
    body, sex = _texts(volume.get("location")), _texts(file.get("general/subject/sex"))
    notices = animal_notices("".join(body), "".join(sex))
    if _neuron_table(file) is not None:
        notices += (MARKS_NOTICE,)
    return Scene(
        data,
        "CZXY" if from_matlab else {3: "XYZ", 4: "XYZC"}.get(data.ndim, "?" * data.ndim),
        name,
        _voxel_size(volume),
        _dyes(volume, min(count, MAX_CHANNELS)),
        stated_roles(rgbw, count),
        notices,
    )


def _voxel_size(volume: h5py.Group) -> PartialSize:
    spacing = volume.get("grid_spacing")
    if spacing is None or spacing.size != 3:
        return None, None, None
    # pynwb writes "meters" unless it is told otherwise, whatever the numbers are.
    unit = _text(spacing.attrs.get("unit", ""))
    x, y, z = (length_um(size, unit) or length_um(size) for size in np.ravel(spacing))
    return z, y, x


def _dyes(volume: h5py.Group, count: int) -> tuple[Dye, ...]:
    # A channel is listed by the name of its group, or by a code in that group's description.
    groups = {name: group for name, group in volume.items() if isinstance(group, h5py.Group)}
    names = {"".join(_texts(group.get("description"))): name for name, group in groups.items()}
    dyes = []
    for entry in _texts(volume.get("order_optical_channels/channels")):
        name = entry if entry in groups else names.get(entry, entry)
        excitation, emission = (
            wavelength_nm(*np.ravel(groups.get(name, {}).get(f"{light}_lambda", ())))
            for light in ("excitation", "emission")
        )
        dyes.append(Dye(name, "", excitation, emission))
    # Some files have more planes than names.
    return (*dyes, *[Dye()] * (count - len(dyes)))[:count]


def _centres(table: h5py.Group) -> np.ndarray:
    mask = table["voxel_mask"][()]
    if mask.dtype.names is None:
        # NeuroPAL_ID: row, column and slice, from 1.
        rows = mask if mask.shape[1] in (3, 4) and len(mask) != 3 else mask.T
        return rows[:, [1, 0, 2]] - 1.0
    xyz = np.column_stack([mask[axis] for axis in "xyz"]).astype(float)
    ends = table["voxel_mask_index"][()] if "voxel_mask_index" in table else range(1, len(xyz) + 1)
    return np.array([rows.mean(axis=0) if len(rows) else [np.nan] * 3 for rows in _rows(xyz, ends)])


def _labels(table: h5py.Group) -> list[str]:
    labels = _texts(table.get("ID_labels") or table.get("neuron_ids") or table.get("labels"))
    if "ID_labels_index" not in table:
        return labels
    return ["".join(letters) for letters in _rows(np.array(labels), table["ID_labels_index"][()])]


def _rows(values: np.ndarray, ends: np.ndarray | range) -> list[np.ndarray]:
    """The rows of a ragged column."""
    return np.split(values, np.asarray(ends, int))[:-1]


def _type_of(node: h5py.HLObject | None) -> str:
    return "" if node is None else _text(node.attrs.get("neurodata_type", ""))


def _texts(node: h5py.HLObject | None) -> list[str]:
    return list(map(_text, np.ravel(node[()]))) if isinstance(node, h5py.Dataset) else []


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
