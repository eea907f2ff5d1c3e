"""From the files, folders and tables that a user gives to stacks, each with its result folder.

A table has one row a stack, and a filled cell overrules the common options for that stack. A
stack's folder is never that of another, and is the same on every run.
"""

import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import count
from pathlib import Path, PureWindowsPath
from typing import Any

from napari_sinkhorn_seg.errors import InputError, warn
from napari_sinkhorn_seg.io.stacks import (
    FORMATS,
    is_one_of_several,
    is_stack_path,
    list_folder,
    stack_files,
    stack_key,
    stack_scenes,
)
from napari_sinkhorn_seg.io.stacks.roles import ROLES
from napari_sinkhorn_seg.io.tables.table import Table, heading_key, read_table
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.store.results import is_result_folder, read_run
from napari_sinkhorn_seg.store.settings_file import read_settings
from napari_sinkhorn_seg.store.stack_link import (
    is_linked_stack,
    matches_hint,
    recorded_places,
    search_hint,
    was_read_alone,
)
from napari_sinkhorn_seg.study.options import Entry, Options
from napari_sinkhorn_seg.study.receipt import modified, read_receipt
from napari_sinkhorn_seg.study.record import is_study
from napari_sinkhorn_seg.study.summary import STUDY_FILES, result_folders

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
_DEFAULTS = {setting.name: setting.default for setting in fields(Settings)}
_FILES = ("atlas", "centers_file", "labels_file")
_SUBJECT = ("strain", "sex", "stage")
_VOXEL = ("voxel_z", "voxel_y", "voxel_x", "voxel_xy")
_NUMBERS = (*_VOXEL, "scene", "time", *(s.name for s in fields(Settings) if "bounds" in s.metadata))
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_COLUMNS = {
    "stack": ["stack", "stacks", "path", "file", "filename", "file_name", "image"],
    "name": ["name", "worm"],
    **{key: [key] for key in ("group", "microscope", "settings", "axes", *_FILES)},
    **{key: [key] for key in ("scene", "time", *_DEFAULTS, *_SUBJECT)},
    **{role: [role, f"{role}_channel"] for role in ROLES},
    **{
        key: [form + unit for form in (key, key.replace("_", "_size_")) for unit in ("_um", "")]
        for key in _VOXEL
    },
}
_FORBIDDEN = re.compile(r'[\x00-\x1f<>:"/\\|?*]|^\.|[. ]$')
# Windows keeps these for devices, with any extension.
_DEVICE = re.compile(
    r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\..*)?", re.IGNORECASE
)
_OUR_IMAGES = ("labels.tif", "result.nwb")
_LONGEST_BYTES = 200  # Disks allow 255; the rest is room for a suffix.


def collect(
    arguments: Sequence[str | Path], options: Options, leave_out: Callable[[str], None] = warn
) -> list[Entry]:
    """Each image once. A path that is no stack is kept, so that it fails by name.

    `leave_out` is given a sentence for each image file in a folder that is not among them.
    """
    entries: dict[object, Entry] = {}
    for entry in (
        entry for text in arguments for entry in _entries(Path(text), options, leave_out)
    ):
        stack, scene = stack_key(entry.path)
        scene = scene if entry.options.scene is None else entry.options.scene
        first_file = min(stack_files(stack), default=stack).resolve()
        key = _folder_key(entry.name) or (first_file, scene or 0, entry.options.time)
        first = entries.setdefault(key, entry)
        if entry.name and first != entry:
            raise InputError(f"Two stacks are given the name {entry.name}. Give each its own.")
        alike = replace(first.options, scene=entry.options.scene)
        if replace(first, path=entry.path, options=alike) != entry:
            raise InputError(
                f"{entry.path} is listed twice, with different settings. List it once, or give "
                "each of its rows in the table a name."
            )
    return list(entries.values())


