"""The files beside a study's result folders, made afresh from all of those folders."""

import json
import shutil
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, astuple, fields, replace
from itertools import count
from pathlib import Path
from typing import Any

from napari_sinkhorn_seg.errors import InputError, collected_warnings
from napari_sinkhorn_seg.io.atomic import atomic_folder
from napari_sinkhorn_seg.io.spreadsheet import csv_line, marked, write_csv
from napari_sinkhorn_seg.io.text import versioned
from napari_sinkhorn_seg.store.results import file_digest, is_result_folder, read_run
from napari_sinkhorn_seg.study.receipt import digest, read_if_sound
from napari_sinkhorn_seg.study.report import (
    NeuronSummary,
    lay_out_heat_map,
    neuron_summary,
    render,
)
from napari_sinkhorn_seg.study.worm import COLUMNS, Remarks, Row, Worm, read_worm

REPORT, _NEURONS, _SUMMARY, _HEAT_MAP = "report.html", "neurons.csv", "summary.csv", "reporter.svg"
_MEASURES = ("reporter", "reporter_ratio")
_DERIVED = (REPORT, _NEURONS, _SUMMARY, _HEAT_MAP, *(f"{measure}.csv" for measure in _MEASURES))
_RECORD, _KIND, _VERSION = "study.json", "study", 2
STUDY_FILES = (*_DERIVED, _RECORD)
_WRITING = threading.Lock()


def is_study(path: str | Path) -> bool:
    with suppress(OSError):
        return (Path(path) / _RECORD).is_file()
    return False


def result_folders(out: Path) -> list[Path]:
    folders = filter(Path.is_dir, out.glob("[!.]*"))
    return sorted(folder for folder in folders if is_result_folder(folder) or read_run(folder))


def list_worms(out: Path) -> list[Worm]:
    """Every worm of the study as its folder now stands, those most in need of review first."""
    return _by_need(worm for worm, _ in _read_worms(out, _recall(out, _read_record(out))))


def refresh(out: Path) -> tuple[str, ...]:
    """Bring the tables and the report up to date with the folders; return what to tell the user."""
    notices: list[str] = []
    with collected_warnings(notices.append):
        worms = write_study(out)
    return (*notices, *(f"{worm.name}: {worm.unreadable}" for worm in worms if worm.unreadable))


def write_study(
    out: Path, batch: Mapping[str, Remarks] | None = None, notes: Sequence[str] | None = None
) -> list[Worm]:
    """Write all of the study's files or none, and return its worms as `list_worms` does.

    `batch` and `notes` are what a batch that has just ended has to say. They are kept in
    study.json, and so hold for later calls until another batch speaks of the same worm.
    """
    with _WRITING, atomic_folder(out, obsolete=_DERIVED) as draft:
        record = _read_record(out)
        remarks = _recall(out, record)
        notes = record.get("notes", []) if notes is None else notes
        if batch is not None:
            groups = {name: said.group for name, said in remarks.items()}
            remarks = {name: said for name, said in remarks.items() if (out / name).is_dir()}
            for name, said in batch.items():
                kept = groups.get(name) if said.group is None else said.group
                remarks[name] = replace(said, group=kept)
        worms = _by_need(_write_neurons(_read_worms(out, remarks), draft / _NEURONS))
        _write_comparisons(worms, out.resolve().name, notes, draft)
        stored = {
            "sha256": {file.name: file_digest(file) for file in sorted(draft.iterdir())},
            "notes": list(notes),
            "worms": {w.name: asdict(w.remarks) | _subject_of_remarks(w.run) for w in worms},
        }
        (draft / _RECORD).write_text(json.dumps(versioned(_KIND, _VERSION) | stored, indent=2))
        _keep_users_changes(out, record.get("sha256"), draft)
    return worms


def _by_need(worms: Iterable[Worm]) -> list[Worm]:
    return sorted(sorted(worms, key=lambda w: w.name), key=lambda w: w.need, reverse=True)


def _read_record(out: Path) -> dict[str, Any]:
    return read_if_sound(out / _RECORD, _KIND, _VERSION)


