"""Two windows on one stack, worked at random. Whatever was saved can still be reached on disk,
unless the user undid it or agreed to discard it.

All that decides about saving is real. Only the canvas and the result's layers are left out, so
that hundreds of steps take seconds. A correction appends a mark to the first nucleus's name.
"""

import os
import random
import time
from types import SimpleNamespace
from unittest import mock

import pytest
from napari.components import ViewerModel
from qtpy.QtWidgets import QWidget

from napari_sinkhorn_seg.gui.common.parts import Choice, column
from napari_sinkhorn_seg.gui.dock import PromptBar
from napari_sinkhorn_seg.gui.keeping import workspace
from napari_sinkhorn_seg.gui.keeping.saving import export_dialog
from napari_sinkhorn_seg.gui.keeping.workspace import Workspace
from napari_sinkhorn_seg.gui.opening import running
from napari_sinkhorn_seg.gui.opening.tab import RunPanel
from napari_sinkhorn_seg.io.stacks import read_stack
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.pipeline import run
from napari_sinkhorn_seg.pipeline.edits import Rename
from napari_sinkhorn_seg.store.autosave import clear_exported, find_autosaves
from napari_sinkhorn_seg.store.home import user_folder
from napari_sinkhorn_seg.store.results import load_result
from tests.gui.driver import PATIENCE_MS, Driver
from tests.io.support import sample

STEPS = int(os.environ.get("SINKHORN_SEG_STEPS", 70))


def marks_of(result):
    return set(result.nuclei[0].name.split("+")[1:])


class Window(Driver):
    """The Run tab and the offers, round a viewer that draws nothing."""

    dock = property(lambda self: self.window)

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
        self._qtbot, self._random = qtbot, random.Random(seed)
        self._path, self._exports = folder / "worm.tif", [folder / "a", folder / "b"]
        self._stack = read_stack(self._path)
        self._windows = [Window(qtbot), Window(qtbot)]
        self._user = self._windows[0]
        self._owed, self._made = set(), 0

    def open(self):
        self._user.click_and_choose("Open stack…", self._path)
        offered = {each.path for _, each in self._options()}
        assert offered == {each.path for each in find_autosaves(self._stack)}

    def run(self):
        if not self._user.run.stack_form.images:
            return False
        self._user.click("Run")
        return self._agree()

    def edit(self):
        if not self._user.space.screen:
            return False
        self._queue_edit()
        return self._user.settle()

    def undo(self):
        if not (self._user.space.screen and self._user.session.can_undo):
            return False
        before = marks_of(self._user.result)
        self._user.session.undo()
        self._user.settle()
        self._owed -= before - marks_of(self._user.result)
        return True

    def export(self):
        user, folder = self._user, self._random.choice(self._exports)
        if not user.space.screen:
            return False
        dialog = export_dialog(user.viewer, user.space.saver)
        dialog.open()
        dialog.fields.folder.value = folder
        there = marks_of(load_result(folder)) if folder.exists() else set()
        user.click("Export", dialog)
        if user.dialog and self._agree("Overwrite"):
            # Agreeing gives up the folder's copy, and never an autosave.
            self._owed -= there - self._autosaved() - marks_of(user.result)
        return True

    def reopen(self):
        if not (folders := [folder for folder in self._exports if folder.exists()]):
            return False
        self._user.click_and_choose("Open results…", self._random.choice(folders))
        return self._agree()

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
            self._queue_edit()  # Still being solved as the program quits.
        self._user.space.finish_saving()
        self._user.space.wait_for_saves()
        self.kill()

    def kill(self):
        self._user.window.hide()
        self._windows[self._windows.index(self._user)] = Window(self._qtbot)

    def let_a_year_pass(self):
        for path in user_folder().glob("autosaves/*.zip"):
            os.utime(path, (time.time() - 365 * 86400,) * 2)
        clear_exported()

    def _queue_edit(self):
        self._made += 1
        self._owed.add(mark := str(self._made))
        first = self._user.result.nuclei[0]
        self._user.session.edit("", (), lambda _: [Rename(first.label, f"{first.name}+{mark}")])

    def _options(self):
        offer = self._user.space.prompts.get("autosave")
        return offer.options if offer else []

    def _choose_autosave(self):
        if not self._options():
            return None
        (choice,) = [each for each in self._user.offers.findChildren(Choice) if each.isVisible()]
        choice.setCurrentIndex(self._random.randrange(choice.count()))
        return choice.value()

    def _agree(self, answer="Replace it"):
        if not self._user.dialog:
            return True
        agreed = self._random.random() < 0.8
        self._user.answer(answer if agreed else "Cancel")
        return agreed or None

    def _autosaved(self):
        found = find_autosaves(self._stack)
        return set().union(*(marks_of(each.load(self._stack)) for each in found))

    def walk(self, steps):
        weights = {"edit": 6, "restore": 4, "export": 3, "reopen": 3, "undo": 3, "run": 2}
        names = [name for name in vars(Machine) if name[0] != "_" and name != "walk"]
        done = []
        while len(done) < steps:
            if self._user not in self._windows or self._random.random() < 0.25:
                self._user = self._random.choice(self._windows)
            (name,) = self._random.choices(names, [weights.get(each, 1) for each in names])
            if not self._user.run.stack_form.images and name != "reopen":
                name = "open"
            window = self._windows.index(self._user)
            if getattr(self, name)() is False:
                continue
            done.append((window, name))
            exported = [marks_of(load_result(each)) for each in self._exports if each.exists()]
            assert self._owed <= self._autosaved().union(*exported), done
        assert self._owed
        return {name for _, name in done}, set(names)


@pytest.mark.parametrize("seed", [0, 1])
def test_every_saved_correction_stays_within_reach(display, qtbot, tmp_path, seed):
    write_stack(tmp_path / "worm.tif", sample().stack)
    result = run.segment(read_stack(tmp_path / "worm.tif"), sample().atlas)

    def without_layers(viewer, session, *_, **__):
        return mock.MagicMock(session=session, busy=False, **{"layers.present.return_value": []})

    with (
        mock.patch.object(running, "segment", return_value=result),
        mock.patch.object(workspace, "ReviewScreen", without_layers),
    ):
        taken, possible = Machine(qtbot, tmp_path, seed).walk(STEPS)
    assert len(possible - taken) <= 2
