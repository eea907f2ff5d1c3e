"""TIFF: ImageJ, OME, Micro-Manager, MetaMorph, Zeiss LSM, BigTIFF and plain.

Checks that a file is whole and finds its pixels; `tiff_metadata` adds what the file says of them.
"""

import math
import re
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.io.atomic import atomic_file
from napari_sinkhorn_seg.io.stacks.axes import MOST_CHANNELS
from napari_sinkhorn_seg.io.stacks.formats import Source, is_tiff
from napari_sinkhorn_seg.io.stacks.limits import check_planes
from napari_sinkhorn_seg.io.stacks.ome_sets import (
    description_elsewhere,
    files_named,
    first_image,
    set_description,
)
from napari_sinkhorn_seg.io.stacks.pages import resolve_samples
from napari_sinkhorn_seg.io.stacks.roles import guess_roles
from napari_sinkhorn_seg.io.stacks.scene import (
    PLANES_MISSING,
    Blocks,
    DamagedError,
    Dye,
    Scene,
    silenced,
    split_positions,
)
from napari_sinkhorn_seg.io.stacks.tiff_metadata import OUR_SOFTWARE, with_metadata

# tifffile's letters: S is the samples of a pixel, E a wavelength, R and M a position or tile.
_LETTERS = {letter: letter for letter in "TCZYXP"} | {"S": "C", "E": "C", "R": "P", "M": "P"}
# The tags that say where the pixels are and what they mean: sizes, compression, strips and tiles,
# the description, and LSM's header.
_VITAL_TAGS = {*range(256, 260), 262, 270, 273, 277, 278, 279, 284, 317, *range(322, 326), 339}
_VITAL_TAGS |= {347, 34412}
# The kinds of series whose header places each plane, in this file or another.
_SETS = ("ome", "mmstack")
# Reading fewer values than this at a time is slow; a guess.
_FEWEST_VALUES = 50_000


def find_set(path: Path) -> Source | None:
    """The files of an OME set, or of an export that Bio-Formats has split."""
    if not is_tiff(path) or path.is_dir():
        return None
    with silenced("tifffile"), tifffile.TiffFile(path) as tiff:
        named, split = files_named(tiff.ome_metadata or ""), tiff.is_imagej
        if not (named or tiff.is_mmstack or (split and _from_bio_formats(tiff))):
            return None
    with _opened(path) as tiff:
        if _exported_part(tiff) is not None and len(parts := exported_with(path)) > 1:
            return Source("folder", path, tuple(parts))
        names = {path.name} | _files_sharing_images(tiff, path.name)
    names |= {name for name in named if not is_tiff(Path(name))}
    return Source("tiff", path, tuple(map(path.with_name, sorted(names))))


@contextmanager
def open_scenes(path: Path, *, alone: bool = False) -> Iterator[list[Scene]]:
    """Of a set with several images, those in this file; from its companion, all of them.

    `alone` leaves it to tifffile to say which file of an OME set this is, as release 0.2 did.
    """
    member = "" if path.suffix.lower() == ".ome" else path.name
    with _opened(path if member else first_image(path), alone=alone) as tiff:
        yield list(map(resolve_samples, _scenes(tiff, member)))


@contextmanager
def open_part(path: Path) -> Iterator[Scene]:
    """The first image of a file in a folder. An axis of red, green and blue is still marked S."""
    with _opened(path) as tiff:
        yield _scenes(tiff, path.name)[0]


def linked_files(path: Path) -> set[str]:
    """The names of the files that hold this one's first image, itself included."""
    with _opened(path) as tiff:
        if not tiff.is_ome or "R" in tiff.series[0].axes:
            return {path.name}
        return {page.parent.filename for page in tiff.series[0] if page is not None}


def exported_with(path: Path) -> list[Path]:
    """The files whose names differ from this one's only in a channel, slice or time point."""

    def unnumbered(file: Path) -> str:
        return re.sub(r"(?<![A-Z])([TZC]H?)\d+", r"\1", file.name.upper())

    return sorted(file for file in path.parent.iterdir() if unnumbered(file) == unnumbered(path))


def is_flat(path: Path) -> bool:
    """Whether it holds one slice, in one channel or a few."""
    with _opened(path) as tiff:
        lengths = dict(zip(tiff.series[0].axes, tiff.series[0].shape, strict=True))
        deep = sum(n > (MOST_CHANNELS if axis in "CS" else 1) for axis, n in lengths.items()) > 2
        return len(tiff.series) == 1 and len(lengths) == tiff.series[0].ndim and not deep


