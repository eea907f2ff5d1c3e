"""What the people behind a study have settled about it as a whole."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, astuple, dataclass, fields, replace
from typing import Any, Literal, get_args

from napari_sinkhorn_seg.atlas.names import canonical_name, class_of
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.pipeline.result import Declared

# "none" rejects a suspected change, and "open" takes a decision back.
Decision = Literal["colour", "absent", "none", "open"]
DECISIONS: tuple[str, ...] = get_args(Decision)
_SPELLINGS: dict[str, Decision] = {"color": "colour", **{word: word for word in get_args(Decision)}}


@dataclass(frozen=True)
class Declaration:
    """A person's decision on the fate of one class, or one neuron, in one group.

    Attributes:
        resembles: for another colour, the class whose colour the group's images show, or "".
        learned_from: how many animals that was learned from.
    """

    group: str
    neuron_class: str
    change: Decision
    resembles: str = ""
    learned_from: int = 0


@dataclass(frozen=True)
class Design:
    """`control` is None until one is chosen. With `blind`, the window hides each worm's group."""

    control: str | None = None
    declarations: tuple[Declaration, ...] = ()
    blind: bool = False

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Design":
        declarations = tuple(
            Declaration(**{f.name: each[f.name] for f in fields(Declaration) if f.name in each})
            for each in stored.get("declarations", ())
        )
        return cls(stored.get("control"), declarations, bool(stored.get("blind")))

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def declared(self, group: str) -> Declared:
        """What the worms of the group are to be named with."""
        own = [each for each in self.declarations if each.group == group]
        absent, recoloured = (
            tuple(sorted(each.neuron_class for each in own if each.change == change))
            for change in ("absent", "colour")
        )
        resembles = sorted((each.neuron_class, each.resembles) for each in own if each.resembles)
        return Declared(absent, recoloured, tuple(resembles))

    def decision(self, group: str, neuron_class: str) -> Decision:
        own = (each for each in self.declarations if each.group == group)
        return next((e.change for e in own if class_of(e.neuron_class) == neuron_class), "open")

    def with_control(self, group: str | None, groups: Collection[str]) -> "Design":
        if group:
            _check_group(group, groups, "The control")
        return replace(self, control=group or None)

    def declaring(
        self, new: Declaration, groups: Collection[str], neurons: Collection[str]
    ) -> "Design":
        """With `new` in place of any decision on its class. `neurons` are the atlases' names."""
        _check_group(new.group, groups, "The group")
        name = canonical_name(new.neuron_class)
        if name not in {*neurons, *map(class_of, neurons)}:
            raise InputError(
                f"This study's atlas has no neuron {new.neuron_class!r}. Give a class, such as RIA."
            )
        new = replace(new, change=_SPELLINGS.get(new.change.lower(), new.change))
        if new.change not in DECISIONS:
            raise InputError(f"A change cannot be {new.change!r}. Give colour, absent or none.")
        new = replace(new, neuron_class=name)
        if any(astuple(each)[:3] == astuple(new)[:3] for each in self.declarations):
            return self
        kept = [
            each
            for each in self.declarations
            if (each.group, class_of(each.neuron_class)) != (new.group, class_of(name))
        ]
        return replace(self, declarations=(*kept, *[new] * (new.change != "open")))

    def following(self, renamed: Mapping[str, str]) -> "Design":
        """After whole groups got new names."""
        declarations = (replace(d, group=renamed.get(d.group, d.group)) for d in self.declarations)
        control = self.control and renamed.get(self.control, self.control)
        return replace(self, control=control or None, declarations=tuple(declarations))


def _check_group(group: str, groups: Collection[str], role: str) -> None:
    if group in groups:
        return
    if named := sorted(filter(None, groups)):
        raise InputError(f"{role} {group!r} is not in this study. Choose {' or '.join(named)}.")
    raise InputError(
        f"{role} {group!r} is not in this study, whose worms have no groups. Put each group's "
        "stacks into a folder of its name, or list them in a table with a column group."
    )
