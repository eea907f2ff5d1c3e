"""Heads and tails drawn from the bundled atlases, alone and several in view."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import fields
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.naming.result import body_axes, found_only
from napari_sinkhorn_seg.synthetic.samples import draw_animal

BOTH = bundled_atlas("auto")


def drawn(region, seed=0, share=1.0):
    rng = np.random.default_rng(seed)
    cells = draw_animal(bundled_atlas(region), rng)
    kept = rng.random(len(cells.names)) < share
    names = tuple(np.array(cells.names)[kept].tolist())
    return replace(cells, xyz_um=cells.xyz_um[kept], colours=cells.colours[kept], names=names)


def beside(*parts):
    return fields.side_by_side(parts, 10, np.random.default_rng(0))


def name(parts, atlas=BOTH, **options):
    cells = fields.joined(parts)
    return name_cells(cells.xyz_um, cells.colours, atlas, **options)


def split(values, parts):
    return np.split(np.array(values), np.cumsum([len(part.names) for part in parts])[:-1])


def shares_right(naming, parts):
    pairs = zip(split(naming.names, parts), parts, strict=True)
    return [np.mean(names == part.names) for names, part in pairs]


HEAD, TAIL = FOLDED = beside(drawn("head"), drawn("tail"))
TWO = beside(drawn("head", 1, share=0.6), drawn("head", 2))


@pytest.fixture(scope="module")
def folded():
    return name(FOLDED)


@pytest.fixture(scope="module")
def two():
    return name(TWO)


@pytest.mark.parametrize(("region", "cells"), [("head", HEAD), ("tail", TAIL)])
def test_a_region_alone_is_found_and_named_as_if_it_had_been_chosen(region, cells):
    naming, atlas = found_only(name([cells]), BOTH)
    assert atlas is bundled_atlas(region)
    assert (set(naming.regions), naming.neurons) == ({region}, atlas.names)
    np.testing.assert_array_equal(naming.probabilities, name([cells], atlas).probabilities)
    assert shares_right(naming, [cells])[0] > 0.85


def test_a_head_and_a_tail_each_have_their_own_pose(folded):
    assert min(shares_right(folded, FOLDED)) > 0.85
    assert [set(regions) for regions in split(folded.regions, FOLDED)] == [{"head"}, {"tail"}]
    assert (folded.animals, folded.warnings, found_only(folded, BOTH)[1]) == (1, (), BOTH)
    for axes, part in zip(body_axes(folded, BOTH), FOLDED, strict=True):
        assert np.linalg.norm(axes.centre_um - part.xyz_um.mean(axis=0)) < 3


def test_both_regions_weigh_on_one_hand(folded):
    mirrored = name([replace(part, xyz_um=part.xyz_um * [1, 1, -1]) for part in FOLDED])
    assert (folded.handedness, mirrored.handedness) == ("right", "left")
    assert min(shares_right(mirrored, FOLDED)) > 0.85
    assert folded.right_log_odds > name([HEAD]).right_log_odds + 1


@pytest.mark.parametrize("chosen", [0, 1])
def test_a_chosen_region_leaves_the_other_unnamed(chosen):
    naming = name(FOLDED, BOTH.parts[chosen])
    assert shares_right(naming, FOLDED)[chosen] > 0.85
    assert not any(split(naming.names, FOLDED)[1 - chosen])
    assert found_only(naming, BOTH)[1] is BOTH.parts[chosen]


def test_an_edit_in_one_region_leaves_the_other_as_it_was(folded):
    row = len(HEAD.names) + TAIL.names.index("PHAL")
    edited = name(FOLDED, start=folded, pins={row: "PHBL"})
    assert (edited.names[row], edited.names.count("PHBL")) == ("PHBL", 1)
    assert edited.regions == folded.regions
    assert edited.names[: len(HEAD.names)] == folded.names[: len(HEAD.names)]


def test_a_name_from_the_other_region_stays_unique(folded):
    edited = name(FOLDED, start=folded, pins={len(HEAD.names): "AVAL"})
    assert edited.names.count("AVAL") == 1
    assert min(shares_right(edited, FOLDED)) > 0.8


def test_a_curled_animal_has_its_ends_named_and_not_its_cord():
    parts = fields.whole_animal(drawn("head"), drawn("tail"), 200, np.random.default_rng(0))
    naming = name(parts)
    assert min(shares_right(naming, parts)[:2]) > 0.8
    assert (split(naming.names, parts)[2] != "").sum() <= 2
    assert np.median(split(naming.neuron_ratio, parts)[2]) == pytest.approx(1)


@pytest.mark.slow
def test_the_most_complete_head_is_named_and_the_other_can_be_chosen(two):
    other = name(TWO, animal=2)
    assert (two.animal, other.animal, two.animals) == (1, 2, 2)
    assert "2 heads" in two.warnings[0]
    for naming, chosen in ((two, 1), (other, 0)):
        assert shares_right(naming, TWO)[chosen] > 0.75
        assert not any(split(naming.names, TWO)[1 - chosen])


def test_an_edit_keeps_to_its_animal_and_pins_choose_theirs(two):
    edited = name(TWO, start=two, pins={0: ""})
    assert (edited.names, edited.warnings, edited.animals) == (two.names, two.warnings, 2)
    pinned = name(TWO, pins={row: TWO[0].names[row] for row in (0, 30, 60)})
    assert pinned.animal == 2
    assert shares_right(pinned, TWO)[0] > 0.75


def test_an_animal_that_is_not_there_is_refused():
    with pytest.raises(InputError, match="no animal 2: 1 tail is in view"):
        name([TAIL], animal=2)


def test_a_tail_between_two_heads_is_given_to_neither():
    naming = name(parts := beside(TWO[0], TAIL, TWO[1]))
    assert not any(split(naming.names, parts)[1])
    assert "1 tail is left unnamed" in naming.warnings[1]


@pytest.mark.slow
def test_a_failed_fit_gives_a_draft_that_nobody_would_trust_and_keeps_the_pins():
    cloud = replace(HEAD, xyz_um=np.random.default_rng(0).normal(0, (25, 7, 7), HEAD.xyz_um.shape))
    naming = name([cloud], pins={3: "AVAL"})
    assert (naming.names[3], naming.confidence[3]) == ("AVAL", 1)
    assert np.count_nonzero(naming.names) > 50
    assert np.delete(naming.confidence, 3).max() <= naming.soundness < 0.2
    assert "only a draft" in naming.warnings[0]


@pytest.mark.parametrize("seed", range(1000, 1004))
def test_a_stretch_of_cord_gets_the_warning_and_no_sure_name(seed):
    naming = name([fields.mid_body(np.random.default_rng(seed))])
    assert naming.confidence.max() < 0.7
    assert "poorly" in naming.warnings[0]
