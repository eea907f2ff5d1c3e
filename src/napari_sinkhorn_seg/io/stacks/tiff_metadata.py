"""Voxel size, channel names and z direction, as each dialect of TIFF states them."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_sinkhorn_seg.io.stacks.roles import LASERS
from napari_sinkhorn_seg.io.stacks.scene import (
    Dye,
    PartialSize,
    Scene,
    length_um,
    number_in,
    unescape,
    unit_in_um,
    wavelength_nm,
)

OUR_SOFTWARE = "napari-sinkhorn-seg"
# The version that tifffile writes when it poses as ImageJ.
_NOT_IMAGEJ = "1.11a"
# Where Micro-Manager notes a plane's channel, in one version or another.
_CHANNEL_KEYS = ("Channel", "ChannelIndex")


def with_metadata(
    scene: Scene, tiff: tifffile.TiffFile, page: tifffile.TiffPage, number: int, count: int
) -> Scene:
    """Add what the file says of series `number`, which begins at `page` and has `count` channels.

    Where dialects disagree, the first here wins.
    """
    if tiff.is_ome:
        scene = with_ome(scene, tiff.ome_metadata or "", number)
    if tiff.is_micromanager:
        summary = (tiff.micromanager_metadata or {}).get("Summary", {})
        plane = page.tags.valueof("MicroManagerMetadata")
        scene = with_micro_manager(scene, summary, [plane] if isinstance(plane, dict) else [])
    if tiff.is_metaseries:
        scene = _with_metaseries(scene, tiff)
    if tiff.is_stk:
        scene = _with_stk(scene, tiff.stk_metadata or {})
    if tiff.is_lsm:
        header = tiff.lsm_metadata or {}
        z, y, x = (length_um(header.get(f"VoxelSize{axis}"), "m") for axis in "ZYX")
        scene = _filled(scene, (z, y, x), _lsm_dyes(header, count))
    if tiff.is_imagej:
        return _with_imagej(scene, tiff.imagej_metadata or {}, page, count)
    header = (tiff.shaped_metadata or [{}])[0] if tiff.is_shaped else {}
    return _filled(scene, _tagged_size(page, header), [])


def _filled(scene: Scene, size: PartialSize, dyes: list[Dye]) -> Scene:
    z, y, x = (old or new for old, new in zip(scene.voxel_size_um, size, strict=True))
    described = any(dye != Dye() for dye in scene.dyes)
    return replace(scene, voxel_size_um=(z, y, x), dyes=scene.dyes if described else tuple(dyes))


def with_ome(scene: Scene, xml: str, number: int) -> Scene:
    try:
        root = ElementTree.fromstring(xml)
        image = root.findall("{*}Image")[number]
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
            _ome_wavelength_nm(channel, "ExcitationWavelength")
            or _ome_wavelength_nm(channel.find("{*}LightSourceSettings"), "Wavelength"),
            _ome_wavelength_nm(channel, "EmissionWavelength") or _ome_filter_nm(root, channel),
            " ".join(
                channel.get(key, "") for key in ("ContrastMethod", "IlluminationType")
            ).strip(),
        )
        for channel in pixels.findall("{*}Channel")
    ]
    planes = pixels.findall("{*}Plane[@PositionZ]")
    # Channels may be taken at different heights, so the slices of only one are compared.
    last = max(planes, key=lambda plane: number_in(plane.get("TheZ")), default=pixels)
    heights = {
        number_in(plane.get("TheZ")): number_in(plane.get("PositionZ"))
        for plane in planes
        if all(plane.get(key) == last.get(key) for key in ("TheC", "TheT"))
    }
    step = _mean_step(heights)
    z = z or length_um(step, last.get("PositionZUnit"))
    return _filled(replace(scene, name=image.get("Name", ""), z_step=step), (z, y, x), dyes)


def _mean_step(heights: dict[float, float]) -> float:
    """From the focus drive's position at some slices, by their numbers; 0 for fewer than two."""
    low, high = min(heights, default=0), max(heights, default=0)
    return (heights[high] - heights[low]) / (high - low) if high > low else 0


def _ome_wavelength_nm(element: ElementTree.Element | None, name: str) -> float | None:
    stated = {} if element is None else element.attrib
    um = length_um(stated.get(name), stated.get(f"{name}Unit", "nm"))
    return um and 1000 * um


def _ome_filter_nm(root: ElementTree.Element, channel: ElementTree.Element) -> float | None:
    """The middle of the band that the channel's emission filter passes."""
    used = {link.get("ID") for link in channel.iterfind("{*}LightPath/{*}EmissionFilterRef")}
    bands = (
        wavelength_nm(_ome_wavelength_nm(band, "CutIn"), _ome_wavelength_nm(band, "CutOut"))
        for each in root.iterfind("{*}Instrument/{*}Filter")
        if each.get("ID") in used
        for band in each.iterfind("{*}TransmittanceRange")
    )
    return next(filter(None, bands), None)


