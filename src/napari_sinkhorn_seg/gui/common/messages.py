"""What the plugin tells the user."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from napari_sinkhorn_seg.errors import InputError

logger = logging.getLogger(__name__)

_FIELDS = "scene|time|axes|red|green|blue|white|reporter|handedness|region|animal|atlas"
_FLAGS = {
    r", such as --axes \w+( or --axes \w+)*": "",
    r"add --axes (\w+)": r"set Axes to \1",
    r"give it to --centers": "choose it under Start from",
    r"(?<!\S)--(centers|labels)\b( FILE\b)?": "the Start from field",
    r"(?<!\S)--voxel-size( Z Y X)?": "the Voxel size fields",
    r"Give (--\w+ C ?)+, where C is [^.]*\.": "Choose them in the Run tab.",
}


@dataclass(frozen=True)
class Message:
    """`text` is plain text, and may hold the user's own words."""

    text: str
    level: Literal["info", "warning", "error"] = "info"

    @classmethod
    def of(cls, text: str, notices: Sequence[str]) -> "Message":
        """News of a success, with whatever the core warned of on the way."""
        return cls(in_dock_terms(" ".join((text, *notices))), "warning" if notices else "info")


def in_dock_terms(text: str) -> str:
    """The core's messages name the command line's flags; here each has a field."""
    for flag, words in _FLAGS.items():
        text = re.sub(flag, words, text)
    flag = rf"(?<![\w-])--({_FIELDS})\b( C\b| FILE\b)?"
    return re.sub(flag, lambda found: f"the {found[1].capitalize()} field", text)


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
