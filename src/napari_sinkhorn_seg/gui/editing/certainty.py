"""How sure each nucleus's name is, and which names it might have instead."""

from typing import Literal

import numpy as np

from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline.nucleus import Nucleus
from napari_sinkhorn_seg.pipeline.result import Result

CANDIDATES = 5

Grade = Literal["confirmed", "sure", "unsure", "unnamed"]


def grade_of(nucleus: Nucleus) -> Grade:
    if nucleus.pinned:
        return "confirmed"
    if not nucleus.name:
        return "unnamed"
    return "sure" if nucleus.confidence >= SURE else "unsure"


def certainties(result: Result) -> dict[int, float]:
    """Label to the probability that its name, or its lack of one, is right."""
    if result.naming is None:
        return {nucleus.label: 0.0 for nucleus in result.nuclei}
    outside_atlas = 1 - result.naming.probabilities.sum(axis=1)
    return {
        nucleus.label: nucleus.confidence if nucleus.name else float(outside)
        for nucleus, outside in zip(result.nuclei, outside_atlas, strict=True)
    }


def candidates(result: Result, nucleus: Nucleus) -> list[tuple[str, float]]:
    """The best (name, probability) pairs, starting with the name that it has."""
    if nucleus.name or result.naming is None:
        own = [(nucleus.name, nucleus.confidence)] if nucleus.name else []
        return [*own, *nucleus.alternatives]
    row = [other.label for other in result.nuclei].index(nucleus.label)
    probabilities = result.naming.probabilities[row]
    best = np.argsort(-probabilities, kind="stable")[:CANDIDATES]
    return [(result.atlas.names[k], float(probabilities[k])) for k in best if probabilities[k] > 0]
