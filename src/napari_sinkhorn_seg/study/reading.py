"""Read one worm of a study from its result folder, as it is now, corrections included."""

import csv
import math
from collections import Counter
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from napari_sinkhorn_seg.atlas.names import canonical_name, class_of, ganglion_of
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.exports.tables import (
    ALTERNATIVES,
    confidence_cell,
    write_centers,
    write_checklist,
)
from napari_sinkhorn_seg.io.spreadsheet import unguard
from napari_sinkhorn_seg.io.tables.cell_table import repeats
from napari_sinkhorn_seg.io.tables.table import Table, read_table
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline.reporter import ALL_LIT, CALLS
from napari_sinkhorn_seg.pipeline.review import to_review
from napari_sinkhorn_seg.store.results import (
    CENTERS,
    CHECKLIST,
    RUN,
    STATE,
    file_digest,
    has_corrections,
    has_unsaved,
    read_run,
)
from napari_sinkhorn_seg.store.state import read_state
from napari_sinkhorn_seg.study.receipt import read_receipt
from napari_sinkhorn_seg.study.worm import Listing, LitCell, Neuron, Worm

COLUMNS = (
    *("label", "name", "confidence", "status", "ganglion"),
    *("x_um", "y_um", "z_um", "x_px", "y_px", "z_px", "volume_um3"),
    *("red", "green", "blue", "white", "reporter", "reporter_ratio", *ALTERNATIVES),
)
# These follow the study's own columns in neurons.csv.
LATER_COLUMNS = ("certainty", "answer", "note", "reporter_call", "reporter_level", "place_suggests")
_TEXTS = (
    *("name", "status", "auto_name", "region", *ALTERNATIVES[::2]),
    *("certainty", "answer", "note", "reporter_call", "overruled_call", "place_suggests"),
)
_NUMBERS = tuple(key for key in (*COLUMNS, *LATER_COLUMNS) if key not in (*_TEXTS, "ganglion"))
_OF_CHECKLIST = ("name", "region", "in_view", "fate")
_DOUBTFUL = 0.5  # The confidence of a name typed as "AVAL?", as in NeuroPAL_ID.

Row = dict[str, Any]


def read_worm(folder: Path, listing: Listing) -> tuple[Worm, list[Row]]:
    """The worm, and a row of `COLUMNS`, `LATER_COLUMNS` and `region` for each of its nuclei."""
    run, receipt = read_run(folder), read_receipt(folder)
    if not run:
        raise InputError(
            f"Its {RUN} is damaged, or from a newer version. Update napari-sinkhorn-seg, or move "
            "the folder away."
        )
    checklist = _read_checklist(folder / CHECKLIST)
    as_written = file_digest(folder / CENTERS) == run.get("centers_sha256")
    rows = _read_rows(folder / CENTERS, as_written) if run["nuclei"] else []
    has_reporter = "reporter" in run["input"]["channels"]
    lacks_calls = has_reporter and rows and not any(row["reporter_call"] for row in rows)
    if lacks_calls or "to_review" not in run or not checklist.has("in_view"):
        with suppress(InputError):
            checklist, run["to_review"] = _complete_from_state(folder, rows)
    sought = _sought(checklist, run["atlas"]["region"])
    for row in rows:
        row["region"] = sought.get(row["name"]) or row["region"]
    named = sorted((row for row in rows if row["name"]), key=lambda r: (r["confidence"], r["name"]))
    names, calls = [row["name"] for row in named], {row["reporter_call"] for row in rows}
    repeated = sorted({names[row] for row, _ in repeats(names)})
    warnings = [*listing.warnings, *run["warnings"], *[ALL_LIT] * (calls == {"unsure"})]
    if repeated:
        warnings.append(f"{CENTERS} gives more than one nucleus the name {', '.join(repeated)}.")
    hand = run["settings"]["handedness"]
    source = "pooled" if receipt and receipt.pooled == hand else "set"
    measured = [row for row in named if math.isfinite(row["reporter_level"])]
    worm = Worm(
        folder=folder,
        listing=listing,
        run={key: value for key, value in run.items() if key not in ("files", "convergence")},
        nuclei=len(rows),
        confirmed=sum(row["confidence"] == 1 for row in named),
        corrected=has_corrections(folder),
        hand_source="auto" if hand == "auto" else source,
        warnings=tuple(warnings),
        neurons=tuple(
            Neuron(row["name"], row["confidence"], row["reporter"], row["reporter_ratio"])
            for row in named
        ),
        sought=sought | {row["name"]: row["region"] for row in named},
        to_review=run.get("to_review", sum(row["confidence"] < SURE for row in named)),
        answered=sum(bool(row["certainty"]) for row in rows),
        unsaved=has_unsaved(folder),
        fates=_fates(checklist),
        has_calls=has_reporter and any(calls),
        lit=tuple(_lit_cell(row) for row in rows if row["reporter_call"] not in ("", "off")),
        levels={
            class_of(row["name"]): row["reporter_level"]
            for row in sorted(measured, key=lambda row: row["reporter_level"])
        },
    )
    return worm, rows


