"""The plugin's state in one viewer. It outlives the dock, so closing the dock loses nothing."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from napari import Viewer
from napari.layers import Points, Shapes
from napari.utils.notifications import show_warning
from qtpy.QtCore import QObject, Qt, Signal
from qtpy.QtWidgets import QApplication, QWidget

from napari_sinkhorn_seg.gui.common.dialogs import Disguise, Message, ask, window_of
from napari_sinkhorn_seg.gui.common.jobs import Jobs, Steps
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.layer_input import LayerInput, align_layers
from napari_sinkhorn_seg.gui.images.placement import Frame
from napari_sinkhorn_seg.gui.images.stacks import (
    Images,
    OpenStacks,
    own_info,
    show_roles,
    stack_layers,
    users_layers,
)
from napari_sinkhorn_seg.gui.keeping.closing import CloseGuard
from napari_sinkhorn_seg.gui.keeping.saving import ResultSaver, is_worm
from napari_sinkhorn_seg.gui.keeping.study_worm import AfterSaving, save_worm, saved_message
from napari_sinkhorn_seg.gui.review.screen import ReviewScreen
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.io.stacks import StackInfo
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.store.autosave import ResultStorage
from napari_sinkhorn_seg.store.home import remember_hand
from napari_sinkhorn_seg.store.stack_link import same_stack

STATUS_BAR = "sinkhorn_status"  # The object name of the widget that shows messages.


@dataclass(frozen=True)
class Prompt:
    """A question above the dock's tabs, which the user may leave unanswered.

    Each answer is called with the value that the user chose among `options`, or with None.
    """

    text: str
    answers: Mapping[str, Callable[[Any], object]]
    options: Sequence[tuple[str, Any]] = ()


class Workspace(QObject):
    """There is one for each viewer: get it with `of`.

    Attributes:
        screen, saver: show and correct the open result, and save it; None while there is none.
        images: the layers of that result's stack.
        shown_images: the layers of the stack in view, which may be another that is yet to be run.
        jobs: what the user waits for, one at a time. The result cannot be edited meanwhile.
        lookups: searches in the background, such as for autosaves, which block nothing.
    """

    result_opened = Signal()
    stack_opened = Signal(object)
    layers_changed = Signal()
    shown_images_changed = Signal()
    prompts_changed = Signal()
    said = Signal(object)
    exported = Signal(object)
    unsaved_changed = Signal(object)
    study_chosen = Signal(object)
    _relist_due = Signal()

    @classmethod
    def of(cls, viewer: Viewer) -> "Workspace":
        # napari hands out proxies, whose layers would not be the very objects that we hold.
        viewer = getattr(viewer, "__wrapped__", viewer)
        return window_of(viewer).findChild(cls) or cls(viewer)

    def __init__(self, viewer: Viewer) -> None:
        window = window_of(viewer)
        super().__init__(window)
        self.viewer = viewer
        self.disguise = Disguise.of(window)
        self.stacks = OpenStacks(viewer)
        self.screen: ReviewScreen | None = None
        self.images: Images = ()
        self.shown_images: Images = ()
        self.saver: ResultSaver | None = None
        self.prompts: dict[str, Prompt] = {}
        self._writer = ThreadPoolExecutor(1, thread_name_prefix="saving")
        self._close_guard = CloseGuard(viewer, lambda: self.saver)
        QApplication.instance().aboutToQuit.connect(self.finish_saving)
        self.jobs, self.lookups = Jobs(window, self.say), Jobs(window, self.say)
        self.jobs.busy_changed.connect(self._lock)
        # A reader adds its channels one by one. Queued, this is heard only after the last.
        self._layers_have_changed = False
        self._relist_due.connect(self._relist, Qt.ConnectionType.QueuedConnection)
        events = viewer.layers.events
        for emitter in (events.inserted, events.removed, events.renamed):
            emitter.connect(self._on_layers_changed)

    @property
    def busy(self) -> bool:
        """Whether anything that was asked for is still to be done or drawn."""
        editing = self.screen and (self.screen.busy or self.screen.session.busy)
        return bool(self.jobs.busy or self.lookups.busy or editing)

    @property
    def result_in_view(self) -> bool:
        """False with no result, and while another stack is shown in front of it."""
        return self.screen is not None and self.shown_images == self.images

    def say(self, message: Message) -> None:
        message = replace(message, text=self.disguise.rewrite(message.text))
        self.said.emit(message)
        status = self.parent().findChild(QWidget, STATUS_BAR)
        if message.level != "info" and not (status and status.isVisible()):
            show_warning(message.text)

    def show_prompt(self, topic: str, prompt: Prompt) -> None:
        """It takes the place of any earlier prompt on the topic."""
        self.prompts[topic] = replace(prompt, text=self.disguise.rewrite(prompt.text))
        self.prompts_changed.emit()

    def dismiss_prompt(self, topic: str = "") -> None:
        """Take back the prompt on this topic or, with none given, all."""
        self.prompts = {key: each for key, each in self.prompts.items() if topic not in (key, "")}
        self.prompts_changed.emit()

    def wait_for_saves(self) -> None:
        self._writer.submit(lambda: None).result()

    def leave_result(
        self, then: Callable[[], object], after_saving: Callable[[Message], object] | None = None
    ) -> None:
        """Call `then`, which replaces the open result; ask first if that has unexported work.

        With `after_saving`, the user may save a study's worm first. It is given the news of that.
        """
        if not (self.saver and self.saver.unexported):
            then()
            return
        answers: dict[str, Callable[[], object]] = {"Replace it": then}
        text = "The result in this window has corrections that you have not exported. "
        if (worm := self.saver.storage.worm) and after_saving:
            text = f"{worm.name} has corrections that you have not saved in its study. "
            save = partial(self.save_worm, lambda *saved: after_saving(saved_message(*saved)))
            answers = {"Save and go on": save, "Go on without saving": then}
        if self.saver.ensure_on_disk():
            text += "They stay autosaved, and are offered when you open this worm again."
        else:
            text += "They could not be autosaved either, so leaving them now discards them."
        ask(self.viewer, text, answers, risky=len(answers) == 1)

    def save_worm(self, then: AfterSaving) -> None:
        """Save the open result in its study. If that succeeds, call `then`."""
        if not (self.saver and self.saver.storage.worm):
            self.say(Message("Open a worm of a study first, in the Study tab.", "warning"))
        elif not self.jobs.busy:
            save_worm(self.viewer, self.saver, self.jobs, then)

    def show_result(
        self, result: Result, stack: Stack, source: LayerInput, folder: Path | None = None
    ) -> ReviewScreen:
        """Replace the result in the viewer with this one, laid over `source`.

        `folder` is the export that holds it, if there is one.
        """
        list(self.show_result_in_steps(result, stack, source, folder))
        assert self.screen
        return self.screen

    def show_result_in_steps(
        self,
        result: Result,
        stack: Stack,
        source: LayerInput,
        folder: Path | None = None,
        *,
        worm: Path | None = None,
        continues: Sequence[str] = (),
    ) -> Steps:
        """`show_result` in steps, for `Jobs.in_steps`. The last arguments are `ResultStorage`'s."""
        worm = worm or (folder if folder and is_worm(folder) else self.worm_of(result))
        drawn = [*users_layers(self.viewer, Points), *users_layers(self.viewer, Shapes)]
        placement, images = align_layers(source, result.voxel_size_um, drawn), source.layers
        if len(images) != len(stack.data) or any(
            layer.ndim != 3 or layer not in self.viewer.layers for layer in images
        ):
            channels = stack_layers(stack, source.info.subject)
            images = yield from self.stacks.add_in_steps(channels, placement)
        yield from self.stacks.remove_others_in_steps(images)
        self.stacks.bring_forward(images)
        show_roles(images, stack.channels)
        yield

        self.finish_saving()
        session = Session(result, stack)
        session.locked = self.jobs.busy
        self.shown_images = self.images = images
        frame = Frame(result.voxel_size_um, placement)
        self.screen = ReviewScreen(self.viewer, session, frame, self.images, previous=self.screen)
        storage = ResultStorage(stack, result, folder, worm=worm, continues=continues)
        self.saver = saver = ResultSaver(session, storage, self._writer)
        saver.said.connect(self.say)
        saver.exported.connect(self.exported)
        saver.unsaved_changed.connect(self.unsaved_changed)
        saver.begin()
        session.said.connect(self.say)
        if info := own_info(self.images):
            _remember_hands(session, info)
        self.lookups.cancel()
        self.dismiss_prompt()
        yield
        self.result_opened.emit()

    def worm_of(self, result: Result) -> Path | None:
        """The folder of the study's worm that is open, if `result` is of that worm's stack."""
        same = self.saver and same_stack(self.saver.session.result, result)
        return self.saver.storage.worm if self.saver and same else None

    def hide_result_in_steps(self) -> Steps:
        """Make way for another stack, so that napari need not draw both while that is added."""
        if screen := self.screen:
            for layer in (*screen.layers.present(), *self.images):
                with screen.layers.redrawing():
                    self.stacks.hide(layer)
                yield

    def bring_forward(self, images: Images) -> None:
        """Show this stack and hide the others. The result is shown only with its own stack."""
        result_layers = self.screen.layers.present() if self.screen else []
        if images == self.images:
            self.stacks.bring_forward([*images, *result_layers])
        else:
            self.stacks.bring_forward(images, rivals=result_layers)
        if images and images != self.shown_images:
            self.stacks.look_at(images)
        self.shown_images = images
        self.shown_images_changed.emit()

    def finish_saving(self) -> None:
        """End the editing of the open result. The program does not exit before it is saved."""
        if self.saver:
            self.saver.close()

    def _on_layers_changed(self) -> None:
        self._layers_have_changed = True
        self._relist_due.emit()

    def _relist(self) -> None:
        # A job may have added only some of a stack's channels so far.
        if not self._layers_have_changed or self.jobs.busy:
            return
        self._layers_have_changed = False
        gone = not any(layer in self.viewer.layers for layer in self.shown_images)
        if gone and self.shown_images != self.images:
            self.bring_forward(self.images)
        self.layers_changed.emit()

    def _lock(self, busy: bool) -> None:
        self._relist_due.emit()
        if self.screen:
            self.screen.session.locked = busy


def _remember_hands(session: Session, info: StackInfo) -> None:
    """Remember the handedness that the user sets, to offer it for that microscope's next stack."""
    hand = session.result.settings.handedness

    def follow() -> None:
        nonlocal hand
        if session.result.settings.handedness != hand:
            remember_hand(info, hand := session.result.settings.handedness)

    session.changed.connect(follow)
