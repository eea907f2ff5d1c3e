"""Register one region's atlas to its cells, under each handedness.

Fitting the atlas to the matches alternates with matching the cells to the fitted atlas. Unless it
says otherwise, each constant was tuned on real heads.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_sinkhorn_seg.atlas.frame import fit_affine
from napari_sinkhorn_seg.atlas.trait import DEGREES_OF_FREEDOM, Trait
from napari_sinkhorn_seg.naming.matching import propagate, sinkhorn, student
from napari_sinkhorn_seg.naming.problem import MatchProblem
from napari_sinkhorn_seg.naming.search import search

# A fit of at least this quality is not bettered by looking further.
CONVINCING = 1.3
# The log likelihood from which a pose is right, however many cells it took.
SURE_POSE_EVIDENCE = 100.0
# Refinement stops after these rounds, or once no pair's probability changes by this much.
_MOST_ROUNDS = 12
_TOLERANCE = 0.03
# The share of the last plan that is kept, against oscillation.
_DAMPING = 0.25
# Of Sinkhorn's scaling in each of those rounds. It starts afresh each time: carried on, it keeps
# sharpening the plan, and the hand that was refined last wins by that alone.
_SINKHORN_ROUNDS = 30
# The share of unmatched cells that are strays: the rest are neurons that look unusual, and should
# not be given up. Also the fewest strays that are expected, in cells.
_STRAYS_AMONG_UNMATCHED = 0.4
_FEWEST_STRAYS = 0.5
# How far an animal's variances may differ from the atlas's, as factors, and how many cells' worth
# of belief holds them at 1.
_VARIANCE_BOUNDS = (0.5, 3.0)
_VARIANCE_PRIOR_CELLS = 5
# The log likelihood that a free pose gains on a cloud that is no worm.
_CHANCE_EVIDENCE = 13.0
# How often the two hands may restart each other.
_MOST_EXCHANGES = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Registration:
    """The atlas of a problem, fitted to its N cells under one handedness.

    Attributes:
        sign: 1 for a right-handed stack, -1 for a left-handed one.
        plan: (N, K) one-to-one soft assignment.
        odds: (N, K) of each pair on its own against a stray cell and an absent neuron.
        evidence: log likelihood of the cells, less that under the smooth background.
        xyz_um: (K, 3) where the other neurons' matches put each neuron in the stack.
        covariances: (K, 3, 3) about there, µm².
        colours: (K, 3) standardised, predicted in the same way.
        presence: (K,) prior probability of each neuron, for as many cells as were found.
        neuron_ratio: (N,) as in `Naming`.
        stretches: (3,) the factors by which the pose lengthens the atlas along its own axes.
    """

    problem: MatchProblem
    sign: float
    plan: np.ndarray
    odds: np.ndarray
    evidence: float
    xyz_um: np.ndarray
    covariances: np.ndarray
    colours: np.ndarray
    presence: np.ndarray
    neuron_ratio: np.ndarray
    stretches: np.ndarray

    @property
    def quality(self) -> float:
        """Evidence for each cell that could be named, beyond what a free pose finds by chance."""
        nameable = min(self.problem.weights.sum(), self.plan.shape[1])
        return float((self.evidence - _CHANCE_EVIDENCE) / nameable)


def likeliest(*fits: Registration) -> Registration:
    """Of fits to the same cells; the first, in a tie."""
    return max(fits, key=lambda fit: fit.evidence)


def register(problem: MatchProblem, sign: float) -> Registration:
    """From a narrow search for the pose, which takes the cells for the whole region."""
    return refine(problem, sign, search(problem, sign, wide=False)[0])


def widened(fit: Registration) -> Registration:
    """A fit from a narrow search, or a better one from a wide search if it is unconvincing."""
    if fit.quality >= CONVINCING or fit.evidence >= SURE_POSE_EVIDENCE:
        return fit
    return _best(fit.problem, fit.sign, search(fit.problem, fit.sign, wide=True), fit)


def restart(problem: MatchProblem, sign: float, plan: np.ndarray) -> Registration:
    """From an earlier (N, K) plan, or from the pins alone if that has lost its way."""
    fit = refine(problem, sign, plan)
    if fit.quality < CONVINCING and problem.pins.fix_a_pose:
        return _best(problem, sign, [np.zeros_like(plan)], fit)
    return fit


def both_hands(first: Registration) -> tuple[Registration, Registration]:
    """The right-handed and the left-handed fit, given one of them.

    Each hand also starts from the other's mirror image, so that they differ by the animal's
    asymmetry and not by the luck of a search. With an atlas that has few left-right pairs the
    mirror image is a poor start, so the other hand gets a search of its own.
    """
    problem, partners = first.problem, first.problem.atlas.partners

    def reflections(fit: Registration) -> list[np.ndarray]:
        """A tail is so flat that it also nearly fits with dorsal and ventral exchanged."""
        return [fit.plan[:, partners], *([fit.plan] if problem.atlas.region == "tail" else [])]

    second = _best(problem, -first.sign, reflections(first))
    if np.mean(partners != np.arange(len(partners))) <= 0.5:
        second = likeliest(second, widened(register(problem, -first.sign)))
    # A fit that had a poor start is still improving, so the one refined last must not win by that.
    for _ in range(_MOST_EXCHANGES):
        if second.evidence <= first.evidence:
            break
        first, second = second, _best(problem, first.sign, reflections(second), first)
    return (first, second) if first.sign > 0 else (second, first)


def refine(problem: MatchProblem, sign: float, plan: np.ndarray) -> Registration:
    """Improve an (N, K) plan until it settles."""
    atlas, pins = problem.atlas, problem.pins
    # Single precision is enough for the (N, K) arrays, until the evidence is summed.
    plan, pair_odds = pins.impose(plan.astype(np.float32)), problem.pair_odds.astype(np.float32)
    count = problem.weights.sum()
    # For each cell, how much clutter there would be if all of the cloud were as doubtful.
    clutter = count * (1 / problem.weights - 1)
    position, colour = _TraitFit(atlas.position, plan), _TraitFit(atlas.colour, plan)
    usual_colour = ~problem.recoloured
    # The first pass only learns the robust weights, so that a settled plan stays as it is.
    for done in range(-1, _MOST_ROUNDS):
        weights = plan * position.robust_weights
        mass = weights.sum(axis=1).astype(float)
        targets = weights @ atlas.xyz_um / (mass[:, None] + 1e-12)
        matrix, shift = fit_affine(targets, problem.xyz_um, mass, sign)
        density = position.update((problem.xyz_um - shift) @ np.linalg.inv(matrix), plan)
        colour_density = colour.update(problem.colours, plan * usual_colour)
        density *= problem.allow_recolouring(colour_density, plan)
        if done < 0:
            continue
        named = plan.sum(axis=1).astype(float)
        presence = _presence(atlas.presence, named.sum())
        strays = max(_STRAYS_AMONG_UNMATCHED * problem.weights @ (1 - named), _FEWEST_STRAYS)
        odds = density * pair_odds
        odds *= (presence / (1 - presence) / abs(np.linalg.det(matrix))).astype(np.float32)
        odds /= ((strays + clutter) * problem.background).astype(np.float32)[:, None]
        matched = pins.match(odds.copy(), partial(sinkhorn, rounds=_SINKHORN_ROUNDS))[0]
        if np.abs(matched - plan).max() < _TOLERANCE:
            break
        plan = _DAMPING * plan + (1 - _DAMPING) * matched
    odds = odds.astype(float)
    marginals, evidence = pins.match(odds.copy(), propagate)
    evidence += np.log1p(-presence).sum() + count - strays
    evidence += np.log((strays + clutter) / (count + clutter)).sum()
    unmatched = np.maximum(1 - marginals.sum(axis=1), 1e-9)
    return Registration(
        problem=problem,
        sign=sign,
        plan=matched.astype(float),
        odds=odds,
        evidence=float(evidence),
        xyz_um=position.means @ matrix + shift + problem.centre_um,
        covariances=matrix.T @ position.covariances @ matrix,
        colours=colour.means,
        presence=presence * ~problem.absent,
        neuron_ratio=((strays + clutter) / unmatched - clutter) / count,
        stretches=np.linalg.svd(matrix, compute_uv=False),
    )


class _TraitFit:
    """One trait's fit to this animal, carried from round to round."""

    def __init__(self, trait: Trait, plan: np.ndarray) -> None:
        self.trait = trait
        self.robust_weights = np.ones_like(plan)
        self.variance_factor = 1.0

    def update(self, values: np.ndarray, plan: np.ndarray) -> np.ndarray:
        """Refit to the cells' (N, 3) values; returns their (N, K) densities."""
        weights = plan * self.robust_weights
        mass = weights.sum(axis=0).astype(float)
        self.means, covariances = self.trait.predict(
            weights.T @ values / (mass[:, None] + 1e-12), mass
        )
        self.covariances = self.variance_factor * covariances
        density, self.robust_weights = student(values, self.means, self.covariances, plan.dtype)
        # The matched pairs' weighted squared distances, which the robust weights imply.
        matches = float(plan.sum())
        squared = (DEGREES_OF_FREEDOM + 3) * matches
        squared -= DEGREES_OF_FREEDOM * float(np.vdot(plan, self.robust_weights))
        growth = (squared / 3 + _VARIANCE_PRIOR_CELLS) / (matches + _VARIANCE_PRIOR_CELLS)
        self.variance_factor = float(np.clip(self.variance_factor * growth, *_VARIANCE_BOUNDS))
        return density


def _presence(usual: np.ndarray, found: float) -> np.ndarray:
    """The (K,) usual presences, thinned or filled to suit the number of neurons found."""
    absences = 1 - usual * min((found + 1) / usual.sum(), 1)
    return 1 - absences * min((len(usual) - found + 1) / absences.sum(), 1)


def _best(
    problem: MatchProblem, sign: float, plans: Iterable[np.ndarray], *rivals: Registration
) -> Registration:
    return likeliest(*rivals, *(refine(problem, sign, plan) for plan in plans))
