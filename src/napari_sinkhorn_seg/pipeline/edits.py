"""A user's corrections. Each is a constraint around which the rest is solved again."""

from dataclasses import dataclass
from typing import Literal

from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.pipeline.draft import Draft
from napari_sinkhorn_seg.pipeline.result import Result


@dataclass(frozen=True)
class Rename:
    """A nucleus that has `name` already gets the old name (`swap`), or is named anew."""

    label: int
    name: str
    swap: bool = False


@dataclass(frozen=True)
class Confirm:
    label: int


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
    """The first pinned nucleus, or else the first, keeps its label."""

    labels: tuple[int, ...]


@dataclass(frozen=True)
class Flip:
    """Set the other handedness, and swap left and right in the pinned names too."""


@dataclass(frozen=True)
class SetHandedness:
    handedness: Literal["auto", "right", "left"]


Edit = Rename | Confirm | Move | Add | Delete | Split | Merge | Flip | SetHandedness


def apply_edit(result: Result, edit: Edit) -> Result:
    """A new result; raises `InputError` if the edit cannot be made."""
    draft = Draft(result)
    match edit:
        case Rename(label, name, swap):
            draft.rename(label, name, swap)
        case Confirm(label):
            draft.confirm(label, result.nucleus(label).name)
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
    return draft.solve()


def renamed(before: Result, after: Result) -> tuple[tuple[int, str, str], ...]:
    """(label, old name, new name) of each nucleus in both whose name differs."""
    old = {nucleus.label: nucleus.name for nucleus in before.nuclei}
    return tuple(
        (nucleus.label, old[nucleus.label], nucleus.name)
        for nucleus in after.nuclei
        if old.get(nucleus.label, nucleus.name) != nucleus.name
    )
