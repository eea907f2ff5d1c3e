"""What the user asks for, by button, key or napari's own tools, turned into edits."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from napari import Viewer
from scipy.special import expit

from napari_sinkhorn_seg.atlas.names import canonical_name
from napari_sinkhorn_seg.atlas.remarks import Certainty, members_of, parse_answer
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.common.dialogs import ask
from napari_sinkhorn_seg.gui.editing.evidence import (
    PLAUSIBLE,
    candidates,
    expected_place,
    holder_of,
)
from napari_sinkhorn_seg.gui.editing.review_queue import AFTER_SEARCH_MS, ReviewQueue
from napari_sinkhorn_seg.gui.editing.session import Plan, Session, title_of, titles_of
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline import edits
from napari_sinkhorn_seg.pipeline.result import Nucleus, Result
from napari_sinkhorn_seg.pipeline.review import whereabouts

_FEW = 3  # An edit on more nuclei than this asks first.
# A name whose neuron is expected farther away was probably typed to find it. Twice the usual error
# in the ventral ganglion, where places vary most.
_FAR_UM = 12.0
_DONE: dict[Certainty, str] = {
    "certain": "Confirmed {}",
    "probably": "Answered “probably” for {}",
    "class": "Answered “class only” for {}",
    "unknown": "Answered “cannot tell” for {}",
}


class Corrections:
    """Each method notes the nuclei and names on screen now: queued edits may yet change both."""

    def __init__(self, session: Session, viewer: Viewer) -> None:
        self.queue = ReviewQueue(session)
        self.session, self.viewer = session, viewer

    def confirm(self, certainty: Certainty = "certain") -> None:
        """Answer for the selected nuclei with the names that they have."""
        if self.has_been_seen() and (nuclei := self._selected()):
            verb = "Confirm" if certainty == "certain" else "Answer for"
            self._ask_if_many(verb, nuclei, partial(self.accept, nuclei, certainty))

    def accept(self, nuclei: Sequence[Nucleus], certainty: Certainty) -> bool:
        """Answer, without asking, with names that the user has looked at and counted."""

        def plan(result: Result) -> list[edits.Edit]:
            # An earlier edit may have changed a name since; it is the one seen that was meant.
            each = [naming_edit(result, n.label, n.name, certainty) for n in nuclei]
            return [edits.Together(tuple(each))] if len(each) > 1 else each

        return self._decide(_DONE[certainty].format(titles_of(nuclei)), nuclei, plan)

    def choose(self, rank: int, certainty: Certainty = "certain") -> None:
        """Give the selected nucleus its candidate of this rank, from 0."""
        if self.has_been_seen() and (nucleus := self._only_selected()):
            names = [name for name, _ in candidates(self.session.result, nucleus)]
            if rank < len(names):
                self._name(nucleus, names[rank], certainty)
            else:
                self.session.say(f"There is no candidate {rank + 1} for {title_of(nucleus)}.")

    def rename(self, text: str, certainty: Certainty = "certain") -> None:
        """`text` may state a doubt of its own: "RMFR?", the class "RMF", or "?" alone."""
        if not (nucleus := self._only_selected()):
            return
        known = self.session.result.atlas.names
        name, typed_certainty = parse_answer(text, known)
        certainty = certainty if typed_certainty == "certain" else typed_certainty
        give = partial(self._name, nucleus, name, certainty)
        if not name or name in known or certainty in ("class", "unknown"):
            give()
        else:
            text = f"“{name}” is not in the atlas. It will be kept as you typed it."
            ask(self.viewer, text, {"Use this name": give}, risky=True)

    def unconfirm(self) -> None:
        if nuclei := [nucleus for nucleus in self._selected() if nucleus.certainty]:
            labels = tuple(nucleus.label for nucleus in nuclei)
            title = f"Took back the answer for {titles_of(nuclei)}"
            act = partial(self._edit, title, edits.Unconfirm(labels), labels)
            self._ask_if_many("Unconfirm", nuclei, act)
        elif self.session.selection:
            self.session.say("There is no answer to take back.")

    def note(self, nucleus: Nucleus, text: str) -> None:
        if text != nucleus.note:
            title = f"Changed the note on {title_of(nucleus)}"
            self._edit(title, edits.Note(nucleus.label, text), [nucleus.label])

    def mark_absent(self, name: str, absent: bool = True) -> None:
        title = f"Marked {name} as absent" if absent else f"{name} is no longer marked as absent"
        self._edit(title, edits.MarkAbsent(name, absent))

    def set_call(self, call: str) -> None:
        """Overrule the call on the selected nuclei's reporter; "" takes that back."""
        if nuclei := self._selected():
            labels = self.session.selection
            title = f"Set the reporter of {titles_of(nuclei)} to {call or 'automatic'}"
            act = partial(self._edit, title, edits.SetCall(labels, call), labels)
            self._ask_if_many("Change", nuclei, act)

    def set_threshold(self, counts: float | None) -> None:
        level = "automatic" if counts is None else f"{counts:g} counts"
        self._edit(f"Set the reporter's threshold to {level}", edits.SetThreshold(counts))

    def go_to(self, text: str) -> None:
        """Select the neuron or, if no nucleus has its name, show where the atlas expects it."""
        result, name = self.session.result, canonical_name(text)
        sides = [name] if name in result.atlas.names else members_of(name, result.atlas.names)
        name = sides[0] if sides else name
        if holder := holder_of(result, name):
            self.session.select([holder.label])
        elif expected_place(result, name) is not None:
            self.session.show_missing(name)
        else:
            self.session.say(f"No nucleus, and no neuron of the atlas, is called {name}.")

    def find(self, text: str) -> None:
        """`go_to`, for a name that was typed and entered."""
        self.go_to(text)
        self.queue.allow_a_glance(AFTER_SEARCH_MS)

    def has_been_seen(self) -> bool:
        """False, with a message, if what is on the screen has only just appeared."""
        if self.queue.glance.isActive():
            self.session.say("That came too soon after the last key, so nothing was answered.")
        return not (self.queue.glance.isActive() or self.queue.deciding)

    def add_missing(self, name: str) -> None:
        """Offer what lies where the neuron is expected. The atlas's word is never a certainty."""
        result = self.session.result
        there = whereabouts(result, name)
        answers: dict[str, Callable[[], object]] = {}
        if there.label:
            nucleus = result.nucleus(there.label)
            called = f"now called {nucleus.name}" if nucleus.name else "without a name"
            text = f"A nucleus {called} lies {there.distance_um:.1f} µm from {name}'s place."
            answers["Show that nucleus"] = partial(self._show_beside_missing, nucleus)
            answers[f"It is probably {name}"] = partial(self._name, nucleus, name, "probably")
        elif not there.in_stack:
            self.session.say(f"The atlas expects {name} outside the stack.")
            return
        else:
            text = f"No nucleus that could be {name} was found near its place."
        if there.spot_xyz_um:
            text += " A spot near it was set aside as clutter."
            answers["Restore the spot"] = partial(self._add_probable, there.spot_xyz_um, name)
        elif not there.label:
            text += " Nothing seems to be there. If you do see one, press Add and click it."
            answers["Mark it absent"] = partial(self.mark_absent, name)
        ask(self.viewer, text, answers, risky=not there.label)

    def _show_beside_missing(self, nucleus: Nucleus) -> None:
        self.session.select([nucleus.label], reveal=False)
        self.queue.allow_a_glance(AFTER_SEARCH_MS)

    def _add_probable(self, xyz_um: Triple, name: str) -> None:
        def plan(result: Result) -> list[edits.Edit]:
            return [edits.Add(xyz_um), edits.Answer(result.next_label, name, "probably")]

        self.session.edit(f"Added a nucleus that is probably {name}", (), plan)

    def delete(self, labels: Sequence[int] = (), *, artefact: bool = False) -> None:
        """Delete these labels, or else the selection."""
        if not (labels or self.has_been_seen()):
            return
        if nuclei := [self.session.nuclei[label] for label in labels] or self._selected():
            who = titles_of(nuclei)
            edit = edits.Delete(tuple(n.label for n in nuclei), artefact=artefact)
            title = f"Marked {who} as artefact" if artefact else f"Deleted {who}"
            delete = partial(self._decide, title, nuclei, lambda _: [edit])
            self._ask_if_many("Delete", nuclei, delete)

    def add(self, xyz_um: Triple) -> None:
        self.session.select((), reveal=False)  # The next key is not meant for the earlier one.
        self._edit("Added a nucleus", edits.Add(xyz_um))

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
            self._edit(f"Split {title_of(nucleus)}", edits.Split(nucleus.label), [nucleus.label])

    def merge(self) -> None:
        labels = self.session.selection
        if len(labels) < 2:
            self.session.say("Select two or more nuclei to merge: hold Shift and click each.")
            return
        nuclei = self._selected()
        title = f"Merged {titles_of(nuclei)}"
        merge = partial(self._edit, title, edits.Merge(labels), labels)
        self._ask_if_many("Merge", nuclei, merge)

    def flip(self) -> None:
        flip = partial(self._edit, "Flipped left and right", edits.Flip())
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
            self._edit(f"Set handedness to {naming.handedness}", edit)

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

    def _name(self, nucleus: Nucleus, name: str, certainty: Certainty) -> None:
        """Give the name at once if it is a likely one; otherwise ask what was meant."""

        def give(*, swap: bool = False, from_label: int = 0) -> None:
            if name == nucleus.name or certainty == "unknown":
                title = _DONE[certainty].format(title_of(nucleus))
            else:
                doubt = {"probably": ", probably", "class": ", side unknown"}.get(certainty, "")
                title = f"Renamed {title_of(nucleus)} to {name or 'unnamed'}{doubt}"
                title += ", offering the old name in exchange" * swap
            label = nucleus.label
            self._decide(
                title,
                [nucleus],
                lambda result: [naming_edit(result, label, name, certainty, swap, from_label)],
            )

        result = self.session.result
        exclusive = certainty in ("certain", "probably")
        holder = holder_of(result, name, nucleus.label) if exclusive else None
        settled = bool(holder and (_claims_name(holder) or holder.label in self.session.pending))
        sought = _seems_sought(result, nucleus, name, holder)
        # A candidate is usually some other nucleus's guess: asking each time would slow the review.
        if not (settled or sought):
            give()
            return
        answers = {f"Go to {name}": partial(self.find, name)}
        if holder is None:
            text = f"The atlas expects {name} far from this nucleus."
            ask(self.viewer, text, answers | {"Take the name": partial(give)})
            return
        state = "which you gave it" if settled else f"{holder.confidence:.0%} sure"
        text = f"{name} is the name of another nucleus ({state}).\n\n"
        if nucleus.name and certainty == "certain":
            answers["Swap"] = partial(give, swap=True, from_label=holder.label)
            text += f"Swap: that one is offered {nucleus.name}, and is left for you to check.\n"
        answers["Take the name"] = partial(give, from_label=holder.label)
        ask(self.viewer, text + "Take the name: that one is named afresh.", answers)

    def _decide(self, title: str, nuclei: Sequence[Nucleus], plan: Plan) -> bool:
        if queued := self.session.edit(title, [nucleus.label for nucleus in nuclei], plan):
            self.queue.advance_when_solved()
        return queued

    def _edit(self, title: str, edit: edits.Edit, labels: Sequence[int] = ()) -> None:
        self.session.edit(title, labels, lambda _: [edit])


