"""The selected nucleus's best names, each with the evidence for and against it."""

from functools import partial

import numpy as np
from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from napari_sinkhorn_seg.atlas.names import mirror_name
from napari_sinkhorn_seg.gui.common.parts import button, single_shot, text_height, text_width
from napari_sinkhorn_seg.gui.editing.certainty import CANDIDATES, candidates, grade_of, holder_of
from napari_sinkhorn_seg.gui.editing.corrections import Corrections, naming_edit
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.layers.colours import MARKERS, SWATCH_PIXELS, Balance, icon_of, swatch
from napari_sinkhorn_seg.gui.review.crops import Cropper
from napari_sinkhorn_seg.gui.review.views.body import VIEWS
from napari_sinkhorn_seg.gui.review.views.navigation import expected_place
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


class CandidateTable(QTableWidget):
    """What a choice would change is found by solving that edit, in the session's worker."""

    _previewed = Signal(object, int, str)

    def __init__(
        self, session: Session, corrections: Corrections, cropper: Cropper, balance: Balance
    ) -> None:
        super().__init__(CANDIDATES, len(_COLUMNS))
        self._session, self._cropper, self._balance = session, cropper, balance
        self._unsolved: dict[int, str] = {}  # Row to name; a new dictionary for each filling.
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
        for row in range(CANDIDATES):
            self.setRowHidden(row, row >= len(names))
        if nucleus is None:
            return
        for row, (name, chance) in enumerate(names):
            self.buttons[row].setText(f"{row + 1}  {name.replace('&', '&&')}  {chance:.2f}")
            self._fill_atlas(row, nucleus, name)
            holder, partner = holder_of(result, name), mirror_name(name)
            if name == nucleus.name:
                self._set(row, HOLDER, "this one", nucleus)
            else:
                self._set(row, HOLDER, _certainty_of(holder) if holder else "free", holder)
            if partner == name:
                self._set(row, PARTNER, "unpaired")
            else:
                other = holder_of(result, partner)
                state = "this one" if other is nucleus else _certainty_of(other)
                self._set(row, PARTNER, f"{partner}\n{state}", other)
            self._set(row, CHANGE, "" if nucleus.pinned and name == nucleus.name else "…")
            if self.item(row, CHANGE).text():
                self._unsolved[row] = name
        self._delay.start(_PREVIEW_DELAY_MS)

    def _fill_atlas(self, row: int, nucleus: Nucleus, name: str) -> None:
        result = self._session.result
        if (place := expected_place(result, name)) is None or result.naming is None:
            self._set(row, ATLAS, "not in it")
            return
        offset = self._cropper.axes(nucleus.xyz_um, VIEWS["left"]) @ (place - nucleus.xyz_um)
        axis = int(np.abs(offset).argmax())
        words = (("left", "right"), ("dorsal", "ventral"), ("anterior", "posterior"))
        self._set(
            row, ATLAS, f"{np.linalg.norm(offset):.1f} µm\n{words[axis][int(offset[axis] > 0)]}"
        )
        colour = result.naming.expected_colours[result.atlas.names.index(name)]
        self.item(row, ATLAS).setIcon(swatch(self._balance.rgb(colour)))

    def _set(self, row: int, column: int, text: str, shown: Nucleus | None = None) -> None:
        item = self.item(row, column)
        item.setText(text)
        item.setToolTip(text if column == CHANGE else "")  # A narrow window cuts it short.
        item.setData(_LABEL, shown.label if shown else 0)
        item.setIcon(
            icon_of(self._cropper.portrait(shown.xyz_um, _PORTRAIT_PIXELS)) if shown else QIcon()
        )

    def _go_to(self, row: int, column: int) -> None:
        if column != CHOOSE and (label := self.item(row, column).data(_LABEL)):
            self._session.select([label])

    def _preview_next(self) -> None:
        """One at a time, so that an edit never waits for more than one."""
        session, filling = self._session, self._unsolved
        result, nucleus = session.result, session.current
        if not (filling and nucleus):
            return
        row, name = next(iter(filling.items()))

        def preview() -> None:
            try:
                text = consequences(session, result, nucleus, name)
            except Exception:  # Choosing the name will report the same failure.
                text = "cannot tell"
            if filling is self._unsolved:
                self._previewed.emit(filling, row, text)

        if session.busy:  # An edit that succeeds will fill the table anew.
            self._delay.start(_PREVIEW_DELAY_MS)
        else:
            session.when_idle(preview)

    def _show_preview(self, filling: object, row: int, text: str) -> None:
        if filling is self._unsolved:
            del self._unsolved[row]
            self._set(row, CHANGE, text)
            self._preview_next()

    def _lay_out(self) -> None:
        self.setHorizontalHeaderLabels(list(_COLUMNS))
        for column, tip in enumerate(_COLUMNS.values()):
            self.horizontalHeaderItem(column).setToolTip(tip)
            for row in range(CANDIDATES):
                self.setItem(row, column, QTableWidgetItem())
        for row, each in enumerate(self.buttons):
            each.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            self.setCellWidget(row, CHOOSE, each)
        self.setStyleSheet(
            "QPushButton { text-align: left; font-weight: bold; margin: 2px }"
            "QTableWidget { font-size: 11px } QHeaderView::section { padding: 0 4px }"
        )
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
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
        for column, text_pixels in ((ATLAS, 64), (HOLDER, 58), (PARTNER, 60)):
            self.setColumnWidth(column, _PORTRAIT_PIXELS + text_pixels)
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
