"""The reader for a result folder or a study, or the .json in it, that is dropped on napari."""

from collections.abc import Callable
from pathlib import Path

from napari_sinkhorn_seg.errors import InputError

_NO_LAYERS = [(None,)]  # How a reader tells napari that it has succeeded.


def get_reader(path: str | list[str]) -> Callable[[str], list[tuple[None]]] | None:
    if isinstance(path, list):
        return None
    ours = any((_folder(path) / name).is_file() for name in ("state.zip", "study.json"))
    return _reopen if ours else None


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
