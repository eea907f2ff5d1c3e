"""Finding a nucleus, judging its name, and going through a head."""

import numpy as np
from qtpy.QtCore import QPoint
from qtpy.QtTest import QTest

from napari_sinkhorn_seg.atlas.names import mirror_name
from napari_sinkhorn_seg.gui.editing.review_queue import (
    candidates,
    grade_of,
    holder_of,
    review_order,
)
from napari_sinkhorn_seg.gui.review.card import CHANGE, HOLDER, PARTNER
from napari_sinkhorn_seg.pipeline.edits import Delete, apply_edit
from tests.gui.driver import LEFT, PLAIN, SHIFT


def test_a_ganglion_is_finished_before_the_next():
    certainty, ganglion = np.array([0.5, 0.1, 0.8, 0.3, 0.6, 0.2]), "abaccb"
    assert review_order(range(6), certainty, ganglion, "") == [1, 5, 3, 4, 0, 2]
    assert review_order(range(6), certainty, ganglion, "a") == [0, 2, 1, 5, 3, 4]


def test_a_review_from_the_keyboard_and_the_gallery(user, rendered):
    rendered.show(user)
    user.click("Accept")
    queue, table = user.queue, user.card.candidates
    user.press("Tab", on=user.screen.canvas)
    first = user.session.current
    assert first.label in queue.unsure()
    user.press("Tab")
    assert queue.waiting()[len(queue.unsure()) - 1] == first.label
    user.press("Tab", modifier=SHIFT)
    assert user.session.current == first
    user.press("Tab")
    QTest.mouseClick(user.screen.canvas, LEFT, PLAIN, QPoint(2, 2))
    assert queue.active and user.session.current

    # The evidence for a rival name is on the screen, and what it foretells comes true.
    nucleus, rank, name = next(
        (n, rank, name)
        for n in map(user.session.nuclei.get, queue.unsure())
        for rank, (name, chance) in enumerate(candidates(user.result, n))
        if chance > 0.02 and holder_of(user.result, name, n.label) and n.name
    )
    holder = holder_of(user.result, name)
    user.click_row(nucleus.label)
    user.settle()
    user.wait(lambda: not table.busy)
    assert name in table.buttons[rank].text() and not table.item(rank, HOLDER).icon().isNull()
    assert table.item(rank, HOLDER).text().endswith(f"{holder.confidence:.2f}")
    assert table.item(rank, PARTNER).text().startswith((mirror_name(name), "unpaired"))
    assert user.screen.canvas.rect().contains(user.pixel_of(holder.xyz_um))
    foretold = table.item(rank, CHANGE).text().splitlines()[0]
    reused = user.session.solve.cache_info().hits
    user.press(str(rank + 1), "Return")  # The second key comes before the next nucleus is seen.
    assert user.session.solve.cache_info().hits > reused
    assert {n.label: n.name for n in user.result.nuclei if n.pinned} == {nucleus.label: name}
    assert foretold == f"{name} → {user.result.nucleus(holder.label).name or 'none'}"

    while queue.active:
        ganglion = queue.ganglion_by_label[user.session.current.label]
        assert user.session.current.label in queue.unsure()
        skipped_ones = {first.label}
        user.press("Return")
        left = {queue.ganglion_by_label[n] for n in set(queue.unsure()) - skipped_ones}
        if ganglion in left and user.session.current.label not in skipped_ones:
            assert queue.ganglion_by_label[user.session.current.label] == ganglion
    assert "unsure names are done" in user.message and not queue.unsure()

    user.click("Gallery", user.screen.bar)
    gallery, before = user.screen.gallery, {n.label for n in user.result.nuclei if n.pinned}
    items = [gallery.tiles.item(place) for place in range(gallery.tiles.count())]
    names = [item.text()[2:] for item in items]
    at = gallery.tiles.visualItemRect(items[0]).center()
    QTest.mouseClick(gallery.tiles.viewport(), LEFT, PLAIN, at)
    user.click(f"Confirm {len(names) - 1} ticked names", gallery)
    added = {n.name for n in user.result.nuclei if n.pinned and n.label not in before}
    assert added == set(names[1:]) and len(added) > 3
    user.assert_all_agree()


def test_the_table_and_the_checklist(user, small):
    small.show(user)
    header = user.table.horizontalHeader()
    QTest.mouseClick(header.viewport(), LEFT, PLAIN, QPoint(header.sectionPosition(1) + 20, 8))
    confidences = [row[1] for row in user.table_rows().values() if row[1]]
    assert confidences == sorted(confidences) and confidences[0] < confidences[-1]
    user.dock.review.search.setText("il2")
    expected = {n.name for n in user.result.nuclei if "IL2" in n.name}
    assert {row[0] for row in user.table_rows().values()} == expected != set()
    user.dock.review.search.clear()
    user.dock.review.filter.setCurrentText("Unsure")
    unsure = {n.label for n in user.result.nuclei if grade_of(n) == "unsure"}
    assert set(user.table_rows()) == unsure
    user.dock.review.filter.setCurrentText("All")

    nucleus = next(
        nucleus
        for nucleus in user.result.nuclei
        if nucleus.confidence > 0.9
        and nucleus.name in apply_edit(user.result, Delete((nucleus.label,))).missing_names()
    )
    user.delete(nucleus.label)
    user.tab("Checklist")
    user.click("Only missing")
    tree = user.dock.checklist.tree
    branches = [tree.topLevelItem(k) for k in range(tree.topLevelItemCount())]
    items = [branch.child(k) for branch in branches for k in range(branch.childCount())]
    listed = {item.text(0): item for item in items if not item.isHidden()}
    assert set(listed) == set(user.result.missing_names())
    assert listed[nucleus.name].text(1) == "missing (deleted)"

    tree.scrollToItem(listed[nucleus.name])
    at = tree.visualItemRect(listed[nucleus.name]).center()
    QTest.mouseClick(tree.viewport(), LEFT, PLAIN, at)
    user.click("Show the atlas")
    user.screen.canvas.repaint()
    written = {mark.text: mark for mark, _ in user.screen.canvas.written}
    assert np.linalg.norm(written[f"{nucleus.name} expected"].xyz_um - nucleus.xyz_um) < 8
    assert any(mark.shape == "expected" for mark in written.values())

    user.click("Add it there")
    added = user.result.nucleus(user.label_of(nucleus.name))
    assert added.status == "added" and added.pinned and not user.screen.marks.missing
    user.assert_all_agree()
