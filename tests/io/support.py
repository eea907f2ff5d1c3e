"""Small results, and ways to look at and to break what is written."""

import csv
import errno
import os
from functools import cache

from napari_sinkhorn_seg.io.tables.cell_table import read_cell_table, refuse_repeats
from napari_sinkhorn_seg.pipeline.edits import Confirm, Delete, Rename, apply_edit
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.synthetic.samples import five_neurons

sample = cache(five_neurons)


@cache
def automatic():
    return segment(sample().stack, sample().atlas, Settings(handedness="right"))


@cache
def corrected():
    """PDA is confirmed, DVB is deleted, and PHAL is now called =A1."""
    result = automatic()
    label = {nucleus.name: nucleus.label for nucleus in result.nuclei}
    for edit in Confirm(label["PDA"]), Rename(label["PHAL"], "=A1"), Delete((label["DVB"],)):
        result = apply_edit(result, edit)
    return result


def read_cells(path, **options):
    """The nuclei of a table in which no sure name may occur twice."""
    read = read_cell_table(path, **options)
    refuse_repeats(read.table, read.names_where(~read.unsure()))
    return read.cells


def rows_of(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def contents(folder):
    """Every entry below the folder, hidden ones too, with each file's bytes."""
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
    }


def fail_at(monkeypatch, owner, function, call, error=None):
    """Make one call of a function fail, by default as on a full disk. Returns the calls made."""
    real, calls = getattr(owner, function), []

    def failing(*args, **kwargs):
        calls.append(args)
        if len(calls) == call:
            raise error or OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real(*args, **kwargs)

    monkeypatch.setattr(owner, function, failing)
    return calls
