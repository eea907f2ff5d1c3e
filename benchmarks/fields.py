"""Real heads and tails, laid out as several would lie in one field of view."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.worms import load_worm, usual_places
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.frame import anatomical_axes, mirror_sign
from napari_sinkhorn_seg.atlas.store import bundled_atlas

# An adult's trunk, between the last cord neuron of the head's atlas and the first of the tail's.
_TRUNK_UM = 550
# How many of each class lie evenly along its cord, by a neuron whose colour they are given.
_CORD = {"AS10": 8, "DA7": 5, "DB2": 5, "DD6": 4, "VA11": 8, "VB2": 8, "VD11": 8, "PVT": 6}
_LATERAL_CELLS = 16


def upright(name: str) -> Cells:
    """A real head or tail: right-handed, centred, nose toward +x, each channel averaging 1."""
    cells = load_worm(name)
    centred = cells.xyz_um - cells.xyz_um.mean(axis=0)
    above = np.maximum(cells.colours - np.percentile(cells.colours, 2, axis=0), 0)
    xyz_um = centred @ anatomical_axes(cells.names, centred)
    # A sparsely named head has too few landmarks to tell dorsal from ventral by themselves.
    known, usual = usual_places(cells, bundled_atlas("auto"))
    xyz_um[:, 2] *= mirror_sign(xyz_um[known], usual, np.ones(len(known)))
    return Cells(xyz_um, above / above.mean(axis=0), cells.names)


def joined(parts: Sequence[Cells]) -> Cells:
    return Cells(
        np.vstack([part.xyz_um for part in parts]),
        np.vstack([part.colours for part in parts]),
        tuple(name for part in parts for name in part.names),
    )


def side_by_side(parts: Sequence[Cells], gap_um: float, rng: np.random.Generator) -> list[Cells]:
    """Parallel, each rolled at random, facing either way and slid along by up to 30 µm."""
    laid, edge = [], 0.0
    for part in parts:
        turn = Rotation.from_euler("xz", [rng.uniform(0, 360), rng.choice([0, 180])], degrees=True)
        xyz_um = turn.apply(part.xyz_um)
        xyz_um += [rng.uniform(-15, 15), edge + gap_um - xyz_um[:, 1].min(), 0]
        edge = xyz_um[:, 1].max()
        laid.append(replace(part, xyz_um=xyz_um))
    return laid


def whole_animal(head: Cells, tail: Cells, turn: float, rng: np.random.Generator) -> list[Cells]:
    """Head, tail and an invented trunk, curled ventrally or dorsally by `turn` degrees in all."""
    atlas = bundled_atlas("auto")
    known, usual = usual_places(head, atlas)
    line = np.polyfit(usual[:, 0], head.xyz_um[known, 0], 1)
    neck = np.polyval(line, atlas.parts[0].xyz_um[:, 0].min())
    shift = np.array([neck - _TRUNK_UM - tail.xyz_um[:, 0].max(), 0, 0])
    tail = replace(tail, xyz_um=tail.xyz_um + shift)
    middle = trunk(rng)
    parts = [head, tail, replace(middle, xyz_um=np.add(middle.xyz_um, [neck, 0, 0]))]
    if turn:
        radius = rng.choice([-1, 1]) * np.ptp(joined(parts).xyz_um[:, 0]) / np.radians(turn)
        parts = [_curled(part, radius) for part in parts]
    return parts


def trunk(rng: np.random.Generator) -> Cells:
    """An invented trunk, from x = 0 backward: the cord, and a few cells at the sides."""
    atlas = bundled_atlas("auto")
    cord = [
        ((n + rng.uniform(0.3, 0.7)) / count, 0, -9)
        for count in _CORD.values()
        for n in range(count)
    ]
    lateral = np.c_[rng.random(_LATERAL_CELLS), rng.choice([-12, 12], (_LATERAL_CELLS, 2))]
    kinds = [atlas.names.index(name) for name, count in _CORD.items() for _ in range(count)]
    kinds += list(rng.integers(len(atlas.names), size=_LATERAL_CELLS))
    return Cells(
        rng.normal(np.r_[cord, lateral] * [-_TRUNK_UM, 1, 1], 1),
        atlas.colours[kinds] * rng.lognormal(0, 0.3, (len(kinds), 3)),
        ("",) * len(kinds),
    )


def mid_body(rng: np.random.Generator) -> Cells:
    """A stretch of an invented trunk, of a larva or an adult, with or without its lateral cells."""
    cells, length = trunk(rng), rng.uniform(100, _TRUNK_UM)
    along = -cells.xyz_um[:, 0] - rng.uniform(0, _TRUNK_UM - length)
    kept = (along > 0) & (along < length)
    kept[-_LATERAL_CELLS:] &= rng.random() < 0.6
    size = np.array([rng.uniform(0.3, 1.2), 1, 1]) * rng.uniform(0.6, 1.2)
    stretch = Cells(cells.xyz_um[kept] * size, cells.colours[kept], ("",) * kept.sum())
    return _curled(stretch, rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(100), np.log(5000))))


def _curled(cells: Cells, radius_um: float) -> Cells:
    x, y, z = cells.xyz_um.T
    arc = (radius_um - z) * np.exp(1j * x / radius_um)
    return replace(cells, xyz_um=np.column_stack([arc.imag, y, -arc.real]))
