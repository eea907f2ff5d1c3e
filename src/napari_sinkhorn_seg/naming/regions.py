"""Find the heads and tails among the cells in view, and choose the one animal that is named.

Unless it says otherwise, each constant was tuned on real heads and tails, alone and side by side.
"""

from dataclasses import dataclass, replace

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.naming.calibration import soundness
from napari_sinkhorn_seg.naming.confidence import check_channels
from napari_sinkhorn_seg.naming.matching import mahalanobis
from napari_sinkhorn_seg.naming.problem import CellsInView, crowding
from napari_sinkhorn_seg.naming.registration import (
    CONVINCING,
    Registration,
    likeliest,
    refine,
    register,
    restart,
    widened,
)
from napari_sinkhorn_seg.naming.result import SURE, Naming
from napari_sinkhorn_seg.naming.search import main_body

SEVERAL_WARNING = "Several animals are in view"
# Cells' worth of matches from which an earlier answer still holds a region's pose.
_FEWEST_MATCHES = 2
# A fit to some of the cells counts as a head or a tail if it is more likely sound than not.
_FOUND = 0.5
# A cell belongs to a region if it lies within these standard deviations of one of its neurons:
# about 8 µm across an adult.
_REACH_SDS = 6.0
# A fit explains the cells within these standard deviations, and leaves this share of a real head's.
_EXPLAINED_SDS = 3.5
_USUALLY_UNEXPLAINED = 0.03
# A real head has more than this share of its cells matched, and two that touch have less.
_USUALLY_MATCHED = 0.75
# Two fits are of two animals if both claim more than this share of the smaller one's neurons.
_CLAIMED_TWICE = 0.35
# Fewer cells than this are not searched for a further region; a tail has about 45.
_FEWEST_CELLS = 15
# Cells that outnumber a region's neurons by this factor are mostly something else.
_CROWD = 2.0
# How many cells a group starts from, and how many groups may prove to be nothing.
_SEED_CELLS = 20
_MOST_MISSES = 3
# How often a region may be refitted to the cells within its reach.
_MOST_REFITS = 3


@dataclass(frozen=True, eq=False)
class Placement:
    """Where one region's `atlas` lies among the cells in view.

    Attributes:
        rows: (N,) its cells.
        sign, plan: the hand and the (N, K) match, as in `Registration`.
    """

    atlas: Atlas
    rows: np.ndarray
    sign: float
    plan: np.ndarray

    @classmethod
    def of(cls, fit: Registration) -> "Placement":
        return cls(fit.problem.atlas, fit.problem.rows, fit.sign, fit.plan)


@dataclass(frozen=True, eq=False)
class Animal:
    """One of the animals in view.

    Attributes:
        regions: its head, its tail, or both.
        number, count: which it is, from 1, and how many there are.
    """

    regions: list[Placement]
    number: int
    count: int
    warnings: tuple[str, ...] = ()


def find_animal(view: CellsInView, atlas: Atlas, number: int | None) -> Animal:
    """The animal of this number, as in `name_cells`.

    Animals are counted by their heads, or by their tails if no head is in view. A head and a tail
    are taken for one animal only if there is no other of either.
    """
    found = _find_regions(view, atlas)
    kinds = [[fit for fit in found if fit.problem.atlas is part] for part in atlas.parts]
    choices, *others = filter(None, kinds)
    region = choices[0].problem.atlas.region
    if number is None:
        pinned = [row for row, name in view.pins.items() if name in atlas.names]
        number = 1 + int(np.argmax([np.isin(fit.problem.rows, pinned).sum() for fit in choices]))
    elif not 1 <= number <= len(choices):
        if soundness(choices[0]) >= _FOUND:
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
    regions = [Placement.of(_with_pins(view, atlas, fit)) for fit in chosen]
    return Animal(regions, number, len(choices), tuple(warnings))


def same_animal(view: CellsInView, atlas: Atlas, start: Naming) -> Animal | None:
    """The regions of an earlier answer, where its match puts them; None if it has none."""
    sign = 1.0 if start.handedness == "right" else -1.0
    regions = np.array(start.regions or (atlas.region,) * len(view.xyz_um))
    found = []
    for part in atlas.parts:
        rows = _pinned_in(view, atlas, part, np.flatnonzero(regions == part.region))
        plan = start.match[np.ix_(rows, np.array(atlas.regions) == part.region)]
        if plan.sum() >= _FEWEST_MATCHES:
            found.append(Placement(part, rows, sign, plan))
    return Animal(found, start.animal, start.animals) if found else None


def _with_pins(view: CellsInView, atlas: Atlas, fit: Registration) -> Registration:
    """A region fitted again under the pins, and sought under the other hand if it has any."""
    if not view.pins:
        return fit
    rows = _pinned_in(view, atlas, fit.problem.atlas, fit.problem.rows)
    problem = view.problem(fit.problem.atlas, rows)
    kept = restart(problem, fit.sign, _plan_for(rows, fit))
    return likeliest(kept, widened(register(problem, -1.0))) if len(problem.pins.rows) else kept


