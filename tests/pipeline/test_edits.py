import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.pipeline import edits
from napari_sinkhorn_seg.pipeline.edits import apply_edit, renamed
from napari_sinkhorn_seg.pipeline.history import History
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.store.state import from_state, to_state
from napari_sinkhorn_seg.synthetic.samples import five_neurons


def named(result, name):
    (nucleus,) = [nucleus for nucleus in result.nuclei if nucleus.name == name]
    return nucleus


def test_a_name_in_use_is_swapped_or_taken(result):
    first, second = named(result, "AVAL").label, named(result, "VB2").label
    swapped = apply_edit(result, edits.Rename(first, "vb02", swap=True))
    assert (first, "AVAL", "VB2") in renamed(result, swapped)
    other = swapped.nucleus(second)
    assert (other.status, other.pinned, other.hint) == ("auto", False, "AVAL")
    assert other.confidence < 0.9
    taken = apply_edit(swapped, edits.Rename(first, "AVAL"))
    assert named(taken, "AVAL").label == first
    assert (taken.nucleus(second).name, taken.nucleus(second).status) == ("VB2", "auto")


def test_other_names_are_kept_as_typed_and_vague_ones_may_recur(result):
    for label, name in enumerate(["my Cell", "glia", "glia"], start=1):
        result = apply_edit(result, edits.Rename(label, name))
    assert [nucleus.name for nucleus in result.nuclei[:3]] == ["my Cell", "glia", "glia"]


def test_a_deleted_nucleus_stays_out_until_it_is_added_again(result):
    gone = named(result, "AVAL")
    mask = result.label_image() == gone.label
    deleted = apply_edit(result, edits.Delete((gone.label,), artefact=True))
    assert deleted.removed == (replace(gone, status="artefact"),)
    assert not deleted.label_image()[mask].any()
    back = apply_edit(deleted, edits.Add(gone.xyz_um))
    added = back.nucleus(result.next_label)
    assert (added.name, added.status, added.xyz_um) == ("AVAL", "added", gone.xyz_um)
    assert (back.label_image()[mask] == added.label).mean() > 0.8


def test_merging_then_splitting_finds_both_nuclei_again(result):
    first = named(result, "AVAL")
    others = [nucleus for nucleus in result.nuclei if nucleus is not first]
    second = min(others, key=lambda n: np.linalg.norm(np.subtract(n.xyz_um, first.xyz_um)))
    merged = apply_edit(result, edits.Merge((first.label, second.label)))
    assert len(merged.nuclei) == len(result.nuclei) - 1
    assert merged.nucleus(first.label).volume_um3 > 1.3 * first.volume_um3
    split = apply_edit(merged, edits.Split(first.label))
    for nucleus in (first, second):
        assert named(split, nucleus.name).xyz_um == pytest.approx(nucleus.xyz_um, abs=0.5)


def test_splitting_then_merging_restores_the_mask(result):
    whole = named(result, "AVAL")
    split = apply_edit(result, edits.Split(whole.label))
    labels = (whole.label, result.next_label)
    assert all(split.nucleus(label).volume_um3 > 0.25 * whole.volume_um3 for label in labels)
    merged = apply_edit(split, edits.Merge(labels))
    before, after = (r.label_image() == whole.label for r in (result, merged))
    assert (before & after).sum() > 0.8 * (before | after).sum()


def test_a_move_changes_no_centre_that_is_far_away_or_confirmed(result):
    moved = named(result, "AVAL")
    order = sorted(result.nuclei, key=lambda n: np.linalg.norm(np.subtract(n.xyz_um, moved.xyz_um)))
    target = tuple(np.add(moved.xyz_um, 0.6))
    after = apply_edit(result, edits.Confirm(order[1].label))
    after = apply_edit(after, edits.Move(moved.label, target))
    assert after.nucleus(moved.label).xyz_um == target
    assert all(after.nucleus(n.label).xyz_um == n.xyz_um for n in (order[1], *order[30:]))


