"""Micro-Manager's separate image files: a folder for each position, with a TIFF for each plane.

The files' names place the planes, and metadata.txt beside them says what they show.
"""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from napari_sinkhorn_seg.io.stacks.folder import FileGrid, arrange, assemble, natural_key
from napari_sinkhorn_seg.io.stacks.formats import Source
from napari_sinkhorn_seg.io.stacks.scene import Scene, split_positions, with_planned_slices
from napari_sinkhorn_seg.io.stacks.tiff_metadata import first_object, with_micro_manager

_METADATA = "metadata.txt"
_VERSION_1 = re.compile(r"img_(?P<time>\d+)_(?P<channel>.*)_(?P<z>\d+)\.tif")
_VERSION_2 = re.compile(
    r"img_channel(?P<channel>\d+)_position(?P<position>\d+)_time(?P<time>\d+)_z(?P<z>\d+)\.tif"
)
# A guess at what holds the summary and the first planes, each with the state of every device.
_CHARACTERS_READ = 2_000_000


def find_set(path: Path) -> Source | None:
    own = path.name == _METADATA or bool(_parts(path.name))
    folder = path if path.is_dir() else path.parent
    positions = _positions(folder) if path.is_dir() or own else []
    if not positions or (own and positions != [folder]):
        return None
    files = [each / name for each in positions for name in (_METADATA, *_images(each))]
    return Source("micro_manager", folder, tuple(files))


@contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    with ExitStack() as files:
        yield [
            replace(scene, name=scene.name or folder.name)
            for folder in _positions(path)
            for scene in _scenes(folder, files.enter_context(ExitStack()))
        ]


def _positions(path: Path) -> list[Path]:
    for pattern in (_METADATA, f"*/{_METADATA}"):
        if found := [file.parent for file in path.glob(pattern) if _images(file.parent)]:
            return sorted(found, key=lambda folder: natural_key(folder.name))
    return []


def _images(folder: Path) -> list[str]:
    return sorted(file.name for file in folder.glob("img_*") if _parts(file.name))


def _scenes(folder: Path, files: ExitStack) -> list[Scene]:
    with (folder / _METADATA).open(encoding="utf-8", errors="replace") as file:
        text = file.read(_CHARACTERS_READ)
    # An interrupted acquisition leaves the JSON unclosed, so its entries are read one by one.
    summary = first_object(text, "Summary")
    planes = [
        first_object(text, key)
        for key in re.findall(r'"((?:FrameKey|Metadata)-[^"]*)"\s*:', text)[:100]
    ]
    grid = _arranged(folder, [str(name) for name in summary.get("ChNames", ())])
    scene = assemble(folder, grid, files)
    scene = with_micro_manager(scene, {**summary, "ChNames": ()}, planes)
    return split_positions(with_planned_slices(scene, summary.get("Slices")))


def _arranged(folder: Path, stated: list[str]) -> FileGrid:
    """Version 2 numbers the channels in the files' names; version 1 spells them out."""
    found = [each for name in _images(folder) if (each := _parts(name))]
    channels = sorted({each["channel"] for each in found}, key=natural_key)
    plain = {
        f"pos{each.groupdict().get('position') or 0}_t{each['time']}_z{each['z']}"
        f"_c{channels.index(each['channel'])}.tif": each.string
        for each in found
    }
    grid = arrange(list(plain), True, folder.name)
    if found[0].re is _VERSION_2:
        channels = [stated[int(n)] if int(n) < len(stated) else "" for n in channels]
    names = {index: plain[name] for index, name in grid.names.items()}
    return replace(grid, names=names, titles=tuple(channels))


def _parts(name: str) -> re.Match[str] | None:
    return _VERSION_2.fullmatch(name) or _VERSION_1.fullmatch(name)