def is_from_metamorph(path: Path) -> bool:
    with _opened(path) as tiff:
        return tiff.is_metaseries or tiff.is_stk


def write_stack(path: str | Path, stack: Stack) -> None:
    """Save as an ImageJ hyperstack that reopens with the same voxel size and roles."""
    data = stack.data
    if data.dtype not in (np.uint8, np.uint16, np.float32):
        data = data.astype(np.float32)
    names = stack.channel_names
    if not any(names) or guess_roles([Dye(name) for name in names])[0] != stack.channels:
        role_of = {index: role for role, index in stack.channels.assigned().items()}
        names = tuple(role_of.get(index, "unused") for index in range(len(data)))
    z, y, x = stack.voxel_size_um
    metadata = {"axes": "ZCYX", "spacing": z, "unit": "um", "Labels": [*names] * data.shape[1]}
    with atomic_file(Path(path)) as draft:
        tifffile.imwrite(
            draft,
            data.swapaxes(0, 1),
            imagej=True,
            resolution=(1 / x, 1 / y),
            metadata=metadata | {"mode": "composite"},
            software=OUR_SOFTWARE,
            compression="zlib",
        )


@contextmanager
def _opened(path: Path, *, alone: bool = False) -> Iterator[tifffile.TiffFile]:
    """tifffile carries on past damage, and what it logs varies, so the checks are our own."""
    with silenced("tifffile"), ExitStack() as files:
        tiff = files.enter_context(tifffile.TiffFile(path))
        describe = description_elsewhere if alone else set_description
        if not tiff.is_mmstack and (xml := describe(tiff.ome_metadata or "", path)):
            tiff = files.enter_context(tifffile.TiffFile(path, omexml=xml))
        _check_declared_size(tiff, path.name)
        if _is_appended(tiff):
            tiff = files.enter_context(tifffile.TiffFile(path, is_shaped=False))
        # Older releases of tifffile leave an LSM header that they cannot parse as bytes.
        unparsed = len(tiff.pages) and isinstance(tiff.lsm_metadata, bytes)
        if not len(tiff.pages) or unparsed or _unreadable_tags(tiff) & _VITAL_TAGS:
            raise DamagedError("its header cannot be read")
        if _exported_part(tiff) is not None:
            # As a plain pile of pages, whatever its header claims.
            yield files.enter_context(tifffile.TiffFile(path, is_imagej=False))
            return
        first, series = tiff.pages.first, tiff.series[0]
        # tifffile falls back on a plain pile of planes, which would be taken for slices.
        plain = series.kind in ("generic", "uniform")
        # A last page that points on to another is a cut, unless the header counts no more.
        counted = series.kind == "ome" or (
            not plain and series.size == len(tiff.pages) * first.size
        )
        if _next_page_pointer(tiff) and not counted and not _from_bio_formats(tiff):
            raise DamagedError(PLANES_MISSING)
        lost = ".ome." in path.name.lower() and "ImageDescription" in first.tags
        indexed = tiff.is_micromanager and len(tiff.pages) > 1
        if plain and tiff.is_ndtiff:
            raise InputError(f"{path.name} needs the file NDTiff.index. Put that beside it.")
        if plain and (tiff.is_imagej or tiff.is_ome or lost or indexed):
            raise DamagedError("its planes do not match its header")
        yield tiff


def _unpack(tiff: tifffile.TiffFile, offset: int, form: str) -> int:
    tiff.filehandle.seek(offset)
    return struct.unpack(form, tiff.filehandle.read(struct.calcsize(form)))[0]


def _next_page_pointer(tiff: tifffile.TiffFile) -> int:
    """Where the last page that could be found says the next one is; 0 in a file that is whole."""
    offset = tiff.pages.next_page_offset
    return 0 if offset is None else _unpack(tiff, offset, tiff.tiff.offsetformat)


def _unreadable_tags(tiff: tifffile.TiffFile) -> set[int]:
    """The codes of the tags that the first page lists, and tifffile had to skip."""
    page, form = tiff.pages.first, tiff.tiff
    entries = range(_unpack(tiff, page.offset, form.tagnoformat))
    starts = (page.offset + form.tagnosize + number * form.tagsize for number in entries)
    listed = {_unpack(tiff, start, f"{tiff.byteorder}H") for start in starts}
    return listed - {tag.code for tag in page.tags}


