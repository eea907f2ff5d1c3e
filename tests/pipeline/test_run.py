from dataclasses import replace

import numpy as np
import pytest

from benchmarks import faults, nuclei, rendered
from benchmarks.rendered import cells_of, mean_iou
from benchmarks.rendered_set import rendered_worms
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.pipeline.scoring import pair_cells, score
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.synthetic.samples import five_neurons

RIGHT = Settings(handedness="right")


@pytest.fixture(scope="module")
def five():
    return five_neurons(0)


def test_a_head_is_found_outlined_and_named(head, result):
    found = score(cells_of(result), head.truth)
    assert found.named > 0.85
    assert found.f1 > 0.98
    assert found.error_um < 0.15
    assert mean_iou(result.label_image(), head.masks) > 0.65
    assert result.convergence.converged
    assert not result.warnings


def test_labels_probabilities_and_volumes_agree(result):
    image = result.label_image()
    labels, zyx, probabilities = result.labelled_voxels()
    assert np.count_nonzero(image) == len(labels)
    np.testing.assert_array_equal(image[tuple(zyx.T)], labels)
    total = np.zeros(image.shape)
    for nucleus in result.nuclei:
        index, chances = result.probability_voxels(nucleus.label)
        total[tuple(index.T)] += chances
        assert (image[tuple(index[chances > 0.5].T)] == nucleus.label).all()
        volume = (labels == nucleus.label).sum() * np.prod(result.voxel_size_um)
        assert nucleus.volume_um3 == pytest.approx(volume)
    assert total.max() < 1.001
    assert (total[tuple(zyx.T)] >= probabilities).all()


@pytest.mark.parametrize(
    "box", [np.s_[9:25, :, 5:], np.s_[::2, 1::3, ::-1], np.s_[3:3, :, :], np.s_[-30:, ::-2, :400]]
)
def test_a_part_of_a_probability_map_is_that_part_of_the_whole(result, box):
    np.testing.assert_array_equal(result.probability(90, box), result.probability(90)[box])


@pytest.mark.slow
def test_the_thread_count_changes_nothing(head, result, monkeypatch):
    monkeypatch.setenv("SINKHORN_SEG_THREADS", "1")
    assert segment(head.stack, head.atlas, RIGHT).nuclei == result.nuclei


@pytest.mark.slow
def test_a_turned_and_mirrored_stack_gets_the_same_names(head):
    swapped = replace(head.stack, data=head.stack.data.swapaxes(2, 3))
    found = cells_of(segment(swapped, head.atlas, Settings(handedness="left")))
    assert score(replace(found, xyz_um=found.xyz_um[:, [1, 0, 2]]), head.truth).named > 0.85


@pytest.mark.slow
@pytest.mark.parametrize("fault", faults.FAULTS)
def test_faults_of_real_stacks_cost_little(head, fault):
    stack = Stack(fault(head.stack.data[:4]), head.stack.voxel_size_um, Channels(0, 1, 2, 3))
    result = segment(stack, head.atlas, RIGHT)
    found = score(cells_of(result), head.truth)
    assert found.f1 > 0.96
    assert found.error_um < 0.25
    assert any("saturated" in w for w in result.warnings) == (fault is faults.saturated)


@pytest.mark.parametrize("method", ["sinkhorn", "vanilla", "overparameterized"])
def test_every_method_names_the_five_neurons(five, method):
    found = segment(five.stack, five.atlas, Settings(method=method))
    assert score(cells_of(found), five.truth)[:2] == (1, 1)


def test_one_channel_is_segmented_and_left_unnamed(five):
    found = segment(replace(five.stack, channels=Channels(white=3)), five.atlas)
    assert score(cells_of(found), five.truth)[:2] == (0, 1)
    assert found.naming is None
    assert "left unnamed" in found.warnings[0]


