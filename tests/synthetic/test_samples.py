import math

import numpy as np
import pytest
from scipy import ndimage

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.frame import anatomical_axes
from napari_sinkhorn_seg.pipeline.scoring import score
from napari_sinkhorn_seg.synthetic.render import CAMERA_OFFSET
from napari_sinkhorn_seg.synthetic.samples import five_neurons, synthetic_head


@pytest.fixture(scope="module")
def head():
    return synthetic_head(reporter=True)


def test_masks_lie_on_the_true_centres(head):
    labels = np.arange(len(head.truth.names)) + 1
    centres = np.array(ndimage.center_of_mass(head.masks > 0, head.masks, labels))
    offsets = (centres * head.stack.voxel_size_um)[:, ::-1] - head.truth.xyz_um
    assert np.abs(np.median(offsets, axis=0)).max() < 0.03
    assert np.linalg.norm(offsets, axis=1).max() < 0.6


def test_each_channel_shows_its_true_values(head):
    labels = np.arange(len(head.truth.names)) + 1
    true = np.column_stack([head.truth.colours, head.white, head.reporter])
    for channel, values in zip(head.stack.data, true.T, strict=True):
        measured = ndimage.mean(channel, head.masks, labels)
        assert np.corrcoef(measured, values)[0, 1] > 0.85
        assert CAMERA_OFFSET < np.median(channel) < CAMERA_OFFSET + 15


@pytest.mark.parametrize(("hand", "determinant"), [("right", 1), ("left", -1)])
def test_the_head_has_the_hand_asked_for(hand, determinant):
    truth = synthetic_head(handedness=hand, voxel_size_um=(2, 2, 2)).truth
    assert np.linalg.det(anatomical_axes(truth.names, truth.xyz_um)) == pytest.approx(determinant)


def test_a_seed_fixes_the_sample():
    first, again, other = five_neurons(1), five_neurons(1), five_neurons(2)
    assert first.truth.names == ("PDA", "DVB", "PHAL", "ALNL", "PLML")
    assert np.array_equal(first.stack.data, again.stack.data)
    assert not np.array_equal(first.truth.xyz_um, other.truth.xyz_um)


def on_a_line(xs, names):
    return Cells(np.outer(xs, [1.0, 0, 0]), None, tuple(names))


def test_score_counts_misses_extras_and_wrong_names():
    truth = on_a_line([0, 10, 20, 30], ["A", "B", "C", ""])
    found = on_a_line([0.5, 11, 24, 30.2, 50], ["A", "C", "C", "", "B"])
    assert score(found, truth) == pytest.approx((1 / 3, 6 / 9, 0.5))


def test_score_of_nothing():
    named, f1, error_um = score(on_a_line([], []), on_a_line([0], ["A"]))
    assert (named, f1, math.isnan(error_um)) == (0, 0, True)
