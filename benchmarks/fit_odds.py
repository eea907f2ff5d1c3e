"""Fit the networks of `pipeline/odds.py` and write its odds.json: python -m benchmarks.fit_odds

They learn from `varied.py`'s stacks alone. The blobs that they judge depend on their own earlier
verdicts, so after a large change run this twice.
"""

import json
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn.neural_network import MLPClassifier

from benchmarks.varied import varied_sample
from napari_sinkhorn_seg.imaging.features import Features, extract_features
from napari_sinkhorn_seg.imaging.survey import survey
from napari_sinkhorn_seg.pipeline import detection, odds, repair
from napari_sinkhorn_seg.pipeline.blobs import Blobs
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.pipeline.voxel_fit import blobs_at

STACKS = 260
FILE = Path(odds.__file__).with_suffix(".json")
# In nucleus radii: a blob this near a true centre lies in that nucleus. Optics blur more along z.
INSIDE = 1.25
AXIS_WEIGHTS = np.array([1, 1, 0.75])


@dataclass
class Lesson:
    """What one stack teaches: measurements, and the right verdict for each row."""

    seeds: np.ndarray
    in_nucleus: np.ndarray
    pairs: np.ndarray
    distinct: np.ndarray
    own: np.ndarray
    neuron: np.ndarray


def lesson(features: Features, radius_um: float, true_xyz_um: np.ndarray, method: str) -> Lesson:
    pairs, distinct, measure = [], [], odds.pair_inputs

    def gaps(blobs: Blobs) -> np.ndarray:
        return cdist(blobs.xyz_um * AXIS_WEIGHTS, true_xyz_um * AXIS_WEIGHTS) / radius_um

    def recorded(voxels, first, second, *more):
        inputs = measure(voxels, first, second, *more)
        a, b = (
            np.where(g.min(axis=1) < INSIDE, g.argmin(axis=1), -1)
            for g in map(gaps, (first, second))
        )
        # What becomes of two pieces of clutter does not matter.
        pairs.append(odds.table_of(inputs)[(a >= 0) | (b >= 0)])
        distinct.append((a != b)[(a >= 0) | (b >= 0)])
        return inputs

    settings = Settings(nucleus_radius_um=radius_um, method=method)
    voxels = features.voxels
    seeds = blobs_at(voxels, features.seeds_xyz_um, np.ones(len(features.seeds_xyz_um)), settings)
    seeds, inputs = odds.seed_inputs(voxels, seeds, radius_um)
    with patch.object(odds, "pair_inputs", recorded):
        blobs = detection.fitted_and_mended(
            voxels, detection.screened(voxels, features.seeds_xyz_um, settings), settings
        )
        apart = repair.larger_neighbours(features.voxels, blobs, radius_um)[1]
    # Of two parts of one nucleus, the larger stands for it.
    distances = gaps(blobs)
    costs = np.where(distances < INSIDE, distances - 0.5 * (apart[:, None] > 0), 2 * INSIDE)
    rows, columns = linear_sum_assignment(costs)
    neuron = np.isin(np.arange(len(blobs)), rows[distances[rows, columns] < INSIDE])
    own = odds.table_of(odds.blob_inputs(voxels, blobs, apart, radius_um))
    return Lesson(
        odds.table_of(inputs),
        gaps(seeds).min(axis=1) < INSIDE,
        np.concatenate(pairs),
        np.concatenate(distinct),
        own,
        neuron,
    )


def fitted(tables: Iterable[np.ndarray], verdicts: Iterable[np.ndarray]) -> odds.Network:
    """A network with the standardising of its inputs folded into its first layer."""
    table, verdict = np.concatenate(list(tables)), np.concatenate(list(verdicts))
    mean, sd = table.mean(axis=0), table.std(axis=0) + 1e-3
    model = MLPClassifier(
        (32, 16), alpha=0.03, batch_size=512, learning_rate_init=4e-3, random_state=0
    )
    standard = ((table - mean) / sd).astype(np.float32)
    for epoch in range(30):
        if epoch in (18, 25):
            model._optimizer.learning_rate_init /= 4
        model.partial_fit(standard, verdict, classes=[False, True])
    print(
        f"{len(table)} rows, {verdict.mean():.2f} true, {model.score(standard, verdict):.4f} right"
    )
    (weights, bias), *later = zip(model.coefs_, model.intercepts_, strict=True)
    return [(weights / sd[:, None], bias - mean / sd @ weights), *later]


def fit_all(lessons: list[Lesson]) -> None:
    networks = odds.networks()
    networks["seed"] = fitted((it.seeds for it in lessons), (it.in_nucleus for it in lessons))
    networks["distinct"] = fitted((it.pairs for it in lessons), (it.distinct for it in lessons))
    networks["neuron"] = fitted((it.own for it in lessons), (it.neuron for it in lessons))
    stored = {
        name: [[part.astype(float).round(3).tolist() for part in layer] for layer in layers]
        for name, layers in networks.items()
    }
    FILE.write_text(json.dumps(stored, separators=(",", ":")) + "\n")


def varied_lesson(seed: int) -> Lesson:
    sample, _ = varied_sample(seed)
    surveyed = survey(sample.stack)
    features = extract_features(sample.stack, surveyed, surveyed.radius_um)
    # Both kinds of EM, so that comparing them is fair.
    method = ("sinkhorn", "vanilla")[seed % 3 == 2]
    return lesson(features, surveyed.radius_um, sample.truth.xyz_um, method)


if __name__ == "__main__":
    fit_all([varied_lesson(seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else STACKS)])
