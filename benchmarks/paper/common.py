"""What the experiments share: drawing data, fitting it, and showing the outcome."""

from collections.abc import Iterable, Sequence
from typing import Any, get_args

import numpy as np
from matplotlib.axes import Axes
from scipy.optimize import linprog

from benchmarks import markdown
from napari_sinkhorn_seg.mixture.em import fit_mixture
from napari_sinkhorn_seg.mixture.model import CovarianceUpdate, Method, Mixture
from napari_sinkhorn_seg.mixture.transport import Problem

METHODS: tuple[Method, ...] = get_args(Method)
TITLES = [method.capitalize() for method in METHODS]
COLOURS = ("#0072b2", "#e69f00", "#009e73")
_MARKERS = "os^"


def spherical(weights: Sequence[float], means: Any, variance: Any = 1.0) -> Mixture:
    """`means` is (K,) or (K, D); `variance` is one number or (K,)."""
    means = np.array(means, float).reshape(len(weights), -1)
    covariances = np.multiply.outer(np.broadcast_to(variance, len(weights)), np.eye(means.shape[1]))
    return Mixture(np.array(weights, float), means, covariances)


def draw(mixture: Mixture, count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, D) points."""
    which = rng.choice(len(mixture.weights), count, p=mixture.weights)
    noise = rng.normal(size=(count, mixture.means.shape[1], 1))
    return mixture.means[which] + (np.linalg.cholesky(mixture.covariances)[which] @ noise)[..., 0]


def fit_path(
    problem: Problem, start: Mixture, method: Method, *, update: bool = False, steps: int = 300
) -> list[Mixture]:
    """The start and each iterate. Overparameterized EM is not told the weights."""
    if method == "overparameterized":
        even = np.full(len(start.weights), 1 / len(start.weights))
        start = Mixture(even, start.means, start.covariances)
    path = [start]
    fit_mixture(
        problem,
        start,
        method=method,
        covariances=CovarianceUpdate() if update else None,
        max_iterations=steps,
        tolerance=1e-7,
        max_scalings=200,
        on_step=path.append,
    )
    return path


def squared_wasserstein(first: Mixture, second: Mixture) -> float:
    """Between the mixing measures: the weighted means, whatever their order."""
    costs = np.square(first.means[:, None] - second.means).sum(axis=-1)
    same, ones = np.eye(len(costs)), np.ones(len(costs))
    marginals = np.vstack([np.kron(same, ones), np.kron(ones, same)])
    weights = np.concatenate([first.weights, second.weights])
    return float(linprog(costs.ravel(), A_eq=marginals[:-1], b_eq=weights[:-1]).fun)


def print_table(caption: str, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n{caption}")
    rounded = ([f"{cell:.3g}" if isinstance(cell, float) else cell for cell in row] for row in rows)
    markdown.print_table(headings, rounded)


def plot_methods(axes: Axes, x: Sequence[Any], values: np.ndarray, **labels: Any) -> None:
    """`values` is (x, method)."""
    for column, title, colour, marker in zip(values.T, TITLES, COLOURS, _MARKERS, strict=True):
        axes.plot(x, column, marker=marker, markersize=4, color=colour, label=title)
    axes.set(**labels)
