"""Find the heads and tails among the cells in view, and the cells that belong to each.

The constants were tuned on real heads and tails, alone and laid side by side.
"""

from dataclasses import replace

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas, join_regions
from napari_sinkhorn_seg.naming.matching import mahalanobis
from napari_sinkhorn_seg.naming.problem import View, crowding
from napari_sinkhorn_seg.naming.registration import Registration, refine, register, widened
from napari_sinkhorn_seg.naming.result import Naming
from napari_sinkhorn_seg.naming.search import main_body

# The quality from which a fit to some of the cells counts as a head or a tail.
_FOUND = 0.5
# A cell belongs to a region if it lies within these standard deviations of one of its neurons:
# about 8 µm across an adult.
_REACH_SDS = 6.0
# Fewer cells than this are not searched for a further region; a tail has about 45.
_FEWEST_CELLS = 15
# A region that leaves out a smaller share of the cells than this keeps them all, as strays.
_STRAY_SHARE = 0.15
# How many cells a group starts from, and how many groups may prove to be nothing.
_SEED_CELLS = 20
_MOST_MISSES = 3
# How often a region may be refitted to the cells within its reach.
_MOST_REFITS = 3


def find_regions(view: View, atlas: Atlas) -> list[Registration]:
    """A right-handed fit to each head and tail in view, the most complete first.

    Usually all of the cells are one region. Otherwise regions are taken away one by one: a compact
    group of cells is registered, and the fitted atlas then says which cells belong with it. If
    nothing is found, the answer is the best of the poor fits to all the cells.
    """
    wholes = []
    for part in atlas.parts:
        wholes.append(register(view.problem(part, np.arange(len(view.xyz_um))), 1.0))
        if wholes[-1].quality >= _FOUND:
            break
    whole = max(wholes, key=lambda fit: fit.quality)
    if whole.quality >= _FOUND and _beyond(view, _distances(view, whole)) < _FEWEST_CELLS:
        return [whole]

    # Pins hold for one animal, and it is not yet known for which.
    view = replace(view, pins={})
    found: list[Registration] = []
    nearest = np.full(len(view.xyz_um), np.inf)
    untried, misses = np.ones(len(view.xyz_um), bool), 0
    fit = _grown(view, whole, nearest) if whole.quality >= _FOUND else None
    while misses < _MOST_MISSES:
        if fit:
            found.append(fit)
            nearest = np.minimum(nearest, _distances(view, fit))
            untried[fit.problem.rows] = False
        free = nearest >= _REACH_SDS
        if view.weights[free & untried].sum() < _FEWEST_CELLS:
            break
        rows = _group(view, free, untried)
        candidates = (
            _region_at(view, atlas, some, nearest) for some in (rows, *_sides(view, rows))
        )
        if not (fit := next(filter(None, candidates), None)):
            untried[rows], misses = False, misses + 1
    few_beyond = _beyond(view, nearest) < _STRAY_SHARE * view.weights.sum()
    if not found or (len(found) == 1 and few_beyond and whole.quality >= _FOUND):
        return [whole]
    return sorted(_share_out(view, found), key=lambda fit: -fit.plan.sum())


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


def _group(view: View, free: np.ndarray, untried: np.ndarray) -> np.ndarray:
    """The rows of the free cells that lie together with the most crowded untried one."""
    rows = np.flatnonzero(free)
    xyz_um, weights = view.xyz_um[rows], view.weights[rows]
    seed = (crowding(xyz_um, weights) * weights * untried[rows]).argmax()
    order = np.linalg.norm(xyz_um - xyz_um[seed], axis=1).argsort()
    nearest = np.zeros(len(rows), bool)
    nearest[order] = weights[order].cumsum() <= _SEED_CELLS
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


def _region_at(
    view: View, atlas: Atlas, rows: np.ndarray, nearest: np.ndarray
) -> Registration | None:
    """The head or tail that the cells in `rows` are part of, if any."""
    fits = [register(view.problem(part, rows), 1.0, thorough=False) for part in atlas.parts]
    for fit in map(widened, sorted(fits, key=lambda fit: -fit.quality)):
        if fit.quality > 0 and (grown := _grown(view, fit, nearest)):
            return grown
    return None


def _grown(view: View, fit: Registration, nearest: np.ndarray) -> Registration | None:
    """Refitted to the cells in its reach, if it is then a region.

    `nearest` (N,) are the distances to the regions found before, which keep the cells nearer them.
    """
    for _ in range(_MOST_REFITS):
        reached = np.flatnonzero(_distances(view, fit) < np.minimum(nearest, _REACH_SDS))
        if len(reached) < _FEWEST_CELLS:
            return None
        if np.array_equal(reached, fit.problem.rows):
            break
        fit = _refitted(view, fit, reached)
    return fit if fit.quality >= _FOUND else None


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


def _beyond(view: View, distances: np.ndarray) -> float:
    """How many neurons are expected among the cells that are out of reach."""
    return float(view.weights[distances >= _REACH_SDS].sum())
