"""The tables of names: centers.csv, checklist.csv, and the one that `identify` writes."""

import math
from collections.abc import Sequence
from pathlib import Path

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.names import ganglion_of
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.io.tables.identify import NamedTable
from napari_sinkhorn_seg.io.tables.table import heading_key
from napari_sinkhorn_seg.pipeline.fates import fate_flags, fates_of
from napari_sinkhorn_seg.pipeline.reporter import ReporterCalls, reporter_calls
from napari_sinkhorn_seg.pipeline.result import Nucleus, Result, alternatives

ALTERNATIVES = tuple(f"{what}_{rank}" for rank in range(2, 6) for what in ("name", "confidence"))
PLACE = ("x_um", "y_um", "z_um", "x_px", "y_px", "z_px")
VOXEL_SIZE = ("voxel_x_um", "voxel_y_um", "voxel_z_um")
_HEADER = (
    *("label", "name", "confidence", *PLACE, "red", "green", "blue", "volume_um3", "status"),
    *(*ALTERNATIVES, "auto_name", "ganglion", *VOXEL_SIZE, "white"),
)
_REMARKS = ("certainty", "answer", "note")
_CALLS = (
    *("reporter_call", "reporter_level", "reporter_threshold"),
    *("overruled_call", "overruled_threshold"),
)
_CHECKLIST = (
    *("name", "ganglion", "status", "label", "confidence", "x_um", "y_um", "z_um", "region"),
    *("certainty", "absent", "in_view", "fate", "p_recoloured", "p_absent"),
)
_IDENTIFIED = (
    *("name", "confidence", "x_um", "y_um", "z_um", "red", "green", "blue", "status"),
    *(*ALTERNATIVES, "auto_name", "ganglion", "handedness", "handedness_probability", "region"),
    *_REMARKS,
)


def write_centers(result: Result, path: str | Path) -> None:
    measured = () if result.channels.reporter is None else ("reporter", "reporter_ratio")
    calls = reporter_calls(result)
    suggested = {flag.label: flag.name for flag in reversed(fate_flags(result))}
    sizes = result.voxel_size_um[::-1]
    given = dict.fromkeys(heading for n in result.nuclei for heading, _ in n.identifiers)
    rows = (
        [
            *_row(n, sizes),
            *(n.reporter, _reporter_ratio(n))[: len(measured)],
            *(n.region, n.certainty, n.answer, n.note, round(n.evidence, 4)),
            suggested.get(n.label),
            *(_call_cells(calls, n) if calls else ()),
            *map(dict(n.identifiers).get, given),
        ]
        for n in result.nuclei
    )
    header = (*_HEADER, *measured, "region", *_REMARKS, "evidence", "place_suggests")
    theirs = (f"given_{text}" if heading_key(text) in header else text for text in given)
    write_csv(path, (*header, *(_CALLS if calls else ()), *theirs), rows)


def _call_cells(calls: ReporterCalls, nucleus: Nucleus) -> list[object]:
    level, call = calls.by_label[nucleus.label].level, calls.by_label[nucleus.label].call
    own = None if calls.threshold == calls.automatic_threshold else calls.threshold
    return [call, round(level, 3), calls.threshold, nucleus.overruled_call, own]


def confidence_cell(probability: float, by_person: bool = False) -> float:
    """To four decimals. 1 is kept for what a person chose, so nothing else is rounded up to it."""
    return min(round(float(probability), 4), 1.0 if by_person else 0.9999)


def alternative_cells(alternatives: Sequence[tuple[str, float]]) -> list[object]:
    """The cells of the `ALTERNATIVES` columns."""
    cells = [cell for name, chance in alternatives for cell in (name, confidence_cell(chance))]
    return [*cells, *[""] * (len(ALTERNATIVES) - len(cells))]


def place_cells(xyz_um: Sequence[float], voxel_xyz_um: Sequence[float]) -> list[float]:
    """The cells of the `PLACE` columns."""
    voxels = [float(um / size) for um, size in zip(xyz_um, voxel_xyz_um, strict=True)]
    return [*(round(float(um), 4) for um in xyz_um), *map(voxel_coordinate, voxels)]


def voxel_coordinate(value: float) -> float:
    """To a thousandth of a voxel, which clears float error, and still within the same voxel."""
    rounded = round(value, 3)
    if rounded % 1 == 0.5:
        rounded += math.copysign(0.001, round(value) - rounded)
    return rounded


