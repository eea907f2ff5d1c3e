"""From the files, folders and tables that a user gives to a list of stacks.

A table has one row a stack, and a filled cell overrules the common options for that stack.
"""

import math
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks import is_stack_path, reader_of
from napari_sinkhorn_seg.io.tables.table import Table, heading_key, read_table
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.store.results import is_result_folder
from napari_sinkhorn_seg.store.settings_file import read_settings
from napari_sinkhorn_seg.study.folders import check_folder_name, folder_key
from napari_sinkhorn_seg.study.options import ROLES, Entry, Options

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


def collect(arguments: Sequence[str | Path], options: Options) -> list[Entry]:
    """Each image once. A path that is no stack is kept, so that it fails by name."""
    entries: dict[object, Entry] = {}
    for entry in (entry for text in arguments for entry in _entries(Path(text), options)):
        key = folder_key(entry.name) or (entry.path.resolve(), entry.scene_and_time)
        first = entries.setdefault(key, entry)
        if entry.name and first != entry:
            raise InputError(f"Two stacks are given the name {entry.name}. Give each its own.")
        if replace(first, path=entry.path) != entry:
            raise InputError(
                f"{entry.path} is listed twice, with different settings. List it once, or give "
                "each of its rows in the table a name."
            )
    return list(entries.values())


def _entries(path: Path, options: Options) -> list[Entry]:
    if path.suffix.lower() in _TABLES and not path.is_dir():
        return _read_table(path, options)
    found = list(_stacks_in(path, options)) if path.is_dir() else [path]
    if not found:
        raise InputError(
            f"There is no stack in {path}. Give a folder of TIFF, CZI, ND2, LIF, NWB or .mat files."
        )
    return [Entry(Path(os.path.abspath(stack)), options) for stack in found]  # noqa: PTH100


def _stacks_in(folder: Path, options: Options, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """At any depth, but not in results. A folder of slices or of channels is one stack."""
    if folder.resolve() in above:
        return
    if not os.access(folder, os.R_OK | os.X_OK):
        yield folder  # To fail by name, as it may hold stacks.
        return
    children = sorted(folder.glob("[!.]*"))
    files = [child for child in children if not child.is_dir() and is_stack_path(child)]
    if is_result_folder(folder):
        # The stack may lie beside its own result.
        yield from (file for file in files if file.name not in ("labels.tif", "result.nwb"))
        return
    subfolders = [child for child in children if child.is_dir()]
    # With no TIFFs of its own, it may have a subfolder for each channel.
    parts = [] if _has_tiffs(folder) else list(filter(_has_tiffs, subfolders))
    if len(parts) != 1 and is_stack_path(folder):
        yield folder
        files = [file for file in files if reader_of(file) != "tiff"]
        subfolders = [child for child in subfolders if child not in parts]
    yield from _without_companions(files, options)
    for child in subfolders:
        yield from _stacks_in(child, options, (*above, folder.resolve()))


def _has_tiffs(folder: Path) -> bool:
    return "tiff" in map(reader_of, folder.glob("[!.]*"))


def _without_companions(files: list[Path], options: Options) -> Iterator[Path]:
    """NeuroPAL_ID leaves NAME.mat and NAME_ID.mat beside each image, and its atlas is .mat too."""
    originals = {file.stem for file in files if file.suffix.lower() != ".mat"}
    for file in files:
        if file.suffix.lower() != ".mat":
            yield file
        elif file.stem in originals:
            warnings.warn(f"{file} is left out, as a copy of the stack beside it.", stacklevel=2)
        elif not file.stem.endswith("_ID") and str(file.resolve()) != options.atlas:
            yield file


def _read_table(path: Path, options: Options) -> list[Entry]:
    table = read_table(path, _COLUMNS)
    table.require("stack", remedy="List each stack's path under the heading stack.")
    used = table.columns.values()
    if others := [text for at, text in enumerate(table.headings) if text and at not in used]:
        warnings.warn(
            f"{path.name}: these columns are not settings: {', '.join(others)}.", stacklevel=2
        )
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
        check_folder_name(cells["name"])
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
