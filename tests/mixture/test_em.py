import numpy as np
import ot
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from sklearn.mixture import GaussianMixture

from napari_sinkhorn_seg.mixture.em import fit_mixture, m_step
from napari_sinkhorn_seg.mixture.model import CovarianceUpdate, Marginals, MeanPrior, Mixture
from napari_sinkhorn_seg.mixture.pairs import Pairs
from napari_sinkhorn_seg.mixture.transport import e_step, make_problem

seeds = st.integers(0, 10_000)
FORMS = [Marginals(), Marginals(0.5), Marginals(1, 0.8, 1.2), Marginals(0.7, 0.9, 1.1)]


def draw(seed, dimensions=2, components=3, count=150, spread=1.5):
    rng = np.random.default_rng(seed)
    means = rng.normal(0, spread, (components, dimensions))
    points = means[rng.integers(components, size=count)] + rng.normal(size=(count, dimensions))
    roots = rng.normal(0, 0.3, (components, dimensions, dimensions))
    start = Mixture(
        rng.dirichlet(np.full(components, 8)),
        means + rng.normal(0, 0.5, means.shape),
        np.eye(dimensions) + roots @ roots.mT,
    )
    return points, start


def log_gaussians(points, mixture):
    parts = zip(mixture.means, mixture.covariances, strict=True)
    return np.stack([multivariate_normal(*part).logpdf(points) for part in parts], axis=1)


@given(seeds, st.integers(1, 6))
def test_plan_agrees_with_pot(seed, dimensions):
    points, mixture = draw(seed, dimensions, spread=1)
    problem = make_problem(points, 3)
    plan = e_step(problem, mixture, Marginals(), tolerance=1e-10)
    cost = -log_gaussians(points, mixture)
    expected = ot.sinkhorn(problem.shares, mixture.weights, cost, 1, numItermax=10**5)
    found = problem.pairs.to_dense(plan.responsibilities)
    np.testing.assert_allclose(found, expected * len(points), atol=1e-5)
    np.testing.assert_allclose(found.mean(axis=0), mixture.weights, atol=1e-9)
    np.testing.assert_allclose(found.sum(axis=1), 1)


def test_relaxed_plan_agrees_with_pot():
    points, mixture = draw(0)
    problem = make_problem(points, 3)
    plan = e_step(problem, mixture, Marginals(0.75), tolerance=1e-12)
    cost = -log_gaussians(points, mixture)
    expected = ot.sinkhorn_unbalanced(
        problem.shares, mixture.weights, cost, 1, (np.inf, 3), reg_type="kl", stopThr=1e-12
    )
    found = problem.pairs.to_dense(plan.responsibilities)
    np.testing.assert_allclose(found, expected * len(points), atol=1e-6)


@pytest.mark.filterwarnings("ignore:Best performing initialization")
@pytest.mark.parametrize(("method", "steps"), [("vanilla", 1), ("overparameterized", 8)])
def test_baselines_agree_with_scikit_learn(method, steps):
    """scikit-learn re-estimates the weights, so it equals vanilla EM for one step."""
    points, start = draw(1, dimensions=3)
    peer = GaussianMixture(
        3,
        weights_init=start.weights,
        means_init=start.means,
        precisions_init=np.linalg.inv(start.covariances),
        max_iter=steps,
        tol=0,
        reg_covar=0,
    ).fit(points)
    fit = fit_mixture(
        make_problem(points, 3),
        start,
        method=method,
        covariances=CovarianceUpdate(),
        max_iterations=steps,
    )
    np.testing.assert_allclose(fit.mixture.means, peer.means_, atol=1e-5)
    np.testing.assert_allclose(fit.mixture.covariances, peer.covariances_, atol=1e-5)
    weights = start.weights if method == "vanilla" else peer.weights_
    np.testing.assert_allclose(fit.mixture.weights, weights, atol=1e-6)
    assert not fit.convergence.converged


@given(seeds)
def test_map_means_follow_the_formula(seed):
    points, mixture = draw(seed)
    prior = MeanPrior(mixture.means + 1, 20 * mixture.covariances[::-1])
    problem = make_problem(points, 3)
    plan = e_step(problem, mixture, Marginals())
    means = m_step(problem, mixture, plan, prior).means
    for k, shares in enumerate(problem.pairs.to_dense(plan.responsibilities).T):
        precision = np.linalg.inv(mixture.covariances[k])
        expected = np.linalg.inv(shares.sum() * precision + prior.precisions[k]) @ (
            precision @ (shares @ points) + prior.precisions[k] @ prior.means[k]
        )
        np.testing.assert_allclose(means[k], expected, atol=1e-9)