def _from_bio_formats(tiff: tifffile.TiffFile) -> bool:
    """Bio-Formats leaves the last page of a split export pointing at the end of the file."""
    first = tiff.pages.first
    signed = "Bio-Formats" in first.software or first.description.startswith("ImageJ=\n")
    return signed and not 0 < _next_page_pointer(tiff) < tiff.filehandle.size


def _exported_part(tiff: tifffile.TiffFile) -> dict[str, int] | None:
    """The axes and lengths of one file of a split export, which has the whole stack's header."""
    header = dict(re.findall(r"(\w+)=(\d+)", tiff.pages.first.description))
    if int(header.get("images", 0)) <= len(tiff.pages) or not _from_bio_formats(tiff):
        return None
    lengths = {"T": "frames", "Z": "slices", "C": "channels"}
    whole = {axis: int(header.get(word, 1)) for axis, word in lengths.items()}
    # The name tells along what it was split; the count of pages alone may fit several axes.
    split = set(re.findall(r"(?<![A-Z])([TZC])H?\d", tiff.filename.upper())[-1:])
    for kept in ("Z", "C", "ZC", "", "TZ", "TC", "T"):
        if split.isdisjoint(kept) and math.prod(whole[axis] for axis in kept) == len(tiff.pages):
            return {axis: whole[axis] for axis in kept}
    return None


def _is_appended(tiff: tifffile.TiffFile) -> bool:
    """A script that saves a stack plane by plane makes each plane an image of its own."""
    if not tiff.is_shaped or len(tiff.series) < 2:
        return False
    return all(series.shape == tiff.pages.first.shape for series in tiff.series)


def _check_declared_size(tiff: tifffile.TiffFile, subject: str) -> None:
    """tifffile lists every plane that an OME header declares, however many."""
    images = re.findall(r"<(?:\w+:)?Pixels\s[^>]*>", tiff.ome_metadata or "")
    sizes = (re.findall(r"""Size[ZCT]=["'](\d+)""", image) for image in images)
    check_planes(sum(math.prod(map(int, each)) for each in sizes), subject)


def _files_by_position(series: tifffile.TiffPageSeries) -> list[set[str]]:
    """The names of the files that hold each stage position."""
    axis = next((n for n, letter in enumerate(series.axes) if _LETTERS.get(letter) == "P"), None)
    before, count = (1, 1) if axis is None else (math.prod(series.shape[:axis]), series.shape[axis])
    names = np.array(["" if page is None else page.parent.filename for page in series], object)
    return [set(each.flat) - {""} for each in names.reshape(before, count, -1).swapaxes(0, 1)]


def _files_sharing_images(tiff: tifffile.TiffFile, member: str) -> set[str]:
    positions = (files for series in tiff.series for files in _files_by_position(series))
    return {name for files in positions if _is_among(member, files) for name in files}


def _is_among(name: str, names: set[str]) -> bool:
    return name.casefold() in map(str.casefold, names)


