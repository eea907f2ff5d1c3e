"""How counts become screen colours, alike in napari's layers, our pictures and the swatches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from napari.layers import Image
from numpy.typing import ArrayLike
from qtpy.QtCore import QObject, Signal
from qtpy.QtGui import QColor, QIcon, QImage, QPainter, QPixmap

from napari_sinkhorn_seg.gui.editing.review_queue import Grade
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.pipeline.result import Result


class Marker(NamedTuple):
    colour: str
    glyph: str


# Shape tells them apart as well as colour, and the colours suit colour-blind eyes.
MARKERS: dict[Grade, Marker] = {
    "confirmed": Marker("#56b4e9", "■"),
    "sure": Marker("#ffffff", "●"),
    "unsure": Marker("#ffb000", "◆"),
    "unnamed": Marker("#a0a0a0", "×"),
}
SWATCH_PIXELS = (36, 18)
# The automatic start, chosen by eye on tissue rendered from real worms. Most of a stack is empty,
# so this percentile of its voxels is black; and this percentile of the nuclei is full brightness.
_BLACK_PERCENTILE, _FULL_PERCENTILE = 75, 93
_GAMMA = 0.6
_VOXELS_SAMPLED = 50_000


class Balance(QObject):
    """The display settings of one stack. Automatically, each channel's bright nuclei are alike.

    Attributes:
        roles, channels: those of red, green, blue and white that the stack has, and their indices.
        levels: "red", "green" and "blue" are factors on the automatic brightness; "white" is how
            much of that channel is mixed in, from 0 to 1; "gamma" is the exponent.
    """

    changed = Signal()

    def __init__(self, result: Result, stack: Stack, images: Sequence[Image]) -> None:
        super().__init__()
        roles = stack.channels.assigned()
        self.roles = [role for role in ("red", "green", "blue", "white") if role in roles]
        self.channels = [roles[role] for role in self.roles]
        self._images = [images[channel] for channel in self.channels]
        self._black, self._range = _automatic_limits(result, stack, self.channels)
        colours = np.reshape([nucleus.colour for nucleus in result.nuclei], (-1, 3))
        colours = colours[np.isfinite(colours).all(axis=1)]
        bright = np.percentile(colours, _FULL_PERCENTILE, axis=0) if len(colours) else np.ones(3)
        self._bright_nucleus = np.where(bright > 0, bright, 1)
        self.reset()

    def reset(self) -> None:
        white = float(self.roles == ["white"])
        self.levels = {"red": 1.0, "green": 1.0, "blue": 1.0, "white": white, "gamma": _GAMMA}
        self.changed.emit()

    def set(self, name: str, level: float) -> None:
        self.levels[name] = level
        self.changed.emit()

    def style_layers(self) -> None:
        """Make napari's layers of the stack look as our pictures do."""
        for role, layer, black, span in zip(
            self.roles, self._images, self._black, self._range, strict=True
        ):
            level = self.levels[role]
            style: dict[str, ArrayLike] = {"gamma": self.levels["gamma"]}
            style |= {"visible": level > 0, "opacity": level} if role == "white" else {}
            limits = [black, black + span / (1 if role == "white" else level)]
            style["contrast_limits"] = limits
            for option, value in style.items():
                if not np.allclose(getattr(layer, option), value):
                    setattr(layer, option, value)

    def brightness(self, counts: np.ndarray) -> np.ndarray:
        """(C, ...) counts of `channels` to float32 from 0, with 1 for a bright nucleus."""
        scaled = (counts.T - self._black) / self._range
        return np.maximum(np.nan_to_num(scaled.T), 0)

    def picture(self, counts: np.ndarray, gain: float = 1.0) -> QImage:
        """From (C, rows, columns) counts of `channels`, made brighter by `gain`."""
        planes = dict(zip(self.roles, gain * self.brightness(counts), strict=True))
        rgb = np.zeros((*counts.shape[1:], 3), np.float32)
        if "red" in planes:
            rgb = self._balanced(np.stack([planes[role] for role in self.roles[:3]], axis=-1))
        if "white" in planes and self.levels["white"]:
            white = planes["white"].clip(0, 1) ** self.levels["gamma"]
            rgb = rgb + self.levels["white"] * white[..., None]
        pixels = np.ascontiguousarray(255 * rgb.clip(0, 1), np.uint8)
        rows, columns, _ = pixels.shape
        rgb888 = QImage.Format.Format_RGB888
        return QImage(pixels.tobytes(), columns, rows, 3 * columns, rgb888).copy()

    def rgb(self, colours: ArrayLike) -> np.ndarray:
        """(..., 3) colours of nuclei or of the atlas, from 0 to 1; grey where there is none."""
        scaled = np.maximum(np.asarray(colours) / self._bright_nucleus, 0)
        return self._balanced(np.nan_to_num(scaled, nan=0.6))

    def _balanced(self, brightness: np.ndarray) -> np.ndarray:
        scaled = brightness * [self.levels[role] for role in ("red", "green", "blue")]
        # Scale rather than clip, so that a bright nucleus keeps its hue.
        return (scaled / np.maximum(scaled.max(axis=-1, keepdims=True), 1)) ** self.levels["gamma"]


def _automatic_limits(
    result: Result, stack: Stack, channels: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """(C,) counts that are black, and (C,) counts from there to full brightness."""
    shape = np.array(stack.data.shape[1:])
    anywhere = np.random.default_rng(0).integers(shape, size=(_VOXELS_SAMPLED, 3))
    centres = np.reshape([n.xyz_um[::-1] for n in result.nuclei], (-1, 3)) / stack.voxel_size_um
    lit = centres.round().astype(int).clip(0, shape - 1) if len(centres) else anywhere

    def percentile(zyx: np.ndarray, percent: float) -> np.ndarray:
        counts = [stack.data[channel][tuple(zyx.T)] for channel in channels]
        return np.percentile(np.nan_to_num(np.array(counts, np.float32)), percent, axis=1)

    black = percentile(anywhere, _BLACK_PERCENTILE)
    span = percentile(lit, _FULL_PERCENTILE) - black
    return black.astype(np.float32), np.where(span > 0, span, 1).astype(np.float32)


def swatch(rgb: np.ndarray) -> QIcon:
    """The hue at full strength, over a bar whose length is the brightness."""
    width, height = SWATCH_PIXELS
    brightness = float(rgb.max())
    pixmap = QPixmap(width, height)
    pixmap.fill(QColor("black"))
    painter = QPainter(pixmap)
    hue = QColor.fromRgbF(*(rgb / brightness if brightness else rgb).tolist())
    painter.fillRect(0, 0, width, height - 6, hue)
    painter.fillRect(0, height - 4, round(width * brightness), 3, QColor("white"))
    painter.end()
    return icon_of(pixmap)


def icon_of(pixmap: QPixmap) -> QIcon:
    """An icon whose colours are not tinted when its row is selected."""
    icon = QIcon(pixmap)
    icon.addPixmap(pixmap, QIcon.Mode.Selected)
    return icon
