"""Moved to `roles`."""

from napari_sinkhorn_seg.io.stacks.roles import distinct_parts

__all__ = ["distinct_parts"]