def _entries(path: Path, options: Options, leave_out: Callable[[str], None]) -> list[Entry]:
    if path.suffix.lower() in _TABLES and not path.is_dir():
        return _listed_entries(path, options)
    reasons: list[str] = []
    found = list(_stacks_in(path, options, reasons)) if path.is_dir() else [path]
    if not found:
        raise InputError(
            " ".join([f"There is no stack in {path}.", *reasons[:1]]),
            f" Give a folder of {FORMATS} files.",
        )
    for reason in reasons:
        leave_out(reason)
    return [
        Entry(Path(os.path.abspath(stack)), replace(options, scene=scene))  # noqa: PTH100
        for stack in found
        for scene in _scenes(stack, options)
    ]


def _scenes(stack: Path, options: Options) -> Sequence[int | None]:
    """Each is a worm, unless the user chose one or gave a file that belongs to one."""
    if options.scene is not None or stack_key(stack)[1] is not None:
        return [options.scene]
    scenes = stack_scenes(stack)
    # The first is what the file opens as, so it keeps the folder of a study that ran only it.
    return [None, *scenes[1:]]


def _stacks_in(
    folder: Path, options: Options, left_out: list[str], above: tuple[Path, ...] = ()
) -> Iterator[Path]:
    """At any depth, but not in results. A folder of slices or of channels is one stack."""
    if folder.resolve() in above:
        return
    if not os.access(folder, os.R_OK | os.X_OK):
        yield folder  # To fail by name, as it may hold stacks.
        return
    if is_result_folder(folder):
        # The stack may lie beside its own result.
        files = (file for file in sorted(folder.glob("[!.]*")) if not file.is_dir())
        yield from (f for f in files if f.name not in _OUR_IMAGES and is_stack_path(f))
        return
    listing = list_folder(folder)
    ours = STUDY_FILES if is_study(folder) else ()
    left_out += [f"{f} is left out: {why}" for f, why in listing.left_out if f.name not in ours]
    yield from (stack for stack in listing.stacks if str(stack.resolve()) != options.atlas)
    for child in listing.folders:
        yield from _stacks_in(child, options, left_out, (*above, folder.resolve()))


def _listed_entries(path: Path, options: Options) -> list[Entry]:
    table = read_table(path, _COLUMNS)
    table.require("stack", remedy="List each stack's path under the heading stack.")
    used = table.columns.values()
    if others := [text for at, text in enumerate(table.headings) if text and at not in used]:
        warn(f"{path.name}: these columns are not settings: {', '.join(others)}.")
    entries = []
    for row, cells in enumerate(_filled_cells(table)):
        try:
            entry = _entry(cells, options, path.parent)
        except InputError as error:
            raise table.error(row, str(error)) from None
        entries.append(
            replace(entry, group=cells.get("group", "")) if table.has("group") else entry
        )
    return entries


def _filled_cells(table: Table) -> list[dict[str, Any]]:
    texts = {key: table.texts(key) for key in table.columns if key not in _NUMBERS}
    return [
        {key: column[row] for key, column in texts.items() if column[row]}
        | {key: value for key, value in zip(_NUMBERS, numbers, strict=True) if math.isfinite(value)}
        for row, numbers in enumerate(table.numbers(*_NUMBERS, optional=True).tolist())
    ]


def _entry(cells: dict[str, Any], options: Options, folder: Path) -> Entry:
    if "stack" not in cells:
        raise InputError("The stack is missing. Fill in its path, or delete the row.")
    if "name" in cells:
        _check_folder_name(cells["name"])
    if "settings" in cells:
        options = replace(options, **vars(read_settings(_path(cells["settings"], folder))))
    changes: dict[str, Any] = {
        "settings": replace(
            options.settings, **{key: _setting(key, cells[key]) for key in _DEFAULTS & cells.keys()}
        ),
        "channels": {**options.channels, **{r: _channel(cells[r]) for r in ROLES if r in cells}},
        **{key: _index(key, cells[key]) for key in ("scene", "time") if key in cells},
    }
    changes |= {key: str(_path(cells[key], folder).resolve()) for key in _FILES & cells.keys()}
    if {"centers_file", "labels_file"} <= cells.keys():
        raise InputError("It has both a centers_file and a labels_file. Clear one of them.")
    if options.nwb:
        changes["subject"] = replace(
            options.subject, **{k: cells[k] for k in _SUBJECT & cells.keys()}
        )
    if "axes" in cells:
        changes["axes"] = cells["axes"]
    if cells.keys() & _VOXEL:
        changes["voxel_size_um"] = _voxel_size(cells)
    return Entry(
        _path(cells["stack"], folder),
        replace(options, **changes),
        cells.get("name", ""),
        heading_key(cells.get("microscope", "")),
    )


