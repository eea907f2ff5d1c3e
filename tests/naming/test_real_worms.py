"""Guards on docs/developer/accuracy.md: each worm is named by an atlas without it."""

import numpy as np
import pytest

from benchmarks import naming_trials as trials
from benchmarks.naming import after_pins, marks, run
from benchmarks.regions import FIELDS, field, measure_field
from benchmarks.worms import fold_atlas, head_and_tail_atlas, load_worm, scored_worms, tail_hands
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.io.atlases import read_mat_atlas
from napari_sinkhorn_seg.io.tables.cell_table import read_cell_table
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.synthetic.samples import draw_animal


@pytest.fixture(scope="module")
def worms(shared):
    return [worm for worm in scored_worms() if worm["fold"] == "0"]


def test_accuracy_and_calibration(worms):
    given = marks(run(worms))
    assert trials.top_one(given) >= 0.86
    sure, right = trials.sure_names(given)
    assert sure >= 0.55
    assert right >= 0.95
    assert trials.calibration_error(given) <= 0.04
    assert not any("poorly" in " ".join(one.naming.warnings) for one in run(worms))


@pytest.mark.slow
def test_the_figures_of_all_folds(shared):
    given, automatic = (marks(run(scored_worms(), automatic=auto)) for auto in (False, True))
    assert trials.top_one(given) >= 0.865
    assert trials.top_five(given) >= 0.96
    sure, right = trials.sure_names(automatic)
    assert sure >= 0.63
    assert right >= 0.965
    for ganglion, (confidence, right) in trials.by_ganglion(given).items():
        if len(right) >= 100:
            assert abs(confidence.mean() - right.mean()) < 0.04, ganglion
        if len(right) >= 300:
            assert trials.gap(confidence, right) < 0.06, ganglion


def test_the_cells_tell_the_hand(worms):
    hands = [
        (one.naming.right_log_odds > 0) == (one.worm["handedness"] == "right") for one in run(worms)
    ]
    assert np.mean(hands) >= 0.8


@pytest.mark.slow
def test_ten_pins_help(worms):
    assert np.mean([after_pins(one)[0] for one in run(worms)]) >= 0.92


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "most_loss"),
    [
        pytest.param(trials.miscounted, 0.06, id="miscounted"),
        pytest.param(trials.bent, 0.08, id="bent"),
        pytest.param(trials.shrunk, 0.02, id="larva"),
        pytest.param(trials.half(0, 1), 0.1, id="front"),
        pytest.param(trials.half(1, 1), 0.15, id="side"),
    ],
)
def test_harder_worms(worms, change, most_loss):
    dense = list({w["dandiset"]: w for w in worms if int(w["cells"]) > 140}.values())
    whole, changed = (trials.top_one(marks(runs)) for runs in (run(dense), run(dense, change)))
    assert changed >= whole - most_loss


@pytest.mark.slow
def test_the_back_half_is_named_or_else_said_to_be_a_draft(worms):
    dense = list({w["dandiset"]: w for w in worms if int(w["cells"]) > 140}.values())
    halves = run(dense, trials.half(0, -1))
    named = [one for one in halves if one.naming.soundness > 0.5]
    assert len(named) >= len(dense) - 1
    assert all(one in named or "draft" in one.naming.warnings[0] for one in halves)
    whole = run([one.worm for one in named])
    assert trials.top_one(marks(named)) >= trials.top_one(marks(whole)) - 0.2


def test_a_tail_beside_the_head_does_not_change_the_hand(shared):
    head = load_worm("000472_2021-12-03-w00-NP1")
    tails = read_mat_atlas(shared / "data" / "atlases" / "atlas_xx_rgb.mat", "tail")
    tail = draw_animal(tails, np.random.default_rng(0))
    xyz_um = np.r_[head.xyz_um, tail.xyz_um + head.xyz_um.mean(axis=0) + [30, 60, 0]]
    colours = np.r_[head.colours, tail.colours * head.colours.mean(axis=0)]
    naming = name_cells(xyz_um, colours, fold_atlas("0"))
    assert naming.handedness == "left"
    assert trials.mark(head, naming, fold_atlas("0")).right.mean() > 0.8


@pytest.mark.parametrize("number", [1, 2])
def test_a_tail_that_fits_poorly_gets_a_draft_and_the_warning(shared, number):
    cells = read_cell_table(shared / "faults" / f"tail_left_unnamed_{number}.csv").cells
    naming = name_cells(cells.xyz_um, cells.colours, bundled_atlas("auto"), handedness="right")
    assert np.mean(np.array(naming.names) == cells.names) > 0.6
    assert naming.confidence.max() < SURE
    assert "fit the tail atlas poorly" in naming.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["A second head 4 µm beside", "A whole animal, curled into a ring"]
)
def test_no_cell_of_a_second_head_or_of_the_trunk_gets_a_sure_name(worms, case):
    """This head is so sparsely marked that it and its neighbour together pass for one."""
    (worm,) = (worm for worm in scored_worms() if worm["worm"] == "000776_2023-01-23-08")
    atlas, kinds = head_and_tail_atlas(worm["fold"]), FIELDS[case][0]
    found, *_, sure_outside = measure_field(field(worm, case), kinds, atlas)
    assert (found, sure_outside) == (True, 0)


def test_any_lean_of_the_cells_against_a_set_hand_is_warned_about(worms):
    one = min(run(worms), key=lambda one: abs(abs(one.naming.right_log_odds) - 1))
    assert abs(one.naming.right_log_odds) < 2
    atlas, leaning = head_and_tail_atlas("0"), "right" if one.naming.right_log_odds > 0 else "left"
    for hand in ("right", "left"):
        naming = name_cells(one.cells.xyz_um, one.cells.colours, atlas, handedness=hand)
        assert any("suggest the opposite" in text for text in naming.warnings) == (hand != leaning)


def test_accepting_a_shown_name_moves_only_its_rivals(worms):
    atlas = head_and_tail_atlas("0")
    for one in run(worms[::6], automatic=True):
        before, pins = one.naming, {}
        for row in np.argsort(-before.confidence)[[0, 20, 50]].tolist():
            pins[row] = before.names[row]
            after = name_cells(one.cells.xyz_um, one.cells.colours, atlas, pins=pins, start=before)
            assert after.handedness_probability == pytest.approx(before.handedness_probability)
            np.testing.assert_allclose(after.expected_xyz_um, before.expected_xyz_um)
            gaps_um = np.linalg.norm(one.cells.xyz_um - one.cells.xyz_um[row], axis=1)
            far = gaps_um > 25
            assert (np.array(after.names) == before.names)[far].all()
            assert np.abs(after.confidence - before.confidence)[far].max() < 0.01
            before = after


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "least"), [("raw", 0.9), ("aligned", 0.83)])
def test_real_tails_are_named_with_no_option(shared, kind, least):
    atlas = bundled_atlas("auto")
    tails = [trials.posed(name) for name in tail_hands() if name.startswith(kind)]
    named = [trials.mark(c, name_cells(c.xyz_um, c.colours, atlas), atlas) for c in tails]
    assert trials.top_one(named) >= least
    assert trials.sure_names(named)[1] >= 0.96