def test_a_blank_colour_channel_is_reported(five):
    data = five.stack.data.copy()
    data[1] = np.random.default_rng(0).poisson(100, data[1].shape)
    warnings = segment(replace(five.stack, data=data), five.atlas).warnings
    assert any("green channel is blank" in warning for warning in warnings)


def test_a_region_keeps_only_the_nuclei_in_it(head):
    within = np.zeros(head.stack.data.shape[2:], bool)
    within[:, :250] = True
    found = cells_of(segment(head.stack, head.atlas, RIGHT, within=within))
    edge = 250 * head.stack.voxel_size_um[2]
    assert found.xyz_um[:, 0].max() < edge + 1
    assert abs(len(found.names) - (head.truth.xyz_um[:, 0] < edge).sum()) <= 4


def test_given_centres_stay_and_their_names_are_pinned(five):
    xyz_um = np.r_[five.truth.xyz_um[:3] + 0.2, [[1, 1, 1], [-50, 0, 0]]]
    found = segment(five.stack, five.atlas, centres=Cells(xyz_um, None, ("mine", "", "", "", "")))
    np.testing.assert_array_equal(cells_of(found).xyz_um, xyz_um[:4])
    assert [n.status for n in found.nuclei] == ["confirmed", "auto", "auto", "auto"]
    assert found.nuclei[0].name == "mine"
    assert all(nucleus.volume_um3 > 0 for nucleus in found.nuclei)
    assert any("left out" in warning for warning in found.warnings)


@pytest.mark.parametrize("shape", [(12, 60, 60), (2, 12, 12), (30, 200, 200)])
@pytest.mark.parametrize("kind", ["zero", "constant", "noise", "few photons"])
def test_a_blank_stack_is_refused(five, kind, shape):
    rng = np.random.default_rng(0)
    data = {
        "zero": lambda size: np.zeros(size, np.uint16),
        "constant": lambda size: np.full(size, 100, np.uint16),
        "noise": lambda size: rng.normal(100, 6, size).astype(np.uint16),
        "few photons": lambda size: rng.poisson(0.1, size).astype(np.uint8),
    }[kind]((4, *shape))
    with pytest.raises(InputError, match="blank"):
        segment(Stack(data, (1, 0.4, 0.4), Channels(0, 1, 2, 3)), five.atlas)


@pytest.mark.parametrize(
    "size", [(1000, 300, 300), (0.3, 0.3, 1.5), (1e-3, 3e-4, 3e-4), (1, 0.04, 0.04)]
)
def test_an_impossible_voxel_size_is_refused(five, size):
    with pytest.raises(InputError, match="Check the voxel size"):
        segment(replace(five.stack, voxel_size_um=size), five.atlas)


def test_progress_rises_and_can_cancel(five):
    shares = []
    segment(five.stack, five.atlas, progress=lambda share, stage: shares.append(share))
    assert shares == sorted(shares)
    assert shares[-1] == 1
    with pytest.raises(ZeroDivisionError):
        segment(five.stack, five.atlas, progress=lambda share, stage: 1 / (share < 0.5))


def test_the_reporter_is_measured_in_proportion(head, result):
    found, true = pair_cells(cells_of(result), head.truth).T
    measured = np.array([nucleus.reporter for nucleus in result.nuclei])[found]
    assert np.corrcoef(measured, head.reporter[true])[0, 1] > 0.95


def test_real_nuclei_are_found(shared):
    figures = [nuclei.ours(name) for name in nuclei.STACKS]
    recall, f1 = np.mean(figures, axis=0)
    assert recall >= 0.80
    assert f1 >= 0.83


@pytest.mark.slow
def test_stacks_rendered_from_real_worms_are_named(shared):
    one_fold = [worm for worm in rendered_worms() if worm.fold == 0][::4]
    named, f1, error_um, *_ = rendered.summary(one_fold, rendered.pipeline, "default")
    assert named >= 0.75
    assert f1 >= 0.975
    assert error_um <= 0.2
