"""What the plugin tells the user, and asks them."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Literal

from magicgui.types import FileDialogMode
from magicgui.widgets import CheckBox, Container, FileEdit, Widget
from napari import Viewer
from napari.utils.history import get_open_history, update_open_history
from qtpy.QtCore import QObject, Qt
from qtpy.QtWidgets import (
    QAbstractButton,
    QApplication,
    QDialog,
    QFileDialog,
    QLabel,
    QMessageBox,
    QPushButton,
    QWidget,
)

from napari_sinkhorn_seg.errors import InputError, Remedy, worded
from napari_sinkhorn_seg.gui.common.parts import STYLE, button, column, plain_label, row, text_width
from napari_sinkhorn_seg.pipeline.settings import Settings

Level = Literal["info", "warning", "error"]
logger = logging.getLogger(__name__)

# A remedy's field has its setting's name as its title, but for these.
_FIELDS = {
    **{each.name: f"the {each.metadata['title']} field" for each in fields(Settings)},
    "voxel_size": "the Voxel size fields",
    "channels": "the Red, Green, Blue and White fields",
    "centers": "the Start from field",
    "labels": "the Start from field",
    "name_tracks": "the Tracks tab",
    "batch": "Run a batch, in the Study tab",
    "control": "Groups, in the Study tab",
    "group_by_folder": "Groups, in the Study tab",
}

FOLDER, NEW_FILE = FileDialogMode.EXISTING_DIRECTORY, FileDialogMode.OPTIONAL_FILE


@dataclass(frozen=True)
class Message:
    """`text` is plain text, and may hold the user's own words. Its remedies become fields."""

    text: str
    level: Level = "info"

    def __post_init__(self) -> None:
        object.__setattr__(self, "text", in_dock_terms(self.text))

    @classmethod
    def of(cls, text: str, notices: Sequence[str]) -> "Message":
        """News of a success, with whatever the core warned of on the way."""
        return cls(in_dock_terms(text, *notices), "warning" if notices else "info")


def in_dock_terms(*messages: object, between: str = " ") -> str:
    """The text of errors or notices, with the window's field for each remedy."""

    def field(remedy: Remedy) -> str:
        title = remedy.setting.replace("_", " ").capitalize()
        place = _FIELDS.get(remedy.setting, f"the {title} field")
        value = "None" if remedy.value == "none" else remedy.value
        return f"{value} in {place}" if value else place

    return between.join(worded(message, field) for message in messages)


def explain(error: Exception) -> Message:
    """One plain message for any failure; only a fault of ours is logged with its traceback."""
    if isinstance(error, InputError):
        return Message(str(error), "error")
    if isinstance(error, MemoryError):
        return Message("Out of memory. Close other stacks or programs and try again.", "error")
    if isinstance(error, OSError):
        return Message(f"{error}. Check the folder and the disk, and try again.", "error")
    logger.error("Unexpected failure", exc_info=error)
    return Message(
        f"That failed unexpectedly ({type(error).__name__}: {error}). Your work is unchanged.",
        "error",
    )


def plural(count: int, one: str, many: str = "") -> str:
    return f"{count} {one if count == 1 else many or one + 's'}"


def window_of(viewer: Viewer) -> QWidget:
    return viewer.window.main_menu.window()


class Disguise(QObject):
    """Rewrites what one window tells and asks, so that a blind study can hide its worms' names."""

    @classmethod
    def of(cls, window: QObject) -> "Disguise":
        return window.findChild(cls) or cls(window)

    def __init__(self, window: QObject) -> None:
        super().__init__(window)
        self.rewrite: Callable[[str], str] = str


def front_window(viewer: Viewer) -> QWidget:
    """napari's window, or the floating dock that covers it. A dialog must open over that."""
    window, owner = window_of(viewer), QApplication.activeWindow()
    while isinstance(owner, QDialog) and owner.parentWidget():
        owner = owner.parentWidget().window()
    return owner if owner and owner.parentWidget() is window else window


def ask(
    viewer: Viewer, text: str, answers: Mapping[str, Callable[[], object]], *, risky: bool = False
) -> None:
    """Offer `answers` and Cancel. Enter gives the first answer, or Cancel if it is `risky`."""
    box = QMessageBox(front_window(viewer))
    box.setWindowTitle("Sinkhorn Segmentation")
    box.setIcon(QMessageBox.Icon.Warning if risky else QMessageBox.Icon.Question)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(Disguise.of(window_of(viewer)).rewrite(in_dock_terms(text)))
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    buttons = [box.addButton(title, QMessageBox.ButtonRole.AcceptRole) for title in answers]
    cancel = box.addButton(QMessageBox.StandardButton.Cancel)
    box.setDefaultButton(cancel if risky else buttons[0])

    def answer(clicked: QAbstractButton) -> None:
        for each, action in zip(buttons, answers.values(), strict=True):
            if clicked is each:
                action()

    box.finished.connect(lambda _: answer(box.clickedButton()))
    box.open()


class FormDialog(QDialog):
    """magicgui fields above Cancel and a button that calls `action`.

    If `action` fails, the dialog stays open and says why. `fields` has each field by its name.
    """

    def __init__(
        self,
        viewer: Viewer,
        title: str,
        text: str,
        fields: Sequence[Widget],
        action: Callable[[], None],
    ) -> None:
        super().__init__(front_window(viewer))
        self.fields = Container(widgets=fields)
        self.problem = plain_label(role="error")
        self._action = action
        text = Disguise.of(window_of(viewer)).rewrite(text)
        self.setWindowTitle(title)
        self.setStyleSheet(STYLE)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setMinimumWidth(620)
        go = button(title, "", self._act, role="primary")
        answers = row(button("Cancel", "", self.reject), go)
        layout = column(self, plain_label(text), self.fields.native, self.problem, answers)
        layout.setContentsMargins(12, 12, 12, 12)
        self.problem.hide()
        # magicgui lines the titles up before they have napari's font.
        titles = self.fields.native.findChildren(QLabel)
        for each in titles:
            each.setMinimumWidth(max(text_width(other.text()) for other in titles))
        for each in self.findChildren(QPushButton):
            each.setAutoDefault(each is go)
        go.setDefault(True)

    def show_only_with(self, box: CheckBox, fields: Sequence[Widget]) -> None:
        def follow() -> None:
            for field in fields:
                field.visible = box.value

        box.native.toggled.connect(follow)
        follow()

    def _act(self) -> None:
        try:
            self._action()
        except Exception as error:
            self.problem.setText(explain(error).text)
            self.problem.show()
        else:
            self.accept()


def typed_path(field: FileEdit) -> Path | None:
    """A relative path starts from the folder last opened: users know no working directory."""
    typed = field.line_edit.value.strip()
    return Path(last_folder()) / Path(typed).expanduser() if typed not in ("", ".") else None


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
