"""What the result layers have in common."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from napari import Viewer
from napari.layers import Layer
from qtpy.QtCore import QObject

from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.coordinates import OURS, Frame


class SessionView(QObject):
    """Owns some layers, by reference, so that renaming them changes nothing.

    A deleted layer is kept up to date all the same, and so can be put back.
    """

    def __init__(self, viewer: Viewer, session: Session, frame: Frame) -> None:
        super().__init__()
        self.viewer = viewer
        self.session = session
        self.frame = frame
        self.drawing = False
        self._connections: list[tuple[Any, Callable[..., None]]] = []

    def listen(self, emitter: Any, callback: Callable[..., None], **options: str) -> None:
        """Connect to a napari event until `close`."""
        emitter.connect(callback, **options)
        self._connections.append((emitter, callback))

    def layer_options(self, name: str) -> dict[str, Any]:
        return {"name": name, "metadata": {OURS: True}, **self.frame.layer_options()}

    def insert(self, layer: Layer) -> None:
        """Add a layer without taking the selection, and so the keys, from the active one."""
        if layer not in self.viewer.layers:
            active = self.viewer.layers.selection.active
            self.viewer.add_layer(layer)
            self.viewer.layers.selection.active = active or layer

    @contextmanager
    def redrawing(self) -> Iterator[None]:
        """The events that our own changes cause are not the user's edits."""
        before, self.drawing = self.drawing, True
        try:
            yield
        finally:
            self.drawing = before

    def close(self) -> None:
        for emitter, callback in self._connections:
            emitter.disconnect(callback)
        self._connections.clear()
