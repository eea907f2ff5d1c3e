"""A quick guard on the figures of docs/accuracy.md: one fold, with an atlas trained without it."""

import numpy as np
import pytest

from benchmarks import naming_trials as trials
from benchmarks.naming import after_pins, marks, run
from benchmarks.worms import scored_worms


@pytest.fixture(scope="module")
def worms(shared):
    return [worm for worm in scored_worms() if worm["fold"] == "3"]


def test_accuracy_and_calibration(worms):
    given = marks(run(worms))
    assert trials.top_one(given) >= 0.86
    assert trials.top_five(given) >= 0.96
    sure, right = trials.sure_names(given)
    assert sure >= 0.55
    assert right >= 0.95
    assert trials.calibration_error(given) <= 0.04
    assert not any("poorly" in " ".join(one.naming.warnings) for one in run(worms))


def test_the_cells_tell_the_hand(worms):
    hands = [
        (one.naming.right_log_odds > 0) == (one.worm["handedness"] == "right") for one in run(worms)
    ]
    assert np.mean(hands) >= 0.8


def test_ten_pins_help(worms):
    assert np.mean([after_pins(one)[0] for one in run(worms)]) >= 0.92


@pytest.mark.parametrize(
    ("change", "most_loss"),
    [
        pytest.param(trials.miscounted, 0.06, id="miscounted"),
        pytest.param(trials.bent, 0.08, id="bent"),
        pytest.param(trials.shrunk, 0.02, id="larva"),
        pytest.param(trials.half(0, 1), 0.1, id="front"),
        pytest.param(trials.half(0, -1), 0.2, id="back"),
        pytest.param(trials.half(1, 1), 0.15, id="side"),
    ],
)
def test_harder_worms(worms, change, most_loss):
    dense = list({w["dandiset"]: w for w in worms if int(w["cells"]) > 140}.values())
    whole, changed = (trials.top_one(marks(runs)) for runs in (run(dense), run(dense, change)))
    assert changed >= whole - most_loss
