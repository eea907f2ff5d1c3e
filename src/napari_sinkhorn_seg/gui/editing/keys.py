"""The review's keys, which work wherever one of its own widgets has the focus.

People type a neuron's name without first clicking a field, and names use every letter and digit.
So no letter is a command: the first one moves the focus to the name field, which then takes the
digits too.
"""

import sys
from collections.abc import Callable, Mapping

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtGui import QFocusEvent, QKeyEvent
from qtpy.QtWidgets import QAbstractItemView, QWidget

from napari_sinkhorn_seg.gui.common.parts import single_shot

_Key, _Modifier = Qt.Key, Qt.KeyboardModifier
_ARROWS = ("Up", "Down", "Left", "Right")
_RETURNS = Qt.FocusReason.PopupFocusReason, Qt.FocusReason.ActiveWindowFocusReason
_DOUBLE_PRESS_MS = 400
_KEY_NAMES = {
    _Key.Key_Enter: "Return",
    _Key.Key_Backtab: "Tab",
    # A Mac's keyboard has no other key to delete with.
    _Key.Key_Backspace: "Delete" if sys.platform == "darwin" else "Backspace",
    **{getattr(_Key, f"Key_F{number}"): str(number) for number in range(1, 6)},
    **{
        getattr(_Key, f"Key_{name}"): name
        for name in ("Return", "Tab", "Delete", "Escape", "Space", "Home", "Z", "F9", *_ARROWS)
    },
}


class Keyboard(QObject):
    """Gives the keys of the widgets that it watches to `commands`.

    Args:
        commands: by key, written as "Ctrl+Shift+Z", "Return" or "1". F1 to F5 count as 1 to 5.
        on_letter: takes the first letter of a name.
        on_space: told True when Space goes down, and False when it comes up.

    Attributes:
        returning: runs just after a list or a dialog has closed, whose Enter must not confirm.
    """

    def __init__(
        self,
        parent: QWidget,
        commands: Mapping[str, Callable[[], object]],
        on_letter: Callable[[str], None],
        on_space: Callable[[bool], None],
    ) -> None:
        super().__init__(parent)
        self._commands, self._on_letter, self._on_space = commands, on_letter, on_space
        self.returning = single_shot(self, lambda: None)

    def watch(self, widget: QWidget) -> None:
        widget.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        widget.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        kind = event.type()
        if kind == QEvent.Type.KeyPress:
            return self._press(watched, event)
        # PyQt may hand over the wrapper of a dead event that lay at the same address.
        if (
            kind == QEvent.Type.FocusIn
            and isinstance(event, QFocusEvent)
            and event.reason() in _RETURNS
        ):
            self.returning.start(_DOUBLE_PRESS_MS)
        released = kind == QEvent.Type.KeyRelease and event.key() == _Key.Key_Space
        if (released and not event.isAutoRepeat()) or kind == QEvent.Type.FocusOut:
            self._on_space(False)
        return False

    def _press(self, watched: QObject, event: QKeyEvent) -> bool:
        if letter := first_letter(event):
            self._on_letter(letter)
            return True
        key = _name_of(event)
        if isinstance(watched, QAbstractItemView) and key in (*_ARROWS, "Home"):
            return False
        if key != "Space" and key not in self._commands:
            return False
        stray = key == "Return" and self.returning.isActive()
        if key in _ARROWS or not (stray or event.isAutoRepeat()):
            self._commands.get(key, lambda: self._on_space(True))()
        return True


def first_letter(event: QKeyEvent) -> str:
    """The key's text if it can begin an answer; otherwise ""."""
    chord = event.modifiers() & (_Modifier.ControlModifier | _Modifier.AltModifier)
    return event.text() if (event.text().isalpha() or event.text() == "?") and not chord else ""


def _name_of(event: QKeyEvent) -> str:
    held, text = event.modifiers(), event.text()
    if text in ("#", "-"):  # Some keyboards need Shift or Alt for these.
        return text
    chord = "Ctrl+" if held & _Modifier.ControlModifier else ""
    chord += "Alt+" if held & _Modifier.AltModifier else ""
    if text.isdecimal():  # And some need Shift for a digit.
        return chord + text
    shift = "Shift+" if held & _Modifier.ShiftModifier else ""
    return chord + shift + _KEY_NAMES.get(event.key(), "")
