"""What the plugin tells the user."""

import logging
import re
from dataclasses import dataclass
from typing import Literal

from napari_sinkhorn_seg.errors import InputError

logger = logging.getLogger(__name__)

_FLAGS = {
    r",? such as --axes \w+( or --axes \w+)*": "",
    r"--voxel-size( Z Y X)?": "the Voxel size fields",
    r"--red( C)?,? --green( C)?,?( and)? --blue( C)?": "the Red, Green and Blue fields",
    r"--(scene|time|axes|red|green|blue|white|reporter|handedness|region|atlas)\b": None,
}


@dataclass(frozen=True)
class Message:
    """`text` is plain text, and may hold the user's own words."""

    text: str
    level: Literal["info", "warning", "error"] = "info"


def in_dock_terms(text: str) -> str:
    """The core's messages name the command line's flags; here each has a field."""
    for flag, field in _FLAGS.items():
        text = re.sub(flag, _field_of if field is None else field, text)
    return text


def _field_of(flag: re.Match[str]) -> str:
    return f"the {flag[1].capitalize()} field"


def explain(error: Exception) -> Message:
    """One plain message for any failure; only a fault of ours is logged with its traceback."""
    if isinstance(error, InputError):
        return Message(in_dock_terms(str(error)), "error")
    if isinstance(error, MemoryError):
        return Message("Out of memory. Close other stacks or programs and try again.", "error")
    if isinstance(error, OSError):
        return Message(f"{error}. Check the folder and the disk, and try again.", "error")
    logger.error("Unexpected failure", exc_info=error)
    return Message(
        f"That failed unexpectedly ({type(error).__name__}: {error}). Your work is unchanged.",
        "error",
    )


def plural(count: int, one: str, many: str = "") -> str:
    return f"{count} {one if count == 1 else many or one + 's'}"
