import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_sinkhorn_seg.store.results import has_corrections, load_result, save_result
from napari_sinkhorn_seg.study import task
from napari_sinkhorn_seg.study.pooling import describe_pool, pool


def test_a_doubtful_stack_follows_the_others():
    verdict = pool([-1, 6, 6, 6, 6, 6])[0]
    right, left, both = (0.45 * 0.9776**5, 0.45 * 0.0224**5, 0.1 * 0.5**5)
    prior = (0.98 * right + 0.02 * left + 0.5 * both) / (right + left + both)
    assert verdict.probability == pytest.approx(prior / (prior + math.e * (1 - prior)), abs=1e-3)
    assert (verdict.hand, verdict.disagrees) == ("right", False)
    assert "looks left-handed" in verdict.conflict


@pytest.mark.parametrize("own", [-8, -math.inf])
def test_a_sure_stack_keeps_its_hand_and_is_flagged(own):
    odd, *others = pool([own, 6, 6, 6, 6, 6])
    assert (odd.hand, odd.disagrees) == (None, True)
    assert not any(verdict.hand or verdict.conflict for verdict in others)


def test_weak_evidence_adds_up():
    assert {verdict.hand for verdict in pool([-0.8] * 12 + [0.3])} == {"left"}


@pytest.mark.parametrize("odds", [[0.5], [0, 0, 0], [9] * 7 + [-9] * 4 + [-0.2]])
def test_nothing_is_imposed_without_a_common_hand(odds):
    assert not any(verdict.hand or verdict.conflict for verdict in pool(odds))


def test_a_microscope_that_gives_both_hands_is_said_to():
    assert "both hands" in describe_pool([9] * 7 + [-9] * 4)


@given(st.lists(st.floats(-50, 50).map(lambda odds: round(odds, 2)), min_size=1, max_size=30))
def test_left_and_right_are_treated_alike(odds):
    opposite = {"left": "right", "right": "left", None: None}
    for verdict, mirrored in zip(pool(odds), pool([-each for each in odds]), strict=True):
        assert (opposite[verdict.hand], verdict.disagrees) == (mirrored.hand, mirrored.disagrees)


@pytest.mark.slow
def test_pooling_renames_flags_and_can_be_taken_back(lab, worked, monkeypatch, capsys):
    evidence = {"a": 9, "b": 9, "c": 9, "d": 9, "e": 9, "f": 9, "odd": -9, "weak": -0.1}
    lab.image(*(f"{name}.tif" for name in evidence))
    segment = task.segment

    def segment_with_evidence(stack, atlas, settings, **options):
        odds = evidence[worked[-1]]
        hand = "right" if odds > 0 else "left"
        result = segment(stack, atlas, replace(settings, handedness=hand), **options)
        settings = replace(result.settings, handedness="auto")
        return replace(
            result, settings=settings, naming=replace(result.naming, right_log_odds=odds)
        )

    def hands():
        return {row["worm"]: row["handedness"] for row in lab.rows() if row["worm"] > "f"}

    monkeypatch.setattr(task, "segment", segment_with_evidence)
    assert lab.batch("--pool-handedness") == 0
    assert hands() == {"odd": "left", "weak": "right"}
    assert 0.9 < float(lab.rows()[-1]["handedness_probability"]) < 0.98
    assert not has_corrections(lab.out / "weak")
    assert "odd: By itself this stack looks left-handed" in capsys.readouterr().err
    report = (lab.out / "report.html").read_text()
    assert '<a href="#worm-1">odd</a>' in report and "handedness disagrees" in report

    worked.clear()
    lab.batch("--pool-handedness")
    assert worked == []
    lab.batch()
    assert worked == ["weak"]
    assert hands() == {"odd": "left", "weak": "left"}

    save_result(replace(load_result(lab.out / "weak"), edited=True), lab.out / "weak")
    capsys.readouterr()
    lab.batch("--pool-handedness")
    assert hands() == {"odd": "left", "weak": "left"}
    assert capsys.readouterr().err.count("It is left as it is") == 2
