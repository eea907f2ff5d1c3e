"""Estimate a trait's mean, modes and noise from animals in which only some neurons are named."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from napari_sinkhorn_seg.atlas.trait import diagonal_blocks

DEGREES_OF_FREEDOM = 5.0
_ROUNDS = 6
_NOISE_PRIOR_ANIMALS = 12.0


@dataclass(frozen=True, eq=False)
class Belief:
    """Mean (K, 3), covariance shared by the neurons (3K, 3K), and each one's noise (K, 3, 3)."""

    mean: np.ndarray
    shared: np.ndarray
    noise: np.ndarray


@dataclass(frozen=True, eq=False)
class Mirror:
    """How left and right exchange: each neuron's partner (K,), and each axis's sign (3,)."""

    rows: np.ndarray
    signs: np.ndarray

    def average(self, matrix: np.ndarray) -> np.ndarray:
        """The mean of a (3K, 3K) matrix and its mirror image."""
        index, signs = _flat(self.rows), np.tile(self.signs, len(self.rows))
        return (matrix + matrix[np.ix_(index, index)] * np.outer(signs, signs)) / 2

    def average_blocks(self, blocks: np.ndarray) -> np.ndarray:
        return (blocks + blocks[self.rows] * np.outer(self.signs, self.signs)) / 2


def estimate(
    animals: Sequence[tuple[np.ndarray, np.ndarray]],
    prior: Belief,
    prior_animals: float,
    mean_precision: np.ndarray,
    mirror: Mirror,
) -> Belief:
    """MAP EM with missing neurons, in which Student-t noise discounts wrongly named cells.

    Args:
        animals: for each, the atlas rows (M,) of its named cells and their values (M, 3).
        prior: the start, and what the estimate is shrunk toward.
        prior_animals: how many animals the prior's shared covariance is worth.
        mean_precision: (3K, 3K) how firmly the prior's mean is held.
    """
    mean, shared, noise = prior.mean, prior.shared, prior.noise
    trust = [np.ones(len(rows)) for rows, _ in animals]
    seen = np.bincount(np.concatenate([rows for rows, _ in animals]), minlength=len(mean))
    seen = (seen + seen[mirror.rows])[:, None, None] / 2
    for _ in range(_ROUNDS):
        information = np.zeros_like(shared)
        pulls = np.zeros((len(animals), mean.size))
        scatter = np.zeros_like(noise)
        for animal, (rows, values) in enumerate(animals):
            index, own = _flat(rows), noise[rows] / trust[animal][:, None, None]
            inverse = _inverse(add_blocks(shared[index][:, index], own))
            pull = inverse @ (values - mean[rows]).ravel()
            information[np.ix_(index, index)] += inverse
            pulls[animal, index] = pull
            error = own @ pull.reshape(-1, 3, 1)
            moment = error @ error.mT + own - own @ diagonal_blocks(inverse) @ own
            distance = np.einsum("kij,kij->k", np.linalg.inv(noise[rows]), moment)
            trust[animal] = (DEGREES_OF_FREEDOM + 3) / (DEGREES_OF_FREEDOM + distance)
            scatter[rows] += trust[animal][:, None, None] * moment
        gradient = pulls.sum(axis=0) - mean_precision @ (mean - prior.mean).ravel()
        mean = mean + np.linalg.solve(information + mean_precision, gradient).reshape(-1, 3)
        moments = len(animals) * shared + shared @ (pulls.T @ pulls - information) @ shared
        shared = (mirror.average(moments) + prior_animals * prior.shared) / (
            len(animals) + prior_animals
        )
        noise = (mirror.average_blocks(scatter) + _NOISE_PRIOR_ANIMALS / 2 * prior.noise) / (
            seen + _NOISE_PRIOR_ANIMALS / 2
        )
    return Belief(mean, shared, noise)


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
