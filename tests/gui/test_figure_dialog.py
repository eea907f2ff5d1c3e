import numpy as np
import pytest
from qtpy.QtCore import QPoint
from qtpy.QtTest import QTest

from tests.gui.driver import LEFT, PLAIN
from tests.io.exports.test_figure import Svg


@pytest.mark.slow
def test_the_figure_is_saved_as_it_was_chosen_and_cropped_in_the_preview(user, small, tmp_path):
    small.show(user)
    user.click("Figure…")
    dialog = user.dialog

    def seen():
        user.wait(lambda: not dialog.busy)
        return dialog.preview.grab().toImage()

    three = seen()
    for title in ("Right", "Ventral"):
        user.click(title, dialog)
    one = seen()
    assert one != three

    start = QPoint(dialog.preview.width() // 4, 0)
    QTest.mousePress(dialog.preview, LEFT, PLAIN, start)
    QTest.mouseRelease(dialog.preview, LEFT, PLAIN, start * 2 + QPoint(0, 2000))
    assert seen() != one

    dialog.fields.file.value = tmp_path / "head"
    QTest.keyClicks(dialog.fields.names.native, "nobody")
    user.click("Save the figure", dialog)
    assert user.dialog is dialog and "is named nobody" in dialog.problem.text()
    dialog.fields.names.native.clear()
    user.click("Save the figure", dialog)
    svg = Svg(tmp_path / "head.svg")
    assert "Saved the figure" in user.message and len(svg.images) == 1
    assert "own pixels" in svg.text and "cropped" in svg.text
    assert 0 < len(svg.names) < len(user.result.nuclei) / 3 and np.ptp(svg.pixels()) > 200
