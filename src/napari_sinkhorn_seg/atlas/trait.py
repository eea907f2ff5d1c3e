"""How one three-number trait, position or colour, varies over the neurons of an animal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh


@dataclass(frozen=True, eq=False)
class Trait:
    """In one animal neuron k has the value `mean[k] + modes[k] @ z + noise`, with z ~ N(0, I).

    All neurons share z, so the ones already matched tell where to look for the rest.

    Attributes:
        mean: (K, 3).
        modes: (K, 3, R) the ways in which whole animals differ.
        noise: (K, 3, 3) covariance of what is each neuron's own.
    """

    mean: np.ndarray
    modes: np.ndarray
    noise: np.ndarray

    @classmethod
    def from_covariance(
        cls, mean: np.ndarray, shared: np.ndarray, noise: np.ndarray, rank: int
    ) -> "Trait":
        """Keep the `rank` largest modes of the (3K, 3K) `shared`; the rest joins the noise."""
        size = len(shared)
        variances, vectors = eigh(shared, subset_by_index=(max(size - rank, 0), size - 1))
        modes = (vectors * np.sqrt(np.maximum(variances, 0)))[:, ::-1].reshape(len(mean), 3, -1)
        return cls(mean, modes, noise + diagonal_blocks(shared) - modes @ modes.mT)

    @cached_property
    def covariances(self) -> np.ndarray:
        """(K, 3, 3) the whole spread of each neuron when nothing is known of the animal."""
        return self.noise + self.modes @ self.modes.mT

    def shared_covariance(self) -> np.ndarray:
        """(3K, 3K) covariance of the part that the modes describe."""
        flat = self.modes.reshape(self.mean.size, -1)
        return flat @ flat.T

    def predict(
        self, observed: np.ndarray, precision: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Predict each neuron from the observations of all the others.

        Leaving a neuron's own observation out keeps a wrong match from confirming itself.

        Args:
            observed: (K, 3) values.
            precision: (K, 3, 3) inverse covariance of each observation; zero where there is none.

        Returns:
            Means (K, 3), covariances (K, 3, 3), and the log of the prior probability that the
            animal's shape costs beyond what those predictions already charge.
        """
        count, _, rank = self.modes.shape
        flat = self.modes.reshape(3 * count, rank)
        weighted = (precision @ self.modes).reshape(3 * count, rank)
        residual = observed - self.mean
        information = np.eye(rank) + flat.T @ weighted
        posterior = np.linalg.inv(information)
        amounts = posterior @ (weighted.T @ residual.ravel())
        spread = (flat @ posterior).reshape(count, 3, rank) @ self.modes.mT
        leverage = spread @ precision
        without_own = np.linalg.inv(np.eye(3) - leverage)
        shift = (self.modes @ amounts)[..., None] - leverage @ residual[..., None]
        return (
            self.mean + (without_own @ shift)[..., 0],
            self.noise + without_own @ spread,
            -0.5 * float(amounts @ amounts),
        )


def diagonal_blocks(matrix: np.ndarray) -> np.ndarray:
    """(K, 3, 3) from (3K, 3K)."""
    count = len(matrix) // 3
    return matrix.reshape(count, 3, count, 3)[np.arange(count), :, np.arange(count)]
