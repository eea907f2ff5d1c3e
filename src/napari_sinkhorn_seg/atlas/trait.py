"""How one three-number trait, position or colour, varies over the neurons of an animal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# Of the Student-t noise. Heavy tails forgive a displaced nucleus and a wrongly named one.
# Tuned on real heads.
DEGREES_OF_FREEDOM = 5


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
        variances, vectors = np.linalg.eigh(shared)
        modes = (vectors * np.sqrt(np.maximum(variances, 0)))[:, ::-1][:, :rank]
        modes = modes.reshape(len(mean), 3, -1)
        return cls(mean, modes, noise + diagonal_blocks(shared) - modes @ modes.mT)

    @cached_property
    def covariances(self) -> np.ndarray:
        """(K, 3, 3) the whole spread of each neuron when nothing is known of the animal."""
        return self.noise + self.modes @ self.modes.mT

    def shared_covariance(self) -> np.ndarray:
        """(3K, 3K) covariance of the part that the modes describe."""
        flat = self.modes.reshape(self.mean.size, -1)
        return flat @ flat.T

    def predict(self, observed: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Predict each neuron from the observations of all the others.

        Leaving a neuron's own observation out keeps a wrong match from confirming itself.

        Args:
            observed: (K, 3) values.
            weights: (K,) what each is worth, about 1; 0 where there is none.

        Returns:
            Means (K, 3) and covariances (K, 3, 3).
        """
        count, _, rank = self.modes.shape
        whitening, white_modes = self._whitened
        residual = (observed - self.mean)[..., None]
        root = np.sqrt(weights)[:, None, None]
        design = (root * white_modes).reshape(3 * count, rank)
        posterior = np.linalg.inv(np.eye(rank) + design.T @ design)
        amounts = posterior @ (design.T @ (root * whitening @ residual).ravel())
        flat = self.modes.reshape(3 * count, rank)
        spread = (flat @ posterior).reshape(count, 3, rank) @ self.modes.mT
        leverage = spread @ (root**2 * whitening.mT @ whitening)
        without_own = np.linalg.inv(np.eye(3) - leverage)
        shift = without_own @ ((flat @ amounts).reshape(count, 3, 1) - leverage @ residual)
        return self.mean + shift[..., 0], self.noise + without_own @ spread

    @cached_property
    def _whitened(self) -> tuple[np.ndarray, np.ndarray]:
        whitening = np.linalg.inv(np.linalg.cholesky(self.noise))
        return whitening, whitening @ self.modes


def diagonal_blocks(matrix: np.ndarray) -> np.ndarray:
    """(K, 3, 3) from (3K, 3K)."""
    count = len(matrix) // 3
    return matrix.reshape(count, 3, count, 3)[np.arange(count), :, np.arange(count)]
