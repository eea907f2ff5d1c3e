"""The two filters that are our own give what SciPy's do."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_sinkhorn_seg.imaging.cleaning import remove_hot_pixels
from napari_sinkhorn_seg.imaging.seeds import local_maxima

volumes = st.tuples(st.integers(2, 6), st.integers(2, 12), st.integers(2, 20)).map(
    lambda shape: np.random.default_rng(shape).random(shape, np.float32)
)


@given(volumes)
def test_maxima_agree_with_scipy(volume):
    around = ndimage.generate_binary_structure(3, 2)
    highest = ndimage.maximum_filter(volume, footprint=around, mode="nearest")
    expected = np.flatnonzero((volume == highest) & (volume > 0.5))
    np.testing.assert_array_equal(local_maxima(volume, volume > 0.5), expected)


@given(volumes, st.floats(0, 0.3), st.floats(0, 0.3))
def test_hot_pixels_agree_with_scipy(volume, offset, margin):
    plane = volume[0] ** 6
    cross = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    brightest = ndimage.maximum_filter(plane, footprint=cross, mode="mirror")
    hot = (plane > offset + margin) & (plane - offset > 3 * (brightest - offset) + margin)
    expected = np.where(hot, brightest, plane)
    remove_hot_pixels(plane, offset, margin)
    np.testing.assert_array_equal(plane, expected)
