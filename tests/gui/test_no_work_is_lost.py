"""Two windows on one stack, its exports and its study, worked at random. Whatever was saved can
still be reached on disk, unless the user undid it or agreed to discard it.

All that decides about saving is real. Only the pictures and the study's report are left out, so
that hundreds of steps take seconds. A correction appends a mark to a name, a doubtful answer or a
note, or pins a track that is named by the mark.
"""

import errno
import os
import random
import shutil
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest
from napari.components import ViewerModel
from qtpy.QtWidgets import QFileDialog, QWidget

from napari_sinkhorn_seg.cli.main import main
from napari_sinkhorn_seg.gui.common.parts import Choice, column
from napari_sinkhorn_seg.gui.dock import PromptBar
from napari_sinkhorn_seg.gui.keeping import saving, workspace
from napari_sinkhorn_seg.gui.keeping.saving import export_dialog
from napari_sinkhorn_seg.gui.keeping.workspace import Workspace
from napari_sinkhorn_seg.gui.opening import running
from napari_sinkhorn_seg.gui.opening.tab import RunPanel
from napari_sinkhorn_seg.io.exports import figure
from napari_sinkhorn_seg.io.stacks import read_stack
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.pipeline import run
from napari_sinkhorn_seg.pipeline.edits import Answer, Note, Rename, SetRecordings
from napari_sinkhorn_seg.pipeline.recordings import Recording, Track
from napari_sinkhorn_seg.store import autosave as autosaving
from napari_sinkhorn_seg.store.autosave import clear_exported, find_autosaves
from napari_sinkhorn_seg.store.home import user_folder
from napari_sinkhorn_seg.store.results import (
    changed_by_hand,
    has_corrections,
    has_unsaved,
    load_result,
    save_result,
)
from napari_sinkhorn_seg.store.state import read_state, write_state
from napari_sinkhorn_seg.study.batch import run_study
from napari_sinkhorn_seg.study.options import Options
from napari_sinkhorn_seg.study.summary import write_study
from tests.gui.driver import PATIENCE_MS, Driver
from tests.io.support import sample
from tests.io.test_atomic import as_if_killed

STEPS = int(os.environ.get("SINKHORN_SEG_STEPS", 60))
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))]


def marks_of(result):
    first, second, third = result.nuclei[:3]
    texts = [first.name, second.answer, third.note]
    texts += [track.id for each in result.recordings for track in each.tracks if track.pinned]
    return {mark for text in texts for mark in text.split("+")[1:]}


def marks_in(folder):
    """Those that a copy of the folder would have, saved or not."""
    unsaved = (marks_of(read_state(path)) for path in folder.glob("unsaved/*.zip"))
    return marks_of(load_result(folder)).union(*unsaved)


class Window(Driver):
    """The Run tab and the offers, round a viewer that draws nothing."""

    dock = front = property(lambda self: self.window)

    def __init__(self, qtbot):
        self.window = window = QWidget()
        qtbot.addWidget(window)

        class Viewer(ViewerModel):
            window = property(lambda _: SimpleNamespace(main_menu=window))

        self.viewer = Viewer()
        self.wait = lambda condition: qtbot.waitUntil(condition, timeout=PATIENCE_MS)
        self.space = Workspace(self.viewer)
        self.offers, self.run = PromptBar(self.space, window), RunPanel(self.space)
        column(window, self.offers, self.run)
        window.show()


