"""Image stacks, from every file format that we open."""

from napari_sinkhorn_seg.io.stacks.axes import UnknownAxesError, spell_axes
from napari_sinkhorn_seg.io.stacks.failures import explained
from napari_sinkhorn_seg.io.stacks.formats import FORMATS, STACK_SUFFIXES, reader_of
from napari_sinkhorn_seg.io.stacks.info import (
    StackInfo,
    describe,
    describe_stack,
    make_stack,
    read_pixels,
)
from napari_sinkhorn_seg.io.stacks.reading import open_stack, read_info, read_stack, stack_scenes
from napari_sinkhorn_seg.io.stacks.roles import ChannelChoice, distinct_parts
from napari_sinkhorn_seg.io.stacks.sources import (
    Listing,
    is_channel_file,
    is_one_of_several,
    is_stack_path,
    list_folder,
    stack_files,
    stack_key,
)

__all__ = [
    "FORMATS",
    "STACK_SUFFIXES",
    "ChannelChoice",
    "Listing",
    "StackInfo",
    "UnknownAxesError",
    "describe",
    "describe_stack",
    "distinct_parts",
    "explained",
    "is_channel_file",
    "is_one_of_several",
    "is_stack_path",
    "list_folder",
    "make_stack",
    "open_stack",
    "read_info",
    "read_pixels",
    "read_stack",
    "reader_of",
    "spell_axes",
    "stack_files",
    "stack_key",
    "stack_scenes",
]
