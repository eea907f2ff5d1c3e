"""Micro-Manager's separate image files: a folder for each position, with a TIFF for each plane.

The files' names place the planes, and metadata.txt beside them says what they show.
"""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from napari_sinkhorn_seg.io.stacks.folder import arrange, assemble, natural_key
from napari_sinkhorn_seg.io.stacks.formats import Source, is_tiff
from napari_sinkhorn_seg.io.stacks.scene import Scene, split_positions, with_planned_slices
from napari_sinkhorn_seg.io.stacks.tiff_metadata import first_object, with_micro_manager

_METADATA = "metadata.txt"
# A guess at what holds the summary and the first planes, each with the state of every device.
_CHARACTERS_READ = 2_000_000


def find_set(path: Path) -> Source | None:
    own = path.name == _METADATA or (path.name.startswith("img_") and is_tiff(path))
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
    return sorted(file.name for file in folder.glob("img_*") if is_tiff(file))


def _scenes(folder: Path, files: ExitStack) -> list[Scene]:
    with (folder / _METADATA).open(encoding="utf-8", errors="replace") as file:
        text = file.read(_CHARACTERS_READ)
    # An interrupted acquisition leaves the JSON unclosed, so its entries are read one by one.
    summary = first_object(text, "Summary")
    planes = [
        first_object(text, key)
        for key in re.findall(r'"((?:FrameKey|Metadata)-[^"]*)"\s*:', text)[:100]
    ]
    grid = arrange(_images(folder), True, folder.name)
    stated = [str(name) for name in summary.get("ChNames", ())]
    # Version 2 numbers the channels in the files' names; version 1 spells them out.
    firsts = {channel: name for (*_, channel, _), name in grid.names.items()}
    numbers = [re.search(r"channel(\d+)", firsts[n]) for n in range(grid.shape[2])]
    titles = [
        stated[int(number[1])] if number and int(number[1]) < len(stated) else title
        for number, title in zip(numbers, grid.titles, strict=True)
    ]
    scene = assemble(folder, replace(grid, titles=tuple(titles)), files)
    scene = with_micro_manager(scene, {**summary, "ChNames": ()}, planes)
    return split_positions(with_planned_slices(scene, summary.get("Slices")))
