"""The widget that napari docks: its tabs, and the prompts, messages and progress round them."""

from functools import partial

from napari import Viewer
from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import QProgressBar, QSizePolicy, QTabWidget, QWidget

from napari_sinkhorn_seg.gui.common.dialogs import Message
from napari_sinkhorn_seg.gui.common.parts import (
    STYLE,
    Choice,
    button,
    column,
    plain_label,
    refuse_focus,
    row,
    scrolling,
    set_role,
    text_height,
    text_width,
)
from napari_sinkhorn_seg.gui.figure_dialog import FigureDialog
from napari_sinkhorn_seg.gui.keeping.saving import export_dialog
from napari_sinkhorn_seg.gui.keeping.workspace import STATUS_BAR, Prompt, Workspace
from napari_sinkhorn_seg.gui.opening.tab import RunPanel
from napari_sinkhorn_seg.gui.review.checklist import ChecklistPanel
from napari_sinkhorn_seg.gui.review.tab import ReviewPanel
from napari_sinkhorn_seg.gui.studying import Study, StudyPanel, WormBar

TITLE = "Segment and name neurons (Sinkhorn Segmentation)"
RUN, REVIEW, CHECKLIST, STUDY = range(4)


class Dock(QWidget):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.space = space = Workspace.of(napari_viewer)
        self.review: ReviewPanel | None = None
        self.checklist: ChecklistPanel | None = None
        self.setStyleSheet(STYLE)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setMinimumWidth(text_width("M" * 31))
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
        self._undo = button("Undo", "Take back the last correction (Ctrl+Z)", self._on_undo)
        self._redo = button("Redo", "Make it again (Ctrl+Shift+Z)", self._on_redo)
        self._figure = button("Figure…", "Draw the named head for a paper", self._on_figure)
        self._export = button("Export…", "Write the tables and images", self._on_export)
        buttons = self._undo, self._redo, self._figure, self._export
        refuse_focus(self.tabs, *buttons)
        parts = self.worm, self.prompt, self.tabs, self.status, row(*buttons)
        column(self, *parts, stretch=self.tabs).setContentsMargins(6, 2, 6, 4)
        self.tabs.currentChanged.connect(self._on_tab)
        space.result_opened.connect(self._follow_result)
        space.stack_opened.connect(self._show_run_tab)
        study.opened.connect(self._show_study_tab)
        self.run.stack_form.stack_changed.connect(self.status.clear)
        self._follow_result()

    def sizeHint(self) -> QSize:
        return QSize(self.minimumWidth(), 600)

    def changeEvent(self, event: QEvent) -> None:
        # napari only unparents a closed dock, which would go on following the workspace unseen.
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.deleteLater()
        super().changeEvent(event)

    def _follow_result(self) -> None:
        self._enable_footer()
        if (screen := self.space.screen) is None:
            return
        self.review = ReviewPanel(screen)
        self.checklist = ChecklistPanel(screen) if screen.session.result.naming else None
        for tab, panel in ((REVIEW, self.review), (CHECKLIST, self.checklist)):
            self.tabs.widget(tab).setWidget(panel or QWidget())
            self.tabs.setTabEnabled(tab, panel is not None)
        screen.session.queue_changed.connect(self._enable_footer)
        screen.corrections.queue.toggled.connect(self._show_review_tab)
        self._show_review_tab()

    def _enable_footer(self) -> None:
        session = self.space.screen.session if self.space.screen else None
        self._undo.setEnabled(session is not None and (session.can_undo or session.busy))
        self._redo.setEnabled(session is not None and session.can_redo)
        self._figure.setEnabled(session is not None)
        self._export.setEnabled(session is not None)

    def _show_run_tab(self) -> None:
        self.tabs.setCurrentIndex(RUN)

    def _show_study_tab(self) -> None:
        self.tabs.setCurrentIndex(STUDY)

    def _show_review_tab(self) -> None:
        self.tabs.setCurrentIndex(REVIEW)
        if self.review:
            self.review.setFocus()

    def _on_tab(self, tab: int) -> None:
        """With two stacks open, each tab shows the one that it is about."""
        chosen = self.run.stack_form.images
        if chosen and chosen != self.space.images:
            self.space.bring_forward(chosen if tab == RUN else self.space.images)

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
