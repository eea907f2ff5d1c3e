"""Pictures of the stack, and the picture, outline and probability of one nucleus at a time."""

from collections.abc import Callable
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from qtpy.QtGui import QImage, QPainter
from skimage.measure import find_contours

from napari_sinkhorn_seg.anatomy.sampling import block_around, resample
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.layers.colours import Balance
from napari_sinkhorn_seg.pipeline.reporter import reporter_calls
from napari_sinkhorn_seg.pipeline.result import Nucleus

T = TypeVar("T")
Light = Literal["colours", "white", "reporter"]
PAPER = 225  # The reporter is dark ink on this grey, so that nobody takes it for a NeuroPAL colour.
MAP_WIDTH = 5.0  # In nucleus radii: the side of the square in which a nucleus's map is drawn.
# Chosen by eye. The thickness, in nucleus radii, over which a crop is averaged against noise.
_THICKNESS, _SAMPLES_PER_RADIUS = 0.8, 5
_LEAST_LEVEL, _MOST_GAIN = 0.4, 4  # Of full brightness; and beyond this gain, all is noise.
_COLOURLESS = 0.07  # Of full brightness, before gamma: on the screen, hardly more than the haze.
_GREY_LEVEL = 0.5  # How bright the white channel is drawn in the place of a missing colour.
_OUTLINE_LEVEL = 2 / 3  # A third of a voxel beyond the outermost centres; a half looks swollen.
_MAP_SAMPLES = 20  # Along each side of that square, and in depth.


