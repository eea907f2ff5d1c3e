"""The layout and colours of the reporter's heat map."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.study.worm import Worm

# Light to dark, so that it reads in grey and to every eye.
_RAMP = np.array([(255, 250, 220), (150, 210, 150), (30, 140, 140), (15, 35, 95)])
_BAND_NEURONS = 66


@dataclass(frozen=True)
class HeatMap:
    """Neurons run across, in `bands` that wrap as lines of text do; each has a row a worm."""

    worms: Sequence[Worm]
    bands: list[list[str]]
    measure: str
    top: float

    def colour(self, value: float) -> str:
        stops = np.linspace(0, self.top, len(_RAMP))
        return "#" + "".join(f"{round(np.interp(value, stops, part)):02x}" for part in _RAMP.T)


def measured_neurons(worms: Sequence[Worm]) -> list[str]:
    """In alphabetical order, with VB2 before VB10."""
    names = {name for worm in worms for name in worm.expression}
    return sorted(names, key=lambda name: (re.sub(r"\d+", lambda n: n[0].zfill(4), name), name))


def lay_out_heat_map(worms: Sequence[Worm]) -> HeatMap:
    """It shows the ratio to white, which compares better between worms, if every worm has one."""
    has_ratio = all("white" in worm.run["input"]["channels"] for worm in worms)
    measure = "reporter_ratio" if has_ratio else "reporter"
    values = [getattr(cell, measure) for worm in worms for cell in worm.expression.values()]
    top = max(filter(math.isfinite, values), default=0)
    names = measured_neurons(worms)
    width = math.ceil(len(names) / math.ceil(len(names) / _BAND_NEURONS))
    bands = [names[start : start + width] for start in range(0, len(names), width)]
    return HeatMap(worms, bands, measure, float(f"{top:.3g}") if top > 0 else 1.0)
