"""The tables, heat map and report beside a study's result folders, made afresh from all of them."""

import base64
import io
import json
import math
import re
import shutil
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass, fields, replace
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from PIL import Image

import napari_sinkhorn_seg
from napari_sinkhorn_seg.errors import InputError, collected_warnings, warn
from napari_sinkhorn_seg.io.atomic import atomic_folder
from napari_sinkhorn_seg.io.spreadsheet import csv_line, marked, write_csv
from napari_sinkhorn_seg.io.text import versioned
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.store.results import OVERVIEW, file_digest, is_result_folder, read_run
from napari_sinkhorn_seg.study.receipt import digest, read_if_sound
from napari_sinkhorn_seg.study.worm import COLUMNS, Neuron, Remarks, Row, Worm, read_worm

REPORT, _NEURONS, _SUMMARY, _HEAT_MAP = "report.html", "neurons.csv", "summary.csv", "reporter.svg"
_MEASURES = ("reporter", "reporter_ratio")
_DERIVED = (REPORT, _NEURONS, _SUMMARY, _HEAT_MAP, *(f"{measure}.csv" for measure in _MEASURES))
_RECORD, _KIND, _VERSION = "study.json", "study", 2
STUDY_FILES = (*_DERIVED, _RECORD)
_WRITING = threading.Lock()
# Light to dark, so that it reads in grey and to every eye.
_RAMP = np.array([(255, 250, 220), (150, 210, 150), (30, 140, 140), (15, 35, 95)])
_NEURONS_ACROSS = 66  # As many of the heat map's cells as fit the width of the page.
_JPEG_QUALITY = 70  # Of 100; a guess at what keeps the names legible.
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


@dataclass(frozen=True)
class NeuronSummary:
    """One neuron in one group of worms: a row of summary.csv.

    Attributes:
        worms: those of the group that show the neuron's region.
        found, sure: in how many of them it is named, and named surely.
        reporter, reporter_ratio: means over the sure names, since a wrong name would bring in
            another cell's level; NaN if there is none. `_sd` is the sample standard deviation.
    """

    name: str
    region: str
    group: str
    worms: int
    found: int
    sure: int
    reporter: float
    reporter_sd: float
    reporter_ratio: float
    reporter_ratio_sd: float


@dataclass(frozen=True)
class HeatMap:
    """`rows` has each worm's neurons. `measure` is shown, on a scale from 0 to `top`."""

    rows: dict[str, dict[str, Neuron]]
    names: list[str]
    measure: str
    top: float

    @property
    def bands(self) -> list[list[str]]:
        """The names, wrapped as lines of text are."""
        width = math.ceil(len(self.names) / math.ceil(len(self.names) / _NEURONS_ACROSS))
        return [self.names[start : start + width] for start in range(0, len(self.names), width)]

    def colour(self, value: float) -> str:
        stops = np.linspace(0, self.top, len(_RAMP))
        return "#" + "".join(f"{round(np.interp(value, stops, part)):02x}" for part in _RAMP.T)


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
    summary, heat_map = neuron_summary(worms), _lay_out_heat_map(worms)
    write_csv(folder / _SUMMARY, [f.name for f in fields(NeuronSummary)], map(astuple, summary))
    if heat_map:
        for measure in _MEASURES:
            rows = (
                [name, *(getattr(row.get(name), measure, None) for row in heat_map.rows.values())]
                for name in heat_map.names
            )
            write_csv(folder / f"{measure}.csv", ["name", *heat_map.rows], rows)
        _render("heat_map.svg", folder / _HEAT_MAP, heat_map=heat_map)
    values = {"worms": worms, "notes": notes, "heat_map": heat_map, "summary": summary}
    _render("report.html", folder / REPORT, title=title, **values)


def _keep_users_changes(out: Path, written: Mapping[str, str] | None, draft: Path) -> None:
    """Copy aside each file in one of our places that is not as we wrote it."""
    for file in (out / name for name in (_DERIVED if written else STUDY_FILES)):
        if file.is_file() and file_digest(file) != (written or {}).get(file.name):
            places = (file.with_stem(f"{file.stem}-kept-{number}") for number in count(1))
            kept = next(place for place in places if not place.exists())
            shutil.copyfile(file, draft / kept.name)
            warn(
                f"{file} was not as this program wrote it, and is kept as {kept.name}. "
                "Corrections count when they are made in a worm's own folder."
            )


