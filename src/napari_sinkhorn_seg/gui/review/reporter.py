"""The reporter's threshold, among the levels of the nuclei, and the call on the selection."""

from collections import Counter

import numpy as np
from qtpy.QtCore import QPointF, Qt, Signal
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent
from qtpy.QtWidgets import QDoubleSpinBox, QWidget

from napari_sinkhorn_seg.gui.common.parts import (
    Choice,
    button,
    column,
    ignore_wheel,
    plain_label,
    row,
)
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.views.canvas import pixel_of, prepare
from napari_sinkhorn_seg.gui.views.cropper import PAPER
from napari_sinkhorn_seg.gui.views.marks import pen
from napari_sinkhorn_seg.pipeline.reporter import CALLS, reporter_calls

_EDGE_PIXELS = 8
_GOLDEN = 0.618  # Spreads the labels evenly over the strip's height.


class ReporterPanel(QWidget):
    left = Signal()  # The threshold's field gives the keys back.

    def __init__(self, corrections: Corrections) -> None:
        super().__init__()
        self._corrections, self._session = corrections, corrections.session
        self.strip = LevelStrip(self._session)
        self.threshold = QDoubleSpinBox()
        self.threshold.setToolTip("The threshold, in counts above the worm's non-expressing nuclei")
        self.threshold.setRange(0, 1e9)
        self.threshold.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
        self.threshold.setFixedWidth(64)
        self.threshold.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        ignore_wheel(self.threshold)
        self._shown_threshold = 0.0
        tip = "Go back to the automatic threshold"
        self._automatic = button("Auto", tip, lambda: corrections.set_threshold(None))
        self.counts = plain_label(wrap=False)
        self.counts.setMinimumWidth(1)
        self.call = Choice("The call on the selected nuclei. Choose another to overrule it.")
        self.call.setMinimumContentsLength(8)
        first = row(self.counts, self.call, stretch=self.counts)
        column(self, first, row(self.strip, self.threshold, self._automatic, stretch=self.strip))
        self.strip.moved.connect(corrections.set_threshold)
        self.threshold.editingFinished.connect(self._on_typed)
        self.call.activated.connect(lambda: corrections.set_call(self.call.value()))
        for signal in (self._session.changed, self._session.refused):
            signal.connect(self._fill)
        self._session.selection_changed.connect(self._fill_call)
        self._fill()

    def _on_typed(self) -> None:
        if (value := self.threshold.value()) != self._shown_threshold:
            self._shown_threshold = value
            self._corrections.set_threshold(value)
        if self.threshold.hasFocus():
            self._corrections.queue.allow_a_glance()  # Or a second Enter would confirm a name.
            self.left.emit()

    def _fill(self) -> None:
        if (calls := reporter_calls(self._session.result)) is None:
            return
        tally = Counter(each.call for each in calls.by_label.values())
        listed = ", ".join(f"{tally[call]} {call}" for call in ("on", "dim", "unsure"))
        self.counts.setText(f"Reporter: {listed}")
        # Three digits, since a stack's counts may run from 0 to 1 or to 65535.
        size = np.floor(np.log10(max(calls.automatic_threshold, 1e-6)))
        self.threshold.setDecimals(int(max(2 - size, 0)))
        self.threshold.setValue(calls.threshold)
        self._shown_threshold = self.threshold.value()
        self._automatic.setEnabled(self._session.result.reporter_threshold is not None)
        self._fill_call()

    def _fill_call(self) -> None:
        nucleus, calls = self._session.current, reporter_calls(self._session.result)
        own = calls.by_label[nucleus.label] if calls and nucleus else None
        automatic = f"{own.call} (auto)" if own and not own.overruled else "automatic"
        entries = [(automatic, ""), *((call, call) for call in CALLS)]
        self.call.offer(entries, nucleus.overruled_call if nucleus else "")
        self.call.setEnabled(bool(self._session.selection))
        self.strip.update()


class LevelStrip(QWidget):
    """A dot for each nucleus, on a scale that is logarithmic above the noise."""

    moved = Signal(float)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._dragged_x: float | None = None
        self.setFixedHeight(34)
        self.setCursor(Qt.CursorShape.SplitHCursor)
        self.setToolTip("Each dot is a nucleus, brighter to the right. Drag the threshold's line.")

    def _scale(self) -> tuple[float, float]:
        """The counts at which the scale bends, and its pixels per unit of arcsinh."""
        calls = reporter_calls(self._session.result)
        assert calls
        top = max(2 * calls.threshold, *(each.level for each in calls.by_label.values()))
        knee = max(calls.automatic_threshold / 2, 1e-9)
        return knee, (self.width() - 2 * _EDGE_PIXELS) / max(float(np.arcsinh(top / knee)), 1)

    def paintEvent(self, event: QPaintEvent) -> None:
        if (calls := reporter_calls(self._session.result)) is None:
            return
        (knee, stretch), height = self._scale(), self.height()

        def x_of(counts: float) -> float:
            return _EDGE_PIXELS + stretch * float(np.arcsinh(max(counts, 0) / knee))

        with QPainter(self) as painter:
            prepare(painter, 10)
            painter.fillRect(self.rect(), QColor(PAPER, PAPER, PAPER))
            for label, each in calls.by_label.items():
                at = QPointF(x_of(each.level), 4 + label * _GOLDEN % 1 * (height - 8))
                selected = label in self._session.selection
                painter.setPen(pen("#2f6fd0", 2) if selected else Qt.PenStyle.NoPen)
                painter.setBrush(QColor("#909090" if each.call == "off" else "black"))
                painter.drawEllipse(at, *[4.0 if selected else 1.6] * 2)
            x = x_of(calls.threshold) if self._dragged_x is None else self._dragged_x
            painter.setPen(pen("#2f6fd0", 2))
            painter.drawLine(QPointF(x, 0), QPointF(x, height))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._dragged_x = float(np.clip(pixel_of(event)[0], _EDGE_PIXELS, self.width()))
        self.update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        x, self._dragged_x = self._dragged_x, None
        if x is not None and reporter_calls(self._session.result):
            knee, stretch = self._scale()
            self.moved.emit(float(f"{knee * np.sinh((x - _EDGE_PIXELS) / stretch):.3g}"))
