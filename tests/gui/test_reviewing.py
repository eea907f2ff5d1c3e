"""Finding a nucleus, judging its name, and going through a head."""

from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest

from napari_sinkhorn_seg.anatomy.colours import grade_of
from napari_sinkhorn_seg.atlas.names import mirror_name
from napari_sinkhorn_seg.gui.editing.evidence import candidates, holder_of, why_not_likeliest
from napari_sinkhorn_seg.gui.review.card import CHANGE, HOLDER, PARTNER
from napari_sinkhorn_seg.pipeline.edits import Delete, apply_edit
from napari_sinkhorn_seg.pipeline.review import to_review, unanswered, whereabouts
from tests.gui.driver import ALT, CONTROL, LEFT, PLAIN, SHIFT, read_rows


def answers(user):
    return {n.label: n.certainty for n in user.result.nuclei if n.certainty}


def click_tile(user, place, *, caption=False):
    tiles = user.screen.gallery.tiles
    rect = tiles.rects()[place]
    at = QPoint(int(rect.left()) + 8, int(rect.bottom() - 5 if caption else rect.top() + 8))
    QTest.mouseClick(tiles, LEFT, PLAIN, at)


@pytest.mark.slow
def test_each_kind_of_answer_by_key_and_by_mouse(user, small, tmp_path):
    small.show(user)
    expected = {}
    for certainty, held, title, typed in (
        ("certain", PLAIN, "Certain", str.lower),
        ("probably", SHIFT, "Probably", lambda name: name + "?"),
        ("class", ALT, "Class only", lambda name: name[:-1]),
        ("unknown", None, "Cannot tell", lambda name: "?"),
    ):
        for way in ("click", "type", *["key"] * (held is not None)):
            paired = (n for n in user.result.nuclei if mirror_name(n.name) != n.name)
            nucleus = next(n for n in paired if not n.certainty)
            user.click_row(nucleus.label)
            if way == "click":
                user.click(title, settle=False)
            else:
                user.type(typed(nucleus.name) * (way == "type"))
                user.press("Return", modifier=held if way == "key" else PLAIN, settle=False)
            user.wait(lambda: not (user.session.busy or user.screen.keyboard.returning.isActive()))
            expected[nucleus.label] = certainty
            assert answers(user) == expected and user.button(title).isChecked(), (title, way)
    assert not set(expected) & set(user.queue.waiting(by_ganglion=False))

    first, second = list(expected)[:2]
    user.click_row(first)
    user.settle()
    assert len(candidates(user.result, user.session.current)) > 1
    assert not user.card.candidates.isRowHidden(1)
    user.click("Unconfirm")
    user.click_row(second)
    user.press("Minus")
    assert answers(user).keys() == expected.keys() - {first, second}

    user.click("Note…")
    user.dialog.fields.note.value = "<b>beside the bulb"
    user.click("Keep the note", user.dialog)
    assert "<b>beside the bulb" in user.card.remarks.text()
    user.dock.review.search.setText("the bulb")
    assert list(user.table_rows()) == [second]
    user.dock.review.search.clear()
    user.assert_all_agree()
    user.export(tmp_path / "out")
    rows = {int(row["label"]): row for row in read_rows(tmp_path / "out" / "centers.csv")}
    assert "beside the bulb" in " ".join(rows[second].values())


def test_a_review_in_pages(user, small):
    small.show(user)
    assert "rest on a guess" in user.dock.handedness.label.text()
    user.click("Accept")
    assert not user.dock.handedness.isVisible() and user.result.settings.handedness != "auto"
    user.click("Pages")
    tiles = user.screen.gallery.tiles
    page = [n.label for n in tiles.nuclei]
    assert page == list(unanswered(user.result))[:12]

    # Mending one name takes it from another tile, which loses its tick.
    place, rank, rival = next(
        (place, rank, holder)
        for place, n in enumerate(tiles.nuclei)
        for rank, (name, chance) in enumerate(candidates(user.result, n))
        if chance > 0.01 and (holder := holder_of(user.result, name, n.label))
        if holder.label in tiles.ticked
    )
    click_tile(user, place)
    user.press(str(rank + 1))
    assert [n.label for n in tiles.nuclei] == page and rival.label not in tiles.ticked
    left = next(label for label in page if label in tiles.ticked and label != page[place])
    click_tile(user, page.index(left), caption=True)
    ticked = tiles.ticked - {page[place]}
    assert left not in ticked and len(ticked) > 3

    title = f"Accept {len(ticked)} names as certain"
    user.click(title, settle=False)
    user.wait(lambda: not user.session.busy)
    user.press("F9")  # Too soon for the next page to have been seen.
    assert answers(user) == dict.fromkeys(ticked | {page[place]}, "certain")
    assert len(tiles.nuclei) == 12 and not {n.label for n in tiles.nuclei} & ticked
    user.press("Z", modifier=CONTROL)
    assert tiles.isVisible() and {n.label for n in tiles.nuclei} == ticked
    user.press("F9", modifier=SHIFT)
    assert {answers(user)[label] for label in ticked} == {"probably"}
    assert f"{len(to_review(user.result))} to review" in user.dock.review.counter.format()

    user.click("Gallery")
    sure = {n.label for n in tiles.nuclei if grade_of(n) == "sure"}
    assert len({user.queue.ganglion_by_label[n.label] for n in tiles.nuclei}) == 1
    ticked = set(tiles.ticked)
    assert sure >= ticked and len(ticked) > 3
    user.press("F9")
    assert {answers(user)[label] for label in ticked} == {"certain"}
    user.assert_all_agree()


