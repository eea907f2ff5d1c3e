"""Doubtful answers, absent and recoloured neurons, and what the evidence says of a pinned cell."""

from dataclasses import replace

import numpy as np
import pytest

from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.naming.result import SURE, sides_notice
from napari_sinkhorn_seg.synthetic.samples import draw_animal

ATLAS = bundled_atlas()
ANIMAL = draw_animal(ATLAS, np.random.default_rng(0))
ROW = {name: row for row, name in enumerate(ANIMAL.names)}


def name(cells=ANIMAL, handedness="right", **options):
    return name_cells(cells.xyz_um, cells.colours, ATLAS, handedness=handedness, **options)


@pytest.fixture(scope="module")
def first():
    return name()


def test_a_belief_is_shown_with_its_honest_probability(first):
    naming = name(start=first, beliefs={ROW["AVAL"]: ("awcr",), 0: (), 1: ("my glia",)})
    assert (naming.names[ROW["AVAL"]], *naming.names[:2]) == ("AWCR", "", "my glia")
    assert naming.names.count("AWCR") == 1
    assert naming.confidence[ROW["AVAL"]] < 0.05


def test_a_class_takes_the_side_that_suits(first):
    naming = name(start=first, beliefs={ROW[n]: ("AVAL", "AVAR") for n in ("AVAL", "AVAR", "RID")})
    assert [naming.names[ROW[n]] for n in ("AVAL", "AVAR", "RID")] == ["AVAL", "AVAR", ""]


def test_beliefs_raise_confidence_but_make_nothing_sure(first):
    plain = name(start=first)
    unsure = np.flatnonzero((plain.confidence > 0) & (plain.confidence < SURE)).tolist()
    naming = name(start=first, beliefs={row: (plain.names[row],) for row in unsure[::2]})
    assert (naming.confidence - plain.confidence)[unsure[::2]].mean() > 0.1
    assert (naming.confidence - plain.confidence)[unsure[1::2]].max() > 0.05
    assert naming.confidence[unsure].max() < SURE
    assert naming.probabilities.sum(axis=1).max() <= 1 + 1e-9
    np.testing.assert_array_equal(naming.match, plain.match)


def test_a_pin_wins_over_a_belief_and_over_an_absence(first):
    said = {"pins": {0: "AVAL"}, "beliefs": {0: ("RID",), 1: ("AVAL",)}, "absent": ["AVAL"]}
    assert name(start=first, **said).names[:2] == ("AVAL", "")


def test_a_belief_stays_where_nothing_can_be_named():
    naming = name_cells(ANIMAL.xyz_um[:3], ANIMAL.colours[:3], ATLAS, beliefs={1: ("AVAL",)})
    assert naming.names == ("", "AVAL", "")
    with pytest.raises(InputError, match="no row 999"):
        name(beliefs={999: ("AVAL",)})


def test_no_cell_gets_an_absent_name():
    naming = name(absent=["ria", "AVAL"], handedness="auto")
    columns = [ATLAS.names.index(n) for n in ("RIAL", "RIAR", "AVAL")]
    assert {"RIAL", "RIAR", "AVAL"}.isdisjoint(naming.names)
    assert not naming.probabilities[:, columns].any()
    assert not naming.presence[columns].any()
    assert naming.names[ROW["AVAR"]] == "AVAR"


def test_recoloured_neurons_are_named_by_their_place():
    becomes = {"RIA": "AWA", "ASK": "AVE", "BAG": "RIM", "AUA": "AIB", "ADL": "AVA", "AVB": "ASH"}
    changed = [ROW[kind + side] for kind in becomes for side in "LR"]
    colours = ANIMAL.colours.copy()
    colours[changed] = colours[[ROW[kind + side] for kind in becomes.values() for side in "LR"]]
    own = changed, [ATLAS.names.index(ANIMAL.names[row]) for row in changed]
    unaware, told = (
        name(replace(ANIMAL, colours=colours), recoloured=declared).probabilities[own].mean()
        for declared in ((), becomes)
    )
    assert told > unaware + 0.2


def test_a_recoloured_cell_is_told_from_its_neighbour_by_its_partners_colour():
    """A second cell lies just as well for RIAL, but only the first looks like RIAR."""
    colours = ANIMAL.colours.copy()
    colours[[ROW["RIAL"], ROW["RIAR"]]] = colours[ROW["AVAL"]]
    rival = ANIMAL.xyz_um[[ROW["RIAL"]]], ANIMAL.colours[[ROW["BAGL"]]]
    cells = replace(ANIMAL, xyz_um=np.r_[ANIMAL.xyz_um, rival[0]], colours=np.r_[colours, rival[1]])
    chances = name(cells, recoloured=["RIA"]).probabilities[:, ATLAS.names.index("RIAL")]
    assert chances[ROW["RIAL"]] > 4 * chances[-1]


def test_the_evidence_on_a_pinned_cell_stays_in_view(first):
    wrong, right = ROW["AVAL"], ROW["URXL"]
    naming = name(start=first, pins={wrong: "AWCR", right: "URXL", ROW["RID"]: ""})
    for truth in ("AVAL", "URXL", "RID"):
        assert naming.unaided[ROW[truth], ATLAS.names.index(truth)] > 0.85
    assert naming.unaided[wrong, ATLAS.names.index("AWCR")] < 0.002
    assert (naming.unaided[right] > 0).sum() > 4


def test_the_sides_rest_on_a_guess_until_the_hand_is_set(first):
    assert "rest on a guess (right-handed" in sides_notice(name(start=first, handedness="auto"))
    assert sides_notice(first) == sides_notice(None) == ""
