"""Worms side by side: the summary by group, the reporter's heat map, and report.html."""

import base64
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from urllib.parse import quote

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from PIL import Image

import napari_sinkhorn_seg
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.store.results import OVERVIEW
from napari_sinkhorn_seg.study.worm import Neuron, Worm

# Light to dark, so that it reads in grey and to every eye.
_RAMP = np.array([(255, 250, 220), (150, 210, 150), (30, 140, 140), (15, 35, 95)])
_NEURONS_ACROSS = 66  # As many of the heat map's cells as fit the width of the page.
_JPEG_QUALITY = 70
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


def lay_out_heat_map(worms: Sequence[Worm]) -> HeatMap | None:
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


def render(template: str, path: Path, **values: object) -> None:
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
