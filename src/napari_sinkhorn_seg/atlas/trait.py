"""How position or colour varies over the neurons of an animal, and its estimation from animals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

# Of the Student-t noise. Heavy tails forgive a displaced nucleus and a wrongly named one.
# Tuned on real heads.
DEGREES_OF_FREEDOM = 5
# Chosen on real heads.
_EM_STEPS = 6

# For each animal, the atlas rows (M,) of its named cells and their values (M, 3).
Observations = Sequence[tuple[np.ndarray, np.ndarray]]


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
        noise_precisions, white_modes = self._whitened
        precisions = weights[:, None, None] * noise_precisions
        pulls = precisions @ (observed - self.mean)[..., None]
        design = (np.sqrt(weights)[:, None, None] * white_modes).reshape(3 * count, rank)
        flat = self.modes.reshape(3 * count, rank)
        # The modes times the posterior covariance of z.
        gains = flat @ np.linalg.inv(np.eye(rank) + design.T @ design)
        fitted = (gains @ (pulls.ravel() @ flat)).reshape(count, 3, 1)
        spread = np.vecdot(gains.reshape(count, 3, 1, rank), self.modes[:, None])
        without_own = inverted(np.eye(3) - spread @ precisions)[0]
        shift = without_own @ (fitted - spread @ pulls)
        return self.mean + shift[..., 0], self.noise + without_own @ spread

    @cached_property
    def _whitened(self) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of the noise, and the modes in units of the noise."""
        whitening = np.linalg.inv(np.linalg.cholesky(self.noise))
        return whitening.mT @ whitening, whitening @ self.modes


