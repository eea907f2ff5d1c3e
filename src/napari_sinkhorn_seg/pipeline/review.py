"""What is left to review, in which order, and what the evidence says against a person's answer."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.names import ganglion_of
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.naming.result import SURE, Naming
from napari_sinkhorn_seg.pipeline.inputs import inside_stack
from napari_sinkhorn_seg.pipeline.result import Nucleus, Result

# Nuclei. `benchmarks.review_order` measures what such pages achieve.
PAGE_SIZE = 12
# Place and colour strongly oppose a name to which they give less than this probability.
# `benchmarks.review_order` counts the right and the wrong confirmations that it points out.
RULED_OUT = 0.002
# µm from a neuron's expected place: three times the usual error outside the ventral ganglia.
_NEAR_UM = 6.0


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


def unanswered(result: Result) -> dict[int, float]:
    """Label to certainty for the nuclei that nobody has answered for, least sure first.

    A page of the review is the first `PAGE_SIZE` of them.
    """
    certainty = certainties(result.naming) if result.naming else np.zeros(len(result.nuclei))
    pairs = {
        # The nucleus's own confidence is the lower where a name rests on a hint.
        nucleus.label: nucleus.confidence if nucleus.name else float(value)
        for nucleus, value in zip(result.nuclei, certainty, strict=True)
        if not nucleus.certainty
    }
    return dict(sorted(pairs.items(), key=lambda pair: pair[1]))


def to_review(result: Result) -> list[int]:
    """The labels whose name, or lack of one, is in doubt and has no answer; least sure first."""
    return [label for label, certainty in unanswered(result).items() if certainty < SURE]


def contradiction(nucleus: Nucleus) -> str:
    """A sentence if the evidence strongly opposes a confirmed name; otherwise ""."""
    rival, chance = nucleus.alternatives[0] if nucleus.alternatives else ("", 0.0)
    # Annotators leave many a neuron unnamed, so only a sure name speaks against having none.
    opposed = nucleus.evidence < RULED_OUT if nucleus.name else chance >= SURE
    if not (nucleus.pinned and opposed):
        return ""
    given = f"confirmed as {nucleus.name}" if nucleus.name else "confirmed as having no name"
    instead = f"suggest {rival} ({chance:.2f})" if chance >= 0.1 else "do not suit that name"
    return (
        f"Nucleus {nucleus.label} is {given}, but its place and colour {instead}. Check it again."
    )


@dataclass(frozen=True)
class Whereabouts:
    """What lies where the atlas expects a neuron.

    Attributes:
        xyz_um: the expected place, which may not be `in_stack`.
        label, distance_um: the unconfirmed nucleus near it that is likeliest to be the neuron.
        spot_xyz_um: the nearest bright thing near it that was set aside as no nucleus.
    """

    xyz_um: Triple
    in_stack: bool
    label: int | None = None
    distance_um: float = np.nan
    spot_xyz_um: Triple | None = None


def whereabouts(result: Result, name: str) -> Whereabouts:
    """For a neuron of the atlas, in a result that has a naming."""
    assert result.naming is not None
    column = result.atlas.names.index(name)
    place = result.voxels.grid.in_stack(result.naming.expected_xyz_um[[column]])
    apart = np.linalg.norm(np.reshape([n.xyz_um for n in result.nuclei], (-1, 3)) - place, axis=1)
    near = [row for row in np.flatnonzero(apart < _NEAR_UM) if not result.nuclei[row].pinned]
    chances = result.naming.probabilities[:, column].round(3)
    best = min(near, key=lambda row: (-chances[row], apart[row]), default=None)
    spots = result.clutter_xyz_um
    to_spots = np.linalg.norm(spots - place, axis=1)
    inside = inside_stack(place, result.shape_zyx, result.voxel_size_um)[0]
    return Whereabouts(
        xyz_um=tuple(place[0].tolist()),
        in_stack=bool(inside and result.naming.presence[column]),
        label=None if best is None else result.nuclei[best].label,
        distance_um=np.nan if best is None else float(apart[best]),
        spot_xyz_um=tuple(spots[to_spots.argmin()].tolist()) if any(to_spots < _NEAR_UM) else None,
    )