def _reporter_ratio(nucleus: Nucleus) -> float:
    return nucleus.reporter / nucleus.white if nucleus.white > 0 else math.nan


def _row(nucleus: Nucleus, voxel_xyz_um: Sequence[float]) -> list[object]:
    return [
        nucleus.label,
        nucleus.name,
        confidence_cell(nucleus.confidence, nucleus.pinned),
        *place_cells(nucleus.xyz_um, voxel_xyz_um),
        *nucleus.colour,
        round(float(nucleus.volume_um3), 3),
        nucleus.status,
        # These columns hold the chances that another name is right, and a person has none.
        *alternative_cells(() if nucleus.pinned else nucleus.alternatives),
        "" if nucleus.pinned else nucleus.name,
        ganglion_of(nucleus.name) if nucleus.name else "",
        *voxel_xyz_um,
        nucleus.white,
    ]


def write_checklist(result: Result, path: str | Path) -> None:
    """A row for each neuron of the atlas, then for other names and the other deleted nuclei."""
    bearer = {nucleus.name: nucleus for nucleus in (*result.removed, *result.nuclei)}
    atlas = result.atlas
    neurons = sorted(zip(atlas.names, atlas.regions, strict=True)) if result.naming else []
    listed = {bearer[name].label for name, _ in neurons if name in bearer}
    rows = [(name, bearer.get(name), region) for name, region in neurons]
    rows += [(n.name, n, n.region) for n in result.nuclei if n.name and n.label not in listed]
    # Such a nucleus's name has passed to another, so it must not read as deleted.
    rows += [("", n, n.region) for n in result.removed if n.label not in listed]
    absent = dict.fromkeys(result.absent_names, "yes")
    flags = {flag.name: flag.change for flag in fate_flags(result)}
    fates: dict[str, tuple[object, ...]] = {name: ("no", "", "", "") for name, _ in neurons}
    for name, fate in fates_of(result).items():
        fates[name] = ("yes", flags.get(name), round(fate.recoloured, 4), round(fate.absent, 4))
    cells = (
        [*_checklist_row(*row), absent.get(row[0]), *fates.get(row[0], [""] * 4)] for row in rows
    )
    write_csv(path, _CHECKLIST, cells)


def _checklist_row(name: str, nucleus: Nucleus | None, region: str) -> list[object]:
    row: list[object] = [name, ganglion_of(name) if name else ""]
    if nucleus is None:
        return [*row, "not found", *[""] * 5, region, ""]
    removed = nucleus.status in ("deleted", "artefact")
    confidence = "" if removed else confidence_cell(nucleus.confidence, nucleus.pinned)
    certainty = "" if removed else nucleus.certainty
    xyz_um = (round(float(value), 4) for value in nucleus.xyz_um)
    return [*row, nucleus.status, nucleus.label, confidence, *xyz_um, region, certainty]


def write_named_table(named: NamedTable, atlas: Atlas, path: str | Path) -> None:
    """The other columns of the table that was named follow ours."""
    read, naming, confirmed, remarks = named.read, named.naming, named.confirmed, named.remarks
    table, colours = read.table, read.require_colours()
    replaced = {table.columns[key] for key in _IDENTIFIED if table.has(key)}
    others = [
        place
        for place, heading in enumerate(table.headings)
        if heading and place not in replaced and heading_key(heading) not in _IDENTIFIED
    ]
    carried = [table.plain_column(place) for place in others]
    rows = [
        [
            name,
            confidence_cell(naming.confidence[row], confirmed[row]),
            *read.cells.xyz_um[row],
            *colours[row],
            "confirmed" if confirmed[row] else "auto",
            *alternative_cells(alternatives(naming, atlas, row)),
            "" if confirmed[row] else name,
            ganglion_of(name) if name else "",
            naming.handedness,
            round(naming.handedness_probability, 4),
            naming.regions[row],
            "certain" if confirmed[row] else remarks[row].doubt,
            remarks[row].answer,
            remarks[row].note,
            *(column[row] for column in carried),
        ]
        for row, name in enumerate(naming.names)
    ]
    write_csv(path, [*_IDENTIFIED, *(table.headings[place] for place in others)], rows)
