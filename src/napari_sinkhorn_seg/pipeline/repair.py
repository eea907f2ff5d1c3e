"""Mend the set of blobs: merge halves, drop empty ones, split pairs, and add missing ones."""

from dataclasses import replace

import numpy as np

from napari_sinkhorn_seg.imaging.seeds import Seeds
from napari_sinkhorn_seg.imaging.voxels import Voxels, brightness
from napari_sinkhorn_seg.mixture.em import fit_mixture
from napari_sinkhorn_seg.mixture.model import CovarianceUpdate, Marginals, Mixture
from napari_sinkhorn_seg.mixture.pairs import Pairs
from napari_sinkhorn_seg.mixture.transport import make_problem
from napari_sinkhorn_seg.naming.result import Naming
from napari_sinkhorn_seg.pipeline.blobs import Blobs, usual_covariance
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.pipeline.voxel_fit import (
    BLOCKS,
    VoxelFit,
    blobs_at,
    core_signals,
    typical_mass,
)

# Two blobs are two nuclei once they are this far apart in place (along x, y and z, in cube roots
# of the typical mass), or in hue, or partly in each.
_APART = np.array([0.86, 0.86, 0.99])
_OTHER_HUE = 0.2
_SPLIT_MARGIN, _CLEAR_LOBE = 1.1, 1.5
# In nucleus radii.
_FARTHEST_MERGE, _NEAREST_BIRTH = 2.5, 1.7
# Of the typical mass.
_EMPTY = 0.12
_PAIR, _CLEAR_PAIR = 1.5, 2.0
_SMALLEST_HALF = 0.35
# A birth needs a faint seed within this squared Mahalanobis distance of a missing neuron.
_EXPECTED_WITHIN = 8.0
_LIKELY_MISSING = 0.25
_TRUSTED_ATLAS = 0.3


def _separation(
    voxels: Voxels, first: Blobs, second: Blobs, typical: float, settings: Settings
) -> np.ndarray:
    """(M,) above 1 where two blobs are different nuclei.

    Distance and hue both count, the more so the more mass the two have together. Distance counts
    less if the image is brightest between them, as it is between the halves of one nucleus.
    """
    offsets = first.means - second.means
    between = core_signals(voxels, (first.xyz_um + second.xyz_um) / 2, settings)
    ends = (brightness(first.cores) + brightness(second.cores)) / 2
    waist = np.clip((ends / (brightness(between) + 1e-6)) ** 1.5, 0.5, 1.15)
    apart = np.linalg.norm(offsets[:, :3] / _APART, axis=1) / np.cbrt(typical)
    unlike = np.linalg.norm(offsets[:, 3:], axis=1) / _OTHER_HUE
    size = np.minimum((first.masses + second.masses) / typical, _CLEAR_PAIR)
    return np.hypot(apart * waist, unlike) * np.sqrt(size / _PAIR)


def merge_and_drop(voxels: Voxels, blobs: Blobs, settings: Settings) -> Blobs:
    """Join the blobs that share a nucleus, and drop those that hold almost nothing."""
    typical = typical_mass(blobs)
    close = blobs.distances_to(blobs.xyz_um) < _FARTHEST_MERGE * settings.radius_um
    first, second = np.nonzero(np.triu(close, 1) & np.equal.outer(blobs.live, blobs.live))
    apart = _separation(voxels, blobs.take(first), blobs.take(second), typical, settings)
    kept, touched = np.ones(len(blobs), bool), np.zeros(len(blobs), bool)
    for index in np.argsort(apart, kind="stable")[: (apart < 1).sum()]:
        rows = [first[index], second[index]]
        if not touched[rows].any():
            blobs = pooled_into_first(blobs, rows)
            kept[rows[1]], touched[rows] = False, True
    return blobs.take(kept & ~(blobs.live & (blobs.masses < _EMPTY * typical)))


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
    lobes = _separation(voxels, parts, brightest, typical_mass(blobs), settings) > _CLEAR_LOBE
    return float((np.where(lobes, levels / levels.max(), 1) * parts.dimmest_lobe).min())


def split_pairs(voxels: Voxels, fit: VoxelFit, settings: Settings) -> Blobs:
    """Split each nucleus whose voxels are better told as two."""
    blobs = fit.blobs
    typical = typical_mass(blobs)
    rows = np.flatnonzero(blobs.live & (blobs.masses > 2 * _SMALLEST_HALF * typical))
    if not len(rows):
        return blobs
    first, second = halves(voxels, fit, rows, settings)
    two = _separation(voxels, first, second, typical, settings) > _SPLIT_MARGIN
    two &= np.minimum(first.masses, second.masses) > _SMALLEST_HALF * typical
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
        weights.append(40 * weight)
        starts += [centre - step, centre + step]
    counts = [len(own) for own in points]
    pieces = np.split(np.arange(sum(counts), dtype=np.uint32), np.cumsum(counts)[:-1])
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


def births(voxels: Voxels, blobs: Blobs, faint: Seeds, naming: Naming, settings: Settings) -> Blobs:
    """New blobs at faint seeds: for each missing neuron, the strongest where it is expected.

    None if the names are mostly unsure, since the atlas is then in the wrong place.
    """
    missing = naming.presence * (1 - naming.match.sum(axis=0)) > _LIKELY_MISSING
    missing &= naming.confidence.mean() > _TRUSTED_ATLAS
    room = blobs.distances_to(faint.xyz_um).min(axis=1) / settings.radius_um
    xyz_um = faint.xyz_um[room > _NEAREST_BIRTH]
    offsets = xyz_um[:, None] - naming.expected_xyz_um[missing]
    precisions = np.linalg.inv(naming.expected_covariances[missing])
    near = np.einsum("skd,kde,ske->sk", offsets, precisions, offsets) < _EXPECTED_WITHIN
    chosen = np.zeros(len(xyz_um), bool)
    for candidates in near.T:
        chosen[np.flatnonzero(candidates & ~chosen)[:1]] = True
    return blobs_at(voxels, xyz_um[chosen], np.ones(chosen.sum()), settings)
