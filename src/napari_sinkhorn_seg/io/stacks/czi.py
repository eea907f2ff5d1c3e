"""Zeiss CZI, compressed or not. A mosaic's tiles are put together.

Zeiss's pylibCZIrw reads it. That has no wheel for Python 3.14 or Intel Macs, where czifile does.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks.limits import check_planes
from napari_sinkhorn_seg.io.stacks.scene import (
    PLANES_MISSING,
    Blocks,
    DamagedError,
    Dye,
    Scene,
    as_rgb,
    length_um,
    number_in,
    silenced,
    wavelength_nm,
)

# Where a plane lies: its index along each of the file's axes, such as {"C": 1, "Z": 5}.
Place = dict[str, int]
# A file's XML, and each scene by its number (None if the file has no scenes).
Contents = tuple[str, dict[Any, Scene]]
_DTYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4", "Bgr24": "u1", "Bgr48": "u2"}
_RAW_AXES = {"H": "phases", "V": "views", "I": "illuminations", "R": "rotations", "B": "blocks"}


@contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    if not (find_spec("pylibCZIrw") or find_spec("czifile")):
        raise InputError(
            f"{path.name} is a CZI, and no library reads those with this Python on this "
            "processor. Use Python 3.12 or newer, or save the stack as a TIFF in Fiji."
        )
    opener = _with_pylibczirw if find_spec("pylibCZIrw") else _with_czifile
    # Opening it ourselves first tells a file that may not be read from a damaged one.
    with path.open("rb"), opener(path) as (xml, images):
        header = ElementTree.fromstring(xml)
        names = {each.get("Index"): each.get("Name") for each in header.iterfind(".//Scenes/Scene")}
        z, y, x = (
            length_um(header.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value"), "m")
            for axis in "ZYX"
        )
        channels = header.iterfind("Metadata/Information/Image/Dimensions/Channels/Channel")
        dyes, step = tuple(map(_dye, channels)), _z_step(header)
        scenes = [
            replace(
                image,
                name=names.get(str(number)) or "",
                voxel_size_um=(z, y, x),
                dyes=dyes,
                z_step=step,
            )
            for number, image in sorted(images.items())
        ]
        yield [as_rgb(each) if each.pixels.shape[1::4] == (1, 3) else each for each in scenes]


@contextmanager
def _with_pylibczirw(path: Path) -> Iterator[Contents]:
    from pylibCZIrw import czi

    with czi.open_czi(str(path)) as file:
        places: dict[int | None, list[Place]] = defaultdict(list)

        def note(_: int, block: Any) -> bool:
            place = block.coordinate.to_dict()
            places[place.get("S")].append(place)
            return True

        def read(scene: int | None, box: Any, place: Place) -> np.ndarray:
            return file.read(box, place, scene)[..., ::-1]

        file.enumerate_subblocks_subset(note, only_layer0=True)
        boxes: dict[int | None, Any] = {None: file.total_bounding_rectangle_no_pyramid}
        boxes |= file.scenes_bounding_rectangle_no_pyramid
        images = {}
        for scene, own in places.items():
            kinds = list(map(file.get_channel_pixel_type, {place.get("C", 0) for place in own}))
            dtype, box = np.result_type(*(_DTYPES[kind] for kind in kinds)), boxes[scene]
            shape = (box.h, box.w, 3 if "Bgr" in kinds[0] else 1)
            images[scene] = _scene(own, shape, dtype, partial(read, scene, box), path.name)
        yield file.raw_metadata, images


@contextmanager
def _with_czifile(path: Path) -> Iterator[Contents]:
    import czifile

    def read(image: Any, place: Place) -> np.ndarray:
        return image(**{axis: place[axis] for axis in place if axis in image.dims}).asarray()

    with silenced("czifile"), czifile.CziFile(path) as file:
        images = {}
        for scene, image in file.scenes.items():
            entries = image.directory_entries
            own = [dict(zip(entry.dims, entry.start, strict=True)) for entry in entries]
            shape = tuple(image.sizes.get(axis, 1) for axis in "YXS")
            images[scene] = _scene(own, shape, image.dtype, partial(read, image), path.name)
        yield file.metadata(), images


def _scene(
    places: list[Place],
    plane_shape: tuple[int, ...],
    dtype: np.dtype,
    read: Callable[[Place], np.ndarray],
    subject: str,
) -> Scene:
    """(t, c, z, y, x, sample), from the planes that exist; a library makes up any other."""
    for axis, word in _RAW_AXES.items():
        if (count := len({place.get(axis) for place in places})) > 1:
            raise InputError(
                f"{subject} holds {count} {word} of each plane. "
                "Process or split it in ZEN first, so that it has one of each."
            )
    planes = {tuple(place.get(axis, 0) for axis in "TCZ") for place in places}
    first, last = np.min(list(planes), axis=0), np.max(list(planes), axis=0)

    def block(index: tuple[int, ...]) -> np.ndarray:
        plane = tuple((first + index).tolist())
        if plane not in planes:
            raise DamagedError(PLANES_MISSING)
        return read(dict(zip("TCZ", plane, strict=True)))

    shape = (last - first + 1).tolist()
    check_planes(math.prod(shape), subject)
    present = np.zeros((1, *shape), bool)
    present[0, *np.transpose(list(planes) - first)] = True
    return Scene(Blocks((*shape, *plane_shape), dtype, 3, block), "TCZYXC", present=present)


def _dye(channel: ElementTree.Element) -> Dye:
    # The detector's range is what was recorded; EmissionWavelength is only the chosen dye's.
    band = (channel.findtext("DetectionWavelength/Ranges") or "").split("-")
    return Dye(
        channel.get("Name", ""),
        channel.findtext("Fluor") or "",
        wavelength_nm(channel.findtext("ExcitationWavelength")),
        wavelength_nm(*band) or wavelength_nm(channel.findtext("EmissionWavelength")),
        " ".join(channel.findtext(tag) or "" for tag in ("ContrastMethod", "IlluminationType")),
    )


def _z_step(header: ElementTree.Element) -> float:
    """From the slices' positions, which are a list or an interval; or else from the set-up."""
    positions = "Metadata/Information/Image/Dimensions/Z/Positions"
    if len(offsets := (header.findtext(f"{positions}/List/Offsets") or "").split()) > 1:
        return number_in(offsets[-1]) - number_in(offsets[0])
    setup = ".//ZStackSetup[@IsActivated='true']/{}/Distance/Value"
    first, last = (number_in(header.findtext(setup.format(end))) for end in ("First", "Last"))
    return number_in(header.findtext(f"{positions}/Interval/Increment")) or last - first