def test_a_flip_swaps_sides_in_confirmed_names_too(result):
    left, right = named(result, "AVAL").label, named(result, "RMER").label
    flipped = apply_edit(apply_edit(result, edits.Confirm(left)), edits.Flip())
    assert flipped.naming.handedness == flipped.settings.handedness == "left"
    assert (flipped.nucleus(left).name, flipped.nucleus(right).name) == ("AVAR", "RMEL")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (edits.Add((-5.0, 0.0, 0.0)), "outside the stack"),
        (edits.Move(1, (np.nan, 0.0, 0.0)), "outside the stack"),
        (edits.Confirm(9999), "no nucleus 9999"),
        (edits.Merge((1, 1)), "two or more"),
        (edits.Merge((1, 150)), "too far"),
    ],
)
def test_an_impossible_edit_is_refused(result, edit, message):
    with pytest.raises(InputError, match=message):
        apply_edit(result, edit)


@pytest.fixture(scope="module", params=[Channels(0, 1, 2, 3), Channels(white=3)])
def small(request):
    sample = five_neurons(0)
    return segment(replace(sample.stack, channels=request.param), sample.atlas)


def test_work_goes_on_after_everything_is_deleted(small):
    empty = apply_edit(small, edits.Delete(tuple(n.label for n in small.nuclei)))
    assert not empty.label_image().any()
    (nucleus,) = apply_edit(empty, edits.Add(small.nuclei[0].xyz_um, "PDA")).nuclei
    assert nucleus.name == "PDA"
    assert nucleus.volume_um3 == pytest.approx(small.nuclei[0].volume_um3, rel=0.3)


labels = st.integers(1, 7)
places = st.tuples(st.floats(0, 30), st.floats(0, 16), st.floats(0, 16))
any_edit = st.one_of(
    st.builds(edits.Rename, labels, st.sampled_from(["PDA", "DVB", "", "x"]), st.booleans()),
    st.builds(edits.Confirm, labels),
    st.builds(edits.Move, labels, places),
    st.builds(edits.Add, places, st.sampled_from(["", "PDA"])),
    st.builds(edits.Delete, st.tuples(labels)),
    st.builds(edits.Split, labels),
    st.builds(edits.Merge, st.tuples(labels, labels)),
    st.just(edits.Flip()),
)


def snapshot(result):
    meta, arrays = to_state(result)
    return json.dumps(meta), {key: array.tobytes() for key, array in arrays.items()}


@settings(max_examples=15)
@given(st.lists(any_edit, min_size=3, max_size=8))
def test_any_edits_stay_consistent_survive_storage_and_undo(small, sequence):
    start, history = snapshot(small), History(small)
    for edit in sequence:
        try:
            history.push(apply_edit(history.current, edit))
        except InputError:
            continue
        now = history.current
        names = [nucleus.name for nucleus in now.nuclei if nucleus.name]
        assert len(names) == len(set(names))
        live = {nucleus.label for nucleus in now.nuclei}
        assert set(now.labelled_voxels()[0]) <= live
        assert not live & {nucleus.label for nucleus in now.removed}
        assert np.isfinite(now.fit.blobs.means).all()
    end = snapshot(history.current)
    assert snapshot(from_state(json.loads(end[0]), to_state(history.current)[1])) == end
    while history.can_undo:
        history.undo()
    assert snapshot(history.current) == start
    while history.can_redo:
        history.redo()
    assert snapshot(history.current) == end


def test_a_state_with_a_stray_index_is_refused(small):
    meta, arrays = to_state(small)
    with pytest.raises(ValueError, match="do not fit"):
        from_state(meta, {**arrays, "mixture.pairs.voxels": arrays["mixture.pairs.voxels"] + 10**6})


def test_a_block_is_confirmed_with_the_names_that_were_shown(result):
    chosen = [nucleus for nucleus in result.nuclei[:60] if nucleus.name]
    after = apply_edit(result, edits.ConfirmAll(tuple(nucleus.label for nucleus in chosen)))
    confirmed = [(n.label, n.name) for n in after.nuclei if n.status == "confirmed"]
    assert confirmed == [(nucleus.label, nucleus.name) for nucleus in chosen]


def test_undo_is_bounded_by_the_bytes_that_steps_do_not_share(result):
    def steps_kept(edit, most_bytes):
        history = History(result, most_bytes)
        for step in range(4):
            history.push(apply_edit(history.current, edit(step)))
        return sum(history.can_undo and bool(history.undo()) for _ in range(4))

    of_a_name = 3 * result.naming.probabilities.nbytes
    centre = result.nuclei[0].xyz_um
    assert steps_kept(lambda step: edits.Confirm(1 + step), 5 * of_a_name) == 4
    assert (
        steps_kept(lambda step: edits.Move(1, tuple(np.add(centre, step / 9))), 5 * of_a_name) < 4
    )
