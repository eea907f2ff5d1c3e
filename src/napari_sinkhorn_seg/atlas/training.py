"""Compute an atlas from named animals."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from napari_sinkhorn_seg.atlas import priors
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.colour import ColourScale
from napari_sinkhorn_seg.atlas.estimation import Belief, Mirror, add_blocks, estimate
from napari_sinkhorn_seg.atlas.frame import align, anatomical_axes, mirror_rows
from napari_sinkhorn_seg.atlas.model import Atlas, check_names
from napari_sinkhorn_seg.atlas.names import canonical_name, is_ambiguous
from napari_sinkhorn_seg.atlas.trait import Trait

Observations = list[tuple[np.ndarray, np.ndarray]]
PRIOR_ANIMALS = 30.0


def train_atlas(
    worms: Sequence[Cells],
    *,
    start: Atlas | None = None,
    title: str = "Trained atlas",
    region: str = "head",
    credit: str = "",
) -> Atlas:
    """Train on animals in any pose and of either handedness."""
    named = [_named_rows(worm) for worm in worms]
    counts = Counter(name for rows in named for name in rows)
    names = tuple(sorted(n for n, count in counts.items() if count >= 0.04 * len(worms)))
    check_names(names)
    positions: Observations = []
    colours: Observations = []
    for worm, row_of in zip(worms, named, strict=True):
        neurons = np.array([k for k, name in enumerate(names) if name in row_of])
        cells = [row_of[names[k]] for k in neurons]
        positions.append((neurons, worm.xyz_um[cells]))
        assert worm.colours is not None
        colours.append((neurons, ColourScale.of(worm.colours).standardise(worm.colours)[cells]))
    mean = _mean_shape(names, positions)
    positions = [(k, align(xyz, mean[k], np.ones(len(k)))) for k, xyz in positions]
    tint = _average(colours, len(names))
    partners = mirror_rows(names)
    eye = np.tile(np.eye(3), (len(names), 1, 1))
    traits = []
    for data, prior, signs, rank, asymmetry in (
        (
            positions,
            Belief(mean, priors.position_covariance(names, mean), eye * [2.5, 1.3, 1.3]),
            np.array([1, -1, 1]),
            priors.POSITION_RANK,
            0.5,
        ),
        (
            colours,
            Belief(tint, priors.colour_covariance(names, mean, tint), eye * 0.1),
            np.ones(3),
            priors.COLOUR_RANK,
            0.1,
        ),
    ):
        mirror = Mirror(partners, signs)
        fitted = estimate(data, prior, PRIOR_ANIMALS, 0.01 * np.eye(mean.size), mirror)
        traits.append(
            _rounded(Trait.from_covariance(fitted.mean, fitted.shared, fitted.noise, rank))
        )
    frequency = np.array([counts[name] + 1 for name in names]) / (len(worms) + 2)
    return Atlas(
        names=names,
        position=traits[0],
        colour=traits[1],
        presence=((frequency + frequency[partners]) / 2)[None].round(3),
        title=title,
        region=region,
        animals=len(worms),
        credit=credit,
    )


def _rounded(trait: Trait) -> Trait:
    return Trait(trait.mean.round(3), trait.modes.round(3), trait.noise.round(4))


def _named_rows(worm: Cells) -> dict[str, int]:
    names = [canonical_name(name) for name in worm.names]
    counts = Counter(names)
    return {n: row for row, n in enumerate(names) if n and counts[n] == 1 and not is_ambiguous(n)}


def _average(observations: Observations, count: int) -> np.ndarray:
    total, seen = np.zeros((count, 3)), np.zeros((count, 1))
    for rows, values in observations:
        total[rows] += values
        seen[rows] += 1
    return np.divide(total, seen, out=np.full_like(total, np.nan), where=seen > 0)


def _mean_shape(names: tuple[str, ...], positions: Observations) -> np.ndarray:
    mean = _average([max(positions, key=lambda animal: len(animal[0]))], len(names))
    for _ in range(6):
        aligned = []
        for rows, xyz in positions:
            known = np.isfinite(mean[rows, 0])
            aligned.append((rows, align(xyz, np.nan_to_num(mean[rows]), known * 1.0)))
        mean = _average(aligned, len(names))
    size = np.median(
        [xyz.std(0).dot(xyz.std(0)) / mean[k].std(0).dot(mean[k].std(0)) for k, xyz in positions]
    )
    return (mean - mean.mean(axis=0)) @ anatomical_axes(names, mean) * np.sqrt(size)