def naming_edit(
    result: Result,
    label: int,
    name: str,
    certainty: Certainty = "certain",
    swap: bool = False,
    from_label: int = 0,
) -> edits.Edit:
    """The edit that gives a name. Nobody's answer is lost to it but `from_label`'s, as agreed."""
    holder = holder_of(result, name, label) if certainty in ("certain", "probably") else None
    if holder and _claims_name(holder) and holder.label != from_label:
        raise InputError(
            f"You have just given {name} to another nucleus. Choose it again to move it here."
        )
    if certainty != "certain":
        return edits.Answer(label, name, certainty)
    if result.nucleus(label).name == name:
        return edits.Confirm(label)
    return edits.Rename(label, name, swap=swap)


def _claims_name(nucleus: Nucleus) -> bool:
    return nucleus.certainty in ("certain", "probably")


def _seems_sought(result: Result, nucleus: Nucleus, name: str, holder: Nucleus | None) -> bool:
    """Whether a name suits this nucleus so badly that the user may have typed it to go there."""
    listed = dict(candidates(result, nucleus))
    if name == nucleus.name or listed.get(name, 0) >= PLAUSIBLE:
        return False
    sides = members_of(name, result.atlas.names) if name not in result.atlas.names else [name]
    places = [place for side in sides if (place := expected_place(result, side)) is not None]
    far = bool(places) and all(np.linalg.norm(at - nucleus.xyz_um) > _FAR_UM for at in places)
    return far or (holder is not None and (name not in listed or holder.confidence >= SURE))


def _was_added_at(nucleus: Nucleus, xyz_um: Triple) -> bool:
    offsets = (abs(a - b) for a, b in zip(nucleus.xyz_um, xyz_um, strict=True))
    return nucleus.status == "added" and max(offsets) < 1
