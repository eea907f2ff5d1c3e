"""Stacks as napari layers, and layers as stacks."""
