"""Where the names come from, and so where a recording's pins are kept: a result, or a table."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtCore import QObject, Signal

from napari_sinkhorn_seg.gui.common.dialogs import Message, explain
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.pipeline.edits import SetRecordings
from napari_sinkhorn_seg.pipeline.recordings import Recording
from napari_sinkhorn_seg.recording.names import NamedNuclei

Recordings = tuple[Recording, ...]
Change = Callable[[NamedNuclei, Recordings], Recordings]
Task = Callable[[NamedNuclei, Recordings], Message]


class ResultNames(QObject):
    """The open result. Its one history holds the pins, and its autosave keeps them."""

    changed = Signal()
    said = Signal(object)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session, self.undo, self.redo = session, session.undo, session.redo
        session.changed.connect(self.changed)
        session.said.connect(self.said)

    @property
    def nuclei(self) -> NamedNuclei:
        return NamedNuclei.of(self.session.result)

    @property
    def recordings(self) -> Recordings:
        return self.session.result.recordings

    def change(self, title: str, change: Change) -> None:
        self.session.edit(
            title, (), lambda now: [SetRecordings(change(NamedNuclei.of(now), now.recordings))]
        )

    def after_changes(self, task: Task) -> None:
        self.session.after_edits(lambda now: task(NamedNuclei.of(now), now.recordings))


class TableNames(QObject):
    """A table of named centres, which has no place for pins: they last until it is closed."""

    changed = Signal()
    said = Signal(object)

    def __init__(self, path: Path, nuclei: NamedNuclei) -> None:
        super().__init__()
        self.path, self.nuclei = path, nuclei
        self._steps: list[tuple[str, Recordings]] = [("", ())]
        self._place = 0

    @property
    def recordings(self) -> Recordings:
        return self._steps[self._place][1]

    def change(self, title: str, change: Change) -> None:
        def step(nuclei: NamedNuclei, recordings: Recordings) -> Message:
            self._steps[self._place + 1 :] = [(title, change(nuclei, recordings))]
            self._place += 1
            self.changed.emit()
            return Message(f"{title}.")

        self.after_changes(step)

    def after_changes(self, task: Task) -> None:
        try:
            self.said.emit(task(self.nuclei, self.recordings))
        except Exception as error:
            self.said.emit(explain(error))

    def undo(self) -> None:
        self._go_to(self._place - 1, "Undone")

    def redo(self) -> None:
        self._go_to(self._place + 1, "Redone")

    def _go_to(self, place: int, verb: str) -> None:
        if 0 <= place < len(self._steps):
            title, self._place = self._steps[max(place, self._place)][0], place
            self.changed.emit()
            self.said.emit(Message(f"{verb}: {title}."))


Names = ResultNames | TableNames
