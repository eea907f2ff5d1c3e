"""A result folder for each stack: never that of another, and the same on every run."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path, PureWindowsPath

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.store.results import read_run
from napari_sinkhorn_seg.store.stack_link import signature
from napari_sinkhorn_seg.study.options import Entry
from napari_sinkhorn_seg.study.receipt import read_receipt
from napari_sinkhorn_seg.study.summary import STUDY_FILES, result_folders

_FORBIDDEN = re.compile(r'[\x00-\x1f<>:"/\\|?*]|^\.|[. ]$')
_LONGEST_BYTES = 200  # Disks allow 255; the rest is room for a suffix.


@dataclass(frozen=True)
class _Owner:
    """The image whose result is in a folder. `places` are where it should be."""

    places: tuple[Path, ...]
    file_name: str
    signature: str | None
    scene_and_time: tuple[int, int]


def folder_key(name: str) -> str:
    """Equal for names that are one folder on some disk."""
    return unicodedata.normalize("NFC", name).casefold()


def check_folder_name(name: str) -> None:
    if _FORBIDDEN.search(name) or folder_key(name) in STUDY_FILES or name != _shortened(name):
        raise InputError(
            f"{name!r} cannot be the name of a result folder. Choose a short one with none of "
            '/ \\ : * ? " < > | and no dot at either end.'
        )


def assign_folders(entries: Sequence[Entry], out: Path) -> dict[str, Entry]:
    """The entries, in order, by the name of their folder in `out`."""
    owners = {folder.name: owner for folder in result_folders(out) if (owner := _owner_of(folder))}
    names = _reclaim(entries, owners)
    present = [child.name for child in out.glob("*") if child.is_file() or any(child.glob("*"))]
    taken = {*map(folder_key, present), *STUDY_FILES}
    for row, entry in enumerate(entries):
        if entry.name and row not in names:
            if folder_key(entry.name) in taken:
                raise InputError(
                    f"{out / entry.name} exists, and is not the result of {entry.path}. Give that "
                    "stack another name in the table, or move the folder away."
                )
            names[row] = entry.name
    taken |= set(map(folder_key, names.values()))
    new = {row: entry for row, entry in enumerate(entries) if row not in names}
    wanted = Counter(folder_key(_plain_name(entry)) for entry in new.values())
    for row, entry in new.items():
        choices = _choices(entry, contested=wanted[folder_key(_plain_name(entry))] > 1)
        names[row] = next(name for name in choices if folder_key(name) not in taken)
        taken.add(folder_key(names[row]))
    return {names[row]: entry for row, entry in enumerate(entries)}


def _reclaim(entries: Sequence[Entry], owners: dict[str, _Owner]) -> dict[int, str]:
    """By row of `entries`, the folder that it had before: the surest matches are made first."""
    places = [entry.path.resolve() for entry in entries]
    signatures = [signature(entry.path) if owners else None for entry in entries]

    def same_content(row: int, owner: _Owner) -> bool:
        return owner.signature is not None and signatures[row] == owner.signature

    def replaced(row: int, owner: _Owner) -> bool:
        return places[row] in owner.places

    def untouched(row: int, owner: _Owner) -> bool:
        return same_content(row, owner) and replaced(row, owner)

    def moved(row: int, owner: _Owner) -> bool:
        return same_content(row, owner) and (
            owner.file_name == places[row].name or not any(map(os.path.exists, owner.places))
        )

    asked = {folder_key(entry.name) for entry in entries}
    # A folder whose name a table asks for is reserved for that row.
    free = {name: folder_key(name) if folder_key(name) in asked else "" for name in owners}
    names: dict[int, str] = {}
    tests: tuple[Callable[[int, _Owner], bool], ...] = (untouched, moved, replaced)
    for test in tests:
        for row, entry in enumerate(entries):
            image, key = entry.scene_and_time, folder_key(entry.name)
            for name, reserved_for in free.items() if row not in names else ():
                owner = owners[name]
                if reserved_for == key and owner.scene_and_time == image and test(row, owner):
                    names[row] = name
                    del free[name]
                    break
    return names


def _owner_of(folder: Path) -> _Owner | None:
    link = read_run(folder).get("input")
    if not isinstance(link, dict) or not link.get("path"):
        return None
    receipt = read_receipt(folder)
    # Where no scene was asked for, the one that was read need not be the first.
    scene = (receipt.asked.get("scene") or 0) if receipt else link["scene"] - 1
    places = (Path(link["path"]), (folder / (link["relative_path"] or link["path"])).resolve())
    file_name = PureWindowsPath(link["path"]).name
    return _Owner(places, file_name, link["signature"], (scene, link["time"] - 1))


def _choices(entry: Entry, *, contested: bool) -> Iterator[str]:
    plain = _plain_name(entry)
    if not contested:
        yield plain
    longer = _shortened(f"{entry.path.parent.name}_{plain}".lstrip("."))
    yield longer
    yield from (f"{longer}-{number}" for number in count(2))


def _plain_name(entry: Entry) -> str:
    name = entry.path.name if os.path.isdir(entry.path) else entry.path.stem  # noqa: PTH112
    name = _shortened(re.sub(r"\.ome$", "", name, flags=re.IGNORECASE)).strip(". ") or "stack"
    for word, index in zip(("scene", "time"), entry.scene_and_time, strict=True):
        name += f"-{word}{index + 1}" if index else ""
    return name


def _shortened(name: str) -> str:
    """Within every disk's limit, and valid Unicode, which a file's name need not be."""
    return name.encode(errors="ignore")[:_LONGEST_BYTES].decode(errors="ignore")
