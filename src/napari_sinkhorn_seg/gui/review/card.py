"""The selected nucleus: its best names, and a field for any other."""

from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtGui import QIcon, QKeyEvent
from qtpy.QtWidgets import QCompleter, QLineEdit, QPushButton, QWidget

from napari_sinkhorn_seg.gui.common.parts import (
    column,
    plain_label,
    row,
    swatches,
    text_height,
    text_width,
)
from napari_sinkhorn_seg.gui.editing.certainty import CANDIDATES, candidates
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.reports import title_of, titles_of
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.layers.look import Palette
from napari_sinkhorn_seg.pipeline.nucleus import Nucleus

_TIP = "Give it this name.\nLeft patch: the nucleus's colour. Right: the colour of that name."


class _NameField(QLineEdit):
    committed = Signal(str)
    left = Signal()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() not in (Qt.Key.Key_Return, Qt.Key.Key_Enter, Qt.Key.Key_Escape):
            super().keyPressEvent(event)
            return
        text = "" if event.key() == Qt.Key.Key_Escape else self.text().strip()
        self.completer().popup().hide()
        self.clear()
        self.left.emit()
        if text:
            self.committed.emit(text)


class _Candidate(QPushButton):
    """One row: key, both colours, name, probability, and who has the name now."""

    def __init__(self, rank: int) -> None:
        super().__init__()
        self._key = plain_label(f"F{rank + 1}", wrap=False)
        self._patches = plain_label(wrap=False)
        self.name = plain_label(role="heading", wrap=False)
        self.probability = plain_label(wrap=False)
        self.note = plain_label(wrap=False)
        self.note.setMinimumWidth(1)
        for label, widest in (
            (self._key, "F5"),
            (self.name, "SMDDLM"),
            (self.probability, "0.000"),
        ):
            label.setFixedWidth(text_width(widest))
        parts = row(
            self._key, self._patches, self.name, self.probability, self.note, stretch=self.note
        )
        parts.layout().setSpacing(8)
        column(self, parts).setContentsMargins(6, 0, 2, 0)
        self.setStyleSheet(
            "QPushButton { min-height: 0; padding: 0 } QPushButton * { background: none }"
        )
        self.setFixedHeight(text_height() + 4)
        self.setToolTip(_TIP)

    def fill(
        self, name: str = "", chance: str = "", note: str = "", icon: QIcon | None = None
    ) -> None:
        self.setEnabled(bool(name))
        self.name.setText(name)
        self.probability.setText(chance)
        self.note.setText(note)
        self._patches.setPixmap((icon or QIcon()).pixmap(QSize(44, 14)))


class Card(QWidget):
    def __init__(self, session: Session, corrections: Corrections) -> None:
        super().__init__()
        self._session = session
        self.heading = plain_label(role="heading", wrap=False)
        self.heading.setMinimumWidth(1)
        self.name_field = _NameField()
        self.name_field.setPlaceholderText("Type a name (N)")
        self.name_field.setFixedWidth(text_width("Type a name (N)") + 8)
        completer = QCompleter(sorted(session.result.atlas.names), self)
        completer.setCaseSensitivity(Qt.CaseSensitivity.CaseInsensitive)
        self.name_field.setCompleter(completer)
        self.name_field.committed.connect(corrections.rename)
        self.candidates = [_Candidate(rank) for rank in range(CANDIDATES)]
        for rank, candidate in enumerate(self.candidates):
            candidate.clicked.connect(lambda _=False, rank=rank: corrections.choose(rank))
        top = row(self.heading, self.name_field, stretch=self.heading)
        column(self, top, *self.candidates).setSpacing(2)
        session.changed.connect(self._fill)
        session.selection_changed.connect(self._on_selection)
        self._fill()

    def _on_selection(self) -> None:
        self.name_field.clear()  # What was typed was meant for another nucleus.
        self._fill()

    def _fill(self) -> None:
        session, nucleus = self._session, self._session.current
        self.name_field.setEnabled(nucleus is not None)
        names = candidates(session.result, nucleus) if nucleus else []
        for candidate in self.candidates[len(names) :]:
            candidate.fill()
        if nucleus is None:
            chosen = [session.nuclei[label] for label in session.selection]
            self.heading.setText(titles_of(chosen) if chosen else "Click a nucleus, or press G")
            return
        former = session.former_names.get(nucleus.label)
        self.heading.setText(title_of(nucleus) + (f"  (was {former})" if former else ""))
        palette = Palette(session.result)
        for candidate, (name, probability) in zip(self.candidates, names, strict=False):
            colours = [palette.rgb(nucleus.colour)]
            if session.result.naming and name in session.result.atlas.names:
                expected = session.result.naming.expected_colours
                colours.append(palette.rgb(expected[session.result.atlas.names.index(name)]))
            candidate.fill(
                name, f"{probability:.2f}", self._note(nucleus, name), swatches(*colours)
            )

    def _note(self, nucleus: Nucleus, name: str) -> str:
        if name == nucleus.name:
            return "confirmed" if nucleus.pinned else "its name now"
        holder = next((n for n in self._session.result.nuclei if n.name == name), None)
        if holder is None:
            return "free"
        return "confirmed elsewhere" if holder.pinned else f"in use ({holder.confidence:.2f})"
