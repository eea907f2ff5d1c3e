"""Find the heads and tails among the cells in view, and the cells that belong to each.

The constants were tuned on real heads and tails, alone and laid side by side.
"""

from dataclasses import replace

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas, join_regions
from napari_sinkhorn_seg.naming.confidence import check_channels
from napari_sinkhorn_seg.naming.matching import mahalanobis
from napari_sinkhorn_seg.naming.problem import View, crowding
from napari_sinkhorn_seg.naming.registration import (
    CONVINCING,
    Registration,
    refine,
    register,
    widened,
)
from napari_sinkhorn_seg.naming.result import Naming
from napari_sinkhorn_seg.naming.search import main_body

# The quality from which a fit to some of the cells counts as a head or a tail.
_FOUND = 0.5
# A cell belongs to a region if it lies within these standard deviations of one of its neurons:
# about 8 µm across an adult.
_REACH_SDS = 6.0
# A fit explains the cells within these: about 97% of those of a real head.
_EXPLAINED_SDS = 3.5
# Fewer cells than this are not searched for a further region; a tail has about 45.
_FEWEST_CELLS = 15
# A region that leaves out a smaller share of the cells than this keeps them all, as strays.
_STRAY_SHARE = 0.15
# Cells that outnumber a region's neurons by this factor are mostly something else.
_CROWD = 2.0
# How many cells a group starts from, and how many groups may prove to be nothing.
_SEED_CELLS = 20
_MOST_MISSES = 3
# How often a region may be refitted to the cells within its reach.
_MOST_REFITS = 3
# How many outermost neurons are matched again, in turn, and how far they may look: about 40 µm.
_CORD_NEURONS = (3, 4)
_CORD_REACH_SDS = 25.0


def find_regions(view: View, atlas: Atlas) -> list[Registration]:
    """A right-handed fit to each head and tail in view, the most complete first.

    Usually all of the cells are one region. Otherwise regions are taken away one by one: a compact
    group of cells is registered, and the fitted atlas then says which cells belong with it. If
    nothing is found, the answer is the best of the poor fits to all the cells.
    """
    wholes: list[Registration] = []
    for part in atlas.parts:
        if wholes and view.weights.sum() > _CROWD * len(part.names):
            continue
        problem = view.problem(part, np.arange(len(view.xyz_um)))
        wholes.append(_widened(register(problem, 1.0, thorough=False)))
        if wholes[-1].quality >= _FOUND:
            break
    whole = max(wholes, key=lambda fit: fit.quality)
    convincing = whole.quality >= _FOUND
    unexplained = _distances(view, whole) >= _EXPLAINED_SDS
    if convincing and view.weights[unexplained].sum() < _FEWEST_CELLS:
        return [whole]

    # Pins hold for one animal, and it is not yet known for which.
    survey = _Survey(replace(view, pins={}), atlas)
    # The fit to all the cells may have bent into a neighbour, so that gets its cells first.
    more = not convincing or survey.find_among(unexplained)
    if convincing and len(rest := np.flatnonzero(survey.free)) >= _FEWEST_CELLS:
        survey.accept(_refitted(survey.view, whole, rest) if more else whole)
    while more:
        more = survey.find_among(survey.free)
    few_left = view.weights[survey.free].sum() < _STRAY_SHARE * view.weights.sum()
    if len(survey.found) == 1 and few_left and convincing:
        return [whole]
    if not survey.found and whole is wholes[0]:
        return [whole]
    # With the channels out of order, a fragment or the wrong region can fit best.
    if len(survey.found) <= 1 and check_channels(wholes[0]):
        return wholes[:1]
    if not survey.found:
        return [whole]
    found = [_cord_rematched(survey.view, fit, survey.free) for fit in survey.found]
    return sorted(_share_out(survey.view, found), key=lambda fit: -fit.plan.sum())


def plan_for(rows: np.ndarray, fit: Registration) -> np.ndarray:
    """The fit's plan for these of the cells in view; zeros for those that it did not have."""
    plan = np.zeros((len(rows), fit.plan.shape[1]))
    _, new, old = np.intersect1d(rows, fit.problem.rows, return_indices=True)
    plan[new] = fit.plan[old]
    return plan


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
        expected_xyz_um=naming.expected_xyz_um[kept],
        expected_covariances=naming.expected_covariances[kept],
        expected_colours=naming.expected_colours[kept],
        presence=naming.presence[kept],
    )
    return narrowed, atlas