def _path(text: str, folder: Path) -> Path:
    """From the table's folder, else the working one. The table may have been made on Windows."""
    spellings = [os.path.expanduser(form) for form in (text, text.replace("\\", "/"))]  # noqa: PTH111
    places = [base / form for base in (folder, Path()) for form in spellings]
    return Path(os.path.abspath(next(filter(os.path.exists, places), places[0])))  # noqa: PTH100


def _setting(key: str, cell: str | float) -> Any:
    if isinstance(cell, float):
        return _index(key, cell) + 1 if key == "animal" else cell
    return _TRUTH.get(cell.lower(), cell) if isinstance(_DEFAULTS[key], bool) else cell.lower()


def _channel(cell: str) -> str:
    """A spreadsheet may write channel 2 as 2.0."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell)


def _index(key: str, number: float) -> int:
    if number < 1 or not number.is_integer():
        raise InputError(f"The {key} cannot be {number:g}. Give a whole number from 1 up.")
    return int(number) - 1


def _voxel_size(cells: dict[str, Any]) -> tuple[float, ...]:
    across = cells.get("voxel_xy", 0)
    size = (cells.get("voxel_z", 0), cells.get("voxel_y", across), cells.get("voxel_x", across))
    if min(size) <= 0:
        raise InputError(
            "The voxel size is incomplete. Give positive lengths under voxel_z_um and voxel_xy_um "
            "(or voxel_y_um and voxel_x_um), or leave them all empty."
        )
    return size


@dataclass(frozen=True)
class _Owner:
    """The image whose result is in a folder.

    Attributes:
        link: the "input" of its run.json.
        places: where it should be.
        modified: as in its `Receipt`; empty if it has none.
    """

    link: dict[str, Any]
    places: list[Path]
    modified: list[int]
    scene_and_time: tuple[int, int]


def _folder_key(name: str) -> str:
    """Equal for names that are one folder on some disk."""
    return unicodedata.normalize("NFC", name).casefold()


def _check_folder_name(name: str) -> None:
    if _DEVICE.fullmatch(name):
        raise InputError(
            f"Windows allows no folder to be called {name}. Give the worm another name."
        )
    if _FORBIDDEN.search(name) or _folder_key(name) in STUDY_FILES or name != _shortened(name):
        raise InputError(
            f"{name!r} cannot be the name of a result folder. Choose a short one with none of "
            '/ \\ : * ? " < > | and no dot at either end.'
        )


def assign_folders(entries: Sequence[Entry], out: Path) -> dict[str, Entry]:
    """The entries, in order, by the name of their folder in `out`."""
    owners = {folder.name: owner for folder in result_folders(out) if (owner := _owner_of(folder))}
    names = _reclaim(entries, owners)
    present = [child.name for child in out.glob("*") if child.is_file() or any(child.glob("*"))]
    taken = {*map(_folder_key, present), *STUDY_FILES}
    for row, entry in enumerate(entries):
        if entry.name and row not in names:
            if _folder_key(entry.name) in taken:
                raise InputError(
                    f"{out / entry.name} exists, and is not the result of {entry.path}. Give that "
                    "stack another name in the table, or move the folder away."
                )
            names[row] = entry.name
    taken |= set(map(_folder_key, names.values()))
    new = {row: entry for row, entry in enumerate(entries) if row not in names}
    wanted = Counter(_folder_key(_plain_name(entry)) for entry in new.values())
    for row, entry in new.items():
        choices = _choices(entry, contested=wanted[_folder_key(_plain_name(entry))] > 1)
        names[row] = next(name for name in choices if _folder_key(name) not in taken)
        taken.add(_folder_key(names[row]))
    return {
        names[row]: _as_before(entry, out / names[row], owners.get(names[row]))
        for row, entry in enumerate(entries)
    }


def _as_before(entry: Entry, folder: Path, owner: _Owner | None) -> Entry:
    """Up to release 0.2, a file of a set was a stack by itself. In its study it stays one."""
    if owner is None or not is_one_of_several(entry.path):
        return entry
    receipt, axes = read_receipt(folder), entry.options.axes
    if receipt and receipt.asked.get("axes") != axes:
        return entry
    # Where the files are untouched and were read as asked, there is no need to read them.
    if owner.modified == modified(entry.path) and owner.link.get("axes") == axes:
        return entry
    if not was_read_alone(entry.path, owner.link):
        return entry
    warn(
        f"{folder.name} was made from {entry.path.name} alone, so that file is again read without "
        "the rest of its set. To segment the whole set, move that folder away."
    )
    return replace(entry, alone=True)


def _reclaim(entries: Sequence[Entry], owners: dict[str, _Owner]) -> dict[int, str]:
    """By row of `entries`, the folder that it had before: the surest matches are made first."""
    places = [entry.path.resolve() for entry in entries]
    hints = [search_hint(place) if owners else None for place in places]

    def replaced(row: int, owner: _Owner) -> bool:
        return places[row] in owner.places

    def untouched(row: int, owner: _Owner) -> bool:
        return replaced(row, owner) and matches_hint(hints[row], owner.link)

    def moved(row: int, owner: _Owner) -> bool:
        """Or renamed, or copied with its study: the original may still be in its old place."""
        return matches_hint(hints[row], owner.link) and (
            modified(places[row]) == owner.modified or is_linked_stack(places[row], owner.link)
        )

    def moved_with_its_name(row: int, owner: _Owner) -> bool:
        return PureWindowsPath(owner.link["path"]).name == places[row].name and moved(row, owner)

    asked = {_folder_key(entry.name) for entry in entries}
    # A folder whose name a table asks for is reserved for that row.
    free = {name: _folder_key(name) if _folder_key(name) in asked else "" for name in owners}
    names: dict[int, str] = {}
    tests: tuple[Callable[[int, _Owner], bool], ...] = (
        untouched,
        moved_with_its_name,
        moved,
        replaced,
    )
    for test in tests:
        for row, entry in enumerate(entries):
            image, key = entry.scene_and_time, _folder_key(entry.name)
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
    stamp = receipt.modified if receipt else []
    return _Owner(link, recorded_places(link, folder), stamp, (scene, link["time"] - 1))


def _choices(entry: Entry, *, contested: bool) -> Iterator[str]:
    plain = _plain_name(entry)
    if not contested:
        yield plain
    longer = _FORBIDDEN.sub("_", _shortened(f"{entry.path.parent.name}_{plain}".lstrip(".")))
    yield longer
    yield from (f"{longer}-{number}" for number in count(2))


def _plain_name(entry: Entry) -> str:
    name = entry.path.name if os.path.isdir(entry.path) else entry.path.stem  # noqa: PTH112
    name = _shortened(re.sub(r"\.ome$", "", name, flags=re.IGNORECASE)).strip(". ") or "stack"
    name = _FORBIDDEN.sub("_", name)  # So that the study can be copied to any system.
    name = f"worm-{name}" if _DEVICE.fullmatch(name) else name
    for word, index in zip(("scene", "time"), entry.scene_and_time, strict=True):
        name += f"-{word}{index + 1}" if index else ""
    return name


def _shortened(name: str) -> str:
    """Within every disk's limit, and valid Unicode, which a file's name need not be."""
    return name.encode(errors="ignore")[:_LONGEST_BYTES].decode(errors="ignore")
