"""How counts become colours, and how a name and its certainty are shown."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from napari_sinkhorn_seg.anatomy.body import centres_of
from napari_sinkhorn_seg.imaging.stack import SIGNAL_ROLES, Stack
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline.result import Nucleus, Result

Grade = Literal["confirmed", "sure", "doubted", "unsure", "unnamed"]


class Marker(NamedTuple):
    colour: str
    glyph: str


# Shape tells them apart as well as colour, and the colours suit colour-blind eyes.
MARKERS: dict[Grade, Marker] = {
    "confirmed": Marker("#56b4e9", "■"),
    "sure": Marker("#ffffff", "●"),
    "doubted": Marker("#ff8fc8", "▲"),
    "unsure": Marker("#ffb000", "◆"),
    "unnamed": Marker("#a0a0a0", "×"),
}
# The automatic start, chosen by eye on tissue rendered from real worms. Most of a stack is empty,
# so this percentile of its voxels is black; and this percentile of the nuclei is full brightness.
_BLACK_PERCENTILE, _FULL_PERCENTILE = 75, 93
_GAMMA = 0.6
_VOXELS_SAMPLED = 50_000
_LONGEST_NAME = 24


def grade_of(nucleus: Nucleus) -> Grade:
    if nucleus.pinned:
        return "confirmed"
    if nucleus.doubt:
        return "doubted"
    if not nucleus.name:
        return "unnamed"
    return "sure" if nucleus.confidence >= SURE else "unsure"


def shown_name(nucleus: Nucleus) -> str:
    """The name as it is written on a picture: on one short line, with "?" if it is in doubt.

    It says no more than a person did: "RMF?" if they left the side open, "?" if they cannot tell.
    """
    name = {"class": nucleus.answer, "unknown": ""}.get(nucleus.doubt, nucleus.name)
    name = "".join(filter(str.isprintable, " ".join(name.split())))
    return name[:_LONGEST_NAME] + "?" * (grade_of(nucleus) in ("doubted", "unsure"))


@dataclass(eq=False)
class ColourBalance:
    """The display settings of one stack. Automatically, each channel's bright nuclei are alike.

    Attributes:
        roles, channels: those of red, green, blue and white that the stack has, and their indices.
        black, span: (C,) the counts that are black, and from there to a bright nucleus.
        bright_nucleus: (3,) the `Nucleus.colour` that is shown at full brightness.
        levels: "red", "green" and "blue" are factors on the automatic brightness; "white" is how
            much of that channel is mixed in, from 0 to 1; "gamma" is the exponent.
    """

    roles: list[str]
    channels: list[int]
    black: np.ndarray
    span: np.ndarray
    bright_nucleus: np.ndarray
    levels: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls, result: Result, stack: Stack, levels: Mapping[str, float] | None = None
    ) -> "ColourBalance":
        assigned = stack.channels.assigned()
        roles = [role for role in SIGNAL_ROLES if role in assigned]
        channels = [assigned[role] for role in roles]
        colours = np.reshape([nucleus.colour for nucleus in result.nuclei], (-1, 3))
        colours = colours[np.isfinite(colours).all(axis=1)]
        bright = np.percentile(colours, _FULL_PERCENTILE, axis=0) if len(colours) else np.ones(3)
        black, span = _automatic_limits(centres_of(result), stack, channels)
        balance = cls(roles, channels, black, span, np.where(bright > 0, bright, 1))
        balance.levels = balance.automatic_levels() | dict(levels or {})
        return balance

    def automatic_levels(self) -> dict[str, float]:
        white = float(self.roles == ["white"])
        return {"red": 1.0, "green": 1.0, "blue": 1.0, "white": white, "gamma": _GAMMA}

    def limits(self, role: str) -> tuple[float, float]:
        """The counts that are shown as black and as full brightness."""
        black, span = (float(each[self.roles.index(role)]) for each in (self.black, self.span))
        return black, black + span / (1 if role == "white" else self.levels[role])

    def brightness(self, counts: np.ndarray) -> np.ndarray:
        """(C, ...) counts of `channels` to float32 from 0, with 1 for a bright nucleus."""
        scaled = (counts.T - self.black[: len(counts)]) / self.span[: len(counts)]
        return np.maximum(np.nan_to_num(scaled.T), 0)

    def pixels(self, counts: np.ndarray, gain: float = 1.0) -> np.ndarray:
        """(rows, columns, 3) uint8 from (C, rows, columns) counts, made brighter by `gain`.

        The white channel may be left off the end of `counts` while none of it is mixed in.
        """
        planes = dict(zip(self.roles, gain * self.brightness(counts), strict=False))
        rgb = np.zeros((*counts.shape[1:], 3), np.float32)
        if "red" in planes:
            rgb = self._balanced(np.stack([planes[role] for role in self.roles[:3]], axis=-1))
        if "white" in self.roles and self.levels["white"]:
            white = planes["white"].clip(0, 1) ** self.levels["gamma"]
            rgb = rgb + self.levels["white"] * white[..., None]
        return np.ascontiguousarray(255 * rgb.clip(0, 1), np.uint8)

    def rgb(self, colours: ArrayLike, *, clip: bool = False) -> np.ndarray:
        """(..., 3) colours of nuclei or of the atlas, from 0 to 1; grey where there is none.

        To `clip` each channel, as napari does, makes a bright nucleus paler.
        """
        scaled = np.clip(np.asarray(colours) / self.bright_nucleus, 0, 1 if clip else None)
        return self._balanced(np.nan_to_num(scaled, nan=0.6))

    def _balanced(self, brightness: np.ndarray) -> np.ndarray:
        scaled = brightness * [self.levels[role] for role in ("red", "green", "blue")]
        # Scale rather than clip, so that a bright nucleus keeps its hue.
        return (scaled / np.maximum(scaled.max(axis=-1, keepdims=True), 1)) ** self.levels["gamma"]


def _automatic_limits(
    centres_um: np.ndarray, stack: Stack, channels: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """(C,) counts that are black, and (C,) counts from there to full brightness."""
    shape = np.array(stack.data.shape[1:])
    anywhere = np.random.default_rng(0).integers(shape, size=(_VOXELS_SAMPLED, 3))
    centres = centres_um[:, ::-1] / stack.voxel_size_um
    lit = centres.round().astype(int).clip(0, shape - 1) if len(centres) else anywhere

    def percentile(zyx: np.ndarray, percent: float) -> np.ndarray:
        counts = [stack.data[channel][tuple(zyx.T)] for channel in channels]
        return np.percentile(np.nan_to_num(np.array(counts, np.float32)), percent, axis=1)

    black = percentile(anywhere, _BLACK_PERCENTILE)
    span = percentile(lit, _FULL_PERCENTILE) - black
    return black.astype(np.float32), np.where(span > 0, span, 1).astype(np.float32)
