"""What the user asks for, by button, key or napari's own tools, turned into edits."""

from collections.abc import Sequence
from functools import partial
from typing import Literal

from napari import Viewer

from napari_sinkhorn_seg.atlas.names import canonical_name, is_ambiguous
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.common.dialogs import ask
from napari_sinkhorn_seg.gui.editing.certainty import candidates
from napari_sinkhorn_seg.gui.editing.reports import title_of, titles_of
from napari_sinkhorn_seg.gui.editing.review_queue import ReviewQueue
from napari_sinkhorn_seg.gui.editing.session import Plan, Session
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.pipeline import edits
from napari_sinkhorn_seg.pipeline.nucleus import Nucleus
from napari_sinkhorn_seg.pipeline.result import Result


class Corrections:
    """Each method notes the nuclei and names on screen now: queued edits may yet change both."""

    def __init__(self, session: Session, viewer: Viewer) -> None:
        self.queue = ReviewQueue(session)
        self._session = session
        self._viewer = viewer

    def confirm(self) -> None:
        if nuclei := self._selected():
            self._decide(
                f"Confirmed {titles_of(nuclei)}",
                nuclei,
                lambda result: [_give_name(result, n.label, n.name) for n in nuclei],
            )

    def choose(self, rank: int) -> None:
        """Give the selected nucleus its candidate of this rank, from 0."""
        if nucleus := self._only_selected():
            names = [name for name, _ in candidates(self._session.result, nucleus)]
            if rank < len(names):
                self._name(nucleus, names[rank], typed=False)
            else:
                self._session.say(f"There is no candidate {rank + 1} for {title_of(nucleus)}.")

    def rename(self, text: str) -> None:
        if not (nucleus := self._only_selected()):
            return
        name = canonical_name(text)
        if not name or name in self._session.result.atlas.names:
            self._name(nucleus, name, typed=True)
            return
        name = text.strip()
        ask(
            self._viewer,
            f"“{name}” is not in the atlas. It will be kept as you typed it.",
            {"Use this name": partial(self._name, nucleus, name, typed=True)},
        )

    def delete(self, labels: Sequence[int] = (), *, artefact: bool = False) -> None:
        """Delete these labels, or else the selection."""
        nuclei = [self._session.nuclei[label] for label in labels] or self._selected()
        if nuclei:
            who = titles_of(nuclei)
            edit = edits.Delete(tuple(n.label for n in nuclei), artefact=artefact)
            title = f"Marked {who} as artefact" if artefact else f"Deleted {who}"
            self._decide(title, nuclei, lambda _: [edit], leaves=True)

    def add(self, xyz_um: Triple, name: str = "") -> None:
        self._session.edit(f"Added {name or 'a nucleus'}", (), lambda _: [edits.Add(xyz_um, name)])

    def move(self, targets: dict[int, Triple]) -> None:
        nuclei = [self._session.nuclei[label] for label in targets]
        moves = [edits.Move(label, xyz_um) for label, xyz_um in targets.items()]
        self._session.edit(f"Moved {titles_of(nuclei)}", list(targets), lambda _: moves)

    def amend_added(self, added_at: Triple, xyz_um: Triple | None) -> None:
        """Move, or with None delete, a nucleus that was added too recently to have a label."""

        def plan(result: Result) -> list[edits.Edit]:
            labels = [n.label for n in result.nuclei if _was_added_at(n, added_at)]
            if not labels:
                raise InputError("That nucleus could not be added. Add it again.")
            return [edits.Move(labels[-1], xyz_um) if xyz_um else edits.Delete((labels[-1],))]

        self._session.edit(f"{'Moved' if xyz_um else 'Deleted'} the new nucleus", (), plan)

    def split(self) -> None:
        if nucleus := self._only_selected():
            edit = edits.Split(nucleus.label)
            self._session.edit(f"Split {title_of(nucleus)}", [nucleus.label], lambda _: [edit])

    def merge(self) -> None:
        labels = self._session.selection
        if len(labels) < 2:
            self._session.say("Select two or more nuclei to merge: hold Shift and click each.")
            return
        title = f"Merged {titles_of(self._selected())}"
        self._session.edit(title, labels, lambda _: [edits.Merge(labels)])

    def flip(self) -> None:
        self._session.edit("Flipped left and right", (), lambda _: [edits.Flip()])

    def set_handedness(self, hand: Literal["auto", "right", "left"]) -> None:
        self._session.edit(f"Set handedness to {hand}", (), lambda _: [edits.SetHandedness(hand)])

    def _selected(self) -> list[Nucleus]:
        if not self._session.selection:
            self._session.say("Select a nucleus first: click it in the image or in the table.")
        return [self._session.nuclei[label] for label in self._session.selection]

    def _only_selected(self) -> Nucleus | None:
        if len(self._selected()) > 1:
            self._session.say("Select just one nucleus for that.")
        return self._session.current

    def _name(self, nucleus: Nucleus, name: str, *, typed: bool) -> None:
        def give(*, swap: bool = False, from_label: int | None = None) -> None:
            if swap:
                title = f"Swapped {title_of(nucleus)} and {name}"
            elif name == nucleus.name:
                title = f"Confirmed {title_of(nucleus)}"
            else:
                title = f"Renamed {title_of(nucleus)} to {name or 'unnamed'}"
            self._decide(
                title,
                [nucleus],
                lambda result: [_give_name(result, nucleus.label, name, swap, from_label)],
            )

        holder = _holder(self._session.result, name, nucleus.label)
        settled = holder is not None and (holder.pinned or holder.label in self._session.pending)
        # A candidate is usually some other nucleus's guess: asking each time would slow the review.
        if holder is None or not (typed or settled):
            give()
            return
        state = "confirmed" if settled else f"{holder.confidence:.0%} sure"
        take = {"Take the name": partial(give, from_label=holder.label)}
        swap = {"Swap": partial(give, swap=True, from_label=holder.label)} if nucleus.name else {}
        text = f"{name} is the name of another nucleus ({state}).\n\n"
        if swap:
            text += f"Swap: that one becomes {nucleus.name}.\n"
        text += "Take the name: that one is named afresh."
        ask(self._viewer, text, swap | take, risky=settled)

    def _decide(
        self, title: str, nuclei: Sequence[Nucleus], plan: Plan, *, leaves: bool = False
    ) -> None:
        if not self._session.edit(title, [nucleus.label for nucleus in nuclei], plan):
            return
        if self.queue.active:
            self.queue.advance()
        elif leaves:
            self._session.select((), reveal=False)


def _holder(result: Result, name: str, besides: int) -> Nucleus | None:
    if not name or is_ambiguous(name):  # Several nuclei may be called "glia".
        return None
    return next((n for n in result.nuclei if n.name == name and n.label != besides), None)


def _give_name(
    result: Result, label: int, name: str, swap: bool = False, from_label: int | None = None
) -> edits.Edit:
    """Only the confirmed nucleus `from_label`, which the user was asked about, may lose it."""
    if result.nucleus(label).name == name:
        return edits.Confirm(label)
    holder = _holder(result, name, label)
    if holder and holder.pinned and holder.label != from_label:
        raise InputError(
            f"You have just confirmed {name} for another nucleus. Choose it again to move it here."
        )
    return edits.Rename(label, name, swap=swap)


def _was_added_at(nucleus: Nucleus, xyz_um: Triple) -> bool:
    offsets = (abs(a - b) for a, b in zip(nucleus.xyz_um, xyz_um, strict=True))
    return nucleus.status == "added" and max(offsets) < 1
