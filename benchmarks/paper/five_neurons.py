"""Five tail neurons drawn from NeuroPAL_ID's atlas, as points of position and colour."""

import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.io import loadmat
from scipy.optimize import linear_sum_assignment

from benchmarks.paper.common import COLOURS, METHODS, TITLES, draw, print_table, spherical
from benchmarks.worms import SHARED
from napari_sinkhorn_seg.mixture.em import fit_mixture
from napari_sinkhorn_seg.mixture.model import CovarianceUpdate, MeanPrior, Method, Mixture
from napari_sinkhorn_seg.mixture.transport import Problem, e_step, make_problem

NAMES = ("PDA", "DVB", "PHAL", "ALNL", "PLML")
MEASURES = (
    "Train log-likelihood",
    "Test log-likelihood",
    "Accuracy",
    "Found",
    "Squared error",
    "Matched squared error",
)
_WEIGHTS = [1 / len(NAMES)] * len(NAMES)
_BUDGET_S, _NEAR_UM = 1.0, 3.0


@dataclass(frozen=True)
class Setting:
    """With `restarts`, each method spends its whole second on new starts and keeps its best."""

    from_atlas: bool
    true_covariances: bool
    update: bool
    restarts: bool = False

    def __str__(self) -> str:
        start = "atlas" if self.from_atlas else "restarts" if self.restarts else "random"
        covariances = "true" if self.true_covariances else "random"
        return f"{start}; {covariances}, {'updated' if self.update else 'fixed'}"


def read_prior(shared: Path) -> MeanPrior:
    """In the file's own units: µm and z-scored colour."""
    tail = loadmat(shared / "data/atlases/atlas_xx_rgb.mat", simplify_cells=True)["atlas"]["tail"]
    rows = [list(tail["N"]).index(name) for name in NAMES]
    return MeanPrior(tail["model"]["mu"][rows], np.linalg.inv(tail["model"]["sigma"].T[rows]))


def trial(prior: MeanPrior, setting: Setting, seed: int) -> np.ndarray:
    """(measure, method) on one animal. The methods get the same starts in the same order."""
    rng = np.random.default_rng(seed)
    spreads = np.linalg.inv(prior.precisions)
    means = [rng.multivariate_normal(*neuron) for neuron in zip(prior.means, spreads, strict=True)]
    truth = spherical(_WEIGHTS, means, rng.lognormal(1, 0.1, len(NAMES)))
    train, test = np.split(draw(truth, 5000, rng), [4000])
    starts = [
        spherical(
            _WEIGHTS,
            prior.means if setting.from_atlas else rng.choice(train, len(NAMES), replace=False),
            truth.covariances[:, 0, 0]
            if setting.true_covariances
            else rng.lognormal(1, 0.1, len(NAMES)),
        )
        for _ in range(1000 if setting.restarts else 1)
    ]
    problems = [make_problem(points, len(NAMES)) for points in (train, test)]
    fits = [_best_fit(problems[0], starts, prior, method, setting.update) for method in METHODS]
    return np.transpose([_measures(fit, truth, problems) for fit in fits])


def _best_fit(
    problem: Problem, starts: list[Mixture], prior: MeanPrior, method: Method, update: bool
) -> Mixture:
    """By the method's own loss, in a second of CPU time; a first fit cut short counts as it is."""
    deadline, latest, fits = time.process_time() + _BUDGET_S, [starts[0]], []

    def on_step(mixture: Mixture) -> None:
        latest[0] = mixture
        if time.process_time() > deadline:
            raise TimeoutError

    options = {"covariances": CovarianceUpdate() if update else None, "max_scalings": 20}
    with suppress(TimeoutError):
        for start in starts:
            fits.append(
                fit_mixture(
                    problem,
                    start,
                    method=method,
                    prior=prior,
                    on_step=on_step,
                    tolerance=1e-5,
                    **options,
                )
            )
    return min(fits, key=lambda fit: fit.convergence.loss[-1]).mixture if fits else latest[0]


def _measures(fit: Mixture, truth: Mixture, problems: list[Problem]) -> list[float]:
    """Accuracy wants each neuron's own component near it; the matched measures take any one."""
    distances = np.linalg.norm(fit.means[:, None, :3] - truth.means[:, :3], axis=-1)
    near = distances < _NEAR_UM
    return [
        *(-e_step(problem, fit).loss for problem in problems),
        near.diagonal().mean(),
        near[linear_sum_assignment(near, maximize=True)].mean(),
        np.square(distances.diagonal()).mean(),
        np.square(distances)[linear_sum_assignment(np.square(distances))].mean(),
    ]


def report(figure: Figure, animals: int = 20) -> None:
    prior = read_prior(SHARED)
    settings = [Setting(*flags) for flags in product((False, True), (True, False), (False, True))]
    settings.insert(4, Setting(False, False, True, restarts=True))
    trials = np.array([[trial(prior, each, seed) for seed in range(animals)] for each in settings])
    means = trials.mean(axis=1)
    print_table(
        f"Means over {animals} animals; each cell is {' / '.join(TITLES)}",
        ["Start; covariances", *MEASURES],
        [
            [setting, *(" / ".join(f"{value:.2f}" for value in cell) for cell in row)]
            for setting, row in zip(settings, means, strict=True)
        ],
    )
    spreads = trials.std(axis=1, ddof=1) / np.sqrt(animals)
    panels = figure.subplots(1, len(MEASURES), sharey=True)
    for (measure, axes), method in product(enumerate(panels), range(len(METHODS))):
        places = np.arange(len(settings)) + 0.22 * (method - 1)
        style = {"fmt": "os^"[method], "color": COLOURS[method], "label": TITLES[method]}
        axes.errorbar(means[:, measure, method], places, xerr=spreads[:, measure, method], **style)
        axes.set(title=MEASURES[measure], yticks=range(len(settings)), yticklabels=settings)
    panels[0].set(ylabel="start; covariances", ylim=(len(settings) - 0.5, -0.5))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
