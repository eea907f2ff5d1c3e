import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from napari_sinkhorn_seg.atlas.trait import Trait, inverted


def random_trait(rng, count=6, rank=4):
    roots = rng.normal(size=(count, 3, 3))
    modes = rng.normal(size=(count, 3, rank))
    return Trait(rng.normal(size=(count, 3)), modes, roots @ roots.mT + np.eye(3))


@given(st.integers(0, 10**6))
def test_each_prediction_is_the_gaussian_conditioned_on_the_other_neurons(seed):
    rng = np.random.default_rng(seed)
    trait = random_trait(rng)
    observed, weights = rng.normal(size=(6, 3)), np.r_[0, rng.uniform(0.1, 1.5, 5)]
    means, covariances = trait.predict(observed, weights)

    shared = trait.shared_covariance()
    for neuron in range(6):
        others = [k for k in range(1, 6) if k != neuron]
        own, rest = (np.arange(18).reshape(6, 3)[k].ravel() for k in (neuron, others))
        noise = block_diag(*(trait.noise[k] / weights[k] for k in others))
        gain = shared[own][:, rest] @ np.linalg.inv(shared[rest][:, rest] + noise)
        mean = trait.mean[neuron] + gain @ (observed - trait.mean)[others].ravel()
        covariance = trait.covariances[neuron] - gain @ shared[rest][:, own]
        np.testing.assert_allclose(means[neuron], mean, atol=1e-8)
        np.testing.assert_allclose(covariances[neuron], covariance, atol=1e-8)


def test_cofactors_agree_with_lapack():
    matrices = np.random.default_rng(0).normal(size=(20, 3, 3))
    inverses, determinants = inverted(matrices)
    np.testing.assert_allclose(inverses, np.linalg.inv(matrices))
    np.testing.assert_allclose(determinants, np.linalg.det(matrices))


def test_dropping_modes_keeps_each_neurons_spread():
    trait = random_trait(np.random.default_rng(0))
    small = Trait.from_covariance(trait.mean, trait.shared_covariance(), trait.noise, rank=2)
    assert small.modes.shape == (6, 3, 2)
    np.testing.assert_allclose(small.covariances, trait.covariances, atol=1e-9)
