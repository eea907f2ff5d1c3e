"""Match two clouds of one animal by position alone, and say how far that can be believed.

Unless it says otherwise, each constant was tuned on half of the real tables and volumes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit, softmax

from napari_sinkhorn_seg.naming.matching import propagate
from napari_sinkhorn_seg.recording.poses import rough_matches
from napari_sinkhorn_seg.recording.registration import Clouds, Fit, refine

FEWEST_POINTS = 5  # Geometry: four points fit any four others.
TRUSTED = 0.9  # The soundness below which a match gets a warning.
_FIRST_ROUNDS, _ROUNDS = 5, 12  # Of refining every pose, and the best few.
# First guesses at the scatter. A wide one finds far pairs, but may then keep wrong ones.
_WIDE_UM, _TIGHT_UM = 1.5, 0.7
_REFINED_AGAIN, _MOST_REGROWTHS = 2, 3
# With so much evidence for each point, of at least so many, no other pose need be sought.
_CONVINCING, _CONVINCING_POINTS = 1.4, 60
_CLEAR_GAIN = 2.0  # In evidence.
_REGION_UM = 8.0  # Over which the merit of pairs is averaged.
_TEMPERATURE = 8.0  # Divides the evidence when fits are averaged: their errors are not independent.
# The evidence for each pair at which a match is as likely unsound as sound, and the width of that
# step. Two animals seldom pass 1, and one animal has 1.5 to 3.
_DOUBTFUL_QUALITY, _QUALITY_WIDTH = 1.05, 0.06
# The same for the lead, in evidence, over the best fit that pairs the cells otherwise. It grows
# with the pairs: another animal fits about as well as its mirror image does.
_DOUBTFUL_LEAD, _LEAD_PER_PAIR, _LEAD_WIDTH = 8.0, 0.3, 3.0
_ROUGH_UM = (0.8, 1.4)  # The scatter along the worst axis of exact centres, and of rough ones.
# Among rough centres, odds lose so much of their power, and a share of the pairs is contested by
# near neighbours, as if the errors were so much wider.
_TEMPERING, _CONTESTED, _CONTESTED_WIDTH = 0.2, 0.72, 1.8
_NEIGHBOUR_SD = 2.8  # Among exact centres, a nucleus farther than this is more often a neighbour.
# The probability of any counterpart below which a point stays alone, among exact centres and among
# rough ones. No pair is made that is less likely than the second.
_LEAST_PAIR = (0.5, 0.15)
_STRETCH_REACH_UM = 22.0  # Within this distance a bend changes little.
_EVENNESS = 1e-5  # A ridge on the stretch, over the weight of all distances. A guess.
_DEPTH_FACTORS = np.exp(np.linspace(-2, 2, 81))  # By which a voxel's depth may be wrong.


@dataclass(frozen=True, eq=False)
class Match:
    """Of N moving points with K fixed ones.

    Attributes:
        plan: (N, K) the probability of each pair, if the model were exact. It chooses the pairs.
        chances: (N, K) the same, calibrated, given that the match is sound.
        soundness: the probability that the clouds are one animal, in the right pose.
        metric: (3, 3) a step `d` in the moving cloud is as long as the root of `d @ metric @ d` in
            the fixed one.
    """

    plan: np.ndarray
    chances: np.ndarray
    soundness: float
    metric: np.ndarray


def match_clouds(clouds: Clouds) -> Match:
    """If the clouds do not fit as they are, a wrong voxel size is tried too."""
    best: tuple[float, list[Fit]] | None = None
    for factors in _scalings(clouds):
        fits = _fits(replace(clouds, moving=clouds.moving * factors))
        soundness = _soundness(fits)
        if best is None or soundness > max(best[0], 0.5):
            best = soundness, fits
        if soundness >= TRUSTED:
            break
    assert best
    soundness, fits = best
    weights = softmax([fit.evidence / _TEMPERATURE for fit in fits])
    likely = (pair for pair in zip(weights, fits, strict=True) if pair[0] > 1e-3)
    plan, chances = np.sum([weight * _calibrated(clouds, fit) for weight, fit in likely], axis=0)
    least = np.interp(_roughness(fits[0]), (0, 1), _LEAST_PAIR)
    plan *= (plan >= min(_LEAST_PAIR)) & (plan.sum(axis=1, keepdims=True) >= least)
    return Match(plan, chances, soundness, _metric(clouds, fits[0].plan))


def _scalings(clouds: Clouds) -> Iterator[np.ndarray]:
    """(3,) factors on the moving cloud: none, and then those that give it the other's shape."""
    own, other = np.cov(clouds.moving.T) + 1e-12 * np.eye(3), np.cov(clouds.fixed.T) + np.eye(3)
    shapes = np.column_stack([np.ones((len(_DEPTH_FACTORS), 2)), _DEPTH_FACTORS])
    sizes = np.linalg.eigvalsh(own * shapes[:, None] * shapes[:, :, None]).clip(1e-12)
    ratios = np.log(np.linalg.eigvalsh(other) / sizes) / 2
    # Width and depth tell the scale even where one cloud is shorter.
    widths = ratios[:, :2].mean(axis=1)
    if abs(widths[len(_DEPTH_FACTORS) // 2]) < 2:
        yield np.ones(3)
    yield np.full(3, np.exp(widths[len(_DEPTH_FACTORS) // 2]))
    misfit = ratios.var(axis=1)
    dips = np.flatnonzero((misfit < np.roll(misfit, 1)) & (misfit <= np.roll(misfit, -1)))
    for dip in dips[np.argsort(misfit[dips])][:2]:
        yield shapes[dip] * np.exp(ratios[dip].mean())


def _fits(clouds: Clouds) -> list[Fit]:
    """Best first."""
    fits = []
    if len(clouds.pinned_pairs[0]) >= FEWEST_POINTS - 1:
        pinned = np.zeros((len(clouds.moving), len(clouds.fixed)))
        pinned[clouds.pinned_pairs] = 1
        fits.append(refine(clouds, pinned, _FIRST_ROUNDS, _WIDE_UM))
    for plans in rough_matches(clouds.moving, clouds.fixed):
        fits += [refine(clouds, plan, _FIRST_ROUNDS, _WIDE_UM) for plan in plans]
        fits.sort(key=lambda fit: -fit.evidence)
        if fits[0].evidence > _CONVINCING * max(min(fits[0].plan.shape), _CONVINCING_POINTS):
            break
    # A fit's own pairs show the midline better than the rough ones did.
    fits += [refine(clouds, fit.plan, _ROUNDS, _WIDE_UM) for fit in fits[:_REFINED_AGAIN]]
    for _ in range(_MOST_REGROWTHS):
        best = max(fits, key=lambda fit: fit.evidence)
        fits.append(refine(clouds, _better_half(clouds, best), _ROUNDS, _TIGHT_UM))
        if fits[-1].evidence < best.evidence + _CLEAR_GAIN:
            break
    return sorted(fits, key=lambda fit: -fit.evidence)


def _better_half(clouds: Clouds, fit: Fit) -> np.ndarray:
    """(N, K) the pairs of the regions that fit best. A region that is one cell off grows anew."""
    around = np.exp(-0.5 * cdist(clouds.moving, clouds.moving, "sqeuclidean") / _REGION_UM**2)
    merit = around @ (fit.plan * np.exp(-0.25 * fit.distances**2)).sum(axis=1) / around.sum(axis=1)
    paired = fit.plan.sum(axis=1) >= min(0.5, fit.plan.sum(axis=1).max())
    return fit.plan * (merit >= np.median(merit[paired]))[:, None]


def _soundness(fits: list[Fit]) -> float:
    best, pairs = fits[0], fits[0].plan.sum() + 1
    rivals = [fit.evidence for fit in fits if (fit.plan * best.plan).sum() < pairs / 3]
    lead = best.evidence - max([*rivals, 0]) - _LEAD_PER_PAIR * pairs
    quality = (best.evidence / pairs - _DOUBTFUL_QUALITY) / _QUALITY_WIDTH
    return float(expit(quality) * expit((lead - _DOUBTFUL_LEAD) / _LEAD_WIDTH))


def _roughness(fit: Fit) -> float:
    """From near 0 for exact centres, to 1 where they scatter by about a nucleus's radius."""
    return float(np.interp(np.sqrt(np.linalg.eigvalsh(fit.noise)[-1]), _ROUGH_UM, (0.1, 1)))


def _calibrated(clouds: Clouds, fit: Fit) -> np.ndarray:
    """(2, N, K): the plan, and the chances."""
    rough = _roughness(fit)
    odds = clouds.free(fit.odds) / (1 + (fit.distances / _NEIGHBOUR_SD) ** 8) ** (1 - rough)
    plan = propagate(odds ** (1 - rough * _TEMPERING), 6)[0]
    # A nucleus that was found twice, or a track that slid to its neighbour, fits well too.
    near = clouds.free(np.exp(-0.5 * (fit.distances / _CONTESTED_WIDTH) ** 2))
    rivals = near.sum(axis=0) + near.sum(axis=1, keepdims=True) - near
    share = near / (rivals + 1e-12) * plan.sum(axis=1, keepdims=True)
    contested = rough * _CONTESTED
    return np.array([plan, (1 - contested) * plan + contested * share])


def _metric(clouds: Clouds, plan: np.ndarray) -> np.ndarray:
    """(3, 3) from the distances between neighbours, which neither a turn nor a bend changes."""
    rows, columns = np.nonzero(plan > 0.5)
    squares = cdist(clouds.fixed[columns], clouds.fixed[columns], "sqeuclidean")
    near = (squares < _STRETCH_REACH_UM**2) & (squares > 0)
    steps = (clouds.moving[rows, None] - clouds.moving[rows])[near]
    if not steps.any():
        return np.eye(3)
    scale = squares[near].sum() / (steps**2).sum()
    terms = (steps[:, :, None] * steps[:, None]).reshape(-1, 9)
    # Along an axis that the cloud hardly spans, it is taken to be stretched as along the others.
    normal = terms.T @ terms
    normal += _EVENNESS * np.trace(normal) * np.eye(9)
    uneven = np.linalg.solve(normal, terms.T @ (squares[near] - scale * (steps**2).sum(axis=1)))
    return scale * np.eye(3) + uneven.reshape(3, 3)
