"""What the run doubts about its own result."""

from qtpy.QtWidgets import QWidget

from napari_sinkhorn_seg.gui.common.messages import in_dock_terms, plural
from napari_sinkhorn_seg.gui.common.parts import (
    button,
    column,
    plain_label,
    row,
    scrolling,
    text_height,
)
from napari_sinkhorn_seg.gui.editing.session import Session


class WarningBar(QWidget):
    """Folds to one line, to leave room for the table, and unfolds when there is a new warning."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._read = set(session.stack.notices)  # The Run tab has shown these.
        self.label = plain_label(role="warning")
        self._fold = button("", "", self._toggle)
        self._area = scrolling(self.label)
        column(self, row(self._area, self._fold, stretch=self._area))
        session.changed.connect(self._fill)
        self._fill()

    def _toggle(self) -> None:
        warnings = set(self._session.result.warnings)
        self._read = set() if warnings <= self._read else warnings
        self._fill()

    def _fill(self) -> None:
        warnings = self._session.result.warnings
        folded = set(warnings) <= self._read
        text = plural(len(warnings), "warning") if folded else "\n".join(warnings)
        self.label.setText(in_dock_terms(text))
        self._area.setFixedHeight(text_height(1 if folded else 5) + 12)
        self._fold.setText("Show" if folded else "Hide")
        if self.parent() or not warnings:  # Shown without a parent, it would be a window.
            self.setVisible(bool(warnings))
