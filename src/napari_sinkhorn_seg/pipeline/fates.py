"""Whether each neuron of one worm is there in its usual colour, there in another, or absent.

The nuclei are matched to the registered atlas once more. Then each neuron in turn is taken out of
that match, and the nuclei that this leaves free are weighed: as that neuron in its own colour, or
in the colour of each other class. What a study has declared is left out of all this, so that a
declared change cannot become its own evidence.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from napari_sinkhorn_seg.atlas.names import class_of
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.naming.matching import propagate, student
from napari_sinkhorn_seg.naming.problem import CellsInView, MatchProblem
from napari_sinkhorn_seg.naming.result import Naming
from napari_sinkhorn_seg.pipeline.result import Result

Change = Literal["colour", "absent"]

# Unless they say otherwise, the constants were tuned on rendered studies.
_ODD_COLOUR = 0.02  # The share of unchanged neurons whose colour is misread.
_STRAYS = 6.0  # How many of a region's nuclei are no neuron of the atlas.
# The share of an atlas's absences that segmentation has too. Most are cells that nobody marked.
_MISSED_SHARE = 0.15
_SETTLED_ODDS = 1e3  # What a person's confirmation, or mark of absence, weighs. A guess.
_BOTH_SIDES = 0.8  # The share of a pair's changes that affect both of its neurons. A guess.
_RECOLOURED = 0.035  # The odds of another colour, when one worm is looked at by itself.
# The probabilities from which another colour and an absence are flagged, and the share of the
# atlas's animals that must have a neuron for it to be expected.
_FLAGGED_COLOUR, _FLAGGED_ABSENCE, _EXPECTED = 0.5, 0.3, 0.5
# In nucleus radii: a place is shown if it lies this far inside the stack, and no further than this
# from some nucleus. Guesses.
_MARGIN, _NEAR_TISSUE = 0.5, 8.0
# The probability of a sound fit below which the expected places mean nothing. A guess.
_SOUND = 0.5


class Evidence(NamedTuple):
    """The log likelihood ratios of changes to one neuron or class, against no change.

    `colours` (C,) are for taking the colour of each of the `models`: classes, and "" for any.
    """

    models: tuple[str, ...]
    colours: np.ndarray
    absent: float


@dataclass(frozen=True, eq=False)
class Fate:
    """What a worm shows of a neuron whose place is in view.

    Attributes:
        recoloured, absent: the probabilities of another colour, and of no nucleus.
        label: the nucleus that is likeliest to be the neuron, if it may have changed its colour.
        xyz_um: where the atlas expects the neuron in the stack.
    """

    recoloured: float
    absent: float
    label: int
    xyz_um: Triple
    evidence: Evidence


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
    naming = result.naming
    if naming is None or naming.soundness < _SOUND:
        return {}
    nuclei = result.fit.blobs.take(result.fit.blobs.live)
    view = CellsInView(
        xyz_um=nuclei.xyz_um,
        colours=result.voxels.colours(nuclei.cores),
        weights=np.ones(len(nuclei)),
        white=None,
        volumes_um3=None,
        pins={row: n.name for row, n in enumerate(result.nuclei) if n.pinned},
        absent=result.absent_names,
    )
    fates: dict[str, Fate] = {}
    for part in result.atlas.parts:
        rows = np.flatnonzero([region == part.region for region in naming.regions])
        if len(rows) > 1:
            fates |= _fates_in_region(result, naming, view.problem(part, rows))
    return fates


def fate_flags(result: Result) -> tuple[FateFlag, ...]:
    """What deserves a look in this worm alone, most suspect first."""
    presence = dict(zip(result.atlas.names, result.atlas.presence, strict=True))
    accounted = {n.name for n in result.nuclei if n.pinned} | set(result.absent_names)
    fates, flags = fates_of(result), []
    for name in sorted(fates, key=lambda name: -max(fates[name].recoloured, fates[name].absent)):
        fate = fates[name]
        if fate.recoloured >= _FLAGGED_COLOUR:
            text = f"Nucleus {fate.label} lies where {name} is expected, but has another colour."
            flags.append(FateFlag(name, "colour", fate.label, text))
        elif (
            fate.absent >= _FLAGGED_ABSENCE
            and presence[name] >= _EXPECTED
            and name not in accounted
        ):
            text = f"{name} is expected in this stack, but no nucleus suits it."
            flags.append(FateFlag(name, "absent", None, text))
    return tuple(flags)


def class_evidence(result: Result) -> dict[str, Evidence]:
    """For each class whose place the stack shows, on one side at least."""
    sides: dict[str, list[Evidence]] = {}
    for name, fate in fates_of(result).items():
        sides.setdefault(class_of(name), []).append(fate.evidence)
    classes = {}
    for name, (first, *rest) in sides.items():
        ratios = np.r_[first.colours, first.absent]
        for second in rest:
            other = np.r_[second.colours, second.absent]
            one_side = np.log((1 - _BOTH_SIDES) / 2) + np.logaddexp(ratios, other)
            ratios = np.logaddexp(np.log(_BOTH_SIDES) + ratios + other, one_side)
        classes[name] = Evidence(first.models, ratios[:-1].astype(np.float32), float(ratios[-1]))
    return classes


def _fates_in_region(result: Result, naming: Naming, problem: MatchProblem) -> dict[str, Fate]:
    atlas, columns = problem.atlas, np.array(result.atlas.regions) == problem.atlas.region
    missed = _MISSED_SHARE * np.maximum(1 - atlas.presence, 0.01)
    # Both (N, K): the odds of each pair by place alone, and the factor that colour adds.
    expected_um, covariances = naming.expected_xyz_um[columns], naming.expected_covariances[columns]
    place = student(problem.xyz_um + problem.centre_um, expected_um, covariances)[0]
    place *= problem.pair_odds * (1 - missed) / missed / (_STRAYS * problem.crowding[:, None])
    expected_colours = problem.colour_scale.standardise(naming.expected_colours[columns])
    colour = student(problem.colours, expected_colours, atlas.colour.covariances)[0]
    colour = (1 - _ODD_COLOUR) * colour / problem.colour_background[:, None] + _ODD_COLOUR

    plan = problem.pins.match(place * colour, propagate)[0]
    # The same odds, thinned by the claims of all the other neurons on each nucleus.
    offered = place * np.clip((1 - plan.sum(axis=1, keepdims=True)) / (1 - plan + 1e-12), 0, 1)
    offered[:, problem.pins.columns] = 0
    offered[problem.pins.rows, problem.pins.columns] = (_SETTLED_ODDS / missed)[
        problem.pins.columns
    ]
    classes, class_rows = np.unique([*map(class_of, atlas.names)], return_inverse=True)
    members = np.eye(len(classes))[class_rows]
    as_model = np.c_[colour @ (members / members.sum(axis=0)), np.ones(len(colour))]
    unchanged = 1 + (offered * colour).sum(axis=0)
    recoloured = (1 + offered.T @ as_model) / unchanged[:, None]
    absent = np.where(problem.absent, _SETTLED_ODDS, 1 / (missed * unchanged))

    chances = _model_chances(recoloured, atlas.partners)
    changed = chances.sum(axis=1)
    suits = offered * (
        colour * (1 - changed) / unchanged + as_model @ (chances / recoloured).T / unchanged
    )
    labels = [result.nuclei[row].label for row in problem.rows[suits.argmax(axis=0)]]
    found = np.minimum(suits.sum(axis=0), 1)
    places = result.voxels.grid.in_stack(expected_um)
    models = (*classes.tolist(), "")
    return {
        atlas.names[k]: Fate(
            recoloured=float(min(changed[k], found[k])),
            absent=float(1 - found[k]),
            label=labels[k],
            xyz_um=tuple(places[k].tolist()),
            evidence=Evidence(models, np.log(recoloured[k]), float(np.log(absent[k]))),
        )
        for k in np.flatnonzero(_is_shown(result, places, found) | problem.absent)
    }


def _model_chances(ratios: np.ndarray, partners: np.ndarray) -> np.ndarray:
    """(K, C) the probability that each neuron has each model's colour, from likelihood `ratios`.

    A change that its partner shows too is likelier.
    """
    odds = _RECOLOURED / ratios.shape[1] * ratios
    paired = (partners != np.arange(len(partners)))[:, None]
    alone = np.where(paired, (1 - _BOTH_SIDES) / 2, 1) * odds
    own = alone + paired * _BOTH_SIDES * odds * ratios[partners]
    return own / (1 + (own + paired * alone[partners]).sum(axis=1, keepdims=True))


def _is_shown(result: Result, xyz_um: np.ndarray, found: np.ndarray) -> np.ndarray:
    """(K,) bool, for (K, 3) expected places and the probability (K,) that each has a nucleus."""
    radius = result.settings.radius_um
    end_um = ((np.array(result.shape_zyx) - 1) * result.voxel_size_um)[::-1]
    inside = np.minimum(xyz_um, end_um - xyz_um).min(axis=1) / radius
    # A drawn region leaves no nuclei around the places outside it.
    centres = np.array([nucleus.xyz_um for nucleus in result.nuclei])
    nearest = np.linalg.norm(xyz_um[:, None] - centres, axis=2).min(axis=1) / radius
    return (inside >= np.where(found > 0.5, -_MARGIN, _MARGIN)) & (nearest <= _NEAR_TISSUE)
