"""Fit the weights of naming/calibration.py: python -m benchmarks.fit_calibration [--write]

Every worm is named by an atlas that has not seen it. The measurements are kept in
benchmarks/.cache/calibration; delete that after a change to naming, to the segmentation or to
a measurement. The search for regions uses the present weights, so a large change takes two rounds.
"""

import argparse
import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, log_softmax

from benchmarks import naming_trials as trials
from benchmarks.calibration_cases import KEPT, KINDS, UNKNOWN, Case
from benchmarks.markdown import print_table
from benchmarks.naming import HELD_OUT_FOLDS
from napari_sinkhorn_seg.atlas.names import ganglion_of
from napari_sinkhorn_seg.naming import calibration
from napari_sinkhorn_seg.naming.problem import CellsInView
from napari_sinkhorn_seg.naming.regions import find_animal
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.naming.settling import Region, settle

# Arrays by name, and for each question the names of its measurements.
Table = dict[str, np.ndarray]
Weights = dict[str, dict[str, float]]

# For each cell, the likeliest neurons are kept, and an even sample stands for the others.
_LIKELIEST, _SAMPLED = 10, 6
# A fit is unsound if it gets the first of these shares of the names that it expects to get, and
# sound from the second; in between it counts in part.
_UNSOUND, _SOUND = 0.1, 0.7
# How much more the confidence of a cell's best name matters than the odds of its true name.
_BEST_NAME_WEIGHT = 4.0
# How much worse it is to trust cells that are no region at all than to doubt a sound fit.
_NO_REGION_WEIGHT = 2.0
# Likewise, to name a cell from outside the region than to misname one within it, and to take it
# for a neuron of the cord, whose colours recur. Chosen so that none of them gets a sure name.
_FOREIGN_WEIGHT = 10
_TRUNK_WEIGHT = 40
# How often the tables as people marked them count, being what most users have.
_USUAL_CASE_WEIGHT = 3
_RIDGE = 0.01


def fitted(case: Case) -> tuple[Case, CellsInView, list[Region]]:
    cells = case.cells
    view = CellsInView(
        xyz_um=cells.xyz_um,
        colours=cells.colours,
        weights=np.ones(len(cells.names)) if case.weights is None else case.weights,
        white=cells.white,
        volumes_um3=cells.volumes_um3,
        pins=case.pins or {},
    )
    found = find_animal(view, case.atlas, None)
    return case, view, settle(view, found.regions, case.hand or "auto", view.pins)[0]


def measured(case: Case, view: CellsInView, region: Region) -> Table:
    """One row for the fit and its hand, and one for each cell with a known name if it is sound."""
    fit, atlas = region.fit, region.start.atlas
    rows, count = fit.problem.rows, len(atlas.names)
    truth = np.array(case.cells.names)[rows]
    worth = np.ones(len(rows), int)
    if case.parts is not None:
        foreign = case.parts[rows] != np.bincount(case.parts[rows], fit.plan.sum(axis=1)).argmax()
        truth[foreign] = ""
        worth[foreign] = _FOREIGN_WEIGHT
        in_cord = np.array([ganglion_of(name) == "Ventral cord" for name in atlas.names])
        worth[foreign & (fit.plan @ in_cord > 0.5)] = _TRUNK_WEIGHT
    columns = np.array([atlas.names.index(n) if n in atlas.names else count for n in truth])
    judged = (truth != UNKNOWN) & ~np.isin(range(len(rows)), fit.problem.pins.rows)
    right = (fit.plan.argmax(axis=1) == columns)[judged].sum()
    share = right / (fit.plan.max(axis=1)[judged].sum() + 1e-9)
    sound = np.clip((share - _UNSOUND) / (_SOUND - _UNSOUND), 0, 1)

    by_name = calibration.name_measurements(fit, view, fit.problem.pins)
    cells = np.flatnonzero(judged & (sound > 0.5))
    cells = cells.repeat(worth[cells])
    values = np.stack(list(by_name.values()), axis=-1, dtype=np.float32)[cells]
    ranked = np.argsort(
        -(by_name["log_share"] + by_name["log_share_without_rivals"] / 2)[cells, :-1]
    )
    step = (count - _LIKELIEST) / _SAMPLED
    sampled = (_LIKELIEST + step * (np.arange(_SAMPLED) + 0.5)).astype(int)
    kept = np.c_[ranked[:, :_LIKELIEST], ranked[:, sampled], np.full(len(cells), count)]
    stands_for = np.r_[np.ones(_LIKELIEST), np.full(_SAMPLED, step), 1]
    by_fit = calibration.fit_measurements(max((fit, *region.hands), key=calibration.soundness))
    by_hand = calibration.hand_measurements(*region.hands)
    held_out = case.fold in HELD_OUT_FOLDS
    return {
        "fit_keys": np.array(list(by_fit)),
        "fit": np.array([list(by_fit.values())]),
        "sound": np.array([sound]),
        "hand_keys": np.array(list(by_hand)),
        "hand": np.array([list(by_hand.values())]),
        "sign": np.array([{"right": 1, "left": -1, "": 0}[case.hand]]),
        "fit_held_out": np.array([held_out]),
        "name_keys": np.array(list(by_name)),
        "name": np.take_along_axis(values, kept[..., None], axis=1),
        "true_name": values[range(len(cells)), columns[cells]],
        "stands_for": np.tile(stands_for, (len(cells), 1)),
        "is_true": kept == columns[cells, None],
        "name_held_out": np.full(len(cells), held_out),
    }


