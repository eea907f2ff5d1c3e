"""The review keys. None is one of napari's, so they work wherever the focus is."""

from collections.abc import Callable
from functools import partial
from typing import Any

from napari import Viewer

from napari_sinkhorn_seg.gui.editing.certainty import CANDIDATES
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.session import Session


def review_keys(
    session: Session, corrections: Corrections, type_name: Callable[[], None]
) -> dict[str, Callable[[], None]]:
    return {
        "G": corrections.queue.toggle,
        "K": corrections.confirm,
        "J": corrections.queue.skip,
        "H": corrections.queue.back,
        "N": type_name,
        "Q": corrections.delete,
        "Shift-Q": partial(corrections.delete, artefact=True),
        "U": session.undo,
        "Shift-U": session.redo,
        # A layer's own keys come first, so other Labels layers keep their undo.
        "Control-Z": session.undo,
        "Control-Shift-Z": session.redo,
        **{f"F{rank + 1}": partial(corrections.choose, rank) for rank in range(CANDIDATES)},
    }


def bind_keys(viewer: Viewer, keys: dict[str, Callable[[], None]]) -> Callable[[], None]:
    """Bind the keys that no other plugin holds, and return the function that frees them."""
    bound = []
    for key, action in keys.items():
        try:
            viewer.bind_key(key, ignoring_argument(action))
        except ValueError:
            continue
        bound.append(key)

    def release() -> None:
        for key in bound:
            viewer.bind_key(key, None, overwrite=True)

    return release


def ignoring_argument(action: Callable[[], None]) -> Callable[[Any], None]:
    """napari passes the viewer or layer to whatever is bound to a key."""
    return lambda _: action()
