"""Image stacks, from every file format that we open."""

from napari_sinkhorn_seg.io.stacks.axes import UnknownAxesError
from napari_sinkhorn_seg.io.stacks.formats import is_stack_path
from napari_sinkhorn_seg.io.stacks.info import StackInfo
from napari_sinkhorn_seg.io.stacks.reading import read_info, read_marked_cells, read_stack
from napari_sinkhorn_seg.io.stacks.remembered import recall_channels, remember_channels

__all__ = [
    "StackInfo",
    "UnknownAxesError",
    "is_stack_path",
    "read_info",
    "read_marked_cells",
    "read_stack",
    "recall_channels",
    "remember_channels",
]