def inverted(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverses and (K,) determinants of (K, 3, 3), by cofactors: LAPACK is slower at this size."""
    entries, cycle = matrices.T, np.array([1, 2, 0, 1])
    wrapped = entries[cycle[:, None], cycle]
    adjugates = wrapped[:3, :3] * wrapped[1:, 1:] - wrapped[:3, 1:] * wrapped[1:, :3]
    determinants = (entries[0] * adjugates[0]).sum(axis=0)
    return np.ascontiguousarray((adjugates / determinants).transpose(2, 0, 1)), determinants


def diagonal_blocks(matrix: np.ndarray) -> np.ndarray:
    """(K, 3, 3) from (3K, 3K)."""
    count = len(matrix) // 3
    return matrix.reshape(count, 3, count, 3)[np.arange(count), :, np.arange(count)]


@dataclass(frozen=True, eq=False, kw_only=True)
class TraitPrior:
    """What is believed of a trait before the animals are seen.

    Attributes:
        mean: (K, 3).
        mean_covariance: (3K, 3K) how far the true mean may lie from it.
        shared: (3K, 3K) covariance of the variation that neurons share.
        noise: (K, 3, 3) covariance of each neuron's own variation.
        animals: how many animals `shared` and `noise` are worth.
    """

    mean: np.ndarray
    mean_covariance: np.ndarray
    shared: np.ndarray
    noise: np.ndarray
    animals: float


@dataclass(frozen=True, eq=False)
class Mirror:
    """How left and right exchange.

    Attributes:
        rows: (K,) each neuron's partner.
        signs: (3,) what becomes of each axis.
        significance: squared standard errors at which half of an asymmetry is believed.
    """

    rows: np.ndarray
    signs: np.ndarray
    significance: float

    def average(self, values: np.ndarray) -> np.ndarray:
        """The mean of (K, 3) values and their mirror image."""
        return (values + values[self.rows] * self.signs) / 2

    def average_blocks(self, blocks: np.ndarray) -> np.ndarray:
        """The same for (K, 3, 3) covariances."""
        return (blocks + blocks[self.rows] * np.outer(self.signs, self.signs)) / 2

    def average_matrix(self, matrix: np.ndarray) -> np.ndarray:
        """The same for a (3K, 3K) covariance."""
        index, signs = _flat(self.rows), np.tile(self.signs, len(self.rows))
        return (matrix + matrix[np.ix_(index, index)] * np.outer(signs, signs)) / 2


def estimate(animals: Observations, prior: TraitPrior, mirror: Mirror, rank: int) -> Trait:
    """MAP EM with missing neurons, in which Student-t noise discounts wrongly named cells.

    Left and right share their covariances. Their means differ from the prior's asymmetry only
    as far as the data clearly show, because chance asymmetry would mislead the choice of hand.
    `rank` is the number of modes to keep.
    """
    mean, shared, noise = prior.mean, prior.shared, prior.noise
    mean_precision = _inverse(prior.mean_covariance)
    weights = [np.ones(len(rows)) for rows, _ in animals]
    seen = np.bincount(np.concatenate([rows for rows, _ in animals]), minlength=len(mean))
    seen = (seen + seen[mirror.rows])[:, None, None] / 2
    for _ in range(_EM_STEPS):
        information = np.zeros_like(shared)
        pulls = np.zeros((len(animals), mean.size))
        scatter = np.zeros_like(noise)
        for animal, (rows, values) in enumerate(animals):
            index, own = _flat(rows), noise[rows] / weights[animal][:, None, None]
            inverse = _inverse(add_blocks(shared[index][:, index], own))
            pull = inverse @ (values - mean[rows]).ravel()
            information[np.ix_(index, index)] += inverse
            pulls[animal, index] = pull
            error = own @ pull.reshape(-1, 3, 1)
            moment = error @ error.mT + own - own @ diagonal_blocks(inverse) @ own
            distance = np.einsum("kij,kij->k", np.linalg.inv(noise[rows]), moment)
            weights[animal] = (DEGREES_OF_FREEDOM + 3) / (DEGREES_OF_FREEDOM + distance)
            scatter[rows] += weights[animal][:, None, None] * moment
        gradient = pulls.sum(axis=0) - mean_precision @ (mean - prior.mean).ravel()
        step = np.linalg.solve(information + mean_precision, gradient)
        mean = mean + step.reshape(-1, 3)
        moments = len(animals) * shared + shared @ (pulls.T @ pulls - information) @ shared
        shared = mirror.average_matrix(moments) + prior.animals * prior.shared
        shared = shared / (len(animals) + prior.animals)
        noise = mirror.average_blocks(scatter) + prior.animals / 2 * prior.noise
        noise = noise / (seen + prior.animals / 2)
    change = mirror.average(mean - prior.mean)
    asymmetry = _own_part(mean - prior.mean - change, shared, noise, mirror)
    chance = mirror.significance * np.einsum("kii->ki", noise / np.maximum(seen, 0.5))
    change += asymmetry**3 / (asymmetry**2 + chance)
    return Trait.from_covariance(prior.mean + change, shared, noise, rank)


def _own_part(
    asymmetry: np.ndarray, shared: np.ndarray, noise: np.ndarray, mirror: Mirror
) -> np.ndarray:
    """Remove the smooth asymmetry that comes of mounting most animals on the same side."""
    paired = np.flatnonzero(mirror.rows != np.arange(len(noise)))
    index = _flat(paired)
    total = add_blocks(shared[index][:, index], noise[paired])
    smooth = shared[:, index] @ np.linalg.solve(total, asymmetry[paired].ravel())
    return asymmetry - smooth.reshape(-1, 3)


def add_blocks(matrix: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """A (3K, 3K) matrix plus (K, 3, 3) blocks on its diagonal."""
    count = len(blocks)
    total = np.array(matrix, order="C").reshape(count, 3, count, 3)
    total[np.arange(count), :, np.arange(count)] += blocks
    return total.reshape(matrix.shape)


def _flat(rows: np.ndarray) -> np.ndarray:
    return (3 * rows[:, None] + np.arange(3)).ravel()


def _inverse(covariance: np.ndarray) -> np.ndarray:
    lower = lapack.dpotri(np.linalg.cholesky(covariance), lower=True)[0]
    return lower + np.tril(lower, -1).T
