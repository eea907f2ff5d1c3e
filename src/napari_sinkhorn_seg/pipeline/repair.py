"""Mend the set of blobs: merge the parts of one nucleus, split pairs, and drop empty ones."""

from dataclasses import replace

import numpy as np

from napari_sinkhorn_seg.imaging.voxels import Voxels, brightness
from napari_sinkhorn_seg.mixture.em import fit_mixture
from napari_sinkhorn_seg.mixture.model import CovarianceUpdate, Marginals, Mixture
from napari_sinkhorn_seg.mixture.pairs import Pairs
from napari_sinkhorn_seg.mixture.transport import make_problem
from napari_sinkhorn_seg.pipeline import odds
from napari_sinkhorn_seg.pipeline.blobs import Blobs, usual_covariance
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.pipeline.voxel_fit import (
    BLOCKS,
    POINTS_PER_NUCLEUS,
    VoxelFit,
    blobs_at,
    typical_mass,
)

# In nucleus radii: no two parts of one nucleus lie farther apart.
_FARTHEST_MERGE = 2.5
# Log odds of being two nuclei, tuned on rendered stacks. Both lean toward two, because a later
# stage can still join a pair, with the atlas's help, but cannot part one.
_MERGE_BELOW, _SPLIT_ABOVE = -1.5, -1.0
# Of the typical mass, tuned likewise: too little to be anything, and to be two nuclei.
_EMPTY = 0.04
_LEAST_TO_SPLIT = 0.7


def larger_neighbours(
    voxels: Voxels, blobs: Blobs, radius_um: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each blob, the larger one that it is likeliest to be a part of.

    Returns that blob's row (K,), or its own if there is none, and the log odds (K,) against.
    """
    close = blobs.distances_to(blobs.xyz_um) < _FARTHEST_MERGE * radius_um
    rank = np.argsort(np.argsort(blobs.masses, kind="stable"))
    small, large = np.nonzero(close & (rank[:, None] < rank) & blobs.live & blobs.live[:, None])
    pair = blobs.take(small), blobs.take(large)
    distinct = odds.distinct_log_odds(voxels, *pair, typical_mass(blobs), radius_um)
    order = np.lexsort((distinct, small))
    first = order[np.unique(small[order], return_index=True)[1]]
    hosts, log_odds = np.arange(len(blobs)), np.full(len(blobs), odds.SUREST)
    hosts[small[first]], log_odds[small[first]] = large[first], distinct[first]
    return hosts, log_odds


def merge_and_drop(voxels: Voxels, fit: VoxelFit, settings: Settings) -> Blobs:
    """Join the blobs that clearly share a nucleus, and drop those that hold almost nothing."""
    blobs = fit.blobs
    blobs = blobs.take(~(blobs.live & (blobs.masses < _EMPTY * typical_mass(blobs))))
    hosts, distinct = larger_neighbours(voxels, blobs, settings.radius_um)
    parts = np.argsort(distinct, kind="stable")[: (distinct < _MERGE_BELOW).sum()]
    # Once either of a pair has changed, its odds no longer hold.
    kept, grown = np.ones(len(blobs), bool), np.zeros(len(blobs), bool)
    for part, host in zip(parts, hosts[parts], strict=True):
        if kept[host] and not grown[part]:
            blobs = pooled_into_first(blobs, [host, part])
            kept[part], grown[host] = False, True
    return blobs.take(kept)


def pooled_into_first(blobs: Blobs, rows: list[int]) -> Blobs:
    """The first of `rows` takes the mass, mean and spread of them all together."""
    masses = blobs.masses[rows] + 1e-9
    shares = masses / masses.sum()
    mean = shares @ blobs.means[rows]
    offsets = blobs.means[rows] - mean
    spreads = blobs.covariances[rows] + offsets[:, :, None] * offsets[:, None]
    return blobs.changed(
        rows[:1],
        means=mean,
        covariances=np.tensordot(shares, spreads, 1) * np.equal.outer(BLOCKS, BLOCKS),
        cores=shares @ blobs.cores[rows],
        masses=masses.sum(),
    )


def dimmest_lobe(voxels: Voxels, blobs: Blobs, rows: list[int], settings: Settings) -> float:
    """How bright the dimmest lobe among `rows` is beside the brightest.

    A part that hardly differs from the brightest is its flank, whose edge needs no allowance.
    """
    parts = blobs.take(rows)
    levels = brightness(parts.cores) + 1e-6
    brightest = parts.take([int(levels.argmax())] * len(rows))
    distinct = odds.distinct_log_odds(
        voxels, parts, brightest, typical_mass(blobs), settings.radius_um
    )
    lobes = distinct > 0
    return float((np.where(lobes, levels / levels.max(), 1) * parts.dimmest_lobe).min())


def split_pairs(voxels: Voxels, fit: VoxelFit, settings: Settings) -> Blobs:
    """Split each nucleus whose voxels are better told as two."""
    blobs = fit.blobs
    typical = typical_mass(blobs)
    rows = np.flatnonzero(blobs.live & (blobs.masses > _LEAST_TO_SPLIT * typical))
    if not len(rows):
        return blobs
    first, second = halves(voxels, fit, rows, settings)
    two = odds.distinct_log_odds(voxels, first, second, typical, settings.radius_um) > _SPLIT_ABOVE
    whole = np.setdiff1d(np.arange(len(blobs)), rows[two])
    return blobs.take(whole).join(first.take(two)).join(second.take(two))


def halves(
    voxels: Voxels, fit: VoxelFit, rows: np.ndarray, settings: Settings
) -> tuple[Blobs, Blobs]:
    """Fit two nuclei to the voxels of each blob in `rows`, all in one mixture."""
    usual = usual_covariance(settings.radius_um, voxels.voxel_size_um)
    unit = np.sqrt(np.diag(usual))
    points, weights, starts = [], [], []
    for row in rows:
        span = fit.pairs.span(row)
        members = fit.pairs.points[span]
        own, weight = voxels.points[members], fit.probabilities[span] + 1e-6
        weight = weight * (voxels.brightness[members] + 1e-6)
        weight /= weight.sum()
        centre = weight @ own
        offsets = (own - centre) / unit
        variances, axes = np.linalg.eigh(offsets.T * weight @ offsets)
        step = 0.8 * np.sqrt(max(variances[-1], 0)) * axes[:, -1] * unit
        points.append(own)
        weights.append(POINTS_PER_NUCLEUS * weight)
        starts += [centre - step, centre + step]
    counts = [len(own) for own in points]
    pieces = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    pairs = Pairs(
        np.r_[0, np.cumsum(np.repeat(counts, 2))],
        np.concatenate([piece for piece in pieces for _ in range(2)]),
        sum(counts),
    )
    count = len(starts)
    split = fit_mixture(
        make_problem(np.concatenate(points), pairs, point_weights=np.concatenate(weights)),
        Mixture(np.full(count, 1 / count), np.array(starts), np.tile(usual / 2, (count, 1, 1))),
        method=settings.method,
        marginals=Marginals(0.8, 0.7, 1.3),
        covariances=CovarianceUpdate(usual / 2, 20, BLOCKS),
        max_iterations=6,
        marginal_tolerance=1e-2,
        max_scalings=10,
    )
    parents = fit.blobs.take(np.repeat(rows, 2))
    both = replace(
        blobs_at(voxels, split.mixture.means[:, :3], parents.labels, settings),
        means=split.mixture.means,
        masses=parents.masses * split.plan.masses * len(rows),
    )
    return both.take(np.arange(0, count, 2)), both.take(np.arange(1, count, 2))
