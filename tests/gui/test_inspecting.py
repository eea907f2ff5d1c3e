"""Finding a nucleus and judging its name."""

import numpy as np
from napari.settings import get_settings
from qtpy.QtCore import QPoint
from qtpy.QtTest import QTest

from napari_sinkhorn_seg.gui.editing.certainty import certainties, grade_of
from napari_sinkhorn_seg.gui.editing.keys import review_keys
from napari_sinkhorn_seg.gui.layers.captions import LETTER_PIXELS, LINE_PIXELS
from napari_sinkhorn_seg.pipeline.edits import Delete, apply_edit
from tests.gui.driver import LEFT, PLAIN, SHIFT


def assert_looking_at(user, nucleus):
    x, y, z = nucleus.xyz_um
    dz, dy, dx = user.result.voxel_size_um
    assert user.session.selection == (nucleus.label,)
    assert user.labels.selected_label == nucleus.label
    assert user.viewer.dims.point[0] == nucleus.label
    assert abs(user.viewer.dims.point[1] - z) <= dz / 2
    assert np.allclose(user.viewer.scene.camera.center[1:], (y, x), atol=max(dy, dx))
    assert user.layers.probability.layer.get_value((nucleus.label, z, y, x), world=True) > 0.5
    user.assert_all_agree()


def test_table_point_label_and_slider_select_one_another(user, small):
    a, b, c, d = small.show(user).result.nuclei[10:14]
    user.click_row(a.label)
    assert_looking_at(user, a)
    user.points.selected_data = {11}
    assert_looking_at(user, b)
    user.labels.selected_label = c.label
    assert_looking_at(user, c)
    user.viewer.dims.set_current_step(0, d.label)
    assert_looking_at(user, d)

    user.session.select([])
    user.viewer.layers.selection.active = user.form.images[0]
    user.points.visible = False
    user.click_canvas(d.xyz_um)
    assert user.session.selection == (d.label,)
    user.points.visible = True
    user.click_canvas(d.xyz_um, SHIFT)
    assert user.session.selection == ()

    user.click_row(a.label)
    shown = [(row.name.text(), row.probability.text()) for row in user.dock.review.card.candidates]
    best = [(a.name, a.confidence), *a.alternatives]
    assert shown[: len(best)] == [(name, f"{p:.2f}") for name, p in best]
    user.choose_more("Give its probability map a layer")
    own = user.viewer.layers[f"{a.name} probability"]
    zyx, probability = user.result.probability_voxels(a.label)
    inside = np.round([own.world_to_data(at) for at in zyx * user.result.voxel_size_um])
    assert np.array_equal(own.data[tuple(inside.astype(int).T)], probability)

    user.viewer.dims.ndisplay = 3
    user.click_row(b.label)
    user.session.select([])
    QTest.mouseClick(user.canvas, LEFT, PLAIN, user.canvas.rect().center())
    assert np.allclose(user.session.current.xyz_um[:2], b.xyz_um[:2], atol=2.5)


def test_the_table_sorts_and_searches_and_names_do_not_overlap(user, small):
    small.show(user)
    header = user.table.horizontalHeader()
    QTest.mouseClick(header.viewport(), LEFT, PLAIN, QPoint(header.sectionPosition(1) + 20, 8))
    confidences = [row[1] for row in user.table_rows().values() if row[1]]
    assert confidences == sorted(confidences) and confidences[0] < confidences[-1]

    QTest.keyClicks(user.dock.review.search, "il2")
    expected = {n.name for n in user.result.nuclei if "IL2" in n.name}
    assert {row[0] for row in user.table_rows().values()} == expected != set()
    user.press("Return", on=user.dock.review.search)
    assert user.session.current.name in expected and not user.result.edited
    user.dock.review.search.clear()
    user.dock.review.filter.setCurrentText("Unsure")
    assert set(user.table_rows()) == {
        n.label for n in user.result.nuclei if grade_of(n) == "unsure"
    }

    def captions_at(zoom):
        user.viewer.scene.camera.zoom = zoom
        user.wait(lambda: not user.layers.captions.settled.isActive())
        rows = [row for row, text in enumerate(user.points.text.values) if text]
        yx = (user.points.data[rows] * user.points.scale)[:, 1:] * zoom
        apart = np.abs(yx[:, None] - yx) + 1000 * np.eye(len(rows))[..., None]
        assert (apart >= (LINE_PIXELS, 2 * LETTER_PIXELS)).any(axis=-1).all()
        return rows

    few, many = captions_at(2), captions_at(30)
    assert 0 < len(few) < len(many)
    off_slice = np.abs(user.points.data[many, 0] - user.viewer.dims.current_step[1])
    assert off_slice.max() > 1


