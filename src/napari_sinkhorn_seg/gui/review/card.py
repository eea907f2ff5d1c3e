"""The panel under the canvas: all that is needed to decide the selected nucleus's name."""

from functools import partial

import numpy as np
from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtGui import QIcon, QKeyEvent
from qtpy.QtWidgets import (
    QAbstractItemView,
    QCompleter,
    QHeaderView,
    QLineEdit,
    QStackedWidget,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from napari_sinkhorn_seg.atlas.names import canonical_name, mirror_name
from napari_sinkhorn_seg.gui.common.dialogs import plural
from napari_sinkhorn_seg.gui.common.parts import (
    button,
    column,
    plain_label,
    refuse_focus,
    row,
    single_shot,
    text_height,
    text_width,
)
from napari_sinkhorn_seg.gui.editing.corrections import Corrections, naming_edit
from napari_sinkhorn_seg.gui.editing.review_queue import CANDIDATES, candidates, grade_of, holder_of
from napari_sinkhorn_seg.gui.editing.session import Session, title_of, titles_of
from napari_sinkhorn_seg.gui.layers.colours import MARKERS, SWATCH_PIXELS, icon_of, swatch
from napari_sinkhorn_seg.gui.review.crops import Cropper, LinkedCrops
from napari_sinkhorn_seg.gui.views.body import VIEWS
from napari_sinkhorn_seg.gui.views.navigation import expected_place
from napari_sinkhorn_seg.pipeline.edits import renamed
from napari_sinkhorn_seg.pipeline.result import Nucleus, Result

_COLUMNS = {
    "Choose": "Press its number to give this name. Beside it is its probability.",
    "Atlas": "The hue and brightness that the atlas expects, and where it expects the neuron,\n"
    "seen from this nucleus. The cross with that number marks the place.",
    "Held by": "The nucleus that has this name now, and how sure that is. Click to go to it.",
    "Partner": "The neuron on the other side, which should look alike. Click to go to it.",
    "Would change": "The other names that change if you choose this one.",
}
CHOOSE, ATLAS, HOLDER, PARTNER, CHANGE = range(len(_COLUMNS))
_LABEL = Qt.ItemDataRole.UserRole
_PORTRAIT_PIXELS = SWATCH_PIXELS[0]
_PREVIEW_DELAY_MS = 150  # Lets the picture be drawn first, and spares a nucleus that is passed by.

_KEYS = """\
Click a nucleus, or press Tab to review the unsure names.

Enter confirms a name, 1 to 5 choose a candidate, and typing gives any other name.
Tab skips, Shift+Tab goes back, Delete deletes, Ctrl+Z undoes, and Esc stops.
Hold Space to see the bare image. Scroll to zoom, and drag to pan."""


class CandidateTable(QTableWidget):
    """What a choice would change is found by solving that edit, in the session's worker."""

    _previewed = Signal(object, int, str)

    def __init__(self, corrections: Corrections, cropper: Cropper) -> None:
        super().__init__(CANDIDATES, len(_COLUMNS))
        self._session, self._cropper = corrections.session, cropper
        self._unsolved: dict[int, str] = {}  # Rank to name; a new dictionary for each filling.
        self._delay = single_shot(self, self._preview_next)
        self._previewed.connect(self._show_preview, Qt.ConnectionType.QueuedConnection)
        self.buttons = [
            button("", _COLUMNS["Choose"], partial(corrections.choose, rank))
            for rank in range(CANDIDATES)
        ]
        self._lay_out()
        self.cellClicked.connect(self._go_to)

    @property
    def busy(self) -> bool:
        return bool(self._unsolved)

    def stop(self) -> None:
        self._unsolved = {}
        self._delay.stop()

    def fill(self) -> None:
        result, nucleus = self._session.result, self._session.current
        names = candidates(result, nucleus) if nucleus else []
        self._unsolved = {}
        for rank in range(CANDIDATES):
            self.setRowHidden(rank, rank >= len(names))
        if nucleus is None:
            return
        for rank, (name, chance) in enumerate(names):
            self.buttons[rank].setText(f"{rank + 1}  {name.replace('&', '&&')}  {chance:.2f}")
            self._fill_atlas(rank, nucleus, name)
            holder, partner = holder_of(result, name), mirror_name(name)
            if name == nucleus.name:
                self._set(rank, HOLDER, "this one", nucleus)
            else:
                self._set(rank, HOLDER, _certainty_of(holder) if holder else "free", holder)
            if partner == name:
                self._set(rank, PARTNER, "unpaired")
            else:
                other = holder_of(result, partner)
                state = "this one" if other is nucleus else _certainty_of(other)
                self._set(rank, PARTNER, f"{partner}\n{state}", other)
            self._set(rank, CHANGE, "" if nucleus.pinned and name == nucleus.name else "…")
            if self.item(rank, CHANGE).text():
                self._unsolved[rank] = name
        self._delay.start(_PREVIEW_DELAY_MS)

    def _fill_atlas(self, rank: int, nucleus: Nucleus, name: str) -> None:
        if (place := expected_place(self._session.result, name)) is None:
            self._set(rank, ATLAS, "not in it")
            return
        offset = self._cropper.axes(nucleus.xyz_um, VIEWS["left"]) @ (place - nucleus.xyz_um)
        axis = int(np.abs(offset).argmax())
        words = (("left", "right"), ("dorsal", "ventral"), ("anterior", "posterior"))
        way = words[axis][int(offset[axis] > 0)]
        self._set(rank, ATLAS, f"{np.linalg.norm(offset):.1f} µm\n{way}")
        self.item(rank, ATLAS).setIcon(self._cropper.expected_colour(name))

    def _set(self, rank: int, topic: int, text: str, shown: Nucleus | None = None) -> None:
        item = self.item(rank, topic)
        item.setText(text)
        item.setToolTip(text if topic == CHANGE else "")  # A narrow window cuts it short.
        item.setData(_LABEL, shown.label if shown else 0)
        item.setIcon(
            icon_of(self._cropper.portrait(shown.xyz_um, _PORTRAIT_PIXELS)) if shown else QIcon()
        )

    def _go_to(self, rank: int, topic: int) -> None:
        if topic != CHOOSE and (label := self.item(rank, topic).data(_LABEL)):
            self._session.select([label])

    def _preview_next(self) -> None:
        """One at a time, so that an edit never waits for more than one."""
        session, filling = self._session, self._unsolved
        result, nucleus = session.result, session.current
        if not (filling and nucleus):
            return
        rank, name = next(iter(filling.items()))

        def preview() -> None:
            try:
                text = consequences(session, result, nucleus, name)
            except Exception:  # Choosing the name will report the same failure.
                text = "cannot tell"
            if filling is self._unsolved:
                self._previewed.emit(filling, rank, text)

        if session.busy:  # An edit that succeeds will fill the table anew.
            self._delay.start(_PREVIEW_DELAY_MS)
        else:
            session.when_idle(preview)

    def _show_preview(self, filling: object, rank: int, text: str) -> None:
        if filling is self._unsolved:
            del self._unsolved[rank]
            self._set(rank, CHANGE, text)
            self._preview_next()

    def _lay_out(self) -> None:
        self.setHorizontalHeaderLabels(list(_COLUMNS))
        for topic, tip in enumerate(_COLUMNS.values()):
            self.horizontalHeaderItem(topic).setToolTip(tip)
            for rank in range(CANDIDATES):
                self.setItem(rank, topic, QTableWidgetItem())
        for rank, each in enumerate(self.buttons):
            self.setCellWidget(rank, CHOOSE, each)
        self.setStyleSheet(
            "QPushButton { text-align: left; font-weight: bold; margin: 2px }"
            "QTableWidget { font-size: 11px } QHeaderView::section { padding: 0 4px }"
        )
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        refuse_focus(self)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setIconSize(QSize(_PORTRAIT_PIXELS, _PORTRAIT_PIXELS))
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(_PORTRAIT_PIXELS + 2)
        header = self.horizontalHeader()
        header.setFixedHeight(text_height() + 2)
        header.setSectionsClickable(False)
        header.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)
        header.setSectionResizeMode(CHANGE, QHeaderView.ResizeMode.Stretch)
        self.setColumnWidth(CHOOSE, text_width("5  SMDDL  0.00") + 22)
        for topic, text_pixels in ((ATLAS, 64), (HOLDER, 58), (PARTNER, 60)):
            self.setColumnWidth(topic, _PORTRAIT_PIXELS + text_pixels)
        self.setFixedHeight(header.height() + CANDIDATES * (_PORTRAIT_PIXELS + 2) + 4)


