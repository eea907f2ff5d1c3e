"""Colours and symbols that the layers and the panels share."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from napari.utils.color import ColorValue

from napari_sinkhorn_seg.gui.editing.certainty import Grade
from napari_sinkhorn_seg.pipeline.result import Result


@dataclass(frozen=True)
class Marker:
    symbol: str
    colour: str
    glyph: str


# Shape tells them apart as well as colour, and the colours suit colour-blind eyes.
MARKERS: dict[Grade, Marker] = {
    "confirmed": Marker("square", "#56b4e9", "■"),
    "sure": Marker("disc", "#ffffff", "●"),
    "unsure": Marker("diamond", "#ffb000", "◆"),
    "unnamed": Marker("x", "#a0a0a0", "×"),
}


TEXT_STYLE = {"string": {"constant": ""}, "size": 8, "blending": "translucent_no_depth"}


@cache
def rgba(colour: str) -> np.ndarray:
    return ColorValue(colour)


class Palette:
    """Turns colours in the stack's counts into screen colours, alike for nuclei and atlas."""

    def __init__(self, result: Result) -> None:
        colours = np.array([nucleus.colour for nucleus in result.nuclei]).reshape(-1, 3)
        colours = colours[np.isfinite(colours).all(axis=1)]
        bright = np.percentile(colours, 93, axis=0) if len(colours) else np.ones(3)
        self._bright = np.where(bright > 0, bright, 1)

    def rgb(self, colours: np.ndarray | tuple[float, ...]) -> np.ndarray:
        """(..., 3) from 0 to 1; grey for a stack without colour."""
        scaled = np.nan_to_num(np.maximum(np.asarray(colours) / self._bright, 0), nan=0.6)
        # Scale rather than clip, so that a bright nucleus keeps its hue.
        return (scaled / np.maximum(scaled.max(axis=-1, keepdims=True), 1)) ** 0.6
