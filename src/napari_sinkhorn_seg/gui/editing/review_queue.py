"""The order in which names are checked: least sure first."""

from qtpy.QtCore import QObject, Signal

from napari_sinkhorn_seg.gui.common.messages import Message
from napari_sinkhorn_seg.gui.editing.certainty import certainties
from napari_sinkhorn_seg.gui.editing.session import Session


class ReviewQueue(QObject):
    """While `active`, each decision selects the next nucleus at once, without waiting for it."""

    toggled = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.active = False
        self._session = session
        self._skipped: list[int] = []
        self._visited: list[int] = []

    def waiting(self) -> list[int]:
        """The labels still to check, in order. Skipped ones come round again at the end."""
        session, pending = self._session, self._session.pending
        certainty = certainties(session.result)
        turn = {label: place for place, label in enumerate(self._skipped)}
        labels = [n.label for n in session.result.nuclei if not n.pinned and n.label not in pending]
        return sorted(labels, key=lambda label: (turn.get(label, -1), certainty[label]))

    def toggle(self) -> None:
        self._set_active(not self.active)
        self.advance()

    def skip(self) -> None:
        if self.active:
            selection = self._session.selection
            self._skipped = [n for n in self._skipped if n not in selection] + list(selection)
        self._set_active(True)
        self.advance()

    def back(self) -> None:
        while self._visited:
            label = self._visited.pop()
            if label in self._session.nuclei and (label,) != self._session.selection:
                self._session.select([label])
                return

    def advance(self) -> None:
        if not self.active:
            return
        self._visited.extend(self._session.selection)
        waiting = self.waiting()
        self._session.select(waiting[:1])
        if not waiting:
            self._set_active(False)
            self._session.said.emit(Message("Every nucleus is checked. Export when you are ready."))

    def _set_active(self, active: bool) -> None:
        self.active = active
        self.toggled.emit()
