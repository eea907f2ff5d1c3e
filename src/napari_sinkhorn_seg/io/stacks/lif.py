"""Leica LIF."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import Element

import liffile
import numpy as np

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
    split_positions,
    wavelength_nm,
)

# λ and Λ are sweeps of the emission and the excitation; M is the tiles of a mosaic.
_LETTERS = {letter: letter for letter in "TCZYX"} | {"S": "C", "λ": "C", "Λ": "C", "M": "P"}
_DIMENSION_IDS = {"Z": 3, "Y": 2, "X": 1}


@contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    with silenced("liffile"), liffile.LifFile(path) as file:
        images = [image for root in file.xml_element for image in _images(file, root)]
        for block in (image.memory_block for image in images):
            if block.offset + block.size > path.stat().st_size:
                raise DamagedError(PLANES_MISSING)
        yield [position for image in images for position in split_positions(_scene(image))]


def _images(file: liffile.LifFile, folder: Element, path: str = "") -> Iterator[liffile.LifImage]:
    """Every image but FLIM's. Before 2026.10, the library's list loses one of two with one name."""
    for element in folder.iterfind("Children/Element"):
        name = f"{path}{element.get('Name')}"
        kinds = {kind.tag for kind in element.iterfind("Data/*")}
        if "Image" in kinds and "SingleMoleculeDetection" not in kinds:
            yield liffile.LifImage(file, element, name)
        yield from _images(file, element, f"{name}/")


def _scene(image: liffile.LifImageABC) -> Scene:
    inner = len(image.frames.frame_dims)

    def read(index: tuple[int, ...]) -> np.ndarray:
        return image.frames(**dict(zip(image.dims, index, strict=False)))[0]

    steps = [_step(image.xml_element, axis) for axis in "ZYX"]
    z, y, x = (length_um(*step) for step in steps)
    swept = not {"λ", "Λ"}.isdisjoint(image.dims)
    scene = Scene(
        Blocks(image.shape, image.dtype, inner, read),
        "".join(_LETTERS.get(axis, "?") for axis in image.dims),
        image.path,
        (z, y, x),
        () if swept else _dyes(image.xml_element, image.sizes.get("C", 1)),
        notices=("The steps of the wavelength sweep were read as channels.",) * swept,
        z_step=steps[0][0],
    )
    return as_rgb(scene) if image.sizes.get("S") == 3 and "C" not in image.dims else scene


def _step(image: Element, axis: str) -> tuple[float, str]:
    """The signed distance between voxels, and its unit."""
    found = image.find(f"Data/Image//DimensionDescription[@DimID='{_DIMENSION_IDS[axis]}']")
    if found is None or (steps := int(found.attrib["NumberOfElements"]) - 1) < 1:
        return 0, ""
    return number_in(found.get("Length")) / steps, found.get("Unit", "")


def _dyes(image: Element, count: int) -> tuple[Dye, ...]:
    """LIF names no channels. They are the active detectors of each sequential scan, in order."""
    scans = image.findall("Data/Image//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    single = image.findall("Data/Image/Attachment/ATLConfocalSettingDefinition")
    cameras = image.findall(
        "Data/Image/Attachment/ATLCameraSettingDefinition//WideFieldChannelInfo"
    )
    readings = (
        [dye for scan in scans for dye in _detected(scan)],
        [dye for scan in single for dye in _detected(scan)],
        [Dye(each.get("UserDefName") or each.get("FluoCubeName", "")) for each in cameras],
    )
    return next((tuple(dyes) for dyes in readings if len(dyes) == count), ())


def _detected(scan: Element) -> Iterator[Dye]:
    lasers = [
        float(line.attrib["LaserLine"])
        for line in scan.iterfind("AotfList/Aotf/LaserLineSetting")
        if float(line.get("IntensityDev", 0)) > 0
    ]
    bands = {band.get("Channel"): band for band in scan.iterfind("Spectro/MultiBand")}
    for detector in scan.iterfind("DetectorList/Detector[@IsActive='1']"):
        band = bands.get(detector.get("Channel"))
        if band is None:
            yield Dye(detector.get("Name", ""))
            continue
        low, high = float(band.attrib["LeftWorld"]), float(band.attrib["RightWorld"])
        below = [laser for laser in lasers if laser < low]
        yield Dye(
            band.get("DyeName", "").rpartition("/")[2] or f"{low:.0f}-{high:.0f} nm",
            excitation_nm=max(below, default=None),
            emission_nm=wavelength_nm(low, high),
        )
