"""The kinds of image file that we know: those that we read, and the way round for the others."""

import re
from dataclasses import dataclass
from pathlib import Path

from napari_sinkhorn_seg.errors import InputError

# Suffix to module. Each is imported on first use, and its library with it.
READERS = {
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf2", ".tf8", ".lsm", ".stk"), "tiff"),
    **{f".{name}": name for name in ("czi", "nd2", "lif", "nwb", "mat")},
    **{".ims": "imaris", ".nd": "metamorph", ".zarr": "ome_zarr", ".ozx": "ome_zarr"},
    ".ome": "tiff",  # The companion that describes a set of OME-TIFFs.
}
STACK_SUFFIXES = tuple(READERS)
FORMATS = "TIFF, CZI, LSM, ND2, LIF, Imaris, MetaMorph, OME-Zarr, NWB or NeuroPAL_ID .mat"

_THROUGH_FIJI = (
    "Open it in Fiji with Plugins > Bio-Formats > Bio-Formats Importer, and save it with "
    "File > Save As > Tiff, which keeps its channels and voxel size."
)
_AS_TIFF = "Save its channels and slices as one TIFF, in Fiji or in the program that made it."
_ORIGINAL = "Give the microscope's own file, or save the stack as a TIFF."
_UNREAD = {
    suffix: (kind, way_round)
    for way_round, kinds in {
        _THROUGH_FIJI: {
            ".oir .oib .oif .poir": "an Olympus FluoView file",
            ".vsi .ets": "an Olympus cellSens file",
            ".dv .r3d": "a DeltaVision file",
            ".zvi": "a Zeiss AxioVision file",
            ".sld .sldy .sldyz": "a 3i SlideBook file",
            ".lof .xlef .xlif .lei": "a file of a Leica project",
            ".mvd2 .acff .liff": "a Volocity file",
            ".ics .ids": "an ICS file, as Huygens writes",
            ".obf .msr": "an Imspector file",
            ".pic": "a Bio-Rad file",
            ".dcimg": "a Hamamatsu file",
            ".mrc": "an MRC file",
            ".nrrd .nhdr": "an NRRD file",
            ".nii .nii.gz": "a NIfTI file",
        },
        _AS_TIFF: {
            ".h5 .hdf5 .hdf": "an HDF5 file",
            ".mha .mhd": "a MetaImage file",
            ".klb": "a KLB file",
            ".n5": "an N5 image",
            ".npy .npz": "a NumPy array",
        },
        _ORIGINAL: {
            ".png .jpg .jpeg .bmp .gif .webp": "a picture",
            ".avi .mp4 .mov": "a film",
        },
    }.items()
    for suffixes, kind in kinds.items()
    for suffix in suffixes.split()
}


@dataclass(frozen=True)
class Source:
    """Where a stack is kept, which may be more than the file that the user gave.

    Attributes:
        reader: the module that opens `path`.
        files: all that hold its pixels or describe them; a folder stands for all within it.
        scene: from 0, the one that the given file belongs to, in a set of several.
    """

    reader: str
    path: Path
    files: tuple[Path, ...]
    scene: int | None = None


def reader_of(file: Path) -> str | None:
    if file.name.lower().endswith(".zarr.zip"):
        return "ome_zarr"
    # macOS leaves a "._" twin of each file on a foreign disk.
    return None if file.name.startswith("._") else READERS.get(file.suffix.lower())


def is_tiff(file: Path) -> bool:
    """Whether it is a TIFF with an image of its own: no companion, and no thumbnail."""
    return reader_of(file) == "tiff" and file.suffix.lower() != ".ome" and not is_thumbnail(file)


def is_thumbnail(file: Path) -> bool:
    """MetaMorph saves one beside each image."""
    return bool(re.search(r"_thumb(_[st]\d+)*$", file.stem, re.IGNORECASE))


def why_unread(file: Path) -> str | None:
    """For an image of a format that we know and do not read: "it is ...", and the way round."""
    name = file.name.lower()
    for suffix, (kind, way_round) in _UNREAD.items():
        if name.endswith(suffix):
            return f"it is {kind} ({suffix}), which this program does not read. {way_round}"
    return None


def not_a_stack(file: Path) -> InputError:
    advice = f"give a {FORMATS} file. Fiji can save most other formats as TIFF."
    return InputError(
        f"{file.name} is not a kind of stack that can be opened: {why_unread(file) or advice}"
    )
