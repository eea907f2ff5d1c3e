"""How sure each name is, which names a nucleus might have instead, and what to check next."""

from collections.abc import Collection, Sequence
from typing import Literal

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.names import ganglion_of, is_ambiguous
from napari_sinkhorn_seg.naming.result import SURE, Naming
from napari_sinkhorn_seg.pipeline.result import Nucleus, Result

CANDIDATES = 5

Grade = Literal["confirmed", "sure", "unsure", "unnamed"]


def grade_of(nucleus: Nucleus) -> Grade:
    if nucleus.pinned:
        return "confirmed"
    if not nucleus.name:
        return "unnamed"
    return "sure" if nucleus.confidence >= SURE else "unsure"


def candidates(result: Result, nucleus: Nucleus) -> list[tuple[str, float]]:
    """The best (name, probability) pairs, starting with the name that it has."""
    if nucleus.name or result.naming is None:
        own = [(nucleus.name, nucleus.confidence)] if nucleus.name else []
        return [*own, *nucleus.alternatives][:CANDIDATES]
    row = [other.label for other in result.nuclei].index(nucleus.label)
    probabilities = result.naming.probabilities[row]
    best = np.argsort(-probabilities, kind="stable")[:CANDIDATES]
    return [(result.atlas.names[k], float(probabilities[k])) for k in best if probabilities[k] > 0]


def holder_of(result: Result, name: str, besides: int = 0) -> Nucleus | None:
    """The nucleus that has this name, unless its label is `besides`."""
    if not name or is_ambiguous(name):  # Several nuclei may be called "glia".
        return None
    return next((n for n in result.nuclei if n.name == name and n.label != besides), None)


def certainties(naming: Naming) -> np.ndarray:
    """(N,) the probability that each cell's name, or its lack of one, is right."""
    named = np.array([bool(name) for name in naming.names], bool)
    return np.where(named, naming.confidence, 1 - naming.probabilities.sum(axis=1))


def ganglia(naming: Naming, atlas: Atlas) -> list[str]:
    """Each cell's ganglion: that of its name or, without one, of its likeliest name."""
    return [
        ganglion_of(name or (atlas.names[chances.argmax()] if chances.any() else ""))
        for name, chances in zip(naming.names, naming.probabilities, strict=True)
    ]


def review_order(
    rows: Collection[int], certainty: np.ndarray, ganglion: Sequence[str], current: str
) -> list[int]:
    """`rows` ganglion by ganglion, least sure first within each.

    The `current` ganglion is finished first; the others follow by their least sure cell.
    """
    by_certainty = sorted(rows, key=lambda row: certainty[row])
    turns = list(dict.fromkeys([current, *(ganglion[row] for row in by_certainty)]))
    return sorted(by_certainty, key=lambda row: turns.index(ganglion[row]))
