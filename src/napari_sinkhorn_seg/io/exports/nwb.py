"""result.nwb, in the layout of the NeuroPAL sets on DANDI.

The flags are declared from this module, so NumPy and pynwb are loaded only to write a file.
"""

from __future__ import annotations

import math
import re
import uuid
import warnings
from dataclasses import dataclass
from datetime import datetime
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import napari_sinkhorn_seg
from napari_sinkhorn_seg.errors import InputError, Notice, Remedy, warn

if TYPE_CHECKING:
    import numpy as np

    from napari_sinkhorn_seg.imaging.stack import Channels, Stack
    from napari_sinkhorn_seg.pipeline.result import Result

_SEX_CODES = {"hermaphrodite": "XX", "male": "XO"}
NO_SEX = Notice("DANDI refuses an NWB file that states no sex. Give it with ", Remedy("sex"), ".")
SEXES = tuple(_SEX_CODES)
# Those of ndx-multichannel-volume. YA and OA are the young and the old adult.
STAGES = (
    *("two-fold", "three-fold", "L1", "L2", "L3", "L4", "YA", "OA", "dauer"),
    *("post-dauer L4", "post-dauer YA", "post-dauer OA"),
)
_VOXEL = [("x", "u4"), ("y", "u4"), ("z", "u4"), ("weight", "f4")]
# A channel is a group beside these, and so cannot have one of their names.
_IN_A_VOLUME = (
    *("description", "device", "excitation_lambda", "grid_spacing", "indicator", "location"),
    *("order_optical_channels", "origin_coords", "reference_frame"),
)
_RGBW = ("red", "green", "blue", "white")
_UINT16_TOP = 65535
_GZIP = {"compression": "gzip", "compression_opts": 1, "shuffle": True}


@dataclass(frozen=True)
class Subject:
    """What the user says of the animal; "" for what they do not. Any letter case is taken.

    `name` is the worm's name in its study.
    """

    strain: str = ""
    sex: str = ""
    stage: str = ""
    name: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "strain", str(self.strain).strip())
        for what, choices in (("sex", SEXES), ("stage", STAGES)):
            spellings = {choice.lower(): choice for choice in ("", *choices)}
            spellings |= {code.lower(): sex for sex, code in _SEX_CODES.items() if sex in choices}
            given = str(getattr(self, what)).strip()
            if given.lower() not in spellings:
                raise InputError(
                    f"The {what} cannot be {given!r}. Choose one of: {', '.join(choices)}."
                )
            object.__setattr__(self, what, spellings[given.lower()])


def check_nwb_installed() -> None:
    if not all(map(find_spec, ("pynwb", "ndx_multichannel_volume"))):
        raise InputError(
            "Writing NWB needs libraries that are not installed. "
            'Add them with: pip install "napari-sinkhorn-seg[nwb]"'
        )


def write_nwb(result: Result, stack: Stack, subject: Subject, path: Path) -> None:
    """The stack, its channels and voxel size, and the nuclei's centres, masks and names."""
    check_nwb_installed()
    import numpy as np

    low, gain = _fit_to_uint16(stack.data)
    description = "The stack, with axes x (column), y (row), z (slice) and channel."
    if (low, gain) != (0, 1):
        scaled = f"each is (original - {low:.9g}) * {gain:.9g}, rounded."
        description += f" Its values were scaled to 16 bits: {scaled}"
        warn(f"NWB holds whole numbers of 16 bits, so in it {scaled}")
    if not subject.sex:
        warn(NO_SEX)
    order = _channel_order(result.channels, len(stack.data))
    if order != sorted(order):
        description += f" Its channels are the original's {', '.join(str(n + 1) for n in order)}."
    # The extension warns of its own internals, which users can do nothing about.
    with warnings.catch_warnings(action="ignore"):
        from ndx_multichannel_volume import MultiChannelVolume
        from pynwb import NWBHDF5IO, H5DataIO

        file = _session(result, subject)
        volume = _imaging_volume(result, stack, order, file)
        shape = stack.data.shape[::-1]
        pixels = H5DataIO(shape=shape, dtype=np.dtype("u2"), chunks=(*shape[:2], 1, 1), **_GZIP)
        roles = {role: order.index(index) for role, index in result.channels.assigned().items()}
        image = MultiChannelVolume(
            name="NeuroPALImageRaw",
            description=description,
            RGBW_channels=np.array([roles.get(role, -1) for role in _RGBW], "i1"),
            data=pixels,
            imaging_volume=volume,
        )
        file.add_acquisition(image)
        if result.nuclei:
            module = file.create_processing_module("NeuroPAL", "The nuclei and their names.")
            module.add(_segmentation(result, volume))
        with NWBHDF5IO(path, "w") as writer:
            writer.write(file)
            # Plane by plane, as the axes' reverse order would otherwise take a second stack.
            for channel, z in np.ndindex(stack.data.shape[:2]):
                plane = np.asarray(stack.data[order[channel], z], float)
                pixels.dataset[:, :, z, channel] = np.rint((plane - low) * gain).astype("u2").T