def neuron_summary(worms: Sequence[Worm]) -> list[NeuronSummary]:
    """A row for each neuron and group, in alphabetical order."""
    worms = [worm for worm in worms if worm.comparable and worm.neurons]
    regions = {name: region for worm in worms for name, region in worm.sought.items()}
    read = [(w.group, {"", *w.sought.values()}, w.by_name(), w.sought) for w in worms]
    rows = []
    for name in _in_order(regions):
        for group in sorted({worm.group for worm in worms}):
            seen = [
                neurons.get(name)
                for own, shown, neurons, sought in read
                if own == group and (name in sought or regions[name] in shown)
            ]
            found = [neuron for neuron in seen if neuron]
            sure = [neuron for neuron in found if neuron.confidence >= SURE]
            counts = len(seen), len(found), len(sure)
            level = _mean_and_sd(neuron.reporter for neuron in sure)
            ratio = _mean_and_sd(neuron.reporter_ratio for neuron in sure)
            rows.append(NeuronSummary(name, regions[name], group, *counts, *level, *ratio))
    return rows


def _lay_out_heat_map(worms: Sequence[Worm]) -> HeatMap | None:
    """It shows the ratio to white, which compares better between worms, if every worm has one."""
    worms = sorted(worms, key=lambda worm: (worm.group, worm.name))
    worms = [w for w in worms if w.comparable and "reporter" in w.run["input"]["channels"]]
    rows = {worm.name: neurons for worm in worms if (neurons := worm.by_name())}
    if not rows:
        return None
    has_ratio = all("white" in worm.run["input"]["channels"] for worm in worms)
    measure = "reporter_ratio" if has_ratio else "reporter"
    values = [getattr(neuron, measure) for row in rows.values() for neuron in row.values()]
    top = max(filter(math.isfinite, values), default=0)
    names = _in_order({name for row in rows.values() for name in row})
    return HeatMap(rows, names, measure, float(f"{top:.3g}") if top > 0 else 1.0)


def _render(template: str, path: Path, **values: object) -> None:
    """Write one self-contained file with no script, in which every name stays text."""
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["link"] = lambda name: quote(name, safe="", errors="replace")
    environment.filters["overview"] = _overview
    environment.tests["finite"] = math.isfinite
    pieces = environment.get_template(template).generate(
        sure=SURE, version=napari_sinkhorn_seg.__version__, **values
    )
    with path.open("w", encoding="utf-8", errors="replace") as file:
        file.writelines(_NOT_IN_XML.sub("?", piece) for piece in pieces)


def _in_order(names: Iterable[str]) -> list[str]:
    """Alphabetical, with VB2 before VB10."""
    return sorted(names, key=lambda name: (re.sub(r"\d+", lambda n: n[0].zfill(4), name), name))


def _mean_and_sd(values: Iterable[float]) -> tuple[float, float]:
    known = np.array([value for value in values if math.isfinite(value)])
    mean = float(known.mean()) if len(known) else math.nan
    return mean, float(known.std(ddof=1)) if len(known) > 1 else math.nan


def _overview(worm: Worm) -> str:
    """The worm's picture as a data URL; "" if it has none."""
    try:
        stat = (worm.folder / OVERVIEW).stat()
        return _as_jpeg(worm.folder / OVERVIEW, (stat.st_size, stat.st_mtime_ns))
    except OSError:
        return ""


@lru_cache(maxsize=100)
def _as_jpeg(path: Path, modified: tuple[int, int]) -> str:
    """A fraction of the PNG's size. Kept, as the report is written again after each worm."""
    jpeg = io.BytesIO()
    with Image.open(path) as picture:
        picture.convert("RGB").save(jpeg, "JPEG", quality=_JPEG_QUALITY)
    return "data:image/jpeg;base64," + base64.b64encode(jpeg.getvalue()).decode()
