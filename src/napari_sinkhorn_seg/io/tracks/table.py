"""Tables of tracks, with a row for each track or for each track and time; TrackMate's spots too."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.errors import InputError, Remedy, warn
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.io.spreadsheet import unguard
from napari_sinkhorn_seg.io.tables.positions import LENGTH_COLUMNS, UM_PER_UNIT, bounded
from napari_sinkhorn_seg.io.tables.table import Table, heading_key, read_table
from napari_sinkhorn_seg.io.text import encoding_of
from napari_sinkhorn_seg.io.tracks import zephir
from napari_sinkhorn_seg.io.tracks.voxels import voxel_size
from napari_sinkhorn_seg.recording.tracks import Tracks

_TRACK = "track track_id trackid track_number track_n worldline_id trajectory particle roi_id roi"
_TIME = "frame t t_idx time timepoint time_point position_t t_s t_sec time_s time_sec"
_COLUMNS = {
    "track": [*_TRACK.split(), "neuron_id", "cell_id", "label", "id"],
    **{key: LENGTH_COLUMNS[key] for key in ("x_um", "y_um", "z_um")},
    "t": _TIME.split(),
    **LENGTH_COLUMNS,
}
# What trackers write for a spot that belongs to no track.
_UNTRACKED = {"", "-1", "nan", "na", "n/a", "none", "null"}
_AS_FLOAT = re.compile(r"-?\d{1,15}\.0+|-?\d\.\d+e\+[01]\d")
_SMALL_BYTES = 500_000  # A table up to this size is read at once, with all its checks.
_ROWS_AT_A_TIME = 10_000


def read_track_table(path: Path, given_um: Triple | None) -> Tracks:
    small = not path.is_file() or path.stat().st_size <= _SMALL_BYTES
    head = read_table(path, _COLUMNS, max_rows=_SMALL_BYTES if small else 100, beginning=not small)
    if head.has("t"):
        head.require("track", remedy="Give each row its track's number, in a column track.")
    elif not head.has("track"):
        warn(f"{head.title} has no column track, so its rows were numbered from 1.")
    keys, scale, size_um = _position_columns(head, path, given_um)
    row_of: dict[str, int] = {}
    tracks, values = [], []
    for part in [head] if small else _parts(path, head):
        texts = part.texts("track")
        if not head.has("track"):
            texts = [str(len(row_of) + row + 1) for row in range(len(texts))]
        rows = {
            text: -1
            if (id := _plain(text)).lower() in _UNTRACKED
            else row_of.setdefault(id, len(row_of))
            for text in dict.fromkeys(texts)
        }
        track = np.array([rows[text] for text in texts], np.int32)
        part = part.where(track >= 0)
        tracks.append(track[track >= 0])
        values.append(_numbers(part, [*keys, *["t"] * head.has("t")]))
    track, numbers = np.concatenate(tracks), np.concatenate(values)
    xyz_um = numbers[:, :3] * scale
    if _is_zephir(head):
        xyz_um, size_um = zephir.in_microns(xyz_um, path, given_um)
    times = numbers[:, 3] if head.has("t") else np.zeros(len(track))
    ids = list(row_of)
    if len(ids) < len(track) and all(id.isdecimal() and len(id) < 19 for id in ids):
        order = np.argsort(list(map(int, ids)))
        ids, track = [ids[row] for row in order], np.argsort(order).astype(np.int32)[track]
    return Tracks.of(ids, track, times, xyz_um, str(path), size_um)


def _plain(text: str) -> str:
    """A track's number as a whole number, where a program has written it as 12.0 or 1.2e+01."""
    whole = _AS_FLOAT.fullmatch(text) and float(text).is_integer()
    return str(int(float(text))) if whole else text


def _is_zephir(table: Table) -> bool:
    """A CSV copy of its annotations."""
    return {"worldline_id", "t_idx", "x"} <= set(map(heading_key, table.headings))


def _position_columns(
    table: Table, path: Path, given_um: Triple | None
) -> tuple[list[str], np.ndarray, Triple | None]:
    """The keys of x, y and z, the µm (3,) in a unit of each, and the voxel size, if it is used."""
    keys, scale = [], np.ones(3)
    for place, axis in enumerate("xyz"):
        unit = next((unit for unit in (*UM_PER_UNIT, "px") if table.has(f"{axis}_{unit}")), "um")
        table.require(f"{axis}_{unit}", remedy="Give positions as x_um, y_um and z_um.")
        keys.append(f"{axis}_{unit}")
        scale[place] = UM_PER_UNIT.get(unit, np.nan)
    headings = [heading_key(table.headings[table.columns[key]]) for key in keys]
    bare = np.array([not h.endswith(key[-2:]) for h, key in zip(headings, keys, strict=True)])
    if _is_zephir(table):
        return keys, scale, None
    if np.isnan(scale).any() or (given_um and bare.any()):
        size_um = voxel_size(path, given_um)
        return keys, np.where(np.isnan(scale) | bare, size_um[::-1], scale), size_um
    if bare.any():
        warn(
            f"{table.title} does not state the unit of its positions, and was read as µm. If they "
            "count voxels, give their size with ",
            Remedy("voxel_size"),
            ".",
        )
    elif given_um:
        warn(f"{table.title} gives its positions as lengths, so the voxel size was not applied.")
    return keys, scale, given_um


def _parts(path: Path, head: Table) -> Iterator[Table]:
    """All the rows of a table too large to hold as text, some thousands at a time."""
    width = len(head.headings)
    with path.open(encoding=encoding_of(path), errors="replace", newline="") as file:
        reader = csv.reader(file, delimiter=head.delimiter, skipinitialspace=True)
        records = islice(enumerate(reader, 1), head.row_numbers[0] - 1, None)
        try:
            while chunk := list(islice(records, _ROWS_AT_A_TIME)):
                rows, numbers = [], []
                for number, cells in chunk:
                    if any(cells[width:]):
                        raise InputError(
                            f"{head.title}, row {number}: it has {len(cells)} values under {width} "
                            "headings. Correct it, or delete the row."
                        )
                    if any(cells):
                        cells += [""] * (width - len(cells))
                        if head.has("track"):
                            place = head.columns["track"]
                            cells[place] = unguard(cells[place].strip())
                        rows.append(tuple(cells))
                        numbers.append(number)
                yield replace(head, rows=tuple(rows), row_numbers=tuple(numbers))
        except csv.Error:
            raise InputError(f"{head.title} has an unclosed quote. Export it again.") from None


def _numbers(table: Table, keys: list[str]) -> np.ndarray:
    """(rows, keys), NaN where a cell is empty. Plain numbers take a far quicker way."""
    if len(table.rows) > _ROWS_AT_A_TIME / 2:
        with suppress(ValueError):
            comma = "." if table.delimiter == ";" else ","
            columns = ([row[table.columns[key]] for row in table.rows] for key in keys)
            values = np.array(
                [[float(c.replace(",", comma) or "nan") for c in cs] for cs in columns]
            )
            return bounded(table, values.T)
    values = table.numbers(*keys, optional=True)
    return bounded(table, values) if len(values) else values