def test_review_goes_least_sure_first_from_the_keyboard(user, small):
    small.show(user)
    queue, counter = user.space.editor.corrections.queue, user.dock.review.counter
    user.press("G", on=user.canvas)
    certainty = certainties(user.result)
    first = user.session.current
    assert certainty[first.label] == min(certainty.values())
    user.press("J")
    second = user.session.current
    assert certainty[second.label] == sorted(certainty.values())[1]
    assert queue.waiting()[-1] == first.label
    user.press("H")
    assert user.session.current == first

    # Faster than they can be solved: each key must act on what was on screen when it was pressed.
    meant = {}
    for key, rank in (("K", 0), ("F2", 1), ("Return", 0), ("Q", None), ("1", 0), ("Delete", None)):
        label = user.session.current.label
        if rank is not None:
            names = [row.name.text() for row in user.dock.review.card.candidates]
            name = user.session.current.name if key in ("K", "Return") else names[rank]
            meant[label] = name
        else:
            meant[label] = None
        user.press(key, settle=False)
        if user.dialog:  # The name was one of those just confirmed.
            user.answer("Cancel", settle=False)
            del meant[label]
            user.press("J", settle=False)
    assert len(meant) >= 5 and not user.result.edited
    user.settle()
    settled = {n.label: n.name for n in user.result.nuclei if n.pinned}
    assert settled | {n.label: None for n in user.result.removed} == meant
    assert counter.format().startswith(f"{len(settled)} of {len(user.result.nuclei)} checked")
    assert user.session.current.label not in meant
    user.assert_all_agree()
    symbols = {
        grade_of(nucleus): str(symbol)
        for nucleus, symbol in zip(user.result.nuclei, user.points.symbol, strict=True)
        if nucleus != user.session.current
    }
    assert len(set(symbols.values())) == len(symbols) > 1

    napari_keys = {str(key) for keys in get_settings().shortcuts.shortcuts.values() for key in keys}
    ours = review_keys(user.session, user.space.editor.corrections, print)
    assert {"V", "Shift+V"} <= napari_keys
    assert not napari_keys & {key.replace("Control", "Ctrl").replace("-", "+") for key in ours}
    user.press("S")
    assert user.points.mode == "select"


def test_the_checklist_shows_where_a_missing_neuron_belongs(user, small):
    small.show(user)
    nucleus = next(
        nucleus
        for nucleus in user.result.nuclei
        if nucleus.confidence > 0.9
        and nucleus.name in apply_edit(user.result, Delete((nucleus.label,))).missing_names()
    )
    user.click_row(nucleus.label)
    user.press("Q")
    user.tab("Checklist")
    user.click("Only missing")
    tree = user.dock.checklist.tree
    branches = [tree.topLevelItem(k) for k in range(tree.topLevelItemCount())]
    items = [branch.child(k) for branch in branches for k in range(branch.childCount())]
    listed = {item.text(0): item for item in items if not item.isHidden()}
    assert set(listed) == set(user.result.missing_names())
    assert listed[nucleus.name].text(1) == "missing (deleted)"

    tree.scrollToItem(listed[nucleus.name])
    QTest.mouseClick(
        tree.viewport(), LEFT, PLAIN, tree.visualItemRect(listed[nucleus.name]).center()
    )
    ring = user.viewer.layers["expected"]
    (expected,) = ring.data * ring.scale
    assert np.linalg.norm(expected[::-1] - nucleus.xyz_um) < 8
    assert np.allclose(user.viewer.scene.camera.center[1:], expected[1:], atol=0.5)

    user.click("Show the atlas")
    assert tuple(user.viewer.layers["atlas"].features["name"]) == user.result.atlas.names
    user.viewer.layers.remove("atlas")
    assert not user.dock.checklist.show_atlas.isChecked()

    user.click("Add it there")
    added = user.result.nucleus(user.label_of(nucleus.name))
    assert added.status == "added" and added.pinned
    assert "expected" not in user.viewer.layers
    user.assert_all_agree()
