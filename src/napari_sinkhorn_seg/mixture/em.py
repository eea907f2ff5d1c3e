"""Sinkhorn, vanilla and overparameterized EM in one loop (Mena et al. 2020)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from napari_sinkhorn_seg.mixture.model import (
    Convergence,
    CovarianceUpdate,
    Marginals,
    MeanPrior,
    Method,
    Mixture,
)
from napari_sinkhorn_seg.mixture.transport import Plan, Problem, e_step

EXACT = Marginals()
# Stands in for the points of an empty component, so that its mean stays where it is.
_LEAST_COUNT = 1e-12


@dataclass(frozen=True, eq=False)
class Fit:
    """`plan` is the E-step at `mixture`. The loss in `convergence` includes the priors' terms."""

    mixture: Mixture
    plan: Plan
    convergence: Convergence


def fit_mixture(
    problem: Problem,
    start: Mixture,
    *,
    method: Method = "sinkhorn",
    marginals: Marginals = EXACT,
    prior: MeanPrior | None = None,
    covariances: CovarianceUpdate | None = None,
    frozen: np.ndarray | None = None,
    potentials: np.ndarray | None = None,
    max_iterations: int = 100,
    tolerance: float = 1e-6,
    marginal_tolerance: float = 1e-6,
    max_scalings: int = 10_000,
    on_step: Callable[[Mixture], None] | None = None,
) -> Fit:
    """Fit a Gaussian mixture to the points of `problem` (see `make_problem`).

    Args:
        marginals: the mass constraint; only Sinkhorn EM has one.
        covariances: how to update them; None keeps them fixed.
        frozen: (K,) bool; these components keep their mean and covariance.
        potentials: (K,) a warm start. Each E-step starts from those of the one before.
        tolerance: stop once a step changes the loss by less than this.
        on_step: called with the mixture after each M-step.
    """
    held = marginals if method == "sinkhorn" else None
    mixture, losses = start, []
    for iteration in range(max_iterations + 1):
        plan = e_step(
            problem,
            mixture,
            held,
            potentials=potentials,
            tolerance=marginal_tolerance,
            max_scalings=max_scalings,
        )
        potentials = plan.potentials
        losses.append(plan.loss + _prior_penalty(mixture, prior, covariances) / problem.total)
        settled = iteration > 0 and abs(losses[-2] - losses[-1]) < tolerance
        if settled or iteration == max_iterations:
            break
        mixture = m_step(problem, mixture, plan, prior, covariances)
        if frozen is not None:
            mixture = replace(
                mixture,
                means=np.where(frozen[:, None], start.means, mixture.means),
                covariances=np.where(frozen[:, None, None], start.covariances, mixture.covariances),
            )
        if method == "overparameterized":
            weights = plan.masses / plan.masses.sum() * start.weights.sum()
            mixture = replace(mixture, weights=weights)
        if on_step:
            on_step(mixture)
    converged = settled and plan.marginal_error <= marginal_tolerance
    return Fit(mixture, plan, Convergence(converged, iteration, tuple(losses)))


def m_step(
    problem: Problem,
    mixture: Mixture,
    plan: Plan,
    prior: MeanPrior | None = None,
    covariances: CovarianceUpdate | None = None,
) -> Mixture:
    """MAP means given the covariances, then MAP covariances given those means."""
    origins = mixture.means
    first, second = _moments(problem, plan, origins)
    counts = (plan.masses * problem.total + _LEAST_COUNT)[:, None, None]
    if prior is None:
        shift = first / counts
    else:
        precisions = np.linalg.inv(mixture.covariances)
        pull = prior.precisions @ (prior.means - origins)[..., None]
        shift = np.linalg.solve(counts * precisions + prior.precisions, precisions @ first + pull)
    moved = replace(mixture, means=origins + shift[..., 0])
    if covariances is None:
        return moved

    cross = first * shift.mT
    scatter = second - cross - cross.mT + counts * shift * shift.mT
    if covariances.blocks is not None:
        scatter *= np.equal.outer(covariances.blocks, covariances.blocks)
    extra = covariances.strength * _target(covariances, origins.shape[1])
    return replace(moved, covariances=(scatter + extra) / (counts + covariances.strength))


def _moments(problem: Problem, plan: Plan, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first (K, D, 1) and second (K, D, D) moments of each component about `centres` (K, D)."""
    offsets, pairs = problem.offsets, problem.pairs
    weighted = offsets * (plan.responsibilities * problem.shares.take(pairs.points))
    products = np.array([weighted[:, span] @ offsets[:, span].T for span in pairs.spans()])
    recentre = np.tile(np.eye(centres.shape[1] + 1, len(offsets)), (len(centres), 1, 1))
    recentre[:, :-1, -1] = problem.origins - centres
    moments = problem.total * recentre @ products @ recentre.mT
    return moments[:, :-1, -1:], moments[:, :-1, :-1]


def _target(update: CovarianceUpdate, dimensions: int) -> np.ndarray:
    return np.eye(dimensions) if update.toward is None else update.toward


def _prior_penalty(
    mixture: Mixture, prior: MeanPrior | None, update: CovarianceUpdate | None
) -> float:
    """Minus the log prior of the parameters, less its minimum."""
    penalty = 0.0
    if prior is not None:
        offsets = mixture.means - prior.means
        penalty += np.einsum("kd,kde,ke->", offsets, prior.precisions, offsets)
    if update is not None:
        dimensions = mixture.means.shape[1]
        ratio = np.linalg.inv(mixture.covariances) @ _target(update, dimensions)
        divergence = np.trace(ratio, axis1=1, axis2=2) - np.linalg.slogdet(ratio)[1] - dimensions
        penalty += update.strength * divergence.sum()
    return 0.5 * float(penalty)
