"""The panel under the canvas: all the evidence on the selected nucleus's name."""

from functools import partial
from html import escape

import numpy as np
from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtGui import QIcon, QPixmap
from qtpy.QtWidgets import (
    QAbstractItemView,
    QApplication,
    QHeaderView,
    QStackedWidget,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from napari_sinkhorn_seg.anatomy.colours import MARKERS, grade_of
from napari_sinkhorn_seg.atlas.names import mirror_name
from napari_sinkhorn_seg.gui.common.dialogs import plural
from napari_sinkhorn_seg.gui.common.parts import (
    button,
    column,
    key_name,
    plain_label,
    refuse_focus,
    row,
    set_role,
    single_shot,
    text_height,
    text_width,
)
from napari_sinkhorn_seg.gui.editing.corrections import Corrections, naming_edit
from napari_sinkhorn_seg.gui.editing.evidence import (
    CANDIDATES,
    candidates,
    expected_place,
    flags_of,
    holder_of,
    state_of,
    why_not_likeliest,
)
from napari_sinkhorn_seg.gui.editing.session import Session, title_of, titles_of
from napari_sinkhorn_seg.gui.layers.colours import SWATCH_PIXELS, icon_of
from napari_sinkhorn_seg.gui.review.answers import certainty_of
from napari_sinkhorn_seg.gui.review.crops import PORTRAIT_WIDTH, LinkedCrops, expected_colour
from napari_sinkhorn_seg.gui.views.navigation import Navigation
from napari_sinkhorn_seg.pipeline.edits import renamed
from napari_sinkhorn_seg.pipeline.result import Nucleus, Result

_COLUMNS = {
    "Choose": "Press its number to give this name, or hold Shift and click it for “probably”.\n"
    "Beside it is its probability.",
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
Press Pages to check the least sure names a dozen at a time, or Tab to take them one by one.
Enter says that a name is certain, and {probably} that it is probable. 1 to 5 choose a candidate.
Or type RMFR, RMFR? for probably, RMF for the class, or ? if you cannot tell. {undo} undoes.
Hold Space to see the bare image. Scroll to zoom, drag to pan, and press 6 to 0 for the views."""
_GALLERY_KEYS = """\
Mend the wrong names, and then accept the ticked ones together (F9).

Click a picture, or use the arrows, to see a nucleus's candidates here.
Then press 1 to 5, type a name, or press {probably} for “probably”.
Click a name, or press Space, to untick it and leave it for later.
A name that changes loses its tick. Double-click a picture to see it in the worm."""


class CandidateTable(QTableWidget):
    """What a choice would change is found by solving that edit, in the session's worker."""

    _previewed = Signal(object, int, str)

    def __init__(self, corrections: Corrections, navigation: Navigation) -> None:
        super().__init__(CANDIDATES, len(_COLUMNS))
        self._session, self._corrections = corrections.session, corrections
        self._navigation, self._gain = navigation, 1
        self._unsolved: dict[int, str] = {}  # Rank to name; a new dictionary for each filling.
        self._delay = single_shot(self, self._preview_next)
        self._previewed.connect(self._show_preview, Qt.ConnectionType.QueuedConnection)
        self.buttons = [
            button("", _COLUMNS["Choose"], partial(self._choose, rank))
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
        self._gain = self._navigation.cropper.gain_for(nucleus)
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
        offset = self._navigation.axes_at(nucleus.xyz_um) @ (place - nucleus.xyz_um)
        axis = int(np.abs(offset).argmax())
        words = (("left", "right"), ("dorsal", "ventral"), ("anterior", "posterior"))
        way = words[axis][int(offset[axis] > 0)]
        self._set(rank, ATLAS, f"{np.linalg.norm(offset):.1f} µm\n{way}")
        self.item(rank, ATLAS).setIcon(expected_colour(self._navigation, name) or QIcon())

    def _set(self, rank: int, topic: int, text: str, shown: Nucleus | None = None) -> None:
        item = self.item(rank, topic)
        item.setText(text)
        item.setToolTip(text if topic == CHANGE else "")  # A narrow window cuts it short.
        item.setData(_LABEL, shown.label if shown else 0)
        item.setIcon(self._portrait(shown) if shown else QIcon())

    def _portrait(self, nucleus: Nucleus) -> QIcon:
        """All are brightened alike, so that they can still be compared."""
        axes = self._navigation.axes_at(nucleus.xyz_um)
        picture = self._navigation.cropper.portrait(nucleus, axes, PORTRAIT_WIDTH, self._gain)
        smooth = Qt.TransformationMode.SmoothTransformation
        return icon_of(QPixmap.fromImage(picture.scaledToWidth(_PORTRAIT_PIXELS, smooth)))

    def _choose(self, rank: int) -> None:
        self._corrections.choose(rank, certainty_of(QApplication.keyboardModifiers()))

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


class Card(QWidget):
    """It is `busy` while it does not yet show the session as it is."""

    _went_stale = Signal()

    def __init__(self, corrections: Corrections, navigation: Navigation) -> None:
        super().__init__()
        session = corrections.session
        self._session, self._queue, self._cropper = session, corrections.queue, navigation.cropper
        self.heading = plain_label(role="heading", wrap=False)
        self.remarks = plain_label()
        self.remarks.setStyleSheet("font-size: 11px; padding: 0 4px")
        self.candidates = CandidateTable(corrections, navigation)
        self.crops = LinkedCrops(corrections, navigation, self.candidates.height() // 2 - 1)
        self.keys = plain_label()
        self.keys.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._pages = QStackedWidget()
        self._pages.addWidget(self.keys)
        self._pages.addWidget(row(self.crops, self.candidates, stretch=self.candidates))
        top = row(self.heading, self.remarks, stretch=self.remarks)
        top.setFixedHeight(text_height(2))
        column(self, top, self._pages).setSpacing(2)
        self.unfold(False)
        # An edit and the step to the next nucleus come together, and need only one filling.
        # Unlike a timer, a queued signal comes before the window is drawn.
        self._went_stale.connect(self._fill, Qt.ConnectionType.QueuedConnection)
        for signal in (session.changed, self._queue.changed, self._cropper.balance.changed):
            signal.connect(self._fill_soon)
        session.selection_changed.connect(self._fill_soon)
        self.busy = True
        self._fill()

    def unfold(self, unfolded: bool) -> None:
        """Folded, it has room for the keys alone, and leaves the rest to the whole worm."""
        self._pages.setFixedHeight(self.candidates.height() if unfolded else text_height(5))

    def show_keys(self, *, in_gallery: bool) -> None:
        keys = _GALLERY_KEYS if in_gallery else _KEYS
        self.keys.setText(keys.format(probably=key_name("Shift+Enter"), undo=key_name("Ctrl+Z")))

    def stop(self) -> None:
        self.busy = False
        self.candidates.stop()

    def _fill_soon(self) -> None:
        self.busy = True
        self._went_stale.emit()

    def _fill(self) -> None:
        if not self.busy:
            return
        self.busy = False
        session, nucleus = self._session, self._session.current
        self.candidates.fill()
        self._pages.setCurrentIndex(int(nucleus is not None))
        self.heading.setText(self._heading(nucleus))
        flag = flags_of(session.result).get(nucleus.label, "") if nucleus else ""
        remarks = " ".join(filter(None, [flag, *self._remarks(nucleus)])) if nucleus else ""
        self.remarks.setText(remarks)
        self.remarks.setToolTip(remarks and f"<p>{escape(remarks)}</p>")
        if (role := "warning" if flag else "") != self.remarks.objectName():
            set_role(self.remarks, role)
        self.crops.redraw()

    def _heading(self, nucleus: Nucleus | None) -> str:
        session, left = self._session, self._queue.to_review()
        if nucleus is None:
            chosen = [session.nuclei[label] for label in session.selection]
            count = plural(len(left), "nucleus", "nuclei") if left else "Nothing left"
            return f"{titles_of(chosen)} selected" if chosen else f"{count} to review"
        former, ganglion = session.former_names.get(nucleus.label), self._queue.ganglion_by_label
        title = (nucleus.answer or title_of(nucleus))[:24] + (f" (was {former})" if former else "")
        parts = [title + (f", {state_of(nucleus)}" if nucleus.certainty else "")]
        if session.result.naming:
            here = sum(ganglion[label] == ganglion[nucleus.label] for label in left)
            parts.append(f"{ganglion[nucleus.label]}: {here} to review")
        return "  ·  ".join(parts)

    def _remarks(self, nucleus: Nucleus) -> list[str]:
        remarks = [
            nucleus.note and f"Your note: “{nucleus.note}”",
            why_not_likeliest(self._session.result, nucleus),
        ]
        if self._cropper.is_colourless(nucleus):
            remarks.append("It has next to no colour, so the white channel shows it in grey.")
        elif self._cropper.gain_for(nucleus) > 1:
            remarks.append("It is dim, so the pictures below are brightened.")
        return remarks
