"""Which points meet which components. No point-by-component matrix is ever built."""

from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.mixture import kernels


@dataclass(frozen=True, eq=False)
class Pairs:
    """P pairs, sorted by component: k meets the points `points[starts[k]:starts[k + 1]]`."""

    starts: np.ndarray
    points: np.ndarray
    point_count: int

    def span(self, component: int) -> slice:
        return slice(self.starts[component], self.starts[component + 1])

    def components(self) -> np.ndarray:
        """(P,) the component of each pair."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def sum_by_component(
        self, values: np.ndarray, point_scales: np.ndarray | None = None
    ) -> np.ndarray:
        """(K,) sums of `values` (P,), each times its point's scale (N,)."""
        scales = np.ones(self.point_count) if point_scales is None else point_scales
        scales = np.ascontiguousarray(scales, values.dtype)
        return kernels.sum_columns(self.starts, self.points, values, scales)

    def sum_by_point(
        self, values: np.ndarray, component_scales: np.ndarray | None = None
    ) -> np.ndarray:
        """(N,) sums of `values` (P,), each times its component's scale (K,)."""
        scales = np.ones(len(self.starts) - 1) if component_scales is None else component_scales
        out = np.zeros(self.point_count, values.dtype)
        scales = np.ascontiguousarray(scales, values.dtype)
        kernels.add_rows(self.starts, self.points, values, scales, out)
        return out

    def to_dense(self, values: np.ndarray) -> np.ndarray:
        """(N, K), for small problems."""
        dense = np.zeros((self.point_count, len(self.starts) - 1), values.dtype)
        dense[self.points, self.components()] = values
        return dense


def all_pairs(point_count: int, component_count: int) -> Pairs:
    """The dense case: every point meets every component."""
    points = np.tile(np.arange(point_count, dtype=np.uint32), component_count)
    return Pairs(np.arange(component_count + 1, dtype=np.int64) * point_count, points, point_count)


def nearby_pairs(points: np.ndarray, centres: np.ndarray, radius: float) -> Pairs:
    """Each of `centres` (K, D) meets the `points` (N, D) within `radius` of it.

    Fastest where neighbouring rows of `points` lie close together, as an image's voxels do.
    """
    coordinates = np.ascontiguousarray(points.T, np.float32)
    starts, found = kernels.pairs_within(
        coordinates, np.ascontiguousarray(centres, float), float(radius)
    )
    return Pairs(starts, found, len(points))