def _pinned_in(view: CellsInView, atlas: Atlas, part: Atlas, rows: np.ndarray) -> np.ndarray:
    """The rows of a region, with the cells pinned to its neurons and without another region's."""
    ours, any_region = (
        np.array([row for row, name in view.pins.items() if name in names], int)
        for names in (part.names, atlas.names)
    )
    return np.union1d(np.setdiff1d(rows, any_region), ours)


def _counted(fits: list[Registration]) -> str:
    region = fits[0].problem.atlas.region
    return f"1 {region} is" if len(fits) == 1 else f"{len(fits)} {region}s are"


def _find_regions(view: CellsInView, atlas: Atlas) -> list[Registration]:
    """A right-handed fit to each head and tail in view, the most complete first.

    Usually all of the cells are one region. If that fit is in doubt, or leaves room for another
    region, the cells are also taken apart, and the reading with more sound evidence wins.
    """
    wholes = _fits_to_all(view, atlas)
    whole = max(wholes, key=soundness)
    unexplained = _distances(view, whole) >= _EXPLAINED_SDS
    excess = view.weights[unexplained].sum() - _USUALLY_UNEXPLAINED * whole.plan.sum()
    found = [whole]
    matched = view.weights @ whole.plan.sum(axis=1) / view.weights.sum()
    if soundness(whole) < SURE or excess >= _FEWEST_CELLS or matched < _USUALLY_MATCHED:
        # Pins hold for one animal, and it is not yet known for which.
        free = replace(view, pins={})
        readings = found, _taken_apart(free, atlas, whole, unexplained), _cut_in_two(free, whole)
        found = max(filter(None, readings), key=_sound_evidence)
        # With the channels out of order, a fragment or the wrong region can fit best.
        if len(found) == 1 and found[0] is not wholes[0] and check_channels(wholes[0]):
            found = wholes[:1]
    return sorted(found, key=lambda fit: -fit.plan.sum())


def _fits_to_all(view: CellsInView, atlas: Atlas) -> list[Registration]:
    """Each region in turn, until one is beyond doubt; but no tail to a crowd of cells."""
    fits: list[Registration] = []
    for part in atlas.parts:
        crowded = view.weights.sum() > _CROWD * len(part.names)
        if not fits or not (crowded or fits[-1].quality >= CONVINCING):
            problem = view.problem(part, np.arange(len(view.xyz_um)))
            fits.append(_widened_unless_crowded(register(problem, 1.0)))
    return fits


def _sound_evidence(fits: list[Registration]) -> float:
    return sum(soundness(fit) * fit.evidence for fit in fits)


def _taken_apart(
    view: CellsInView, atlas: Atlas, whole: Registration, unexplained: np.ndarray
) -> list[Registration]:
    """Regions taken away one by one; the fit to all the cells leaves (N,) bool `unexplained`.

    A compact group of cells is registered, and the fitted atlas says which cells belong with it.
    """
    search = _RegionSearch(view, atlas)
    more = True
    if soundness(whole) >= _FOUND:
        # The fit to all the cells may have bent into a neighbour, so that gets its cells first.
        more = search.find_among(unexplained)
        if len(rest := np.flatnonzero(search.free)) >= _FEWEST_CELLS:
            search.accept(_refitted(view, whole, rest) if more else whole)
    while more:
        more = search.find_among(search.free)
    return _share_out(view, search.found) if search.found else []


def _cut_in_two(view: CellsInView, whole: Registration) -> list[Registration]:
    """Two animals that touch, which the fit to all the cells took for one; none if they are not."""
    atlas = whole.problem.atlas
    halves = [register(view.problem(atlas, rows), 1.0) for rows in _sides(view, whole.problem.rows)]
    if len(halves) < 2 or min(map(soundness, halves)) < _FOUND:
        return []
    # The halves of one animal have different neurons.
    claims = np.array([half.plan.sum(axis=0) for half in halves])
    twice = claims.min(axis=0).sum() > _CLAIMED_TWICE * claims.sum(axis=1).min()
    return _share_out(view, halves) if twice else []


def _plan_for(rows: np.ndarray, fit: Registration) -> np.ndarray:
    """The fit's plan for these of the cells in view; zeros for those that it did not have."""
    plan = np.zeros((len(rows), fit.plan.shape[1]))
    _, new, old = np.intersect1d(rows, fit.problem.rows, return_indices=True)
    plan[new] = fit.plan[old]
    return plan


