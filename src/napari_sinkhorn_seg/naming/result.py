"""What naming says about N cells and the K neurons of an atlas, and how the animal lies."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from napari_sinkhorn_seg.atlas.frame import best_rotation
from napari_sinkhorn_seg.atlas.model import Atlas, join_regions

Hand = Literal["right", "left"]
# The confidence from which a name counts as sure. A convention.
SURE = 0.9


@dataclass(frozen=True, eq=False)
class Naming:
    """Outputs only, with no model state, so that a stored one outlives changes to the model.

    Attributes:
        names: (N,) each atlas name at most once, pinned names as typed, "" where unnamed.
        confidence: (N,) probability that the name is right; 1 only if pinned, 0 if unnamed.
        probabilities: (N, K) calibrated; what a row lacks of 1 is "not in the atlas".
        match: (N, K) the soft assignment for `handedness`, from which a later call restarts. It
            is exactly 1 only where a person corrected a name.
        handedness_probability: of `handedness`; 1 where the user set it.
        right_log_odds: this worm's own evidence for right against left; 0 if not weighed.
        expected_xyz_um: (K, 3) where the registered atlas puts each neuron in the stack.
        expected_covariances: (K, 3, 3) spread about that position, (x, y, z), µm².
        expected_colours: (K, 3) red, green, blue in the units of the cells' own colours.
        presence: (K,) prior probability that each neuron is visible in an animal; 0 in a region
            that was not found.
        neuron_ratio: (N,) likelihood ratio, from place and colour alone, of each cell being a
            neuron against clutter. Times its prior odds, it gives the posterior odds.
        regions: (N,) the region that each cell lies in; "" outside those of the named animal.
        animals: how many animals the cells belong to.
        animal: the one that is named, from 1.
        neurons: (K,) the atlas's names, which are the columns.
        unaided: (N, K) as `probabilities`, with no cell held to a pin, a hint or a belief: what
            each cell's place and colour say, in the pose that was fitted.
        soundness: probability that the atlas lies rightly on the cells, in the region where that
            is likeliest; 0 if nothing was fitted. The probabilities already allow for it.

    `neuron_ratio`, `regions`, `neurons` and `unaided` are empty in a result that was stored
    without them.
    """

    names: tuple[str, ...]
    confidence: np.ndarray
    probabilities: np.ndarray
    match: np.ndarray
    handedness: Hand
    handedness_probability: float
    right_log_odds: float
    expected_xyz_um: np.ndarray
    expected_covariances: np.ndarray
    expected_colours: np.ndarray
    presence: np.ndarray
    warnings: tuple[str, ...] = ()
    neuron_ratio: np.ndarray = field(default_factory=lambda: np.zeros(0))
    regions: tuple[str, ...] = ()
    animals: int = 1
    animal: int = 1
    neurons: tuple[str, ...] = ()
    unaided: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    soundness: float = 1.0


def sides_notice(naming: Naming | None) -> str:
    """One line for the user while the hand is neither set nor accepted; otherwise ""."""
    if not naming or not any(naming.regions):
        return ""
    return sides_line(naming.handedness, naming.handedness_probability)


def sides_line(hand: str, probability: float) -> str:
    """The same line for a hand and its probability, which is 1 once a person has settled it."""
    if probability == 1:
        return ""
    return (
        f"Left and right rest on a guess ({hand}-handed, probability "
        f"{min(probability, 0.99):.2f}) until you set or accept the handedness."
    )


def found_only(naming: Naming, atlas: Atlas) -> tuple[Naming, Atlas]:
    """Both without the regions that are not in view; with the first region, if none is."""
    parts = [
        part
        for part in atlas.parts
        if part.region in naming.regions or not set(part.names).isdisjoint(naming.names)
    ]
    if len(parts) == len(atlas.parts) or not atlas.joined:
        return naming, atlas
    # A naming that was held to one region has only that one's columns.
    atlas = join_regions(
        parts or [part for part in atlas.parts if part.names[0] == naming.neurons[0]]
    )
    kept = np.isin(naming.neurons, atlas.names)
    narrowed = replace(
        naming,
        neurons=atlas.names,
        probabilities=naming.probabilities[:, kept],
        match=naming.match[:, kept],
        unaided=naming.unaided[:, kept] if naming.unaided.size else naming.unaided,
        expected_xyz_um=naming.expected_xyz_um[kept],
        expected_covariances=naming.expected_covariances[kept],
        expected_colours=naming.expected_colours[kept],
        presence=naming.presence[kept],
    )
    return narrowed, atlas


@dataclass(frozen=True, eq=False)
class BodyAxes:
    """Where one region lies. Every array is (3,), as (x, y, z) of the stack.

    Attributes:
        region: "head" or "tail".
        centre_um: the middle of the region's neurons.
        anterior, left, dorsal: unit vectors at right angles. Anterior x left is dorsal in a
            right-handed stack, and ventral in a left-handed one.
    """

    region: str
    centre_um: np.ndarray
    anterior: np.ndarray
    left: np.ndarray
    dorsal: np.ndarray


def body_axes(naming: Naming, atlas: Atlas) -> tuple[BodyAxes, ...]:
    """The axes of each region that was found, in the atlas's order; none if naming failed."""
    sign = 1.0 if naming.handedness == "right" else -1.0
    found = []
    for region in dict.fromkeys(atlas.regions):
        columns = np.array(atlas.regions) == region
        if naming.presence[columns].any():
            upright, placed = atlas.xyz_um[columns], naming.expected_xyz_um[columns]
            centre = placed.mean(axis=0)
            axes = best_rotation(upright.T @ (placed - centre), sign)
            found.append(BodyAxes(region, centre, *axes))
    return tuple(found)
