import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_sinkhorn_seg.imaging import filters
from napari_sinkhorn_seg.imaging.alignment import channel_shift
from napari_sinkhorn_seg.imaging.background import clean_channel

volumes = st.tuples(st.integers(2, 6), st.integers(2, 12), st.integers(2, 20)).map(
    lambda shape: np.random.default_rng(shape).random(shape, np.float32)
)


def triples(low, high):
    return st.tuples(*[st.floats(low, high)] * 3).map(np.array)


@given(volumes, triples(0.1, 3))
def test_smoothing_agrees_with_scipy(volume, sigma):
    expected = ndimage.gaussian_filter(volume, sigma, mode="nearest", truncate=3)
    np.testing.assert_allclose(filters.smooth(volume, sigma), expected, atol=1e-5)


@given(volumes, triples(-2.5, 2.5))
def test_shifting_agrees_with_scipy(volume, by):
    expected = ndimage.shift(volume, -by, order=1, mode="nearest")
    np.testing.assert_allclose(filters.shift(volume, by), expected, atol=1e-5)


@given(volumes, triples(0.5, 3))
def test_curvature_agrees_with_scipy(volume, weights):
    bends = [ndimage.correlate1d(volume, [-1, 2, -1], axis, mode="nearest") for axis in range(3)]
    found = filters.curvature(volume, weights.astype(np.float32))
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
    np.testing.assert_array_equal(filters.local_maxima(volume, 0.5), expected)


def test_subtracting_block_means_flattens_a_ramp():
    _, y, x = np.indices((2, 12, 20), np.float32)
    ramp = 3 * y + x
    filters.subtract_blocks(ramp, filters.block_means(ramp, 3, 4), 3, 4)
    np.testing.assert_allclose(ramp[:, 2:-2, 2:-2], 0, atol=1e-4)


def spots(shape=(20, 70, 70)):
    volume = np.zeros(shape, np.float32)
    volume[tuple(np.random.default_rng(0).integers(4, np.subtract(shape, 4), (25, 3)).T)] = 1
    blurred = ndimage.gaussian_filter(volume, (1, 2.5, 2.5))
    return blurred / np.median(blurred[volume > 0])


@pytest.mark.parametrize("by", [(0, 0, 0), (1, -2, 0), (0, 0.5, 1.5), (-2, 2, 2)])
def test_a_shift_between_channels_is_measured(by):
    moved = ndimage.shift(spots(), by)
    np.testing.assert_allclose(channel_shift(spots(), moved), by, atol=0.15)


def test_cleaning_leaves_the_nuclei_and_measures_the_noise():
    signal = 300 * spots()
    raw = np.random.default_rng(1).normal(signal + 500 + np.linspace(0, 40, 70), 5)
    raw[:, 3, 3], raw[:, :, -6:], raw[0, 0, 0] = 4095, 0, np.nan
    clean = clean_channel(raw, np.array([1.3, 4, 4]))
    assert clean.noise == pytest.approx(5, rel=0.15)
    assert np.abs(clean.signal - signal)[:, :, :-10].mean() < 6
    assert np.abs(clean.signal[:, 3, 3]).max() < 30
    assert not clean.saturated
    assert clean_channel(np.minimum(raw, 650), np.array([1.3, 4, 4])).saturated
