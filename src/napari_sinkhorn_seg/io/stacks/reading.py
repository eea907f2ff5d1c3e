"""Read a stack from a file or a folder, with one message for whatever goes wrong.

Throughout, `scene` and `time` count from 0; with no `scene`, the first 3-D one is taken. `axes`,
such as "ZCYX", has a letter for each stored axis longer than 1, and overrules the file. A number
after C, as in "ZC4YX", splits a plain pile of pages into slices of that many channels.

`alone` reads a TIFF as releases up to 0.2 did, which did not look for the set that it is part of.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from napari_sinkhorn_seg.errors import InputError, Notice, Remedy
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.io.stacks.axes import UnknownAxesError, find_layout
from napari_sinkhorn_seg.io.stacks.failures import explained
from napari_sinkhorn_seg.io.stacks.formats import Source, reader_of
from napari_sinkhorn_seg.io.stacks.incomplete import with_whole_channels
from napari_sinkhorn_seg.io.stacks.info import StackInfo, describe, make_stack
from napari_sinkhorn_seg.io.stacks.pages import ask_if_channels_repeat, split_pages
from napari_sinkhorn_seg.io.stacks.roles import ChannelChoice
from napari_sinkhorn_seg.io.stacks.scene import Pixels, Scene
from napari_sinkhorn_seg.io.stacks.sources import (
    is_channel_file,
    is_one_of_several,
    locate,
    reader_module,
)


def read_info(
    path: str | Path, *, scene: int | None = None, time: int = 0, axes: str | None = None
) -> StackInfo:
    """Describe a stack from its header."""
    with open_stack(path, scene, time, axes) as (info, _):
        return info


def read_stack(
    path: str | Path,
    *,
    voxel_size_um: Sequence[float] | None = None,
    channels: ChannelChoice | None = None,
    scene: int | None = None,
    time: int = 0,
    axes: str | None = None,
    alone: bool = False,
) -> Stack:
    """Read one scene and time point.

    Args:
        voxel_size_um: (z, y, x), in place of the file's.
        channels: roles such as `{"red": 3, "white": "TagRFP"}`, by number from 1 or by name.
            They overrule the roles told from the file; "none" leaves a role empty.
    """
    with open_stack(path, scene, time, axes, alone=alone) as (info, pixels):
        return make_stack(info, pixels, voxel_size_um, channels)


@contextmanager
def open_stack(
    path: str | Path, scene: int | None, time: int, axes: str | None, *, alone: bool = False
) -> Iterator[tuple[StackInfo, Pixels]]:
    """A stack's description, and its pixels, which can be read until the block ends."""
    path = Path(path).absolute()
    in_set = is_one_of_several(path)
    # The volume of one channel is a stack by itself too, which axes without channels ask for.
    alone = alone or bool(in_set and axes and "C" not in axes.upper())
    source = Source("tiff", path, (path,)) if alone else locate(path)
    with _opened(source, alone=alone) as scenes:
        subject, scene = source.path.name, source.scene if scene is None else scene
        scenes, order, split_axes = split_pages(scenes, axes, subject)
        info = describe(scenes, subject, str(path), scene, time, order)
        index = info.origin.scene
        if not axes and scenes[index].present is not None:
            scenes[index] = with_whole_channels(scenes[index], time)
            info = describe(scenes, subject, str(path), index, time)
        pixels = scenes[index].pixels
        if info.shape_czyx[0] == 1 and is_channel_file(source.path):
            notice = (
                f"{path.name} seems to be one channel. To name neurons, open a folder that holds "
                "the files of all the channels."
            )
            info = replace(info, reading_notices=(*info.reading_notices, notice))
        if in_set and not alone and info.shape_czyx[0] > 1:
            whole = Notice(
                f"{path.name} is one file of a stack, and all {info.shape_czyx[0]} channels of "
                "that were read. To read one channel's file alone, use ",
                Remedy("axes", "ZYX"),
                ".",
            )
            info = replace(info, reading_notices=(whole, *info.reading_notices))
        if not axes and source.reader in ("tiff", "folder"):
            ask_if_channels_repeat(pixels, info.layout, subject)
        marks = info.marks or str(id_file_beside(path) or "")
        chosen = info.layout.order if order or (in_set and alone) else ""
        origin = replace(info.origin, axes=split_axes or chosen)
        yield replace(info, marks=marks, origin=origin, in_set=in_set, alone=alone), pixels


def stack_scenes(path: str | Path) -> list[int]:
    """The scenes, from 0, that are or may be 3-D stacks; none if the file cannot be opened."""
    found = []
    with suppress(InputError), open_scenes(Path(path)) as scenes:
        for index, scene in enumerate(scenes):
            with suppress(InputError):
                with suppress(UnknownAxesError):
                    find_layout(scene.axes, tuple(scene.pixels.shape), None, "")
                found.append(index)
    return found


def id_file_beside(image: Path) -> Path | None:
    """Where NeuroPAL_ID keeps the marks of worm.czi or worm.mat: worm_ID.mat, if it exists."""
    stems = (image.stem, image.stem.removesuffix(".ome"))
    return next(filter(Path.is_file, (image.parent / f"{stem}_ID.mat" for stem in stems)), None)


def marks_beside(stack_path: str | Path) -> Path | None:
    """The _ID.mat that NeuroPAL_ID left beside an image, or an NWB file itself if it has marks."""
    path = Path(stack_path)
    if reader_of(path) == "nwb":
        with suppress(InputError):
            if read_info(path).marks == str(path.absolute()):
                return path
    return id_file_beside(path)


@contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    """The scenes of a file or folder. Their pixels can be read until the block ends."""
    with _opened(locate(path)) as scenes:
        yield scenes


@contextmanager
def _opened(source: Source, *, alone: bool = False) -> Iterator[list[Scene]]:
    how = {"alone": True} if alone else {}
    with (
        explained(source.path),
        reader_module(source.reader).open_scenes(source.path, **how) as scenes,
    ):
        yield scenes
