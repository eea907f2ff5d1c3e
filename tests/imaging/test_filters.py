import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

from napari_sinkhorn_seg.imaging import filters

volumes = st.tuples(st.integers(2, 6), st.integers(2, 12), st.integers(2, 20)).map(
    lambda shape: np.random.default_rng(shape).random(shape, np.float32)
)


def triples(low, high):
    return st.tuples(*[st.floats(low, high)] * 3).map(np.array)


@given(volumes, triples(0.1, 3))
def test_smoothing_agrees_with_scipy(volume, sigma):
    expected = ndimage.gaussian_filter(volume, sigma, mode="nearest", truncate=3)
    np.testing.assert_allclose(filters.smooth(volume, sigma), expected, atol=1e-5)


@given(volumes, triples(0.5, 3))
def test_curvature_agrees_with_scipy(volume, weights):
    bends = [ndimage.correlate1d(volume, [-1, 2, -1], axis, mode="nearest") for axis in range(3)]
    found = np.full_like(volume, np.nan)
    filters.curvature(volume, weights.astype(np.float32), found)
    np.testing.assert_allclose(found, np.tensordot(weights, bends, 1), atol=1e-4)


@given(volumes, triples(1, 4))
def test_opening_agrees_with_scipy(volume, reach):
    reach = reach.astype(int)
    expected = ndimage.grey_opening(volume, size=tuple(2 * reach + 1), mode="nearest")
    np.testing.assert_array_equal(filters.opening(volume, reach), expected)


@given(volumes)
def test_maxima_agree_with_scipy(volume):
    around = ndimage.generate_binary_structure(3, 2)
    highest = ndimage.maximum_filter(volume, footprint=around, mode="nearest")
    expected = np.flatnonzero((volume == highest) & (volume > 0.5))
    np.testing.assert_array_equal(filters.local_maxima(volume, volume > 0.5), expected)


@given(volumes, st.integers(2, 30), st.integers(2, 30))
def test_resizing_agrees_with_pillow(volume, height, width):
    plane = volume[0]
    edges = np.array([(0.3, 0), plane.shape])
    expected = Image.fromarray(plane).resize(
        (width, height), Image.Resampling.BILINEAR, tuple(edges[:, ::-1].ravel())
    )
    found = filters.resizer(plane.shape, (height, width), edges)(plane)
    np.testing.assert_allclose(found, expected, atol=1e-4)


@given(volumes, st.floats(0, 0.3), st.floats(0, 0.3))
def test_hot_pixels_agree_with_scipy(volume, offset, margin):
    plane = volume[0] ** 6
    cross = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    brightest = ndimage.maximum_filter(plane, footprint=cross, mode="mirror")
    hot = (plane > offset + margin) & (plane - offset > 3 * (brightest - offset) + margin)
    expected = np.where(hot, brightest, plane)
    filters.remove_hot_pixels(plane, offset, margin)
    np.testing.assert_array_equal(plane, expected)


def test_a_volume_of_many_slabs_and_blocks_agrees_with_scipy():
    volume, sigma = np.random.default_rng(0).random((9, 210, 330), np.float32), np.ones(3)
    expected = ndimage.gaussian_filter(volume, sigma, mode="nearest", truncate=3)
    np.testing.assert_allclose(filters.smooth(volume, sigma), expected, atol=1e-5)
    filters.curvature(volume, np.ones(3), expected)
    np.testing.assert_allclose(expected, -ndimage.laplace(volume, mode="nearest"), atol=1e-5)
    expected = filters.smooth(volume, sigma)
    assert filters.smooth(volume, sigma, in_place=True) is volume
    np.testing.assert_array_equal(volume, expected)
