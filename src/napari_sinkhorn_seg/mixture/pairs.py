"""Which points meet which components. No point-by-component matrix is ever built."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np


@dataclass(frozen=True, eq=False)
class Pairs:
    """P pairs, sorted by component: k meets the points `points[starts[k]:starts[k + 1]]`.

    Every sum is taken in one fixed order, so it is the same on every run.
    """

    starts: np.ndarray
    points: np.ndarray
    point_count: int

    @classmethod
    def where(cls, meets: np.ndarray) -> "Pairs":
        """From (N, K) bool, for small problems."""
        return cls(np.r_[0, meets.sum(axis=0).cumsum()], np.nonzero(meets.T)[1], len(meets))

    @property
    def counts(self) -> np.ndarray:
        """(K,) how many points each component meets."""
        return self.starts[1:] - self.starts[:-1]

    def span(self, component: int) -> slice:
        return slice(self.starts[component], self.starts[component + 1])

    def spans(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(self.starts.tolist())]

    def subset(self, kept: np.ndarray) -> "Pairs":
        """Only the pairs at the ascending indices `kept`."""
        return Pairs(np.searchsorted(kept, self.starts), self.points[kept], self.point_count)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """(..., P) each pair's entry of the components' `values` (..., K)."""
        return np.repeat(values, self.counts, axis=-1)

    def sum_by_component(self, values: np.ndarray) -> np.ndarray:
        """(..., K) sums of `values` (..., P), in double precision."""
        sums, met = np.zeros((*values.shape[:-1], len(self.starts) - 1)), self.counts > 0
        sums[..., met] = np.add.reduceat(values, self.starts[:-1][met], axis=-1)
        return sums

    def mean_by_component(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(K, C) means of the points' `values` (N, C), with the pairs' `weights` (P,)."""
        sums = self.sum_by_component(values.take(self.points, axis=0).T * weights)
        return (sums / np.maximum(self.sum_by_component(weights), 1e-9)).T

    def sum_by_point(self, values: np.ndarray) -> np.ndarray:
        """(N,) sums of `values` (P,)."""
        sums = np.zeros(self.point_count, values.dtype)
        np.add.at(sums, self.points, values)
        return sums

    def to_dense(self, values: np.ndarray) -> np.ndarray:
        """(N, K), for small problems."""
        dense = np.zeros((self.point_count, len(self.counts)), values.dtype)
        dense[self.points, self.spread(np.arange(len(self.counts)))] = values
        return dense
