"""`sinkhorn-seg demo`: napari with the synthetic head, already segmented."""

import napari
from qtpy.QtWidgets import QApplication

from napari_sinkhorn_seg.gui.common.dialogs import window_of
from napari_sinkhorn_seg.gui.common.messages import Message
from napari_sinkhorn_seg.gui.dock import Dock, show_dock
from napari_sinkhorn_seg.gui.images.layer_input import describe_layers
from napari_sinkhorn_seg.gui.opening.running import summary
from napari_sinkhorn_seg.gui.opening.samples import sample_layers
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.synthetic.head import synthetic_head
from napari_sinkhorn_seg.synthetic.sample import Sample


def show_demo() -> None:
    """Returns when the window is closed."""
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
    images = dock.space.sources.add(channels)
    viewer.add_points(centres, **options)
    dock.space.show_result(result, sample.stack, describe_layers(images))
    dock.space.say(Message(summary(result)))
    return dock
