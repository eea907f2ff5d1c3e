"""What the user asks for, by button, key or napari's own tools, turned into edits."""

from collections.abc import Callable, Sequence
from functools import partial

from napari import Viewer
from scipy.special import expit

from napari_sinkhorn_seg.atlas.names import canonical_name
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.common.dialogs import ask
from napari_sinkhorn_seg.gui.editing.review_queue import ReviewQueue, candidates, holder_of
from napari_sinkhorn_seg.gui.editing.session import Plan, Session, title_of, titles_of
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline import edits
from napari_sinkhorn_seg.pipeline.result import Nucleus, Result

_FEW = 3  # An edit on more nuclei than this asks first.


class Corrections:
    """Each method notes the nuclei and names on screen now: queued edits may yet change both."""

    def __init__(self, session: Session, viewer: Viewer) -> None:
        self.queue = ReviewQueue(session)
        self.session, self.viewer = session, viewer

    def confirm(self) -> None:
        if nuclei := self._selected():
            self._ask_if_many("Confirm", nuclei, partial(self.confirm_seen, nuclei))

    def confirm_seen(self, nuclei: Sequence[Nucleus]) -> None:
        """Confirm, without asking, names that the user has looked at and counted."""

        def plan(result: Result) -> list[edits.Edit]:
            if len(nuclei) > 1 and all(result.nucleus(n.label).name == n.name for n in nuclei):
                return [edits.ConfirmAll(tuple(n.label for n in nuclei))]
            # An earlier edit may have changed a name since; it is the one seen that was meant.
            return [naming_edit(result, n.label, n.name) for n in nuclei]

        self._decide(f"Confirmed {titles_of(nuclei)}", nuclei, plan)

    def choose(self, rank: int) -> None:
        """Give the selected nucleus its candidate of this rank, from 0."""
        if nucleus := self._only_selected():
            names = [name for name, _ in candidates(self.session.result, nucleus)]
            if rank < len(names):
                self._name(nucleus, names[rank], typed=False)
            else:
                self.session.say(f"There is no candidate {rank + 1} for {title_of(nucleus)}.")

    def rename(self, text: str) -> None:
        if not (nucleus := self._only_selected()):
            return
        name = canonical_name(text)
        if not name or name in self.session.result.atlas.names:
            self._name(nucleus, name, typed=True)
            return
        name = text.strip()
        ask(
            self.viewer,
            f"“{name}” is not in the atlas. It will be kept as you typed it.",
            {"Use this name": partial(self._name, nucleus, name, typed=True)},
        )

    def delete(self, labels: Sequence[int] = (), *, artefact: bool = False) -> None:
        """Delete these labels, or else the selection."""
        nuclei = [self.session.nuclei[label] for label in labels] or self._selected()
        if nuclei:
            who = titles_of(nuclei)
            edit = edits.Delete(tuple(n.label for n in nuclei), artefact=artefact)
            title = f"Marked {who} as artefact" if artefact else f"Deleted {who}"
            delete = partial(self._decide, title, nuclei, lambda _: [edit])
            self._ask_if_many("Delete", nuclei, delete)

    def add(self, xyz_um: Triple, name: str = "") -> None:
        self.session.select((), reveal=False)  # The next key is not meant for the earlier one.
        self.session.edit(f"Added {name or 'a nucleus'}", (), lambda _: [edits.Add(xyz_um, name)])

    def move(self, targets: dict[int, Triple]) -> None:
        nuclei = [self.session.nuclei[label] for label in targets]
        moves = [edits.Move(label, xyz_um) for label, xyz_um in targets.items()]
        title = f"Moved {titles_of(nuclei)}"
        move = partial(self.session.edit, title, list(targets), lambda _: moves)
        self._ask_if_many("Move", nuclei, move)

    def amend_added(self, added_at: Triple, xyz_um: Triple | None) -> None:
        """Move, or with None delete, a nucleus that was added too recently to have a label."""

        def plan(result: Result) -> list[edits.Edit]:
            labels = [n.label for n in result.nuclei if _was_added_at(n, added_at)]
            if not labels:
                raise InputError("That nucleus could not be added. Add it again.")
            return [edits.Move(labels[-1], xyz_um) if xyz_um else edits.Delete((labels[-1],))]

        self.session.edit(f"{'Moved' if xyz_um else 'Deleted'} the new nucleus", (), plan)

    def split(self) -> None:
        if nucleus := self._only_selected():
            edit = edits.Split(nucleus.label)
            self.session.edit(f"Split {title_of(nucleus)}", [nucleus.label], lambda _: [edit])

    def merge(self) -> None:
        labels = self.session.selection
        if len(labels) < 2:
            self.session.say("Select two or more nuclei to merge: hold Shift and click each.")
            return
        nuclei = self._selected()
        title = f"Merged {titles_of(nuclei)}"
        merge = partial(self.session.edit, title, labels, lambda _: [edits.Merge(labels)])
        self._ask_if_many("Merge", nuclei, merge)

    def flip(self) -> None:
        flip = partial(self.session.edit, "Flipped left and right", (), lambda _: [edits.Flip()])
        result = self.session.result
        if (naming := result.naming) is None:
            return
        # A hand that was set has probability 1 whatever the worm says, so ask the worm itself.
        evidence = expit(naming.right_log_odds * (1 if naming.handedness == "right" else -1))
        if result.settings.handedness == "auto":
            evidence = naming.handedness_probability
        if evidence < SURE:
            flip()
            return
        text = (
            f"The cells that lie on one side only say that this stack is {naming.handedness}-"
            f"handed, with probability {evidence:.2f}. Flipping swaps L and R in every name, "
            "also in those that you confirmed."
        )
        ask(self.viewer, text, {"Flip anyway": flip}, risky=True)

    def accept_handedness(self) -> None:
        if naming := self.session.result.naming:
            edit = edits.SetHandedness(naming.handedness)
            self.session.edit(f"Set handedness to {naming.handedness}", (), lambda _: [edit])

    def _ask_if_many(self, verb: str, nuclei: Sequence[Nucleus], act: Callable[[], object]) -> None:
        if len(nuclei) <= _FEW:
            act()
            return
        self.session.redraw()
        text = f"{len(nuclei)} nuclei are selected. {verb} them all?"
        ask(self.viewer, text, {f"{verb} {len(nuclei)} nuclei": act}, risky=True)

    def _selected(self) -> list[Nucleus]:
        if not self.session.selection:
            self.session.say("Select a nucleus first: click it in the image or in the table.")
        return [self.session.nuclei[label] for label in self.session.selection]

    def _only_selected(self) -> Nucleus | None:
        if len(self._selected()) > 1:
            self.session.say("Select just one nucleus for that.")
        return self.session.current

    def _name(self, nucleus: Nucleus, name: str, *, typed: bool) -> None:
        def give(*, swap: bool = False, from_label: int | None = None) -> None:
            if swap:
                title = f"Renamed {title_of(nucleus)} to {name}, offering the old name in exchange"
            elif name == nucleus.name:
                title = f"Confirmed {title_of(nucleus)}"
            else:
                title = f"Renamed {title_of(nucleus)} to {name or 'unnamed'}"
            self._decide(
                title,
                [nucleus],
                lambda result: [naming_edit(result, nucleus.label, name, swap, from_label)],
            )

        holder = holder_of(self.session.result, name, nucleus.label)
        settled = holder is not None and (holder.pinned or holder.label in self.session.pending)
        # A candidate is usually some other nucleus's guess: asking each time would slow the review.
        if holder is None or not (typed or settled):
            give()
            return
        state = "confirmed" if settled else f"{holder.confidence:.0%} sure"
        take = {"Take the name": partial(give, from_label=holder.label)}
        swap = {"Swap": partial(give, swap=True, from_label=holder.label)} if nucleus.name else {}
        text = f"{name} is the name of another nucleus ({state}).\n\n"
        if swap:
            text += f"Swap: that one is offered {nucleus.name}, and is left for you to check.\n"
        text += "Take the name: that one is named afresh."
        ask(self.viewer, text, swap | take, risky=settled)

    def _decide(self, title: str, nuclei: Sequence[Nucleus], plan: Plan) -> None:
        if self.queue.deciding and self.session.pending & {nucleus.label for nucleus in nuclei}:
            return  # A key pressed twice: the user has not seen the next nucleus yet.
        if self.session.edit(title, [nucleus.label for nucleus in nuclei], plan):
            self.queue.advance_when_solved()


def naming_edit(
    result: Result, label: int, name: str, swap: bool = False, from_label: int | None = None
) -> edits.Edit:
    """The edit that gives a name. No confirmed nucleus loses it but `from_label`, as agreed."""
    if result.nucleus(label).name == name:
        return edits.Confirm(label)
    holder = holder_of(result, name, label)
    if holder and holder.pinned and holder.label != from_label:
        raise InputError(
            f"You have just confirmed {name} for another nucleus. Choose it again to move it here."
        )
    return edits.Rename(label, name, swap=swap)


def _was_added_at(nucleus: Nucleus, xyz_um: Triple) -> bool:
    offsets = (abs(a - b) for a, b in zip(nucleus.xyz_um, xyz_um, strict=True))
    return nucleus.status == "added" and max(offsets) < 1
