"""Each neuron across a study's worms: how often it is found, and its reporter's level."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.study.worm import Worm, in_order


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


def neuron_summary(worms: Sequence[Worm]) -> list[NeuronSummary]:
    """A row for each neuron and group, in alphabetical order."""
    worms = [worm for worm in worms if worm.comparable and worm.neurons]
    regions = {name: region for worm in worms for name, region in worm.sought.items()}
    read = [(w.group, {"", *w.sought.values()}, w.by_name(), w.sought) for w in worms]
    rows = []
    for name in in_order(regions):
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


def with_reporter(worms: Iterable[Worm]) -> list[Worm]:
    """Those that are compared, group by group."""
    worms = sorted(worms, key=lambda worm: (worm.group, worm.name))
    return [
        w for w in worms if w.comparable and w.neurons and "reporter" in w.run["input"]["channels"]
    ]


def measure_of(worms: Iterable[Worm]) -> str:
    """The ratio to white, which compares better between worms, if every worm has one; or ""."""
    whites = ["white" in worm.run["input"]["channels"] for worm in with_reporter(worms)]
    return "" if not whites else "reporter_ratio" if all(whites) else "reporter"


def _mean_and_sd(values: Iterable[float]) -> tuple[float, float]:
    known = np.array([value for value in values if math.isfinite(value)])
    mean = float(known.mean()) if len(known) else math.nan
    return mean, float(known.std(ddof=1)) if len(known) > 1 else math.nan
