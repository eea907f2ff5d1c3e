"""What is kept for one user: the folder, and the channel roles and handedness last chosen.

These are conveniences, so a failure to write them is ignored. A newer release's file is left alone.
"""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.io.atomic import write_text
from napari_sinkhorn_seg.io.stacks import StackInfo
from napari_sinkhorn_seg.io.text import versioned


class _Remembered(NamedTuple):
    """A JSON file in the user's folder, with its entries under `key`."""

    file_name: str
    kind: str
    key: str
    version: int

    def read(self) -> dict[str, Any] | None:
        """Empty if the file is missing or damaged; None if it is of a newer release."""
        try:
            stored = json.loads((user_folder() / self.file_name).read_text(encoding="utf-8"))
            return dict(stored[self.key]) if stored["format_version"] <= self.version else None
        except (OSError, ValueError, KeyError, TypeError):
            return {}

    def write(self, entries: dict[str, Any]) -> None:
        stored = versioned(self.kind, self.version) | {self.key: entries}
        with suppress(InputError):
            write_text(user_folder() / self.file_name, json.dumps(stored, indent=1))


_ROLES = _Remembered("channels.json", "channel roles", "layouts", version=1)
_HANDS = _Remembered("handedness.json", "handedness", "hands", version=1)


def user_folder() -> Path:
    """The platform's data folder, or SINKHORN_SEG_HOME if that is set. It may not exist yet."""
    chosen = os.environ.get("SINKHORN_SEG_HOME")
    return Path(chosen or platformdirs.user_data_dir("napari-sinkhorn-seg", appauthor=False))


def remember_channels(info: StackInfo, channels: Channels) -> None:
    if (layouts := _ROLES.read()) is not None:
        _ROLES.write(layouts | {_layout_of(info): channels.assigned()})


def recall_channels(info: StackInfo) -> Channels | None:
    """The roles last chosen for a stack with the same channels, if any."""
    try:
        channels = Channels(**(_ROLES.read() or {})[_layout_of(info)])
    except (KeyError, TypeError):
        return None
    indices = range(len(info.channel_names))
    usable = all(type(index) is int and index in indices for index in channels.assigned().values())
    return channels if usable else None


def _layout_of(info: StackInfo) -> str:
    # Two files can share their channels' names, yet state different roles or wavelengths.
    role_of = {index: role for role, index in info.channels.assigned().items()}
    return " | ".join(f"{name}={role_of.get(i, '')}" for i, name in enumerate(info.channel_names))


def microscope_of(info: StackInfo) -> str:
    """What stacks from one microscope have in common; "" for a stack that is in no file.

    Few files name their microscope, so it is known by the format, the channels, the pixel size
    and the direction of the scan. Two set-ups can share those, so a hand is only offered.
    """
    if not info.origin.path:
        return ""
    pixel_um = f"{info.stated_size_um[2] or 0:.3g}"
    suffix = "folder" if Path(info.origin.path).is_dir() else Path(info.origin.path).suffix.lower()
    return " | ".join((suffix, pixel_um, info.origin.z_scan, *info.channel_names))


def remember_hand(info: StackInfo, hand: str) -> None:
    """With "auto", forget the microscope's handedness if it was set on this very stack."""
    microscope, hands, stack = microscope_of(info), _HANDS.read(), Path(info.origin.path).name
    if not microscope or hands is None:
        return
    if hand != "auto":
        hands[microscope] = {"hand": hand, "stack": stack}
    elif (known := recall_hand(info)) and known[1] == stack:
        del hands[microscope]
    _HANDS.write(hands)


def recall_hand(info: StackInfo) -> tuple[str, str] | None:
    """The hand, and the name of the stack for which it was settled."""
    with suppress(KeyError, TypeError):
        known = (_HANDS.read() or {})[microscope_of(info)]
        if known["hand"] in ("right", "left"):
            return known["hand"], str(known["stack"])
    return None
