"""Slips of the hand must not delete or confirm anything."""

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_sinkhorn_seg.atlas.names import canonical_name
from tests.gui.driver import CONTROL, SHIFT

# Names outside the head's atlas that bring the digits it lacks.
OTHERS = ("DA8", "DA9", "DB7", "AS10", "VA11", "VD13", "PVT", "PQR", "R1AL")


@pytest.mark.slow
def test_typing_any_name_anywhere_changes_nothing(user, small):
    small.show(user)
    names, field = (*user.result.atlas.names, *OTHERS), user.screen.answers.name_field
    label = user.result.nuclei[5].label
    user.session.select([label])
    places = [user.screen, user.table, user.screen.answers, user.dock.checklist.tree]
    places.append(user.button("Undo"))
    for turn, name in enumerate(names):
        for place in places if name in ("AQR", "ASKL", "IL1L", "M1") else [places[turn % 3]]:
            place.setFocus()
            user.type(name.lower() if turn % 2 else name)
            assert canonical_name(field.text()) == name
            user.press("Escape", settle=False)
    user.settle()
    assert not user.result.edited and user.dialog is None
    assert user.session.selection == (label,) and user.points.mode == "pan_zoom"
    assert user.viewer.layers.selection.active is user.points and user.points.visible

    user.tab("Run")
    user.dock.run.run_button.setFocus()
    user.press("Return")  # Meant for the button.
    assert not user.result.edited
    user.tab("Review")

    # Beside napari's canvas, a click there hands the keys to the review.
    user.click("Show napari")
    user.canvas.setFocus()
    user.session.pick([label])
    user.type("IL1V")
    assert field.text() == "IL1V" and user.points.visible and not user.result.edited


@pytest.mark.slow
def test_a_doubled_enter_confirms_only_what_was_seen(user, small):
    small.show(user)
    user.press("Tab")
    seen = user.session.current.label
    user.press("Return", settle=False)
    user.wait(lambda: user.session.selection != (seen,))
    user.press("Return", "2", "Delete")
    assert [n.label for n in user.result.nuclei if n.is_corrected] == [seen]
    assert not user.result.removed and "too soon" in user.message
    user.press("Escape")

    before = user.result
    here, there = (n for n in before.nuclei if n.name in ("IL2L", "URXR"))
    for field, nucleus in ((user.dock.review.search, here), (user.screen, there)):
        user.session.select([])
        field.setFocus()
        user.type(nucleus.name.lower())
        user.press("Return", settle=False)
        QApplication.processEvents()
        user.press("Return")
        assert user.session.current == nucleus and user.result is before
        user.dock.review.search.clear()

    user.type(here.name.lower())
    user.press("Return")
    assert user.dialog.defaultButton().text() == f"Go to {here.name}"
    QTest.keyClick(user.dialog, Qt.Key.Key_Return)
    user.press("Return", on=user.screen)
    assert user.session.current == here and user.result is before

    # Given all the same, a name that the evidence rules out is pointed out.
    user.type_name(there.name)
    user.answer("Take the name")
    user.dock.review.filter.setCurrentText("Flagged")
    assert here.label in user.table_rows() and "Check it again" in user.card.remarks.text()


@pytest.mark.slow
def test_the_screen_covers_napari_and_gives_it_back(user, small):
    centre = user.window.centralWidget()
    margins = centre.contentsMargins()
    small.show(user)
    assert user.front is not user.window and user.session.napari_covered
    assert user.screen.canvas.width() > 0.6 * user.front.width()
    assert centre.contentsMargins() == margins and not centre.isAncestorOf(user.screen)
    assert user.canvas.updatesEnabled()
    layers = list(user.viewer.layers)
    user.press("Backspace", modifier=CONTROL)  # napari's key to delete a layer.
    assert list(user.viewer.layers) == layers

    user.click("Show napari")
    assert user.front is user.window and not user.screen.isVisible()
    assert not user.session.napari_covered and user.dock.width() < 0.45 * user.window.width()
    user.click_row(user.result.nuclei[0].label)
    user.press("2")  # Its candidates are out of sight, so this only shows them.
    assert user.screen.isVisible() and not user.result.edited

    user.close_dock()
    user.settle()
    assert not user.session.napari_covered


@pytest.mark.slow
def test_slips_with_tools_and_many_nuclei(user, small):
    small.show(user)
    count, nucleus = len(user.result.nuclei), user.result.nuclei[5]
    for tool, mode in (("Add", "add"), ("Move", "select")):
        for leave in (lambda tool=tool: user.click(tool), lambda: user.press("Escape")):
            user.click(tool)
            assert user.points.mode == mode and user.button(tool).isChecked()
            leave()
            assert user.points.mode == "pan_zoom" and not user.button(tool).isChecked()

    user.press("0")
    user.session.select([nucleus.label])
    user.session.select([], reveal=False)
    user.click_canvas(nucleus.xyz_um)
    user.press("Backspace", "1")
    assert len(user.result.nuclei) == count and user.result.nucleus(nucleus.label).pinned

    before = user.result
    user.click("Show napari")
    user.points.selected_data = set(range(count))
    assert len(user.session.selection) == count
    for act in (
        lambda: user.press("Return"),
        lambda: user.press("Delete", modifier=SHIFT),
        lambda: user.click("Merge"),
        user.points.remove_selected,
        lambda: setattr(user.points, "data", user.points.data + np.array([0, 1, 1])),
    ):
        act()
        assert str(count) in user.dialog.text()
        QTest.keyClick(user.dialog, Qt.Key.Key_Return)  # A second Enter must not agree.
        user.settle()
        assert user.dialog is None and user.result is before
        user.assert_all_agree()
    user.session.select([n.label for n in before.nuclei[:4]])
    user.press("Delete")
    user.answer("Delete 4 nuclei")
    assert len(user.result.nuclei) == count - 4

    user.viewer.layers.remove(user.points)
    QApplication.processEvents()
    assert "Restore deleted layers" in user.message
    user.choose_more("Restore deleted layers")
    assert user.points in user.viewer.layers