class _Survey:
    """The regions found so far, and each cell's distance from the nearest, as in `_distances`."""

    def __init__(self, view: View, atlas: Atlas) -> None:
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
        if fit.quality < _FOUND:
            return False
        self.found.append(fit)
        self.nearest = np.minimum(self.nearest, _distances(self.view, fit))
        self.untried[fit.problem.rows] = False
        return True

    def _holds_region(self, rows: np.ndarray) -> bool:
        fits = []
        for part in self.atlas.parts:
            fits.append(register(self.view.problem(part, rows), 1.0, thorough=False))
            if fits[-1].quality >= CONVINCING:
                break
        likeliest_first = map(_widened, sorted(fits, key=lambda fit: -fit.quality))
        return any(fit.quality > 0 and self.accept(fit) for fit in likeliest_first)


def _widened(fit: Registration) -> Registration:
    """A wide search is slow, and finds no region in a crowd."""
    return widened(fit) if fit.problem.weights.sum() < _CROWD * fit.plan.shape[1] else fit


def _group(view: View, rows: np.ndarray, untried: np.ndarray) -> np.ndarray:
    """Those of the `rows` that lie together with the most crowded of them that is `untried`."""
    xyz_um, weights = view.xyz_um[rows], view.weights[rows]
    seed = (crowding(xyz_um, weights) * weights * untried[rows]).argmax()
    order = np.linalg.norm(xyz_um - xyz_um[seed], axis=1).argsort()
    nearest = np.zeros(len(rows), bool)
    nearest[order] = weights[order].cumsum() <= _SEED_CELLS
    nearest[seed] = True
    return rows[main_body(xyz_um, weights, nearest) | nearest]


def _sides(view: View, rows: np.ndarray) -> list[np.ndarray]:
    """A group cut in two along its length, as two animals that touch would be; none if small."""
    if view.weights[rows].sum() < 4 * _FEWEST_CELLS:
        return []
    centred = view.xyz_um[rows] - np.average(view.xyz_um[rows], 0, view.weights[rows])
    weighted = centred * view.weights[rows, None]
    # Each of the two longer axes is cut where that parts the cells best (Otsu's criterion).
    best, cut = -1.0, np.zeros(len(rows), bool)
    for axis in np.linalg.eigh(weighted.T @ centred)[1].T[1:]:
        along, order = centred @ axis, (centred @ axis).argsort()
        mass, moment = view.weights[rows[order]].cumsum(), (weighted @ axis)[order].cumsum()
        between = moment[:-1] ** 2 / (mass[:-1] * (mass[-1] - mass[:-1]) + 1e-12)
        parted = between * mass[-1] / (weighted @ axis @ along + 1e-12)
        if parted.max() > best:
            best, cut = parted.max(), along <= along[order[parted.argmax()]]
    return [side for side in (rows[cut], rows[~cut]) if len(side) >= _FEWEST_CELLS]


def _cord_rematched(view: View, fit: Registration, free: np.ndarray) -> Registration:
    """The fit, or a better one in which its outermost neurons choose again among the `free` cells.

    A tail's lie in the cord, whose colours repeat, and in a curled animal far from where a first,
    straight pose puts them.
    """
    near = np.flatnonzero(free & (_distances(view, fit) < _CORD_REACH_SDS))
    if not len(near) or fit.problem.atlas.region != "tail":
        return fit
    best = kept = _refitted(view, fit, np.union1d(fit.problem.rows, near))
    outermost = np.argsort(-np.einsum("kii->k", fit.problem.atlas.position.covariances))
    for count in _CORD_NEURONS:
        plan = kept.plan.copy()
        plan[:, outermost[:count]] = 0
        best = max(best, refine(kept.problem, fit.sign, plan), key=lambda fit: fit.evidence)
    return best


def _share_out(view: View, found: list[Registration]) -> list[Registration]:
    """Give each cell to the nearest region, and search again for each pose, now undisturbed."""
    distances = np.array([_distances(view, fit) for fit in found])
    owners = np.where(distances.min(axis=0) < _REACH_SDS, distances.argmin(axis=0), -1)
    shared = []
    for number, fit in enumerate(found):
        if len(rows := np.flatnonzero(owners == number)) >= _FEWEST_CELLS:
            kept = _refitted(view, fit, rows)
            fresh = register(kept.problem, 1.0, thorough=False)
            shared.append(max(kept, fresh, key=lambda fit: fit.evidence))
    return shared or found[:1]


def _refitted(view: View, fit: Registration, rows: np.ndarray) -> Registration:
    return refine(view.problem(fit.problem.atlas, rows), fit.sign, plan_for(rows, fit))


def _distances(view: View, fit: Registration) -> np.ndarray:
    """(N,) from each cell in view to the nearest fitted neuron, in standard deviations."""
    return mahalanobis(view.xyz_um, fit.xyz_um, fit.covariances).min(axis=1)
