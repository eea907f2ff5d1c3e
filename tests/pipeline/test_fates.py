import pytest

from napari_sinkhorn_seg.pipeline.edits import MarkAbsent, Rename, apply_edit
from napari_sinkhorn_seg.pipeline.fates import fate_flags, fates_of
from napari_sinkhorn_seg.pipeline.run import segment
from tests.study.planted import ABSENT, RECOLOURED, SETTINGS, planted_worm


def segmented(mutant):
    sample = planted_worm(0, mutant=mutant)
    return sample, segment(sample.stack, sample.atlas, SETTINGS)


def flagged(result):
    return {flag.name: flag.change for flag in fate_flags(result)}


def test_a_recoloured_and_a_removed_pair_are_flagged_in_one_worm():
    control, (sample, mutant) = segmented(False)[1], segmented(True)
    planted = {
        name + side: change
        for side in "LR"
        for name, change in ((RECOLOURED, "colour"), (ABSENT, "absent"))
    }
    assert planted.items() <= flagged(mutant).items()
    assert flagged(control).keys().isdisjoint(planted) and "colour" not in flagged(control).values()
    name = f"{RECOLOURED}L"
    label = fates_of(mutant)[name].label
    place = sample.truth.xyz_um[sample.truth.names.index(name)]
    assert mutant.nucleus(label).xyz_um == pytest.approx(place, abs=1)
    assert "RIGL" not in fates_of(mutant)  # The stack ends before its place.

    # What a person says settles the place, and the colour is still another.
    answered = apply_edit(apply_edit(mutant, Rename(label, name)), MarkAbsent(f"{ABSENT}L"))
    assert flagged(answered)[name] == "colour" and f"{ABSENT}L" not in flagged(answered)
    assert fates_of(answered)[f"{ABSENT}L"].absent == 1
