"""Two Gaussians with free means: how many steps each method takes, and along which path."""

from itertools import product

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper import common
from benchmarks.paper.common import METHODS, TITLES, draw, fit_path, print_table, spherical
from napari_sinkhorn_seg.mixture.model import Mixture
from napari_sinkhorn_seg.mixture.transport import make_problem

VARIANCES, SECOND_MEANS, ALPHAS = (
    (0.1, 0.25, 0.5, 1.0),
    (-0.5, 0.0, 0.5, 1.0),
    (0.5, 0.65, 0.8, 0.95),
)


def means_of(path: list[Mixture]) -> np.ndarray:
    return np.array([mixture.means[:, 0] for mixture in path])


def steps_to_settle(means: np.ndarray) -> int:
    """Until both of the (step, 2) means stay within 0.02 of where they end."""
    away = np.flatnonzero(np.abs(means - means[-1]).max(axis=1) > 0.02)
    return int(away[-1]) + 1 if len(away) else 0


def grid_paths(side: int = 26) -> tuple[dict[tuple[int, int], list[np.ndarray]], float]:
    """Each method's (step, 2) means from each start of the grid, and the sample's mean.

    The diagonal is left out: no method can part two components that start as one.
    """
    points = draw(spherical([0.5, 0.5], [-1, 1]), 1000, np.random.default_rng(0))
    problem, ticks = make_problem(points, 2), np.linspace(-2, 2, side)
    paths = {
        cell: [
            means_of(fit_path(problem, spherical([0.5, 0.5], ticks[list(cell)]), method))
            for method in METHODS
        ]
        for cell in product(range(side), repeat=2)
        if cell[0] != cell[1]
    }
    return paths, float(points.mean())


def off_line(means: np.ndarray, sample_mean: float) -> float:
    """How far the iterates stray from theta1 = -theta2, about the sample's mean."""
    return float(np.abs(means[1:].sum(axis=1) - 2 * sample_mean).max())


def variation(variance: float, second: float, alpha: float, update: bool) -> np.ndarray:
    """(2, method): mean steps and mean error, over five data sets with a random start each."""
    truth, outcomes = spherical([alpha, 1 - alpha], [-1, second], variance), []
    for seed in range(5):
        rng = np.random.default_rng(
            [seed, int(100 * variance), int(2 * second + 1), int(20 * alpha)]
        )
        problem = make_problem(draw(truth, 1000, rng), 2)
        start = spherical(truth.weights, rng.uniform(-2, 2, 2), variance)
        paths = [fit_path(problem, start, method, update=update) for method in METHODS]
        errors = [common.squared_wasserstein(path[-1], truth) for path in paths]
        outcomes.append([[steps_to_settle(means_of(path)) for path in paths], errors])
    return np.mean(outcomes, axis=0)


def report(figure: Figure) -> None:
    paths, sample_mean = grid_paths()
    steps = np.array([list(map(steps_to_settle, each)) for each in paths.values()])
    strays = np.array([[off_line(path, sample_mean) for path in each] for each in paths.values()])
    print_table(
        f"Equal weights, {len(paths)} starts",
        ["", *TITLES],
        [
            ["Mean steps", *steps.mean(axis=0)],
            ["Most steps", *steps.max(axis=0)],
            ["Share of starts with no method faster", *(steps.min(axis=1) == steps.T).mean(axis=1)],
            ["Furthest from the line", *strays.max(axis=0)],
        ],
    )
    _report_variations()

    top, bottom = figure.subplots(2, 3, subplot_kw={"aspect": "equal"})
    image = np.full((26, 26, len(METHODS)), np.nan)
    image[tuple(np.transpose(list(paths)))] = steps
    for index, title in enumerate(TITLES):
        shown = top[index].imshow(
            image[..., index].T, origin="lower", extent=(-2, 2, -2, 2), vmin=0, vmax=40
        )
        top[index].set(title=title, xlabel="start of theta1", ylabel="start of theta2")
        for cell in product(range(0, 26, 5), repeat=2):
            if cell in paths:
                colour = common.COLOURS[index]
                bottom[index].plot(*paths[cell][index].T, ".-", color=colour, lw=0.6, ms=3)
        bottom[index].plot([-2, 2], [2, -2], "k--", lw=0.6)
        bottom[index].set(xlabel="theta1", ylabel="theta2", xlim=(-3, 3), ylim=(-3, 3))
    figure.colorbar(shown, ax=top, label="steps", extend="max")


def _report_variations() -> None:
    rows = []
    for update, alpha in product((False, True), ALPHAS):
        settings = product(VARIANCES, SECOND_MEANS)
        outcomes = np.array([variation(*setting, alpha, update) for setting in settings])
        fewest = (outcomes[:, 0, 0] == outcomes[:, 0].min(axis=1)).sum()
        cells = (
            " / ".join(f"{value:.2g}" if value < 10 else f"{value:.0f}" for value in each)
            for each in outcomes.mean(axis=0)
        )
        rows.append(
            ["updated" if update else "fixed", alpha, f"{fewest} of {len(outcomes)}", *cells]
        )
    print_table(
        f"Over variances and second means; each cell is {' / '.join(TITLES)}",
        ["Variance", "alpha", "Sinkhorn has fewest steps in", "Mean steps", "Mean error"],
        rows,
    )