def _channel_order(channels: Channels, count: int) -> list[int]:
    """The stack's own order, unless NeuroPAL_ID would misread that.

    It counts RGBW_channels from 1 unless one is 0, and takes the first other channel for GFP.
    """
    roles = channels.assigned()
    shown = [roles[role] for role in _RGBW if role in roles]
    others = [index for index in range(count) if index not in shown]
    reporter_first = sorted(others, key=lambda index: index != channels.reporter)
    return [*range(count)] if 0 in shown and others == reporter_first else shown + reporter_first


def _subject_id(result: Result, subject: Subject) -> str:
    """DANDI takes all files with one id for one animal, and refuses an id with a slash."""
    source, origin = Path(result.origin.path), result.origin
    # Outside a study, many worms are called worm1: the folder and the pixels tell them apart.
    parts = [source.parent.name, source.stem.removesuffix(".ome") or "worm"]
    parts += [f"scene{origin.scene + 1}" * bool(origin.scene), result.fingerprint[:6]]
    return re.sub(r"[/\\]", "-", _text(subject.name or "-".join(filter(None, parts))))


def _location(result: Result) -> str:
    """NeuroPAL_ID knows a head, a tail and a whole worm, and fails on anything else."""
    region = result.atlas.region if result.naming else result.settings.region
    return region if region in ("head", "tail") else "Whole Worm"


def _fit_to_uint16(data: np.ndarray) -> tuple[float, float]:
    """What to subtract and then multiply by; 0 and 1 if the values fit as they are."""
    if data.dtype.kind in "bu" and data.dtype.itemsize <= 2:
        return 0, 1
    low, high = min(float(data.min()), 0), float(data.max())
    whole = data.dtype.kind != "f" or not any((plane % 1).any() for c in data for plane in c)
    return low, 1 if whole and high - low <= _UINT16_TOP else _UINT16_TOP / ((high - low) or 1)


def _session(result: Result, subject: Subject) -> Any:
    from ndx_multichannel_volume import CElegansSubject
    from pynwb import NWBFile

    source = Path(result.origin.path)
    known = bool(result.origin.path) and source.exists()
    start = datetime.fromtimestamp(source.stat().st_mtime) if known else datetime.now()
    # DANDI refuses a date in the future, which a microscope's clock can give.
    start = min(start, datetime.now())
    notes = [
        f"session_start_time is when {'the stack' if known else 'this'} file was written; the "
        "time of imaging was not given.",
        f"Handedness: {result.naming.handedness}." if result.naming else "",
        *result.warnings,
    ]
    return NWBFile(
        session_description="A NeuroPAL stack, with its nuclei segmented and named.",
        identifier=str(uuid.uuid4()),
        session_start_time=start.astimezone(),
        notes=_text(" ".join(filter(None, notes))),
        source_script=f"napari-sinkhorn-seg {napari_sinkhorn_seg.__version__}",
        source_script_file_name="napari-sinkhorn-seg",
        keywords=["NeuroPAL", "C. elegans"],
        subject=CElegansSubject(
            subject_id=_subject_id(result, subject),
            species="Caenorhabditis elegans",
            description="Its age was not given, so the range of ages is open.",
            age="P0D/",
            strain=_text(subject.strain) or None,
            sex=_SEX_CODES.get(subject.sex),
            growth_stage=subject.stage or "unknown",
        ),
    )


def _imaging_volume(result: Result, stack: Stack, order: list[int], file: Any) -> Any:
    from ndx_multichannel_volume import ImagingVolume, OpticalChannelPlus, OpticalChannelReferences

    role_of = {index: role for role, index in result.channels.assigned().items()}
    channels, names = [], []
    for index in order:
        given = stack.channel_names[index] if stack.channel_names else ""
        name = re.sub(r"[/\\:]|^\.+$", "-", _text(given).strip()) or f"Channel {index + 1}"
        if name in names or name in _IN_A_VOLUME:
            name += f" ({index + 1})"
        names.append(name)
        channels.append(
            OpticalChannelPlus(
                name=name,
                description=name + (f"; role: {role_of[index]}" if index in role_of else ""),
                excitation_lambda=math.nan,
                emission_lambda=math.nan,
                excitation_range=[math.nan] * 2,
                emission_range=[math.nan] * 2,
            )
        )
    volume = ImagingVolume(
        name="NeuroPALImVol",
        description="The NeuroPAL stack. Its wavelengths were not given.",
        device=file.create_device(name="Microscope", description="Not given."),
        location=_location(result),
        optical_channel_plus=channels,
        order_optical_channels=OpticalChannelReferences(
            name="order_optical_channels", channels=names
        ),
        grid_spacing=[float(size) for size in result.voxel_size_um[::-1]],
        grid_spacing_unit="micrometers",
        origin_coords=[0.0, 0.0, 0.0],
        origin_coords_unit="micrometers",
        reference_frame="The centre of the first voxel.",
    )
    volume.fields["excitation_lambda"] = math.nan  # The extension states 0 nm, and takes no other.
    file.add_imaging_plane(volume)
    return volume


