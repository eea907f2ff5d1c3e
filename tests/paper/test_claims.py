"""The paper's claims on small versions of the experiments of docs/developer/paper.md."""

import numpy as np
import pytest

from benchmarks.paper import equal_weights, five_neurons, three_gaussians, unequal_weights
from benchmarks.paper.common import METHODS, spherical, squared_wasserstein

SINKHORN, VANILLA, OVERPARAMETERIZED = map(
    METHODS.index, ("sinkhorn", "vanilla", "overparameterized")
)


def test_the_error_measure_moves_weight_and_ignores_order():
    first, second = spherical([0.7, 0.3], [0, 2]), spherical([0.5, 0.5], [2, 0])
    assert squared_wasserstein(first, second) == pytest.approx(0.2 * 2**2)


def test_sinkhorn_escapes_the_false_optimum_for_more_weights():
    shares = unequal_weights.success([0.6, 0.7, 0.9], [-2], data_sets=3)[:, 0]
    assert shares[:, SINKHORN].tolist() == [0, 1, 1]
    assert shares[:, VANILLA].tolist() == [0, 0, 1]


@pytest.mark.parametrize("alpha", [0.5, 0.7, 0.95])
@pytest.mark.parametrize("start", [0.1, 0.75, 2.0])
def test_the_error_shrinks_at_the_promised_rate(alpha, start):
    assert unequal_weights.slowest_rate(alpha, start) <= unequal_weights.promised_rate(start)


def test_sinkhorn_takes_the_fewest_steps_and_keeps_to_the_line():
    paths, sample_mean = equal_weights.grid_paths(side=4)
    steps = np.mean([list(map(equal_weights.steps_to_settle, p)) for p in paths.values()], axis=0)
    assert steps[SINKHORN] < steps[VANILLA] < steps[OVERPARAMETERIZED]
    strays = [[equal_weights.off_line(path, sample_mean) for path in p] for p in paths.values()]
    assert np.max(strays, axis=0)[SINKHORN] < 1e-4 < 0.1 < np.max(strays, axis=0)[VANILLA]


def test_overparameterized_em_is_the_worst_at_small_separation():
    errors = three_gaussians.errors(three_gaussians.on_a_line(1), [0.5], data_sets=4)
    errors = errors.mean(axis=(0, 1))
    assert errors[OVERPARAMETERIZED] > 2 * max(errors[SINKHORN], errors[VANILLA])


@pytest.mark.slow
def test_five_neurons_are_found_from_anywhere_but_named_only_from_the_atlas(shared):
    prior = five_neurons.read_prior(shared)

    def measures(from_atlas):
        setting = five_neurons.Setting(from_atlas, true_covariances=True, update=False)
        trials = [five_neurons.trial(prior, setting, seed) for seed in range(4)]
        return dict(zip(five_neurons.MEASURES, np.mean(trials, axis=0), strict=True))

    random = measures(from_atlas=False)
    assert random["Found"][SINKHORN] == 1 > random["Found"][VANILLA]
    assert random["Test log-likelihood"][SINKHORN] > random["Test log-likelihood"][VANILLA]
    assert random["Accuracy"].max() < 0.6
    assert (measures(from_atlas=True)["Accuracy"] == 1).all()
