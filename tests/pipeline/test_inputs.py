from dataclasses import replace

import numpy as np
import pytest

from benchmarks.rendered import cells_of
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.pipeline import edits
from napari_sinkhorn_seg.pipeline.edits import apply_edit
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.store.state import from_state, to_state
from napari_sinkhorn_seg.synthetic.render import render_cells
from napari_sinkhorn_seg.synthetic.samples import five_neurons

RIGHT = Settings(handedness="right")


@pytest.mark.slow
def test_unsure_names_are_hints_that_wait_for_review(head):
    names = list(head.truth.names)
    rows = [names.index("AVAL"), names.index("AWCR"), names.index("I1L")]
    names[rows[0]], names[rows[1]] = "AWCR", "AVAL"
    marks = replace(head.truth, names=tuple(names), unsure=np.isin(range(len(names)), rows))
    result = segment(head.stack, head.atlas, RIGHT, centres=marks)
    for now in (result, apply_edit(result, edits.Confirm(1 + names.index("RID")))):
        unsure = [now.nuclei[row] for row in rows]
        assert [nucleus.name for nucleus in unsure] == ["AVAL", "AWCR", "I1L"]
        assert all(n.status == "auto" and n.confidence < 0.9 for n in unsure)
    assert apply_edit(result, edits.Confirm(rows[0] + 1)).nuclei[rows[0]].confidence == 1


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (
            lambda xyz, last: xyz * (-1, -1, 1) + last * (1, 1, 0),
            "turned or mirrored.*open the .mat",
        ),
        (lambda xyz, last: xyz * (0.4, 0.4, 1), "µm, not voxels"),
        (lambda xyz, last: np.random.default_rng(0).uniform(0, last, xyz.shape), "belong to this"),
    ],
)
def test_centres_that_miss_the_nuclei_are_refused_with_the_likely_cause(head, mistake, cause):
    last = (np.subtract(head.stack.data.shape[1:], 1) * head.stack.voxel_size_um)[::-1]
    marks = replace(head.truth, xyz_um=mistake(head.truth.xyz_um, last))
    with pytest.raises(InputError, match=f"lie on no nucleus.*{cause}"):
        segment(head.stack, head.atlas, RIGHT, centres=marks)


@pytest.fixture(scope="module")
def fine():
    five = five_neurons(0)
    reporter = np.array([0, 100, 200, 400, 800.0])
    return render_cells(
        five.truth, five.atlas, voxel_size_um=(0.4, 0.15, 0.15), radius_um=1.5, reporter=reporter
    )


def test_fine_pixels_are_fitted_coarsely_and_outlined_finely(fine):
    result = segment(fine.stack, fine.atlas)
    assert np.prod(result.voxels.grid.shape_zyx) < fine.masks.size / 10
    image = result.label_image()
    for nucleus in result.nuclei:
        row = fine.truth.names.index(nucleus.name)
        ours, true = image == nucleus.label, fine.masks == row + 1
        assert (ours & true).sum() > 0.75 * (ours | true).sum()
        assert nucleus.xyz_um == pytest.approx(fine.truth.xyz_um[row], abs=0.1)
        assert nucleus.volume_um3 == pytest.approx(ours.sum() * 0.4 * 0.15**2)
    box = np.s_[10:30:3, ::-1, 40:]
    np.testing.assert_array_equal(result.label_image(box), image[box])


@pytest.mark.slow
def test_outlines_follow_a_worm_that_moved(head, result):
    steps = np.random.default_rng(0).integers(-2, 3, (head.stack.data.shape[1], 2))

    def moved(volume):
        return np.stack([np.roll(p, step, (0, 1)) for p, step in zip(volume, steps, strict=True)])

    stack = replace(head.stack, data=np.stack([moved(channel) for channel in head.stack.data]))
    twitched = segment(stack, head.atlas, RIGHT)
    ours, still = twitched.label_image() > 0, moved(result.label_image()) > 0
    assert (ours & still).sum() > 0.85 * (ours | still).sum()
    target = tuple(np.add(twitched.nuclei[0].xyz_um, 0.3))
    assert apply_edit(twitched, edits.Move(1, target)).nuclei[0].xyz_um == pytest.approx(target)


def test_given_masks_keep_their_outlines_and_values_through_edits(fine):
    masks = np.array([0, 7, 300, 12, 40_000, 9])[fine.masks]
    result = from_state(*to_state(segment(fine.stack, fine.atlas, labels=masks)))
    np.testing.assert_array_equal(result.label_image(), masks)
    assert [result.nucleus(k).name for k in (7, 300, 12, 40_000, 9)] == [*fine.truth.names]
    assert {nucleus.status for nucleus in result.nuclei} == {"auto"}
    levels = [result.nucleus(k).reporter for k in (7, 300, 12, 40_000, 9)]
    assert np.corrcoef(levels, fine.reporter)[0, 1] > 0.99

    split = apply_edit(result, edits.Split(12))
    image = split.label_image()
    assert set(image[masks == 12]) == {12, 40_001}
    np.testing.assert_array_equal(image[masks != 12], masks[masks != 12])
    merged = apply_edit(split, edits.Merge((12, 40_001)))
    np.testing.assert_array_equal(merged.label_image(), masks)
    deleted = apply_edit(merged, edits.Delete((7,)))
    np.testing.assert_array_equal(deleted.label_image(), masks * (masks != 7))
    back = apply_edit(deleted, edits.Add(tuple(cells_of(result).xyz_um[0])))
    assert (back.label_image()[masks == 7] == 40_002).mean() > 0.7


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m[1:], "shape"),
        (lambda m: m.astype(int) * 70_000, "at most 65535"),
        (np.zeros_like, "from 1"),
    ],
)
def test_unusable_masks_are_refused(fine, change, message):
    with pytest.raises(InputError, match=message):
        segment(fine.stack, fine.atlas, labels=change(fine.masks))
