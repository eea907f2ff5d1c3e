"""Find how a region lies in the stack, by trying many poses at once.

The constants were tuned on real heads.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from napari_sinkhorn_seg.atlas.frame import best_rotation
from napari_sinkhorn_seg.naming.matching import sinkhorn, student
from napari_sinkhorn_seg.naming.problem import MatchProblem

# At each step: the variance added to every neuron in µm², and the share of the poses that go on.
_SCHEDULE = ((20, 1), (10, 1), (5, 0.5), (3, 0.5), (1, 0.5), (0, 1), (0, 1), (0, 1))
# How many turns about the long axis are tried.
_ROLLS = 8
# The stretches of the atlas, from back to front, that a wide search tries; the middle is last.
_STRETCHES = ((0, 0.5), (0, 0.75), (0.25, 1), (0.5, 1), (0.2, 0.8))
# The share of the cells that are taken for strays: few, so that a pose must explain them all.
_STRAYS_A_CELL = 0.003
# The share of the modes' variance that is allowed for. Most of it is taken up by the pose, and
# more slack lets wrong poses fit.
_SHARED_SPREAD = 0.15
# Pairs of cell and neuron in one batch of poses, so that it fits in the processor's cache.
_MOST_PAIRS = 150_000
# The semi-axes of a body's ellipsoid in standard deviations, and how often it grows.
_BODY_SDS = 3.5
_GROWTH_ROUNDS = 8


def search(problem: MatchProblem, sign: float, *, wide: bool) -> np.ndarray:
    """The (H, N, K) rough plans of the best poses whose determinant has this sign.

    A narrow search takes the cells for the whole region, and gives one plan. A wide one also tries
    them as a part of the region, and as the region with something beside it, and gives two.
    """
    atlas, pins, presence = problem.atlas, problem.pins, problem.atlas.presence
    colour_odds = student(problem.colours, atlas.colour.mean, atlas.colour.covariances)[0]
    problem.allow_recolouring(colour_odds)
    strays = _STRAYS_A_CELL * len(problem.xyz_um) * problem.background[:, None]
    if not wide:  # How often a neuron is marked says little about a part of the region.
        colour_odds *= presence / (1 - presence)
    colour_odds *= problem.pair_odds * problem.weights[:, None] / strays
    other_odds = colour_odds.astype(np.float32)
    spread = (1 - _SHARED_SPREAD) * atlas.position.noise
    spread += _SHARED_SPREAD * atlas.position.covariances
    cells = problem.xyz_um
    matrix, shift = _starts(problem, sign, wide)
    if pins.fix_a_pose:
        pinned = _fit(cells, atlas.xyz_um, pins.impose(np.zeros_like(other_odds))[None], sign)
        matrix, shift = np.vstack([matrix, pinned[0]]), np.vstack([shift, pinned[1]])

    def step(matrix: np.ndarray, shift: np.ndarray, blur: float) -> tuple[np.ndarray, ...]:
        points = ((cells - shift) @ np.linalg.inv(matrix)).astype(np.float32)
        odds, weights = student(points, atlas.xyz_um, spread + blur * np.eye(3), np.float32)
        odds *= other_odds
        odds /= np.abs(np.linalg.det(matrix)).astype(np.float32)[:, None, None]
        plan, evidence = pins.match(odds, sinkhorn)
        weights *= plan
        weights *= problem.weights[:, None].astype(np.float32)
        return (*_fit(cells, atlas.xyz_um, weights, sign), evidence, plan)

    batch = max(_MOST_PAIRS // other_odds.size, 1)
    for blur, share in _SCHEDULE:
        parts = [
            step(matrix[first : first + batch], shift[first : first + batch], blur)[:3]
            for first in range(0, len(matrix), batch)
        ]
        matrix, shift, evidence = map(np.concatenate, zip(*parts, strict=True))
        best = np.argsort(-evidence, kind="stable")[: max(int(share * len(matrix)), 4)]
        matrix, shift = matrix[best], shift[best]
    keep = 2 if wide else 1
    return step(matrix[:keep], shift[:keep], 0)[3].astype(float)


def _starts(problem: MatchProblem, sign: float, wide: bool) -> tuple[np.ndarray, np.ndarray]:
    """Matrices (H, 3, 3) and shifts (H, 1, 3) that lay the atlas's long axis along the cells'."""
    neurons, presence = problem.atlas.xyz_um, problem.atlas.presence
    cells, whole = _cloud(problem.xyz_um, problem.weights), _cloud(neurons, presence)
    pairs = [(cells, whole)]
    if wide:
        rank = np.linspace(0, 1, len(neurons))[neurons[:, 0].argsort().argsort()]
        parts = [_cloud(neurons, presence * ((a <= rank) & (rank <= b))) for a, b in _STRETCHES]
        densest = problem.xyz_um[problem.crowding.argmax()]
        distances = np.linalg.norm(problem.xyz_um - densest, axis=1)
        body = main_body(problem.xyz_um, problem.weights, distances <= np.median(distances))
        # A slice from the middle of a head can be wider than it is long.
        crosswise = cells._replace(axes=np.roll(cells.axes, -1, axis=1))
        pairs = [(cells, part) for part in (whole, *parts)] + [(crosswise, parts[-1])]
        pairs += [(_cloud(problem.xyz_um, problem.weights * body), whole)]
    matrices, shifts = [], []
    for (target, source), way, roll in product(pairs, (1, -1), range(_ROLLS)):
        cos, sin = np.cos(2 * np.pi * roll / _ROLLS), np.sin(2 * np.pi * roll / _ROLLS)
        turn = np.diag([way, way * sign, 1]) @ [[1, 0, 0], [0, cos, sin], [0, -sin, cos]]
        matrices.append(source.axes @ turn @ target.axes.T * target.size / source.size)
        shifts.append(target.centre - source.centre @ matrices[-1])
    return np.array(matrices), np.array(shifts)[:, None]


def main_body(xyz_um: np.ndarray, weights: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """(N,) bool: the cells of the ellipsoid that grows from those `inside` until it meets a gap."""
    for _ in range(_GROWTH_ROUNDS):
        share = weights * inside / (weights @ inside)
        offsets = xyz_um - share @ xyz_um
        covariance = (offsets.T * share) @ offsets + 1e-3 * np.eye(3)
        inside = (offsets @ np.linalg.inv(covariance) * offsets).sum(axis=1) < _BODY_SDS**2
    return inside


class _Cloud(NamedTuple):
    """A cloud's centre (3,), its principal axes as right-handed columns, and its radius."""

    centre: np.ndarray
    axes: np.ndarray
    size: float


