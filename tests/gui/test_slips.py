"""Slips of the hand must not delete or confirm anything."""

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QListView

from napari_sinkhorn_seg.atlas.names import canonical_name
from tests.gui.driver import SHIFT

# Names outside the head's atlas that bring the digits it lacks.
OTHERS = ("DA8", "DA9", "DB7", "AS10", "VA11", "VD13", "PVT", "PQR", "R1AL")


def test_typing_any_name_anywhere_changes_nothing(user, small):
    small.show(user)
    names, field = (*user.result.atlas.names, *OTHERS), user.card.name_field
    layer_list = next(w for w in user.window.findChildren(QListView) if w.inherits("QtLayerList"))
    label = user.result.nuclei[5].label
    user.session.select([label])
    user.press("0")
    places = [user.canvas, user.table, layer_list, user.screen.canvas, user.dock.checklist.tree]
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

    user.session.select([])
    user.type(user.result.nucleus(label).name)
    user.press("Return")
    assert user.session.selection == (label,) and not user.result.edited

    search = user.dock.review.search
    search.setFocus()
    user.type("il2")
    user.press("Return")
    assert user.session.current.name.startswith("IL2") and not user.result.edited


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
    user.press("Backspace", "1", on=user.canvas)
    assert len(user.result.nuclei) == count and user.result.nucleus(nucleus.label).pinned

    before = user.result
    user.points.selected_data = set(range(count))
    assert len(user.session.selection) == count
    for act in (
        lambda: user.press("Return", on=user.canvas),
        lambda: user.press("Delete", modifier=SHIFT, on=user.canvas),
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
    user.press("Delete", on=user.canvas)
    user.answer("Delete 4 nuclei")
    assert len(user.result.nuclei) == count - 4

    user.viewer.layers.remove(user.points)
    QApplication.processEvents()
    assert "Restore deleted layers" in user.message
    user.choose_more("Restore deleted layers")
    assert user.points in user.viewer.layers
