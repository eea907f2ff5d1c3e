"""Whether each neuron of one worm is there in its usual colour, there in another, or absent.

The nuclei are matched to the registered atlas once more, now allowing any neuron to have changed
its colour. What a study has declared is left out of that match, so that a declared change cannot
become its own evidence.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.naming.matching import propagate, student
from napari_sinkhorn_seg.naming.problem import CellsInView, MatchProblem
from napari_sinkhorn_seg.naming.result import Naming
from napari_sinkhorn_seg.pipeline.result import Result

Change = Literal["colour", "absent"]

# Unless they say otherwise, the constants were tuned on rendered studies.
# Before the image is seen: the share of neurons that have another colour, and how many of a
# region's nuclei are no neuron of the atlas.
_RECOLOURED, _STRAYS = 0.02, 5.0
# A neuron is flagged from this probability of a change. An absent one is flagged only if this
# share of the atlas's animals has it.
_FLAGGED, _EXPECTED = 0.7, 0.8
# In nucleus radii: a place is shown if it lies this far inside the stack, and no further than this
# from some nucleus. Guesses.
_MARGIN, _NEAR_TISSUE = 0.5, 8.0
# The probability of a sound fit below which the expected places mean nothing. A guess.
_SOUND = 0.85


@dataclass(frozen=True)
class Fate:
    """What a worm shows of a neuron whose place is in view. The three probabilities sum to 1.

    Attributes:
        label: the nucleus that is likeliest to be the neuron, whatever its colour.
        xyz_um: where the atlas expects the neuron in the stack.
    """

    usual: float
    recoloured: float
    absent: float
    label: int
    xyz_um: Triple


@dataclass(frozen=True)
class FateFlag:
    """`label` is the nucleus of another colour, or None for an absent neuron."""

    name: str
    change: Change
    label: int | None
    text: str


@lru_cache(maxsize=2)
def fates_of(result: Result) -> dict[str, Fate]:
    """By name, for the neurons whose place the stack shows."""
    naming, fates = result.naming, {}
    if naming is None or getattr(naming, "soundness", 1.0) < _SOUND:
        return {}
    nuclei = result.fit.blobs.take(result.fit.blobs.live)
    view = CellsInView(
        xyz_um=nuclei.xyz_um,
        colours=result.voxels.colours(nuclei.cores),
        weights=np.ones(len(nuclei)),
        white=nuclei.cores[:, 3],
        volumes_um3=nuclei.masses,
        pins={row: n.name for row, n in enumerate(result.nuclei) if n.pinned},
        absent=result.absent_names,
    )
    for part in result.atlas.parts:
        rows = np.flatnonzero(np.array(naming.regions) == part.region)
        if len(rows) > 1:
            fates |= _fates_in_region(result, naming, view.problem(part, rows))
    return fates


def fate_flags(result: Result) -> tuple[FateFlag, ...]:
    """What deserves a look in this worm alone, most suspect first."""
    presence = dict(zip(result.atlas.names, result.atlas.presence, strict=True))
    named = {nucleus.name for nucleus in result.nuclei}
    flags = []
    for name, fate in sorted(fates_of(result).items(), key=lambda item: item[1].usual):
        if fate.recoloured >= _FLAGGED:
            text = f"Nucleus {fate.label} lies where {name} is expected, but has another colour."
            flags.append(FateFlag(name, "colour", fate.label, text))
        elif fate.absent >= _FLAGGED and presence[name] >= _EXPECTED and name not in named:
            text = f"{name} is expected in this stack, but no nucleus suits it."
            flags.append(FateFlag(name, "absent", None, text))
    return tuple(flag for flag in flags if flag.label or flag.name not in result.absent_names)


def _fates_in_region(result: Result, naming: Naming, problem: MatchProblem) -> dict[str, Fate]:
    part: Atlas = problem.atlas
    columns = np.array(result.atlas.regions) == part.region
    expected_um = naming.expected_xyz_um[columns]
    xyz_um = problem.xyz_um + problem.centre_um
    place = student(xyz_um, expected_um, naming.expected_covariances[columns])[0]
    expected_colours = problem.colour_scale.standardise(naming.expected_colours[columns])
    colour = student(problem.colours, expected_colours, part.colour.covariances)[0]
    # (N, K) the odds of each neuron's own colour for each nucleus, against any colour at all.
    usual = (1 - _RECOLOURED) * colour / problem.colour_background[:, None]
    presence = np.minimum(part.presence, 0.99)
    odds = place / (_STRAYS * problem.crowding[:, None]) * presence / (1 - presence)
    plan = problem.pins.match(odds * problem.pair_odds * (usual + _RECOLOURED), propagate)[0]
    found = np.minimum(plan.sum(axis=0), 1)
    recoloured = (plan * _RECOLOURED / (usual + _RECOLOURED)).sum(axis=0)

    places = result.voxels.grid.in_stack(expected_um)
    shown = (found > 0.5) | _is_shown(result, places)
    labels = [result.nuclei[row].label for row in problem.rows[plan.argmax(axis=0)]]
    return {
        name: Fate(
            float(max(found[k] - recoloured[k], 0)),
            float(recoloured[k]),
            float(1 - found[k]),
            labels[k],
            tuple(places[k].tolist()),
        )
        for k, name in enumerate(part.names)
        if shown[k]
    }


def _is_shown(result: Result, xyz_um: np.ndarray) -> np.ndarray:
    """(K,) bool for (K, 3) places. A drawn region leaves no nuclei around the places outside it."""
    radius = result.settings.radius_um
    end_um = ((np.array(result.shape_zyx) - 1) * result.voxel_size_um)[::-1]
    inside = ((xyz_um >= _MARGIN * radius) & (xyz_um <= end_um - _MARGIN * radius)).all(axis=1)
    centres = np.array([nucleus.xyz_um for nucleus in result.nuclei])
    nearest = np.linalg.norm(xyz_um[:, None] - centres, axis=2).min(axis=1)
    return inside & (nearest <= _NEAR_TISSUE * radius)
