"""The cells of one animal, made ready for matching."""

from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.atlas.colour import ColourScale, without_spill
from napari_sinkhorn_seg.atlas.frame import squared_gaps

# The widths over which a cloud is smoothed: in nearest-neighbour distances, and in colour units.
_POSITION_BLUR = 1.5
_COLOUR_BLUR = 0.5


@dataclass(frozen=True, eq=False)
class Cloud:
    """N cells.

    Attributes:
        xyz_um: (N, 3) positions in the stack, from `centre_um`.
        centre_um: (3,).
        colours: (N, 3) standardised.
        crowding: (N,) density of the cells around each, per µm³.
        background: (N,) density, at each cell, of a smooth cloud of this shape and these colours
            with no neurons in it. Stray cells follow it, and a fit is judged against it.
        colour_scale: undoes the standardising.
        weights: (N,) prior probability that each is a neuron and not clutter.
    """

    xyz_um: np.ndarray
    centre_um: np.ndarray
    colours: np.ndarray
    crowding: np.ndarray
    background: np.ndarray
    colour_scale: ColourScale
    weights: np.ndarray

    @classmethod
    def of(cls, xyz_um: np.ndarray, colours: np.ndarray, weights: np.ndarray) -> "Cloud":
        """From (N, 3) positions in the stack and (N, 3) linear colours."""
        own_light = without_spill(xyz_um, colours)
        scale = ColourScale.of(own_light, weights)
        standard = scale.standardise(own_light)
        gaps = squared_gaps(xyz_um)
        spacing = max(np.sqrt(np.median(np.partition(gaps, 1)[:, 1])), 1e-3)
        crowding = _smoothed(gaps, _POSITION_BLUR * spacing, weights)
        background = crowding * _smoothed(squared_gaps(standard), _COLOUR_BLUR, weights)
        centre = xyz_um.mean(axis=0)
        return cls(xyz_um - centre, centre, standard, crowding, background, scale, weights)


def _smoothed(gaps: np.ndarray, width: float, weights: np.ndarray) -> np.ndarray:
    """Each cell counts fully at its own place: the question is how it would fit as a neuron."""
    total = np.exp(-gaps / (2 * width**2)) @ weights + 1 - weights
    return total / weights.sum() / (2 * np.pi * width**2) ** 1.5
