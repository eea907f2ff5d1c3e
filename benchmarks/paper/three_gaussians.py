"""Three Gaussians, in one dimension and in two, from starts near the truth."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper import common
from benchmarks.paper.common import METHODS, TITLES, draw, fit_path, spherical
from napari_sinkhorn_seg.mixture.model import Mixture
from napari_sinkhorn_seg.mixture.transport import make_problem

NOISES = (0.0, 0.25, 0.5, 1.0)


def on_a_line(separation: float) -> Mixture:
    return spherical([1 / 3] * 3, [-separation, 0, separation])


def in_a_plane(scale: float) -> Mixture:
    return spherical([0.5, 0.3, 0.2], scale * np.array([[-3, 0], [0, 0], [2, 0]]))


def errors(truth: Mixture, noises: Sequence[float] = NOISES, data_sets: int = 20) -> np.ndarray:
    """(data set, noise, method): squared 2-Wasserstein distance from the truth."""
    found = np.empty((data_sets, len(noises), len(METHODS)))
    for seed in range(data_sets):
        rng = np.random.default_rng(seed)
        problem = make_problem(draw(truth, 500, rng), 3)
        for index, noise in enumerate(noises):
            start = spherical(truth.weights, rng.normal(truth.means, np.sqrt(noise)))
            ends = [fit_path(problem, start, method)[-1] for method in METHODS]
            found[seed, index] = [common.squared_wasserstein(end, truth) for end in ends]
    return found


def report(figure: Figure) -> None:
    cases = {f"1-D, m = {m}": on_a_line(m) for m in (0.5, 1, 2, 3)}
    cases |= {f"2-D, scale {scale}": in_a_plane(scale) for scale in (0.25, 0.5, 0.75, 1)}
    rows = []
    for axes, (title, truth) in zip(figure.subplots(2, 4).flat, cases.items(), strict=True):
        found = errors(truth)
        each = found.mean(axis=1)
        spreads = each.std(axis=0, ddof=1) / np.sqrt(len(each))
        rows.append([title, *map("{:.3f} ± {:.3f}".format, each.mean(axis=0), spreads)])
        labels = {"title": title, "xlabel": "variance of the start's noise", "ylabel": "error"}
        common.plot_methods(axes, NOISES, found.mean(axis=0), ylim=(0, None), **labels)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    common.print_table("Mean error, with its standard error over data sets", ["", *TITLES], rows)
