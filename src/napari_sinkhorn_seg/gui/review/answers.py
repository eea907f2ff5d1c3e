"""The field and the buttons with which a person answers for the selected nucleus."""

from functools import partial

from magicgui.widgets import LineEdit
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QKeyEvent
from qtpy.QtWidgets import QCompleter, QLineEdit, QWidget

from napari_sinkhorn_seg.atlas.remarks import Certainty, members_of, parse_answer
from napari_sinkhorn_seg.gui.common.dialogs import FormDialog
from napari_sinkhorn_seg.gui.common.parts import button, column, key_name, row
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.session import title_of

# Each answer's title, key and meaning.
ANSWERS: dict[Certainty, tuple[str, str, str]] = {
    "certain": ("Certain", "Return", "This name is right, and will not change again"),
    "probably": ("Probably", "Shift+Return", "This name is likely right. Or type it with a ?"),
    "class": ("Class only", "Alt+Return", "The class is right, but the side is unknown"),
    "unknown": ("Cannot tell", "?", "Leave the name to the program, and take it off the queue"),
}


def certainty_of(held: Qt.KeyboardModifier) -> Certainty:
    """What Enter or a click means while these keys are held."""
    if held & Qt.KeyboardModifier.AltModifier:
        return "class"
    return "probably" if held & Qt.KeyboardModifier.ShiftModifier else "certain"


class NameField(QLineEdit):
    """Nothing happens to what is typed until Enter."""

    entered = Signal(str)  # With the certainty.
    left = Signal()

    def __init__(self, names: tuple[str, ...]) -> None:
        super().__init__()
        self._names = names
        self._dropped = ""
        completer = QCompleter(sorted(names), self)
        completer.setCaseSensitivity(Qt.CaseSensitivity.CaseInsensitive)
        self.setCompleter(completer)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.textEdited.connect(self._put_back_dropped)

    def begin_with(self, letter: str) -> None:
        """N, for name, only opens the field, unless NSM, NSML or NSMR follows from it."""
        if self.hasFocus() and self.text():  # Typed ahead, before the focus had moved.
            self.insert(letter)
            return
        self._dropped = letter if letter in "nN" else ""
        self.setText(letter.removeprefix(self._dropped))
        if not self.window().isActiveWindow():
            self.activateWindow()
        self.setFocus(Qt.FocusReason.OtherFocusReason)

    def take_text(self) -> str:
        """Empty the field and leave it."""
        text, self._dropped = self.text().strip(), ""
        self.completer().popup().hide()
        self.clear()
        self.left.emit()
        return text

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter) and self.text().strip():
            self.entered.emit(certainty_of(event.modifiers()))
        elif event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter, Qt.Key.Key_Escape):
            self.take_text()
        else:
            super().keyPressEvent(event)
        event.accept()  # Even a key that does nothing here must not reach the review or napari.

    def _put_back_dropped(self, text: str) -> None:
        whole = (self._dropped + text).upper()
        if self._dropped and (whole in self._names or members_of(whole, self._names)):
            self.setText(self._dropped + text)
            self._dropped = ""


class AnswerPanel(QWidget):
    def __init__(self, corrections: Corrections) -> None:
        super().__init__()
        self._corrections, self._session = corrections, corrections.session
        self.name_field = NameField(self._session.result.atlas.names)
        self._answers = {
            certainty: button(
                title,
                f"{tip} ({key_name(key.replace('Return', 'Enter'))})",
                partial(self.answer, certainty),
                role="tool",
            )
            for certainty, (title, key, tip) in ANSWERS.items()
        }
        certain, probably, *doubts = self._answers.values()
        self._skip = button("Skip", "Come back to this one later (Tab)", corrections.queue.skip)
        self._unconfirm = button("Unconfirm", "Take your answer back (-)", corrections.unconfirm)
        self._note = button("Note…", "Write a note on this nucleus (#)", self.ask_for_note)
        self._delete = button("Delete", "Delete the selected nuclei (Delete)", corrections.delete)
        first = row(self.name_field, certain, probably, self._skip, stretch=self.name_field)
        column(self, first, row(*doubts, self._unconfirm, self._note, self._delete))
        self.name_field.entered.connect(self.answer)
        for signal in (self._session.changed, corrections.queue.changed):
            signal.connect(self._fill)
        self._session.selection_changed.connect(self._on_selection)
        self._fill()

    def answer(self, certainty: Certainty) -> None:
        """For the name that has been typed or, if there is none, the name that the nucleus has."""
        session, corrections = self._session, self._corrections
        text = self.name_field.take_text() if self.name_field.text() else ""
        if not text:
            corrections.confirm(certainty)
        elif session.selection:
            corrections.rename(text, certainty)
        else:
            corrections.find(parse_answer(text, session.result.atlas.names)[0] or text)
        self._fill()

    def ask_for_note(self) -> None:
        if not (nucleus := self._session.current):
            self._session.say("Select one nucleus to write a note on.")
            return
        field = LineEdit(value=nucleus.note, name="note", label="Note")
        FormDialog(
            self._corrections.viewer,
            "Keep the note",
            f"A note on {title_of(nucleus)}. It is exported with the names.",
            [field],
            lambda: self._corrections.note(nucleus, field.value),
        ).open()
        field.native.setFocus()

    def _on_selection(self) -> None:
        self.name_field.clear()  # What was typed was meant for another nucleus.
        self._fill()

    def _fill(self) -> None:
        session = self._session
        nucleus, chosen = session.current, [session.nuclei[label] for label in session.selection]
        self.name_field.setPlaceholderText("Type a name" if chosen else "Type to find a name")
        for certainty, each in self._answers.items():
            each.setEnabled(bool(chosen))
            each.setChecked(nucleus is not None and nucleus.certainty == certainty)
        self._answers["certain"].setText("No name" if nucleus and not nucleus.name else "Certain")
        self._skip.setEnabled(self._corrections.queue.active)
        self._unconfirm.setEnabled(any(each.certainty for each in chosen))
        self._note.setEnabled(nucleus is not None)
        self._delete.setEnabled(bool(chosen))