class Machine:
    """Each public method is a step; one that is not possible now returns False."""

    def __init__(self, qtbot, folder, seed):
        self._qtbot, self._random, self._root = qtbot, random.Random(seed), folder
        self._path, self._exports = folder / "worm.tif", [folder / "a", folder / "b"]
        self._studies = [folder / "study"]
        self._stack = read_stack(self._path)
        self._windows = [Window(qtbot), Window(qtbot)]
        self._user = self._windows[0]
        self._owed, self._made = set(), 0

    def open(self):
        self._user.click_and_choose("Open stack…", self._path)
        offered = {each.path for _, each in self._options()}
        assert offered == {each.path for each in find_autosaves(self._stack)}

    def open_another_stack(self):
        user = self._user
        if not user.space.result_in_view:
            return False
        user.click_and_choose("Open stack…", self._root / "other.tif")
        assert not user.space.result_in_view
        user.viewer.layers.selection = user.space.shown_images
        user.viewer.layers.remove_selected()
        user.settle()
        assert user.space.result_in_view
        return True

    def run(self):
        self._user.click("Run")
        return self._agree()

    def run_and_carry_over(self):
        user = self._user
        if not (user.space.screen and (before := marks_of(user.result))):
            return False
        user.click("Run")
        user.answer("Carry them over")
        assert marks_of(user.result) == before and not user.session.can_undo
        return self._check_worm()

    def edit(self):
        if not self._user.space.screen:
            return False
        self._queue_edit()
        self._user.settle()
        return self._check_worm()

    def undo(self):
        if not (self._user.space.screen and self._user.session.can_undo):
            return False
        before = marks_of(self._user.result)
        self._user.session.undo()
        self._user.settle()
        self._owed -= before - marks_of(self._user.result)
        return True

    def export(self):
        if not self._user.space.screen:
            return False
        dialog = export_dialog(self._user.viewer, self._user.space.saver)
        dialog.open()
        return self._export(dialog, self._random.choice(self._exports))

    def kill_an_export(self):
        """Another program is killed as it writes this result over a fresh one."""
        folder = self._exports[0].with_name(f"export{self._next()}")
        save_result(read_state(self._root / "first" / "state.zip"), folder)
        result = self._user.result if self._user.space.screen else load_result(folder)
        killed = as_if_killed(folder, self._random.randint(1, 14), partial(save_result, result))
        shutil.rmtree(folder)
        self._exports.append(killed.rename(folder))
        if self._reopen(folder):
            assert marks_of(self._user.result) == marks_of(result) and not changed_by_hand(folder)

    def identify_onto_an_export(self):
        if not (folders := list(filter(has_corrections, self._folders()))):
            return False
        folder, table = self._random.choice(folders), self._root / "first" / "centers.csv"
        assert main(["identify", str(table), "--out", str(folder / "centers.csv")])
        assert not changed_by_hand(folder)
        return True

    def reopen(self):
        folders = [folder for folder in self._exports if folder.exists()]
        return bool(folders) and self._reopen(self._random.choice(folders))

    def open_worm(self):
        worm = self._random.choice(self._studies) / "worm"
        if self._reopen(worm):
            offered = (marks_of(each.load(self._stack)) for _, each in self._options())
            assert marks_in(worm) <= marks_of(self._user.result).union(*offered)

    def save_worm(self):
        user, saved = self._user, []
        if not (worm := user.space.saver and user.space.saver.storage.worm):
            return False
        there = marks_of(load_result(worm))
        user.space.save_worm(lambda folder, _: saved.append(folder))
        user.settle()
        if self._overwrite(there):
            assert saved == [worm] and worm.parent in self._studies
            assert marks_of(user.result) <= marks_of(load_result(worm))
        return True

    def rename_study(self):
        study = self._studies.pop(self._random.randrange(len(self._studies)))
        self._studies.append(study.rename(study.with_name(f"study{self._next()}")))

    def copy_study(self):
        study, copy = self._random.choice(self._studies), self._root / f"study{self._next()}"
        self._studies.append(Path(shutil.copytree(study, copy)))

    def rename_the_stack_of_a_copied_study(self):
        """The original stays where it was. A batch on the copy must know its worm."""
        worms = [study / "worm" for study in self._studies]
        if not (worms := [worm for worm in worms if has_corrections(worm) or has_unsaved(worm)]):
            return False
        worm, lab = self._random.choice(worms), self._root / f"lab{self._next()}" / "copy"
        copy = shutil.copytree(worm.parent, lab / "study")
        run_study([shutil.copy(self._path, lab / "renamed.tif")], copy, Options(), jobs=1)
        (only,) = copy.glob("*/state.zip")
        assert marks_in(only.parent) == marks_in(worm)
        return True

    def restore(self):
        if not (autosave := self._choose_autosave()):
            return False
        saved = marks_of(autosave.load(self._stack)) if autosave.path.exists() else None
        self._user.click("Restore it")
        if self._agree() and saved is not None:
            assert marks_of(self._user.result) == saved
        return True

    def decline(self):
        return bool(self._options()) and self._user.click("Not now")

    def discard(self):
        if not (autosave := self._choose_autosave()) or not autosave.path.exists():
            return False
        lost = marks_of(autosave.load(self._stack))
        self._user.click("Discard…")
        if self._agree("Discard"):
            self._owed -= lost
        return True

    def close(self):
        if self._user.space.screen:
            self._queue_edit()  # Still being solved as the window closes.
        assert self._user.window.close()
        self._user.space.finish_saving()
        self._user.space.wait_for_saves()
        self.kill()

    def close_with_a_full_disk(self):
        user = self._user
        if not user.space.screen:
            return False
        with mock.patch.object(autosaving, "write_state", on_a_full_disk):
            self._queue_edit()
            assert not user.window.close()
            assert "could not be autosaved" in user.answer("Export…")
            self._exports.append(self._root / f"export{self._next()}")
            self._export(user.dialog, self._exports[-1])
            assert user.window.close()
        return self.kill()

    def kill(self):
        self._user.window.hide()
        self._windows[self._windows.index(self._user)] = Window(self._qtbot)

    def let_a_year_pass(self):
        for path in user_folder().glob("autosaves/*.zip"):
            os.utime(path, (time.time() - 365 * 86400,) * 2)
        clear_exported()

    def _next(self):
        self._made += 1
        return str(self._made)

    def _queue_edit(self):
        self._owed.add(mark := self._next())
        first, second, third = self._user.result.nuclei[:3]
        pin = Track(f"+{mark}", (0.0, 0.0, 0.0), first.label, pinned=True)
        edits = (
            Rename(first.label, f"{first.name}+{mark}"),
            Answer(second.label, f"{second.answer or 'glia'}+{mark}", "probably"),
            Note(third.label, f"{third.note}+{mark}"),
            SetRecordings((*self._user.result.recordings, Recording(f"{mark}.csv", None, (pin,)))),
        )
        edit = self._random.choice(edits)
        self._user.session.edit("", (), lambda _: [edit])

    def _check_worm(self):
        """The study itself holds the work in the window, and says so if that is not saved."""
        if worm := self._user.space.saver.storage.worm:
            marks = marks_of(self._user.result)
            assert worm.parent in self._studies and marks <= marks_in(worm)
            assert has_unsaved(worm) or marks <= marks_of(load_result(worm))

    def _export(self, dialog, folder):
        dialog.fields.folder.value = folder
        there = marks_of(load_result(folder)) if folder.exists() else set()
        self._user.click("Export", dialog)
        self._overwrite(there)

    def _overwrite(self, marks_there):
        asked = self._user.dialog is not None
        agreed = self._agree("Overwrite")
        if asked and agreed:  # That gives up the folder's copy, and never an autosave.
            self._owed -= marks_there - self._autosaved() - marks_of(self._user.result)
        return agreed

    def _reopen(self, folder):
        user = self._user
        user.click_and_choose("Open results…", folder)
        if not (user.dialog and "in its study" in user.dialog.text() and self._made % 2):
            return self._agree()
        there = marks_of(load_result(user.space.saver.storage.worm))
        worm, marks = user.space.saver.storage.worm, marks_of(user.result)
        user.answer("Save and go on")
        if saved := self._overwrite(there):
            assert marks_of(load_result(worm)) == marks
            assert marks_of(user.result) == marks_of(load_result(folder))
        return saved

    def _options(self):
        prompt = self._user.space.prompts.get("autosave")
        return prompt.options if prompt else []

    def _choose_autosave(self):
        if not self._options():
            return None
        (choice,) = [each for each in self._user.offers.findChildren(Choice) if each.isVisible()]
        choice.setCurrentIndex(self._random.randrange(choice.count()))
        return choice.value()

    def _agree(self, answer="Replace it"):
        if not self._user.dialog:
            return True
        if "in its study" in self._user.dialog.text():
            answer = "Go on without saving"
        agreed = self._random.random() < 0.8
        self._user.answer(answer if agreed else "Cancel")
        return agreed or None

    def _folders(self):
        exports = [folder for folder in self._exports if folder.exists()]
        return [*exports, *(study / "worm" for study in self._studies)]

    def _autosaved(self):
        found = find_autosaves(self._stack)
        return set().union(*(marks_of(each.load(self._stack)) for each in found))

    def walk(self, steps):
        """At least so many steps, and on until each kind has been taken."""
        weights = {"edit": 8, "restore": 4, "open_worm": 4, "save_worm": 3, "export": 2, "undo": 3}
        names = [name for name in vars(Machine) if name[0] != "_" and name != "walk"]
        done, untried = [], set(names)
        while len(done) < steps or untried:
            assert len(done) < 3 * steps, untried
            if self._user not in self._windows or self._random.random() < 0.2:
                self._user = self._random.choice(self._windows)
            eager = 6 * len(done) / steps
            odds = [weights.get(name, 1) + eager * (name in untried) for name in names]
            (name,) = self._random.choices(names, odds)
            if not self._user.run.stack_form.images and name not in ("reopen", "open_worm"):
                name = self._random.choice(["open", "open_worm"])
            window = self._windows.index(self._user)
            if getattr(self, name)() is False:
                continue
            done.append((window, name))
            untried.discard(name)
            assert self._owed <= self._autosaved().union(*map(marks_in, self._folders())), done
            assert set(self._root.glob("study*")) == set(self._studies), done
        assert self._owed