def _scenes(tiff: tifffile.TiffFile, member: str) -> list[Scene]:
    """A `member` of a set lists its neighbours' positions too, but must open as its own."""
    scenes = []
    for number, series in enumerate(tiff.series):
        if series.keyframe.is_reduced:  # A thumbnail.
            continue
        positions = split_positions(_scene(tiff, series, number))
        several = len(positions) > 1 or len(tiff.series) > 1
        if member and several and series.kind in _SETS:
            held = _files_by_position(series)
            tiles = len(positions) // len(held)
            positions = [s for n, s in enumerate(positions) if _is_among(member, held[n // tiles])]
        scenes += positions
    return scenes


def _scene(tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries, number: int) -> Scene:
    page, stated, shape = series.keyframe, series.axes, series.shape
    if part := _exported_part(tiff):
        stated, shape = "".join(part) + page.axes, (*part.values(), *page.shape)
    # Four 8-bit samples are RGB and transparency; four deeper ones are channels in any order.
    rgb = page.samplesperpixel == 3 or (page.samplesperpixel == 4 and page.dtype == np.uint8)
    letters = _LETTERS | {"S": "S"} if rgb and page.photometric in (2, 6) else _LETTERS
    axes = "".join(letters.get(letter, "?") for letter in stated)
    if series.kind == "shaped" and "Q" in stated and stated[-1] != "S":
        # A bare array: tifffile calls its last two axes Y and X even if the last is the channels.
        axes = "?" * len(axes)
    lengths = {"C": 1, "Z": 1} | dict(zip(stated, shape, strict=True))
    scene = Scene(_pixels(series, shape), axes, present=_present(tiff, series, axes))
    scene = with_metadata(scene, tiff, page, number, lengths["C"])
    scripted = page.software == "tifffile.py" and set(scene.dyes) <= {Dye()}
    if scripted and lengths["C"] > MOST_CHANNELS >= lengths["Z"]:
        # Told no axes, tifffile labels an array's slices as channels for ImageJ and OME.
        scene = replace(scene, axes=scene.axes.replace("Z", "?").replace("C", "?"))
    if skipped := sorted(_unreadable_tags(tiff)):
        notice = f"Tag {skipped[0]} of {tiff.filename} cannot be read. No pixel depends on it."
        scene = replace(scene, notices=(*scene.notices, notice))
    return scene


def _present(
    tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries, axes: str
) -> np.ndarray | None:
    """(position, time, channel, z) which planes the header places, if it leaves some out."""
    if series.kind not in _SETS or all(placed := [page is not None for page in series]):
        return None
    if _next_page_pointer(tiff) and not _from_bio_formats(tiff):
        return None  # The file is cut short, which is no reason to go on without a channel.
    outer = axes[: len(axes) - series.keyframe.ndim]
    letters = outer + "".join(letter for letter in "PTCZ" if letter not in outer)
    if sorted(letters) != sorted("PTCZ"):
        return None
    present = np.reshape(placed, (*series.shape[: len(outer)], *[1] * (4 - len(outer))))
    return present.transpose([letters.index(letter) for letter in "PTCZ"])


def _pixels(series: tifffile.TiffPageSeries, shape: tuple[int, ...]) -> Blocks:
    """Reads only the pages asked for, and never fills in a missing one as tifffile would."""
    sizes = [math.prod(shape[axis:]) for axis in range(len(shape))]
    if series.dataoffset is None or series.is_multifile:
        # Notice a cut file from its header. Each page is checked again as it is read.
        if (last := series[len(series) - 1]) is not None:
            _check_page(last)
        outer, read = sizes.index(series.keyframe.size), partial(_read_page, series)
    else:
        # The planes lie back to back, and past 4 GB ImageJ describes only the first.
        if series.dataoffset + series.nbytes > series.keyframe.parent.filehandle.size:
            raise DamagedError(PLANES_MISSING)
        least = max(series.keyframe.size, _FEWEST_VALUES)
        outer = sum(size >= least for size in sizes[1:])
        read = partial(_read_run, series, sizes[outer])

    def block(index: tuple[int, ...]) -> np.ndarray:
        return read(int(np.ravel_multi_index(index, shape[:outer])) if outer else 0)

    return Blocks(shape, series.dtype, len(shape) - outer, block)


def _read_run(series: tifffile.TiffPageSeries, size: int, number: int) -> np.ndarray:
    tiff = series.keyframe.parent
    tiff.filehandle.seek((series.dataoffset or 0) + number * size * series.dtype.itemsize)
    return tiff.filehandle.read_array(tiff.byteorder + series.dtype.char, size)


def _read_page(series: tifffile.TiffPageSeries, number: int) -> np.ndarray:
    page = series[number] if number < len(series) else None
    if page is None:
        tiff = series.parent or series.keyframe.parent
        named = files_named(tiff.ome_metadata or "")
        if lacking := [n for n in named if not Path(tiff.filehandle.dirname, n).is_file()]:
            raise InputError(
                f"{tiff.filename} has planes in other files, and {lacking[0]} is not beside it. "
                "Put that file back, under the name that it had."
            )
        raise DamagedError(PLANES_MISSING)
    _check_page(page)
    with ExitStack() as cleanup:
        if page.parent.filehandle.closed:
            page.parent.filehandle.open()
            cleanup.callback(page.parent.filehandle.close)
        return page.asarray(maxworkers=1)


def _check_page(page: tifffile.TiffPage | tifffile.TiffFrame) -> None:
    pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    size = page.parent.filehandle.size
    if not pieces or any(not (0 < start < start + count <= size) for start, count in pieces):
        raise DamagedError(PLANES_MISSING)
