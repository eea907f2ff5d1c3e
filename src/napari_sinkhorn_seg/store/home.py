"""What the program keeps for one user: the folder, and the channel roles last chosen."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.io.atomic import write_text
from napari_sinkhorn_seg.io.stacks import StackInfo
from napari_sinkhorn_seg.io.text import versioned

_VERSION = 1


def user_folder() -> Path:
    """The platform's data folder, or SINKHORN_SEG_HOME if that is set. It may not exist yet."""
    chosen = os.environ.get("SINKHORN_SEG_HOME")
    return Path(chosen or platformdirs.user_data_dir("napari-sinkhorn-seg", appauthor=False))


def remember_channels(info: StackInfo, channels: Channels) -> None:
    """A convenience, so it never fails; and a newer version's file is left as it is."""
    layouts = _load()
    if layouts is not None:
        layouts[_layout_of(info)] = channels.assigned()
        stored = versioned("channel roles", _VERSION) | {"layouts": layouts}
        with suppress(InputError):
            write_text(_file(), json.dumps(stored, indent=1))


def recall_channels(info: StackInfo) -> Channels | None:
    """The roles last chosen for a stack with the same channels, if any."""
    try:
        channels = Channels(**(_load() or {})[_layout_of(info)])
    except (KeyError, TypeError):
        return None
    indices = range(len(info.channel_names))
    usable = all(type(index) is int and index in indices for index in channels.assigned().values())
    return channels if usable else None


def _layout_of(info: StackInfo) -> str:
    # Two files can share their channels' names, yet state different roles or wavelengths.
    role_of = {index: role for role, index in info.channels.assigned().items()}
    return " | ".join(f"{name}={role_of.get(i, '')}" for i, name in enumerate(info.channel_names))


def _file() -> Path:
    return user_folder() / "channels.json"


def _load() -> dict[str, dict[str, int]] | None:
    return read_remembered(_file(), "layouts", _VERSION)


def read_remembered(path: Path, key: str, version: int) -> dict[str, Any] | None:
    """The entries under `key`; None for a file of a newer release, which is then left as it is."""
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        return dict(stored[key]) if stored["format_version"] <= version else None
    except (OSError, ValueError, KeyError, TypeError):
        return {}
