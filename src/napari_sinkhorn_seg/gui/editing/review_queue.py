"""The review's progress: which nucleus comes next, and whether the user has seen it yet."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from qtpy.QtCore import QObject, QTimer, Signal

from napari_sinkhorn_seg.gui.common.parts import single_shot
from napari_sinkhorn_seg.gui.editing.evidence import expressing
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.pipeline.review import ganglia, review_order, to_review, unanswered

Order = Literal["ganglion", "least sure", "expressing"]
# An answer that comes sooner after its nucleus was drawn is the second half of a double press,
# which takes up to 0.35 s. After a search, people press Enter again to see whether it worked.
GLANCE_MS, AFTER_SEARCH_MS = 600, 1500


class ReviewQueue(QObject):
    """While `active`, each decision selects the next nucleus as soon as it is solved.

    Choosing the next one any sooner would often offer a name that the decision has just settled.

    Attributes:
        order: ganglion by ganglion, least sure first across them, or only the expressing cells.
        ganglion_by_label: where each nucleus lies.
        deciding: the last decision is still being solved.
        glance: runs while what was just put before the user is too new to have been seen.
    """

    changed = Signal()
    reordered = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.active = self.deciding = False
        self.order: Order = "ganglion"
        self.ganglion_by_label: dict[int, str] = {}
        self.glance = single_shot(self, lambda: None)
        self._session = session
        self._ganglion = ""
        self._skips: list[int] = []
        self._visited: list[int] = []
        self._had_unsure = False
        self._decided: tuple[int, ...] = ()
        self._read_result()
        session.changed.connect(self._read_result)
        session.queue_changed.connect(self._on_solved)

    def to_review(self) -> list[int]:
        """The labels that need an answer, least sure first."""
        result = self._session.result
        if self.order == "expressing":
            lit = expressing(result)
            return [label for label in unanswered(result) if label in lit]
        return to_review(result)

    def waiting(self, *, by_ganglion: bool) -> list[int]:
        """The labels to check, in order: unsure ones, those of them skipped, and sure ones.

        A sure one that was skipped, or an unsure one skipped twice, goes to the very end.
        """
        unsure = self.to_review()
        left = unsure if self.order == "expressing" else list(unanswered(self._session.result))
        by_last_skip = list(dict.fromkeys(reversed(self._skips)))[::-1]
        skipped = [label for label in by_last_skip if label in left]
        again = [label for label in skipped if label in unsure and self._skips.count(label) == 1]
        ordered = self._by_ganglion if by_ganglion else list
        return [
            *ordered([label for label in unsure if label not in skipped]),
            *again,
            *ordered([label for label in left if label not in skipped and label not in unsure]),
            *(label for label in skipped if label not in again),
        ]

    def set_order(self, order: Order) -> None:
        self.order, self._had_unsure = order, False
        self.reordered.emit()
        self.changed.emit()
        if self.active:
            self._advance()

    def toggle(self) -> None:
        if self.active:
            self.stop()
        else:
            self.skip()

    def stop(self) -> None:
        self.active = self.deciding = False
        self.changed.emit()

    def skip(self) -> None:
        """Go to the next nucleus, starting the review if need be."""
        if self.deciding:
            return
        if self.active:
            self.put_off(self._session.selection)
        else:
            self.active, self._had_unsure = True, False
            self.changed.emit()
        self._advance()

    def put_off(self, labels: Iterable[int]) -> None:
        self._skips += labels

    def back(self) -> None:
        while self._visited:
            label = self._visited.pop()
            if label in self._session.nuclei and (label,) != self._session.selection:
                self.deciding = False
                self._session.select([label])
                return

    def allow_a_glance(self, milliseconds: int = GLANCE_MS) -> None:
        self.glance.start(milliseconds)
        # Counted again from when the window has been drawn, which on a slow machine takes as long.
        QTimer.singleShot(0, self.glance.start)

    def advance_when_solved(self) -> None:
        self.deciding, self._decided = self.active, self._session.selection

    def _on_solved(self) -> None:
        session = self._session
        if self.deciding and not session.busy:
            self.deciding = False
            # The user stays with a decision that failed, or with a nucleus clicked meanwhile.
            if not session.failed and set(session.selection) <= set(self._decided):
                self._advance()
                self.allow_a_glance()

    def _advance(self) -> None:
        self._visited.extend(self._session.selection)
        waiting, unsure = self.waiting(by_ganglion=self.order == "ganglion"), self.to_review()
        if not waiting:
            every = "Every expressing nucleus" if self.order == "expressing" else "Every nucleus"
            self._finish(f"{every} has an answer. Export when you are ready.")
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

    def _by_ganglion(self, labels: list[int]) -> list[int]:
        """`labels` are least sure first, so their places in the list serve as their certainties."""
        rows, places = range(len(labels)), [self.ganglion_by_label[label] for label in labels]
        return [labels[row] for row in review_order(rows, np.array(rows), places, self._ganglion)]

    def _read_result(self) -> None:
        result = self._session.result
        naming, count = result.naming, len(result.nuclei)
        places = ganglia(naming, result.atlas) if naming else ["Other"] * count
        self.ganglion_by_label = dict(zip(self._session.nuclei, places, strict=True))
