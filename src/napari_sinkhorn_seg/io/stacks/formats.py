"""Moved to `reading`."""

from napari_sinkhorn_seg.io.stacks.reading import explained, reader_of

__all__ = ["explained", "reader_of"]
