"""One worm of a study, read from its result folder as it is now, corrections included."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from napari_sinkhorn_seg.atlas.names import canonical_name, ganglion_of
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.exports.columns import ALTERNATIVES
from napari_sinkhorn_seg.io.tables.cell_table import repeats
from napari_sinkhorn_seg.io.tables.table import read_table
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.store.results import CENTERS, RUN, has_corrections, read_run
from napari_sinkhorn_seg.study.receipt import read_receipt

COLUMNS = (
    *("label", "name", "confidence", "status", "ganglion"),
    *("x_um", "y_um", "z_um", "x_px", "y_px", "z_px", "volume_um3"),
    *("red", "green", "blue", "white", "reporter", "reporter_ratio", *ALTERNATIVES),
)
_TEXTS = ("name", "status", "auto_name", *ALTERNATIVES[::2])
_NUMBERS = tuple(key for key in COLUMNS if key not in (*_TEXTS, "ganglion"))
_WEIGHT_OF_WARNINGS = 0.2

Row = dict[str, Any]


@dataclass
class Remarks:
    """What a run has to say of a stack, beyond what is in its folder."""

    stack: str = ""
    failure: str = ""
    warnings: list[str] = field(default_factory=list)
    disagrees: bool = False


@dataclass(frozen=True, slots=True)
class Expression:
    """The reporter in one named neuron: in counts, and as a ratio to white (NaN without it)."""

    reporter: float
    reporter_ratio: float
    confidence: float


@dataclass(frozen=True, kw_only=True)
class Worm:
    """What the report needs. `run` is empty for a stack with no result.

    Attributes:
        confidences: of each named nucleus, with its name, least sure first.
        hand_source: "auto", "set" or "pooled".
    """

    folder: Path
    remarks: Remarks
    run: dict[str, Any] = field(default_factory=dict)
    nuclei: int = 0
    confirmed: int = 0
    corrected: bool = False
    hand_source: str = ""
    warnings: tuple[str, ...] = ()
    confidences: tuple[tuple[float, str], ...] = ()
    expression: dict[str, Expression] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def unsure(self) -> list[tuple[float, str]]:
        return [(confidence, name) for confidence, name in self.confidences if confidence < SURE]

    @property
    def sure(self) -> int:
        return len(self.confidences) - len(self.unsure)

    @property
    def need(self) -> tuple[bool, bool, float]:
        """Of review: mostly the share of the atlas that has no sure name here."""
        lacking = 1 - self.sure / self.run["atlas"]["neurons"] if self.run.get("handedness") else 0
        doubt = lacking + _WEIGHT_OF_WARNINGS * bool(self.warnings)
        return bool(self.remarks.failure), self.remarks.disagrees, doubt


def read_worm(folder: Path, remarks: Remarks) -> tuple[Worm, list[Row]]:
    """The worm, and a row of `COLUMNS` for each of its nuclei."""
    run, receipt = read_run(folder), read_receipt(folder)
    if not run:
        raise InputError(
            f"Its {RUN} is damaged, or from a newer version. Update napari-sinkhorn-seg, or move "
            "the folder away."
        )
    rows = _read_rows(folder / CENTERS) if run["nuclei"] else []
    named = [row for row in rows if row["name"]]
    names = [row["name"] for row in named]
    repeated = sorted({names[row] for row, _ in repeats(names)})
    warnings = [*remarks.warnings, *run["warnings"]]
    if repeated:
        warnings.append(f"{CENTERS} gives more than one nucleus the name {', '.join(repeated)}.")
    hand = run["settings"]["handedness"]
    source = "pooled" if receipt and receipt.pooled == hand else "set"
    worm = Worm(
        folder=folder,
        remarks=remarks,
        run={key: run[key] for key in ("input", "atlas", "handedness", "handedness_probability")},
        nuclei=len(rows),
        confirmed=sum(row["status"] == "confirmed" for row in rows),
        corrected=has_corrections(folder),
        hand_source="auto" if hand == "auto" else source,
        warnings=tuple(warnings),
        confidences=tuple(sorted((row["confidence"], row["name"]) for row in named)),
        expression={
            row["name"]: Expression(row["reporter"], row["reporter_ratio"], row["confidence"])
            for row in named
            if math.isfinite(row["reporter"]) and names.count(row["name"]) == 1
        },
    )
    return worm, rows


def _read_rows(path: Path) -> list[Row]:
    table = read_table(path, {key: [key] for key in (*_TEXTS, *_NUMBERS)})
    table.require("name", "confidence", remedy="Restore it, or export the result again.")
    texts = zip(*map(table.texts, _TEXTS), strict=True)
    numbers = table.numbers(*_NUMBERS, optional=True).tolist()
    rows = []
    for words, values in zip(texts, numbers, strict=True):
        row: Row = dict(zip((*_TEXTS, *_NUMBERS), (*words, *values), strict=True))
        typed = (
            table.has("auto_name") and row["status"] == "auto" and row["name"] != row["auto_name"]
        )
        if typed or math.isnan(row["confidence"]):
            # Named in a spreadsheet, where the old name's confidence was left standing.
            name = canonical_name(row["name"])
            row |= {"name": name, "confidence": float(bool(name)), "status": "confirmed"}
        rows.append(row | {"ganglion": ganglion_of(row["name"]) if row["name"] else ""})
    return rows