def consequences(session: Session, result: Result, nucleus: Nucleus, name: str) -> str:
    """The other names that change if the nucleus is given this one, its present holder's first."""
    after = session.solve(result, naming_edit(result, nucleus.label, name))
    if result.naming and after.naming and result.naming.handedness != after.naming.handedness:
        return "every L and R\nswaps"
    changes = renamed(result, after)
    others = sorted((c for c in changes if c[0] != nucleus.label), key=lambda c: c[1] != name)
    lines = [f"{old or 'none'} → {new or 'none'}" for _, old, new in others]
    if len(lines) > 2:
        lines[1:] = [f"and {len(lines) - 1} more"]
    return "\n".join(lines) or "no other name"


def _certainty_of(nucleus: Nucleus | None) -> str:
    if nucleus is None:
        return "missing"
    return f"{MARKERS[grade_of(nucleus)].glyph} {nucleus.confidence:.2f}"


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
    _went_stale = Signal()

    def __init__(self, corrections: Corrections, cropper: Cropper) -> None:
        super().__init__()
        session, balance = corrections.session, cropper.balance
        self._session, self._corrections, self._cropper = session, corrections, cropper
        self.heading = plain_label(role="heading", wrap=False)
        self.heading.setMinimumWidth(1)
        self.name_field = NameField(session.result.atlas.names)
        self.candidates = CandidateTable(corrections, cropper)
        self.crops = LinkedCrops(corrections, cropper, self.candidates.height() // 2 - 1)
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
        # Unlike a timer, a queued signal comes before the window is drawn.
        self._went_stale.connect(self._fill, Qt.ConnectionType.QueuedConnection)
        for signal in (session.changed, corrections.queue.toggled, balance.changed):
            signal.connect(self._fill_soon)
        session.selection_changed.connect(self._on_selection)
        self.busy = True  # It does not yet show the session as it is.
        self._fill()

    def stop(self) -> None:
        self.busy = False
        self.candidates.stop()

    def _fill_corner(self) -> None:
        """The three crops leave a corner, which holds the nucleus's own colour."""
        corner = QWidget(self.crops)
        labels = plain_label("Its colour", wrap=False), self._own_colour, self._gain
        for label in labels:
            label.setAlignment(Qt.AlignmentFlag.AlignCenter)
        column(corner, *labels).setAlignment(Qt.AlignmentFlag.AlignVCenter)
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
        self.busy = True
        self._went_stale.emit()

    def _fill(self) -> None:
        if not self.busy:
            return
        self.busy = False
        session, nucleus, queue = self._session, self._session.current, self._corrections.queue
        self.candidates.fill()
        self._pages.setCurrentIndex(int(nucleus is not None))
        self.name_field.setPlaceholderText("Type a name" if nucleus else "Type to find a name")
        self._next.setText("Skip" if queue.active else "Review")
        self._confirm.setText("No name" if nucleus and not nucleus.name else "Confirm")
        unsure = queue.unsure()
        if nucleus is None:
            chosen = [session.nuclei[label] for label in session.selection]
            count = plural(len(unsure), "nucleus", "nuclei")
            left = f"{count} to check" if unsure else "No unsure name is left"
            self.heading.setText(f"{titles_of(chosen)} selected" if chosen else left)
            return
        colour = swatch(self._cropper.balance.rgb(nucleus.colour))
        self._own_colour.setPixmap(colour.pixmap(*SWATCH_PIXELS))
        self._gain.setText(f"crops ×{gain}" if (gain := self._cropper.gain) > 1 else "")
        self.crops.redraw()
        former, ganglion = session.former_names.get(nucleus.label), queue.ganglion_by_label
        parts = [title_of(nucleus) + (f" (was {former})" if former else "")]
        if session.result.naming:
            here = sum(ganglion[label] == ganglion[nucleus.label] for label in unsure)
            parts.append(f"{ganglion[nucleus.label]}: {here} unsure")
        self.heading.setText("   ·   ".join(parts))
