"""The review: how sure each name is, what else it might be, and which to check next."""

from collections.abc import Collection, Iterable, Sequence
from typing import Literal

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.names import ganglion_of, is_ambiguous
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.naming.result import SURE, Naming
from napari_sinkhorn_seg.pipeline.result import Nucleus, Result

CANDIDATES = 5

Grade = Literal["confirmed", "sure", "unsure", "unnamed"]


def grade_of(nucleus: Nucleus) -> Grade:
    if nucleus.pinned:
        return "confirmed"
    if not nucleus.name:
        return "unnamed"
    return "sure" if nucleus.confidence >= SURE else "unsure"


def candidates(result: Result, nucleus: Nucleus) -> list[tuple[str, float]]:
    """The best (name, probability) pairs, starting with the name that it has."""
    if nucleus.name or result.naming is None:
        own = [(nucleus.name, nucleus.confidence)] if nucleus.name else []
        return [*own, *nucleus.alternatives][:CANDIDATES]
    row = [other.label for other in result.nuclei].index(nucleus.label)
    probabilities = result.naming.probabilities[row]
    best = np.argsort(-probabilities, kind="stable")[:CANDIDATES]
    return [(result.atlas.names[k], float(probabilities[k])) for k in best if probabilities[k] > 0]


def holder_of(result: Result, name: str, besides: int = 0) -> Nucleus | None:
    """The nucleus that has this name, unless its label is `besides`."""
    if not name or is_ambiguous(name):  # Several nuclei may be called "glia".
        return None
    return next((n for n in result.nuclei if n.name == name and n.label != besides), None)


def certainties(naming: Naming) -> np.ndarray:
    """(N,) the probability that each cell's name, or its lack of one, is right."""
    named = np.array([bool(name) for name in naming.names], bool)
    return np.where(named, naming.confidence, 1 - naming.probabilities.sum(axis=1))


def ganglia(naming: Naming, atlas: Atlas) -> list[str]:
    """Each cell's ganglion: that of its name or, without one, of its likeliest name."""
    return [
        ganglion_of(name or (atlas.names[chances.argmax()] if chances.any() else ""))
        for name, chances in zip(naming.names, naming.probabilities, strict=True)
    ]


def review_order(
    rows: Collection[int], certainty: np.ndarray, ganglion: Sequence[str], current: str
) -> list[int]:
    """`rows` ganglion by ganglion, least sure first within each.

    The `current` ganglion is finished first; the others follow by their least sure cell.
    """
    by_certainty = sorted(rows, key=lambda row: certainty[row])
    turns = list(dict.fromkeys([current, *(ganglion[row] for row in by_certainty)]))
    return sorted(by_certainty, key=lambda row: turns.index(ganglion[row]))


class ReviewQueue(QObject):
    """While `active`, each decision selects the next nucleus as soon as it is solved.

    Choosing the next one any sooner would often offer a name that the decision has just settled.

    Attributes:
        ganglion_by_label: where each nucleus lies.
        deciding: the last decision is still being solved.
    """

    toggled = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.active = self.deciding = False
        self.ganglion_by_label: dict[int, str] = {}
        self._session = session
        self._certainty = np.empty(0)
        self._ganglion = ""
        self._skips: list[int] = []
        self._visited: list[int] = []
        self._had_unsure = False
        self._decided: tuple[int, ...] = ()
        self._read_result()
        session.changed.connect(self._read_result)
        session.queue_changed.connect(self._on_solved)

    def unsure(self) -> list[int]:
        """The labels whose name, or lack of one, is in doubt."""
        pairs = zip(self._session.result.nuclei, self._certainty, strict=True)
        return [n.label for n, certainty in pairs if certainty < SURE and not n.pinned]

    def waiting(self) -> list[int]:
        """The labels to check, in order: unsure ones, those of them skipped, and sure ones.

        A sure one that was skipped, or an unsure one skipped twice, goes to the very end.
        """
        unsure = self.unsure()
        unchecked = [n.label for n in self._session.result.nuclei if not n.pinned]
        by_last_skip = list(dict.fromkeys(reversed(self._skips)))[::-1]
        skipped = [label for label in by_last_skip if label in unchecked]
        again = [label for label in skipped if label in unsure and self._skips.count(label) == 1]
        return [
            *self._ordered(label for label in unsure if label not in skipped),
            *again,
            *self._ordered(n for n in unchecked if n not in skipped and n not in unsure),
            *(label for label in skipped if label not in again),
        ]

    def toggle(self) -> None:
        if self.active:
            self.stop()
        else:
            self.skip()

    def stop(self) -> None:
        self.active = self.deciding = False
        self.toggled.emit()

    def skip(self) -> None:
        """Go to the next nucleus, starting the review if need be."""
        if self.deciding:
            return
        if self.active:
            self._skips += self._session.selection
        else:
            self.active, self._had_unsure = True, False
            self.toggled.emit()
        self._advance()

    def back(self) -> None:
        while self._visited:
            label = self._visited.pop()
            if label in self._session.nuclei and (label,) != self._session.selection:
                self.deciding = False
                self._session.select([label])
                return

    def advance_when_solved(self) -> None:
        self.deciding, self._decided = self.active, self._session.selection

    def _on_solved(self) -> None:
        session = self._session
        if self.deciding and not session.busy:
            self.deciding = False
            # The user stays with a decision that failed, or with a nucleus clicked meanwhile.
            if not session.failed and set(session.selection) <= set(self._decided):
                self._advance()

    def _advance(self) -> None:
        self._visited.extend(self._session.selection)
        waiting, unsure = self.waiting(), self.unsure()
        if not waiting:
            self._finish("Every nucleus is checked. Export when you are ready.")
        elif self._had_unsure and not unsure:
            self._finish(
                "The unsure names are done. Accept the sure ones in the Gallery, or go on."
            )
        else:
            self._had_unsure = bool(unsure)
            self._ganglion = self.ganglion_by_label[waiting[0]]
            self._session.select(waiting[:1])

    def _finish(self, text: str) -> None:
        self.stop()
        self._session.select(())
        self._session.say(text, "info")

    def _ordered(self, labels: Iterable[int]) -> list[int]:
        every = list(self.ganglion_by_label)
        rows = [every.index(label) for label in labels]
        places = list(self.ganglion_by_label.values())
        return [every[row] for row in review_order(rows, self._certainty, places, self._ganglion)]

    def _read_result(self) -> None:
        result = self._session.result
        naming, count = result.naming, len(result.nuclei)
        self._certainty = certainties(naming) if naming else np.zeros(count)
        places = ganglia(naming, result.atlas) if naming else ["Other"] * count
        self.ganglion_by_label = dict(zip(self._session.nuclei, places, strict=True))
