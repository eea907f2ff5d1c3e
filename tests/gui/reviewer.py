"""The driver's hands for a result: its table, its layers and the canvas."""

import numpy as np
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest

from tests.gui.driver import LEFT, PLAIN, Driver, menu_action


class Reviewer(Driver):
    table = property(lambda self: self.dock.review.table)
    layers = property(lambda self: self.space.editor.layers)
    points = property(lambda self: self.layers.centres.layer)
    labels = property(lambda self: self.layers.masks.layer)

    def delete(self, label):
        self.click_row(label)
        self.press("Q")

    def confirm(self, label):
        self.click_row(label)
        self.press("K")

    def choose_more(self, title):
        menu_action(self.button("More").menu(), title).trigger()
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
