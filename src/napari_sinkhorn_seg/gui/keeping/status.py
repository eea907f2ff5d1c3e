"""What the dock shows whichever tab is open: offers, messages and progress."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QProgressBar, QWidget

from napari_sinkhorn_seg.gui.common.messages import Message
from napari_sinkhorn_seg.gui.common.parts import (
    button,
    column,
    plain_label,
    row,
    set_role,
    text_height,
)
from napari_sinkhorn_seg.gui.keeping.workspace import STATUS_BAR, Workspace


class OfferBar(QWidget):
    def __init__(self, space: Workspace, parent: QWidget) -> None:
        super().__init__(parent)
        self._space = space
        self.label = plain_label(role="warning")
        self._answers = QWidget()
        column(self, self.label, self._answers)
        space.offered.connect(self._fill)
        space.jobs.busy_changed.connect(self.setDisabled)
        self._fill()

    def _fill(self) -> None:
        offer = self._space.offer
        self.setVisible(offer is not None)
        if offer:
            self.label.setText(offer.text)
            buttons = [button(title, "", answer) for title, answer in offer.answers.items()]
            buttons[0].setObjectName("primary")
            self._answers.hide()
            self._answers.deleteLater()
            self._answers = row(*buttons)
            self.layout().addWidget(self._answers)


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
        self._space.jobs.cancel()
        self._show(Message("Cancelled."))
