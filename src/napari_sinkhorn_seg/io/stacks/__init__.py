"""Image stacks, from every file format that we open."""

from napari_sinkhorn_seg.io.stacks.axes import UnknownAxesError, spell_axes
from napari_sinkhorn_seg.io.stacks.info import (
    StackInfo,
    describe,
    describe_stack,
    make_stack,
    read_pixels,
)
from napari_sinkhorn_seg.io.stacks.reading import (
    explained,
    is_channel_file,
    is_stack_path,
    open_stack,
    read_info,
    read_stack,
    reader_of,
)
from napari_sinkhorn_seg.io.stacks.roles import ChannelChoice, distinct_parts

__all__ = [
    "ChannelChoice",
    "StackInfo",
    "UnknownAxesError",
    "describe",
    "describe_stack",
    "distinct_parts",
    "explained",
    "is_channel_file",
    "is_stack_path",
    "make_stack",
    "open_stack",
    "read_info",
    "read_pixels",
    "read_stack",
    "reader_of",
    "spell_axes",
]
