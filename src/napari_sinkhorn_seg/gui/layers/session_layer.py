"""What the result's layers have in common."""

import uuid
from collections.abc import Callable, Sequence
from typing import Any

import dask.array
import numpy as np
from napari.layers import Layer

from napari_sinkhorn_seg.gui.common.parts import Listener
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.placement import Frame
from napari_sinkhorn_seg.gui.images.stacks import IS_RESULT_LAYER


class SessionLayer(Listener):
    """Keeps one layer in step with a session, even after the user renames or deletes the layer."""

    def __init__(self, session: Session, frame: Frame, layer: Layer) -> None:
        super().__init__()
        self.session, self.frame, self.layer = session, frame, layer

    def start(self) -> None:
        """Lay the layer over this result's stack."""
        for option, value in self.frame.placement.layer_options().items():
            now = getattr(self.layer, option)
            now = tuple(map(str, now)) if option == "units" else getattr(now, "affine_matrix", now)
            if not np.array_equal(now, value):
                setattr(self.layer, option, value)

    def lock(self) -> None:
        self.layer.editable = False  # napari unlocks a layer whenever its data is set.


def layer_options(name: str, frame: Frame) -> dict[str, Any]:
    return {"name": name, "metadata": {IS_RESULT_LAYER: True}, **frame.layer_options()}


def lazy_slices(read: Callable[[int], np.ndarray], shape: Sequence[int], dtype: type) -> Any:
    """A Dask array, of which only the slices that are looked at are ever made, by `read(z)`.

    `read` may answer differently after an edit, so its layer must not cache.
    """

    def block(block_id: tuple[int, ...]) -> np.ndarray:
        return read(block_id[0]).reshape(1, *shape[1:])

    chunks = ((1,) * shape[0], *((length,) for length in shape[1:]))
    meta: np.ndarray = np.empty((0,) * len(shape), dtype)
    return dask.array.map_blocks(block, chunks=chunks, meta=meta, name=uuid.uuid4().hex)
