"""The E-step: entropic optimal transport of points to components, by Sinkhorn scaling."""

from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.mixture.model import Marginals, Mixture
from napari_sinkhorn_seg.mixture.pairs import Pairs

# Scalings are folded back into the exponent before they can overflow single precision.
_LARGEST_LOG_SCALE = 20.0
_SMALLEST_MASS = 1e-15
# exp() of less than this is subnormal in single precision, which is slow and adds nothing.
_LOG_FLOOR = -60.0


@dataclass(frozen=True, eq=False)
class Problem:
    """The part of a fit that does not change between steps; made by `make_problem`.

    Attributes:
        origins: (K, D) a point of each component. Offsets from it stay exact in single precision.
        offsets: (D + E, P) each pair's point, less its component's origin; then E rows of ones.
            One is needed, and more make up a multiple of four, which BLAS takes twice as fast.
        shares: (N,) each point's share of `total`, the sum of the point weights.
        background: (N,) log of the background's weight times its density; -inf for none.
    """

    pairs: Pairs
    origins: np.ndarray
    offsets: np.ndarray
    shares: np.ndarray
    total: float
    background: np.ndarray


@dataclass(frozen=True, eq=False)
class Plan:
    """The outcome of an E-step.

    Attributes:
        responsibilities: (P,) what a point's lack of 1 belongs to the background.
        potentials: (K,) w; all zero for vanilla and overparameterized EM.
        masses: (K,) the share of all points that each component received.
        loss: the transport loss, which at zero potentials is the mean negative log-likelihood.
        marginal_error: the share of all points that one more scaling step would move.
    """

    responsibilities: np.ndarray
    potentials: np.ndarray
    masses: np.ndarray
    loss: float
    marginal_error: float