def with_micro_manager(
    scene: Scene, summary: dict[str, Any], planes: Sequence[dict[str, Any]]
) -> Scene:
    """Add what an acquisition's `summary` says, or else the metadata of its first `planes`."""
    stated = (length_um(each.get("PixelSizeUm")) for each in planes)
    pixel = length_um(summary.get("PixelSize_um")) or next(stated, None)
    step = number_in(summary.get("z-step_um"))
    for key in ("ZPosition_um_Intended", "ZPositionUm"):
        own = [
            number_in(each[key])
            for each in planes
            if key in each and all(each.get(k) == planes[0].get(k) for k in _CHANNEL_KEYS)
        ]
        step = step or next((height - own[0] for height in own if height != own[0]), 0)
    dyes = [Dye(str(name)) for name in summary.get("ChNames", ())]
    scene = _filled(scene, (length_um(step), pixel, pixel), dyes)
    return replace(scene, z_step=scene.z_step or step)


def first_object(text: str, key: str) -> dict[str, Any]:
    """The JSON object under this key, in a text that may be cut short; empty if there is none."""
    if start := re.search(rf'"{re.escape(key)}"\s*:\s*(?={{)', text):
        with suppress(ValueError):
            return json.JSONDecoder().raw_decode(text, start.end())[0]
    return {}


def _with_metaseries(scene: Scene, tiff: tifffile.TiffFile) -> Scene:
    """MetaMorph's TIFF describes each plane in that plane's own page."""

    def properties(number: int) -> dict[str, str]:
        text = tiff.pages[number].aspage().description
        return dict(re.findall(r'id="([^"]+)"[^>]*? value="([^"]*)"', text))

    count = len(tiff.pages)
    first, last = properties(0), properties(count - 1)
    unit = first.get("spatial-calibration-units")
    y, x = (length_um(first.get(f"spatial-calibration-{axis}"), unit) for axis in "yx")
    if first.get("spatial-calibration-state") == "off":
        y = x = None
    ends = {0: first, count - 1: last}
    step = _mean_step({n: number_in(p["z-position"]) for n, p in ends.items() if "z-position" in p})
    name = first.get("_IllumSetting_", "")
    if step and name == last.get("_IllumSetting_", "") and scene.axes == "?YX":
        scene = replace(scene, axes="ZYX", z_step=step)
    dye = _metamorph_dye(name, first.get("wavelength"))
    return _filled(scene, (length_um(scene.z_step), y, x), [dye])


def _with_stk(scene: Scene, header: dict[str, Any]) -> Scene:
    unit = header.get("CalibrationUnits") if header.get("SpatialCalibration") else None
    y, x = (length_um(header.get(f"{axis}Calibration"), unit) for axis in "YX")
    step, light = (next(iter(np.ravel(header.get(k, ()))), 0) for k in ("ZDistance", "Wavelengths"))
    dye = _metamorph_dye(str(header.get("Name", "")), light)
    return _filled(replace(scene, z_step=number_in(step)), (length_um(step), y, x), [dye])


def _metamorph_dye(name: str, wavelength: object) -> Dye:
    """It has one wavelength for a channel, which labs set to the laser's or to the filter's."""
    nm = wavelength_nm(wavelength)
    return Dye(name, excitation_nm=nm) if nm in LASERS else Dye(name, emission_nm=nm)


def _lsm_dyes(header: dict[str, Any], count: int) -> list[Dye]:
    """The channels are the active detectors of each active track, in order."""
    detected = [
        (detector, track)
        for track in header.get("ScanInformation", {}).get("Tracks", ())
        for detector in track.get("DetectionChannels", ())
        if track.get("Acquire", 1) and detector.get("Acquire", 1)
    ]
    names = header.get("ChannelColors", {}).get("ColorNames", ())
    bands = np.reshape(header.get("ChannelWavelength", ()), (-1, 2)) * 1e9
    dyes = []
    for n in range(count):
        detector, track = detected[n] if len(detected) == count else ({}, {})
        choices = (
            bands[n] if n < len(bands) else (),
            [detector.get(f"SpiWavelength{end}") for end in ("Start", "Stop")],
            re.findall(r"[4-7]\d\d", detector.get("FilterName", "")),
        )
        band = next((band for band in choices if wavelength_nm(*band)), ())
        lasers = [
            number_in(light.get("Wavelength"))
            for light in track.get("IlluminationChannels", ())
            if light.get("Aquire", 1)  # So tifffile spells it.
        ]
        below = [nm for nm in lasers if nm < min(map(number_in, band), default=0)]
        name = names[n] if n < len(names) else ""
        laser = max(below, default=lasers[0] if len(lasers) == 1 else None)
        dyes.append(Dye(name, detector.get("DyeName", ""), laser, wavelength_nm(*band)))
    return dyes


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
