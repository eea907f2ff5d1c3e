"""One result on the screen: its layers, its views and the keys that correct it."""

from collections.abc import Callable, Sequence

from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import QObject, Signal

from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.keys import bind_keys, review_keys
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.coordinates import Frame
from napari_sinkhorn_seg.gui.layers.result_layers import ResultLayers


class ReviewScreen(QObject):
    """`images` are the stack's layers, one a channel. The `previous` screen is closed."""

    name_wanted = Signal()

    def __init__(
        self,
        viewer: Viewer,
        session: Session,
        frame: Frame,
        images: Sequence[Image],
        previous: "ReviewScreen | None" = None,
    ) -> None:
        super().__init__()
        if previous:
            previous.close()
        self.session = session
        self.corrections = Corrections(session, viewer)
        self.layers = ResultLayers(viewer, session, frame, self.corrections, images)
        self._viewer = viewer
        keys = review_keys(session, self.corrections, self.name_wanted.emit)
        self._releases = [bind_keys(viewer, keys)]

    @property
    def busy(self) -> bool:
        """Whether something is still to be drawn."""
        return False

    def bind(self, key: str, action: Callable[[], None]) -> None:
        """Add a key, such as "F9", for as long as this screen is open."""
        self._releases.append(bind_keys(self._viewer, {key: action}))

    def close(self) -> None:
        for release in self._releases:
            release()
        self.layers.close()
