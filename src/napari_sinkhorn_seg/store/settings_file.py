"""The choices for a run, as the widget saves them and `--settings` reads them."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path, PureWindowsPath
from typing import Any

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.io.atomic import write_text
from napari_sinkhorn_seg.io.text import parse_versioned, read_text, versioned
from napari_sinkhorn_seg.pipeline.settings import Settings

_KIND, _VERSION = "settings", 2


@dataclass(frozen=True, kw_only=True)
class SavedSettings:
    """None, or a role left out, leaves the choice to the stack.

    Attributes:
        atlas: its path; None for the bundled one.
        voxel_size_um: (z, y, x).
        channels: role to channel number, from 1, or name; "none" for a role with no channel.
        axes: the order of the stored axes, such as "ZCYX", for files that do not state it.
    """

    settings: Settings = field(default_factory=Settings)
    atlas: str | None = None
    voxel_size_um: tuple[float, float, float] | None = None
    channels: Mapping[str, int | str] = field(default_factory=dict)
    axes: str | None = None


def write_settings(saved: SavedSettings, path: str | Path) -> None:
    stored = versioned(_KIND, _VERSION) | asdict(saved)
    stored["atlas"] = str(Path(saved.atlas).resolve()) if saved.atlas else None
    write_text(path, json.dumps(stored, indent=2) + "\n")


def read_settings(path: str | Path) -> SavedSettings:
    """Entries may be left out. An atlas that is not at its path is looked for beside the file."""
    path = Path(path)
    stored = parse_versioned(read_text(path)[0], _KIND, _VERSION, path.name)
    entries = {key: value for key, value in stored.items() if key not in versioned(_KIND, _VERSION)}
    try:
        # Version 1 kept the region here, and not among the settings.
        region = entries.pop("region", None)
        _check_keys(entries, SavedSettings, "The file")
        settings, channels = entries.get("settings") or {}, entries.get("channels") or {}
        _check_keys(settings, Settings, '"settings"')
        _check_keys(channels, Channels, '"channels"')
        if not all(type(channel) in (int, str) for channel in channels.values()):
            raise InputError("A channel is not a number or a name. Give its number from 1.")
        if not isinstance(entries.get("axes"), str | None):
            raise InputError('"axes" is not text. Give an order such as "ZCYX".')
        return SavedSettings(
            settings=Settings(**settings | ({"region": region} if region else {})),
            atlas=_atlas_path(entries.get("atlas"), path.resolve().parent),
            voxel_size_um=_voxel_size(entries.get("voxel_size_um")),
            channels=channels,
            axes=entries.get("axes"),
        )
    except InputError as error:
        raise InputError(f"{path.name}: ", error) from None


def _check_keys(entries: Any, record: Any, what: str) -> None:
    known = [entry.name for entry in fields(record)]
    if not isinstance(entries, dict):
        raise InputError(f"{what} is not a JSON object. Save the settings again from the widget.")
    for key in sorted(entries.keys() - set(known)):
        raise InputError(f'{what} has an unknown entry "{key}". Use: {", ".join(known)}.')


def _atlas_path(stored: Any, folder: Path) -> str | None:
    if stored is None:
        return None
    if not isinstance(stored, str):
        raise InputError('"atlas" is not a path. Give one, or null for the bundled atlas.')
    places = (folder / stored, folder / PureWindowsPath(stored).name)
    return str(next(filter(Path.is_file, places), places[0]))


def _voxel_size(stored: Any) -> tuple[float, float, float] | None:
    match stored:
        case None:
            return None
        case [z, y, x] if all(
            type(size) in (int, float) and 0 < size < math.inf for size in stored
        ):
            return float(z), float(y), float(x)
    raise InputError('"voxel_size_um" is not usable. Give three positive lengths: [z, y, x].')
