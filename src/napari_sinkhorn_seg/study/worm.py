"""One worm of a study, read from its result folder as it is now, corrections included."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from napari_sinkhorn_seg.atlas.names import canonical_name, ganglion_of
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.exports.tables import ALTERNATIVES, confidence_cell
from napari_sinkhorn_seg.io.tables.cell_table import repeats
from napari_sinkhorn_seg.io.tables.table import read_table
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.store.results import CENTERS, CHECKLIST, RUN, has_corrections, read_run
from napari_sinkhorn_seg.study.receipt import read_receipt

COLUMNS = (
    *("label", "name", "confidence", "status", "ganglion"),
    *("x_um", "y_um", "z_um", "x_px", "y_px", "z_px", "volume_um3"),
    *("red", "green", "blue", "white", "reporter", "reporter_ratio", *ALTERNATIVES),
)
_TEXTS = ("name", "status", "auto_name", "region", *ALTERNATIVES[::2])
_NUMBERS = tuple(key for key in COLUMNS if key not in (*_TEXTS, "ganglion"))
_DOUBTFUL = 0.5  # The confidence of a name typed as "AVAL?", as in NeuroPAL_ID.
_WEIGHT_OF_WARNINGS = 0.2  # In shares of the atlas left unsure; a guess.

Row = dict[str, Any]


@dataclass
class Remarks:
    """What a batch has to say of a stack, beyond what is in its folder.

    Attributes:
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


@dataclass(frozen=True, slots=True)
class Neuron:
    """One named nucleus, with its reporter in counts and as a ratio to white (NaN if none)."""

    name: str
    confidence: float
    reporter: float
    reporter_ratio: float


@dataclass(frozen=True, kw_only=True)
class Worm:
    """What the report and the list in the window need.

    Attributes:
        run: its run.json; empty for a stack with no result.
        unreadable: what is wrong with its folder.
        hand_source: "auto", "set" or "pooled".
        neurons: least sure first.
        sought: the region of each neuron that was looked for or found, by name.
    """

    folder: Path
    remarks: Remarks
    run: dict[str, Any] = field(default_factory=dict)
    unreadable: str = ""
    nuclei: int = 0
    confirmed: int = 0
    corrected: bool = False
    hand_source: str = ""
    warnings: tuple[str, ...] = ()
    neurons: tuple[Neuron, ...] = ()
    sought: dict[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def stack(self) -> str:
        return self.remarks.stack or self.run.get("input", {}).get("path") or ""

    @property
    def group(self) -> str:
        return self.remarks.group or ""

    @property
    def has_result(self) -> bool:
        return bool(self.run)

    @property
    def failure(self) -> str:
        return self.unreadable or self.remarks.failure

    @property
    def outdated(self) -> str:
        return self.remarks.outdated if self.run else ""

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
        return bool(self.neurons) and not self.unsure

    @property
    def need(self) -> tuple[bool, bool, bool, float]:
        """Of review: mostly the share of the atlas that has no sure name here."""
        lacking = 1 - self.sure / len(self.sought) if self.sought else 0
        doubt = lacking + _WEIGHT_OF_WARNINGS * bool(self.warnings)
        finished = self.corrected and self.reviewed
        return bool(self.failure), self.remarks.disagrees, not finished, doubt

    def by_name(self) -> dict[str, Neuron]:
        """Without the names that two nuclei share, of which one must be wrong."""
        names = [neuron.name for neuron in self.neurons]
        return {neuron.name: neuron for neuron in self.neurons if names.count(neuron.name) == 1}


def read_worm(folder: Path, remarks: Remarks) -> tuple[Worm, list[Row]]:
    """The worm, and a row of `COLUMNS` and `region` for each of its nuclei."""
    run, receipt = read_run(folder), read_receipt(folder)
    if not run:
        raise InputError(
            f"Its {RUN} is damaged, or from a newer version. Update napari-sinkhorn-seg, or move "
            "the folder away."
        )
    region = run["atlas"]["region"]
    sought = _sought(folder / CHECKLIST, region)
    rows = _read_rows(folder / CENTERS, sought) if run["nuclei"] else []
    named = sorted((row for row in rows if row["name"]), key=lambda r: (r["confidence"], r["name"]))
    names = [row["name"] for row in named]
    warnings = [*remarks.warnings, *run["warnings"]]
    if repeated := sorted({names[row] for row, _ in repeats(names)}):
        warnings.append(f"{CENTERS} gives more than one nucleus the name {', '.join(repeated)}.")
    hand = run["settings"]["handedness"]
    source = "pooled" if receipt and receipt.pooled == hand else "set"
    worm = Worm(
        folder=folder,
        remarks=remarks,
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
    )
    return worm, rows


def _sought(checklist: Path, region: str) -> dict[str, str]:
    """Each name's region. Release 0.1 had one `region` for all, and so no such column."""
    with suppress(InputError):
        table = read_table(checklist, {key: [key] for key in ("name", "region")})
        rows = zip(table.texts("name"), table.texts("region"), strict=True)
        return {name: own if table.has("region") else region for name, own in rows if name}
    return {}


def _read_rows(path: Path, regions: dict[str, str]) -> list[Row]:
    table = read_table(path, {key: [key] for key in (*_TEXTS, *_NUMBERS)})
    table.require("name", "confidence", remedy="Restore it, or export the result again.")
    texts = zip(*map(table.texts, _TEXTS), strict=True)
    numbers = table.numbers(*_NUMBERS, optional=True).tolist()
    rows = []
    for words, values in zip(texts, numbers, strict=True):
        row: Row = dict(zip((*_TEXTS, *_NUMBERS), (*words, *values), strict=True))
        row |= _as_corrected(row, knows_guess=table.has("auto_name"))
        row["ganglion"] = ganglion_of(row["name"]) if row["name"] else ""
        rows.append(row | {"region": regions.get(row["name"]) or row["region"]})
    return rows


def _as_corrected(row: Row, knows_guess: bool) -> Row:
    """The name, confidence and status of a row that may have been changed in a spreadsheet."""
    name, status, stated = canonical_name(row["name"]), row["status"].lower(), row["confidence"]
    if not name:
        return {"name": "", "confidence": 0.0}
    typed = name != canonical_name(row["auto_name"]) if knows_guess else math.isnan(stated)
    if row["name"].rstrip("!").endswith("?") and row["name"] != row["auto_name"]:
        return {"name": name, "confidence": _DOUBTFUL, "status": "auto"}
    if typed or status == "confirmed":
        # A person's: a typed name does not inherit the confidence that stands beside it.
        status = "added" if status == "added" else "confirmed"
        return {"name": name, "confidence": 1.0, "status": status}
    if stated < 0.005:  # Release 0.1 kept the names of a failed fit, at a confidence of 0.00.
        return {"name": "", "confidence": 0.0}
    return {"confidence": confidence_cell(stated) if math.isfinite(stated) else 0.0}
