"""Questions to the user."""

from collections.abc import Callable, Mapping
from pathlib import Path

from napari import Viewer
from napari.utils.history import get_open_history, update_open_history
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractButton, QFileDialog, QMessageBox, QWidget


def window_of(viewer: Viewer) -> QWidget:
    return viewer.window.main_menu.window()


def ask(
    viewer: Viewer, text: str, answers: Mapping[str, Callable[[], object]], *, risky: bool = False
) -> None:
    """Offer `answers` and Cancel. Enter gives the first answer, or Cancel if it is `risky`."""
    box = QMessageBox(window_of(viewer))
    box.setWindowTitle("Sinkhorn Segmentation")
    box.setIcon(QMessageBox.Icon.Warning if risky else QMessageBox.Icon.Question)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(text)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    buttons = [box.addButton(title, QMessageBox.ButtonRole.AcceptRole) for title in answers]
    cancel = box.addButton(QMessageBox.StandardButton.Cancel)
    box.setDefaultButton(cancel if risky else buttons[0])

    def answer(clicked: QAbstractButton) -> None:
        for button, action in zip(buttons, answers.values(), strict=True):
            if clicked is button:
                action()

    box.finished.connect(lambda _: answer(box.clickedButton()))
    box.open()


def choose_file(parent: QWidget, title: str, kinds: str = "") -> Path | None:
    return _remembered(QFileDialog.getOpenFileName(parent, title, last_folder(), kinds)[0])


def choose_folder(parent: QWidget, title: str) -> Path | None:
    return _remembered(QFileDialog.getExistingDirectory(parent, title, last_folder()))


def choose_new_file(parent: QWidget, title: str, name: str) -> Path | None:
    start = str(Path(last_folder()) / name)
    return _remembered(QFileDialog.getSaveFileName(parent, title, start)[0])


def last_folder() -> str:
    """Shared with napari's own File menu."""
    return next(iter(get_open_history()), str(Path.home()))


def _remembered(path: str) -> Path | None:
    if not path:
        return None
    update_open_history(path)
    return Path(path)
