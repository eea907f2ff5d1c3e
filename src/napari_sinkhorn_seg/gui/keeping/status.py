"""What the dock shows whichever tab is open: offers, messages and progress."""

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QProgressBar, QWidget

from napari_sinkhorn_seg.gui.common.messages import Message
from napari_sinkhorn_seg.gui.common.parts import (
    Choice,
    button,
    column,
    plain_label,
    row,
    set_role,
    text_height,
)
from napari_sinkhorn_seg.gui.keeping.workspace import STATUS_BAR, Offer, Workspace


class OfferBar(QWidget):
    def __init__(self, space: Workspace, parent: QWidget) -> None:
        super().__init__(parent)
        self._space = space
        self._shown: dict[str, _OfferBox] = {}
        column(self)
        space.offered.connect(self._fill)
        space.jobs.busy_changed.connect(self.setDisabled)
        self._fill()

    def _fill(self) -> None:
        offers = self._space.offers
        for topic, box in list(self._shown.items()):
            if offers.get(topic) is not box.offer:
                self._shown.pop(topic).hide()
                box.deleteLater()
        for topic, offer in offers.items():
            if topic not in self._shown:
                self._shown[topic] = _OfferBox(offer)
                self.layout().addWidget(self._shown[topic])
        self.setVisible(bool(offers))


class _OfferBox(QWidget):
    def __init__(self, offer: Offer) -> None:
        super().__init__()
        self.offer = offer
        choice = Choice("")
        choice.offer(offer.options)

        def give(title: str) -> None:
            offer.answers[title](choice.value())

        buttons = [button(title, "", partial(give, title)) for title in offer.answers]
        buttons[0].setObjectName("primary")
        column(self, plain_label(offer.text, role="warning"), choice, row(*buttons))
        choice.setVisible(bool(offer.options))
        for each in (choice, *buttons):
            each.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # No review key may answer by accident.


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
