"""What a study knows of one worm."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline.result import Declared

_WEIGHT_OF_WARNINGS = 0.2  # In shares of the atlas left unsure; a guess.


@dataclass
class Listing:
    """What a study keeps on a stack, beyond what is in its folder.

    Attributes:
        listed_group: the group that a table of stacks last gave it. Until the table says another,
            a `group` that was chosen in the window stands.
        failure: why its last run gave no result.
        outdated: why the result in its folder is not what was last asked for.
        disagrees: whether its hand is not that of its microscope's other stacks.
    """

    stack: str = ""
    group: str | None = None
    failure: str = ""
    outdated: str = ""
    warnings: list[str] = field(default_factory=list)
    disagrees: bool = False
    listed_group: str | None = None


@dataclass(frozen=True, slots=True)
class Neuron:
    """One named nucleus, with its reporter in counts and as a ratio to white (NaN if none)."""

    name: str
    confidence: float
    reporter: float
    reporter_ratio: float


@dataclass(frozen=True, slots=True)
class LitCell:
    """A nucleus that expresses the reporter, or may.

    Attributes:
        level: in counts, less CyOFP1 and the neighbours' light.
        classes: the probability that it is of each class.
        checked: whether a person has answered for its name or its call.
        doubted: whether its name rests on a person's doubtful answer, and so is never sure.
    """

    label: int
    name: str
    call: str
    level: float
    classes: dict[str, float]
    checked: bool = False
    doubted: bool = False


@dataclass(frozen=True, kw_only=True)
class Worm:
    """What the report and the list in the window need.

    Attributes:
        run: its run.json; empty for a stack with no result.
        unreadable: what is wrong with its folder.
        hand_source: "auto", "set" or "pooled".
        neurons: least sure first.
        sought: the region of each neuron that was looked for or found, by name.
        to_review: how many nuclei the review of this worm still asks about.
        answered: how many a person has answered for, with any certainty.
        fates: for each neuron whose place is in view, the change that it is flagged for, or "".
        has_calls: whether it has a reporter, on which `lit` holds the calls other than off.
        levels: the highest level of the reporter among the nuclei named as each class, in counts.
    """

    folder: Path
    listing: Listing
    run: dict[str, Any] = field(default_factory=dict)
    unreadable: str = ""
    nuclei: int = 0
    confirmed: int = 0
    corrected: bool = False
    hand_source: str = ""
    warnings: tuple[str, ...] = ()
    neurons: tuple[Neuron, ...] = ()
    sought: dict[str, str] = field(default_factory=dict)
    to_review: int = 0
    answered: int = 0
    unsaved: bool = False
    fates: dict[str, str] = field(default_factory=dict)
    has_calls: bool = False
    lit: tuple[LitCell, ...] = ()
    levels: dict[str, float] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def stack(self) -> str:
        return self.listing.stack or self.run.get("input", {}).get("path") or ""

    @property
    def group(self) -> str:
        return self.listing.group or ""

    @property
    def has_result(self) -> bool:
        return bool(self.run)

    @property
    def failure(self) -> str:
        return self.unreadable or self.listing.failure

    @property
    def outdated(self) -> str:
        return self.listing.outdated if self.run else ""

    @property
    def comparable(self) -> bool:
        """Whether it enters the tables that have no room to mark it as outdated."""
        return self.has_result and (self.corrected or not self.outdated)

    @property
    def named(self) -> int:
        return len(self.neurons)

    @property
    def unsure(self) -> list[tuple[float, str]]:
        return [(each.confidence, each.name) for each in self.neurons if each.confidence < SURE]

    @property
    def sure(self) -> int:
        return self.named - len(self.unsure)

    @property
    def reviewed(self) -> bool:
        return bool(self.neurons) and not self.to_review and not self.unsaved

    @property
    def hand(self) -> str:
        """Its handedness, and how that is known."""
        hand = self.run.get("handedness")
        if not hand or self.hand_source == "set":
            return f"{hand}, as set" if hand else "not named"
        pooled = ", pooled" if self.hand_source == "pooled" else ""
        return f"{hand}, {min(self.run['handedness_probability'], 0.99):.2f}{pooled}"

    @property
    def guessed_hand(self) -> bool:
        return bool(self.neurons) and (self.run.get("handedness_probability") or 1) < 1

    def flagged(self, change: str) -> list[str]:
        return in_order(name for name, flag in self.fates.items() if flag == change)

    @property
    def in_view(self) -> set[str]:
        """The neurons whose place it shows, and any other that it surely has."""
        return {*self.fates, *(each.name for each in self.neurons if each.confidence >= SURE)}

    @property
    def declared(self) -> Declared:
        """The changes that it was named with."""
        return declared_in(self.run)

    @property
    def need(self) -> tuple[bool, bool, bool, float]:
        """Of review: mostly the share of the atlas that has no sure name here."""
        lacking = 1 - self.sure / len(self.sought) if self.sought else 0
        doubt = lacking + _WEIGHT_OF_WARNINGS * bool(self.warnings)
        finished = self.corrected and self.reviewed
        return bool(self.failure), self.listing.disagrees, not finished, doubt

    def by_name(self) -> dict[str, Neuron]:
        """Without the names that two nuclei share, of which one must be wrong."""
        counts = Counter(neuron.name for neuron in self.neurons)
        return {neuron.name: neuron for neuron in self.neurons if counts[neuron.name] == 1}


def declared_in(run: dict[str, Any]) -> Declared:
    declared = run.get("declared", {})
    absent, recoloured = (tuple(declared.get(key, ())) for key in ("absent", "recoloured"))
    return Declared(absent, recoloured, tuple(map(tuple, declared.get("resembles", ()))))


def by_group(worms: Iterable[Worm], control: str | None) -> dict[str, list[Worm]]:
    """The worms that can be compared, by name. The control comes first."""
    ordered = sorted(worms, key=lambda w: (w.group != control, natural(w.group), natural(w.name)))
    groups: dict[str, list[Worm]] = {}
    for worm in ordered:
        if worm.comparable:
            groups.setdefault(worm.group, []).append(worm)
    return groups


def natural(name: str) -> tuple[str, str]:
    """A key for alphabetical order, with VB2 before VB10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(8), name.casefold()), name


def in_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=natural)
