"""Ways to make a real worm harder to name, and how a naming is scored."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.worms import load_worm
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.frame import anatomical_axes
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.names import ganglion_of
from napari_sinkhorn_seg.naming.result import SURE, Naming

Change = Callable[[Cells, np.random.Generator], Cells]
BINS = 10


def posed(name: str, change: Change | None = None, seed: int = 0) -> Cells:
    """A real worm, changed, then turned and moved at random; the same on every run."""
    rng = np.random.default_rng(zlib.crc32(name.encode()) + seed)
    cells = change(load_worm(name), rng) if change else load_worm(name)
    return replace(
        cells, xyz_um=Rotation.random(rng=rng).apply(cells.xyz_um) + rng.normal(0, 50, 3)
    )


def take(cells: Cells, rows: np.ndarray) -> Cells:
    return Cells(cells.xyz_um[rows], cells.colours[rows], tuple(np.array(cells.names)[rows]))


def miscounted(
    cells: Cells, rng: np.random.Generator, dropped: float = 0.1, added: float = 0.14
) -> Cells:
    """Some dropped, and some false cells: each near one real cell, with the colour of another."""
    count = len(cells.names)
    kept = take(cells, rng.permutation(count)[: round((1 - dropped) * count)])
    near, like = rng.integers(count, size=(2, round(added * count)))
    return Cells(
        np.vstack([kept.xyz_um, rng.normal(cells.xyz_um[near], 4)]),
        np.vstack([kept.colours, cells.colours[like]]),
        kept.names + ("",) * len(near),
    )


def jittered(cells: Cells, rng: np.random.Generator, sd_um: float = 1.5) -> Cells:
    return replace(cells, xyz_um=rng.normal(cells.xyz_um, sd_um))


def discoloured(cells: Cells, rng: np.random.Generator, noise: float = 0.7) -> Cells:
    """With `noise` times each channel's own spread added to it."""
    return replace(cells, colours=rng.normal(cells.colours, noise * cells.colours.std(axis=0)))


def spoiled(cells: Cells, rng: np.random.Generator) -> Cells:
    """Cut short, thinned, cluttered, jittered, discoloured and shrunk, each by chance."""
    cut, dropped, added, moved, tinted, young = rng.random(6) * (rng.random(6) < 0.5)
    fewest = min(12 / len(cells.names), 1)
    along = cells.xyz_um @ anatomical_axes(cells.names, cells.xyz_um)[:, 0] * rng.choice([-1, 1])
    cells = take(cells, along >= np.quantile(along, min(0.7 * cut, 1 - fewest)))
    dropped = min(0.8 * dropped, max(1 - 12 / len(cells.names), 0))
    cells = miscounted(cells, rng, dropped, 0.6 * added * (1 - dropped))
    cells = discoloured(jittered(cells, rng, 2.5 * moved), rng, tinted)
    return replace(cells, xyz_um=(1 - 0.5 * young) * cells.xyz_um)


def bent(cells: Cells, rng: np.random.Generator) -> Cells:
    """On an arc that turns by 90 degrees in 120 µm, in a random plane."""
    centred = cells.xyz_um - cells.xyz_um.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    roll = Rotation.from_rotvec([rng.uniform(0, 2 * np.pi), 0, 0])
    x, y, z = roll.apply(centred @ axes * np.linalg.det(axes)).T
    radius = 120 / (np.pi / 2)
    arc = (radius - y) * np.exp(1j * x / radius)
    return replace(cells, xyz_um=np.column_stack([arc.imag, -arc.real, z]))


def half(axis: int, sign: int) -> Change:
    """Keeps half of the cells: axis 0 is anterior and 1 is left."""

    def change(cells: Cells, _: np.random.Generator) -> Cells:
        along = sign * cells.xyz_um @ anatomical_axes(cells.names, cells.xyz_um)[:, axis]
        return take(cells, along > np.median(along))

    return change


def shrunk(cells: Cells, _: np.random.Generator) -> Cells:
    return replace(cells, xyz_um=0.55 * cells.xyz_um)


