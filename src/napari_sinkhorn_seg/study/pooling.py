"""The handedness of several stacks from one microscope, weighed together.

A microscope gives right-handed stacks, left-handed ones, or, if the direction of its z scan
varies, both. The other stacks say which; that is each stack's prior for its own evidence.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, logit, softmax

from napari_sinkhorn_seg.naming.result import Hand

# For each kind of microscope: its share of right-handed stacks, and how common it is. Guesses.
_RIGHT_SHARE = np.array([0.98, 0.02, 0.5])
_PRIOR = np.array([0.45, 0.45, 0.1])
# Probabilities of the microscope's hand; guesses, scored by benchmarks/batch_handedness.py.
_OTHERS_AGREE = 0.75  # From the other stacks. Below this they are not heard.
_IMPOSED = 0.9  # From the others and the stack together. From here the stack is given that hand.
_SURE_ALONE = 0.99  # From the stack alone. Above this it needs no help.


@dataclass(frozen=True)
class Verdict:
    """`hand` is the one to set, with its `probability`; None leaves the stack its own answer.

    `conflict` tells the user if the stack and the others point different ways.
    """

    hand: Hand | None
    probability: float
    conflict: str

    @property
    def disagrees(self) -> bool:
        return bool(self.conflict) and self.hand is None


def pool(right_log_odds: Sequence[float]) -> list[Verdict]:
    """A verdict for each stack, from each one's own evidence, which may be infinite."""
    likelihood = _log_likelihood(right_log_odds)
    from_others = softmax(np.log(_PRIOR) + likelihood.sum(axis=0) - likelihood, axis=1)
    priors = from_others @ _RIGHT_SHARE
    return [_verdict(own, prior) for own, prior in zip(right_log_odds, priors, strict=True)]


def describe_pool(right_log_odds: Sequence[float]) -> str:
    kinds = softmax(np.log(_PRIOR) + _log_likelihood(right_log_odds).sum(axis=0))
    kind = ("right-handed", "left-handed", "of both hands")[kinds.argmax()]
    return f"{len(right_log_odds)} stacks, {kind} (probability {min(kinds.max(), 0.99):.2f})"


def _log_likelihood(right_log_odds: Sequence[float]) -> np.ndarray:
    """(stacks, kinds of microscope)."""
    own = np.array(right_log_odds)[:, None]
    right, left = np.log(_RIGHT_SHARE), np.log1p(-_RIGHT_SHARE)
    return np.logaddexp(right + log_expit(own), left + log_expit(-own))


def _verdict(own: float, prior: float) -> Verdict:
    others: Hand = "right" if prior > 0.5 else "left"
    sign, opposite = (1, "left") if others == "right" else (-1, "right")
    alone, together = float(expit(sign * own)), float(expit(sign * (own + logit(prior))))
    if max(prior, 1 - prior) < _OTHERS_AGREE or alone > _SURE_ALONE:
        return Verdict(None, together, "")
    conflict = (
        f"By itself this stack looks {opposite}-handed (probability {min(1 - alone, 0.99):.2f}), "
        f"but the others from its microscope are {others}-handed."
    )
    hand = others if together >= _IMPOSED else None
    return Verdict(hand, together, conflict if alone < 0.5 else "")
