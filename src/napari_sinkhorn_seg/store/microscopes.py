"""The handedness that the user last settled on for each microscope.

Few files name their microscope, so it is known by what it writes: the format, the channels, the
pixel size and the direction of the scan. Two set-ups can share those, so a hand is only offered.
"""

import json
from contextlib import suppress
from pathlib import Path

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.atomic import write_text
from napari_sinkhorn_seg.io.stacks import StackInfo
from napari_sinkhorn_seg.io.text import versioned
from napari_sinkhorn_seg.store.home import read_remembered, user_folder

_KIND, _VERSION = "handedness", 1


def microscope_of(info: StackInfo) -> str:
    """What stacks from one microscope have in common; "" for a stack that is in no file."""
    if not info.origin.path:
        return ""
    pixel_um = f"{info.stated_size_um[2] or 0:.3g}"
    suffix = "folder" if Path(info.origin.path).is_dir() else Path(info.origin.path).suffix.lower()
    return " | ".join((suffix, pixel_um, info.origin.z_scan, *info.channel_names))


def remember_hand(info: StackInfo, hand: str) -> None:
    """A hand of "auto" takes back what this stack settled. A convenience, so it never fails."""
    microscope, hands, stack = microscope_of(info), _load(), Path(info.origin.path).name
    if not microscope or hands is None:
        return
    if hand != "auto":
        hands[microscope] = {"hand": hand, "stack": stack}
    elif (known := recall_hand(info)) and known[1] == stack:
        del hands[microscope]
    with suppress(InputError):
        write_text(_file(), json.dumps(versioned(_KIND, _VERSION) | {"hands": hands}, indent=1))


def recall_hand(info: StackInfo) -> tuple[str, str] | None:
    """The hand, and the name of the stack for which it was settled."""
    with suppress(KeyError, TypeError):
        known = (_load() or {})[microscope_of(info)]
        if known["hand"] in ("right", "left"):
            return known["hand"], str(known["stack"])
    return None


def _file() -> Path:
    return user_folder() / "handedness.json"


def _load() -> dict[str, dict[str, str]] | None:
    return read_remembered(_file(), "hands", _VERSION)
