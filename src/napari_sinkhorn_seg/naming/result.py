"""What naming says about N cells and the K neurons of an atlas."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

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
        match: (N, K) the soft assignment for `handedness`, from which a later call restarts.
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

    `neuron_ratio`, `regions` and `neurons` are empty in a result that was stored without them.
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
