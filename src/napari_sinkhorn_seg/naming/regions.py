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
_FOUND = 0.8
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
    everything = np.arange(len(view.xyz_um))
    free = np.ones(len(everything), bool)
    wholes = []
    for part in atlas.parts:
        wholes.append(register(view.problem(part, everything), 1.0))
        if wholes[-1].quality >= _FOUND and _left_out(view, wholes[-1]) < _FEWEST_CELLS:
            return wholes[-1:]
    whole = max(wholes, key=lambda fit: fit.evidence)
    # Pins hold for one animal, and it is not yet known for which.
    view = replace(view, pins={})
    found: list[Registration] = []
    untried, misses = free.copy(), 0
    while misses < _MOST_MISSES and view.weights[free & untried].sum() >= _FEWEST_CELLS:
        rows = _group(view, free, untried)
        untried[rows] = False
        if fit := _region_at(view, atlas, rows, free):
            found.append(fit)
            free[fit.problem.rows] = False
        else:
            misses += 1
    if not found:
        return [whole]
    alone = len(found) == 1 and view.weights[free].sum() < _STRAY_SHARE * view.weights.sum()
    if alone and whole.quality >= _FOUND:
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


def _region_at(view: View, atlas: Atlas, rows: np.ndarray, free: np.ndarray) -> Registration | None:
    """The head or tail that the cells in `rows` are part of, with all of its free cells."""
    fits = [register(view.problem(part, rows), 1.0, thorough=False) for part in atlas.parts]
    fits.sort(key=lambda fit: -fit.evidence)
    for fit in map(widened, fits):
        for _ in range(_MOST_REFITS):
            reached = np.flatnonzero(free & (_distances(view, fit) < _REACH_SDS))
            if np.array_equal(reached, fit.problem.rows) or len(reached) < _FEWEST_CELLS:
                break
            fit = _refitted(view, fit, reached)
        if fit.quality >= _FOUND:
            return fit
    return None


def _share_out(view: View, found: list[Registration]) -> list[Registration]:
    """Give each cell to the nearest region, in place of the one that was found first."""
    distances = np.array([_distances(view, fit) for fit in found])
    owners = np.where(distances.min(axis=0) < _REACH_SDS, distances.argmin(axis=0), -1)
    shares = [np.flatnonzero(owners == number) for number in range(len(found))]
    return [
        _refitted(view, fit, rows) if len(rows) >= _FEWEST_CELLS else fit
        for fit, rows in zip(found, shares, strict=True)
    ]


def _refitted(view: View, fit: Registration, rows: np.ndarray) -> Registration:
    return refine(view.problem(fit.problem.atlas, rows), fit.sign, plan_for(rows, fit))


def _distances(view: View, fit: Registration) -> np.ndarray:
    """(N,) from each cell in view to the nearest fitted neuron, in standard deviations."""
    return mahalanobis(view.xyz_um, fit.xyz_um, fit.covariances).min(axis=1)


def _left_out(view: View, fit: Registration) -> float:
    return float(view.weights[_distances(view, fit) >= _REACH_SDS].sum())