def make_problem(
    points: np.ndarray,
    pairs: Pairs | int,
    *,
    point_weights: np.ndarray | None = None,
    background: np.ndarray | float | None = None,
) -> Problem:
    """Prepare `points` (N, D); single precision is kept, anything else becomes double.

    `pairs` is a `Pairs`, or the number of components where every point meets them all.
    """
    dtype = np.float32 if points.dtype == np.float32 else np.float64
    count = len(points)
    if not isinstance(pairs, Pairs):
        pairs = Pairs.where(np.ones((count, pairs), bool))
    if background is None:
        if not np.bincount(pairs.points, minlength=count).all():
            raise ValueError("Some points meet no component. Widen the radius or add a background.")
        background = -np.inf
    weights = np.ones(count) if point_weights is None else point_weights
    total = float(weights.sum(dtype=float))
    offsets = np.ones((points.shape[1] // 4 * 4 + 4, len(pairs.points)), dtype)
    origins, met = np.zeros((len(pairs.counts), points.shape[1]), dtype), pairs.counts > 0
    origins[met] = points[pairs.points[pairs.starts[:-1][met]]]
    for offset, values, origin in zip(offsets, points.T, origins.T, strict=False):
        np.subtract(values.take(pairs.points), pairs.spread(origin), out=offset)
    shares = (weights / total).astype(dtype)
    return Problem(pairs, origins, offsets, shares, total, np.full(count, background, dtype))


def e_step(
    problem: Problem,
    mixture: Mixture,
    marginals: Marginals | None = None,
    *,
    potentials: np.ndarray | None = None,
    tolerance: float = 1e-6,
    max_scalings: int = 10_000,
) -> Plan:
    """Share the points among the components; with no `marginals`, by Bayes' rule alone.

    Scaling starts from `potentials` (K,) and stops at a marginal error of `tolerance`.
    """
    log_density = _log_densities(problem, mixture)
    cold = marginals is None or potentials is None
    potentials = np.zeros(len(mixture.weights)) if cold else np.asarray(potentials, float)
    # No potential can bring points to a component that meets none.
    reachable = problem.pairs.counts > 0
    log_weights = np.log(np.maximum(mixture.weights, np.finfo(float).tiny))
    kernel = _Kernel(problem, log_density, potentials)
    error, momentum = 0.0, _Momentum(potentials)
    for scaling in range(max_scalings + 1):
        masses = kernel.scale(potentials)
        if marginals is None:
            break
        log_masses = kernel.log_masses(masses, reachable)
        updated = marginals.potentials(log_weights - log_masses + potentials) * reachable
        wanted = np.exp(np.minimum(log_masses + updated - potentials, 0))
        error = float(np.abs(wanted - masses)[reachable].sum())
        if error <= tolerance or scaling == max_scalings:
            break
        potentials = momentum.advance(potentials, updated, mixture.weights)
        if np.abs(potentials - kernel.potentials).max() > _LARGEST_LOG_SCALE:
            kernel = _Kernel(problem, log_density, potentials)
    dual = float(mixture.weights @ marginals.dual_term(potentials)) if marginals else 0.0
    return Plan(kernel.responsibilities(), potentials, masses, dual - kernel.mean_log(), error)


def _log_densities(problem: Problem, mixture: Mixture) -> np.ndarray:
    """(P,) log of weight times Gaussian density."""
    roots = np.linalg.cholesky(mixture.covariances)
    constants = (
        np.log(np.maximum(mixture.weights, np.finfo(float).tiny))
        - np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        - 0.5 * roots.shape[1] * np.log(2 * np.pi)
    )
    # With the offsets' row of ones, one product both centres and whitens a component's points.
    whiteners = np.linalg.inv(roots) * np.sqrt(0.5)
    shifts = whiteners @ (problem.origins - mixture.means)[..., None]
    maps = np.concatenate([whiteners, shifts], axis=2, dtype=problem.offsets.dtype)
    offsets = problem.offsets[: maps.shape[2]]
    whitened = np.empty_like(offsets[1:])
    for own, span in zip(maps, problem.pairs.spans(), strict=True):
        np.matmul(own, offsets[:, span], out=whitened[:, span])
    squares = np.einsum("dp,dp->p", whitened, whitened)
    return problem.pairs.spread(constants.astype(squares.dtype)) - squares


class _Momentum:
    """Nesterov's extrapolation, restarted on overshoot: far-apart clusters make scaling crawl."""

    def __init__(self, potentials: np.ndarray) -> None:
        self._previous, self._run = potentials, 0

    def advance(self, current: np.ndarray, updated: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The next potentials (K,), given that a plain step leads from `current` to `updated`."""
        travel, self._previous = updated - self._previous, updated
        self._run = self._run + 1 if (weights * (updated - current)) @ travel > 0 else 1
        return updated + (self._run - 1) / (self._run + 2) * travel


class _Kernel:
    """exp(log density + potentials), each point's largest entry being 1, and its scalings."""

    def __init__(self, problem: Problem, log_density: np.ndarray, potentials: np.ndarray) -> None:
        self.problem, self.potentials = problem, potentials
        self._pairs, self._row_peak = problem.pairs, problem.background.copy()
        self._log_values = log_density + self._pairs.spread(potentials.astype(log_density.dtype))
        np.maximum.at(self._row_peak, self._pairs.points, self._log_values)
        self._log_values -= self._row_peak.take(self._pairs.points)
        self._values = _floored_exp(self._log_values)
        self._background = _floored_exp(problem.background - self._row_peak)

    def scale(self, potentials: np.ndarray) -> np.ndarray:
        """Move to `potentials` and normalise the rows; returns the masses (K,)."""
        self._scales = np.exp(potentials - self.potentials).astype(self._values.dtype)
        self._scaled = self._values * self._pairs.spread(self._scales)
        self._row_sums = self._background + self._pairs.sum_by_point(self._scaled)
        row_scales = (self.problem.shares / self._row_sums).take(self._pairs.points)
        return self._pairs.sum_by_component(self._scaled * row_scales)

    def log_masses(self, masses: np.ndarray, reachable: np.ndarray) -> np.ndarray:
        """(K,) log of `masses`, summed again in the log domain where they have underflowed."""
        logs = np.log(np.maximum(masses, _SMALLEST_MASS))
        pairs = self._pairs
        for k in np.flatnonzero((masses < _SMALLEST_MASS) & reachable).tolist():
            rows = pairs.points[pairs.span(k)]
            row_scales = self.problem.shares[rows].astype(float) / self._row_sums[rows]
            terms = self._log_values[pairs.span(k)] + np.log(row_scales + np.finfo(float).tiny)
            logs[k] = np.logaddexp.reduce(terms) + np.log(self._scales[k])
        return logs

    def responsibilities(self) -> np.ndarray:
        return self._scaled / self._row_sums.take(self._pairs.points)

    def mean_log(self) -> float:
        logs = np.log(self._row_sums) + self._row_peak
        return float((self.problem.shares * logs).sum(dtype=float))


def _floored_exp(logs: np.ndarray) -> np.ndarray:
    floored = np.maximum(logs, _LOG_FLOOR)
    return np.exp(floored, out=floored)