class Cropper:
    """`axes` are always (3, 3): into, down and across the picture, as rows of (x, y, z).

    Attributes:
        channels: those of `balance`, then the reporter if there is one.
        lights: the kinds of picture that this stack can give.
    """

    def __init__(self, session: Session, balance: Balance, radius_um: float) -> None:
        self._session, self.balance, self.radius_um = session, balance, radius_um
        reporter = session.stack.channels.reporter
        self.channels = balance.channels + ([] if reporter is None else [reporter])
        self.lights: list[Light] = ["colours"]
        if "white" in balance.roles and "red" in balance.roles:
            self.lights.append("white")
        if reporter is not None and (calls := reporter_calls(session.result)):
            self.lights.append("reporter")
            levels = [each.level for each in calls.by_label.values() if each.call == "on"]
            self._reporter_black = float(np.nanmedian(session.stack.data[reporter, :, ::8, ::8]))
            self._reporter_span = max(4 * calls.automatic_threshold, np.median(levels or [0]), 1e-9)
        self._shapes: dict[int, tuple[object, dict[object, Any]]] = {}

    def picture(self, counts: np.ndarray, light: Light = "colours", gain: float = 1) -> QImage:
        """From (C, rows, columns) counts of `channels`."""
        own, gamma = counts[: len(self.balance.channels)], self.balance.levels["gamma"]
        if light == "colours":
            return self.balance.picture(own, gain)
        if light == "white":
            return _grey(255 * (gain * self.balance.brightness(own)[-1]).clip(0, 1) ** gamma)
        ink = np.nan_to_num((counts[-1] - self._reporter_black) / self._reporter_span)
        return _grey(PAPER * (1 - ink.clip(0, 1) ** gamma))

    def crop(
        self,
        xyz_um: ArrayLike,
        axes: np.ndarray,
        width_radii: float,
        light: Light = "colours",
        gain: float = 1,
    ) -> QImage:
        """A thin plane through the point."""
        size = self.radius_um * np.array([_THICKNESS, width_radii, width_radii])
        shape = [2, *[round(width_radii * _SAMPLES_PER_RADIUS)] * 2]
        counts = block_around(self._session.stack, self.channels, xyz_um, axes, size, shape)
        return self.picture(counts.mean(axis=1), light, gain)

    def portrait(
        self, nucleus: Nucleus, axes: np.ndarray, width_radii: float, gain: float = 1
    ) -> QImage:
        """Its crop in colour. If it has no colour, the white channel shows it in grey."""
        picture = self.crop(nucleus.xyz_um, axes, width_radii, gain=gain)
        if self.is_colourless(nucleus):
            with QPainter(picture) as painter:
                painter.setCompositionMode(QPainter.CompositionMode.CompositionMode_Lighten)
                painter.drawImage(0, 0, self.grey_patch(nucleus, axes, width_radii))
        return picture

    def grey_patch(self, nucleus: Nucleus, axes: np.ndarray, width_radii: float) -> QImage:
        """The white channel at the nucleus, fading out within two radii."""

        def make() -> QImage:
            white = self.crop(nucleus.xyz_um, axes, width_radii, "white")
            along = np.linspace(-width_radii / 2, width_radii / 2, white.width())
            fade = _GREY_LEVEL * (2 * (1.6 - np.hypot(along[:, None], along))).clip(0, 1)
            white.setAlphaChannel(_grey(255 * fade))
            return white

        return self._remembered(nucleus, ("grey", axes.tobytes(), width_radii), make)

    def gain_for(self, nucleus: Nucleus) -> int:
        """By how much a dim nucleus's crops are brightened."""
        return int(np.clip(_LEAST_LEVEL / max(self._level(nucleus), 1e-6), 1, _MOST_GAIN))

    def is_colourless(self, nucleus: Nucleus) -> bool:
        return "white" in self.lights and self._level(nucleus) < _COLOURLESS

    def outline(self, nucleus: Nucleus, axes: np.ndarray) -> np.ndarray:
        """(M, 2) µm across and down from its centre: the line round its labelled voxels."""

        def make() -> np.ndarray:
            result = self._session.result
            zyx = result.outlines.labelled(result.blob_row(nucleus.label))[0]
            # The margin closes the line, should the nucleus be wider than the square.
            shadow = np.pad(self._projected(nucleus, axes, zyx, 1), 1)
            line = max(find_contours(shadow, _OUTLINE_LEVEL), key=len, default=np.zeros((0, 2)))
            step_um = MAP_WIDTH * self.radius_um / _MAP_SAMPLES
            return (line[:, ::-1] - (_MAP_SAMPLES + 1) / 2) * step_um

        return self._remembered(nucleus, ("outline", axes.tobytes()), make)

    def probability(self, nucleus: Nucleus, axes: np.ndarray, rgba: np.ndarray) -> QImage:
        """Its highest probability along the line of sight, as the opacity of the tint `rgba`."""

        def make() -> np.ndarray:
            voxels = self._session.result.probability_voxels(nucleus.label)
            return self._projected(nucleus, axes, *voxels)

        highest = self._remembered(nucleus, ("map", axes.tobytes()), make)
        pixels = np.tile(255 * rgba, (*highest.shape, 1))
        pixels[..., 3] *= highest.clip(0, 1)
        return _image(pixels, QImage.Format.Format_RGBA8888)

    def _projected(
        self, nucleus: Nucleus, axes: np.ndarray, zyx: np.ndarray, values: ArrayLike
    ) -> np.ndarray:
        """(down, across): the highest of the `values` at voxels (M, 3) along the line of sight."""
        if not len(zyx):
            return np.zeros((_MAP_SAMPLES, _MAP_SAMPLES))
        first, voxel = zyx.min(axis=0) - 1, np.array(self._session.result.voxel_size_um)
        box = np.zeros(zyx.max(axis=0) - first + 2, np.float32)
        box[*(zyx - first).T] = values
        steps = axes * MAP_WIDTH * self.radius_um / _MAP_SAMPLES
        corner = nucleus.xyz_um - (_MAP_SAMPLES - 1) / 2 * steps.sum(axis=0)
        within = corner - (first * voxel)[::-1]
        return resample([box], voxel, within, steps, [_MAP_SAMPLES] * 3)[0].max(axis=0)

    def _level(self, nucleus: Nucleus) -> float:
        """Its brightest channel, from 0 to 1, before gamma."""
        colour, levels = nucleus.colour, self.balance.levels
        return self._remembered(
            nucleus,
            (colour, *levels.values()),
            lambda: float(self.balance.rgb(colour).max() ** (1 / levels["gamma"])),
        )

    def _remembered(self, nucleus: Nucleus, key: object, make: Callable[[], T]) -> T:
        """Until an edit changes the nucleus's shape."""
        shape = nucleus.xyz_um, nucleus.volume_um3
        if self._shapes.get(nucleus.label, (None,))[0] != shape:
            self._shapes[nucleus.label] = shape, {}
        known = self._shapes[nucleus.label][1]
        if key not in known:
            known[key] = make()
        return known[key]


def _grey(levels: np.ndarray) -> QImage:
    return _image(levels, QImage.Format.Format_Grayscale8)


def _image(levels: np.ndarray, layout: QImage.Format) -> QImage:
    pixels = np.ascontiguousarray(levels, np.uint8)
    rows, columns = pixels.shape[:2]
    return QImage(pixels.tobytes(), columns, rows, pixels.strides[0], layout).copy()
