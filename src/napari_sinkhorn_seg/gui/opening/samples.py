"""File > Open Sample: synthetic stacks, made on the spot, with their true names."""

from typing import Any

import numpy as np

from napari_sinkhorn_seg.gui.images.reader import LayerData, stack_layers
from napari_sinkhorn_seg.gui.opening.settings_form import SAMPLE_ATLAS
from napari_sinkhorn_seg.synthetic.five_neurons import five_neurons
from napari_sinkhorn_seg.synthetic.head import synthetic_head
from napari_sinkhorn_seg.synthetic.sample import Sample


def head() -> list[LayerData]:
    return sample_layers(synthetic_head(), "synthetic head")


def five() -> list[LayerData]:
    sample = five_neurons()
    layers = sample_layers(sample, "five neurons")
    for _, options, _ in layers:
        options.setdefault("metadata", {})[SAMPLE_ATLAS] = sample.atlas
    return layers


def sample_layers(sample: Sample, title: str) -> list[LayerData]:
    """The channels, then the truth, hidden so that nobody takes it for a result."""
    size_um = sample.stack.voxel_size_um
    truth: dict[str, Any] = {
        "name": "true names",
        "features": {"name": np.array(sample.truth.names, object)},
        "text": {"string": "{name}", "size": 8, "color": "#c8a0ff"},
        "size": 2.6 / size_um[-1],
        "face_color": "transparent",
        "border_color": "#c8a0ff",
        "scale": size_um,
        "units": "um",
        "axis_labels": ("z", "y", "x"),
        "visible": False,
    }
    truth["text"]["translation"] = (0, 1.8 / size_um[1], 0)
    centres = sample.truth.xyz_um[:, ::-1] / size_um
    return [*stack_layers(sample.stack, title), (centres, truth, "points")]
