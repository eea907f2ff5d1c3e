"""Zeiss CZI, compressed or not. A mosaic's tiles are put together."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw import czi

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks.scene import (
    PLANES_MISSING,
    Blocks,
    DamagedError,
    Dye,
    Scene,
    as_rgb,
)
from napari_sinkhorn_seg.io.stacks.units import length_um, number_in, wavelength_nm

Plane = tuple[int, ...]
_DTYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4", "Bgr24": "u1", "Bgr48": "u2"}
_RAW_AXES = {"H": "phases", "V": "views", "I": "illuminations", "R": "rotations", "B": "blocks"}


@contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    with path.open("rb"), czi.open_czi(str(path)) as file:
        _require_processed(file, path.name)
        header = ElementTree.fromstring(file.raw_metadata)
        names = {each.get("Index"): each.get("Name") for each in header.iterfind(".//Scenes/Scene")}
        z, y, x = (
            length_um(header.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value"), "m")
            for axis in "ZYX"
        )
        channels = header.iterfind("Metadata/Information/Image/Dimensions/Channels/Channel")
        dyes = tuple(map(_dye, channels))
        scenes = []
        for number, planes in sorted(_planes(file).items()):
            pixels = _pixels(file, number, planes)
            scene = Scene(
                pixels,
                "TCZYXC",
                names.get(str(number)) or "",
                (z, y, x),
                dyes,
                z_step=_z_step(header),
            )
            scenes.append(as_rgb(scene) if pixels.shape[1::4] == (1, 3) else scene)
        yield scenes


def _require_processed(file: czi.CziReader, subject: str) -> None:
    for axis, (start, stop) in file.total_bounding_box.items():
        if axis in _RAW_AXES and stop - start > 1:
            raise InputError(
                f"{subject} holds {stop - start} {_RAW_AXES[axis]} of each plane. "
                "Process or split it in ZEN first, so that it has one of each."
            )


def _planes(file: czi.CziReader) -> dict[int | None, set[Plane]]:
    """Each scene's (t, c, z) that exist; the library would return any other as zeros."""
    planes: dict[int | None, set[Plane]] = defaultdict(set)

    def note(_: int, block: Any) -> bool:
        at = block.coordinate.to_dict()
        planes[at.get("S")].add(tuple(at.get(axis, 0) for axis in "TCZ"))
        return True

    file.enumerate_subblocks_subset(note, only_layer0=True)
    return planes


def _pixels(file: czi.CziReader, scene: int | None, planes: set[Plane]) -> Blocks:
    first, last = np.min(list(planes), axis=0), np.max(list(planes), axis=0)
    kinds = [file.get_channel_pixel_type(channel) for channel in {c for _, c, _ in planes}]
    box = (
        file.total_bounding_rectangle_no_pyramid
        if scene is None
        else file.scenes_bounding_rectangle_no_pyramid[scene]
    )

    def read(index: tuple[int, ...]) -> np.ndarray:
        plane = tuple((first + index).tolist())
        if plane not in planes:
            raise DamagedError(PLANES_MISSING)
        return file.read(box, dict(zip("TCZ", plane, strict=True)), scene)[..., ::-1]

    shape = (*(last - first + 1).tolist(), box.h, box.w, 3 if "Bgr" in kinds[0] else 1)
    return Blocks(shape, np.result_type(*(_DTYPES[kind] for kind in kinds)), 3, read)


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
