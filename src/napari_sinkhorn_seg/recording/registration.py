"""Warp one cloud of an animal's centres onto another, from a rough match."""

from dataclasses import dataclass, field
from math import gamma

import numpy as np

from napari_sinkhorn_seg.atlas.frame import fit_affine, mirror_sign
from napari_sinkhorn_seg.naming.matching import mahalanobis, propagate
from napari_sinkhorn_seg.recording.shape import crowding, straightened, warp_modes

_USUAL_NOISE_UM = 1.0  # It counts as one pair.
# Where the worst axis has the first variances (µm²), the second are added to every axis. No two
# images agree exactly, and where depth is poor, nuclei also run together.
_ADDED_VARIANCE = (0.5, 2.0), (0.03, 0.22)
# The degrees of freedom of the errors. With naming's heavier tails, a track whose nucleus is
# missing would often take a neighbour's.
_TAIL = 15.0
# The modes after so many deform the tissue. How much, from a still animal to a crawling one, is
# estimated within these bounds.
_COARSE_MODES, _FINE_SIZES = 12, (0.25, 1.3)
_MOST_PAIRED = 0.99  # Some of any cloud may lack a counterpart.
_PRIOR_PAIRS = 1.5  # What is taken for granted about a kind, in pairs.
# Unpaired points, within a head's length, tell a little of where the midline runs. Guesses.
_UNPAIRED_WEIGHT, _HEAD_UM = 0.02, 100.0


@dataclass(frozen=True, eq=False)
class Clouds:
    """N moving points and K fixed ones, and what is known of them besides their places.

    Attributes:
        moving, fixed: (N, 3) and (K, 3) µm.
        moving_kinds, fixed_kinds: (N,) and (K,), 0 or 1. How often each kind has a counterpart,
            and of which kind, is estimated from the match.
        looseness: (N,) the variance of each moving point, over that of a typical one.
        pins: row to column, or to -1 for no counterpart.
        barred: (row, column) pairs that are wrong.
    """

    moving: np.ndarray
    fixed: np.ndarray
    moving_kinds: np.ndarray
    fixed_kinds: np.ndarray
    looseness: np.ndarray
    pins: dict[int, int] = field(default_factory=dict)
    barred: tuple[tuple[int, int], ...] = ()

    @property
    def pinned_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        pairs = np.array([pair for pair in self.pins.items() if pair[1] >= 0], int).reshape(-1, 2)
        return pairs[:, 0], pairs[:, 1]

    def free(self, odds: np.ndarray) -> np.ndarray:
        """(N, K) odds, with zeros wherever a person has settled the matter."""
        odds = odds.copy()
        odds[list(self.pins)] = odds[:, self.pinned_pairs[1]] = 0
        odds[*np.array(self.barred, int).reshape(-1, 2).T] = 0
        return odds


@dataclass(frozen=True, eq=False)
class Fit:
    """One way to lay the clouds on each other.

    Attributes:
        odds, plan: (N, K) of each pair against leaving both alone, and its probability.
        distances: (N, K) in standard deviations.
        noise: (3, 3) µm², the scatter of a typical pair.
        evidence: log likelihood, over that of two clouds that have nothing in common.
    """

    odds: np.ndarray
    plan: np.ndarray
    distances: np.ndarray
    noise: np.ndarray
    evidence: float


def refine(clouds: Clouds, plan: np.ndarray, rounds: int, noise_um: float) -> Fit:
    """Alternate the match with the warp, its noise, and the shares that have a counterpart.

    `plan` (N, K) is a rough match to start from, and `noise_um` a first guess at its scatter.
    """
    loose, pinned = clouds.looseness, clouds.pinned_pairs
    pose, fixed = _posed(clouds, plan)
    modes, crowd = warp_modes(pose), crowding(fixed)
    noise = noise_um**2 * np.eye(3)
    placed, doubt, *_ = _warp(pose, modes, fixed, plan, noise)
    moving_paired, fixed_paired = np.full(len(pose), 0.7), np.full(len(fixed), 0.7)
    affinity, sizes = np.ones(plan.shape), np.ones(modes.shape[1])
    for _ in range(rounds):
        spreads = loose[:, None, None] * noise + doubt
        squares = mahalanobis(fixed, placed, spreads).T ** 2
        prior = moving_paired / (1 - moving_paired) / np.sqrt(np.linalg.det(spreads))
        odds = _student(squares) * prior[:, None] * affinity
        odds /= (1 - fixed_paired) * crowd
        plan, evidence = propagate(clouds.free(odds), 6)
        plan[pinned] = 1
        evidence += np.log(odds[pinned] + 1e-9).sum() + np.log1p(-moving_paired).sum()
        evidence += (np.log1p(-fixed_paired) + fixed_paired).sum()

        moving_paired = _shares(plan.sum(axis=1), clouds.moving_kinds)
        fixed_paired = _shares(plan.sum(axis=0), clouds.fixed_kinds)
        affinity = _affinity(plan, clouds)
        pull = plan * (_TAIL + 3) / (_TAIL + squares) / loose[:, None]
        placed, doubt, scatter, cost, used = _warp(pose, modes * sizes, fixed, pull, noise)
        sizes[_COARSE_MODES:] = (sizes[_COARSE_MODES:] * used).clip(*_FINE_SIZES)
        noise = (scatter + _USUAL_NOISE_UM**2 * np.eye(3)) / (plan.sum() + 1)
        noise += np.interp(np.linalg.eigvalsh(noise)[-1], *_ADDED_VARIANCE) * np.eye(3)
    return Fit(odds, plan, np.sqrt(squares), noise, float(evidence - cost))


