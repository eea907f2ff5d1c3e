"""What a person says of a nucleus short of settling its name: a doubtful answer, or a note."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Literal

from napari_sinkhorn_seg.atlas.names import canonical_name, mirror_name

# "class" is a class whose side is not known, such as RMF; "unknown" is "cannot tell".
Doubt = Literal["probably", "class", "unknown"]
Certainty = Literal["certain"] | Doubt
Correction = Literal["renamed", "added", "moved", "split", "merged"]


@dataclass(frozen=True, kw_only=True)
class Remarks:
    """A person's remarks on one nucleus.

    Attributes:
        doubt: how far the person's answer falls short of certain; "" without such an answer.
        answer: the name or class that they gave with that doubt.
        note: free text.
        corrections: the kinds of change that they made to this nucleus.
        overruled_call: their own call on the reporter: "on", "dim", "off" or "unsure"; or "".
    """

    doubt: Doubt | Literal[""] = ""
    answer: str = ""
    note: str = ""
    corrections: tuple[Correction, ...] = ()
    overruled_call: str = ""

    def remarks(self) -> "Remarks":
        """These fields alone, of a record that has more."""
        return Remarks(**{field.name: getattr(self, field.name) for field in fields(Remarks)})


def members_of(text: str, neurons: Collection[str]) -> tuple[str, ...]:
    """The left and right neurons that RMF, RMF? or RMFL stands for, if the side is left open."""
    name = canonical_name(text)
    pair = sorted({name, mirror_name(name)} if name in neurons else {f"{name}L", f"{name}R"})
    return tuple(member for member in pair if member in neurons and mirror_name(member) != member)


def parse_answer(text: str, neurons: Collection[str]) -> tuple[str, Certainty]:
    """What typed text means: "rmfr" is certain, "rmfr?" probably, "rmf" a class, "?" unknown.

    A name that is not among the atlas's `neurons` stays as typed.
    """
    typed = text.strip()
    plain = typed.replace("\N{FULLWIDTH QUESTION MARK}", "?").strip("? ")
    name = canonical_name(plain)
    if typed and (not plain or plain.lower() == "unknown"):
        return "", "unknown"
    if name not in neurons and members_of(name, neurons):
        return name, "class"
    name = name if not name or name in neurons else plain
    return name, "certain" if plain == typed and "?" not in plain else "probably"


def beliefs_of(
    remarks: Mapping[int, Remarks], neurons: Collection[str]
) -> dict[int, tuple[str, ...]]:
    """The atlas's `neurons` that each doubtful answer allows. "Cannot tell" says nothing."""
    return {
        key: members_of(said.answer, neurons)
        if said.doubt == "class"
        else (said.answer,) * (said.answer in neurons)
        for key, said in remarks.items()
        if said.doubt in ("probably", "class")
    }
