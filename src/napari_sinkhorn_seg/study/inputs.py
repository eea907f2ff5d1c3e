"""From the files, folders and tables on the command line to a list of stacks."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from napari_sinkhorn_seg.cli.console import complain
from napari_sinkhorn_seg.cli.options import Options
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks import is_stack_path
from napari_sinkhorn_seg.io.stacks.formats import reader_of
from napari_sinkhorn_seg.store.results import is_result_folder
from napari_sinkhorn_seg.study.entry import Entry
from napari_sinkhorn_seg.study.folders import folder_key
from napari_sinkhorn_seg.study.stack_table import read_stack_table

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")


def collect(arguments: Sequence[str], options: Options) -> list[Entry]:
    """Each image once. A path that is no stack is kept, so that it fails by name."""
    entries: dict[object, Entry] = {}
    for entry in (entry for text in arguments for entry in _entries(Path(text), options)):
        key = folder_key(entry.name) or (entry.path.resolve(), entry.scene_and_time)
        first = entries.setdefault(key, entry)
        if entry.name and first != entry:
            raise InputError(f"Two stacks are given the name {entry.name}. Give each its own.")
        if (first.options, first.microscope) != (entry.options, entry.microscope):
            raise InputError(
                f"{entry.path} is listed twice, with different settings. List it once, or give "
                "each of its rows in the table a name."
            )
    return list(entries.values())


def _entries(path: Path, options: Options) -> list[Entry]:
    if path.suffix.lower() in _TABLES and not path.is_dir():
        return read_stack_table(path, options)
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
        yield from (file for file in files if file.name != "labels.tif")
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
            complain("note", f"{file} is left out, as a copy of the stack beside it.")
        elif not file.stem.endswith("_ID") and str(file.resolve()) != options.atlas:
            yield file
