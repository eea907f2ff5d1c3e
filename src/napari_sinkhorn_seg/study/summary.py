"""The tables, figures and report beside a study's result folders, made afresh from all of them."""

import shutil
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

from napari_sinkhorn_seg.errors import InputError, collected_warnings
from napari_sinkhorn_seg.io.atomic import atomic_folder
from napari_sinkhorn_seg.io.spreadsheet import csv_line, marked, write_csv
from napari_sinkhorn_seg.store.results import file_digest, is_result_folder, read_run
from napari_sinkhorn_seg.study.expression import Expression, possible_classes, sure_class
from napari_sinkhorn_seg.study.fates import Suspect
from napari_sinkhorn_seg.study.findings import Findings
from napari_sinkhorn_seg.study.neurons import NeuronSummary, neuron_summary, with_reporter
from napari_sinkhorn_seg.study.reading import COLUMNS, LATER_COLUMNS, Row, read_worm
from napari_sinkhorn_seg.study.record import (
    RECORD,
    WRITING,
    is_damaged,
    keep_aside,
    read_record,
    record_text,
)
from napari_sinkhorn_seg.study.worm import Listing, Worm, in_order, natural

REPORT, _NEURONS = "report.html", "neurons.csv"
_MEASURES = ("reporter", "reporter_ratio")
_TABLES = ("summary", "expression", "fates", "reporter_cells", *_MEASURES)
_FIGURES = [f"{name}.{kind}" for name in ("expression", "reporter") for kind in ("svg", "pdf")]
_DERIVED = (REPORT, _NEURONS, *_FIGURES, *(f"{table}.csv" for table in _TABLES))
STUDY_FILES = (*_DERIVED, RECORD)


def result_folders(out: Path) -> list[Path]:
    folders = filter(Path.is_dir, out.glob("[!.]*"))
    return sorted(folder for folder in folders if is_result_folder(folder) or read_run(folder))


def read_findings(out: Path) -> Findings:
    """Of the study as its folders now stand."""
    record = read_record(out)
    return Findings(_by_need(worm for worm, _ in _read_worms(out, record.listings)), record.design)


def refresh(out: Path) -> tuple[str, ...]:
    """Bring the tables and the report up to date with the folders; return what to tell the user."""
    notices: list[str] = []
    with collected_warnings(notices.append):
        worms = write_study(out).worms
    return (*notices, *(f"{worm.name}: {worm.unreadable}" for worm in worms if worm.unreadable))


def write_study(out: Path) -> Findings:
    """Write all of the study's files or none."""
    # Here, since matplotlib takes half a second to import and only a summary needs it.
    from napari_sinkhorn_seg.study.figures import write_figures
    from napari_sinkhorn_seg.study.report import write_report

    with WRITING, atomic_folder(out, obsolete=_DERIVED) as draft:
        record = read_record(out)
        worms = _by_need(_write_neurons(_read_worms(out, record.listings), draft / _NEURONS))
        findings = Findings(worms, record.design)
        _write_answers(findings, draft)
        _write_by_neuron(worms, draft)
        write_figures(findings, draft)
        write_report(findings, record, out.resolve().name, draft / REPORT)
        written = {file.name: file_digest(file) or "" for file in sorted(draft.iterdir())}
        for file in (out / name for name in (*_DERIVED, *[RECORD] * is_damaged(out))):
            if file.is_file() and file_digest(file) != record.written.get(file.name):
                keep_aside(file, draft)
        record.listings, record.written = {worm.name: worm.listing for worm in worms}, written
        (draft / RECORD).write_text(record_text(record, out), "utf-8")
    return findings


def _by_need(worms: Iterable[Worm]) -> list[Worm]:
    return sorted(sorted(worms, key=lambda w: natural(w.name)), key=lambda w: w.need, reverse=True)


def _read_worms(out: Path, listings: Mapping[str, Listing]) -> Iterator[tuple[Worm, list[Row]]]:
    """One at a time, as a large study's rows would fill the memory."""
    folders = result_folders(out)
    for folder in folders:
        said = listings.get(folder.name, Listing())
        try:
            yield read_worm(folder, said)
        except InputError as error:
            yield Worm(folder=folder, listing=said, unreadable=str(error)), []
    for name, said in listings.items():
        if said.failure and out / name not in folders:
            yield Worm(folder=out / name, listing=said), []


def _write_neurons(read: Iterable[tuple[Worm, list[Row]]], path: Path) -> list[Worm]:
    worms, body, mark = [], path.with_suffix(".body"), ""
    hand = ("handedness", "handedness_probability")
    with body.open("w", encoding="utf-8", errors="replace", newline="") as file:
        file.write(
            csv_line(("worm", *COLUMNS, *hand, "region", "group", "outdated", *LATER_COLUMNS))
        )
        for worm, rows in read:
            worms.append(worm)
            for row in rows:
                own = (*map(row.get, COLUMNS), *map(worm.run.get, hand), row["region"])
                later = map(row.get, LATER_COLUMNS)
                line = csv_line((worm.name, *own, worm.group, worm.outdated, *later))
                mark = mark or marked(line).removesuffix(line)
                file.write(line)
    # Only now is it known whether the file must open with a byte-order mark.
    with path.open("wb") as file, body.open("rb") as lines:
        file.write(mark.encode())
        shutil.copyfileobj(lines, file)
    body.unlink()
    return worms


def _write_answers(findings: Findings, folder: Path) -> None:
    if findings.has_control:
        _write_records(folder / "fates.csv", Suspect, findings.fates)
    if findings.expression:
        _write_records(folder / "expression.csv", Expression, findings.expression)
        header = ("worm", "group", "label", "name", "call", "level_counts", "class", "may_be")
        rows = (
            [
                *(worm.name, worm.group, cell.label, cell.name, cell.call, cell.level),
                sure_class(cell),
                "" if sure_class(cell) else " ".join(possible_classes(cell)),
            ]
            for worm, cell in findings.lit_cells
        )
        write_csv(folder / "reporter_cells.csv", header, rows)


def _write_by_neuron(worms: list[Worm], folder: Path) -> None:
    _write_records(folder / "summary.csv", NeuronSummary, neuron_summary(worms))
    columns = {worm.name: worm.by_name() for worm in with_reporter(worms)}
    names = in_order({name for neurons in columns.values() for name in neurons})
    for measure in _MEASURES if columns else ():
        rows = (
            [name, *(getattr(neurons.get(name), measure, None) for neurons in columns.values())]
            for name in names
        )
        write_csv(folder / f"{measure}.csv", ["name", *columns], rows)


def _write_records(path: Path, kind: type, records: Iterable[Any]) -> None:
    header = [field.name.removeprefix("neuron_") for field in fields(kind)]
    write_csv(path, header, map(astuple, records))
