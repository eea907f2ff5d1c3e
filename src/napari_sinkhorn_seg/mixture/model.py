"""The records that describe a mixture of K Gaussians in D dimensions, and its priors."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

Method = Literal["sinkhorn", "vanilla", "overparameterized"]


@dataclass(frozen=True, eq=False)
class Mixture:
    """`weights` (K,) are shares of all points; `means` (K, D); `covariances` (K, D, D).

    The weights sum to 1, or to less where a background takes the rest.
    """

    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray


@dataclass(frozen=True, eq=False)
class MeanPrior:
    """A Gaussian prior on each mean: `means` (K, D), `precisions` (K, D, D); zero for none."""

    means: np.ndarray
    precisions: np.ndarray


@dataclass(frozen=True, eq=False)
class CovarianceUpdate:
    """Re-estimate covariances, as if `strength` extra points had the covariance `toward`.

    Attributes:
        toward: (D, D) or (K, D, D). The default only keeps the estimates invertible.
        blocks: (D,) a block number for each dimension; different blocks stay uncorrelated.
    """

    toward: np.ndarray | None = None
    strength: float = 1e-6
    blocks: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Marginals:
    """How firmly Sinkhorn holds each component to its weight. The default is exactly.

    Attributes:
        firmness: the exponent of each scaling step; below 1, a wrong mass only costs a penalty.
        low, high: a mass between `low` and `high` times the weight is left alone.
    """

    firmness: float = 1.0
    low: float = 1.0
    high: float = 1.0

    def __post_init__(self) -> None:
        if not (0 < self.firmness <= 1 and 0 < self.low <= 1 <= self.high):
            raise ValueError("Marginals need 0 < firmness <= 1 and 0 < low <= 1 <= high.")

    def potentials(self, log_shortfall: np.ndarray) -> np.ndarray:
        """One Sinkhorn step. `log_shortfall` (K,) is log(weight / mass at zero potential)."""
        least, most = log_shortfall + np.log(self.low), log_shortfall + np.log(self.high)
        return self.firmness * np.clip(0.0, least, most)

    def dual_term(self, potentials: np.ndarray) -> np.ndarray:
        """What multiplies each weight in the loss: the potential itself when exact."""
        bound = np.where(potentials > 0, self.low, self.high)
        if self.firmness == 1:
            return bound * potentials
        penalty = self.firmness / (1 - self.firmness)
        return -bound * penalty * np.expm1(-potentials / penalty)


@dataclass(frozen=True)
class Convergence:
    """`loss` has one entry for the start and one for each of the `iterations`."""

    converged: bool
    iterations: int
    loss: tuple[float, ...]