def _complete_from_state(folder: Path, rows: list[Row]) -> tuple[Table, int]:
    """Work out what the tables lack, as those of an earlier release do.

    The calls go into `rows`. Returns the checklist, and how many nuclei are left to review.
    """
    result = read_state(folder / STATE)
    with TemporaryDirectory() as name:
        write_centers(result, Path(name, CENTERS))
        write_checklist(result, Path(name, CHECKLIST))
        fresh = {row["label"]: row for row in _read_rows(Path(name, CENTERS), True)} if rows else {}
        checklist = _read_checklist(Path(name, CHECKLIST))
    for row in rows:
        if not row["reporter_call"] and row["label"] in fresh:
            row |= {key: fresh[row["label"]][key] for key in ("reporter_call", "reporter_level")}
    return checklist, len(to_review(result))


class _AsWritten(Table):
    """A table that no spreadsheet has saved. Allowing for one takes ten times as long."""

    @classmethod
    def read(cls, path: Path) -> Table:
        with path.open(encoding="utf-8-sig", newline="") as file:
            columns = zip(*csv.reader(file), strict=True)
            return cls.of(path.name, {heading: cells for heading, *cells in columns})

    def texts(self, key: str) -> list[str]:
        return [unguard(text) for text in super().texts(key)]

    def numbers(self, *keys: str, optional: bool = False) -> np.ndarray:
        return np.array([[text or "nan" for text in Table.texts(self, k)] for k in keys], float).T


def _read_checklist(path: Path) -> Table:
    with suppress(OSError, ValueError, csv.Error):
        if (table := _AsWritten.read(path)).has(*_OF_CHECKLIST):
            return table
    with suppress(InputError):
        return read_table(path, {key: [key] for key in _OF_CHECKLIST})
    return Table.of(CHECKLIST, {})


def _sought(checklist: Table, region: str) -> dict[str, str]:
    """Each name's region. Release 0.1 had one `region` for all, and so no such column."""
    rows = zip(checklist.texts("name"), checklist.texts("region"), strict=True)
    return {name: own if checklist.has("region") else region for name, own in rows if name}


def _fates(checklist: Table) -> dict[str, str]:
    rows = zip(*map(checklist.texts, ("name", "in_view", "fate")), strict=True)
    return {name: flag for name, in_view, flag in rows if in_view == "yes"}


def _lit_cell(row: Row) -> LitCell:
    classes: Counter[str] = Counter()
    if row["certainty"] == "class":  # The side is all that the person left open.
        classes[class_of(canonical_name(row["answer"]))] = 1
    elif row["certainty"] == "certain":
        classes.update({class_of(row["name"]): 1} if row["name"] else {})
    else:
        cells = [row[key] for key in ("name", "confidence", *ALTERNATIVES)]
        for name, chance in zip(cells[::2], cells[1::2], strict=True):
            if name and math.isfinite(chance):
                classes[class_of(name)] += chance
    # Naming holds a name just short of sure if only a doubtful answer, for any cell, made it so.
    held = row["certainty"] != "class" and math.isclose(row["confidence"], SURE - 0.01)
    return LitCell(
        label=int(row["label"]) if math.isfinite(row["label"]) else 0,
        name=row["name"],
        call=row["reporter_call"],
        level=row["reporter_level"],
        classes=dict(classes),
        checked=bool(row["certainty"] or row["overruled_call"]),
        doubted=held or row["certainty"] in ("probably", "unknown"),
    )


def _read_rows(path: Path, as_written: bool) -> list[Row]:
    columns = {key: [key] for key in (*_TEXTS, *_NUMBERS)}
    table = _AsWritten.read(path) if as_written else read_table(path, columns)
    table.require("name", "confidence", remedy="Restore it, or export the result again.")
    texts = zip(*map(table.texts, _TEXTS), strict=True)
    numbers = table.numbers(*_NUMBERS, optional=True).tolist()
    rows = []
    for place, (words, values) in enumerate(zip(texts, numbers, strict=True)):
        row: Row = dict(zip((*_TEXTS, *_NUMBERS), (*words, *values), strict=True))
        row |= _as_corrected(row, knows_guess=table.has("auto_name"))
        row["ganglion"] = ganglion_of(row["name"]) if row["name"] else ""
        row["reporter_call"] = call = (row["overruled_call"] or row["reporter_call"]).lower()
        if call not in ("", *CALLS):
            raise table.error(place, f"A call cannot be {call!r}. Write on, dim, off or unsure.")
        rows.append(row)
    return rows


def _as_corrected(row: Row, knows_guess: bool) -> Row:
    """The name, confidence and status of a row that may have been changed in a spreadsheet."""
    name, status, stated = canonical_name(row["name"]), row["status"].lower(), row["confidence"]
    if not name:
        cleared = knows_guess and bool(row["auto_name"])
        return {"name": "", "confidence": 0.0} | ({"certainty": "certain"} if cleared else {})
    typed = name != canonical_name(row["auto_name"]) if knows_guess else math.isnan(stated)
    if row["name"].rstrip("!").endswith("?") and row["name"] != row["auto_name"]:
        return {"name": name, "confidence": _DOUBTFUL, "status": "auto", "certainty": "probably"}
    if typed or status == "confirmed":
        # A person's: a typed name does not inherit the confidence that stands beside it.
        status = "added" if status == "added" else "confirmed"
        return {"name": name, "confidence": 1.0, "status": status, "certainty": "certain"}
    if stated < 0.005:  # Release 0.1 kept the names of a failed fit, at a confidence of 0.00.
        return {"name": "", "confidence": 0.0}
    return {"confidence": confidence_cell(stated) if math.isfinite(stated) else 0.0}
