"""Naming an animal drawn from the bundled atlas; real worms are in test_real_worms.py."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_limits

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.model import atlas_from_means
from napari_sinkhorn_seg.atlas.names import mirror_name
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.synthetic.samples import draw_animal

ATLAS = bundled_atlas()
DRAWN = draw_animal(ATLAS, np.random.default_rng(0))
ANIMAL = Cells(
    Rotation.random(rng=0).apply(DRAWN.xyz_um) + 500,
    DRAWN.colours * [900, 20, 300] + 100,
    DRAWN.names,
)
SIDED = ("AVAL", "URXR", "OLQDL", "CEPVR", "AWAL")


def name(cells=ANIMAL, atlas=ATLAS, **options):
    return name_cells(cells.xyz_um, cells.colours, atlas, **options)


def agreement(names, others=ANIMAL.names):
    return np.mean(np.array(names) == np.array(list(others)))


def only(rows):
    return Cells(ANIMAL.xyz_um[rows], ANIMAL.colours[rows], tuple(np.array(ANIMAL.names)[rows]))


@pytest.fixture(scope="module")
def first():
    return name()


def test_an_animal_in_any_pose_is_named(first):
    assert agreement(first.names) > 0.85
    assert (first.handedness, first.warnings) == ("right", ())
    given = [name for name in first.names if name]
    assert len(set(given)) == len(given)
    assert first.probabilities.min() >= 0
    assert first.probabilities.sum(axis=1).max() <= 1 + 1e-9
    assert np.median(np.linalg.norm(first.expected_xyz_um - ANIMAL.xyz_um, axis=1)) < 3
    assert np.median(np.abs(np.log(first.expected_colours / ANIMAL.colours))) < 0.3


def test_the_mirror_image_is_left_handed_with_the_same_names(first):
    mirrored = name(replace(ANIMAL, xyz_um=ANIMAL.xyz_um * [1, 1, -1]))
    assert mirrored.handedness == "left"
    assert mirrored.right_log_odds == pytest.approx(-first.right_log_odds, rel=0.1)
    assert agreement(mirrored.names, first.names) > 0.97


def test_the_answer_does_not_depend_on_the_thread_count(first):
    with threadpool_limits(2):
        np.testing.assert_array_equal(name().probabilities, first.probabilities)


def test_naming_again_changes_nothing(first):
    np.testing.assert_allclose(name(start=first).probabilities, first.probabilities, atol=1e-9)


def test_a_flip_mirrors_the_names_and_says_that_the_cells_disagree(first):
    flipped = name(start=first, handedness="left")
    assert agreement(flipped.names, map(mirror_name, first.names)) > 0.75
    assert flipped.handedness_probability == 1
    assert "suggest the opposite" in flipped.warnings[0]


def test_doubt_about_the_hand_lowers_sided_names_only():
    kept = [mirror_name(n) != n or n in ("RID", "RMED") for n in ATLAS.names]
    xyz_um, colours = ATLAS.xyz_um[kept], ATLAS.colours[kept]
    names = tuple(np.array(ATLAS.names)[kept])
    partners = [names.index(mirror_name(n)) for n in names]
    symmetric = (xyz_um + xyz_um[partners] * [1, -1, 1]) / 2, (colours + colours[partners]) / 2
    naming = name(Cells(*symmetric, names), atlas_from_means(names, *symmetric, title="even"))
    assert naming.handedness_probability == pytest.approx(0.5, abs=0.02)
    assert naming.confidence[names.index("AVAL")] == pytest.approx(0.5, abs=0.05)
    assert naming.confidence[names.index("RID")] > 0.9


def test_pins_are_kept_and_their_names_go_to_no_other_cell(first):
    naming = name(start=first, pins={0: "aval", 1: "my glia", 2: "", 3: "ADE"})
    assert naming.names[:4] == ("AVAL", "my glia", "", "ADE")
    assert naming.confidence[:4].tolist() == [1, 1, 0, 1]
    assert naming.probabilities[:, ATLAS.names.index("AVAL")].sum() == 1
    assert naming.names.count("AVAL") == 1


@pytest.mark.parametrize("warm", [False, True])
def test_pins_overturn_the_automatic_hand(first, warm):
    pins = {ANIMAL.names.index(name): mirror_name(name) for name in SIDED}
    naming = name(pins=pins, start=first if warm else None)
    assert naming.handedness == "left"
    assert agreement(naming.names, map(mirror_name, ANIMAL.names)) > 0.7


def test_repeating_sure_names_changes_no_other_even_with_no_earlier_answer(first):
    rows = np.argsort(-first.confidence)[:5].tolist()
    naming = name(pins={row: first.names[row] for row in rows})
    assert naming.names == first.names
    np.testing.assert_array_equal(naming.expected_xyz_um, first.expected_xyz_um)
    assert np.delete(np.abs(naming.confidence - first.confidence), rows).max() < 0.01


def test_accepted_names_hold_the_hand_but_make_it_no_surer(first):
    sure = np.argsort(-first.confidence)[:40].tolist()
    pins = {row: first.names[row] for row in sure[10:]}
    accepted = name(start=first, pins=pins)
    assert accepted.handedness_probability == first.handedness_probability
    exchanged = {ANIMAL.names.index(n): mirror_name(n) for n in SIDED}
    pins = {row: n for row, n in pins.items() if n not in (*SIDED, *exchanged.values())}
    assert name(start=accepted, pins=pins | exchanged).handedness == "right"
    np.testing.assert_allclose(name(start=accepted).probabilities, first.probabilities, atol=1e-9)


def test_names_given_under_a_wrong_hand_do_not_silence_the_warning():
    pins = {row: mirror_name(ANIMAL.names[row]) for row in range(0, len(ANIMAL.names), 4)}
    assert "suggest the opposite" in name(handedness="left", pins=pins).warnings[-1]


def test_pins_rescue_a_lost_pose(first):
    backwards = np.argsort(DRAWN.xyz_um[:, 0])
    match = first.match[backwards[::-1][np.argsort(backwards)]]
    lost = replace(first, match=match, names=("",) * len(match))
    assert agreement(name(start=lost).names) < 0.2
    pins = {row: ANIMAL.names[row] for row in range(0, len(ANIMAL.names), 16)}
    assert agreement(name(start=lost, pins=pins).names) > 0.8


def test_a_slice_that_is_wider_than_long_is_named():
    along = DRAWN.xyz_um[:, 0]
    middle = only(np.abs(along - np.median(along)) < 9)
    assert np.ptp(along[np.isin(ANIMAL.names, middle.names)]) < np.ptp(DRAWN.xyz_um[:, 2])
    assert agreement(name(middle, handedness="right").names, middle.names) > 0.7


def test_stray_cells_stay_unnamed_and_absent_neurons_unused():
    rng = np.random.default_rng(0)
    kept = only([not name.startswith("AVA") for name in ANIMAL.names])
    gut = Rotation.random(rng=0).apply(rng.normal([-90, 0, 15], 6, (30, 3))) + 500
    glow = np.tile(ANIMAL.colours.max(axis=0) * [0.05, 1, 1], (30, 1))
    naming = name_cells(np.r_[kept.xyz_um, gut], np.r_[kept.colours, glow], ATLAS)
    assert agreement(naming.names[:-30], kept.names) > 0.8
    assert naming.names[-30:].count("") >= 28
    assert naming.probabilities[:, ATLAS.names.index("AVAL")].sum() < 0.5


def test_swapped_channels_are_named_and_the_warning_outlives_an_edit():
    swapped = replace(ANIMAL, colours=ANIMAL.colours[:, [0, 2, 1]])
    naming = name(swapped)
    assert "the present blue as green and the present green as blue" in naming.warnings[0]
    assert naming.confidence.max() < 0.5
    assert name(swapped, start=naming).warnings == naming.warnings


@pytest.mark.parametrize("spread", [(25, 7, 7), (30, 30, 0), (30, 0, 0)])
def test_a_cloud_that_is_no_worm_gets_a_warning_and_no_sure_name(spread):
    rng = np.random.default_rng(0)
    naming = name_cells(rng.normal(0, spread, (60, 3)), ANIMAL.colours[:60], ATLAS)
    assert "fit the head atlas poorly" in naming.warnings[0]
    assert naming.confidence.max() < 0.5


@pytest.mark.parametrize(
    ("cells", "why"),
    [
        (only(slice(0)), "there are 0"),
        (only(slice(3)), "there are 3"),
        (only(np.zeros(3001, int)), "far more than one animal"),
        (replace(ANIMAL, xyz_um=ANIMAL.xyz_um * 1e-6), "Check the units"),
        (replace(ANIMAL, colours=0 * ANIMAL.colours), "same colour"),
    ],
)
def test_cells_that_cannot_be_named_get_the_reason(cells, why):
    naming = name(cells)
    assert naming.names == ("",) * len(cells.names)
    assert why in naming.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pins": {0: "AVAL", 4: "aval"}}, "Cells 1 and 5 are both named AVAL"),
        ({"pins": {999: "AVAL"}}, "cannot be pinned"),
        ({"handedness": "up"}, "auto, right, left"),
        ({"cells": replace(ANIMAL, colours=None)}, "colour is missing"),
        ({"cells": replace(ANIMAL, xyz_um=ANIMAL.xyz_um * np.nan)}, "position is missing"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        name(**options)


def test_a_hint_breaks_a_tie_and_loses_to_good_evidence(first):
    row = int(np.sort(first.probabilities)[:, -2].argmax())
    second = next(
        ATLAS.names[k]
        for k in np.argsort(-first.probabilities[row])
        if ATLAS.names[k] != first.names[row]
    )
    assert name(start=first, hints={row: second}).names[row] == second
    a, b = ANIMAL.names.index("AVAL"), ANIMAL.names.index("AWCR")
    naming = name(hints={a: "AWCR", b: "AVAL?"})
    assert (naming.names[a], naming.names[b]) == ("AVAL", "AWCR")


def test_of_two_like_cells_the_one_that_looks_like_a_neuron_gets_the_name():
    row = ANIMAL.names.index("AVAL")
    twinned = only(np.r_[np.arange(len(ANIMAL.names)), row])
    for doubtful, other in ((row, -1), (-1, row)):
        odds = np.full(len(twinned.names), 50.0)
        odds[doubtful] = 0.05
        naming = name(twinned, neuron_odds=odds)
        assert (naming.names[other], naming.names[doubtful]) == ("AVAL", "")
        assert naming.neuron_ratio[other] > 10 > 1 > odds[doubtful] * naming.neuron_ratio[doubtful]


def test_doubtful_cells_do_not_disturb_the_pose_or_the_colours(first):
    rng = np.random.default_rng(0)
    gut = rng.normal(ANIMAL.xyz_um.mean(axis=0) + 40, 25, (300, 3))
    glow = ANIMAL.colours.max(axis=0) * rng.uniform(0.5, 1, (300, 3)) * [0.2, 3, 1]
    odds = np.r_[np.full(len(ANIMAL.names), 30), np.full(300, 0.003)]
    xyz_um, colours = np.r_[ANIMAL.xyz_um, gut], np.r_[ANIMAL.colours, glow]
    naming = name_cells(xyz_um, colours, ATLAS, neuron_odds=odds)
    assert agreement(naming.names[:-300]) > agreement(first.names) - 0.04
    assert not any(naming.names[-300:])


def test_only_a_pin_is_certain(first):
    naming = name(start=first, pins={0: ANIMAL.names[0]}, handedness="right")
    assert naming.confidence[0] == 1
    assert 0.9 < naming.probabilities[1:].max() <= 0.99
