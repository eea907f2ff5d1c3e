"""Read a stack from a file or a folder, with one message for whatever goes wrong.

Throughout, `scene` and `time` count from 0; with no `scene`, the first 3-D one is taken. `axes`,
such as "ZCYX", has a letter for each stored axis longer than 1, and overrules the file. A number
after C, as in "ZC4YX", splits a plain pile of pages into slices of that many channels.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.io.stacks.info import StackInfo, describe, make_stack
from napari_sinkhorn_seg.io.stacks.pages import ask_if_channels_repeat, split_pages
from napari_sinkhorn_seg.io.stacks.roles import ChannelChoice, is_channel_name
from napari_sinkhorn_seg.io.stacks.scene import DamagedError, Pixels, Scene

# Suffix to module. Each is imported on first use, and its library with it.
READERS = {
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf8", ".lsm"), "tiff"),
    **{f".{name}": name for name in ("czi", "nd2", "lif", "nwb", "mat")},
}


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
) -> Stack:
    """Read one scene and time point.

    Args:
        voxel_size_um: (z, y, x), in place of the file's.
        channels: roles such as `{"red": 3, "white": "TagRFP"}`, by number from 1 or by name.
            They overrule the roles told from the file; "none" leaves a role empty.
    """
    with open_stack(path, scene, time, axes) as (info, pixels):
        return make_stack(info, pixels, voxel_size_um, channels)


@contextmanager
def open_stack(
    path: str | Path, scene: int | None, time: int, axes: str | None
) -> Iterator[tuple[StackInfo, Pixels]]:
    """A stack's description, and its pixels, which can be read until the block ends."""
    path = Path(path).absolute()
    with open_scenes(path) as scenes:
        scenes, order, split_axes = split_pages(scenes, axes, path.name)
        info = describe(scenes, path.name, str(path), scene, time, order)
        pixels = scenes[info.origin.scene].pixels
        if info.shape_czyx[0] == 1 and is_channel_file(path):
            notice = (
                f"{path.name} seems to be one channel. To name neurons, open a folder that holds "
                "the files of all the channels."
            )
            info = replace(info, reading_notices=(*info.reading_notices, notice))
        if not axes and _module_for(path) in ("tiff", "folder"):
            ask_if_channels_repeat(pixels, info.layout, path.name)
        marks = info.marks or str(id_file_beside(path) or "")
        origin = replace(info.origin, axes=split_axes or (info.layout.order if order else ""))
        yield replace(info, marks=marks, origin=origin), pixels


def is_stack_path(path: str | Path) -> bool:
    """Whether this is a file of a format we read, or a folder whose files make up one stack."""
    path = Path(path)
    if path.is_dir():
        return import_module(f"{__package__}.folder").is_one_stack(path)
    return reader_of(path) is not None


def reader_of(file: Path) -> str | None:
    # macOS leaves a "._" twin of each file on a foreign disk.
    return None if file.name.startswith("._") else READERS.get(file.suffix.lower())


def is_channel_file(path: str | Path) -> bool:
    """Whether a file seems to be one channel of a stack, as worm_BFP.tif or C2-worm.tif is."""
    return reader_of(Path(path)) == "tiff" and any(
        re.fullmatch(r"(c|ch|channel)\d+", word) or (len(word) > 1 and is_channel_name(word))
        for word in re.split(r"[\s_-]+", Path(path).stem.lower())
    )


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
    with explained(path):
        module = import_module(f"{__package__}.{_module_for(path)}")
        with module.open_scenes(path) as scenes:
            yield scenes


def _module_for(path: Path) -> str:
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    if path.is_dir():
        return "folder"
    if path.suffix.lower() not in READERS:
        raise InputError(
            f"{path.name} is not a kind of stack that can be opened. Give a TIFF, CZI, ND2, LIF, "
            "NWB or NeuroPAL_ID .mat file; Fiji can save most other formats as TIFF."
        )
    if path.stat().st_size == 0:
        raise DamagedError("it is empty")
    return READERS[path.suffix.lower()]


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Libraries meet a damaged file with any exception at all; the user gets one message."""
    try:
        yield
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"{path.name} needs a library that cannot be loaded ({error}). "
            "Install napari-sinkhorn-seg again, or save the stack as a TIFF in Fiji."
        ) from error
    except PermissionError as error:
        raise InputError(
            f"{path.name} may not be read. Check its permissions, and close any program using it."
        ) from error
    except MemoryError as error:
        raise InputError(
            f"There is not enough memory to read {path.name}. Close other programs, or crop it."
        ) from error
    except Exception as error:
        kind = path.suffix[1:].upper() or "an image"
        cause = error if isinstance(error, DamagedError) else f"it cannot be read as {kind}"
        raise InputError(
            f"{path.name} is truncated or damaged: {cause}. Copy or export it again."
        ) from error
