"""The tables that the report and the window show, with what each cell is sorted by."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.study.expression import Expression, possible_classes
from napari_sinkhorn_seg.study.findings import Findings, change_of
from napari_sinkhorn_seg.study.neurons import measure_of, neuron_summary
from napari_sinkhorn_seg.study.statistics import SIGNIFICANT
from napari_sinkhorn_seg.study.worm import natural

_DECISIONS = {"open": "", "none": "rejected", "colour": "accepted", "absent": "accepted"}


class Cell(NamedTuple):
    """A cell with a `number` is sorted by it, and a `marked` one stands out."""

    text: str
    number: float | None = None
    marked: bool = False

    @property
    def key(self) -> tuple[float, tuple[str, str]]:
        known = self.number is not None and math.isfinite(self.number)
        return self.number if known and self.number is not None else math.inf, natural(self.text)


@dataclass(frozen=True)
class Sheet:
    """`about` says what the numbers are, and in which unit."""

    about: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]


def expression_sheet(findings: Findings) -> Sheet:
    classes: dict[str, list[Expression]] = {}
    for row in findings.expression:
        classes.setdefault(row.neuron_class, []).append(row)
    headings = ["Class"]
    for row in next(iter(classes.values()), ()):
        group = findings.title_of(row.group)
        headings += [f"{group}: expressing", "Unsure", *["q"] * math.isfinite(row.q)]
    lit = [rows for rows in classes.values() if any(r.expressing or r.unsure for r in rows)]
    lit.sort(key=lambda rows: -max(row.expressing / max(row.animals, 1) for row in rows))
    return Sheet(
        "Counts of animals, of those that show the class's place. A class that is off in every "
        "animal is left out. q is from Fisher's test against the control, without the unsure "
        "animals, and allows for the many classes.",
        headings,
        [[Cell(rows[0].neuron_class), *(c for r in rows for c in _of_group(r))] for rows in lit],
    )


def unsure_cells_sheet(findings: Findings) -> Sheet:
    return Sheet(
        "Nuclei that express the reporter, or may, but whose name or call is unsure. The level is "
        "in counts above background, less CyOFP1 and the neighbours' light.",
        ["Worm", "Nucleus", "Call", "Level (counts)", "Name", "Counted as unsure for"],
        [
            [
                Cell(worm.name),
                Cell(str(cell.label), cell.label),
                Cell(cell.call),
                _number(cell.level, ".4g"),
                Cell(cell.name or "no name"),
                Cell(", ".join(f"{c} {cell.classes[c]:.2f}" for c in possible_classes(cell))),
            ]
            for worm, cell in findings.unsure_cells
        ],
    )


def fates_sheet(findings: Findings) -> Sheet:
    return Sheet(
        "The most suspect classes, which a study has even if nothing changed. The counts are of "
        "animals that seem to have the change, of those that show the class's place.",
        ["Rank", "Class", "Group", "Change", "Affected", "In the control", "q", "Decision"],
        [
            [
                _number(findings.fates.index(row) + 1, "d"),
                Cell(row.neuron_class),
                Cell(findings.title_of(row.group)),
                Cell(change_of(row)),
                _share(row.affected, row.animals),
                _share(row.controls_affected, row.controls),
                _q(row.q),
                Cell(_DECISIONS[row.decision]),
            ]
            for row in findings.suspects
        ],
    )


def neurons_sheet(findings: Findings) -> Sheet:
    measure = measure_of(findings.worms)
    unit = {"reporter": "counts", "reporter_ratio": "ratio to white"}.get(measure)
    headings: dict[str, list[str]] = {}
    rows: dict[str, list[Cell]] = {}
    for each in neuron_summary(findings.worms):
        headings[each.group] = [f"{findings.title_of(each.group)}: found", "Sure"]
        cells = rows.setdefault(each.name, [Cell(each.name)])
        cells += [_share(each.found, each.worms), _number(each.sure, "d")]
        if unit:
            headings[each.group].append(f"Reporter ({unit})")
            mean, sd = getattr(each, measure), getattr(each, f"{measure}_sd")
            spread = f" ± {sd:.3g}" if math.isfinite(sd) else ""
            cells.append(Cell(_number(mean, ".4g").text + spread, mean))
    about = "Counts of the worms in which each neuron was found, and named surely."
    about += f" The reporter is the mean ± S.D. over those sure names ({unit})." if unit else ""
    return Sheet(
        about, ["Neuron", *(h for own in headings.values() for h in own)], [*rows.values()]
    )


def worms_sheet(findings: Findings) -> Sheet:
    rows = []
    for worm in findings.worms:
        counts = worm.nuclei, worm.named, worm.sure, worm.answered, worm.to_review
        cells = [*(_number(count, "d") for count in counts), Cell(worm.hand)]
        cells = cells if worm.has_result else [Cell("")] * len(cells)
        rows.append([Cell(worm.name), Cell(worm.group), *cells])
    return Sheet(
        "Counts of nuclei. The worms most in need of review come first. A sure name is confirmed, "
        f"or has a confidence of {SURE} or more.",
        ["Worm", "Group", "Nuclei", "Named", "Sure", "Answered", "To review", "Handedness"],
        rows,
    )


def _of_group(row: Expression) -> list[Cell]:
    share = _share(row.expressing, row.animals)
    share = share._replace(text=share.text + (f" ({row.dim} dim)" if row.dim else ""))
    return [share, _number(row.unsure, "d"), *[_q(row.q)] * math.isfinite(row.q)]


def _share(count: int, of: int) -> Cell:
    return Cell(f"{count} of {of}", count / of if of else math.nan)


def _number(value: float, form: str) -> Cell:
    return Cell(format(value, form) if math.isfinite(value) else "–", value)


def _q(q: float) -> Cell:
    return _number(q, ".2g")._replace(marked=q < SIGNIFICANT)
