"""Whether each blob is a neuron, by the standard of this stack and not that of a renderer.

The network's odds are only the start. Each blob is then weighed by the company that it keeps:
what looks like it and lies near it. Where there is an atlas, its matches show how far this stack's
neurons depart from the start, and the odds are corrected by that.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import expit

from napari_sinkhorn_seg.imaging.voxels import brightness
from napari_sinkhorn_seg.pipeline.blobs import Blobs

# All were tuned on rendered stacks of folds 0 and 1, and on the real pictures and nuclei.
# The s.d. within which two blobs are company: in nucleus radii, in the roots of the channels'
# shares, and in log brightness. Without colour, lumps of one tissue have only the last in common.
_NEAR, _LIKE_COLOUR = 10.0, 0.045
_LIKE_BRIGHTNESS, _LIKE_BRIGHTNESS_IN_GREY = 0.55, 1.0
# A blob's odds are multiplied by the share of neurons in its company, to this power. It counts as
# so many neurons itself, so that a blob with no company loses nothing.
_COMPANY_POWER, _OWN_COMPANY = 3.0, 1.0
# The log odds that a blob among neurons gains by that.
_GOOD_COMPANY = 1.0
_ROUNDS = 4
# In nucleus radii: a rejected seed this near a fitted blob is that blob, and no company for it.
_SAME_PLACE = 1.1
# Of a bright nucleus, and in µm³: they keep the logarithms of a dark or an empty blob finite.
_DARK, _LEAST_MASS = 0.02, 0.1
# The power of the atlas's likelihood ratio, whose place and colour are not independent.
_ATLAS_POWER = 0.85
# The prior s.d., in log odds, of the atlas's correction: for all blobs alike, for each unit that
# the company took, for seeming a part of another blob, for each unit of log mass, and for each unit
# that is owed to white.
_CORRECTION_SD = np.array([0.7, 0.2, 2.0, 1.0, 0.5])


@dataclass(frozen=True, eq=False)
class Candidates:
    """K fitted blobs, and what the image says of them. Only the live ones can become nuclei.

    Attributes:
        start: (K,) the network's log odds that each is a neuron.
        from_white: (K,) how much of that is owed to the white channel.
        whole: (K,) the probability that each is a thing of its own, and no part of a neighbour.
        company: (K, K) how alike and how near each pair is, from 0 to 1.
        rejected_company: (K,) the sum of the same over the seeds that were not worth fitting.
    """

    blobs: Blobs
    start: np.ndarray
    from_white: np.ndarray
    whole: np.ndarray
    company: np.ndarray
    rejected_company: np.ndarray

    @classmethod
    def of(
        cls, blobs: Blobs, starts: np.ndarray, distinct: np.ndarray, seeds: Blobs, radius_um: float
    ) -> "Candidates":
        """From `odds.neuron_log_odds` (2, K), log odds (K,) of being distinct, and all seeds."""
        like_brightness = _LIKE_BRIGHTNESS if blobs.cores[:, :3].any() else _LIKE_BRIGHTNESS_IN_GREY

        def traits(some: Blobs) -> np.ndarray:
            shares = some.cores / (some.cores.sum(axis=1, keepdims=True) + _DARK)
            return np.c_[
                np.sqrt(shares) / _LIKE_COLOUR,
                np.log(brightness(some.cores) + _DARK) / like_brightness,
                some.xyz_um / (_NEAR * radius_um),
            ]

        apart = blobs.distances_to(seeds.xyz_um).min(axis=1) > _SAME_PLACE * radius_um
        others = blobs.join(seeds.take(apart & ~seeds.live))
        company = np.exp(-0.5 * cdist(traits(blobs), traits(others), "sqeuclidean"))
        np.fill_diagonal(company, 0)
        fitted, rejected = np.hsplit(company, [len(blobs)])
        start, without_white = starts
        return cls(
            blobs, start, start - without_white, expit(distinct), fitted, rejected.sum(axis=1)
        )


def neuron_log_odds(candidates: Candidates, atlas_says: np.ndarray | None = None) -> np.ndarray:
    """(K,) from each blob's look alone, by the standard that the stack's other blobs set.

    `atlas_says` is (K,) the log likelihood ratio of neuron against clutter, from place and colour.
    It sets the standard here; `with_atlas` adds what it says of each blob itself.
    """
    live, start = candidates.blobs.live, candidates.start + _GOOD_COMPANY
    lost = np.zeros(len(start))
    for _ in range(_ROUNDS):
        neurons = live * expit(with_atlas(start + lost, atlas_says))
        # A part of a nucleus looks like a neuron, so it says nothing of how clutter looks.
        clutter = candidates.company @ ((1 - neurons) * candidates.whole)
        odds_against = (clutter + candidates.rejected_company) / (
            candidates.company @ neurons + _OWN_COMPANY
        )
        lost = -_COMPANY_POWER * np.log1p(odds_against)
    log_odds = start + lost
    if atlas_says is None:
        return log_odds
    size = np.log(candidates.blobs.masses + _LEAST_MASS)
    size -= np.average(size, weights=neurons)
    terms = (
        np.c_[np.ones(len(lost)), lost, 1 - candidates.whole, size, candidates.from_white]
        * _CORRECTION_SD
    )
    return log_odds + terms @ _correction(log_odds[live], terms[live], atlas_says[live])


def with_atlas(log_odds: np.ndarray, atlas_says: np.ndarray | None) -> np.ndarray:
    """(K,) posterior log odds. The arguments are those of `neuron_log_odds`, and its answer."""
    return log_odds if atlas_says is None else log_odds + _ATLAS_POWER * atlas_says


def _correction(log_odds: np.ndarray, terms: np.ndarray, atlas_says: np.ndarray) -> np.ndarray:
    """The (F,) weights of (K, F) `terms` which, added to `log_odds`, best explain the matches.

    It is a logistic regression whose labels are hidden: the atlas gives only their likelihood. The
    weights have a standard normal prior, so they stay at zero where the atlas has nothing to say.
    """

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        before = log_odds + terms @ weights
        after = before + atlas_says
        evidence = (np.logaddexp(0, after) - np.logaddexp(0, before)).sum()
        return weights @ weights / 2 - evidence, weights - (expit(after) - expit(before)) @ terms

    return minimize(loss, np.zeros(terms.shape[1]), jac=True).x
