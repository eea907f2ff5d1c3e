"""Doubtful answers, notes and absent neurons, from the edit to the files and back."""

import json
from dataclasses import replace

import numpy as np
import pytest

from napari_sinkhorn_seg.atlas.remarks import parse_answer
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.exports.tables import write_centers, write_checklist
from napari_sinkhorn_seg.io.tables.cell_table import read_marks, read_training_table
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline import edits, review
from napari_sinkhorn_seg.pipeline.carrying import carry_over
from napari_sinkhorn_seg.pipeline.edits import apply_edit
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.store.state import from_state, to_state
from tests.io.support import rows_of


def named(result, name):
    (nucleus,) = [nucleus for nucleus in result.nuclei if nucleus.name == name]
    return nucleus


def names(result):
    return {nucleus.label: nucleus.name for nucleus in result.nuclei}


def sure(result):
    return {(n.label, n.name) for n in result.nuclei if n.name and n.confidence >= SURE}


def said(nucleus):
    return nucleus.certainty, nucleus.answer, nucleus.note, nucleus.pinned and nucleus.name


@pytest.fixture(scope="module")
def torn(result):
    """The nucleus whose second name comes nearest to its first."""
    both = [nucleus for nucleus in result.nuclei if nucleus.name and nucleus.alternatives]
    return max(both, key=lambda nucleus: min(nucleus.confidence, nucleus.alternatives[0][1]))


@pytest.fixture(scope="module")
def answered(result):
    label = {name: named(result, name).label for name in ("AVAL", "VB2", "RMEL", "I3", "M4")}
    page = (
        edits.Answer(label["AVAL"], "aval"),
        edits.Answer(label["VB2"], "VB2", "probably"),
        edits.Answer(label["RMEL"], "RME", "class"),
        edits.Answer(label["I3"], "", "unknown"),
        edits.Note(label["M4"], "=dim,  µ \n and long"),
        edits.MarkAbsent("rid"),
    )
    return apply_edit(result, edits.Together(page))


@pytest.mark.parametrize(
    ("typed", "meaning"),
    [
        ("rmfr", ("RMFR", "certain")),
        ("RMFR?", ("RMFR", "probably")),
        ("?rmfr", ("RMFR", "probably")),
        ("rmf", ("RMF", "class")),
        ("RMF?", ("RMF", "class")),
        ("?", ("", "unknown")),
        ("my cell", ("my cell", "certain")),
        ("glia?", ("glia", "probably")),
    ],
)
def test_what_typed_text_means(head, typed, meaning):
    assert parse_answer(typed, head.atlas.names) == meaning


def test_a_probable_name_is_kept_and_weighed_but_makes_nothing_sure(result, torn):
    name, chance = torn.alternatives[0]
    after = apply_edit(result, edits.Answer(torn.label, name, "probably"))
    nucleus = named(after, name)
    assert (nucleus.label, nucleus.certainty, nucleus.status) == (torn.label, "probably", "auto")
    assert 1.3 * chance < nucleus.confidence < SURE
    assert nucleus.confidence == min(after.naming.confidence[after.nuclei.index(nucleus)], 0.89)
    newly = sure(after) - sure(result)
    assert all(result.nucleus(label).confidence > SURE - 0.02 for label, _ in newly)
    assert torn.label in review.to_review(result)
    assert torn.label not in review.to_review(after)


def test_a_class_leaves_the_side_to_the_evidence(result):
    label = named(result, "AVAL").label
    after = apply_edit(result, edits.Answer(label, "AVAR", "class")).nucleus(label)
    assert (after.name, after.answer, after.certainty) == ("AVAL", "AVA", "class")
    assert after.confidence < SURE
    with pytest.raises(InputError, match="no left and right"):
        apply_edit(result, edits.Answer(label, "RID", "class"))


def test_cannot_tell_and_a_note_change_no_other_name(result, torn):
    page = edits.Answer(torn.label, "", "unknown"), edits.Note(torn.label, "two lobes")
    after = apply_edit(result, edits.Together(page))
    assert after.naming is result.naming
    assert set(review.to_review(result)) - set(review.to_review(after)) == {torn.label}


def test_a_confirmed_nucleus_keeps_its_candidates_and_can_be_unconfirmed(result, torn):
    name = torn.alternatives[0][0]
    confirmed = apply_edit(result, edits.Answer(torn.label, name))
    nucleus = confirmed.nucleus(torn.label)
    assert (nucleus.confidence, nucleus.corrections) == (1, ("renamed",))
    assert torn.name in dict(nucleus.alternatives)
    assert 0 < nucleus.evidence < SURE
    assert not review.contradiction(nucleus)
    back = apply_edit(from_state(*to_state(confirmed)), edits.Unconfirm((torn.label,)))
    assert not back.nucleus(torn.label).is_corrected
    assert back.nucleus(torn.label).confidence < SURE


