"""NeuroPAL_ID's image .mat, in MATLAB's v7 or v7.3 (HDF5) container."""

import os
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from napari_sinkhorn_seg.errors import InputError, Notice, Remedy
from napari_sinkhorn_seg.io.stacks.limits import MAX_CHANNELS
from napari_sinkhorn_seg.io.stacks.roles import stated_roles
from napari_sinkhorn_seg.io.stacks.scene import (
    Blocks,
    DamagedError,
    Dye,
    Pixels,
    Scene,
    animal_notices,
    length_um,
)

# Gives a struct's field as a flat array of numbers, with text as its character codes.
Field = Callable[[str, str], np.ndarray]
_MATLAB_TYPES = {"double": "f8", "single": "f4", "logical": "?"}


@contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    with path.open("rb") as raw:
        # HDF5's signature opens the file, or follows MATLAB's own header of 512 bytes.
        is_hdf5 = b"\x89HDF" in (raw.read(4), raw.read(512)[-4:])
    with (_open_v73 if is_hdf5 else _open_v7)(path) as (pixels, axes, field):
        yield [_scene(pixels, axes, field)]


@contextmanager
def _open_v7(path: Path) -> Iterator[tuple[Pixels, str, Field]]:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        _require_whole(file)
        try:
            listed = {name: (shape, kind) for name, shape, kind in whosmat(file)}
        except TypeError:  # It cannot list MATLAB's objects, which are all that an _ID.mat holds.
            raise _no_image(path) from None
        structs = loadmat(file, variable_names=["info", "prefs", "worm"], simplify_cells=True)
        shape, kind = listed.get("data", ((), "struct"))
        if kind in ("struct", "cell", "char"):
            raise _no_image(path)

        def field(variable: str, name: str) -> np.ndarray:
            value = structs.get(variable, {}).get(name, ())
            return np.ravel(list(map(ord, value)) if isinstance(value, str) else value)

        def read(_: tuple[int, ...]) -> np.ndarray:
            return _rows_contiguous(loadmat(file, variable_names=["data"])["data"])

        pixels = Blocks(shape, np.dtype(_MATLAB_TYPES.get(kind, kind)), len(shape), read)
        yield pixels, "YXZC?"[: len(shape)], field


def _rows_contiguous(data: np.ndarray) -> np.ndarray:
    """The same (y, x, ...) array, rearranged in its own memory as a stack is, to save a copy."""
    by_column = np.require(data.T, requirements=["C", "W"])
    for plane in by_column.reshape(-1, *by_column.shape[-2:]):
        plane.reshape(data.shape[:2])[:] = plane.T.copy()
    return by_column.reshape(*by_column.shape[:-2], *data.shape[:2]).swapaxes(-1, -2).T


def _require_whole(file: BinaryIO) -> None:
    """After the header, each variable begins with its type and length; scipy stops quietly."""
    end = file.seek(0, os.SEEK_END)
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    while file.tell() < end:
        _, length = struct.unpack(f"{order}II", file.read(8))
        if not length or file.seek(length, os.SEEK_CUR) > end:
            raise DamagedError("it ends too soon")


@contextmanager
def _open_v73(path: Path) -> Iterator[tuple[Pixels, str, Field]]:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        if "data" not in file or not isinstance(data := file["data"], h5py.Dataset):
            raise _no_image(path)

        def field(variable: str, name: str) -> np.ndarray:
            node = file.get(f"{variable}/{name}")
            empty = not isinstance(node, h5py.Dataset) or node.attrs.get("MATLAB_empty")
            return np.ravel(() if empty else node)

        yield data, "?CZXY"[-data.ndim :], field


def _no_image(path: Path) -> InputError:
    return InputError(
        f"{path.name} holds no image (a variable named data). "
        "Choose NeuroPAL_ID's image file; its _ID.mat goes to ",
        Remedy("centers"),
        ", and an atlas to ",
        Remedy("atlas"),
        ".",
    )


def _scene(pixels: Pixels, axes: str, field: Field) -> Scene:
    def indices(name: str) -> list[float]:
        # prefs has the user's choice; info only has the guess made at import.
        chosen = field("prefs", name)
        return ((chosen if chosen.size else field("info", name)) - 1.0).tolist()

    def text(name: str) -> str:
        return "".join(map(chr, field("worm", name).astype(int)))

    count = pixels.shape[axes.index("C")] if "C" in axes else 1
    rgbw = [*indices("RGBW"), *[np.nan] * 4][:4]
    dic = [index for index in indices("DIC") if index >= 0] or list(field("info", "DIC") - 1.0)
    # With no GFP, NeuroPAL_ID gives that role to the first unused channel, whatever it shows.
    gfp = next((index for index in indices("GFP") if index >= 0 and index not in dic), np.nan)
    roles = stated_roles([*rgbw, gfp], count)
    names = dict.fromkeys(dic, "DIC")
    names |= {index: role for role, index in (roles.assigned() if roles else {}).items()}
    doubts: tuple[str, ...] = ()
    if roles and roles.reporter == next((n for n in range(count) if n not in rgbw), -1):
        doubts = (
            Notice(
                f"Channel {gfp + 1:.0f} is taken as the reporter, as in NeuroPAL_ID, which marks "
                "the first unused channel so even if it is no GFP. If it is not, use ",
                Remedy("reporter", "none"),
                ".",
            ),
        )
    scale = field("info", "scale")
    y, x, z = map(length_um, scale) if scale.size == 3 else (None, None, None)
    return Scene(
        pixels,
        axes,
        voxel_size_um=(z, y, x),
        dyes=tuple(Dye(names.get(index, "")) for index in range(min(count, MAX_CHANNELS))),
        roles=roles,
        notices=animal_notices(text("body"), text("sex")),
        role_notices=doubts,
    )
