"""A study's answers, in the sentences that the console, the report and the window all give."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from napari_sinkhorn_seg.errors import Notice, Remedy
from napari_sinkhorn_seg.naming.result import sides_line
from napari_sinkhorn_seg.study.design import Design
from napari_sinkhorn_seg.study.expression import (
    Expression,
    expression_table,
    sure_class,
    weighed_together,
)
from napari_sinkhorn_seg.study.fates import Suspect, fate_table
from napari_sinkhorn_seg.study.statistics import SIGNIFICANT, can_differ
from napari_sinkhorn_seg.study.worm import LitCell, Worm, by_group

SUSPECTS_SHOWN = 5  # Of each group. Rendered studies have nearly all planted changes among these.
_FIGURED_SHARE = 0.25  # Of a group's animals, that express in a class that the figures show.
_FEW_ANIMALS = 6  # Below this, two animals that a mutation spares hide its effect from the test.
CHANGE_WORDS = {"colour": "recoloured", "absent": "absent"}


@dataclass(frozen=True)
class Findings:
    """`worms` are all of a study's, those most in need of review first."""

    worms: Sequence[Worm]
    design: Design

    @cached_property
    def groups(self) -> dict[str, list[Worm]]:
        """The worms that are compared. The control comes first."""
        groups = by_group(self.worms, self.design.control)
        return {group: weighed_together(worms) for group, worms in groups.items()}

    @cached_property
    def expression(self) -> list[Expression]:
        return expression_table(self.groups, self.design.control)

    @cached_property
    def fates(self) -> list[Suspect]:
        return fate_table(self.worms, self.design)

    @property
    def has_control(self) -> bool:
        return self.design.control in self.groups

    @cached_property
    def expressing_classes(self) -> list[str]:
        """Those that the figures show: more than a stray animal of some group expresses."""
        rows = [r for r in self.expression if r.expressing >= max(_FIGURED_SHARE * r.animals, 1)]
        return list(dict.fromkeys(row.neuron_class for row in rows))

    @cached_property
    def suspects(self) -> list[Suspect]:
        """Each group's most suspect classes, and any that are significant or were decided."""
        first = {
            group: [row for row in self.fates if row.group == group][:SUSPECTS_SHOWN]
            for group in self.groups
        }
        return [
            row
            for row in self.fates
            if row in first[row.group] or row.q < SIGNIFICANT or row.decision != "open"
        ]

    @cached_property
    def lit_cells(self) -> list[tuple[Worm, LitCell]]:
        return [(w, cell) for worms in self.groups.values() for w in worms for cell in w.lit]

    @property
    def unsure_cells(self) -> list[tuple[Worm, LitCell]]:
        """The lit nuclei that count for no class as expressing."""
        return [(worm, cell) for worm, cell in self.lit_cells if not sure_class(cell)]

    def title_of(self, group: str) -> str:
        return group or ("No group" if len(self.groups) > 1 else "All worms")

    def on_expression(self) -> list[str]:
        if not self.expression:
            return [
                Notice("No worm has a reporter. Choose its channel with ", Remedy("reporter"), ".")
            ]
        control, lines = self.design.control, []
        usual = {row.neuron_class: row for row in self.expression if row.group == control}
        for group in dict.fromkeys(row.group for row in self.expression):
            rows = [row for row in self.expression if row.group == group]
            often = [f"{r.neuron_class} {_count(r)}" for r in rows if r.is_usual]
            lines.append(
                f"{self.title_of(group)}, the classes that express in half of the animals or more: "
                f"{', '.join(often) or 'none'}."
            )
            if usual and group != control:
                lines += self._differences(rows, usual)
        if unsure := len(self.unsure_cells):
            lines.append(
                f"The name or the call is unsure for {unsure} of the {len(self.lit_cells)} nuclei "
                "that express or may. reporter_cells.csv lists them all."
            )
        return lines

    def on_fates(self) -> list[str]:
        lines = []
        for group in dict.fromkeys(row.group for row in self.fates):
            rows = [row for row in self.suspects if row.group == group and row.decision != "none"]
            said = [_fate(row) for row in rows if row.p < SIGNIFICANT or row.decision != "open"]
            said = said or [f"no class stands out from {self.design.control}."]
            lines += [f"{self.title_of(group)}: {text}" for text in said]
        return lines

    def on_review(self) -> str:
        worms = [worm for members in self.groups.values() for worm in members]
        answered, nuclei = sum(w.answered for w in worms), sum(w.nuclei for w in worms)
        text = (
            f"Worms with nuclei left to review: {sum(not w.reviewed for w in worms)} of "
            f"{len(worms)}. A person has answered for {answered} of {nuclei} nuclei"
        )
        if self.lit_cells:
            checked = sum(cell.checked for _, cell in self.lit_cells)
            text += f", and for {checked} of the {len(self.lit_cells)} that express or may"
        return text + "."

    def caveats(self) -> list[str]:
        """Why an answer is missing, or weaker than it looks."""
        return [*self._on_groups(), *self._on_worms()]

    def for_console(self) -> list[str]:
        """Without what nobody asked about: a batch need be no comparison, and have no reporter."""
        compared = self.design.control or len(self.groups) > 1
        return [
            *(self.on_expression() if self.expression else ()),
            *self.on_fates(),
            *(self._on_groups() if compared else ()),
            *self._on_worms(),
        ]

    def _differences(self, rows: list[Expression], usual: dict[str, Expression]) -> list[str]:
        said, control = [], self.design.control
        for row in sorted((r for r in rows if r.q < SIGNIFICANT), key=lambda r: r.q):
            other = usual[row.neuron_class]
            more = row.expressing * other.share.of > other.expressing * row.share.of
            said.append(
                f"{row.neuron_class} is switched {'on' if more else 'off'}. It expresses in "
                f"{_count(row)}, against {_count(other)} in {control} (q = {row.q:.2g})."
            )
        said = said or [f"no class differs from {control} at q < {SIGNIFICANT}."]
        return [f"{self.title_of(rows[0].group)}: {text}" for text in said]

    def _on_groups(self) -> Iterator[str]:
        control, sizes = self.design.control, {g: len(worms) for g, worms in self.groups.items()}
        if control and not self.has_control:
            yield Notice(
                f"The control, {control}, has no worm with a result, so nothing is compared. "
                "Choose another with ", Remedy("control"), ".",
            )  # fmt: skip
        elif len(sizes) == 1:
            alone = "one worm" if sum(sizes.values()) == 1 else "one group"
            yield f"The study has only {alone}, so nothing is compared and no fates are ranked."
        elif sizes and not control:
            yield Notice(
                "No group is the control, so nothing is compared and no fates are ranked. "
                "Choose one with ", Remedy("control"), ".",
            )  # fmt: skip
        if control is None or control not in sizes:
            return
        for group, size in sizes.items():
            few = f"{self.title_of(group)} and {control} have {size} and {sizes[control]} animals"
            if group != control and not can_differ(size, sizes[control]):
                yield f"Too few animals: {few}, so no difference can reach p < {SIGNIFICANT}."
            elif group != control and min(size, sizes[control]) < _FEW_ANIMALS:
                yield f"Few animals: {few}, so only a change in nearly all of them can be found."

    def _on_worms(self) -> Iterator[str]:
        worms = [worm for members in self.groups.values() for worm in members]
        if guessed := [worm for worm in worms if worm.guessed_hand]:
            worst = min(guessed, key=lambda worm: worm.run["handedness_probability"])
            line = sides_line(worst.run["handedness"], worst.run["handedness_probability"])
            share = f"{len(guessed)} of {len(worms)} worms, of which {worst.name} is the least sure"
            yield f"{line} This concerns {share}." if len(worms) > 1 else line
        images: dict[tuple[object, ...], list[Worm]] = {}
        for worm in worms:
            image = worm.run["input"].get("fingerprint") or worm.name
            images.setdefault(
                (image, worm.run.get("animal"), *set(worm.sought.values())), []
            ).append(worm)
        for concerned, text in (
            (
                [worm for same in images.values() if len(same) > 1 for worm in same],
                "One image has several folders, and so counts as several animals. Move all but "
                "one of its folders out of the study",
            ),
            (
                [worm for worm in worms if worm.unsaved],
                "Corrections that were not saved are not counted here. Open and save these worms",
            ),
            (
                [w for w in worms if w.neurons and w.declared != self.design.declared(w.group)],
                "These worms are not yet named with their group's changes in mind. Open and save "
                "them",
            ),
            (
                [worm for worm in worms if self.expression and not worm.has_calls],
                "These worms have no reporter, and do not count for expression",
            ),
            (
                [worm for worm in worms if not worm.fates and len(worms) > 1],
                "The atlas fits these worms too poorly to tell which neurons are in view, so only "
                "their sure names count",
            ),
        ):
            if concerned:
                yield f"{text}: {_some([worm.name for worm in concerned])}."


def change_of(row: Suspect) -> str:
    """In words: the one that a person accepted, or else the one that the images suggest."""
    if (row.decision if row.decision in CHANGE_WORDS else row.change) == "absent":
        return CHANGE_WORDS["absent"]
    return f"coloured like {row.resembles}" if row.resembles else CHANGE_WORDS["colour"]


def _count(row: Expression) -> str:
    return f"{row.expressing} of {row.animals}" + (f" ({row.unsure} unsure)" if row.unsure else "")


def _fate(row: Suspect) -> str:
    verb, verdict = "may be", "That could be chance."
    if row.decision != "open":
        verb, verdict = "is", "A person has accepted this."
    elif row.q < SIGNIFICANT:
        verb, verdict = "seems", "Check it by eye."
    return (
        f"{row.neuron_class} {verb} {change_of(row)} in {row.affected} of {row.animals}, against "
        f"{row.controls_affected} of {row.controls} controls (q = {row.q:.2g}). {verdict}"
    )


def _some(names: list[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")
