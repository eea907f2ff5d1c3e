"""Alternate between fitting the atlas to an animal and matching its cells to the neurons."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_sinkhorn_seg.atlas.frame import fit_affine
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.trait import Trait
from napari_sinkhorn_seg.naming.cloud import Cloud
from napari_sinkhorn_seg.naming.density import misfit, student
from napari_sinkhorn_seg.naming.matching import propagate, sinkhorn
from napari_sinkhorn_seg.naming.pins import Pins

_MOST_ROUNDS = 12
_SETTLED = 0.03
_DAMPING = 0.25
# The rest of the unmatched cells are neurons that look unusual, and should not be given up.
_STRAY_SHARE = 0.4
_FEWEST_STRAYS = 0.5
_SPREAD_BOUNDS = (0.5, 3.0)
_CHANCE_EVIDENCE = 13.0
# Neurons are marked in groups, not one by one, so each says little about the pattern.
_PATTERN_TEMPER = 0.07


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """The atlas fitted to N cells under one handedness.

    Attributes:
        sign: 1 for a right-handed stack, -1 for a left-handed one.
        plan: (N, K) one-to-one soft assignment.
        odds: (N, K) of each pair on its own against a stray cell and an absent neuron.
        evidence: log likelihood of the cells, less that under the cloud's smooth background.
        xyz_um: (K, 3) where the other neurons' matches put each neuron in the cloud.
        covariances: (K, 3, 3) about there, µm².
        colours: (K, 3) standardised, predicted in the same way.
        presence: (K,) prior probability of each neuron, for the way this animal was marked.
        cell_count: how many of the cells are expected to be neurons.
        neuron_ratio: (N,) see `Naming`.
    """

    sign: float
    plan: np.ndarray
    odds: np.ndarray
    evidence: float
    xyz_um: np.ndarray
    covariances: np.ndarray
    colours: np.ndarray
    presence: np.ndarray
    cell_count: float
    neuron_ratio: np.ndarray

    @property
    def quality(self) -> float:
        """Evidence for each cell that could be named, beyond what a free pose finds by chance."""
        return (self.evidence - _CHANCE_EVIDENCE) / min(self.cell_count, self.plan.shape[1])


class _TraitFit:
    """One trait's fit to this animal, carried from round to round."""

    def __init__(self, trait: Trait, plan: np.ndarray) -> None:
        self.trait = trait
        self.trust = np.ones_like(plan)
        self.spread = 1.0

    def update(self, values: np.ndarray, plan: np.ndarray) -> np.ndarray:
        """Refit to the cells' (N, 3) values; returns their (N, K) densities."""
        weights = plan * self.trust
        mass = weights.sum(axis=0)
        self.means, covariances = self.trait.predict(
            weights.T @ values / (mass[:, None] + 1e-12), mass
        )
        self.covariances = self.spread * covariances
        density, self.trust = student(values, self.means, self.covariances)
        self.spread = float(np.clip(self.spread * misfit(plan, self.trust), *_SPREAD_BOUNDS))
        return density


def refine(cloud: Cloud, atlas: Atlas, pins: Pins, sign: float, plan: np.ndarray) -> Fit:
    """Improve an (N, K) plan until it settles."""
    plan = pins.impose(plan.copy())
    count = cloud.weights.sum()
    clutter = count * (1 / cloud.weights - 1)
    position, colour = _TraitFit(atlas.position, plan), _TraitFit(atlas.colour, plan)
    # The first pass only learns whom to trust, so that a settled plan stays as it is.
    for done in range(-1, _MOST_ROUNDS):
        weights = plan * position.trust
        mass = weights.sum(axis=1)
        targets = weights @ atlas.xyz_um / (mass[:, None] + 1e-12)
        matrix, shift = fit_affine(targets, cloud.xyz_um, mass, sign)
        density = position.update((cloud.xyz_um - shift) @ np.linalg.inv(matrix), plan)
        density *= colour.update(cloud.colours, plan)
        if done < 0:
            continue
        presence = _presence(atlas.presence, plan.sum(axis=0))
        strays = max(_STRAY_SHARE * (cloud.weights @ (1 - plan.sum(axis=1))), _FEWEST_STRAYS)
        odds = density * (presence / (1 - presence) / abs(np.linalg.det(matrix)))
        odds /= ((strays + clutter) * cloud.background)[:, None]
        pins.favour_hints(odds)
        matched = pins.match(odds.copy(), partial(sinkhorn, rounds=30))[0]
        if np.abs(matched - plan).max() < _SETTLED:
            break
        plan = _DAMPING * plan + (1 - _DAMPING) * matched
    marginals, evidence = pins.match(odds.copy(), propagate)
    unmatched = np.log1p(-presence).sum() + count - strays
    unmatched += np.log((strays + clutter) / (count + clutter)).sum()
    free = np.maximum(1 - marginals.sum(axis=1), 1e-9)
    return Fit(
        sign=sign,
        plan=matched,
        odds=odds,
        evidence=float(evidence + unmatched),
        xyz_um=position.means @ matrix + shift,
        covariances=matrix.T @ position.covariances @ matrix,
        colours=colour.means,
        presence=presence,
        cell_count=count,
        neuron_ratio=((strays + clutter) / free - clutter) / count,
    )


def _presence(patterns: np.ndarray, found: np.ndarray) -> np.ndarray:
    """(P, K) patterns, thinned or filled to suit the (K,) neurons found, and weighed by them."""
    present, absent = found.sum() + 1, (1 - found).sum() + 1
    patterns = patterns * np.minimum(present / patterns.sum(axis=1, keepdims=True), 1)
    gaps = 1 - patterns
    patterns = 1 - gaps * np.minimum(absent / gaps.sum(axis=1, keepdims=True), 1)
    fit = _PATTERN_TEMPER * (np.log(patterns) @ found + np.log1p(-patterns) @ (1 - found))
    weights = np.exp(fit - fit.max())
    return weights @ patterns / weights.sum()
