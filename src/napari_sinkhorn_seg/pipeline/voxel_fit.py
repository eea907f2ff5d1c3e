"""MAP Sinkhorn EM of the blobs on the voxels."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from napari_sinkhorn_seg.imaging.voxels import Voxels, brightness, hue
from napari_sinkhorn_seg.mixture.em import fit_mixture
from napari_sinkhorn_seg.mixture.model import (
    Convergence,
    CovarianceUpdate,
    Marginals,
    MeanPrior,
    Mixture,
)
from napari_sinkhorn_seg.mixture.pairs import Pairs
from napari_sinkhorn_seg.mixture.transport import e_step, make_problem
from napari_sinkhorn_seg.pipeline.blobs import Blobs, usual_covariance
from napari_sinkhorn_seg.pipeline.settings import Settings

# The numbers here were tuned on stacks rendered from real worms, unless they say otherwise.
# In nucleus radii: how far a blob reaches, how near a nucleus clutter must be to be fitted, and
# the part of a blob that gives its colour.
_REACH = 2.3
_SHIELDING = 3.0
_CORE_RADIUS = 0.65
# A nucleus ends where its brightness has fallen to half of its core's, as a blurred edge does.
_EDGE, _EDGE_SOFTNESS = 0.5, 0.05
# Probabilities below these change no result, and are left out to save time and space.
_LEAST_FOREGROUND = 0.02
LEAST_PROBABILITY = 0.005
# Neighbouring voxels are not independent, so a typical nucleus counts as this many points, and
# the usual shape as that many.
POINTS_PER_NUCLEUS = 40
_SHAPE_PRIOR_POINTS = 60
# The background takes a voxel beyond this squared Mahalanobis distance from a typical nucleus.
_BACKGROUND_DISTANCE = 40
# A blob is held between these multiples of its weight: its own mass to the power below, the rest
# being the typical mass.
_MARGINALS = Marginals(firmness=0.9, low=0.5, high=1.2)
_OWN_SIZE = 0.5
# Per µm²: enough to hold a user's centre against any number of voxels.
_ANCHOR_PRECISION = 1e8
# Position and hue are fitted as uncorrelated.
BLOCKS = (0, 0, 0, 1, 1, 1)


@dataclass(frozen=True, eq=False)
class VoxelFit:
    """Which blob each voxel belongs to.

    Attributes:
        pairs: of the blobs and the rows of `Voxels`.
        probabilities: (P,) that the voxel is foreground and belongs to the blob.
    """

    blobs: Blobs
    pairs: Pairs
    probabilities: np.ndarray

    @cached_property
    def outlined(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """The outlines that were worked out so far, by row, for all results that share this fit."""
        return {}

    @cached_property
    def margins(self) -> np.ndarray:
        """(P,) from -0.5 to 0.5; above zero where the voxel takes the blob's label.

        It does if that blob is its likeliest, and it is more likely in some blob than in none.
        """
        voxel, own = self.pairs.points, self.probabilities
        best, second = np.zeros((2, self.pairs.point_count), own.dtype)
        np.maximum.at(best, voxel, own)
        leads = own == best[voxel]
        np.maximum.at(second, voxel[~leads], own[~leads])
        # A tie goes to neither.
        tied = np.bincount(voxel[leads], minlength=len(best)) > 1
        rival = np.where(leads & ~tied[voxel], second[voxel], best[voxel])
        inside = self.pairs.sum_by_point(own)[voxel] - 0.5
        return np.minimum(own - rival, inside).clip(-0.5, 0.5)


def blobs_at(voxels: Voxels, xyz_um: np.ndarray, labels: np.ndarray, settings: Settings) -> Blobs:
    """New blobs of the usual shape and size at `xyz_um` (K, 3), coloured as the image is there."""
    count = len(xyz_um)
    cores = core_signals(voxels, xyz_um, settings.radius_um)
    covariance = usual_covariance(settings.radius_um, voxels.voxel_size_um)
    return Blobs(
        labels=np.asarray(labels, int),
        means=np.c_[xyz_um, hue(cores)],
        covariances=np.tile(covariance, (count, 1, 1)),
        cores=cores,
        dimmest_lobe=np.ones(count),
        masses=np.full(count, np.nan),
        anchored=np.zeros(count, bool),
        neuron_odds=np.full(count, np.nan),
    )


def typical_mass(blobs: Blobs) -> float:
    """µm³: the median over the fitted nuclei; NaN if there are none.

    Each counts by its light in red and white, in which clutter is dim.
    """
    known = blobs.take(blobs.live & (blobs.masses > 0))
    if not len(known):
        return float("nan")
    weights = np.minimum(known.cores[:, 0] + known.cores[:, 3], 1) ** 2 + 1e-9
    return float(np.quantile(known.masses, 0.5, weights=weights, method="inverted_cdf"))


def fit_blobs(
    voxels: Voxels,
    blobs: Blobs,
    settings: Settings,
    *,
    prior: MeanPrior | None = None,
    frozen: np.ndarray | None = None,
    marginals: Marginals = _MARGINALS,
    max_iterations: int = 10,
) -> tuple[VoxelFit, Convergence]:
    """Refine K `blobs` by the kind of EM that `settings` names.

    Args:
        prior: on each blob's place and hue.
        frozen: (K,) bool; these keep their place, shape, colour and size.
        marginals: how firmly Sinkhorn holds each blob to its expected mass.
    """
    frozen = np.zeros(len(blobs), bool) if frozen is None else frozen
    # Clutter matters only where it could lose voxels to a nucleus.
    gaps = blobs.distances_to(blobs.xyz_um[blobs.live]).min(axis=0, initial=np.inf)
    rows = np.flatnonzero(gaps < _SHIELDING * settings.radius_um)
    prior = prior and MeanPrior(prior.means[rows], prior.precisions[rows])
    fit, convergence = _fit(
        voxels, blobs.take(rows), settings, prior, frozen[rows], marginals, max_iterations
    )
    counts = np.zeros(len(blobs), np.int64)
    counts[rows] = fit.pairs.counts
    pairs = Pairs(np.r_[0, np.cumsum(counts)], fit.pairs.points.astype(np.uint32), len(voxels.flat))
    return VoxelFit(blobs.changed(rows, **vars(fit.blobs)), pairs, fit.probabilities), convergence


def _fit(
    voxels: Voxels,
    blobs: Blobs,
    settings: Settings,
    prior: MeanPrior | None,
    frozen: np.ndarray,
    marginals: Marginals,
    max_iterations: int,
) -> tuple[VoxelFit, Convergence]:
    near = voxels.near(blobs.xyz_um, _REACH * settings.radius_um)
    foreground, weights = _foreground(voxels, blobs, near)
    used = foreground > _LEAST_FOREGROUND
    rows, near = np.flatnonzero(used), near.subset(np.flatnonzero(used[near.points]))
    points, volumes = voxels.points.T.take(rows, axis=1).T, weights[rows] * voxels.voxel_volume_um3
    pairs = Pairs(near.starts, (used.cumsum() - 1)[near.points], len(rows))

    total = float(volumes.sum(dtype=float))
    usual = usual_covariance(settings.radius_um, voxels.voxel_size_um)
    shares = _expected_shares(blobs)
    typical = float(np.median(shares))
    peak = np.log(typical) - 0.5 * np.linalg.slogdet(2 * np.pi * usual)[1]
    problem = make_problem(
        points,
        pairs,
        point_weights=volumes * (POINTS_PER_NUCLEUS / (typical * total)),
        background=peak - 0.5 * _BACKGROUND_DISTANCE,
    )
    fit = fit_mixture(
        problem,
        Mixture(shares, blobs.means, blobs.covariances),
        method=settings.method,
        marginals=marginals,
        prior=_with_anchors(prior, blobs),
        covariances=CovarianceUpdate(usual, _SHAPE_PRIOR_POINTS, BLOCKS),
        frozen=frozen,
        max_iterations=max_iterations,
        tolerance=2e-4,
        marginal_tolerance=1e-3,
        max_scalings=30,
    )
    means = fit.mixture.means.copy()
    means[blobs.anchored, :3] = blobs.xyz_um[blobs.anchored]
    probabilities = fit.plan.responsibilities * foreground[near.points]
    kept = np.flatnonzero(probabilities > LEAST_PROBABILITY)
    pairs, probabilities = near.subset(kept), np.minimum(probabilities[kept], 1)
    cores = core_signals(voxels, means[:, :3], settings.radius_um)
    if blobs.anchored.any():
        # A centre placed by hand may miss the bright part, or lie between two merged lobes.
        brightest = probabilities * voxels.brightness[pairs.points] ** 4
        own = pairs.mean_by_component(voxels.signal, brightest)
        off_centre = blobs.anchored & (brightness(own) > brightness(cores))
        cores[off_centre] = own[off_centre]
    fitted = replace(
        blobs,
        means=means,
        covariances=fit.mixture.covariances,
        cores=np.where(frozen[:, None], blobs.cores, cores),
        masses=np.where(frozen, blobs.masses, fit.plan.masses * total),
    )
    return VoxelFit(fitted, pairs, probabilities), fit.convergence


def _foreground(voxels: Voxels, blobs: Blobs, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """Each voxel's (N,) probability of lying in a blob, and its weight (N,) in the fit.

    Both compare it with the core of its own blob, so dim and bright nuclei weigh the same.
    """
    problem = make_problem(voxels.points, pairs, background=-1e4)
    mixture = Mixture(np.full(len(blobs), 1 / len(blobs)), blobs.means, blobs.covariances)
    owners = e_step(problem, mixture).responsibilities
    levels = (brightness(blobs.cores) * blobs.dimmest_lobe).astype(owners.dtype)
    core = pairs.sum_by_point(owners * pairs.spread(levels))
    relative = np.minimum((voxels.brightness + 1e-4) / (core + 1e-4), 1.2)
    foreground = expit((relative - _EDGE) / _EDGE_SOFTNESS) * pairs.sum_by_point(owners)
    return foreground, foreground * relative


def core_signals(voxels: Voxels, xyz_um: np.ndarray, radius_um: float) -> np.ndarray:
    """(K, 4) the mean signal close to each of `xyz_um` (K, 3)."""
    radius = _CORE_RADIUS * radius_um
    reach = float(np.hypot(radius, 0.5 * max(voxels.voxel_size_um)))
    pairs = voxels.near(xyz_um, reach)
    weights = 1.001 - squared_offsets(voxels, pairs, xyz_um) / reach**2
    return pairs.mean_by_component(voxels.signal, weights)


def squared_offsets(voxels: Voxels, pairs: Pairs, xyz_um: np.ndarray) -> np.ndarray:
    """(P,) µm² between each pair's voxel and its place in `xyz_um` (K, 3)."""
    offsets = voxels.points.T[:3].take(pairs.points, axis=1)
    offsets -= pairs.spread(xyz_um.T.astype(offsets.dtype))
    return np.einsum("dp,dp->p", offsets, offsets)


def _expected_shares(blobs: Blobs) -> np.ndarray:
    """(K,) the weights: each nucleus's own size, drawn toward the typical one."""
    relative = np.nan_to_num(blobs.masses / typical_mass(blobs), nan=1.0)
    sizes = np.maximum(relative, 0.02) ** np.where(blobs.live, _OWN_SIZE, 1)
    return sizes / sizes.sum()


def _with_anchors(prior: MeanPrior | None, blobs: Blobs) -> MeanPrior:
    means = blobs.means.copy() if prior is None else prior.means.copy()
    precisions = np.zeros_like(blobs.covariances) if prior is None else prior.precisions.copy()
    means[blobs.anchored, :3] = blobs.xyz_um[blobs.anchored]
    precisions[blobs.anchored, :3, :3] = _ANCHOR_PRECISION * np.eye(3)
    return MeanPrior(means, precisions)
