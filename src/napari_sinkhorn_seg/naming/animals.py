"""Choose the one animal that is named, or take it up again after an edit."""

from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.naming.confidence import FAILED, reliability
from napari_sinkhorn_seg.naming.problem import View
from napari_sinkhorn_seg.naming.regions import find_regions, plan_for
from napari_sinkhorn_seg.naming.registration import Registration, both_hands, restart
from napari_sinkhorn_seg.naming.result import Naming

SEVERAL_WARNING = "Several animals are in view"
# Cells' worth of matches from which an earlier answer still holds a region's pose.
_FEWEST_MATCHES = 2


@dataclass(frozen=True, eq=False)
class Animal:
    """One of the animals in view.

    Attributes:
        hands: for each of its regions, the right-handed and the left-handed fit.
        number, count: which it is, from 1, and how many there are.
    """

    hands: list[tuple[Registration, Registration]]
    number: int
    count: int
    warnings: tuple[str, ...] = ()


def find_animal(view: View, atlas: Atlas, number: int | None) -> Animal:
    """The animal of this number, as in `name_cells`.

    Animals are counted by their heads, or by their tails if no head is in view. A head and a tail
    are taken for one animal only if there is no other of either.
    """
    found = find_regions(view, atlas)
    kinds = [[fit for fit in found if fit.problem.atlas is part] for part in atlas.parts]
    choices, *others = filter(None, kinds)
    region = choices[0].problem.atlas.region
    if number is None:
        pinned = [row for row, name in view.pins.items() if name in atlas.names]
        number = 1 + int(np.argmax([np.isin(fit.problem.rows, pinned).sum() for fit in choices]))
    elif not 1 <= number <= len(choices):
        if reliability(choices[0]) >= FAILED:
            raise InputError(
                f"There is no animal {number}: {_counted(choices)} in view. Choose an animal from "
                f"1 to {len(choices)}, or leave the choice out."
            )
        number = 1
    chosen, warnings = [choices[number - 1]], []
    if len(choices) > 1:
        places = "; ".join(
            "{} at x = {:.0f}, y = {:.0f} µm".format(n, *fit.problem.centre_um[:2])
            for n, fit in enumerate(choices, start=1)
        )
        warnings.append(
            f"{SEVERAL_WARNING}: {len(choices)} {region}s, the most complete first ({places}). "
            f"Only animal {number} is named. To name another, choose it and run again."
        )
    for fits in others:
        if len(choices) == len(fits) == 1:
            chosen += fits
        else:
            warnings.append(
                f"{SEVERAL_WARNING}, so it is unclear which tail belongs to which head: "
                f"{_counted(fits)} left unnamed. To name a tail, set the region to tail."
            )
    hands = [both_hands(_with_pins(view, atlas, fit), searching=True) for fit in chosen]
    return Animal(hands, number, len(choices), tuple(warnings))


def same_animal(view: View, atlas: Atlas, start: Naming) -> Animal | None:
    """The regions of an earlier answer, fitted again from its match; None if it has none."""
    sign = 1.0 if start.handedness == "right" else -1.0
    regions = np.array(start.regions or (atlas.region,) * len(view.xyz_um))
    hands = []
    for part in atlas.parts:
        rows = _pinned_in(view, atlas, part, np.flatnonzero(regions == part.region))
        plan = start.match[np.ix_(rows, np.array(atlas.regions) == part.region)]
        if plan.sum() >= _FEWEST_MATCHES:
            hands.append(both_hands(restart(view.problem(part, rows), sign, plan), searching=False))
    return Animal(hands, start.animal, start.animals) if hands else None


def _with_pins(view: View, atlas: Atlas, fit: Registration) -> Registration:
    """A region that was found without regard to the pins, fitted again under them."""
    if not view.pins or fit.problem.pins.names:
        return fit
    rows = _pinned_in(view, atlas, fit.problem.atlas, fit.problem.rows)
    return restart(view.problem(fit.problem.atlas, rows), fit.sign, plan_for(rows, fit))


def _pinned_in(view: View, atlas: Atlas, part: Atlas, rows: np.ndarray) -> np.ndarray:
    """The rows of a region, with the cells pinned to its neurons and without another region's."""
    ours, any_region = (
        np.array([row for row, name in view.pins.items() if name in names], int)
        for names in (part.names, atlas.names)
    )
    return np.union1d(np.setdiff1d(rows, any_region), ours)


def _counted(fits: list[Registration]) -> str:
    region = fits[0].problem.atlas.region
    return f"1 {region} is" if len(fits) == 1 else f"{len(fits)} {region}s are"