def _subject_of_remarks(run: Mapping[str, Any]) -> dict[str, Any]:
    """Which result a batch spoke of. Correcting names changes neither of these entries."""
    settings, stack = dict(run.get("settings", {})), run.get("input", {})
    hand = settings.pop("handedness", None)
    read = [stack.get(key) for key in ("fingerprint", "voxel_size_um", "channels")]
    return {"result": digest([settings, read]), "handedness": hand}


def _recall(out: Path, record: Mapping[str, Any]) -> dict[str, Remarks]:
    """The remarks in study.json, without those that a new result or a set hand has overtaken."""
    remarks = {}
    for name, stored in record.get("worms", {}).items():
        with suppress(KeyError, TypeError):
            said = Remarks(**{field.name: stored[field.name] for field in fields(Remarks)})
            now = _subject_of_remarks(read_run(out / name))
            if now["result"] != stored["result"]:
                said = Remarks(group=said.group)
            elif now["handedness"] != stored["handedness"]:
                said = replace(said, disagrees=False, warnings=[])
            remarks[name] = said
    return remarks


def _read_worms(out: Path, remarks: Mapping[str, Remarks]) -> Iterator[tuple[Worm, list[Row]]]:
    """One at a time, as a large study's rows would fill the memory."""
    folders = result_folders(out)
    for folder in folders:
        said = remarks.get(folder.name, Remarks())
        try:
            yield read_worm(folder, said)
        except InputError as error:
            yield Worm(folder=folder, remarks=said, unreadable=str(error)), []
    for name, said in remarks.items():
        if said.failure and out / name not in folders:
            yield Worm(folder=out / name, remarks=said), []


def _write_neurons(read: Iterable[tuple[Worm, list[Row]]], path: Path) -> list[Worm]:
    worms, body, mark = [], path.with_suffix(".body"), ""
    hand = ("handedness", "handedness_probability")
    with body.open("w", encoding="utf-8", errors="replace", newline="") as file:
        file.write(csv_line(("worm", *COLUMNS, *hand, "region", "group", "outdated")))
        for worm, rows in read:
            worms.append(worm)
            for row in rows:
                own = (*map(row.get, COLUMNS), *map(worm.run.get, hand), row["region"])
                line = csv_line((worm.name, *own, worm.group, worm.outdated))
                mark = mark or marked(line).removesuffix(line)
                file.write(line)
    # Only now is it known whether the file must open with a byte-order mark.
    with path.open("wb") as file, body.open("rb") as lines:
        file.write(mark.encode())
        shutil.copyfileobj(lines, file)
    body.unlink()
    return worms


def _write_comparisons(worms: list[Worm], title: str, notes: Sequence[str], folder: Path) -> None:
    summary, heat_map = neuron_summary(worms), lay_out_heat_map(worms)
    write_csv(folder / _SUMMARY, [f.name for f in fields(NeuronSummary)], map(astuple, summary))
    if heat_map:
        for measure in _MEASURES:
            rows = (
                [name, *(getattr(row.get(name), measure, None) for row in heat_map.rows.values())]
                for name in heat_map.names
            )
            write_csv(folder / f"{measure}.csv", ["name", *heat_map.rows], rows)
        render("heat_map.svg", folder / _HEAT_MAP, heat_map=heat_map)
    values = {"worms": worms, "notes": notes, "heat_map": heat_map, "summary": summary}
    render("report.html", folder / REPORT, title=title, **values)


def _keep_users_changes(out: Path, written: Mapping[str, str] | None, draft: Path) -> None:
    """Copy aside each file in one of our places that is not as we wrote it."""
    for file in (out / name for name in (_DERIVED if written else STUDY_FILES)):
        if file.is_file() and file_digest(file) != (written or {}).get(file.name):
            places = (file.with_stem(f"{file.stem}-kept-{number}") for number in count(1))
            kept = next(place for place in places if not place.exists())
            shutil.copyfile(file, draft / kept.name)
            warnings.warn(
                f"{file} was not as this program wrote it, and is kept as {kept.name}. "
                "Corrections count when they are made in a worm's own folder.",
                stacklevel=2,
            )