def on_a_full_disk(result, path, note):
    with mock.patch("os.fsync", side_effect=OSError(errno.ENOSPC, "No space left on device")):
        write_state(result, path, note)


@pytest.fixture
def result(display, tmp_path):
    """The result of worm.tif, as it is in the folders "first" and "study/worm"."""
    stack = sample().stack
    write_stack(tmp_path / "worm.tif", stack)
    write_stack(tmp_path / "other.tif", replace(stack, data=stack.data[:, ::-1]))
    result = run.segment(read_stack(tmp_path / "worm.tif"), sample().atlas)

    def without_layers(viewer, session, *_, **__):
        return mock.MagicMock(session=session, busy=False, **{"layers.present.return_value": []})

    with (
        mock.patch.object(running, "segment", return_value=result),
        mock.patch.object(workspace, "ReviewScreen", without_layers),
        mock.patch.object(figure, "write_overview", lambda _, path, *__: path.touch()),
        mock.patch.object(saving, "refresh", return_value=()),
        mock.patch("gc.collect"),
    ):
        save_result(result, tmp_path / "first")
        save_result(result, tmp_path / "study" / "worm")
        write_study(tmp_path / "study")
        yield result


@pytest.mark.parametrize("seed", SEEDS)
def test_every_saved_correction_stays_within_reach(result, qtbot, tmp_path, seed):
    Machine(qtbot, tmp_path, seed).walk(STEPS)


