"""The nuclei of one animal, and their colours on a scale that does not depend on the microscope.

Stored atlases are on this scale, so a change to it needs a new version of their format.
"""

from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.atlas.frame import squared_gaps
from napari_sinkhorn_seg.atlas.remarks import Remarks

# Ten times the neurons of a whole animal. Cells are compared in pairs, so memory sets a limit.
MAX_CELLS = 3000
# Share of a channel's mean below which differences are noise, not ratios. Tuned on real heads.
_SOFTENING = 0.15
# Mean and s.d. of a channel's softened logarithm over the cells of an ordinary real head.
_TYPICAL_LOG_MEAN = -0.45
_TYPICAL_LOG_SD = 1.07
# The share of its light that a nucleus casts on a neighbour at no distance, and the s.d. of the
# Gaussian by which that falls off: in nearest-neighbour distances, and at most in µm.
# Tuned on real heads.
_SPILL = 0.1
_SPILL_REACH = 0.8
_SPILL_REACH_UM = 2.5

Identifiers = tuple[tuple[str, str], ...]  # Each is a column's heading, and the value there.


@dataclass(frozen=True, eq=False)
class Cells:
    """N nuclei of one animal.

    Attributes:
        xyz_um: (N, 3) centres.
        colours: (N, 3) linear red, green, blue, each on any scale and offset; None if unknown.
        names: (N,) "" where unnamed.
        unsure: (N,) bool, true where the person was unsure of the name; None if nobody was.
        white: (N,) the pan-neuronal channel, linear, on any scale; None if unknown.
        volumes_um3: (N,) None if unknown.
        remarks: (N,) a person's doubtful answers and notes; empty if there are none.
        absent: neurons that a person marked as truly absent from this animal.
        reporter_threshold: the one that a person set, in counts.
        identifiers: (N,) the user's own numbers for each; empty if there are none.
    """

    xyz_um: np.ndarray
    colours: np.ndarray | None
    names: tuple[str, ...]
    unsure: np.ndarray | None = None
    white: np.ndarray | None = None
    volumes_um3: np.ndarray | None = None
    remarks: tuple[Remarks, ...] = ()
    absent: tuple[str, ...] = ()
    reporter_threshold: float | None = None
    identifiers: tuple[Identifiers, ...] = ()


def without_spill(xyz_um: np.ndarray, colours: np.ndarray) -> np.ndarray:
    """(N, 3) linear colours less the light that close neighbours cast on each cell."""
    gaps = squared_gaps(xyz_um)
    np.fill_diagonal(gaps, np.inf)
    reach = np.clip(_SPILL_REACH * np.sqrt(np.median(gaps.min(axis=1))), 1e-3, _SPILL_REACH_UM)
    offset = _dark_level(colours)
    above = np.maximum(colours - offset, 0)
    return offset + np.maximum(above - _SPILL * np.exp(-gaps / (2 * reach**2)) @ above, 0)


def _dark_level(colours: np.ndarray) -> np.ndarray:
    """(3,) some neurons lack each colour, so the dimmest cells show a channel's offset."""
    return np.percentile(colours, 2, axis=0)


@dataclass(frozen=True, eq=False)
class ColourScale:
    """Maps linear colours to standardised logarithms. Each field is (3,), one value a channel."""

    offset: np.ndarray
    gain: np.ndarray
    log_mean: np.ndarray
    log_sd: np.ndarray

    @classmethod
    def of(cls, colours: np.ndarray, weights: np.ndarray | None = None) -> "ColourScale":
        """The scale of one animal, from the (N, 3) linear colours and (N,) weights of its cells."""
        offset = _dark_level(colours)
        above = np.maximum(colours - offset, 0)
        gain = np.where(above.any(axis=0), np.average(above, 0, weights), 1.0)
        logs = np.log(above / gain + _SOFTENING)
        mean = np.average(logs, 0, weights)
        sd = np.sqrt(np.average((logs - mean) ** 2, 0, weights))
        return cls(offset, gain, mean, np.maximum(sd, 1e-3))

    @classmethod
    def typical(cls) -> "ColourScale":
        """The scale of an ordinary animal whose channels each average about 1."""
        ones = np.ones(3)
        return cls(0 * ones, ones, _TYPICAL_LOG_MEAN * ones, _TYPICAL_LOG_SD * ones)

    def standardise(self, colours: np.ndarray) -> np.ndarray:
        logs = np.log(np.maximum(colours - self.offset, 0) / self.gain + _SOFTENING)
        return (logs - self.log_mean) / self.log_sd

    def restore(self, standard: np.ndarray) -> np.ndarray:
        above = np.exp(standard * self.log_sd + self.log_mean) - _SOFTENING
        return np.maximum(above, 0) * self.gain + self.offset
