"""The widget that napari docks: its tabs, and the prompts, messages and progress round them."""

from functools import partial

from napari import Viewer
from qtpy.QtCore import QEvent, QMargins, QObject, QSize, Qt
from qtpy.QtGui import QKeyEvent, QResizeEvent
from qtpy.QtWidgets import QApplication, QProgressBar, QSizePolicy, QTabWidget, QWidget

from napari_sinkhorn_seg.gui.common.dialogs import Message, window_of
from napari_sinkhorn_seg.gui.common.parts import (
    STYLE,
    Choice,
    button,
    column,
    key_name,
    plain_label,
    refuse_focus,
    row,
    scrolling,
    set_role,
    text_height,
    text_width,
)
from napari_sinkhorn_seg.gui.editing.keys import first_letter
from napari_sinkhorn_seg.gui.figure_dialog import FigureDialog
from napari_sinkhorn_seg.gui.keeping.saving import export_dialog
from napari_sinkhorn_seg.gui.keeping.workspace import STATUS_BAR, Prompt, Workspace
from napari_sinkhorn_seg.gui.opening.tab import RunPanel
from napari_sinkhorn_seg.gui.recording.tab import TracksPanel
from napari_sinkhorn_seg.gui.review.checklist import ChecklistPanel
from napari_sinkhorn_seg.gui.review.tab import HandednessBar, ReviewPanel
from napari_sinkhorn_seg.gui.studying.study import Study
from napari_sinkhorn_seg.gui.studying.tab import StudyPanel, WormBar

TITLE = "Segment and name neurons (Sinkhorn Segmentation)"
RUN, REVIEW, CHECKLIST, STUDY = range(4)
_LAPTOP = QSize(1366, 768)
_SCREEN_LETTERS = 50  # The least width, beside the panel, in which the review screen is of use.


