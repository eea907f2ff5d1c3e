"""A study in the window: batch, the list of worms, Save and next, the summary."""

import re
import shutil
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from qtpy.QtCore import QPoint
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QLabel

from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.io.stacks import read_stack
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.pipeline.edits import Rename, apply_edit
from napari_sinkhorn_seg.pipeline.result import Declared
from napari_sinkhorn_seg.pipeline.review import to_review
from napari_sinkhorn_seg.store.results import load_result, save_result
from napari_sinkhorn_seg.study.record import read_record
from napari_sinkhorn_seg.study.summary import read_findings, write_study
from tests.gui.driver import CONTROL, LEFT, read_rows
from tests.study.planted import ABSENT, RECOLOURED, planted_study
from tests.study.planted import CONTROL as CONTROL_GROUP

PLUGIN = "napari-sinkhorn-seg"


@pytest.fixture
def study(small, tmp_path):
    """Three worms, as a batch leaves them. Their stacks differ in one pixel."""
    for number, name in enumerate("abc"):
        data = small.stack.data.copy()
        data[0, 0, 0, 0] = number + 1
        write_stack(tmp_path / f"{name}.tif", replace(small.stack, data=data))
        stack = read_stack(tmp_path / f"{name}.tif")
        result = replace(small.result, origin=stack.origin, fingerprint=stack.fingerprint)
        save_result(result, tmp_path / "study" / name)
    write_study(tmp_path / "study")
    return tmp_path / "study"


def listed(user):
    tree = user.dock.study_panel.worms
    items = map(tree.topLevelItem, range(tree.topLevelItemCount()))
    return {item.text(0): [item.text(column) for column in (1, 2, 3)] for item in items}


def cells(item):
    return [item.text(column) for column in range(item.columnCount())]


def page(user, title):
    tabs = user.dialog.tabs
    tabs.setCurrentIndex([tabs.tabText(place) for place in range(tabs.count())].index(title))
    return tabs.currentWidget()


def click_worm(user, name):
    user.tab("Study")
    tree = user.dock.study_panel.worms
    item = tree.topLevelItem(list(listed(user)).index(name))
    QTest.mouseClick(tree.viewport(), LEFT, pos=tree.visualItemRect(item).center())
    user.settle()


def save_and_next(user):
    user.press("Return", modifier=CONTROL, on=user.canvas)
    return user.dock.worm.name.text()


@pytest.mark.slow
def test_save_and_next_goes_through_the_study_and_keeps_its_tables_current(user, study):
    user.viewer.open(study, plugin=PLUGIN)
    user.settle()
    assert list(listed(user)) == ["a", "b", "c"] and user.dock.study_panel.isVisible()
    click_worm(user, "b")
    assert user.dock.worm.name.text() == "b" and user.dock.review.isVisible()
    layers = len(user.viewer.layers)
    label = user.result.nuclei[0].label
    user.space.screen.session.edit("", (), lambda _: [Rename(label, "mine")])  # Still being solved.

    assert save_and_next(user) == "a" and not user.dialog and "Saved b" in user.message
    assert user.result.origin.path.endswith("a.tif") and len(user.viewer.layers) == layers
    assert user.space.images[0].data[0, 0, 0] == 1
    user.assert_all_agree()
    confirmed = [r for r in read_rows(study / "neurons.csv") if r["status"] == "confirmed"]
    assert [(row["worm"], row["name"]) for row in confirmed] == [("b", "mine")]
    assert listed(user)["b"][1].startswith("1 of")

    # Another window has corrected this worm meanwhile.
    user.confirm(label)
    save_result(apply_edit(load_result(study / "a"), Rename(label, "theirs")), study / "a")
    assert save_and_next(user) == "a" and "another window" in user.answer("Cancel")
    assert load_result(study / "a").nucleus(label).name == "theirs"
    user.press("Z", modifier=CONTROL)
    untouched = (study / "a" / "state.zip").stat().st_mtime_ns
    with mock.patch("napari_sinkhorn_seg.gui.studying.tab._HELD_S", 1e9):
        user.press("Return", "Return", modifier=CONTROL, on=user.canvas)  # It is held down.
        assert save_and_next(user) == "c" and "last worm" not in user.message
    assert (study / "a" / "state.zip").stat().st_mtime_ns == untouched
    user.click("Save and next")
    assert user.dock.worm.name.text() == "c" and "last worm" in user.message


@pytest.mark.slow
def test_a_worm_that_cannot_be_saved_stays_open_and_its_autosave_is_still_that_worm(user, study):
    (study.parent / "a.tif").unlink()  # Nor does it need its stack for that.
    user.click_and_choose("Open results…", study / "a")
    user.delete(1)
    (study / "a" / "labels.csv").unlink()
    (study / "a" / "labels.csv").mkdir()
    assert save_and_next(user) == "a" and "labels.csv" in user.message
    (study / "a" / "labels.csv").rmdir()

    click_worm(user, "a")
    user.answer("Go on without saving")
    user.click("Restore it")
    assert user.result.removed and "not found" in user.offered
    assert save_and_next(user) == "b" and not user.dialog
    assert [nucleus.label for nucleus in load_result(study / "a").removed] == [1]


