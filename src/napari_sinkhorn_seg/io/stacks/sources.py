"""Which files make up a stack: from any one of them, or among all those of a folder.

A format that spreads a stack over several files has a function `find_set(path)`, which gives the
`Source` that a file or folder belongs to, or None.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks.failures import explained
from napari_sinkhorn_seg.io.stacks.formats import (
    Source,
    is_thumbnail,
    is_tiff,
    not_a_stack,
    reader_of,
    why_unread,
)
from napari_sinkhorn_seg.io.stacks.roles import is_channel_name
from napari_sinkhorn_seg.io.stacks.scene import DamagedError

# In the order in which they are asked. The last takes any folder.
_SET_READERS = ("ome_zarr", "ndtiff", "metamorph", "micro_manager", "tiff", "folder")


@dataclass(frozen=True)
class Listing:
    """What one folder holds.

    Attributes:
        stacks: one path for each stack, which may be the folder itself.
        left_out: every other image file, with words that complete "X is left out: ...".
        folders: the subfolders that are no part of these stacks.
    """

    stacks: list[Path]
    left_out: list[tuple[Path, str]]
    folders: list[Path]


def reader_module(name: str) -> ModuleType:
    return import_module(f"{__package__}.{name}")


def locate(path: Path) -> Source:
    """The stack that a file or folder is, or is part of."""
    source = _declared(path)
    # A single slice is of no use alone, so it stands for the stack that its folder makes up.
    if source.files == (path,) and is_tiff(path):
        with explained(path):
            flat = reader_module("tiff").is_flat(path)
        if flat and is_stack_path(path.parent) and path in (whole := _declared(path.parent)).files:
            return whole
    return source


def _declared(path: Path) -> Source:
    """The set that a header, a companion or a format's way of naming puts this file in."""
    with explained(path):
        if not path.exists():
            raise InputError(f"There is no file {path}. Check the name and the folder.")
        reader = reader_of(path)
        if reader and path.is_file() and not path.stat().st_size:
            raise DamagedError("it is empty")
        if why_unread(path):
            raise not_a_stack(path)
        if reader in (None, *_SET_READERS) or path.is_dir():
            for name in _SET_READERS:
                if source := reader_module(name).find_set(path):
                    return source
        if not reader:
            raise not_a_stack(path)
        return Source(reader, path, (path,))


def is_stack_path(path: str | Path) -> bool:
    """Whether this is a file of a format we read, or a folder whose files make up one stack."""
    path = Path(path)
    if reader_of(path) and not path.is_dir():
        return True
    with suppress(InputError):
        return locate(path).reader != "folder" or reader_module("folder").is_one_stack(path)
    return False


def is_one_of_several(path: Path) -> bool:
    """Whether a file opens a MetaMorph or Bio-Formats set, yet could be read without the rest."""
    if not is_tiff(path):
        return False
    source = _source_or_file(path)
    return source.reader == "metamorph" or (source.reader, source.path) == ("folder", path)


def is_channel_file(path: str | Path) -> bool:
    """Whether a file seems to be one channel of a stack, as worm_BFP.tif or C2-worm.tif is."""
    return reader_of(Path(path)) == "tiff" and any(
        re.fullmatch(r"(c|ch|channel)\d+", word) or (len(word) > 1 and is_channel_name(word))
        for word in re.split(r"[\s_-]+", Path(path).stem.lower())
    )


def stack_key(path: str | Path) -> tuple[Path, int | None]:
    """A path that opens the same stack, and its scene. They are equal for members of one set."""
    source = _source_or_file(Path(path).absolute())
    if source.reader in ("tiff", "folder") and not source.path.is_dir():
        return min(filter(is_tiff, source.files), default=source.path), source.scene
    return source.path, source.scene


def stack_files(path: str | Path) -> list[Path]:
    """The files that hold a stack, or describe it."""
    return sorted(
        file
        for each in _source_or_file(Path(path)).files
        for file in (each.rglob("*") if each.is_dir() else [each])
        if file.is_file()
    )


def list_folder(folder: Path) -> Listing:
    children = sorted(folder.glob("[!.]*"))
    whole = _as_one_stack(folder, children)
    if whole and folder in whole.files:
        return Listing([folder], [], [])
    stacks, taken = ([folder], set(whole.files)) if whole else ([], set())
    taken |= {file.parent for file in taken}
    files = [child for child in children if not child.is_dir() or why_unread(child)]
    originals = {file.stem for file in files if reader_of(file) not in (None, "mat")}
    left_out = []
    # A companion comes last, since it may describe several stacks, which its images then bring.
    for file in sorted(files, key=lambda file: file.suffix.lower() == ".ome"):
        if file in taken or (reader_of(file) == "mat" and file.stem.endswith("_ID")):
            continue
        if reason := _why_left_out(file, originals):
            left_out.append((file, reason))
        elif reader_of(file):
            source = _source_or_file(file, _declared)
            stacks.append(file if source.path.is_dir() else source.path)
            taken |= set(source.files)
    folders = [child for child in children if child not in taken and child not in files]
    return Listing(stacks, left_out, folders)


def _as_one_stack(folder: Path, children: list[Path]) -> Source | None:
    """The stack that all of a folder's TIFFs, or those of its subfolders, belong to."""
    if not is_stack_path(folder):
        return None
    source = locate(folder)
    if own := set(filter(is_tiff, children)):
        return source if folder in source.files or own <= set(source.files) else None
    # A subfolder for each channel makes one stack; one for each stage position does not.
    parts = {file.parent for file in source.files}
    return (
        source if folder in source.files or (source.reader == "folder" and len(parts) > 1) else None
    )


def _why_left_out(file: Path, originals: set[str]) -> str | None:
    if reader_of(file) == "mat" and file.stem in originals:
        return "it is NeuroPAL_ID's copy of the stack beside it."
    if reader_of(file) == "tiff" and is_thumbnail(file):
        return "it is a thumbnail."
    return why_unread(file)


def _source_or_file(path: Path, find: Callable[[Path], Source] = locate) -> Source:
    """What cannot be read stands for itself, and fails by name when it is opened."""
    with suppress(InputError):
        return find(path)
    return Source(reader_of(path) or "", path, () if path.is_dir() else (path,))
