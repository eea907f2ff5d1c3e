"""The former place of `stack_layers`."""

from napari_sinkhorn_seg.gui.images.channels import stack_layers

__all__ = ["stack_layers"]