@given(
    seeds,
    st.sampled_from(["sinkhorn", "vanilla", "overparameterized"]),
    st.sampled_from(FORMS),
    st.booleans(),
    st.booleans(),
)
def test_loss_never_rises_and_bounds_the_likelihood(seed, method, form, update, background):
    points, start = draw(seed, dimensions=3, spread=1)
    if background:
        start = Mixture(0.8 * start.weights, start.means, start.covariances)
    problem = make_problem(points, 3, background=-8.0 if background else None)
    fit = fit_mixture(
        problem,
        start,
        method=method,
        marginals=form,
        prior=MeanPrior(start.means, np.tile(np.eye(3), (3, 1, 1))),
        covariances=CovarianceUpdate(np.eye(3), 2, (0, 0, 1)) if update else None,
        max_iterations=10,
        marginal_tolerance=1e-9,
    )
    assert np.diff(fit.convergence.loss).max() < 1e-8
    terms = log_gaussians(points, fit.mixture) + np.log(fit.mixture.weights)
    likelihood = np.logaddexp(logsumexp(terms, axis=1), problem.background).mean()
    assert fit.plan.loss >= -likelihood - 1e-9
    if method != "sinkhorn":
        assert fit.plan.loss == pytest.approx(-likelihood)


@given(seeds)
def test_bounded_masses_stay_within_their_bounds(seed):
    points, mixture = draw(seed)
    plan = e_step(make_problem(points, 3), mixture, Marginals(1, 0.9, 1.1), tolerance=1e-9)
    ratio = plan.masses / mixture.weights
    assert ((ratio > 0.9 - 1e-6) & (ratio < 1.1 + 1e-6)).all()
    assert (plan.potentials[np.abs(ratio - 1) < 0.099] == 0).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sparse_agrees_with_dense(dtype):
    points, start = draw(2, dimensions=3, components=20, count=3000, spread=7)
    within = np.linalg.norm(points[:, None] - start.means, axis=2) <= 9
    pairs = Pairs.where(within)
    np.testing.assert_array_equal(pairs.to_dense(np.ones(len(pairs.points))), within)
    assert within.mean() < 0.3
    options = {"marginals": Marginals(0.5), "covariances": CovarianceUpdate(), "tolerance": 0}
    dense, sparse = (
        fit_mixture(problem, start, max_iterations=5, **options)
        for problem in (make_problem(points, 20), make_problem(points.astype(dtype), pairs))
    )
    np.testing.assert_allclose(sparse.mixture.means, dense.mixture.means, atol=1e-3)
    np.testing.assert_allclose(sparse.convergence.loss, dense.convergence.loss, atol=1e-4)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_marginals_hold_at_extreme_costs(dtype):
    points = np.linspace(-0.1, 0.1, 100, dtype=dtype)[:, None]
    far = Mixture(np.array([0.3, 0.7]), np.array([[0.0], [200.0]]), np.ones((2, 1, 1)))
    plan = e_step(make_problem(points, 2), far, Marginals(), tolerance=1e-5)
    np.testing.assert_allclose(plan.masses, far.weights, atol=1e-4)
    assert np.isfinite(plan.loss)


def test_warm_potentials_need_no_scaling():
    points, mixture = draw(3)
    problem = make_problem(points, 3)
    solved = e_step(problem, mixture, Marginals())
    warm = e_step(problem, mixture, Marginals(), potentials=solved.potentials, max_scalings=0)
    cold = e_step(problem, mixture, Marginals(), max_scalings=0)
    assert warm.marginal_error <= 1e-6 < 1e-2 < cold.marginal_error


def test_background_takes_outliers_and_weights_count_as_copies():
    points = np.array([[-1.0], [1.0], [50.0]])
    start = Mixture(np.array([0.8]), np.zeros((1, 1)), np.ones((1, 1, 1)))
    problem = make_problem(points, 1, point_weights=np.array([1.0, 3, 1]), background=-20)
    fit = fit_mixture(problem, start, method="vanilla")
    assert fit.convergence.converged
    assert fit.mixture.means[0, 0] == pytest.approx(0.5)
    assert fit.plan.responsibilities[2] < 1e-9


def test_a_point_that_meets_nothing_is_refused():
    points = np.array([[0.0], [9.0]])
    with pytest.raises(ValueError, match="meet no component"):
        make_problem(points, Pairs.where(points < 1))