def _cloud(points: np.ndarray, weights: np.ndarray) -> _Cloud:
    covariance = np.cov(points.T, aweights=weights, bias=True)
    axes = np.linalg.eigh(covariance)[1][:, ::-1]
    size = np.sqrt(np.trace(covariance) + 1e-6)
    return _Cloud(np.average(points, 0, weights), axes * np.linalg.det(axes), size)


def _fit(
    cells: np.ndarray, neurons: np.ndarray, weights: np.ndarray, sign: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each of (H, N, K) weights, the scaled rotation and shift from neurons to cells."""
    cell_terms, terms = (
        np.column_stack([points, (points**2).sum(axis=1), np.ones(len(points))])
        for points in (cells, neurons)
    )
    moments = cell_terms.T @ (weights @ terms.astype(weights.dtype))
    moments /= moments[:, 4:, 4:] + 1e-300
    cell_centre, centre = moments[:, :3, 4:].mT, moments[:, 4:, :3]
    rotation = best_rotation(moments[:, :3, :3].mT - centre.mT @ cell_centre, sign)
    cell_size = np.abs(moments[:, 3:4, 4:] - cell_centre @ cell_centre.mT)
    size = np.abs(moments[:, 4:, 3:4] - centre @ centre.mT)
    matrix = rotation * np.sqrt((cell_size + 1e-3) / (size + 1e-3))
    return matrix, cell_centre - centre @ matrix
