"""Synthetic stacks, made on the spot: File > Open Sample, and `sinkhorn-seg demo`."""

from typing import Any

import napari
import numpy as np
from qtpy.QtWidgets import QApplication

from napari_sinkhorn_seg.gui.common.dialogs import Message, window_of
from napari_sinkhorn_seg.gui.dock import Dock, show_dock
from napari_sinkhorn_seg.gui.images.layer_input import describe_layers
from napari_sinkhorn_seg.gui.images.stacks import LayerData, stack_layers
from napari_sinkhorn_seg.gui.opening.choices import SAMPLE_ATLAS
from napari_sinkhorn_seg.gui.opening.running import summary
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.synthetic.recording import synthetic_recording
from napari_sinkhorn_seg.synthetic.render import Sample
from napari_sinkhorn_seg.synthetic.samples import five_neurons, synthetic_head, synthetic_tail


def head() -> list[LayerData]:
    return sample_layers(synthetic_head(), "synthetic head")


def tail() -> list[LayerData]:
    return sample_layers(synthetic_tail(), "synthetic tail")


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


def show_demo() -> None:
    """napari with the head already segmented. Returns when the window is closed."""
    sample = synthetic_head()
    result = segment(sample.stack, sample.atlas)
    viewer = napari.Viewer(title="Sinkhorn Segmentation: a synthetic head")
    screen = window_of(viewer).screen().availableGeometry()
    viewer.window.set_geometry(*screen.adjusted(20, 40, -20, -20).getRect())
    show_sample(viewer, sample, result)
    napari.run()


def show_sample(viewer: napari.Viewer, sample: Sample, result: Result) -> Dock:
    *channels, (centres, options, _) = sample_layers(sample, "synthetic head")
    dock = show_dock(viewer)
    QApplication.processEvents()  # The view is fitted to the canvas that the dock leaves.
    images = dock.space.stacks.add(channels)
    viewer.add_points(centres, **options)
    dock.space.show_result(result, sample.stack, describe_layers(images))
    dock.tracks.offer(synthetic_recording(sample.truth))
    dock.space.say(Message(summary(result)))
    return dock
