"""One worm of a study, read from its result folder as it is now, corrections included."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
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
from napari_sinkhorn_seg.pipeline.result import Declared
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
_WEIGHT_OF_WARNINGS = 0.2  # In shares of the atlas left unsure; a guess.

Row = dict[str, Any]


@dataclass
class Listing:
    """What a study keeps on a stack, beyond what is in its folder.

    Attributes:
        listed_group: the group that a table of stacks last gave it. Until the table says another,
            a `group` that was chosen in the window stands.
        failure: why its last run gave no result.
        outdated: why the result in its folder is not what was last asked for.
        disagrees: whether its hand is not that of its microscope's other stacks.
    """

    stack: str = ""
    group: str | None = None
    failure: str = ""
    outdated: str = ""
    warnings: list[str] = field(default_factory=list)
    disagrees: bool = False
    listed_group: str | None = None


@dataclass(frozen=True, slots=True)
class Neuron:
    """One named nucleus, with its reporter in counts and as a ratio to white (NaN if none)."""

    name: str
    confidence: float
    reporter: float
    reporter_ratio: float


@dataclass(frozen=True, slots=True)
class LitCell:
    """A nucleus that expresses the reporter, or may.

    Attributes:
        level: in counts, less CyOFP1 and the neighbours' light.
        classes: the probability that it is of each class.
        checked: whether a person has answered for its name or its call.
        doubted: whether its name rests on a person's doubtful answer, and so is never sure.
    """

    label: int
    name: str
    call: str
    level: float
    classes: dict[str, float]
    checked: bool = False
    doubted: bool = False


@dataclass(frozen=True, kw_only=True)
class Worm:
    """What the report and the list in the window need.

    Attributes:
        run: its run.json; empty for a stack with no result.
        unreadable: what is wrong with its folder.
        hand_source: "auto", "set" or "pooled".
        neurons: least sure first.
        sought: the region of each neuron that was looked for or found, by name.
        to_review: how many nuclei the review of this worm still asks about.
        answered: how many a person has answered for, with any certainty.
        fates: for each neuron whose place is in view, the change that it is flagged for, or "".
        has_calls: whether it has a reporter, on which `lit` holds the calls other than off.
        levels: the highest level of the reporter among the nuclei named as each class, in counts.
    """

    folder: Path
    listing: Listing
    run: dict[str, Any] = field(default_factory=dict)
    unreadable: str = ""
    nuclei: int = 0
    confirmed: int = 0
    corrected: bool = False
    hand_source: str = ""
    warnings: tuple[str, ...] = ()
    neurons: tuple[Neuron, ...] = ()
    sought: dict[str, str] = field(default_factory=dict)
    to_review: int = 0
    answered: int = 0
    unsaved: bool = False
    fates: dict[str, str] = field(default_factory=dict)
    has_calls: bool = False
    lit: tuple[LitCell, ...] = ()
    levels: dict[str, float] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def stack(self) -> str:
        return self.listing.stack or self.run.get("input", {}).get("path") or ""

    @property
    def group(self) -> str:
        return self.listing.group or ""

    @property
    def has_result(self) -> bool:
        return bool(self.run)

    @property
    def failure(self) -> str:
        return self.unreadable or self.listing.failure

    @property
    def outdated(self) -> str:
        return self.listing.outdated if self.run else ""

    @property
    def comparable(self) -> bool:
        """Whether it enters the tables that have no room to mark it as outdated."""
        return self.has_result and (self.corrected or not self.outdated)

    @property
    def named(self) -> int:
        return len(self.neurons)

    @property
    def unsure(self) -> list[tuple[float, str]]:
        return [(each.confidence, each.name) for each in self.neurons if each.confidence < SURE]

    @property
    def sure(self) -> int:
        return self.named - len(self.unsure)

    @property
    def reviewed(self) -> bool:
        return bool(self.neurons) and not self.to_review and not self.unsaved

    @property
    def hand(self) -> str:
        """Its handedness, and how that is known."""
        hand = self.run.get("handedness")
        if not hand or self.hand_source == "set":
            return f"{hand}, as set" if hand else "not named"
        pooled = ", pooled" if self.hand_source == "pooled" else ""
        return f"{hand}, {min(self.run['handedness_probability'], 0.99):.2f}{pooled}"

    @property
    def guessed_hand(self) -> bool:
        return bool(self.neurons and self.run.get("handedness")) and self.hand_source != "set"

    def flagged(self, change: str) -> list[str]:
        return in_order(name for name, flag in self.fates.items() if flag == change)

    @property
    def in_view(self) -> set[str]:
        """The neurons whose place it shows, and any other that it surely has."""
        return {*self.fates, *(each.name for each in self.neurons if each.confidence >= SURE)}

    @property
    def declared(self) -> Declared:
        """The changes that it was named with."""
        return declared_in(self.run)

    @property
    def need(self) -> tuple[bool, bool, bool, float]:
        """Of review: mostly the share of the atlas that has no sure name here."""
        lacking = 1 - self.sure / len(self.sought) if self.sought else 0
        doubt = lacking + _WEIGHT_OF_WARNINGS * bool(self.warnings)
        finished = self.corrected and self.reviewed
        return bool(self.failure), self.listing.disagrees, not finished, doubt

    def by_name(self) -> dict[str, Neuron]:
        """Without the names that two nuclei share, of which one must be wrong."""
        counts = Counter(neuron.name for neuron in self.neurons)
        return {neuron.name: neuron for neuron in self.neurons if counts[neuron.name] == 1}


def declared_in(run: dict[str, Any]) -> Declared:
    declared = run.get("declared", {})
    absent, recoloured = (tuple(declared.get(key, ())) for key in ("absent", "recoloured"))
    return Declared(absent, recoloured, tuple(map(tuple, declared.get("resembles", ()))))


def by_group(worms: Iterable[Worm], control: str | None) -> dict[str, list[Worm]]:
    """The worms that can be compared, by name. The control comes first."""
    ordered = sorted(worms, key=lambda w: (w.group != control, natural(w.group), natural(w.name)))
    groups: dict[str, list[Worm]] = {}
    for worm in ordered:
        if worm.comparable:
            groups.setdefault(worm.group, []).append(worm)
    return groups


def natural(name: str) -> tuple[str, str]:
    """A key for alphabetical order, with VB2 before VB10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(8), name.casefold()), name


def in_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=natural)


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
