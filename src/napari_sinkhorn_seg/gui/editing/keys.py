"""The keyboard while a result is shown.

People type a neuron's name without first clicking a field, and names use every letter and digit.
So no letter is a command, here or in napari: the first one moves the focus to the name field,
which then takes the digits too. Keys are caught at the widget that has the focus, because
napari's layer list, its layers and its canvas each act on them before its viewer's key map does.
"""

import sys
from collections.abc import Callable, Mapping

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtGui import QKeyEvent
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QAbstractSlider,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QDockWidget,
    QLineEdit,
    QListView,
    QPlainTextEdit,
    QTextEdit,
    QWidget,
)

_Key, _Modifier = Qt.Key, Qt.KeyboardModifier
_KEY_NAMES = {
    _Key.Key_Enter: "Return",
    _Key.Key_Backtab: "Tab",
    # A Mac's keyboard has no other key to delete with.
    _Key.Key_Backspace: "Delete" if sys.platform == "darwin" else "Backspace",
    **{getattr(_Key, f"Key_F{number}"): str(number) for number in range(1, 6)},
    **{
        getattr(_Key, f"Key_{name}"): name
        for name in ("Return", "Tab", "Delete", "Escape", "Space", "Home", "Up", "Down", "Z")
    },
}
_TEXT_FIELDS = (QLineEdit, QAbstractSpinBox, QTextEdit, QPlainTextEdit)
_LISTS = (QAbstractItemView, QAbstractSlider, QComboBox)
# The kinds of widget that keep a key's usual meaning while they have the focus.
_KEPT_BY = {
    **dict.fromkeys(("Tab", "Shift+Tab", "Space"), (QAbstractButton, QComboBox)),
    **dict.fromkeys(("Up", "Down", "Home"), _LISTS),
    **dict.fromkeys(("Delete", "Backspace"), (QListView,)),
    **dict.fromkeys("0123456789", (QComboBox,)),
    "Return": (QAbstractButton, QComboBox, QAbstractItemView),
}
_REPEATING = ("Up", "Down")
_SHOWS_RESULT = "sinkhorn_shows_result"  # A property of widgets.


class Keyboard(QObject):
    """Gives the window's keys to `commands`, for as long as `wanted()` is true.

    Args:
        window: napari's main window.
        commands: by key, written as "Ctrl+Shift+Z", "Return" or "1". F1 to F5 count as 1 to 5.
        on_letter: takes the first letter of a name.
        on_space: told True when Space goes down, and False when it comes up.
    """

    def __init__(
        self,
        window: QWidget,
        commands: Mapping[str, Callable[[], object]],
        on_letter: Callable[[str], None],
        on_space: Callable[[bool], None],
        wanted: Callable[[], bool],
    ) -> None:
        super().__init__(window)
        self._commands = commands
        self._on_letter = on_letter
        self._on_space = on_space
        self._wanted = wanted
        window.installEventFilter(self)
        QApplication.instance().focusChanged.connect(self._follow_focus)
        self._follow_focus(None, window.focusWidget())

    def watch(self, widget: QWidget) -> None:
        """Add a widget that shows the result: there, even in a list, Enter confirms a name."""
        widget.setProperty(_SHOWS_RESULT, True)
        widget.installEventFilter(self)

    def close(self) -> None:
        QApplication.instance().focusChanged.disconnect(self._follow_focus)
        self._wanted = lambda: False
        self.deleteLater()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        kind = event.type()
        if kind == QEvent.Type.KeyPress:
            return self._press(watched, event)
        released = kind == QEvent.Type.KeyRelease and event.key() == _Key.Key_Space
        if (released and not event.isAutoRepeat()) or kind == QEvent.Type.WindowDeactivate:
            self._on_space(False)
        return False

    def _follow_focus(self, _: QWidget | None, focus: QWidget | None) -> None:
        if focus is None:
            return
        top = focus.window()
        if (top.parent() if isinstance(top, QDockWidget) else top) is self.parent():
            focus.installEventFilter(self)

    def _press(self, watched: QObject, event: QKeyEvent) -> bool:
        # A key that the focused widget passed on to its parents is still that widget's.
        focus = watched.focusWidget() or watched
        editable = isinstance(focus, QComboBox) and focus.isEditable()
        if isinstance(focus, _TEXT_FIELDS) or editable or not self._wanted():
            return False
        chord = event.modifiers() & (_Modifier.ControlModifier | _Modifier.AltModifier)
        if event.text().isalpha() and not chord:
            self._on_letter(event.text())
            return True
        key = _name_of(event)
        confirms = key == "Return" and focus.property(_SHOWS_RESULT)
        if isinstance(focus, _KEPT_BY.get(key, ())) and not confirms:
            return False
        if key == "Space":
            self._on_space(True)
        elif key not in self._commands:
            return False
        elif key in _REPEATING or not event.isAutoRepeat():
            self._commands[key]()
        return True


def _name_of(event: QKeyEvent) -> str:
    held = event.modifiers()
    if held & _Modifier.AltModifier:
        return ""
    control = "Ctrl+" if held & _Modifier.ControlModifier else ""
    if event.text().isdecimal():  # Some keyboards need Shift for a digit.
        return control + event.text()
    shift = "Shift+" if held & _Modifier.ShiftModifier else ""
    return control + shift + _KEY_NAMES.get(event.key(), "")
