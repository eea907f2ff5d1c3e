"""Real heads and tails, laid out as several would lie in one field of view."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.worms import load_worm
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.frame import anatomical_axes
from napari_sinkhorn_seg.atlas.store import bundled_atlas

# Between the ends of an adult: about 550 µm, with 50 neurons in the cord and 16 beside it.
_TRUNK_UM, _CORD_CELLS, _LATERAL_CELLS = 550, 50, 16
_CORD_CLASSES = ("VA11", "VD11", "DA7", "AS10", "DD6", "DA8", "VD12")


def upright(name: str) -> Cells:
    """A real head or tail: right-handed, centred, nose toward +x, each channel averaging 1."""
    cells = load_worm(name)
    centred = cells.xyz_um - cells.xyz_um.mean(axis=0)
    above = np.maximum(cells.colours - np.percentile(cells.colours, 2, axis=0), 0)
    return Cells(
        centred @ anatomical_axes(cells.names, centred), above / above.mean(0), cells.names
    )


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
    neck = head.xyz_um[:, 0].min()
    tail = replace(tail, xyz_um=tail.xyz_um + [neck - _TRUNK_UM - tail.xyz_um[:, 0].max(), 0, 0])
    atlas = bundled_atlas("tail")
    count = _CORD_CELLS + _LATERAL_CELLS
    along = np.linspace(5, _TRUNK_UM - 5, _CORD_CELLS), rng.uniform(0, _TRUNK_UM, _LATERAL_CELLS)
    across = np.r_[np.tile([0, -9], (_CORD_CELLS, 1)), rng.choice([-12, 12], (_LATERAL_CELLS, 2))]
    kinds = [atlas.names.index(name) for name in rng.choice(_CORD_CLASSES, count)]
    trunk = Cells(
        rng.normal(np.column_stack([neck - np.concatenate(along), across]), [3, 1, 1]),
        atlas.colours[kinds] * rng.lognormal(0, 0.3, (count, 3)),
        ("",) * count,
    )
    parts = [head, tail, trunk]
    if turn:
        radius = rng.choice([-1, 1]) * np.ptp(joined(parts).xyz_um[:, 0]) / np.radians(turn)
        for number, part in enumerate(parts):
            x, y, z = part.xyz_um.T
            arc = (radius - z) * np.exp(1j * x / radius)
            parts[number] = replace(part, xyz_um=np.column_stack([arc.imag, y, -arc.real]))
    return parts