class _RegionSearch:
    """The regions found so far, and each cell's distance from the nearest, as in `_distances`."""

    def __init__(self, view: CellsInView, atlas: Atlas) -> None:
        self.view, self.atlas = view, atlas
        self.found: list[Registration] = []
        self.nearest = np.full(len(view.xyz_um), np.inf)
        self.untried = np.ones(len(view.xyz_um), bool)
        self.misses = 0

    @property
    def free(self) -> np.ndarray:
        """(N,) bool: the cells that no region reaches."""
        return self.nearest >= _REACH_SDS

    def find_among(self, pool: np.ndarray) -> bool:
        """Look for one more region that has some of the (N,) bool `pool`."""
        weights = self.view.weights
        while self.misses < _MOST_MISSES and weights[pool & self.untried].sum() >= _FEWEST_CELLS:
            rows = _group(self.view, np.flatnonzero(pool), self.untried)
            if any(map(self._holds_region, (rows, *_sides(self.view, rows)))):
                return True
            self.untried[rows] = False
            self.misses += 1
        return False

    def accept(self, fit: Registration) -> bool:
        """Refit to the cells that are nearer to this fit than to others; keep it if it is good."""
        for _ in range(_MOST_REFITS):
            distances = _distances(self.view, fit)
            reached = np.flatnonzero(distances < np.minimum(self.nearest, _REACH_SDS))
            if len(reached) < _FEWEST_CELLS:
                return False
            if np.array_equal(reached, fit.problem.rows):
                break
            fit = _refitted(self.view, fit, reached)
        if soundness(fit) < _FOUND:
            return False
        self.found.append(fit)
        self.nearest = np.minimum(self.nearest, _distances(self.view, fit))
        self.untried[fit.problem.rows] = False
        return True

    def _holds_region(self, rows: np.ndarray) -> bool:
        fits = []
        for part in self.atlas.parts:
            fits.append(register(self.view.problem(part, rows), 1.0))
            if fits[-1].quality >= CONVINCING:
                break
        likeliest_first = map(_widened_unless_crowded, sorted(fits, key=lambda fit: -fit.quality))
        return any(fit.quality > 0 and self.accept(fit) for fit in likeliest_first)


def _widened_unless_crowded(fit: Registration) -> Registration:
    """A wide search is slow, and finds no region in a crowd."""
    return widened(fit) if fit.problem.weights.sum() < _CROWD * fit.plan.shape[1] else fit


def _group(view: CellsInView, rows: np.ndarray, untried: np.ndarray) -> np.ndarray:
    """Those of the `rows` that lie together with the most crowded of them that is `untried`."""
    xyz_um, weights = view.xyz_um[rows], view.weights[rows]
    seed = (crowding(xyz_um, weights) * weights * untried[rows]).argmax()
    order = np.linalg.norm(xyz_um - xyz_um[seed], axis=1).argsort()
    nearest = np.zeros(len(rows), bool)
    nearest[order] = weights[order].cumsum() <= _SEED_CELLS
    nearest[seed] = True
    return rows[main_body(xyz_um, weights, nearest) | nearest]


def _sides(view: CellsInView, rows: np.ndarray) -> list[np.ndarray]:
    """A group cut in two along its length, as two animals that touch would be; none if small."""
    if view.weights[rows].sum() < 4 * _FEWEST_CELLS:
        return []
    centred = view.xyz_um[rows] - np.average(view.xyz_um[rows], 0, view.weights[rows])
    weighted = centred * view.weights[rows, None]
    # Each of the two longer axes is cut where that parts the cells best (Otsu's criterion;
    # scikit-image's takes no weights, and does not say how good its cut is).
    best, cut = -1.0, np.zeros(len(rows), bool)
    for axis in np.linalg.eigh(weighted.T @ centred)[1].T[1:]:
        along, order = centred @ axis, (centred @ axis).argsort()
        mass, moment = view.weights[rows[order]].cumsum(), (weighted @ axis)[order].cumsum()
        between = moment[:-1] ** 2 / (mass[:-1] * (mass[-1] - mass[:-1]) + 1e-12)
        parted = between * mass[-1] / (weighted @ axis @ along + 1e-12)
        if parted.max() > best:
            best, cut = parted.max(), along <= along[order[parted.argmax()]]
    return [side for side in (rows[cut], rows[~cut]) if len(side) >= _FEWEST_CELLS]


def _share_out(view: CellsInView, found: list[Registration]) -> list[Registration]:
    """Give each cell to the nearest region, and search again for each pose, now undisturbed."""
    distances = np.array([_distances(view, fit) for fit in found])
    owners = np.where(distances.min(axis=0) < _REACH_SDS, distances.argmin(axis=0), -1)
    shared = []
    for number, fit in enumerate(found):
        if len(rows := np.flatnonzero(owners == number)) >= _FEWEST_CELLS:
            kept = _refitted(view, fit, rows)
            shared.append(likeliest(kept, register(kept.problem, 1.0)))
    return shared or found[:1]


def _refitted(view: CellsInView, fit: Registration, rows: np.ndarray) -> Registration:
    return refine(view.problem(fit.problem.atlas, rows), fit.sign, _plan_for(rows, fit))


def _distances(view: CellsInView, fit: Registration) -> np.ndarray:
    """(N,) from each cell in view to the nearest fitted neuron, in standard deviations."""
    return mahalanobis(view.xyz_um, fit.xyz_um, fit.covariances).min(axis=1)
