"""Find the few poses in which one cloud could lie on another. Tuned on real heads."""

from collections.abc import Iterator
from itertools import permutations, product

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from napari_sinkhorn_seg.naming.matching import sinkhorn, student
from napari_sinkhorn_seg.recording.shape import crowding, rigid_fit, straightened, warp_modes

_ROLLS = 10
# Each stage has a blur in µm, a number of warp modes and of rounds, and keeps so many poses.
_STAGES = ((4.0, 6, 3, 24), (3.0, 12, 3, 16), (2.2, 20, 4, 8), (1.6, 30, 4, 4))
_PAIR_ODDS = 8.0  # The odds for a pair when seven in ten of each cloud have a counterpart.
# Triangles: how many are tried, among how many neighbours, each on how many look-alikes.
_TRIANGLES, _NEIGHBOURS, _LOOK_ALIKES = 24, 10, 150
# A patch grows to so many points, and so many patches go on.
_GROWTH = ((14, 600), (22, 150), (32, 40))
_NEAR_UM = 1.5  # How near a point of a patch must come to count as a hit; a guess.


def rough_matches(first_um: np.ndarray, second_um: np.ndarray) -> Iterator[np.ndarray]:
    """Soft matches (M, A, B) of two clouds, (A, 3) and (B, 3), one for each likely pose.

    It yields twice: those of the whole clouds, and then those that grow from a patch.
    """
    if len(first_um) > len(second_um):
        yield from (plans.mT for plans in rough_matches(second_um, first_um))
        return
    small, large = straightened(first_um), straightened(second_um)
    modes = warp_modes(small)
    yield _best_of(_whole_poses(small), modes, large, _STAGES)
    yield _best_of(_patch_poses(small, large), modes, large, _STAGES[-1:])


def _whole_poses(moving: np.ndarray) -> np.ndarray:
    """(S, N, 3): nose first or tail first, mirrored or not, and rolled about the long axis."""
    cos, sin = (wave(np.arange(_ROLLS) * 2 * np.pi / _ROLLS) for wave in (np.cos, np.sin))
    rolls = np.array([[[1, 0, 0], [0, c, s], [0, -s, c]] for c, s in zip(cos, sin, strict=True)])
    return np.concatenate([moving * (x, 1, z) @ rolls for x, z in product((1, -1), repeat=2)])


def _patch_poses(small: np.ndarray, large: np.ndarray) -> np.ndarray:
    """(S, N, 3) poses in which some patch fits, for clouds that overlap only in part.

    Triangles of neighbours are laid on triangles of the same sides, and the best patches grow.
    """
    own, other = _triangles(small), _triangles(large)
    # A wide triangle fixes the turn best.
    edges = small[own[..., 1:]] - small[own[..., :1]]
    areas = np.linalg.norm(np.cross(edges[..., 0, :], edges[..., 1, :]), axis=-1)
    seeds = np.unique(np.linspace(0, len(small) - 1, _TRIANGLES).astype(int))
    own, other = (
        own[seeds, areas[seeds, : areas.shape[1] // 2].argmax(axis=1)],
        other.reshape(-1, 3),
    )
    sides = (
        np.linalg.norm(cloud[corners] - cloud[np.roll(corners, 1, axis=1)], axis=-1)
        for cloud, corners in ((small, own), (large, other))
    )
    alike = cdist(*sides).argpartition(count := min(_LOOK_ALIKES, len(other) - 1))[:, :count]
    seed = np.tile(np.repeat(np.arange(len(own)), count), 2)
    hand = np.repeat([1, -1], len(seed) // 2)
    source, target = small[own[seed]], large[other[np.tile(alike.ravel(), 2)]]
    turn, shift = rigid_fit(source, target, np.ones(source.shape[:2]), hand)

    tree, by_distance = KDTree(large), cdist(small[own].mean(axis=1), small).argsort(axis=1)
    for size, kept in _GROWTH:
        source = small[by_distance[seed, :size]]
        gaps, nearest = tree.query(source @ turn + shift, distance_upper_bound=3 * _NEAR_UM)
        hits = np.exp(-0.5 * (gaps / _NEAR_UM) ** 2) + 1e-9
        best = np.argsort(-hits.sum(axis=1))[:kept]
        seed, hand, target = seed[best], hand[best], large[nearest[best] % len(large)]
        turn, shift = rigid_fit(source[best], target, hits[best], hand)
    return small @ turn + shift


def _triangles(points: np.ndarray) -> np.ndarray:
    """(N, T, 3) rows: each point with every ordered pair of its neighbours, the nearest first."""
    near = cdist(points, points).argsort(axis=1)[:, : _NEIGHBOURS + 1]
    pairs = sorted(permutations(range(1, near.shape[1]), 2), key=max)
    return near[:, [(0, *pair) for pair in pairs]]


def _best_of(
    poses: np.ndarray,
    modes: np.ndarray,
    fixed: np.ndarray,
    stages: tuple[tuple[float, int, int, int], ...],
) -> np.ndarray:
    """(M, N, K) rough matches, from the likeliest of the (S, N, 3) poses, best first.

    A soft match alternates with a warp in `modes` (N, R), while the blur shrinks.
    """
    poses = placed = poses.astype(np.float32)
    prior, targets = (_PAIR_ODDS / crowding(fixed)).astype(np.float32), fixed.astype(np.float32)
    for blur_um, count, rounds, kept in stages:
        basis = modes[:, :count].astype(np.float32)
        spread = np.broadcast_to(blur_um**2 * np.eye(3), (len(fixed), 3, 3))
        for _ in range(rounds):
            odds, robust = student(placed, fixed, spread, np.float32)
            odds *= prior
            plan, evidence = sinkhorn(odds, 3)
            plan *= robust
            weights = plan.sum(axis=2, keepdims=True)
            pull = (plan @ targets - weights * poses) / blur_um**2
            precision = basis.T @ (weights / blur_um**2 * basis) + np.eye(basis.shape[1], dtype="f")
            amounts = np.linalg.solve(precision, basis.T @ pull)
            placed = poses + basis @ amounts
        order = np.argsort(0.5 * (amounts**2).sum(axis=(1, 2)) - evidence)
        # Of poses that have come together, one is enough.
        apart = cdist(*[placed[order].reshape(len(order), -1)] * 2) / np.sqrt(len(modes))
        best = order[~np.tril(apart < blur_um / 2, -1).any(axis=1)][:kept]
        poses, placed = poses[best], placed[best]
    return plan[best].astype(float)