class Dock(QWidget):
    """A narrow panel beside napari's canvas or, given room, the review screen with that panel.

    It makes the room by floating over napari's window. The user may instead dock it and widen it.
    """

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.space = space = Workspace.of(napari_viewer)
        self.review: ReviewPanel | None = None
        self.checklist: ChecklistPanel | None = None
        self.handedness: HandednessBar | None = None
        self.setStyleSheet(STYLE)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setMinimumWidth(text_width("M" * 33))
        self.status = StatusBar(space)
        self.prompt = PromptBar(space, self)
        self.study = study = Study.of(space)
        self.worm = WormBar(study)
        self.run = RunPanel(space)
        self.study_panel = StudyPanel(study, self.run.saved_settings)
        self.tabs = QTabWidget()
        self.tabs.addTab(self.run, "Run")
        for title in ("Review", "Checklist"):
            self.tabs.setTabEnabled(self.tabs.addTab(scrolling(QWidget()), title), False)
        self.tabs.addTab(self.study_panel, "Study")
        self.tracks = TracksPanel(space)
        self.tabs.addTab(self.tracks, "Tracks")
        self._switch = button("", "", self._on_switch)
        tip = f"Take back the last correction ({key_name('Ctrl+Z')})"
        self._undo = button("Undo", tip, self._on_undo)
        self._redo = button("Redo", f"Make it again ({key_name('Ctrl+Shift+Z')})", self._on_redo)
        self._figure = button("Figure…", "Draw the named head for a paper", self._on_figure)
        self._export = button("Export…", "Write the tables and images", self._on_export)
        buttons = self._undo, self._redo, self._figure, self._export
        refuse_focus(self.tabs, self._switch, *buttons)
        self._panel, top = QWidget(), row(self.worm, self._switch, stretch=self.worm)
        parts = top, self.prompt, self.tabs, self.status, row(*buttons)
        column(self._panel, *parts, stretch=self.tabs)
        self._above, self._halves = row(), row(self._panel, stretch=self)
        layout = column(self, self._above, self._halves, stretch=self._halves)
        layout.setContentsMargins(6, 2, 6, 4)
        self.tabs.currentChanged.connect(self._on_tab)
        space.result_opened.connect(self._on_result)
        space.stack_opened.connect(self._show_run_tab)
        space.shown_images_changed.connect(self._follow_stack)
        study.opened.connect(self._show_study_tab)
        self.run.stack_form.stack_changed.connect(self.status.clear)
        QApplication.instance().focusChanged.connect(self._keep_keys)
        window_of(self.space.viewer).destroyed.connect(self._let_go)
        self._follow_result()

    def sizeHint(self) -> QSize:
        return QSize(self.minimumWidth(), 600)

    def show_screen(self) -> None:
        """Make room by floating over napari's window or, on a laptop, over the whole screen."""
        screen, holder = self.space.screen, self.parentWidget()
        if screen is None or holder is None or not self.space.result_in_view:
            return
        if not self._has_room():
            window = window_of(self.space.viewer)
            free, area = window.screen().availableGeometry(), window.geometry()
            area.setSize(area.size().expandedTo(_LAPTOP).boundedTo(free.size()))
            area.moveLeft(max(min(area.left(), free.right() + 1 - area.width()), free.left()))
            area.moveTop(max(min(area.top(), free.bottom() + 1 - area.height()), free.top()))
            holder.setFloating(True)
            holder.setGeometry(area)
            holder.layout().activate()
            holder.activateWindow()
        if self.tabs.currentIndex() not in (REVIEW, CHECKLIST):
            self.tabs.setCurrentIndex(REVIEW)
        self._arrange()
        screen.take_keys()

    def show_napari(self) -> None:
        """Go back into napari's window, as a narrow panel."""
        if holder := self.parentWidget():
            window = window_of(self.space.viewer)
            holder.setFloating(False)
            window.resizeDocks([holder], [self.minimumWidth()], Qt.Orientation.Horizontal)
            window.activateWindow()
            self._arrange()
            if self.space.screen and self.space.result_in_view:
                self.space.screen.take_keys()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._arrange()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Keys that nothing of ours took. napari must not act on them while it is out of sight."""
        screen = self.space.screen
        if screen and screen.isVisible() and (letter := first_letter(event)):
            screen.begin_typing(letter)
        elif not (screen and screen.session.napari_covered):
            event.ignore()

    def eventFilter(self, _: QObject, event: QEvent) -> bool:
        """Follows the frame that napari has put round us."""
        if event.type() in (QEvent.Type.Move, QEvent.Type.Show, QEvent.Type.Hide):
            self._arrange()
        return False

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.ParentChange and (holder := self.parentWidget()):
            holder.installEventFilter(self)
        elif event.type() == QEvent.Type.ParentChange:
            # napari only unparents a closed dock, which would go on following the workspace unseen.
            if screen := self.space.screen:
                screen.session.set_covered(False)
                for part in (screen, screen.answers):
                    part.setParent(None)
            self.deleteLater()
        super().changeEvent(event)

    def _let_go(self) -> None:
        """A script may end with napari still open. Qt then destroys its parts before ours."""
        QApplication.instance().focusChanged.disconnect(self._keep_keys)
        if holder := self.parentWidget():
            holder.removeEventFilter(self)

    def _keep_keys(self) -> None:
        """When a dialog closes, some desktops activate napari's window, though ours covers it."""
        screen = self.space.screen
        if (
            screen
            and screen.session.napari_covered
            and QApplication.activeWindow() is self.space.parent()
        ):
            self.activateWindow()

    def _has_room(self) -> bool:
        return self.width() >= self.minimumWidth() + text_width("M" * _SCREEN_LETTERS)

    def _arrange(self) -> None:
        screen, holder, in_view = self.space.screen, self.parentWidget(), self.space.result_in_view
        wide = in_view and self._has_room()
        self._panel.setMaximumWidth(self.minimumWidth() if wide else self.maximumWidth())
        self._switch.setVisible(in_view)
        self._switch.setText("Show napari" if wide else "Review screen")
        if screen is None or not self.isAncestorOf(screen):
            return
        reviewing = in_view and self.tabs.currentIndex() in (REVIEW, CHECKLIST)
        screen.setVisible(wide)
        screen.answers.setVisible(reviewing)
        self._above.setVisible(wide or reviewing)
        behind = window_of(self.space.viewer).geometry()
        over = holder is not None and holder.isWindow() and holder.isVisible()
        middle = behind.marginsRemoved(QMargins(*[behind.height() // 5] * 4))
        screen.session.set_covered(over and holder.geometry().contains(middle))

    def _on_result(self) -> None:
        self._follow_result()
        self.show_screen()

    def _follow_result(self) -> None:
        if screen := self.space.screen:
            if self.handedness:
                self.handedness.hide()
                self.handedness.deleteLater()
            self.handedness = HandednessBar(screen, self._above)
            self._above.layout().addWidget(self.handedness)
            self._halves.layout().insertWidget(0, screen, 1)
            layout = self._panel.layout()
            layout.insertWidget(layout.indexOf(self.tabs) + 1, screen.answers)
            self.review = ReviewPanel(screen)
            self.checklist = ChecklistPanel(screen) if screen.session.result.naming else None
            for tab, panel in ((REVIEW, self.review), (CHECKLIST, self.checklist)):
                self.tabs.widget(tab).setWidget(panel or QWidget())
                self.tabs.widget(tab).setFocusProxy(screen.answers)
                self.tabs.setTabEnabled(tab, panel is not None)
            screen.session.queue_changed.connect(self._enable_footer)
            screen.wanted.connect(self.show_screen)
            if self.space.result_in_view:
                self.tabs.setCurrentIndex(REVIEW)
        self._enable_footer()
        self._arrange()

    def _follow_stack(self) -> None:
        """A stack that has no result is seen on napari's canvas."""
        if self._has_room() and not self.space.result_in_view and self.window() is self.parent():
            self.show_napari()
        self._enable_footer()
        self._arrange()

    def _enable_footer(self) -> None:
        screen = self.space.screen if self.space.result_in_view else None
        session = screen.session if screen else None
        self._undo.setEnabled(session is not None and (session.can_undo or session.busy))
        self._redo.setEnabled(session is not None and session.can_redo)
        self._figure.setEnabled(session is not None)
        self._export.setEnabled(session is not None)

    def _show_run_tab(self) -> None:
        self.tabs.setCurrentIndex(RUN)

    def _show_study_tab(self) -> None:
        self.tabs.setCurrentIndex(STUDY)

    def _on_switch(self) -> None:
        if self._has_room():
            self.show_napari()
        else:
            self.show_screen()

    def _on_tab(self, tab: int) -> None:
        """With two stacks open, each tab shows the one that it is about."""
        chosen = self.run.stack_form.images
        if chosen and chosen != self.space.images:
            self.space.bring_forward(chosen if tab == RUN else self.space.images)
        self._arrange()
        if self.space.screen and tab in (REVIEW, CHECKLIST):
            self.space.screen.take_keys()

    def _on_undo(self) -> None:
        if self.space.screen:
            self.space.screen.session.undo()

    def _on_redo(self) -> None:
        if self.space.screen:
            self.space.screen.session.redo()

    def _on_export(self) -> None:
        if self.space.saver:
            export_dialog(self.space.viewer, self.space.saver).open()

    def _on_figure(self) -> None:
        if self.space.saver and self.space.screen:
            levels = self.space.screen.layers.balance.levels
            FigureDialog(self.space.viewer, self.space.saver, levels).open()


def show_dock(viewer: Viewer) -> Dock:
    """The viewer's dock, opened if need be, however it was opened before."""
    docks = (w for w in viewer.window.dock_widgets.values() if isinstance(w, Dock))
    dock = next(docks, None)
    if dock is None:
        dock = Dock(viewer)
        # Named as the Plugins menu names it, so that the menu finds this one.
        viewer.window.add_dock_widget(dock, name=TITLE)
    dock.parent().show()
    return dock


class PromptBar(QWidget):
    def __init__(self, space: Workspace, parent: QWidget) -> None:
        super().__init__(parent)
        self._space = space
        self._shown: dict[str, _PromptBox] = {}
        column(self)
        space.prompts_changed.connect(self._fill)
        space.jobs.busy_changed.connect(self.setDisabled)
        self._fill()

    def _fill(self) -> None:
        prompts = self._space.prompts
        for topic, box in list(self._shown.items()):
            if prompts.get(topic) is not box.prompt:
                self._shown.pop(topic).hide()
                box.deleteLater()
        for topic, prompt in prompts.items():
            if topic not in self._shown:
                self._shown[topic] = _PromptBox(prompt)
                self.layout().addWidget(self._shown[topic])
        self.setVisible(bool(prompts))


class _PromptBox(QWidget):
    def __init__(self, prompt: Prompt) -> None:
        super().__init__()
        self.prompt = prompt
        choice = Choice("")
        choice.offer(prompt.options)

        def give(title: str) -> None:
            prompt.answers[title](choice.value())

        buttons = [button(title, "", partial(give, title)) for title in prompt.answers]
        buttons[0].setObjectName("primary")
        column(self, plain_label(prompt.text, role="warning"), choice, row(*buttons))
        choice.setVisible(bool(prompt.options))
        refuse_focus(choice, *buttons)  # No review key may answer by accident.


class StatusBar(QWidget):
    def __init__(self, space: Workspace) -> None:
        super().__init__()
        self._space = space
        self.setObjectName(STATUS_BAR)
        self.message = plain_label(role="info")
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.message.setAlignment(Qt.AlignmentFlag.AlignTop)
        # Room for the usual message, so that buttons do not jump away from under the mouse.
        self.message.setMinimumHeight(text_height(2) + 12)
        self.progress = QProgressBar()
        cancel = button("Cancel", "Stop, and keep the earlier result", self._cancel)
        self._running = row(self.progress, cancel, stretch=self.progress)
        column(self, self._running, self.message)
        space.said.connect(self._show)
        space.jobs.progressed.connect(self._show_progress)
        space.jobs.busy_changed.connect(self._show_busy)
        self._show_busy(space.jobs.busy)

    def clear(self) -> None:
        self._show(Message(""))

    def _show(self, message: Message) -> None:
        self.message.setText(message.text)
        set_role(self.message, message.level)

    def _show_progress(self, fraction: float, stage: str) -> None:
        self.progress.setValue(round(100 * fraction))
        self.progress.setFormat(stage)

    def _show_busy(self, busy: bool) -> None:
        self._running.setVisible(busy)
        if busy:
            self.clear()

    def _cancel(self) -> None:
        if self._space.jobs.cancel():
            self._show(Message("Cancelled."))