def joined(tables: Iterable[Table]) -> Table:
    first, *others = tables
    return {
        key: values
        if key.endswith("_keys")
        else np.concatenate([values, *(t[key] for t in others)])
        for key, values in first.items()
    }


def table_of(kind: str) -> Table:
    path = KEPT / f"{kind}.npz"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        fits = map(fitted, KINDS[kind]())
        np.savez(path, **joined(measured(c, v, one) for c, v, regions in fits for one in regions))
    return dict(np.load(path))


def _logistic(values: np.ndarray, targets: np.ndarray, worth: np.ndarray) -> np.ndarray:
    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        odds = values @ weights
        likelihood = worth @ (targets * log_expit(odds) + (1 - targets) * log_expit(-odds))
        slope = (worth * (expit(odds) - targets)) @ values
        return _RIDGE * weights @ weights - likelihood, 2 * _RIDGE * weights + slope

    return minimize(loss, np.zeros(values.shape[1]), jac=True).x


def _name_weights(table: Table, used: np.ndarray) -> np.ndarray:
    """For the likelihood of the true names, and of each cell's best name being right."""
    values, true, right = (table[key][used] for key in ("name", "true_name", "is_true"))
    offsets, cells = np.log(table["stands_for"][used]), np.arange(len(true))
    flat = values.reshape(-1, values.shape[-1]).astype(float)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        scores = (flat @ weights).reshape(offsets.shape) + offsets
        logs = log_softmax(scores, axis=1)
        chances = np.exp(logs)
        best, hit = np.minimum(chances[:, 0], 1 - 1e-9), right[:, 0]
        total = (scores[:, 0] - logs[:, 0] - true @ weights).sum()
        total -= _BEST_NAME_WEIGHT * np.where(hit, logs[:, 0], np.log1p(-best)).sum()
        pull = _BEST_NAME_WEIGHT * np.where(hit, 1, -best / (1 - best))
        slopes = chances * (1 + pull[:, None])
        slopes[cells, 0] -= pull
        return total / len(true), (slopes.ravel() @ flat - true.sum(axis=0)) / len(true)

    start = [calibration.WEIGHTS["name"].get(key, 0) for key in table["name_keys"]]
    return minimize(loss, start, jac=True, tol=1e-4).x


def fit(table: Table, *, blind: bool = False) -> Weights:
    """If `blind`, without the held-out folds."""
    fits, cells = (~(blind & table[key]) for key in ("fit_held_out", "name_held_out"))
    sign = table["sign"]
    worth = fits * np.where(sign, 1, _NO_REGION_WEIGHT)
    found = {
        "fit": _logistic(table["fit"], table["sound"], worth),
        "hand": _logistic(table["hand"], 1.0 * (sign > 0), fits * np.abs(sign)),
        "name": _name_weights(table, cells),
    }
    return {
        question: dict(zip(table[f"{question}_keys"].tolist(), w.round(3).tolist(), strict=True))
        for question, w in found.items()
    }


def scores(table: Table, weights: Weights) -> list[object]:
    """On the held-out folds. The names are those of sound fits, under the true hand."""
    fits, cells = table["fit_held_out"], table["name_held_out"]
    sound = expit(table["fit"][fits] @ list(weights["fit"].values()))
    unsound = table["sound"][fits] < 0.5
    row: list[object] = [len(sound), int(unsound.sum()), int((sound[unsound] >= SURE).sum())]
    row.append(int((sound[~unsound] < SURE).sum()))
    if not cells.any():
        return [*row, "", "", ""]
    odds = table["name"][cells] @ list(weights["name"].values())
    best = np.exp(log_softmax(odds + np.log(table["stands_for"][cells]), axis=1)[:, 0])
    right = table["is_true"][cells, 0]
    sure = best >= SURE
    return [*row, sure.mean(), right[sure].mean(), trials.gap(best, right)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="replace calibration.json")
    write = parser.parse_args().write
    tables = {kind: table_of(kind) for kind in KINDS}
    every = joined([*tables.values(), *[tables["as_marked"]] * (_USUAL_CASE_WEIGHT - 1)])
    blind = fit(every, blind=True)
    header = ["Cases", "Fits", "Unsound", "Of them trusted", "Sound but doubted"]
    print_table(
        [*header, "Sure names", "Sure and right", "Calibration error"],
        [(kind.replace("_", " "), *scores(table, blind)) for kind, table in tables.items()],
    )
    print(text := json.dumps(fit(every), indent=2))
    if write:
        Path(calibration.__file__).with_suffix(".json").write_text(text + "\n", "utf-8")


if __name__ == "__main__":
    main()