def test_a_first_candidate_that_is_not_the_likeliest_is_explained(small):
    first, other = [n for n in small.result.nuclei if n.name][:2]
    outranked = replace(first, confidence=0.02, alternatives=((other.name, 0.28),))
    reason = why_not_likeliest(small.result, outranked)
    assert other.name in reason and f"{other.confidence:.2f}" in reason
    assert not why_not_likeliest(small.result, replace(outranked, confidence=0.5))


@pytest.mark.slow
def test_a_review_from_the_keyboard(user, rendered):
    rendered.show(user)
    user.click("Accept")
    queue, table = user.queue, user.card.candidates
    user.press("Tab", on=user.screen)
    first = user.session.current
    assert first.label in queue.to_review()
    user.press("Tab")
    assert queue.waiting(by_ganglion=True)[len(queue.to_review()) - 1] == first.label
    user.press("Tab", modifier=SHIFT)
    assert user.session.current == first
    user.press("Tab")
    QTest.mouseClick(user.screen.canvas, LEFT, PLAIN, QPoint(2, 2))
    assert queue.active and user.session.current

    # The evidence for a rival name is on the screen, and what it foretells comes true.
    nucleus, rank, name = next(
        (n, rank, name)
        for n in map(user.session.nuclei.get, queue.to_review())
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

    for _ in range(6):
        ganglion = queue.ganglion_by_label[user.session.current.label]
        assert user.session.current.label in queue.to_review()
        user.press("Return")
        left = {queue.ganglion_by_label[n] for n in set(queue.to_review()) - {first.label}}
        if ganglion in left and user.session.current.label != first.label:
            assert queue.ganglion_by_label[user.session.current.label] == ganglion

    user.pick(user.dock.review.order, "Least sure first")
    skipped = {first.label, nucleus.label} | set(queue._skips)
    assert user.session.current.label == next(n for n in queue.to_review() if n not in skipped)
    while queue.active:
        queue.glance.stop()
        user.press("Return", modifier=SHIFT, settle=False)
        user.wait(lambda: not user.session.busy)
    assert "unsure names are done" in user.message and not queue.to_review()
    user.assert_all_agree()


@pytest.mark.slow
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
    user.dock.review.filter.setCurrentText("To review")
    assert set(user.table_rows()) == set(to_review(user.result))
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
    assert listed[nucleus.name].text(1).startswith("missing (deleted)")

    tree.scrollToItem(listed[nucleus.name])
    at = tree.visualItemRect(listed[nucleus.name]).center()
    QTest.mouseClick(tree.viewport(), LEFT, PLAIN, at)
    user.click("Show the atlas")
    written = user.written()
    assert np.linalg.norm(written[f"{nucleus.name} expected"].xyz_um - nucleus.xyz_um) < 8
    assert any(mark.shape == "expected" for mark in written.values())

    # The atlas's word alone adds nothing, and confirms nothing.
    before = user.result
    user.click("Add it there")
    QTest.keyClick(user.dialog, Qt.Key.Key_Return)
    user.settle()
    assert user.result is before and user.dialog is None
    user.click("Add it there")
    assert "lies" in user.answer(f"It is probably {nucleus.name}")
    named = user.result.nucleus(user.label_of(nucleus.name))
    assert named.doubt == "probably" and len(user.result.nuclei) == len(before.nuclei)
    assert not user.session.missing
    user.click("Undo")

    far = next(n for n in before.missing_names() if not whereabouts(before, n).label)
    user.screen.corrections.go_to(far)
    user.click("Add it there")
    assert "No nucleus" in user.answer("Cancel") if user.dialog else "outside" in user.message

    other = next(n for n in user.result.nuclei if n.confidence > 0.9)
    user.screen.corrections.go_to(other.name)
    user.click("Absent")
    assert user.result.absent_names == (other.name,) and not holder_of(user.result, other.name)
    user.click("Absent")
    assert not user.result.absent_names
    user.assert_all_agree()
