"""Segment and name the neurons of NeuroPAL stacks.

The names in `__all__` are the public API. Every module of the package is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from napari_sinkhorn_seg.errors import InputError

if TYPE_CHECKING:
    from napari_sinkhorn_seg.api import (
        identify,
        load_atlas,
        load_result,
        name_tracks,
        read_stack,
        save_atlas,
        save_figure,
        save_result,
        score,
        segment,
        stack_from_array,
        train_atlas,
    )

# As in pyproject.toml. Reading the installed metadata would slow every export.
__version__ = "0.3.0"
__all__ = [
    "InputError",
    "identify",
    "load_atlas",
    "load_result",
    "name_tracks",
    "read_stack",
    "save_atlas",
    "save_figure",
    "save_result",
    "score",
    "segment",
    "stack_from_array",
    "train_atlas",
]


def __getattr__(name: str) -> Any:
    """Import on first use: napari's start-up and --help import this package too."""
    if name in __all__:
        return getattr(import_module(f"{__name__}.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
