"""Read a stack from a file or a folder.

Throughout, `scene` and `time` count from 0; with no `scene`, the first 3-D one is taken. `axes`,
such as "ZCYX", has a letter for each stored axis longer than 1, and overrules the file.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.io.stacks.file_names import names_a_channel
from napari_sinkhorn_seg.io.stacks.formats import explained, open_scenes, reader_of
from napari_sinkhorn_seg.io.stacks.info import StackInfo, describe, make_stack, settle_voxel_size
from napari_sinkhorn_seg.io.stacks.roles import ChannelChoice
from napari_sinkhorn_seg.io.stacks.scene import Pixels


@contextmanager
def open_stack(
    path: str | Path, scene: int | None, time: int, axes: str | None
) -> Iterator[tuple[StackInfo, Pixels]]:
    path = Path(path).absolute()
    with open_scenes(path) as scenes:
        info = describe(scenes, path.name, str(path), scene, time, axes)
        if is_channel_file(path) and info.shape_czyx[0] == 1:
            notice = (
                f"{path.name} seems to be one channel. To name neurons, open a folder that holds "
                "the files of all the channels."
            )
            info = replace(info, reading_notices=(*info.reading_notices, notice))
        yield info, scenes[info.origin.scene].pixels


def is_channel_file(path: str | Path) -> bool:
    return reader_of(Path(path)) == "tiff" and names_a_channel(Path(path).stem)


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


def read_marked_cells(
    path: str | Path, *, voxel_size_um: Sequence[float] | None = None
) -> Cells | None:
    """The neurons marked in an NWB file, without colours; None for a file that marks none.

    Marks that lie outside the stack are left out, and a name that is used twice is cleared.
    """
    path = Path(path)
    if reader_of(path) != "nwb":
        return None
    info = read_info(path)
    with explained(path):
        from napari_sinkhorn_seg.io.stacks.nwb import read_marks

        marks = read_marks(path)
    if marks is None:
        return None
    xyz, names = marks
    inside = ((xyz >= -0.5) & (xyz <= np.array(info.shape_czyx[:0:-1]) - 0.5)).all(axis=1)
    xyz_um = xyz[inside] * settle_voxel_size(info, voxel_size_um)[::-1]
    return Cells(xyz_um, None, tuple(compress(names, inside))) if inside.any() else None
