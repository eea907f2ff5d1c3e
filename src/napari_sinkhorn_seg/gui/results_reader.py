"""The reader that reopens an output folder, or its run.json, when it is dropped on napari."""

from collections.abc import Callable
from pathlib import Path

from napari_sinkhorn_seg.errors import InputError

_NO_LAYERS = [(None,)]  # How a reader tells napari that it has succeeded.


def get_reader(path: str | list[str]) -> Callable[[str], list[tuple[None]]] | None:
    if isinstance(path, list) or not (_folder(path) / "state.zip").is_file():
        return None
    return _reopen


def _folder(path: str) -> Path:
    return Path(path) if Path(path).is_dir() else Path(path).parent


def _reopen(path: str) -> list[tuple[None]]:
    """The dock adds the layers, because only its layers can be edited."""
    from napari import current_viewer

    from napari_sinkhorn_seg.gui.dock import show_dock
    from napari_sinkhorn_seg.gui.opening.reopening import open_results

    if (viewer := current_viewer()) is None:
        raise InputError("Results reopen only in a napari window. Open one first.")
    open_results(show_dock(viewer).space, _folder(path))
    return _NO_LAYERS
