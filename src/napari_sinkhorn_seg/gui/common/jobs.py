"""Slow work off the GUI thread.

napari's own workers say nothing after a RuntimeError, which would leave the dock busy for ever.
"""

import threading
from collections.abc import Callable, Iterator
from typing import Any

from qtpy.QtCore import QObject, Qt, Signal
from qtpy.QtWidgets import QApplication

from napari_sinkhorn_seg.gui.common.dialogs import Disguise, Message, explain

Progress = Callable[[float, str], None]
Steps = Iterator[None]  # Work for the GUI thread. At each yield, the window can be drawn.


class _Cancelled(BaseException):
    """Ends a cancelled job. It is no Exception, so that the job cannot catch it as an error."""


class Jobs(QObject):
    """Runs one job at a time. A job that is cancelled or replaced sends no further signal.

    A job is cancelled when its `parent` goes. `on_failure` is given the message for any error.
    """

    progressed = Signal(float, str)
    busy_changed = Signal(bool)
    _posted = Signal(object, object)
    _step_due = Signal(object)

    def __init__(self, parent: QObject, on_failure: Callable[[Message], None]) -> None:
        super().__init__()
        self._on_failure, self._disguise = on_failure, Disguise.of(parent)
        self._cancelled: threading.Event | None = None
        self._steps: Steps | None = None
        self._step_due.connect(self._step, Qt.ConnectionType.QueuedConnection)
        self._posted.connect(self._deliver, Qt.ConnectionType.QueuedConnection)
        QApplication.instance().aboutToQuit.connect(self.cancel)
        parent.destroyed.connect(self.cancel)

    @property
    def busy(self) -> bool:
        return self._cancelled is not None or self._steps is not None

    def start(
        self, title: str, work: Callable[[Progress], Any], then: Callable[[Any], object]
    ) -> None:
        """Call `work` in a thread, then `then` with its value in the GUI thread."""
        self._finish_steps()
        if self._cancelled:
            self._cancelled.set()
        cancelled = self._cancelled = threading.Event()

        def post(call: Callable[[], None]) -> None:
            if not cancelled.is_set():
                self._posted.emit(cancelled, call)

        def progress(fraction: float, stage: str) -> None:
            if cancelled.is_set():
                raise _Cancelled
            post(lambda: self.progressed.emit(fraction, self._disguise.rewrite(stage)))

        def run() -> None:
            try:
                value = work(progress)
            except _Cancelled:
                return
            except Exception as error:
                message = explain(error)
                post(lambda: self._finish(lambda: self._on_failure(message)))
            else:
                post(lambda: self._finish(lambda: then(value)))

        self.busy_changed.emit(True)
        self.progressed.emit(0.0, self._disguise.rewrite(title))
        threading.Thread(target=run, name=title).start()

    def in_steps(self, steps: Steps) -> None:
        """Take one step in each turn of the event loop. Once begun, all of them are taken."""
        self._finish_steps()
        self._steps = steps
        self.busy_changed.emit(True)
        self._step_due.emit(steps)

    def cancel(self) -> bool:
        """Whether there was a job that could be cancelled."""
        if not self._cancelled:
            return False
        self._cancelled.set()
        self._cancelled = None
        self.busy_changed.emit(self.busy)
        return True

    def _step(self, steps: Steps) -> None:
        if steps is not self._steps:
            return  # They have been finished early, to make way for another job.
        try:
            if next(steps, False) is None:
                self._step_due.emit(steps)
                return
        except Exception as error:
            self._on_failure(explain(error))
        self._steps = None
        if not self.busy:
            self.busy_changed.emit(False)

    def _finish_steps(self) -> None:
        while self._steps:
            self._step(self._steps)

    def _deliver(self, cancelled: threading.Event, call: Callable[[], None]) -> None:
        if not cancelled.is_set():
            call()

    def _finish(self, outcome: Callable[[], object]) -> None:
        self._cancelled = None
        try:
            outcome()
        except Exception as error:
            self._on_failure(explain(error))
        if not self.busy:  # The outcome may have started the next job.
            self.busy_changed.emit(False)
