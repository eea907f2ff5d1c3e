"""In how many animals of each group each class of neuron expresses the reporter."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from napari_sinkhorn_seg.atlas.names import class_of
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline.reporter import EXPRESSING
from napari_sinkhorn_seg.study.statistics import Share, compare
from napari_sinkhorn_seg.study.worm import LitCell, Worm, in_order

State = Literal["on", "dim", "unsure", "off"]
# A lit nucleus that may be of a class with this probability makes the class unsure in its animal.
# Tuned on rendered studies.
_POSSIBLE = 0.2
# How many times likelier a lit nucleus is to be of a class that is lit in all the other animals
# than of one that is lit in none: about one class in thirty is lit by a wrong name. Checked on
# rendered studies.
_SHARED_ODDS = 30


@dataclass(frozen=True)
class Expression:
    """One class in one group: a row of expression.csv. The counts are of animals.

    Attributes:
        animals: those that show the class's place.
        expressing: a nucleus that is surely of the class is on or dim.
        unsure: none is, but the name or the call of a lit nucleus leaves it open.
        p, q: against the control, without the unsure animals; NaN where there is no comparison.
        dim: those of `expressing` in which the class is only dim.
    """

    neuron_class: str
    group: str
    animals: int
    expressing: int
    unsure: int
    p: float
    q: float
    dim: int

    @property
    def share(self) -> Share:
        return Share(self.expressing, self.animals - self.unsure)

    @property
    def is_usual(self) -> bool:
        """Whether it expresses in half of the animals or more."""
        return 2 * self.expressing >= self.animals > 0


def weighed_together(worms: Sequence[Worm]) -> list[Worm]:
    """The worms of one group, with each lit nucleus's classes weighed by the other animals.

    A reporter lights much the same neurons in each, so it helps to name them, as their colours do.
    Other groups are not asked, since they may truly differ.
    """
    own = [_lit_classes(worm) for worm in worms]
    total, animals = sum(own, Counter()), sum(worm.has_calls for worm in worms)

    def weighed(cell: LitCell, others: Counter[str]) -> LitCell:
        odds = {c: p * (1 + _SHARED_ODDS * others[c] / animals) for c, p in cell.classes.items()}
        whole = sum(odds.values()) + max(1 - sum(cell.classes.values()), 0)
        classes = {name: each / whole for name, each in odds.items()}
        return (
            replace(cell, classes=classes) if cell.call in EXPRESSING and not cell.doubted else cell
        )

    others = (total - lit for lit in own)
    return [
        replace(worm, lit=tuple(weighed(cell, rest) for cell in worm.lit))
        for worm, rest in zip(worms, others, strict=True)
    ]


def _lit_classes(worm: Worm) -> Counter[str]:
    """For each class, the probability that the likeliest expressing nucleus is of it."""
    chances: Counter[str] = Counter()
    for cell in worm.lit:
        chances |= Counter(cell.classes if cell.call in EXPRESSING and not cell.doubted else {})
    return chances


def sure_class(cell: LitCell) -> str:
    """The class that the nucleus counts for as expressing; "" if its call or its name is unsure."""
    sure = (name for name, chance in cell.classes.items() if chance >= SURE)
    return next(sure, "") if cell.call in EXPRESSING and not cell.doubted else ""


def possible_classes(cell: LitCell) -> list[str]:
    """Likeliest first. The class of the name that the nucleus bears is always among them."""
    ranked = sorted(cell.classes, key=lambda name: -cell.classes[name])
    return [c for c in ranked if cell.classes[c] >= _POSSIBLE or c == class_of(cell.name)]


def states_of(worm: Worm) -> dict[str, State]:
    """By class, for those whose place the worm shows."""
    states: dict[str, State] = dict.fromkeys(map(class_of, worm.in_view), "off")
    states |= {name: "unsure" for cell in worm.lit for name in possible_classes(cell)}
    for call in ("dim", "on"):
        states |= {sure_class(c): call for c in worm.lit if c.call == call and sure_class(c)}
    return states


def level_of(worm: Worm, neuron_class: str) -> float:
    """In counts: that of the brightest nucleus that is, or may be, of the class; 0 with none."""
    lit = [cell.level for cell in worm.lit if neuron_class in possible_classes(cell)]
    return max(filter(math.isfinite, lit), default=worm.levels.get(neuron_class, 0.0))


def expression_table(groups: Mapping[str, list[Worm]], control: str | None) -> list[Expression]:
    """A row for each class and group, in alphabetical order of the classes."""
    groups = {group: [w for w in worms if w.has_calls] for group, worms in groups.items()}
    groups = {group: worms for group, worms in groups.items() if worms}
    states = {group: [*map(states_of, members)] for group, members in groups.items()}
    classes = in_order({name for each in states.values() for worm in each for name in worm})
    rows = {group: [_count(name, group, states[group]) for name in classes] for group in groups}
    controls = None if control is None else rows.get(control)
    for group in groups.keys() - {control} if controls else ():
        pairs = zip(rows[group], controls or (), strict=True)
        tests = compare([(own.share, usual.share) for own, usual in pairs])
        rows[group] = [replace(r, p=p, q=q) for r, (p, q) in zip(rows[group], tests, strict=True)]
    return [row for same_class in zip(*rows.values(), strict=True) for row in same_class]


def _count(name: str, group: str, worms: list[dict[str, State]]) -> Expression:
    seen = [states[name] for states in worms if name in states]
    on, dim, unsure = (seen.count(state) for state in ("on", "dim", "unsure"))
    return Expression(name, group, len(seen), on + dim, unsure, math.nan, math.nan, dim)
