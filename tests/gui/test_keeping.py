"""No edit is lost: not to a crash, a move, a full disk, a rerun or a deleted layer."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from napari_sinkhorn_seg.io.exports.nwb import Subject
from napari_sinkhorn_seg.io.stacks import read_stack
from napari_sinkhorn_seg.pipeline.edits import Delete, Flip, apply_edit
from napari_sinkhorn_seg.store.autosave import find_autosaves
from napari_sinkhorn_seg.store.results import extras_of, load_result
from tests.gui.driver import facts

PLUGIN = "napari-sinkhorn-seg"


@pytest.mark.slow
def test_work_comes_back_after_the_process_is_killed(user, small, tmp_path):
    command = [sys.executable, "-m", "tests.gui.killed_session", small.path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], **pipes) as other:
        try:
            assert other.stdout.readline() == "corrected\n"
        finally:
            other.kill()

    renamed = shutil.copy(small.path, tmp_path / "renamed.tif")
    user.viewer.open(renamed, plugin=PLUGIN)
    user.settle()
    assert "autosaved" in user.offered
    user.click("Run")
    assert not user.result.edited
    user.click("Restore it")
    assert [nucleus.label for nucleus in user.result.removed] == [1]
    assert user.result.nucleus(2).name == "mine"
    assert not user.dock.prompt.isVisible()
    user.delete(3)
    user.assert_all_agree()

    user.tab("Run")
    user.click("Run")
    assert "stay autosaved" in user.answer("Replace it")
    assert not user.result.edited and len(find_autosaves(small.stack)) == 1
    user.click("Discard…")
    assert "cannot be brought back" in user.answer("Discard")
    assert not find_autosaves(small.stack) and not user.dock.prompt.isVisible()


@pytest.mark.slow
def test_an_export_reopens_when_dropped_after_a_move_and_without_its_stack(user, small, tmp_path):
    (tmp_path / "old").mkdir()
    user.click_and_choose("Open stack…", shutil.copy(small.path, tmp_path / "old"))
    user.click("Run")
    user.click("Export…")
    assert user.dialog.fields.folder.value == tmp_path / "old" / "worm_neurons"
    user.press("Return", on=user.dialog.fields.folder.line_edit.native)
    user.delete(1)
    user.export(tmp_path / "old" / "worm_neurons")
    assert not user.dialog and load_result(tmp_path / "old" / "worm_neurons").removed
    exported, maps = facts(user.result), user.result.probability(2)

    folder = (tmp_path / "old").rename(tmp_path / "new") / "worm_neurons"
    user.viewer.layers.clear()
    user.close_dock()
    user.viewer.open(folder, plugin=PLUGIN)
    user.settle()
    assert facts(user.result) == exported and not user.dock.prompt.isVisible()
    assert np.array_equal(user.result.probability(2), maps)
    assert np.array_equal(user.space.images[0].data, small.stack.data[0])
    user.assert_all_agree()

    elsewhere = (tmp_path / "new" / "worm.tif").rename(tmp_path / "hidden.data")
    user.viewer.layers.clear()
    user.viewer.open(folder / "run.json", plugin=PLUGIN)
    user.settle()
    assert "not found" in user.offered
    user.delete(2)
    user.click_and_choose("Find the stack…", elsewhere.rename(tmp_path / "found.tif"))
    assert np.array_equal(user.space.images[0].data, small.stack.data[0])
    assert [nucleus.label for nucleus in user.result.removed] == [1, 2]
    assert len(user.viewer.layers) == 8
    (autosave,) = [each for each in find_autosaves(small.stack) if not each.export]
    assert facts(autosave.load(small.stack)) == facts(user.result)

    user.tab("Run")
    user.click_and_choose("Open results…", folder)
    assert "not exported" in user.answer("Cancel")


@pytest.mark.slow
def test_a_full_disk_or_a_fault_leaves_the_work_in_the_window(user, small, tmp_path):
    small.show(user)
    for code in (errno.ENOSPC, errno.EROFS):
        with mock.patch("os.replace", side_effect=OSError(code, os.strerror(code))):
            user.delete(user.result.nuclei[0].label)
            assert "not autosaved" in user.message
            user.export(tmp_path / "out")
            assert user.dock.status.message.objectName() == "error" and "out" in user.message
    assert len(user.result.removed) == 2 and user.space.saver.unexported

    def solve(result, edit):
        if isinstance(edit, Delete):
            raise RuntimeError("out of luck")
        return apply_edit(result, edit)

    with mock.patch.object(user.session, "solve", solve):
        user.points.remove([5])
        # Its success must not hide the failure before it.
        user.session.edit("Flipped", (), lambda _: [Flip()])
        user.settle()
    assert "luck" in user.message and "Flipped" in user.message and len(user.result.removed) == 2
    user.assert_all_agree()

    user.points.remove([9])
    user.export(tmp_path / "out")
    assert len(load_result(tmp_path / "out").removed) == 3

    user.tab("Run")
    user.click_and_choose("Open stack…", shutil.copy(small.path, tmp_path / "other.tif"))
    assert user.dock.worm.name.text() == "other.tif"
    assert not any(user.button(title).isEnabled() for title in ("Export…", "Figure…", "Undo"))
    user.tab("Review")
    assert user.dock.worm.name.text() == "worm.tif" and user.button("Export…").isEnabled()


@pytest.mark.slow
def test_export_writes_nwb_with_its_subject_and_the_figure_has_the_chosen_names(
    user, small, tmp_path
):
    small.show(user).click("Export…")
    fields = user.dialog.fields
    assert not fields.strain.visible
    user.click("Also an NWB file, with the stack", user.dialog)
    assert fields.strain.visible
    fields.folder.value, fields.strain.value, fields.stage.value = tmp_path / "out", "OH16230", "L4"
    user.click("Export", user.dialog)
    assert np.array_equal(read_stack(tmp_path / "out" / "result.nwb").data, small.stack.data)
    assert extras_of(tmp_path / "out")["subject"] == Subject("OH16230", "", "L4")

    wanted, other, *_ = (nucleus.name for nucleus in user.result.nuclei if nucleus.name)
    user.click("Figure…")
    user.dialog.fields.file.value, user.dialog.fields.names.value = tmp_path / "head", wanted
    user.click("Save the figure", user.dialog)
    svg = (tmp_path / "head.svg").read_text(encoding="utf-8")
    assert f">{wanted}" in svg and f">{other}" not in svg


@pytest.mark.slow
def test_deleting_or_renaming_layers_shifts_no_name(user, small):
    small.show(user)
    user.points.name, user.labels.name = "nuclei?", "centres"
    user.points.remove([3])
    user.settle()
    assert [nucleus.label for nucleus in user.result.removed] == [small.result.nuclei[3].label]
    user.points.data = user.points.data[1:]
    user.settle()
    assert "cannot be replaced" in user.message
    user.assert_all_agree()

    user.viewer.layers.remove(user.layers.probability.layer)
    user.delete(7)
    user.viewer.layers.clear()
    user.space.screen.corrections.delete([8])
    user.click_row(9)
    user.click("Split")
    user.choose_more("Restore deleted layers")
    assert len(user.viewer.layers) == 8 and len(user.result.removed) == 3
    user.click_row(10)
    user.assert_all_agree()