def test_a_confirmation_against_the_evidence_is_pointed_out(result):
    label = named(result, "VB2").label
    wrong = apply_edit(result, edits.Answer(label, "I1L")).nucleus(label)
    assert "confirmed as I1L, but its place and colour suggest VB2" in review.contradiction(wrong)
    assert not review.contradiction(apply_edit(result, edits.Confirm(label)).nucleus(label))


def test_no_nucleus_gets_the_name_of_an_absent_neuron(result, answered):
    assert "RID" in names(result).values()
    assert "RID" in answered.missing_names()
    assert not answered.candidates("RID")
    assert "RID" in names(apply_edit(answered, edits.MarkAbsent("RID", absent=False))).values()
    with pytest.raises(InputError, match="Unconfirm it first"):
        apply_edit(answered, edits.MarkAbsent("AVAL"))


def test_a_group_s_absent_class_is_left_out_unless_a_person_sees_it(result):
    declared = apply_edit(result, edits.Declare(absent=("AVA",)))
    assert {"AVAL", "AVAR"} <= set(declared.missing_names())
    assert not declared.edited
    label = named(result, "AVAL").label
    seen = apply_edit(declared, edits.Answer(label, "AVAL", "probably"))
    assert seen.candidates("AVAL")[label] > 0.8
    assert "AVAR" in seen.missing_names()


def test_flipping_mirrors_doubtful_answers_and_absent_neurons(result):
    label = named(result, "AVAL").label
    page = edits.Answer(label, "AVAL", "probably"), edits.MarkAbsent("RIAL")
    flipped = apply_edit(apply_edit(result, edits.Together(page)), edits.Flip())
    assert (flipped.nucleus(label).name, flipped.absent_names) == ("AVAR", ("RIAR",))


def test_answers_are_stored(answered):
    stored, arrays = to_state(answered)
    again = from_state(json.loads(json.dumps(stored)), arrays)
    assert list(map(said, again.nuclei)) == list(map(said, answered.nuclei))
    assert again.absent_names == ("RID",)
    noted = apply_edit(again, edits.Note(1, "seen"))
    assert named(noted, "AVAL").alternatives == named(answered, "AVAL").alternatives != ()


@pytest.mark.filterwarnings("ignore:The automatic names", "ignore:.*is confirmed")
def test_answers_are_exported_and_read_back(head, answered, tmp_path):
    write_centers(answered, tmp_path / "centers.csv")
    write_checklist(answered, tmp_path / "checklist.csv")
    rows = {row["name"]: row for row in rows_of(tmp_path / "centers.csv")}
    shown = [(rows[name]["status"], rows[name]["certainty"]) for name in ("AVAL", "VB2", "I3")]
    assert shown == [("confirmed", "certain"), ("auto", "probably"), ("auto", "unknown")]
    assert (rows["AVAL"]["confidence"], rows["AVAL"]["name_2"]) == ("1", "")
    assert rows["M4"]["note"] == "'=dim, µ and long"

    marks = read_marks(tmp_path / "centers.csv", head.stack)
    again = segment(head.stack, head.atlas, answered.settings, centres=marks)
    assert list(map(said, again.nuclei)) == list(map(said, answered.nuclei))
    assert "RID" in again.absent_names and "RID" in again.missing_names()

    trained = set(read_training_table(tmp_path)[0].names)
    assert {"AVAL", "M4"} <= trained and not {"VB2", "RMEL", "RME", "I3"} & trained


@pytest.mark.slow
def test_corrections_are_carried_to_another_run(head, answered):
    gone, moved = named(answered, "ASKL"), named(answered, "AWAR")
    place = tuple(np.add(moved.xyz_um, (0.6, 0, 0)).tolist())
    old = apply_edit(answered, edits.Delete((gone.label,), artefact=True))
    old = apply_edit(old, edits.Move(moved.label, place))
    fresh = segment(head.stack, head.atlas, replace(old.settings, nucleus_radius_um=1.5))
    new, lost = carry_over(old, fresh)
    assert not lost and new.edited and new.absent_names == ("RID",)
    spoken = [sorted(said(n)[:3] for n in each.nuclei if n.is_corrected) for each in (old, new)]
    assert spoken[0] == spoken[1]
    assert named(new, "AVAL").pinned
    assert [nucleus.status for nucleus in new.removed] == ["artefact"]
    assert np.linalg.norm(np.subtract(new.removed[0].xyz_um, gone.xyz_um)) < 1
    assert any(np.allclose(nucleus.xyz_um, place) for nucleus in new.nuclei)


def test_a_missing_neuron_s_place_offers_the_nucleus_that_lies_there(result):
    label = named(result, "AVAL").label
    unnamed = apply_edit(result, edits.MarkAbsent("AVAL"))
    assert review.whereabouts(result, "AVAL").label == label
    assert review.whereabouts(unnamed, "AVAL").distance_um < 6
    near = [
        n.label
        for n in result.nuclei
        if np.linalg.norm(np.subtract(n.xyz_um, review.whereabouts(result, "AVAL").xyz_um)) < 9
    ]
    assert (
        review.whereabouts(apply_edit(result, edits.ConfirmAll(tuple(near))), "AVAL").label is None
    )