def _segmentation(result: Result, volume: Any) -> Any:
    """Two tables with the same rows: the centres, as on DANDI, and the masks."""
    import numpy as np
    from hdmf.common import VectorData, VectorIndex
    from pynwb import H5DataIO
    from pynwb.ophys import ImageSegmentation, PlaneSegmentation

    from napari_sinkhorn_seg.io.exports.tables import confidence_cell
    from napari_sinkhorn_seg.naming.result import SURE

    def ragged(name: str, about: str, data: Any, lengths: Any) -> list[Any]:
        values = VectorData(name=name, description=about, data=data)
        ends = np.cumsum(lengths, dtype="u4")
        return [values, VectorIndex(name=f"{name}_index", data=ends, target=values)]

    def voxels(zyx: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.asarray(np.rec.fromarrays([*zyx.T[::-1], weights], dtype=_VOXEL))

    nuclei, ones = result.nuclei, np.ones(len(result.nuclei))
    labels = [n.label for n in nuclei]
    # Others take ID_labels for a person's word and train on it, whatever its confidence.
    trusted = [n.pinned or (n.confidence >= SURE and not n.doubt) for n in nuclei]
    names = [_text(n.name) * bool(kept) for n, kept in zip(nuclei, trusted, strict=True)]
    zyx = np.array([n.xyz_um[::-1] for n in nuclei]) / result.voxel_size_um
    nearest = np.rint(zyx).clip(0, np.subtract(result.shape_zyx, 1))
    described = {
        "best_name": ("The likeliest name, even if unsure.", [_text(n.name) for n in nuclei]),
        "confidence": (
            "The probability that best_name is right; 1 only if a person chose it.",
            [confidence_cell(n.confidence, n.pinned) for n in nuclei],
        ),
        "confirmed": ("Whether a person chose the name.", [n.pinned for n in nuclei]),
        "certainty": (
            "A person's answer: certain, probably, class (side unknown) or unknown; else empty.",
            [n.certainty for n in nuclei],
        ),
        "answer": ("What a person answered with doubt.", [_text(n.answer) for n in nuclei]),
        "note": ("A person's note.", [_text(n.note) for n in nuclei]),
        "status": ("auto, confirmed, or added by a person.", [n.status for n in nuclei]),
        "region": ("head or tail; empty if neither.", [n.region for n in nuclei]),
        **{
            f"{a}_px": (f"The centre's {a}, in voxels from 0.", zyx[:, at])
            for a, at in zip("xyz", (2, 1, 0), strict=True)
        },
    }
    letters = list("".join(names)) or [""]  # An empty column would have no type.
    about_names = (
        f"The name, letter by letter, if a person is certain of it or its confidence is {SURE} or "
        "more; otherwise empty. The column confirmed tells which."
    )
    centres = [
        *ragged("voxel_mask", "The voxel at the centre.", voxels(nearest, ones), ones),
        *ragged("ID_labels", about_names, letters, [*map(len, names)]),
        *(VectorData(name=k, description=about, data=v) for k, (about, v) in described.items()),
    ]
    owners, inside, probabilities = result.labelled_voxels()
    sizes = np.bincount(owners, minlength=max(labels) + 1)[labels]
    outlined = H5DataIO(voxels(inside, probabilities), **_GZIP)
    masks = ragged("voxel_mask", "Each voxel, weighted by its probability.", outlined, sizes)
    tables = [
        PlaneSegmentation(name=name, description=about, imaging_plane=volume, id=labels, columns=c)
        for name, about, c in (
            ("NeuroPALNeurons", "Each nucleus's centre and name; id is its label.", centres),
            ("NeuroPALMasks", "Each nucleus's voxels; id is its label.", masks),
        )
    ]
    return ImageSegmentation(name="NeuroPALSegmentation", plane_segmentations=tables)


def _text(text: str) -> str:
    """HDF5 takes neither NUL nor the stray bytes that a file's name may hold."""
    return text.replace("\0", "").encode(errors="replace").decode()
