"""The classes of neuron that a group has recoloured or lost, ranked against the control.

A mutation tends to do the same in every animal. So each possible change of a class (it is absent,
or it has the colour of this or that other class) is weighed over a whole group, and a weak sign in
each animal adds up where chance would not.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy.special import log_softmax, logsumexp

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.pipeline.fates import Change, Evidence, class_evidence
from napari_sinkhorn_seg.store.results import STATE
from napari_sinkhorn_seg.store.state import read_state
from napari_sinkhorn_seg.study.design import Decision, Design
from napari_sinkhorn_seg.study.receipt import stamp
from napari_sinkhorn_seg.study.statistics import Share, compare
from napari_sinkhorn_seg.study.worm import Worm, by_group, in_order

# The share of a group's animals that show its change, and of changes that are absences. Guesses.
_PENETRANCE, _ABSENCES = 0.85, 1 / 3
# The share of normal animals in which a class looks changed, in any way, through a misfit of the
# atlas. It keeps one such animal from carrying its group. Tuned on rendered studies.
_SPORADIC = 0.1
_CLEAR_GAIN = 2.0  # The log likelihood by which one colour must beat any colour, and no change.


@dataclass(frozen=True)
class Suspect:
    """One class in one group: a row of fates.csv. The counts are of animals.

    Attributes:
        animals, controls: those that show the class's place.
        affected, controls_affected: those that are likelier with the change than without it.
        p, q: that more of the group are affected than of the control.
        score: the log of the evidence for a change in the group alone; it gives the order.
        resembles: the class whose colour it seems to have taken, if one stands out.
    """

    neuron_class: str
    group: str
    change: Change
    animals: int
    affected: int
    p: float
    q: float
    controls: int
    controls_affected: int
    score: float
    resembles: str
    decision: Decision


def fate_table(worms: Sequence[Worm], design: Design) -> list[Suspect]:
    """Most suspect first; empty without a control."""
    groups = by_group(worms, design.control)
    if design.control not in groups or len(groups) < 2:
        return []
    controls, rows = _by_class(worm.folder for worm in groups.pop(design.control)), []
    for group, members in groups.items():
        own = _by_class(worm.folder for worm in members)
        classes = in_order(own.keys() & controls.keys())
        weighed = [_Weighed.of(own[name], controls[name]) for name in classes]
        tests = compare([(each.affected, each.controls) for each in weighed], "greater")
        rows += [
            Suspect(
                *(name, group, each.change, each.affected.of, each.affected.animals, p, q),
                *(each.controls.of, each.controls.animals, each.score),
                resembles=each.model if each.model != name else "",
                decision=design.decision(group, name),
            )
            for name, each, (p, q) in zip(classes, weighed, tests, strict=True)
        ]
    return sorted(rows, key=lambda row: -row.score)


def likeliest_model(folders: Iterable[Path], neuron_class: str) -> str:
    """The class whose colour a recoloured one has in these worms; "" if they do not tell."""
    animals = _by_class(folders).get(neuron_class)
    if not animals:
        return ""
    models, ratios = _aligned(animals)
    scores = dict(zip(models, _over_animals(ratios[:, :-1], _PENETRANCE), strict=True))
    scores[""] = max(scores[""], 0) + _CLEAR_GAIN
    scores.pop(neuron_class, None)
    return max(scores, key=scores.__getitem__)


@dataclass(frozen=True)
class _Weighed:
    change: Change
    model: str
    score: float
    affected: Share
    controls: Share

    @classmethod
    def of(cls, own: list[Evidence], controls: list[Evidence]) -> "_Weighed":
        models, ratios = _aligned([*own, *controls])
        prior = np.log(np.r_[np.full(len(models), (1 - _ABSENCES) / len(models)), _ABSENCES])
        anyhow = logsumexp(prior + ratios, axis=1, keepdims=True)
        tamed = ratios - np.logaddexp(np.log(1 - _SPORADIC), np.log(_SPORADIC) + anyhow)
        ours, theirs = (_over_animals(part, _PENETRANCE) for part in np.split(tamed, [len(own)]))
        support = prior + ours
        of_colour = logsumexp(support[:-1])
        change: Change = "colour" if of_colour > support[-1] else "absent"
        stands_out = change == "colour" and support[:-1].max() > of_colour + np.log(0.5)
        # Fisher's test holds only if the change that is counted was chosen blind to the groups.
        likely = log_softmax(prior + _over_animals(tamed, _PENETRANCE / 2))
        affected = np.split(logsumexp(likely + ratios, axis=1) > 0, [len(own)])
        return cls(
            change,
            models[support[:-1].argmax()] if stands_out else "",
            # What the controls show too is an error of the atlas, and no change.
            float(logsumexp(support - theirs * len(own) / len(controls))),
            *(Share(int(part.sum()), len(part)) for part in affected),
        )


def _over_animals(ratios: np.ndarray, share: float) -> np.ndarray:
    """(changes,) from (animals, changes) log ratios, if this share of the animals has each."""
    return np.logaddexp(np.log(share) + ratios, np.log(1 - share)).sum(axis=0)


def _aligned(animals: list[Evidence]) -> tuple[list[str], np.ndarray]:
    """The C models that all the animals' atlases have, and (animals, C + 1) with absence last."""
    kinds = {each.models for each in animals}
    models = sorted(set.intersection(*map(set, kinds)))
    columns = {kind: [*map(kind.index, models)] for kind in kinds}
    colours = np.array([each.colours[columns[each.models]] for each in animals])
    return models, np.c_[colours, [each.absent for each in animals]]


def _by_class(folders: Iterable[Path]) -> dict[str, list[Evidence]]:
    """Of the animals that show each class's place."""
    animals: dict[str, list[Evidence]] = {}
    for folder in folders:
        for name, evidence in _evidence(folder / STATE, stamp(folder / STATE)).items():
            animals.setdefault(name, []).append(evidence)
    return animals


@lru_cache(maxsize=1000)  # About 0.1 MB each. The summary is made again after each worm is saved.
def _evidence(state: Path, _stamp: tuple[int, int]) -> dict[str, Evidence]:
    with suppress(InputError):
        return class_evidence(read_state(state))
    return {}