@pytest.mark.slow
def test_a_batch_from_the_dock_can_be_cancelled_and_is_summarised_by_group(user, small, tmp_path):
    data = np.concatenate([small.stack.data, small.stack.data[:1]])
    names = (*small.stack.channel_names, "GFP")
    write_stack(
        tmp_path / "a.tif",
        replace(small.stack, data=data, channel_names=names, channels=Channels(0, 1, 2, 3, 4)),
    )
    shutil.copy(tmp_path / "a.tif", tmp_path / "b.tif")
    (tmp_path / "worms.csv").write_text("stack,group\na.tif,wild\nb.tif,mutant\nlost.tif,wild\n")
    user.dock.run.settings.widgets["handedness"].value = "right"
    user.tab("Study")

    user.click("Run a batch…")
    user.click("Run the batch", user.dialog)
    assert "either" in user.dialog.problem.text()
    user.dialog.fields.table.value = tmp_path / "worms.csv"
    user.click("Run the batch", user.dialog, settle=False)
    user.click("Cancel")
    assert user.message == "Cancelled." and not (tmp_path / "worms_study" / "a").exists()
    user.click("Run a batch…")
    user.click("Run the batch", user.dialog)
    assert "lost.tif" in user.message and listed(user)["lost"][2] == "failed"
    assert list(listed(user)) == [
        worm.name for worm in read_findings(tmp_path / "worms_study").worms
    ]
    assert load_result(tmp_path / "worms_study" / "a").settings.handedness == "right"
    click_worm(user, "lost")
    assert "no result" in user.message

    user.click("Answers…")
    table = page(user, "Each neuron").table
    assert cells(table.headerItem())[1:4] == ["mutant: found", "Sure", "Reporter (ratio to white)"]
    known = next(r for r in read_rows(tmp_path / "worms_study" / "summary.csv") if r["sure"] == "1")
    _, found, sure, ratio, *_ = next(cells(r) for r in table.rows if r.text(0) == known["name"])
    assert (found, sure) == ("1 of 1", "1")
    assert float(ratio) == pytest.approx(float(known["reporter_ratio"]), rel=1e-3)
    user.click("Close", user.dialog)


@pytest.mark.slow
def test_unsaved_work_shows_in_the_list_and_a_renamed_study_is_followed(user, study):
    user.viewer.open(study, plugin=PLUGIN)
    user.settle()
    click_worm(user, "a")
    assert listed(user)["a"][2].split()[0] == str(len(to_review(user.result)))
    user.space.screen.session.edit("", (), lambda _: [Rename(1, "mine")])
    user.settle()
    assert listed(user)["a"][2].startswith("unsaved")
    renamed = study.rename(study.with_name("renamed"))
    assert save_and_next(user) == "b" and not study.exists()
    assert load_result(renamed / "a").nucleus(1).name == "mine"
    assert listed(user)["a"][1].startswith("1 of") and "unsaved" not in listed(user)["a"][2]


@pytest.fixture
def planted(user, tmp_path_factory, tmp_path):
    study = planted_study(tmp_path_factory, tmp_path)
    user.viewer.open(study, plugin=PLUGIN)
    user.settle()
    return study


@pytest.mark.slow
def test_folders_become_groups_and_an_accepted_change_names_the_mutants(user, planted):
    user.click("Use them as groups…")
    dialog = user.dialog
    assert dialog.control.value() == CONTROL_GROUP
    for each in dialog.worms.rows:
        each.setSelected(each.text(0).startswith("mutant"))
    QTest.keyClicks(dialog.group, "lin-11")  # Typed, and saved without pressing Set group.
    user.click("Save", dialog)
    assert {row["group"] for row in read_rows(planted / "fates.csv")} == {"lin-11"}
    header = user.dock.study_panel.worms.header()
    for first in ("lin-11", CONTROL_GROUP):
        place = QPoint(header.sectionViewportPosition(1) + 12, 8)
        QTest.mouseClick(header.viewport(), LEFT, pos=place)
        assert next(iter(listed(user).values()))[0] == first
    click_worm(user, "mutant_2")
    assert user.dock.worm.name.text() == "mutant_2"

    user.tab("Study")
    user.click("Answers…")
    fates = page(user, "Fates")
    for name, answer in ((RECOLOURED, "Accept: another colour"), (ABSENT, "Reject")):
        table = fates.suspects.table
        table.setCurrentItem(next(each for each in table.rows if each.text(1) == name))
        user.wait(lambda: not fates.loading.busy)
        assert (
            sum(
                not label.pixmap().isNull()
                for label in fates.findChildren(QLabel)
                if label.pixmap()
            )
            == 8
        )
        user.click(answer, user.dialog)
    user.click("Close", user.dialog)
    decisions = {row["class"]: row["decision"] for row in read_rows(planted / "fates.csv")[:2]}
    assert decisions == {RECOLOURED: "colour", ABSENT: "none"}
    for result in (user.result, load_result(planted / "mutant_1")):
        assert (result.declared.recoloured, result.declared.absent) == ((RECOLOURED,), ())
    assert load_result(planted / "wt_1").declared == Declared() and "4 worms" in user.message


@pytest.mark.slow
def test_blind_scoring_shows_neither_names_nor_groups(user, planted):
    user.click("Use them as groups…")
    user.click("Save", user.dialog)
    user.click("Blind: hide names and groups")
    assert sorted(listed(user)) == [f"Worm {number}" for number in range(1, 9)]
    click_worm(user, "Worm 3")
    assert user.dock.worm.name.text() == "Worm 3" and save_and_next(user).startswith("Worm ")
    texts = [label.text() for label in user.dock.findChildren(QLabel)]
    texts += [layer.name for layer in user.viewer.layers]
    texts += [text for row in listed(user).values() for text in row]
    assert not re.search("mutant_|wt_|unc-42|wild type", " ".join(texts))
    user.tab("Study")
    assert not user.button("Answers…").isEnabled() and read_record(planted).design.blind
    user.click("Blind: hide names and groups")
    assert listed(user)["wt_1"][0] == CONTROL_GROUP
