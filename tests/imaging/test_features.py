from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.distance import cdist

from benchmarks.rendered import features_of
from napari_sinkhorn_seg.imaging import seeds
from napari_sinkhorn_seg.imaging.cleaning import clean_channel, estimate_gamma
from napari_sinkhorn_seg.imaging.grid import Grid
from napari_sinkhorn_seg.imaging.survey import survey
from napari_sinkhorn_seg.synthetic.render import render_cells
from napari_sinkhorn_seg.synthetic.samples import five_neurons, synthetic_head


@pytest.fixture(scope="module")
def head():
    return synthetic_head(seed=1)


def test_cleaning_leaves_the_nuclei_and_measures_the_noise():
    shape = (20, 70, 70)
    spots = np.zeros(shape)
    spots[tuple(np.random.default_rng(0).integers(4, np.subtract(shape, 4), (25, 3)).T)] = 1
    signal = ndimage.gaussian_filter(spots, (1, 2.5, 2.5))
    signal *= 300 / np.median(signal[spots > 0])
    raw = np.random.default_rng(1).normal(signal + 500 + np.linspace(0, 40, 70), 5)
    raw[:, 3, 3], raw[:, :, -6:], raw[0, 0, 0] = 4095, 0, np.nan
    where = Grid(shape, (1, 0.33, 0.33), shape), tuple(slice(0, n) for n in shape), 1.3
    clean = clean_channel(raw, *where)
    assert clean.noise == pytest.approx(5, rel=0.15)
    assert np.abs(clean.signal - signal)[:, :, :-10].mean() < 6
    assert np.abs(clean.signal[:, 3, 3]).max() < 30
    assert not clean.saturated
    assert clean_channel(np.minimum(raw, 650), *where).saturated


@pytest.mark.parametrize("radius_um", [0.9, 1.4, 2.2])
def test_the_radius_is_estimated(radius_um):
    five = five_neurons()
    sample = render_cells(
        five.truth, five.atlas, voxel_size_um=(0.7, 0.2, 0.2), radius_um=radius_um
    )
    assert survey(sample.stack).radius_um == pytest.approx(radius_um, rel=0.15)


@pytest.mark.parametrize("gamma", [0.5, 0.6, 1])
@pytest.mark.slow
def test_a_gamma_is_recognised_and_a_linear_file_left_alone(head, gamma):
    data = head.stack.data
    low, high = (np.percentile(data, q, axis=(1, 2, 3), keepdims=True) for q in (30, 99.8))
    saved = (255 * np.clip((data - low) / (high - low), 0, 1) ** gamma).astype(np.uint8)
    assert estimate_gamma(list(saved)) == pytest.approx(gamma, abs=0.1 * (gamma < 1))
    warnings = features_of(replace(head.stack, data=saved))[0].warnings
    assert any("gamma" in warning for warning in warnings) == (gamma < 1)


def test_even_camera_noise_is_no_gamma():
    ramp = np.random.default_rng(0).normal(np.linspace(20, 230, 400), 6, (10, 100, 400))
    assert estimate_gamma([ramp.clip(0, 255).astype(np.uint8)]) == 1


def test_a_still_worm_is_not_corrected(head):
    features, _ = features_of(head.stack)
    assert features.voxels.grid.slice_shifts_um is None
    assert not features.warnings


@pytest.mark.slow
def test_motion_between_slices_is_measured_and_named(head):
    size = np.array(head.stack.voxel_size_um)
    steps = np.random.default_rng(0).integers(-2, 3, (head.stack.data.shape[1], 2))
    slices = zip(head.stack.data.swapaxes(0, 1), steps, strict=True)
    moved = np.stack([np.roll(plane, step, (1, 2)) for plane, step in slices], axis=1)
    features, _ = features_of(replace(head.stack, data=moved))
    found = features.voxels.grid.slice_shifts_um[:, ::-1]
    errors = np.diff(found - steps * size[1:], axis=0)
    assert np.median(np.abs(errors)) < 0.1
    assert "moved between slices" in features.warnings[0]


@pytest.mark.slow
def test_drift_of_a_channel_is_undone_and_named(head):
    data = head.stack.data.copy()
    y, x = np.indices(data.shape[2:])
    # From 1.2 µm one way at the nose to as much the other way at the gut.
    along = y + np.linspace(-3, 3, x.shape[1])
    data[1] = [
        ndimage.map_coordinates(plane, (along, x + 2), order=1, mode="nearest") for plane in data[1]
    ]
    still, drifted = (features_of(replace(head.stack, data=d))[0] for d in (head.stack.data, data))
    assert "green by" in drifted.warnings[0]
    greens = [
        v.signal[cdist(head.truth.xyz_um, v.points[:, :3]).argmin(axis=1), 1]
        for v in (still.voxels, drifted.voxels)
    ]
    assert np.corrcoef(*greens)[0, 1] > 0.98


@pytest.mark.slow
def test_searching_in_bands_changes_no_seed(head, monkeypatch):
    found = []
    for voxels in (10**9, 300_000):
        monkeypatch.setattr(seeds, "_BAND_VOXELS", voxels)
        found.append(features_of(head.stack)[0].seeds_xyz_um)
    np.testing.assert_allclose(*found, atol=1e-3)