def _posed(clouds: Clouds, plan: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both clouds, straightened along what they share, and the moving one turned and scaled."""

    def straight(points: np.ndarray, paired: np.ndarray) -> np.ndarray:
        away = np.linalg.norm(points - np.average(points, 0, paired), axis=1)
        return straightened(points, paired + _UNPAIRED_WEIGHT * (away < _HEAD_UM))

    mass = plan.sum(axis=1) + 1e-9
    moving, fixed = straight(clouds.moving, mass), straight(clouds.fixed, plan.sum(axis=0) + 1e-9)
    targets = plan @ fixed / mass[:, None]
    matrix, shift = fit_affine(moving, targets, mass, mirror_sign(moving, targets, mass))
    return moving @ matrix + shift, fixed


def _student(squares: np.ndarray) -> np.ndarray:
    """The density of Student's t in three dimensions, at squared standard distances."""
    peak = gamma((_TAIL + 3) / 2) / gamma(_TAIL / 2) / (_TAIL * np.pi) ** 1.5
    return peak * (1 + squares / _TAIL) ** -((_TAIL + 3) / 2)


def _shares(paired: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """(N,) for each point, the share of its kind that is `paired` (N,)."""
    overall = (paired.sum() + 1) / (len(paired) + 2)
    shares = (np.bincount(kinds, paired) + _PRIOR_PAIRS * overall) / (
        np.bincount(kinds) + _PRIOR_PAIRS
    )
    return np.minimum(shares, _MOST_PAIRED)[kinds]


def _affinity(plan: np.ndarray, clouds: Clouds) -> np.ndarray:
    """(N, K) how much more often than by chance the two points' kinds are paired."""
    rows, columns = np.eye(2)[clouds.moving_kinds], np.eye(2)[clouds.fixed_kinds]
    by_chance = columns.mean(axis=0)
    counts = rows.T @ plan @ columns + _PRIOR_PAIRS * by_chance
    return rows @ (counts / counts.sum(axis=1, keepdims=True) / (by_chance + 1e-9)) @ columns.T


def _warp(
    pose: np.ndarray, modes: np.ndarray, fixed: np.ndarray, pull: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float]:
    """Gaussian-process regression, along each axis of the noise, on pairs weighted by `pull`.

    Each point is placed by the others alone, or it would confirm whatever partner it had.

    Returns:
        Its place (N, 3) and the covariance of that (N, 3, 3), the summed scatter of the pairs
        (3, 3), what the warp costs in log likelihood, and the size of its fine modes over that
        which the prior expects.
    """
    mass = pull.sum(axis=1) + 1e-9
    variances, axes = np.linalg.eigh(noise)
    wanted, weights = ((pull @ fixed / mass[:, None] - pose) @ axes).T, mass / variances[:, None]
    posterior = np.linalg.inv((modes.T * weights[:, None]) @ modes + np.eye(modes.shape[1]))
    amounts = np.vecdot(posterior, ((weights * wanted) @ modes)[:, None])
    moves, unsure = amounts @ modes.T, np.vecdot(modes @ posterior, modes)
    fitted, leverage = pose + moves.T @ axes.T, weights * unsure
    crossed = fitted.T @ pull @ fixed
    scatter = (fixed.T * pull.sum(axis=0)) @ fixed - crossed - crossed.T
    scatter += (fitted.T * mass) @ fitted + (axes * (unsure @ mass)) @ axes.T
    placed = pose + ((moves - leverage * wanted) / (1 - leverage)).T @ axes.T
    doubt = (axes * (unsure / (1 - leverage)).T[:, None]) @ axes.T
    measured = 1 - np.diagonal(posterior, axis1=1, axis2=2)[:, _COARSE_MODES:]
    used = np.sqrt(((amounts[:, _COARSE_MODES:] ** 2).sum() + 1) / (measured.sum() + 1))
    # Half the usual cost: placing each point without itself has paid for much of the warp.
    return placed, doubt, scatter, 0.25 * (amounts**2).sum(), used
