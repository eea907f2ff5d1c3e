"""Works the real window as a user does: menus, buttons, keys and the mouse."""

import csv
from unittest import mock

from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QApplication, QDialog, QFileDialog, QScrollArea, QWidget

from napari_sinkhorn_seg.gui.dock import TITLE
from napari_sinkhorn_seg.gui.opening.running import preload
from napari_sinkhorn_seg.gui.studying.study import Study

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
SHIFT, CONTROL = Qt.KeyboardModifier.ShiftModifier, Qt.KeyboardModifier.ControlModifier
ALT = Qt.KeyboardModifier.AltModifier
PATIENCE_MS = 180_000  # Enough for a busy machine.


def menu_action(menu, title):
    for action in menu.actions():
        if action.text().replace("&", "").startswith(title):
            return action
        if action.menu() and (found := menu_action(action.menu(), title)):
            return found
    return None


def read_rows(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def facts(result):
    """All that a user can see of a result, in a form that compares equal."""
    return [repr(nucleus) for nucleus in (*result.nuclei, *result.removed)]


class Driver:
    def __init__(self, viewer, wait_until):
        self.viewer = viewer
        self.window = viewer.window.main_menu.window()
        self.wait = lambda condition: wait_until(condition, timeout=PATIENCE_MS)
        self.window.resize(1000, 740)  # Drawing in software is most of a test's time.
        self.window.activateWindow()

    def open_dock(self):
        menu_action(self.viewer.window.plugins_menu, TITLE).trigger()
        self.wait(self.dock.isVisible)
        self.space = self.dock.space
        preload().result()
        self.settle()

    def close_dock(self):
        self.dock.parent().findChild(QWidget, "QTitleBarCloseButton").click()

    dock = property(lambda self: self.viewer.window.dock_widgets[TITLE])
    form = property(lambda self: self.dock.run.stack_form)
    session = property(lambda self: self.space.screen.session)
    result = property(lambda self: self.session.result)
    offered = property(lambda self: " ".join(offer.text for offer in self.space.prompts.values()))
    message = property(lambda self: self.dock.status.message.text())

    @property
    def canvas(self):
        return next(w for w in self.window.findChildren(QWidget) if w.inherits("QOpenGLWidget"))

    @property
    def front(self):
        """The floating dock, or else napari's window."""
        return self.viewer.window.dock_widgets.get(TITLE, self.window).window()

    focus = property(lambda self: self.front.focusWidget())

    def settle(self):
        """Wait until all that was asked for is done."""
        QApplication.processEvents()
        self.wait(self._idle)
        self.space.wait_for_saves()
        QApplication.processEvents()
        self.wait(self._idle)

    def _idle(self):
        return not (self.space.busy or Study.of(self.space).listing.busy)

    def button(self, title, within=None):
        buttons = (within or self.dock).findChildren(QAbstractButton)
        (found,) = [b for b in buttons if b.isVisible() and b.text().replace("&", "") == title]
        return found

    def click(self, title, within=None, *, settle=True):
        button = self.button(title, within)
        assert button.isEnabled(), title
        QTest.mouseClick(button, LEFT, pos=QPoint(8, button.height() // 2))
        if settle:
            self.settle()

    def click_and_choose(self, title, path):
        """The system's file dialog is the one thing that is stood in for."""
        with (
            mock.patch.object(QFileDialog, "getOpenFileName", return_value=(str(path), "")),
            mock.patch.object(QFileDialog, "getSaveFileName", return_value=(str(path), "")),
            mock.patch.object(QFileDialog, "getExistingDirectory", return_value=str(path)),
        ):
            self.click(title)

    def scrolls(self):
        """Whether any of the dock's controls is out of view."""
        areas = [area for area in self.dock.findChildren(QScrollArea) if area.isVisible()]
        areas = [area for area in areas if area.widget().findChildren(QAbstractButton)]
        return any(
            a.horizontalScrollBar().maximum() or a.verticalScrollBar().maximum() for a in areas
        )

    def tab(self, title):
        bar = self.dock.tabs.tabBar()
        place = [bar.tabText(k) for k in range(bar.count())].index(title)
        QTest.mouseClick(bar, LEFT, pos=bar.tabRect(place).center())
        QApplication.processEvents()

    def pick(self, choice, text):
        place = choice.findText(text, Qt.MatchFlag.MatchStartsWith)
        assert place >= 0, text
        choice.setCurrentIndex(place)
        choice.activated.emit(place)
        self.settle()

    @property
    def dialog(self):
        return next((d for d in self.window.findChildren(QDialog) if d.isVisible()), None)

    def answer(self, title, *, settle=True):
        """Press a button of the open question, and return the question."""
        box = self.dialog
        text = box.text()
        self.click(title, box, settle=settle)
        self.front.activateWindow()  # As a window manager would.
        QApplication.processEvents()
        return text

    def export(self, folder, *options):
        self.click("Export…")
        self.dialog.fields.folder.value = folder
        for option in options:
            self.click(option, self.dialog)
        self.click("Export", self.dialog)

    def press(self, *keys, modifier=PLAIN, on=None, settle=True):
        """With no event loop between the keys, as if typed faster than they can be solved."""
        for key in keys:
            target = on or self.focus
            QTest.keyClick(target, getattr(Qt.Key, f"Key_{key}"), modifier)
        if settle:
            self.settle()
