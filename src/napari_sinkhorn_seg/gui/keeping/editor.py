"""One result in the viewer, with everything that edits it."""

from collections.abc import Sequence

from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import QObject, Signal

from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.keys import bind_keys, review_keys
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.coordinates import Frame
from napari_sinkhorn_seg.gui.layers.result_layers import ResultLayers


class Editor(QObject):
    name_wanted = Signal()

    def __init__(
        self,
        viewer: Viewer,
        session: Session,
        frame: Frame,
        images: Sequence[Image],
    ) -> None:
        super().__init__()
        self.session = session
        self.corrections = Corrections(session, viewer)
        self.layers = ResultLayers(viewer, session, frame, self.corrections, images)
        keys = review_keys(session, self.corrections, self.name_wanted.emit)
        self._release_keys = bind_keys(viewer, keys)

    def close(self) -> None:
        self.session.close()
        self._release_keys()
        self.layers.close()
