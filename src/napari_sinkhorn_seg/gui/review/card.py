"""The panel under the canvas: all that is needed to decide the selected nucleus's name."""

from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtGui import QKeyEvent
from qtpy.QtWidgets import QCompleter, QLineEdit, QStackedWidget, QWidget

from napari_sinkhorn_seg.atlas.names import canonical_name
from napari_sinkhorn_seg.gui.common.messages import plural
from napari_sinkhorn_seg.gui.common.parts import (
    button,
    column,
    plain_label,
    row,
    single_shot,
    text_width,
)
from napari_sinkhorn_seg.gui.editing.certainty import holder_of
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.session import Session, title_of, titles_of
from napari_sinkhorn_seg.gui.layers.colours import SWATCH_PIXELS, Balance, swatch
from napari_sinkhorn_seg.gui.review.candidates import CandidateTable
from napari_sinkhorn_seg.gui.review.crops import Cropper, LinkedCrops

_KEYS = """\
Click a nucleus, or press Tab to review the unsure names.

Enter confirms a name, 1 to 5 choose a candidate, and typing gives any other name.
Tab skips, Shift+Tab goes back, Delete deletes, Ctrl+Z undoes, and Esc stops.
Hold Space to see the bare image. Scroll to zoom, and drag to pan."""


class NameField(QLineEdit):
    """Nothing happens to what is typed until Enter."""

    committed = Signal(str)
    left = Signal()

    def __init__(self, names: tuple[str, ...]) -> None:
        super().__init__()
        self._names = names
        self._dropped = ""
        completer = QCompleter(sorted(names), self)
        completer.setCaseSensitivity(Qt.CaseSensitivity.CaseInsensitive)
        self.setCompleter(completer)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setFixedWidth(text_width("Type to find a name"))
        self.textEdited.connect(self._put_back_dropped)

    def begin_with(self, letter: str) -> None:
        """N, for name, only opens the field, unless NSML or NSMR follows from it."""
        self._dropped = letter if letter in "nN" else ""
        self.setText(letter.removeprefix(self._dropped))
        if not self.window().isActiveWindow():  # The key went to a floating dock.
            self.activateWindow()
        self.setFocus(Qt.FocusReason.OtherFocusReason)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() not in (Qt.Key.Key_Return, Qt.Key.Key_Enter, Qt.Key.Key_Escape):
            super().keyPressEvent(event)
            event.accept()  # Even a key that does nothing here must not reach napari's layers.
            return
        text = "" if event.key() == Qt.Key.Key_Escape else self.text().strip()
        self.completer().popup().hide()
        self.clear()
        self._dropped = ""
        self.left.emit()
        if text:
            self.committed.emit(text)

    def _put_back_dropped(self, text: str) -> None:
        if self._dropped and (self._dropped + text).upper() in self._names:
            self.setText(self._dropped + text)


class Card(QWidget):
    """`sought` gives a name that was typed with no nucleus selected, and that none has."""

    sought = Signal(str)

    def __init__(
        self, session: Session, corrections: Corrections, cropper: Cropper, balance: Balance
    ) -> None:
        super().__init__()
        self._session, self._corrections, self._balance = session, corrections, balance
        self._cropper = cropper
        self.heading = plain_label(role="heading", wrap=False)
        self.heading.setMinimumWidth(1)
        self.name_field = NameField(session.result.atlas.names)
        self.candidates = CandidateTable(session, corrections, cropper, balance)
        self.crops = LinkedCrops(session, corrections, cropper, self.candidates.height() // 2 - 1)
        self._own_colour = plain_label(wrap=False)
        self._own_colour.setToolTip("This nucleus's hue, and below it its brightness")
        self._gain = plain_label(wrap=False)
        self._fill_corner()
        self._confirm = button("Confirm", "Keep this name for good (Enter)", corrections.confirm)
        delete = button("Delete", "Delete the selected nuclei (Delete)", corrections.delete)
        self._next = button("", "Go to the next nucleus (Tab)", corrections.queue.skip)
        self._help = plain_label(_KEYS)
        self._help.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._pages = QStackedWidget()
        self._pages.addWidget(self._help)
        self._pages.addWidget(row(self.crops, self.candidates, stretch=self.candidates))
        self._pages.setFixedHeight(self.candidates.height())
        top = (self.heading, self.name_field, self._confirm, self._next, delete)
        column(self, row(*top, stretch=self.heading), self._pages).setContentsMargins(4, 4, 4, 2)
        self.name_field.committed.connect(self._on_name)
        # An edit and the step to the next nucleus come together, and need only one filling.
        self._stale = single_shot(self, self._fill)
        for signal in (session.changed, corrections.queue.toggled, balance.changed):
            signal.connect(self._fill_soon)
        session.selection_changed.connect(self._on_selection)
        self._fill()

    @property
    def busy(self) -> bool:
        return self._stale.isActive()

    def stop(self) -> None:
        self._stale.stop()
        self.candidates.stop()

    def _fill_corner(self) -> None:
        """The three crops leave a corner, which holds the nucleus's own colour."""
        corner, title = QWidget(self.crops), plain_label("Its colour", wrap=False)
        for label in (title, self._own_colour, self._gain):
            label.setAlignment(Qt.AlignmentFlag.AlignCenter)
        column(corner, title, self._own_colour, self._gain).setAlignment(
            Qt.AlignmentFlag.AlignVCenter
        )
        _, right, below = self.crops.rects
        corner.setGeometry(right.translated(0, below.top()).toRect())
        corner.setCursor(Qt.CursorShape.ArrowCursor)

    def _on_name(self, text: str) -> None:
        session = self._session
        if session.selection:
            self._corrections.rename(text)
        elif holder := holder_of(session.result, canonical_name(text)):
            session.select([holder.label])
        else:
            self.sought.emit(canonical_name(text))

    def _on_selection(self) -> None:
        self.name_field.clear()  # What was typed was meant for another nucleus.
        self._fill_soon()

    def _fill_soon(self) -> None:
        self._stale.start(0)

    def _fill(self) -> None:
        session, nucleus, queue = self._session, self._session.current, self._corrections.queue
        self.candidates.fill()
        self._pages.setCurrentIndex(int(nucleus is not None))
        self.name_field.setPlaceholderText("Type a name" if nucleus else "Type to find a name")
        self._next.setText("Skip" if queue.active else "Review")
        self._confirm.setText("No name" if nucleus and not nucleus.name else "Confirm")
        unsure = queue.unsure()
        if nucleus is None:
            chosen = [session.nuclei[label] for label in session.selection]
            left = (
                plural(len(unsure), "nucleus", "nuclei") + " to check"
                if unsure
                else "No unsure name is left"
            )
            self.heading.setText(f"{titles_of(chosen)} selected" if chosen else left)
            return
        self._own_colour.setPixmap(
            swatch(self._balance.rgb(nucleus.colour)).pixmap(QSize(*SWATCH_PIXELS))
        )
        self._gain.setText(f"crops ×{gain}" if (gain := self._cropper.gain) > 1 else "")
        self.crops.redraw()
        former, ganglion = session.former_names.get(nucleus.label), queue.ganglion_by_label
        parts = [title_of(nucleus) + (f" (was {former})" if former else "")]
        if session.result.naming:
            here = sum(ganglion[label] == ganglion[nucleus.label] for label in unsure)
            parts.append(f"{ganglion[nucleus.label]}: {here} unsure")
        self.heading.setText("   ·   ".join(parts))
