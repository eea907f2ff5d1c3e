"""alpha N(theta, 1) + (1 - alpha) N(-theta, 1), with theta = 1 to be found."""

from collections.abc import Iterator, Sequence
from itertools import islice, product

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper.common import METHODS, TITLES, draw, plot_methods, print_table, spherical
from napari_sinkhorn_seg.mixture.em import EXACT, m_step
from napari_sinkhorn_seg.mixture.model import Method
from napari_sinkhorn_seg.mixture.transport import Problem, e_step, make_problem

ALPHAS = np.linspace(0.5, 1, 11).round(2)
STARTS = np.linspace(-2, 2, 8)


def iterates(
    problem: Problem, theta: float, alpha: float, method: Method, tolerance: float = 1e-6
) -> Iterator[tuple[float, float]]:
    """(theta, alpha) after each step: the engine's two steps, with the means tied."""
    marginals, potentials = EXACT if method == "sinkhorn" else None, None
    while True:
        mixture = spherical([alpha, 1 - alpha], [theta, -theta])
        plan = e_step(problem, mixture, marginals, potentials=potentials, tolerance=tolerance)
        potentials = plan.potentials
        theta = float(plan.masses * [1, -1] @ m_step(problem, mixture, plan).means[:, 0])
        if method == "overparameterized":
            alpha = float(plan.masses[0] / plan.masses.sum())
        yield theta, alpha


def finds_truth(problem: Problem, theta: float, alpha: float, method: Method) -> bool:
    """Whether the heavier component ends within 0.5 of +1; at equal weights, either may."""
    before = theta, 0.5 if method == "overparameterized" else alpha
    for after in islice(iterates(problem, *before, method), 500):
        if np.abs(np.subtract(after, before)).max() < 1e-4:
            break
        before = after
    theta, weight = after
    heavier = abs(theta) if alpha == 0.5 else theta if weight > 0.5 else -theta
    return abs(heavier - 1) < 0.5


def success(alphas: Sequence[float], starts: Sequence[float], data_sets: int = 10) -> np.ndarray:
    """(alpha, start, method): the share of data sets in which the truth is found."""
    found = []
    for alpha, seed in product(alphas, range(data_sets)):
        points = draw(spherical([alpha, 1 - alpha], [1, -1]), 1000, np.random.default_rng(seed))
        problem = make_problem(points, 2)
        found += [finds_truth(problem, t, alpha, method) for t, method in product(starts, METHODS)]
    return np.reshape(found, (len(alphas), data_sets, len(starts), -1)).mean(axis=1)


def population_errors(alpha: float, start: float, method: Method, steps: int = 12) -> np.ndarray:
    """|theta - 1| at the start and after each step, with the density in place of a sample."""
    grid = np.linspace(-10, 10, 801)
    density = alpha * np.exp(-((grid - 1) ** 2) / 2) + (1 - alpha) * np.exp(-((grid + 1) ** 2) / 2)
    problem = make_problem(grid[:, None], 2, point_weights=density)
    known = 0.5 if method == "overparameterized" else alpha
    path = islice(iterates(problem, start, known, method, 1e-13), steps)
    return np.abs(np.array([start, *(theta for theta, _ in path)]) - 1)


def slowest_rate(alpha: float, start: float) -> float:
    """The largest ratio of one step's error to the last's, until rounding takes over."""
    errors = population_errors(alpha, start, "sinkhorn")
    measurable = errors[:-1] > 1e-7
    return float((errors[1:][measurable] / errors[:-1][measurable]).max())


def promised_rate(start: float) -> float:
    return float(np.exp(-(min(start, 1) ** 2) / 2))


def report(figure: Figure) -> None:
    shares = success(ALPHAS, STARTS)
    print_table(
        "Share of data sets in which the truth is found from theta = -2",
        ["alpha", *map(str, ALPHAS)],
        [[title, *row] for title, row in zip(TITLES, shares[:, 0].T, strict=True)],
    )
    starts = (0.1, 0.25, 0.5, 0.75, 1.5, 2.0)
    rates = np.array([[slowest_rate(alpha, t) for t in starts] for alpha in ALPHAS])
    print_table(
        "Population limit: the error ratio of Sinkhorn EM's slowest step, over all alphas",
        ["Start", *map(str, starts)],
        [["The paper's bound", *map(promised_rate, starts)], ["Measured", *rates.max(axis=0)]],
    )

    top, (escape, decay, bound) = figure.subplots(2, 3)
    for axes, title, found in zip(top, TITLES, shares.T, strict=True):
        mesh = axes.pcolormesh(ALPHAS, STARTS, found, vmin=0, vmax=1, cmap="cividis")
        axes.set(title=title, xlabel="alpha", ylabel="start")
    figure.colorbar(mesh, ax=top, label="share that finds the truth")
    plot_methods(escape, ALPHAS, shares[:, 0], title="From -2", xlabel="alpha", ylabel="share")
    errors = np.array([population_errors(0.7, 0.5, method) for method in METHODS]).T
    title = "Population, alpha 0.7, from 0.5"
    plot_methods(decay, range(13), errors, title=title, xlabel="step", ylabel="error", yscale="log")
    escape.legend()
    bound.plot(starts, list(map(promised_rate, starts)), "k--", label="The paper's bound")
    bound.plot(starts, rates.max(axis=0), "o-", label="Measured")
    bound.set(title="Sinkhorn EM's slowest step", xlabel="start", ylabel="error ratio")
    bound.legend()
