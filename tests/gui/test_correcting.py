"""Each correction, made in the real window on a stack rendered from a real worm."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from napari_sinkhorn_seg.atlas.names import mirror_name
from tests.gui.driver import CONTROL, SHIFT, facts, read_rows


@pytest.fixture
def head(user, rendered):
    return rendered.show(user)


def export_and_reopen(user, folder):
    """Return the rows of centers.csv by label, having checked that the folder holds the window."""
    user.assert_all_agree()
    before, labels = user.result, np.asarray(user.labels.data)
    user.export(folder)
    rows = {int(row["label"]): row for row in read_rows(folder / "centers.csv")}
    assert {k: (row["name"].lstrip("'"), row["status"]) for k, row in rows.items()} == {
        n.label: (n.name, n.status) for n in before.nuclei
    }
    user.tab("Run")
    user.click_and_choose("Open results…", folder)
    assert user.result is not before and facts(user.result) == facts(before)
    assert np.array_equal(np.asarray(user.labels.data), labels)
    user.assert_all_agree()
    return rows


def by_solitude(result):
    xyz_um = [nucleus.xyz_um for nucleus in result.nuclei]
    gaps = KDTree(xyz_um).query(xyz_um, 2)[0][:, 1]
    return [result.nuclei[row] for row in np.argsort(-gaps) if result.nuclei[row].name]


@pytest.mark.slow
def test_naming(head, tmp_path):
    a, b, c, d = [n for n in head.result.nuclei if n.confidence > 0.9 and n.name[-1] == "L"][:4]
    head.click_row(a.label)
    head.click("Certain")

    head.click_row(b.label)
    head.type_name(c.name.lower())
    assert c.name in head.answer("Swap")
    assert not head.result.nucleus(c.label).pinned and c.label in head.queue.to_review()
    head.dock.review.filter.setCurrentText("Just changed")
    assert {b.label, c.label} <= set(head.table_rows()) and a.label not in head.table_rows()
    head.dock.review.filter.setCurrentText("All")

    head.click_row(d.label)
    head.type_name(a.name)
    assert "you gave it" in head.answer("Cancel")
    head.type_name("=my glia")
    assert "not in the atlas" in head.answer("Use this name")

    e = next(n for n in head.result.nuclei if not n.pinned and n.name not in ("VB2", ""))
    head.click_row(e.label)
    head.type_name("vb02")
    if head.dialog:
        head.answer("Take the name")
    expected = {a.label: a.name, b.label: c.name, d.label: "=my glia"}
    expected[e.label] = "VB2"
    assert {n.label: n.name for n in head.result.nuclei if n.status == "confirmed"} == expected

    hand, label = head.result.naming.handedness, head.dock.handedness.label
    assert f"guess ({hand}-handed" in label.text() and label.isVisible()
    head.click("Flip L/R")
    assert "one side only" in head.answer("Cancel") and head.result.naming.handedness == hand
    head.click("Flip L/R")
    head.answer("Flip anyway")
    assert head.result.naming.handedness != hand
    assert not label.isVisible()
    head.assert_all_agree()
    head.press("Z", modifier=CONTROL)
    assert head.result.naming.handedness == hand
    head.click("Redo")

    rows = export_and_reopen(head, tmp_path / "out")
    confirmed = {
        k: row["name"].lstrip("'") for k, row in rows.items() if row["status"] == "confirmed"
    }
    assert confirmed == {k: mirror_name(name) for k, name in expected.items()}


@pytest.mark.slow
def test_moving_adding_and_deleting(head, tmp_path):
    moved, deleted, artefact, by_key = by_solitude(head.result)[:4]
    head.press("0")
    head.click_row(moved.label)
    head.click("Move")
    target = np.add(moved.xyz_um, (0.9, -0.6, 0))
    head.drag(head.pixel_of(moved.xyz_um), head.pixel_of(target))
    assert np.allclose(head.result.nucleus(moved.label).xyz_um, target, atol=0.15)

    head.click_row(by_key.label)
    head.session.select([])
    head.click_canvas(by_key.xyz_um)
    head.press("Delete")
    head.click_row(artefact.label)
    head.press("Delete", modifier=SHIFT)
    head.click_row(deleted.label)
    head.click("Delete")
    gone = {by_key.label: "deleted", artefact.label: "artefact", deleted.label: "deleted"}
    assert {n.label: n.status for n in head.result.removed} == gone
    assert not np.isin(np.asarray(head.labels.data), list(gone)).any()

    head.points.mode = "add"  # As napari's own button does.
    assert head.button("Add").isChecked()
    head.click_canvas(deleted.xyz_um)
    added = head.session.current
    assert added.status == "added" and added.label not in gone
    assert np.allclose(added.xyz_um, deleted.xyz_um, atol=0.8)
    assert (head.labels.data == added.label).any()
    head.press("Z", modifier=CONTROL)
    assert added.label not in head.points.features["label"].values
    head.press("Z", modifier=CONTROL | SHIFT)

    head.click_canvas(added.xyz_um)
    assert "already" in head.message
    head.assert_all_agree()
    head.click_canvas(np.add(added.xyz_um, (4, 0, 0)), settle=False)
    head.press("Delete")  # Before the new one is solved, this must not hit the earlier one.
    assert len(head.result.removed) == 3
    head.points.add(head.points.data[0] + (0, 7, 7))
    head.points.remove_selected()  # Before it is solved.
    head.settle()
    assert len(head.result.removed) == 4 and head.result.removed[-1].label > added.label

    rows = export_and_reopen(head, tmp_path / "out")
    assert not set(rows) & set(gone) and rows[added.label]["status"] == "added"
    assert float(rows[moved.label]["x_um"]) == pytest.approx(target[0], abs=0.15)
    listed = {row["name"]: row["status"] for row in read_rows(tmp_path / "out" / "checklist.csv")}
    assert "deleted" in listed.values()
    head.click_row(moved.label)
    head.press("Return")
    assert head.result.nucleus(moved.label).pinned


@pytest.mark.slow
def test_merging_and_splitting(head, tmp_path):
    start = head.result
    xyz_um = [nucleus.xyz_um for nucleus in start.nuclei]
    gaps, nearest = KDTree(xyz_um).query(xyz_um, 2)
    row = np.abs(gaps[:, 1] - 3).argmin()
    a, b = start.nuclei[row], start.nuclei[nearest[row, 1]]
    head.click_row(a.label)
    head.click("Merge")
    assert "two or more" in head.message
    head.click_row(b.label, CONTROL)
    head.click("Merge")
    (merged,) = {a.label, b.label} & set(head.session.nuclei)
    assert head.result.nucleus(merged).volume_um3 > max(a.volume_um3, b.volume_um3)
    head.assert_all_agree()

    head.click("Split")
    halves = [head.result.nucleus(label).xyz_um for label in head.session.selection]
    assert len(halves) == 2 and len(head.result.nuclei) == len(start.nuclei)
    assert np.linalg.norm(np.subtract(*halves)) > 1
    assert KDTree([a.xyz_um, b.xyz_um]).query(halves)[0].max() < 1.5
    assert all((head.labels.data == label).any() for label in head.session.selection)

    head.labels.mode = "paint"
    assert head.labels.mode == "pan_zoom" and not head.labels.editable
    export_and_reopen(head, tmp_path / "out")
