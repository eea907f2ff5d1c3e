"""Works the real window as a user does: menus, buttons, keys and the mouse."""

import csv
from unittest import mock

import numpy as np
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QApplication, QDialog, QFileDialog, QScrollArea, QWidget

from napari_sinkhorn_seg.gui.dock import TITLE

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
SHIFT, CONTROL = Qt.KeyboardModifier.ShiftModifier, Qt.KeyboardModifier.ControlModifier
PATIENCE_MS = 180_000  # The first run compiles.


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
        self.settle()

    def close_dock(self):
        self.dock.parent().findChild(QWidget, "QTitleBarCloseButton").click()

    dock = property(lambda self: self.viewer.window.dock_widgets[TITLE])
    form = property(lambda self: self.dock.run.stack_form)
    table = property(lambda self: self.dock.review.table)
    session = property(lambda self: self.space.editor.session)
    result = property(lambda self: self.session.result)
    layers = property(lambda self: self.space.editor.layers)
    points = property(lambda self: self.layers.centres.layer)
    labels = property(lambda self: self.layers.masks.layer)
    message = property(lambda self: self.dock.status.message.text())

    @property
    def canvas(self):
        return next(w for w in self.window.findChildren(QWidget) if w.inherits("QOpenGLWidget"))

    def settle(self):
        """Wait until all that was asked for is done."""
        QApplication.processEvents()
        space = self.space
        self.wait(
            lambda: (
                not (space.jobs.busy or space.lookups.busy or (space.editor and self.session.busy))
            )
        )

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

    def choose_more(self, title):
        menu_action(self.button("More").menu(), title).trigger()
        self.settle()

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
        return text

    def export(self, folder, *options):
        self.click("Export…")
        self.dialog.folder.value = folder
        for option in options:
            self.click(option, self.dialog)
        self.click("Export", self.dialog)

    def press(self, *keys, modifier=PLAIN, on=None, settle=True):
        """With no event loop between the keys, as if typed faster than they can be solved."""
        for key in keys:
            target = on or self.window.focusWidget()
            QTest.keyClick(target, getattr(Qt.Key, f"Key_{key}"), modifier)
        if settle:
            self.settle()

    def type_name(self, text):
        self.press("N", on=self.canvas)
        QTest.keyClicks(self.window.focusWidget(), text)
        self.press("Return")

    def label_of(self, name):
        return next(nucleus.label for nucleus in self.result.nuclei if nucleus.name == name)

    def table_rows(self):
        """Label to the texts of its row, in the table's order."""
        model = self.table.model()
        return {
            model.index(row, 0).data(Qt.ItemDataRole.UserRole): [
                model.index(row, column).data() for column in range(model.columnCount())
            ]
            for row in range(model.rowCount())
        }

    def click_row(self, label, modifier=PLAIN):
        index = self.table.model().index(list(self.table_rows()).index(label), 0)
        self.table.scrollTo(index)
        QTest.mouseClick(
            self.table.viewport(), LEFT, modifier, self.table.visualRect(index).center()
        )

    def pixel_of(self, xyz_um):
        """On the canvas, in the 2-D view."""
        frame, camera = self.layers.centres.frame, self.viewer.scene.camera
        world = frame.voxels_to_world(frame.to_voxels([xyz_um]))[0]
        y, x = (world[1:] - camera.center[1:]) * camera.zoom
        return QPoint(round(x + self.canvas.width() / 2), round(y + self.canvas.height() / 2))

    def click_canvas(self, xyz_um, modifier=PLAIN, *, settle=True):
        QTest.mouseClick(self.canvas, LEFT, modifier, self.pixel_of(xyz_um))
        if settle:
            self.settle()

    def drag(self, start_um, end_um):
        start, end = self.pixel_of(start_um), self.pixel_of(end_um)
        QTest.mousePress(self.canvas, LEFT, PLAIN, start)
        for point in ((start + end) / 2, end):
            before = self.points.data.copy()
            QTest.mouseMove(self.canvas, point)
            # napari throttles mouse moves.
            self.wait(lambda before=before: not np.array_equal(self.points.data, before))
        QTest.mouseRelease(self.canvas, LEFT, PLAIN, end)
        self.settle()

    def assert_all_agree(self):
        """Layers and table show the model, and nothing else."""
        result, features = self.result, self.points.features
        nuclei = result.nuclei
        assert list(features["label"]) == [n.label for n in nuclei]
        assert list(features["name"]) == [n.name for n in nuclei]
        assert list(features["status"]) == [n.status for n in nuclei]
        positions = (self.points.data * result.voxel_size_um)[:, ::-1]
        np.testing.assert_allclose(
            positions, np.reshape([n.xyz_um for n in nuclei], (-1, 3)), atol=1e-6
        )
        for caption, nucleus in zip(self.points.text.values, nuclei, strict=True):
            assert caption.rstrip("?") in ("", nucleus.name)
        assert np.array_equal(self.labels.data, result.label_image())
        rows = {k: (row[0], row[1], row[4][2:]) for k, row in self.table_rows().items()}
        assert rows == {
            n.label: (n.name or f"#{n.label}", f"{n.confidence:.2f}" * bool(n.name), n.status)
            for n in nuclei
        }
        selection = set(self.session.selection)
        assert {features["label"][row] for row in self.points.selected_data} == selection
        chosen = self.table.selectionModel().selectedRows()
        assert {index.data(Qt.ItemDataRole.UserRole) for index in chosen} == selection