@pytest.fixture
def user(result, qtbot, tmp_path):
    """With a note, not yet saved, on the study's worm."""
    user = Window(qtbot)
    user.click_and_choose("Open results…", tmp_path / "study" / "worm")
    user.session.edit("", (), lambda _: [Note(result.nuclei[2].label, "+mine")])
    user.settle()
    return user


def test_a_study_that_was_moved_far_is_asked_for(user, tmp_path):
    (tmp_path / "archive").mkdir()
    study, saved = (tmp_path / "study").rename(tmp_path / "archive" / "old"), []
    user.space.save_worm(lambda folder, _: saved.append(folder))
    for chosen in (tmp_path / "archive", study):
        assert not saved
        with mock.patch.object(QFileDialog, "getExistingDirectory", return_value=str(chosen)):
            assert "was not saved" in user.answer("Find the study…")
    assert saved == [study / "worm"] and marks_of(load_result(saved[0])) == {"mine"}
    assert not has_unsaved(saved[0]) and not (tmp_path / "study").exists()


def test_export_follows_a_renamed_folder_and_asks_before_making_the_old_one(user, tmp_path):
    (tmp_path / "study").rename(tmp_path / "new")
    (dialog := export_dialog(user.viewer, user.space.saver)).open()
    assert dialog.fields.folder.value == tmp_path / "new" / "worm"
    dialog.fields.folder.value = tmp_path / "study" / "worm"
    user.click("Export", dialog)
    assert "may have been renamed" in user.answer("Cancel") and not (tmp_path / "study").exists()


def test_a_blind_studys_names_are_disguised(user, tmp_path):
    user.space.disguise.rewrite = lambda text: text.replace("worm", "W7")
    told = []
    user.space.said.connect(lambda message: told.append(message.text))
    user.space.jobs.progressed.connect(lambda _, stage: told.append(stage))
    user.click_and_choose("Open results…", tmp_path / "study" / "worm")
    told += [user.answer("Save and go on"), user.run.stack_form.stack.currentText()]
    assert "Saved W7. Opened W7." in told and "worm" not in "".join(told)


def test_a_new_stack_is_brought_into_view_and_the_users_own_image_stays(user, tmp_path):
    own = user.viewer.add_image(sample().stack.data[0, 0], translate=(900, 900), units="um")
    user.click_and_choose("Open stack…", tmp_path / "other.tif")
    assert own.visible and not any(layer.visible for layer in user.space.images)
    middle = user.space.shown_images[0].extent.world.mean(axis=0)
    assert user.viewer.scene.camera.center[1:] == pytest.approx(middle[1:], abs=0.5)
