"""The driver's hands for a result: its table, its layers and the canvas."""

import numpy as np
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_sinkhorn_seg.gui.editing.evidence import state_of
from tests.gui.driver import LEFT, PLAIN, Driver, menu_action


class Reviewer(Driver):
    table = property(lambda self: self.dock.review.table)
    layers = property(lambda self: self.space.screen.layers)
    points = property(lambda self: self.layers.centres.layer)
    labels = property(lambda self: self.layers.masks.layer)
    screen = property(lambda self: self.space.screen)
    card = property(lambda self: self.screen.card)
    queue = property(lambda self: self.screen.corrections.queue)
    view = property(lambda self: self.screen.navigation.view)

    def written(self):
        """The marks whose names are on the review's canvas, by their text."""
        self.screen.canvas.repaint()
        return {mark.text: mark for mark, _ in self.screen.canvas.written}

    def delete(self, label):
        self.click_row(label)
        self.press("Delete")

    def confirm(self, label):
        self.click_row(label)
        self.press("Return")

    def choose_more(self, title):
        menu_action(self.button("More").menu(), title).trigger()
        self.settle()

    def type(self, text):
        """Letter by letter, to whichever widget has the focus by then."""
        for letter in text:
            QTest.keyClicks(self.focus, letter)

    def type_name(self, text):
        self.type("n" + text)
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

    def pane_of(self, xyz_um):
        panes = self.screen.navigation.panes()
        return min(panes, key=lambda pane: float(np.ravel(pane.hidden_by_um(xyz_um))[0]))

    def pixel_of(self, xyz_um):
        return QPoint(*np.round(self.pane_of(xyz_um).pixels(xyz_um)).astype(int).tolist())

    def click_canvas(self, xyz_um, modifier=PLAIN, *, settle=True):
        self.screen.canvas.repaint()
        QTest.mouseClick(self.screen.canvas, LEFT, modifier, self.pixel_of(xyz_um))
        if settle:
            self.settle()

    def drag(self, start, end, on=None):
        """From pixel to pixel."""
        on = on or self.screen.canvas
        QTest.mousePress(on, LEFT, PLAIN, start)
        for point in ((start + end) / 2, end):
            # QTest.mouseMove of Qt 5 forgets the button.
            move = QMouseEvent(
                QEvent.Type.MouseMove,
                QPointF(point),
                QPointF(on.mapToGlobal(point)),
                Qt.MouseButton.NoButton,
                LEFT,
                PLAIN,
            )
            QApplication.sendEvent(on, move)
        QTest.mouseRelease(on, LEFT, PLAIN, end)
        self.settle()

    def assert_all_agree(self):
        """Layers and table show the model, and nothing else."""
        self.wait(lambda: not self.layers.busy)
        result, features = self.result, self.points.features
        nuclei = result.nuclei
        assert list(features["label"]) == [n.label for n in nuclei]
        assert list(features["name"]) == [n.name for n in nuclei]
        assert list(features["status"]) == [n.status for n in nuclei]
        positions = (self.points.data * result.voxel_size_um)[:, ::-1]
        np.testing.assert_allclose(
            positions, np.reshape([n.xyz_um for n in nuclei], (-1, 3)), atol=1e-6
        )
        assert np.array_equal(np.asarray(self.labels.data), result.label_image())
        rows = {
            k: (row[0], row[1], row[4][2:].removesuffix(" ✎"))
            for k, row in self.table_rows().items()
        }
        assert rows == {
            n.label: (
                n.answer or n.name or f"#{n.label}",
                f"{n.confidence:.2f}" * bool(n.name),
                state_of(n),
            )
            for n in nuclei
        }
        selection = set(self.session.selection)
        assert {features["label"][row] for row in self.points.selected_data} == selection
        chosen = self.table.selectionModel().selectedRows()
        assert {index.data(Qt.ItemDataRole.UserRole) for index in chosen} == selection
