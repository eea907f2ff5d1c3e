"""Fisher's test between two groups of animals, for many classes at once."""

from collections.abc import Sequence
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from scipy import stats

SIGNIFICANT = 0.05  # The convention for p and q.

Alternative = Literal["two-sided", "greater"]


class Share(NamedTuple):
    """So many `animals`, `of` so many."""

    animals: int
    of: int


def compare(
    pairs: Sequence[tuple[Share, Share]], alternative: Alternative = "two-sided"
) -> list[tuple[float, float]]:
    """(p, q) for each class's share in a group and in the control.

    q is Benjamini and Hochberg's, over the classes that could have been significant at all, given
    how many animals have the trait in both groups together (Tarone 1990). The others get a q of 1.
    Most classes have the trait in no animal, and would otherwise bury the few that do.
    """
    p = np.array([_fisher(*pair, alternative) for pair in pairs])
    tested = np.array([_least_p(*pair, alternative) < SIGNIFICANT for pair in pairs], bool)
    q = np.ones(len(p))
    if tested.any():
        q[tested] = stats.false_discovery_control(p[tested])
    return list(zip(p.tolist(), q.tolist(), strict=True))


def can_differ(animals: int, controls: int) -> bool:
    """Whether groups of these sizes can reach significance, even if all differ."""
    return _fisher(Share(animals, animals), Share(0, controls), "two-sided") < SIGNIFICANT


@cache
def _fisher(group: Share, control: Share, alternative: Alternative) -> float:
    table = [[share.animals, share.of - share.animals] for share in (group, control)]
    return min(float(stats.fisher_exact(table, alternative).pvalue), 1.0)


def _least_p(group: Share, control: Share, alternative: Alternative) -> float:
    """Were the animals with the trait all in one group, as far as they fit."""
    total = group.animals + control.animals
    return min(
        _fisher(Share(count, group.of), Share(total - count, control.of), alternative)
        for count in (min(total, group.of), max(total - control.of, 0))
    )
