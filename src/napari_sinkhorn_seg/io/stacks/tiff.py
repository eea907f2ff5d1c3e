"""TIFF: ImageJ, OME, Micro-Manager, Zeiss LSM, BigTIFF and plain."""

import html
import math
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.io.atomic import atomic_file
from napari_sinkhorn_seg.io.stacks import tiff_tags
from napari_sinkhorn_seg.io.stacks.axes import MOST_CHANNELS
from napari_sinkhorn_seg.io.stacks.dyes import guess_roles
from napari_sinkhorn_seg.io.stacks.library_log import logged_errors
from napari_sinkhorn_seg.io.stacks.limits import check_planes
from napari_sinkhorn_seg.io.stacks.scene import (
    Blocks,
    DamagedError,
    Dye,
    Key,
    Scene,
    as_rgb,
    split_positions,
)

# tifffile's letters: S is the samples of a pixel, E a wavelength, R and M a position or tile.
_LETTERS = {letter: letter for letter in "TCZYXP"} | {"S": "C", "E": "C", "R": "P", "M": "P"}
_CUT_SHORT = "some of its planes are missing"


@contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    with _opened(path) as tiff:
        yield [
            position
            for number, series in enumerate(tiff.series)
            if not series.keyframe.is_reduced  # A thumbnail.
            for position, own in zip(
                split_positions(_scene(tiff, series, number)), _held(tiff, series), strict=True
            )
            if own
        ]


def linked_files(path: Path) -> set[str]:
    """The names of the files that hold this one's first image, itself included."""
    with _opened(path) as tiff:
        if not tiff.is_ome or "R" in tiff.series[0].axes:
            return {path.name}
        return {page.parent.filename for page in tiff.series[0] if page is not None}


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
            software=tiff_tags.OUR_SOFTWARE,
            compression="zlib",
        )


@contextmanager
def _opened(path: Path) -> Iterator[tifffile.TiffFile]:
    with logged_errors("tifffile") as errors, ExitStack() as files:
        tiff = files.enter_context(tifffile.TiffFile(path))
        if companion := _companion_xml(tiff, path):
            tiff = files.enter_context(tifffile.TiffFile(path, omexml=companion))
        _check_declared_size(tiff, path.name)
        if _is_appended(tiff):
            tiff = files.enter_context(tifffile.TiffFile(path, is_shaped=False))
        # Counting follows the chain of pages, which a cut file breaks.
        if not len(tiff.pages) or not tiff.series or errors:
            raise DamagedError(_CUT_SHORT)
        # tifffile falls back on a plain pile of planes, which would be taken for slices.
        first = tiff.pages.first
        lost = ".ome." in path.name.lower() and "ImageDescription" in first.tags
        indexed = tiff.is_micromanager and len(tiff.pages) > 1
        described = tiff.is_imagej or tiff.is_ome or lost or indexed
        if described and tiff.series[0].kind in ("generic", "uniform"):
            raise DamagedError("its planes do not match its header")
        yield tiff


def _is_appended(tiff: tifffile.TiffFile) -> bool:
    """A script that saves a stack plane by plane makes each plane an image of its own."""
    if not tiff.is_shaped or len(tiff.series) < 2:
        return False
    return all(series.shape == tiff.pages.first.shape for series in tiff.series)


def _companion_xml(tiff: tifffile.TiffFile, path: Path) -> str | None:
    """An OME-TIFF may leave its description to another file of its set."""
    named = re.search(r'BinaryOnly[^>]*MetadataFile="([^"]+)"', tiff.ome_metadata or "")
    if not named or tiff.is_mmstack:
        return None
    companion = path.with_name(Path(html.unescape(named[1])).name)
    if not companion.is_file():
        raise InputError(f"{path.name} is described in {companion.name}. Put that file beside it.")
    if companion.suffix.lower() == ".ome":
        return companion.read_text(encoding="utf-8")
    with tifffile.TiffFile(companion) as master:
        return master.ome_metadata


def _check_declared_size(tiff: tifffile.TiffFile, subject: str) -> None:
    """tifffile lists every plane that an OME header declares, however many."""
    images = re.findall(r"<(?:\w+:)?Pixels\s[^>]*>", tiff.ome_metadata or "")
    sizes = (re.findall(r"""Size[ZCT]=["'](\d+)""", image) for image in images)
    check_planes(sum(math.prod(map(int, each)) for each in sizes), subject)


