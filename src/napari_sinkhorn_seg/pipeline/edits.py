"""A user's corrections. Each is a constraint around which the rest is solved again."""

from dataclasses import dataclass, replace
from typing import Literal

from napari_sinkhorn_seg.atlas.remarks import Certainty
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.pipeline.draft import Draft
from napari_sinkhorn_seg.pipeline.recordings import Recording
from napari_sinkhorn_seg.pipeline.result import (
    Declared,
    Nucleus,
    Result,
)
from napari_sinkhorn_seg.threads import serial_algebra


@dataclass(frozen=True)
class Rename:
    """A nucleus that has `name` already is named anew; with `swap`, the old name is its hint."""

    label: int
    name: str
    swap: bool = False


@dataclass(frozen=True)
class Confirm:
    label: int


@dataclass(frozen=True)
class ConfirmAll:
    """Each keeps the name that it has now."""

    labels: tuple[int, ...]


@dataclass(frozen=True)
class Answer:
    """A name, with how sure the person is. It is taken from any nucleus that has it.

    For "class", `name` is the class or either of its sides; for "unknown" it is not used.
    """

    label: int
    name: str
    certainty: Certainty = "certain"


@dataclass(frozen=True)
class Unconfirm:
    """Take back the answers, certain or doubtful, so that these nuclei are named afresh."""

    labels: tuple[int, ...]


@dataclass(frozen=True)
class Note:
    label: int
    text: str


@dataclass(frozen=True)
class MarkAbsent:
    """This animal truly lacks the neuron; or, with `absent` false, it may have it after all."""

    name: str
    absent: bool = True


@dataclass(frozen=True)
class Restore:
    """Give a nucleus all that a person said of its counterpart in another run."""

    label: int
    counterpart: Nucleus


@dataclass(frozen=True)
class SetCall:
    """Overrule the call on the reporter with "on", "dim", "off" or "unsure"; "" takes that back."""

    labels: tuple[int, ...]
    call: str


@dataclass(frozen=True)
class SetThreshold:
    """The reporter's, in counts; None for the automatic one."""

    counts: float | None


@dataclass(frozen=True)
class SetRecordings:
    """Keep these matches of tracks to the nuclei, with their pins, in place of the present ones."""

    recordings: tuple[Recording, ...]


@dataclass(frozen=True)
class Declare:
    """Name the worm with its group's changes in mind. That is no correction of this worm."""

    absent: tuple[str, ...] = ()
    recoloured: tuple[str, ...] = ()
    resembles: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class Together:
    """Edits of names that are solved once, as for a page. The last to ask for a name gets it."""

    edits: "tuple[Edit, ...]"


@dataclass(frozen=True)
class Move:
    label: int
    xyz_um: Triple


@dataclass(frozen=True)
class Add:
    """The new nucleus gets `Result.next_label`."""

    xyz_um: Triple
    name: str = ""


@dataclass(frozen=True)
class Delete:
    labels: tuple[int, ...]
    artefact: bool = False


@dataclass(frozen=True)
class Split:
    """The larger half keeps the label, and the other gets `Result.next_label`."""

    label: int


@dataclass(frozen=True)
class Merge:
    """The first that a person has named, or else the first, keeps its label."""

    labels: tuple[int, ...]


@dataclass(frozen=True)
class Flip:
    """Set the other handedness, and swap left and right in the names that a person gave too."""


@dataclass(frozen=True)
class SetHandedness:
    handedness: Literal["auto", "right", "left"]


Edit = (
    (Rename | Confirm | ConfirmAll | Answer | Unconfirm | Note | MarkAbsent | Together)
    | (Move | Add | Delete | Split | Merge | Flip | SetHandedness)
    | (Restore | SetCall | SetThreshold | SetRecordings | Declare)
)


@serial_algebra()
def apply_edit(result: Result, edit: Edit) -> Result:
    """A new result; raises `InputError` if the edit cannot be made."""
    draft = Draft(result)
    _enter(edit, draft)
    return replace(draft.solve(), edited=result.edited or not isinstance(edit, Declare))


def _enter(edit: Edit, draft: Draft) -> None:
    match edit:
        case Rename(label, name, swap):
            draft.rename(label, name, swap)
        case Confirm(label):
            draft.confirm(label, draft.result.nucleus(label).name)
        case ConfirmAll(labels):
            for label in labels:
                _enter(Confirm(label), draft)
        case Answer(label, name, certainty):
            draft.answer(label, name, certainty)
        case Unconfirm(labels):
            for label in labels:
                draft.unconfirm(draft.result.nucleus(label).label)
        case Note(label, text):
            draft.remark(draft.result.nucleus(label).label, note=" ".join(text.split()))
        case MarkAbsent(name, absent):
            draft.mark_absent(name, absent)
        case Restore(label, counterpart):
            draft.restore(label, counterpart)
        case SetCall(labels, call):
            draft.set_call(labels, call)
        case SetThreshold(counts):
            draft.set_threshold(counts)
        case SetRecordings(recordings):
            draft.recordings = recordings
        case Declare():
            draft.decisions = replace(draft.decisions, declared=Declared(**vars(edit)))
        case Together(edits):
            for each in edits:
                _enter(each, draft)
        case Move(label, xyz_um):
            draft.move(label, xyz_um)
        case Add(xyz_um, name):
            draft.add(xyz_um, name)
        case Delete(labels, artefact):
            draft.delete(labels, "artefact" if artefact else "deleted")
        case Split(label):
            draft.split(label)
        case Merge(labels):
            draft.merge(labels)
        case Flip():
            draft.flip()
        case SetHandedness(handedness):
            draft.set_handedness(handedness)


def renamed(before: Result, after: Result) -> tuple[tuple[int, str, str], ...]:
    """(label, old name, new name) of each nucleus in both whose name differs."""
    old = {nucleus.label: nucleus.name for nucleus in before.nuclei}
    return tuple(
        (nucleus.label, old[nucleus.label], nucleus.name)
        for nucleus in after.nuclei
        if old.get(nucleus.label, nucleus.name) != nucleus.name
    )
