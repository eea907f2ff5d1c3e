"""The colour balance as the window uses it: in napari's layers, our pictures and the swatches."""

from collections.abc import Sequence

import numpy as np
from napari.layers import Image
from numpy.typing import ArrayLike
from qtpy.QtCore import QObject, Signal
from qtpy.QtGui import QColor, QIcon, QImage, QPainter, QPixmap

from napari_sinkhorn_seg.anatomy.colours import ColourBalance
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.pipeline.result import Result

SWATCH_PIXELS = (36, 18)


class Balance(QObject):
    """A `ColourBalance` that tells when its levels change. `images` has a layer a channel."""

    changed = Signal()

    def __init__(self, result: Result, stack: Stack, images: Sequence[Image]) -> None:
        super().__init__()
        self.colours = colours = ColourBalance.of(result, stack)
        self.roles, self.channels, self.levels = colours.roles, colours.channels, colours.levels
        self.rgb, self.brightness = colours.rgb, colours.brightness
        self._images = [images[channel] for channel in self.channels]

    def reset(self) -> None:
        self.levels.update(self.colours.automatic_levels())
        self.changed.emit()

    def set(self, name: str, level: float) -> None:
        self.levels[name] = level
        self.changed.emit()

    def style_layers(self) -> None:
        """Make napari's layers of the stack look as our pictures do."""
        for role, layer in zip(self.roles, self._images, strict=True):
            style: dict[str, ArrayLike] = {"gamma": self.levels["gamma"]}
            if role == "white":
                # Hidden, it stays opaque, so that its eye in the layer list shows it.
                style |= {"visible": self.levels[role] > 0, "opacity": self.levels[role] or 1}
            style["contrast_limits"] = self.colours.limits(role)
            for option, value in style.items():
                if not np.allclose(getattr(layer, option), value):
                    setattr(layer, option, value)

    def picture(self, counts: np.ndarray, gain: float = 1.0) -> QImage:
        """From (C, rows, columns) counts of `channels`, made brighter by `gain`."""
        pixels = self.colours.pixels(counts, gain)
        rows, columns, _ = pixels.shape
        rgb888 = QImage.Format.Format_RGB888
        return QImage(pixels.tobytes(), columns, rows, 3 * columns, rgb888).copy()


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
