"""What the result layers have in common."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.layers import Layer
from qtpy.QtCore import QObject

from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.coordinates import OURS, Frame


class Listener(QObject):
    """Follows napari's events until it is closed."""

    def __init__(self) -> None:
        super().__init__()
        self.drawing = False
        self._connections: list[tuple[Any, Callable[..., None]]] = []

    def listen(self, emitter: Any, callback: Callable[..., None]) -> None:
        emitter.connect(callback)
        self._connections.append((emitter, callback))

    @contextmanager
    def redrawing(self) -> Iterator[None]:
        """Marks the events that our own changes cause, which are not the user's."""
        before, self.drawing = self.drawing, True
        try:
            yield
        finally:
            self.drawing = before

    def close(self) -> None:
        for emitter, callback in self._connections:
            emitter.disconnect(callback)
        self._connections.clear()


class SessionLayer(Listener):
    """Keeps one layer in step with a session, even after the user renames or deletes the layer.

    Removing and adding a layer stops the window for tenths of a second, so the layer of the
    `previous` result is taken over.
    """

    def __init__(self, session: Session, frame: Frame, previous: Layer | None) -> None:
        super().__init__()
        self.session = session
        self.frame = frame
        options = {"metadata": {OURS: True}, **frame.layer_options()}
        self.layer = self._new_layer(**options) if previous is None else previous

    def start(self) -> None:
        """Lay the layer over this result's stack."""
        for option, value in self.frame.placement.layer_options().items():
            now = getattr(self.layer, option)
            now = tuple(map(str, now)) if option == "units" else getattr(now, "affine_matrix", now)
            if not np.array_equal(now, value):
                setattr(self.layer, option, value)

    def _new_layer(self, **options: Any) -> Layer:
        raise NotImplementedError
