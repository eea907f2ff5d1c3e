"""How well found nuclei agree with true ones."""

import math
from typing import NamedTuple

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.pipeline.pairing import pair_points

PAIRING_RADIUS_UM = 3.0


class Score(NamedTuple):
    """`named` is the share of the named true cells whose partner bears their name; `f1` is that
    of detection; `error_um` is the median distance between partners, NaN if there are none."""

    named: float
    f1: float
    error_um: float


def pair_cells(found: Cells, truth: Cells) -> np.ndarray:
    """(M, 2) rows of `found` and of `truth`, one to one, within the paper's radius of 3 µm."""
    return pair_points(found.xyz_um, truth.xyz_um, PAIRING_RADIUS_UM)


def score(found: Cells, truth: Cells) -> Score:
    pairs = pair_cells(found, truth)
    if not len(pairs):
        return Score(0.0, 0.0, math.nan)
    right = sum(found.names[row] == truth.names[partner] != "" for row, partner in pairs)
    offsets = found.xyz_um[pairs[:, 0]] - truth.xyz_um[pairs[:, 1]]
    return Score(
        named=right / max(sum(map(bool, truth.names)), 1),
        f1=2 * len(pairs) / (len(found.names) + len(truth.names)),
        error_um=float(np.median(np.linalg.norm(offsets, axis=1))),
    )
