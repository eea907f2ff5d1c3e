"""Voxel size, channel names and z direction, as each dialect of TIFF states them."""

import re
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import tifffile

from napari_sinkhorn_seg.io.stacks.scene import (
    Dye,
    PartialSize,
    Scene,
    length_um,
    number_in,
    unescape,
    unit_in_um,
)

OUR_SOFTWARE = "napari-sinkhorn-seg"
# The version that tifffile writes when it poses as ImageJ.
_NOT_IMAGEJ = "1.11a"


def with_metadata(
    scene: Scene, tiff: tifffile.TiffFile, page: tifffile.TiffPage, number: int, count: int
) -> Scene:
    """Add what the file says of series `number`, which begins at `page` and has `count` channels.

    Where dialects disagree, the first here wins.
    """
    if tiff.is_ome:
        scene = _with_ome(scene, tiff.ome_metadata or "", number)
    if tiff.is_micromanager:
        summary = (tiff.micromanager_metadata or {}).get("Summary", {})
        pixel = length_um(summary.get("PixelSize_um"))
        size = (length_um(summary.get("z-step_um")), pixel, pixel)
        scene = _filled(scene, size, [Dye(str(name)) for name in summary.get("ChNames", ())])
        scene = replace(scene, z_step=scene.z_step or number_in(summary.get("z-step_um")))
    if tiff.is_lsm:
        header = tiff.lsm_metadata or {}
        z, y, x = (length_um(header.get(f"VoxelSize{axis}"), "m") for axis in "ZYX")
        names = header.get("ChannelColors", {}).get("ColorNames", ())
        scene = _filled(scene, (z, y, x), [Dye(name) for name in names])
    if tiff.is_imagej:
        return _with_imagej(scene, tiff.imagej_metadata or {}, page, count)
    header = (tiff.shaped_metadata or [{}])[0] if tiff.is_shaped else {}
    return _filled(scene, _tagged_size(page, header), [])


def _filled(scene: Scene, size: PartialSize, dyes: list[Dye]) -> Scene:
    z, y, x = (old or new for old, new in zip(scene.voxel_size_um, size, strict=True))
    described = any(dye != Dye() for dye in scene.dyes)
    return replace(scene, voxel_size_um=(z, y, x), dyes=scene.dyes if described else tuple(dyes))


def _with_ome(scene: Scene, xml: str, number: int) -> Scene:
    try:
        image = ElementTree.fromstring(xml).findall("{*}Image")[number]
    except (ElementTree.ParseError, IndexError):
        return scene
    pixels = image.find("{*}Pixels")
    if pixels is None:
        return scene
    z, y, x = (
        length_um(pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "um"))
        for axis in "ZYX"
    )
    dyes = [
        Dye(
            channel.get("Name", ""),
            channel.get("Fluor", ""),
            _ome_wavelength_nm(channel, "ExcitationWavelength"),
            _ome_wavelength_nm(channel, "EmissionWavelength"),
            " ".join(
                channel.get(key, "") for key in ("ContrastMethod", "IlluminationType")
            ).strip(),
        )
        for channel in pixels.findall("{*}Channel")
    ]
    planes = (pixels.find(f"{{*}}Plane[@TheZ='{index}'][@PositionZ]") for index in (0, 1))
    heights = [number_in(plane.get("PositionZ")) for plane in planes if plane is not None]
    step = heights[1] - heights[0] if len(heights) == 2 else 0
    return _filled(replace(scene, name=image.get("Name", ""), z_step=step), (z, y, x), dyes)


def _ome_wavelength_nm(channel: ElementTree.Element, name: str) -> float | None:
    um = length_um(channel.get(name), channel.get(f"{name}Unit", "nm"))
    return um and 1000 * um


def _tagged_size(page: tifffile.TiffPage, header: dict[str, Any]) -> PartialSize:
    """From the resolution tags, in the units of ImageJ's `header` or else the tags' own."""
    unit = header.get("unit") or {2: "inch", 3: "cm", 4: "mm", 5: "um"}.get(page.resolutionunit)
    # These are what writers put when they were told no resolution, whatever the unit.
    unset = (0,) if page.software == OUR_SOFTWARE else (0, 1, 72)
    x, y = (
        None if resolution in unset else length_um(1 / resolution, axis_unit)
        for resolution, axis_unit in zip(
            page.resolution, (unit, header.get("yunit", unit)), strict=True
        )
    )
    return length_um(header.get("spacing"), header.get("zunit", header.get("unit"))), y, x


def _with_imagej(
    scene: Scene, header: dict[str, Any], page: tifffile.TiffPage, count: int
) -> Scene:
    scene = _filled(scene, _tagged_size(page, header), _imagej_dyes(header, count))
    z, y, x = scene.voxel_size_um
    from_imagej = header.get("ImageJ") != _NOT_IMAGEJ and header.get("slices", 1) > 1
    in_um = unit_in_um(header.get("zunit", header.get("unit"))) == 1
    if z is None and y and x and from_imagej and in_um and "spacing" not in header:
        notice = (
            "The slices were taken as 1 µm apart, as in Fiji, which saves a z step of 1 and an "
            "unknown one alike. If that is wrong, give the voxel size."
        )
        return replace(scene, voxel_size_um=(1.0, y, x), size_notices=(notice,))
    return scene


def _imagej_dyes(header: dict[str, Any], count: int) -> list[Dye]:
    # Fiji keeps the original file's channel names in the notes when Bio-Formats opened it.
    notes = str(header.get("Info", ""))
    for form in (r"Information\|Image\|Channel\|Name #(\d+)", r"Name #(\d+)"):
        found = dict(re.findall(rf"^\s*{form} = (.*?)\s*$", notes, re.MULTILINE))
        if count > 1 and len(found) == count:
            noted = [Dye(found[key]) for key in sorted(found, key=int)]
            break
    else:
        noted = []
    labels = header.get("Labels", [])
    labels = [labels] if isinstance(labels, str) else labels
    names = [unescape(str(label or "")).partition("\n")[0].strip() for label in labels[:count]]
    # Bio-Formats labels planes "c:1/4 z:1/30 - title", which names no channel.
    if len(names) < count or len(set(names)) < min(count, 2) or re.match(r"[czt]:\d+/", names[0]):
        return noted
    return [Dye(name) for name in names]