def _held(tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> list[bool]:
    """Which positions are in this file: one that lists its neighbours' must open as its own."""
    axis = next((n for n, letter in enumerate(series.axes) if _LETTERS.get(letter) == "P"), None)
    count = 1 if axis is None else series.shape[axis]
    if not (tiff.is_ome or tiff.is_micromanager) or count == len(tiff.series) == 1:
        return [True] * count
    here = np.array([page is not None and page.parent is tiff for page in series])
    before = 1 if axis is None else math.prod(series.shape[:axis])
    return [bool(pages.any()) for pages in here.reshape(before, count, -1).swapaxes(0, 1)]


def _scene(tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries, number: int) -> Scene:
    axes = "".join(_LETTERS.get(letter, "?") for letter in series.axes)
    if series.kind == "shaped" and "Q" in series.axes and "S" not in series.axes[-1]:
        # A bare array: tifffile calls its last two axes Y and X even if the last is the channels.
        axes = "?" * len(axes)
    _check_extent(series)
    scene = tiff_tags.annotated(Scene(_SeriesPixels(series), axes), tiff, series, number)
    scripted = series.keyframe.software == "tifffile.py" and set(scene.dyes) <= {Dye()}
    if scripted and series.sizes.get("channel", 1) > MOST_CHANNELS >= series.sizes.get("depth", 1):
        # Told no axes, tifffile labels an array's slices as channels for ImageJ and OME.
        scene = replace(scene, axes=scene.axes.replace("Z", "?").replace("C", "?"))
    return _with_rgb(scene, series)


def _with_rgb(scene: Scene, series: tifffile.TiffPageSeries) -> Scene:
    page = series.keyframe
    # Four 8-bit samples are RGB and transparency; four deeper ones are channels in any order.
    rgb = page.samplesperpixel == 3 or (page.samplesperpixel == 4 and page.dtype == np.uint8)
    if not rgb or page.photometric not in (2, 6) or "C" in series.axes:
        return scene
    if guess_roles(scene.dyes)[0].has_colour:
        return scene
    return as_rgb(scene, alpha=page.samplesperpixel == 4)


def _check_extent(series: tifffile.TiffPageSeries) -> None:
    """Notice a cut file from its header. Each plane is checked again as it is read."""
    if series.dataoffset is not None:
        if series.dataoffset + series.nbytes > series.keyframe.parent.filehandle.size:
            raise DamagedError(_CUT_SHORT)
    elif (last := series[len(series) - 1]) is not None:
        _check_page(last)


def _check_page(page: tifffile.TiffPage | tifffile.TiffFrame) -> None:
    pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    size = page.parent.filehandle.size
    if not pieces or any(not (0 < start < start + count <= size) for start, count in pieces):
        raise DamagedError(_CUT_SHORT)


@dataclass(frozen=True, eq=False)
class _SeriesPixels:
    """Reads only the pages asked for, and never fills in a missing one as tifffile would."""

    series: tifffile.TiffPageSeries

    @property
    def shape(self) -> tuple[int, ...]:
        return self.series.shape

    @property
    def dtype(self) -> np.dtype:
        return self.series.dtype

    def __getitem__(self, key: Key) -> np.ndarray:
        read: Callable[[int], np.ndarray]
        if self.series.dataoffset is None or self.series.is_multifile:
            size, read = self.series.keyframe.size, self._page
            outer = next(n for n in range(len(key) + 1) if math.prod(self.shape[n:]) == size)
        else:
            # The planes lie back to back, and past 4 GB ImageJ describes only the first.
            outer = max((n + 1 for n, part in enumerate(key) if isinstance(part, int)), default=0)
            read = partial(self._run, math.prod(self.shape[outer:]))

        def block(index: tuple[int, ...]) -> np.ndarray:
            return read(int(np.ravel_multi_index(index, self.shape[:outer])) if outer else 0)

        return Blocks(self.shape, self.dtype, len(key) - outer, block)[key]

    def _run(self, size: int, number: int) -> np.ndarray:
        tiff = self.series.keyframe.parent
        tiff.filehandle.seek((self.series.dataoffset or 0) + number * size * self.dtype.itemsize)
        return tiff.filehandle.read_array(tiff.byteorder + self.dtype.char, size)

    def _page(self, number: int) -> np.ndarray:
        page = self.series[number]
        if page is None:
            raise DamagedError(f"{_CUT_SHORT}, or are in other files that are not beside it")
        _check_page(page)
        if not page.parent.filehandle.closed:
            return page.asarray(maxworkers=1)
        page.parent.filehandle.open()
        try:
            return page.asarray(maxworkers=1)
        finally:
            page.parent.filehandle.close()