def swapped(cells: Cells, rng: np.random.Generator) -> Cells:
    order = rng.choice([[1, 0, 2], [0, 2, 1], [2, 1, 0], [1, 2, 0], [2, 0, 1]])
    return replace(cells, colours=cells.colours[:, order])


def scattered(cells: Cells, rng: np.random.Generator) -> Cells:
    """No worm: the colours of a real one, at random places in a cloud of its shape."""
    places = rng.multivariate_normal(np.zeros(3), np.cov(cells.xyz_um.T), len(cells.names))
    return replace(cells, xyz_um=places)


def least_sure_pins(cells: Cells, naming: Naming, count: int = 10) -> dict[int, str]:
    """What a user who knew the true names would pin first."""
    row_of: dict[str, int] = {}
    for row in np.argsort(naming.confidence, kind="stable"):
        if cells.names[row] and len(row_of) < count:
            row_of.setdefault(cells.names[row], int(row))
    return {row: name for name, row in row_of.items()}


@dataclass(frozen=True, eq=False)
class Marks:
    """For each cell that has a true name: both names, the confidence, and the top-5 verdict."""

    truth: np.ndarray
    given: np.ndarray
    confidence: np.ndarray
    in_top_five: np.ndarray

    @property
    def right(self) -> np.ndarray:
        return self.truth == self.given


def mark(cells: Cells, naming: Naming, atlas: Atlas) -> Marks:
    """The five candidates are those that users see: the name and the four next best."""
    rows = [row for row, name in enumerate(cells.names) if name]
    in_top_five = []
    for row in rows:
        ranked = [atlas.names[k] for k in np.argsort(-naming.probabilities[row])[:5]]
        others = [name for name in ranked if name != naming.names[row]][:4]
        in_top_five.append(cells.names[row] in (naming.names[row], *others))
    truth, given = np.array(cells.names)[rows], np.array(naming.names)[rows]
    return Marks(truth, given, naming.confidence[rows], np.array(in_top_five))


def top_one(worms: list[Marks]) -> float:
    return float(np.mean([marks.right.mean() for marks in worms]))


def top_five(worms: list[Marks]) -> float:
    return float(np.mean([marks.in_top_five.mean() for marks in worms]))


def pooled(worms: list[Marks]) -> tuple[np.ndarray, np.ndarray]:
    """Confidence, and whether the name is right, for the named cells of all worms."""
    return np.hstack([m.confidence for m in worms]), np.hstack([m.right for m in worms])


def by_ganglion(worms: list[Marks]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The same for the cells whose true name lies in each ganglion."""
    confidence, right = pooled(worms)
    ganglia = np.array([ganglion_of(name) for marks in worms for name in marks.truth])
    return {str(g): (confidence[ganglia == g], right[ganglia == g]) for g in np.unique(ganglia)}


def calibration(confidence: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each tenth of the confidence scale: cells, mean confidence and share right."""
    bins = np.minimum(confidence * BINS, BINS - 1).astype(int)
    cells, stated, found = (np.bincount(bins, values, BINS) for values in (None, confidence, right))
    return cells, stated / np.maximum(cells, 1), found / np.maximum(cells, 1)


def gap(confidence: np.ndarray, right: np.ndarray) -> float:
    """The calibration error: the mean gap between confidence and the share that is right."""
    cells, stated, found = calibration(confidence, right)
    return float(np.average(np.abs(stated - found), weights=cells))


def gap_by_chance(confidence: np.ndarray) -> float:
    """The calibration error that this many cells would show if their confidence were true."""
    draws = np.random.default_rng(0).random((100, len(confidence)))
    return float(np.mean([gap(confidence, draw < confidence) for draw in draws]))


def calibration_error(worms: list[Marks]) -> float:
    return gap(*pooled(worms))


def sure_names(worms: list[Marks]) -> tuple[float, float]:
    """The share of named cells that get a sure name, and the share of those that are right."""
    confidence, right = pooled(worms)
    sure = confidence >= SURE
    return float(sure.mean()), float(right[sure].mean()) if sure.any() else float("nan")
