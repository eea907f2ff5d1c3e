from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_t

from napari_sinkhorn_seg.atlas.trait import DEGREES_OF_FREEDOM
from napari_sinkhorn_seg.naming.matching import propagate, sinkhorn, student


def every_matching(odds):
    """Exact marginals and log evidence; a column of -1 leaves the cell unmatched."""
    plan, total = np.zeros_like(odds), 0.0
    for columns in product(range(-1, odds.shape[1]), repeat=len(odds)):
        pairs = [(row, column) for row, column in enumerate(columns) if column >= 0]
        if len({column for _, column in pairs}) == len(pairs):
            weight = np.prod([odds[pair] for pair in pairs])
            total += weight
            for pair in pairs:
                plan[pair] += weight
    return plan / total, np.log(total)


@given(st.integers(0, 10**6))
def test_propagation_is_exact_where_the_rivalries_form_no_loop(seed):
    odds = np.random.default_rng(seed).lognormal(0, 2, (4, 5)) * (np.eye(4, 5) + np.eye(4, 5, 1))
    (plan, evidence), (exact_plan, exact_evidence) = propagate(odds), every_matching(odds)
    np.testing.assert_allclose(plan, exact_plan, atol=1e-9)
    assert evidence == pytest.approx(exact_evidence)


@given(st.integers(0, 10**6))
def test_sinkhorns_plan_is_the_odds_scaled_by_each_sides_slack(seed):
    odds = np.random.default_rng(seed).lognormal(0, 1.5, (2, 4, 5))
    plan = sinkhorn(odds, rounds=500)[0]
    slack = (1 - plan.sum(axis=2, keepdims=True)) * (1 - plan.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(plan, odds * slack, atol=1e-8)


def test_densities_agree_with_scipy():
    rng = np.random.default_rng(0)
    points, means, roots = rng.normal(size=(7, 3)), rng.normal(size=(4, 3)), rng.random((4, 3, 3))
    covariances = roots @ roots.mT + np.eye(3)
    expected = [
        multivariate_t(mean, covariance, df=DEGREES_OF_FREEDOM).pdf(points)
        for mean, covariance in zip(means, covariances, strict=True)
    ]
    np.testing.assert_allclose(student(points, means, covariances)[0].T, expected)
    far = student(points + 5000, means + 5000, covariances, np.float32)[0]
    np.testing.assert_allclose(far.T, expected, rtol=1e-5)
