"""The files beside a study's result folders, made afresh from all of those folders."""

import hashlib
import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.atomic import atomic_folder
from napari_sinkhorn_seg.io.spreadsheet import csv_line, marked, write_csv
from napari_sinkhorn_seg.io.text import versioned
from napari_sinkhorn_seg.store.results import is_result_folder, read_run
from napari_sinkhorn_seg.study.heat_map import lay_out_heat_map, measured_neurons
from napari_sinkhorn_seg.study.receipt import read_if_sound
from napari_sinkhorn_seg.study.report import write_heat_map, write_report
from napari_sinkhorn_seg.study.worm import COLUMNS, Remarks, Worm, read_worm

REPORT, _NEURONS, _HEAT_MAP, _RECORD = "report.html", "neurons.csv", "reporter.svg", "study.json"
_MEASURES = {"reporter": "reporter.csv", "reporter_ratio": "reporter_ratio.csv"}
_SUMMARIES = (REPORT, _NEURONS, _HEAT_MAP, *_MEASURES.values())
STUDY_FILES = (*_SUMMARIES, _RECORD)
_KIND, _VERSION = "study", 1


def result_folders(out: Path) -> list[Path]:
    folders = filter(Path.is_dir, out.glob("[!.]*"))
    return sorted(folder for folder in folders if is_result_folder(folder) or read_run(folder))


def write_study(out: Path, remarks: Mapping[str, Remarks], notes: Sequence[str]) -> dict[str, str]:
    """Write all or none. Returns, by name, what is wrong with each folder that cannot be read."""
    worms = {name: Worm(folder=out / name, remarks=said) for name, said in remarks.items()}
    unreadable = {}

    def neuron_rows() -> Iterator[Sequence[object]]:
        yield "worm", *COLUMNS, "handedness", "handedness_probability"
        for folder in result_folders(out):
            said = remarks.get(folder.name, Remarks())
            try:
                worm, rows = read_worm(folder, said)
            except InputError as error:
                unreadable[folder.name] = str(error)
                worm, rows = Worm(folder=folder, remarks=replace(said, failure=str(error))), []
            worms[folder.name] = worm
            hand = worm.run.get("handedness"), worm.run.get("handedness_probability")
            yield from ((worm.name, *(row[key] for key in COLUMNS), *hand) for row in rows)

    changed = _changed_by_user(out)
    with atomic_folder(out, obsolete=_SUMMARIES) as draft:
        _stream_csv(draft / _NEURONS, neuron_rows())
        measured = [worm for _, worm in sorted(worms.items()) if worm.expression]
        heat_map = lay_out_heat_map(measured) if measured else None
        if heat_map:
            _write_reporter_tables(measured, draft)
            write_heat_map(heat_map, draft / _HEAT_MAP)
        write_report(out.resolve().name, list(worms.values()), notes, heat_map, draft / REPORT)
        digests = {file.name: _digest(file) for file in sorted(draft.iterdir())}
        record = versioned(_KIND, _VERSION) | {"sha256": digests}
        (draft / _RECORD).write_text(json.dumps(record, indent=2) + "\n")
        for file in changed:
            _keep_copy(file, draft)
    return unreadable


def _stream_csv(path: Path, rows: Iterator[Sequence[object]]) -> None:
    """As `write_csv`, but without holding the rows."""
    body, mark = path.with_suffix(".body"), ""
    with body.open("w", encoding="utf-8", errors="replace", newline="") as file:
        for line in map(csv_line, rows):
            mark = mark or marked(line).removesuffix(line)
            file.write(line)
    with path.open("wb") as file, body.open("rb") as lines:
        file.write(mark.encode())
        file.writelines(lines)
    body.unlink()


def _write_reporter_tables(worms: Sequence[Worm], folder: Path) -> None:
    header = ["name", *(worm.name for worm in worms)]
    for measure, file_name in _MEASURES.items():
        rows = (
            [name, *(getattr(worm.expression.get(name), measure, None) for worm in worms)]
            for name in measured_neurons(worms)
        )
        write_csv(folder / file_name, header, rows)


def _changed_by_user(out: Path) -> list[Path]:
    """The files in our places that are not as we wrote them."""
    written = read_if_sound(out / _RECORD, _KIND, _VERSION).get("sha256")
    files = filter(Path.is_file, (out / name for name in (_SUMMARIES if written else STUDY_FILES)))
    return [file for file in files if not written or _digest(file) != written.get(file.name)]


def _keep_copy(file: Path, draft: Path) -> None:
    places = (file.with_stem(f"{file.stem}-kept-{number}") for number in count(1))
    kept = next(place for place in places if not place.exists())
    (draft / kept.name).write_bytes(file.read_bytes())
    warnings.warn(
        f"{file} was not as this program wrote it, and is kept as {kept.name}. Corrections "
        "count when they are made in a worm's own folder.",
        stacklevel=2,
    )


def _digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
