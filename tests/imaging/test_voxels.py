import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from napari_sinkhorn_seg.imaging.grid import Grid
from napari_sinkhorn_seg.imaging.voxels import Voxels


@given(st.integers(0, 10_000), st.floats(0.1, 4), st.integers(0, 8))
def test_the_voxels_near_a_place_are_those_within_the_radius(seed, radius_um, count):
    rng = np.random.default_rng(seed)
    grid = Grid((6, 20, 30), (1.0, 0.3, 0.3), (6, 15, 20))
    flat = np.flatnonzero(rng.random(grid.shape_zyx) < 0.6)
    voxels = Voxels(grid, flat, np.ones((len(flat), 4)), np.ones(4), np.ones((len(flat), 2)))
    places = rng.uniform(-3, 11, (count, 3))  # Some lie outside.
    pairs = voxels.near(places, radius_um)
    within = cdist(grid.positions(voxels.zyx(slice(None))), places) <= radius_um
    assert len(pairs.points) == within.sum()
    np.testing.assert_array_equal(pairs.to_dense(np.ones(len(pairs.points))), within)
    values = rng.random((len(flat), 2))
    means = pairs.mean_by_component(values, np.ones(len(pairs.points)))
    np.testing.assert_allclose(means * within.sum(axis=0)[:, None], within.T @ values)
