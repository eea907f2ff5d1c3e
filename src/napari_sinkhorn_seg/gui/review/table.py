"""The sortable, searchable table of nuclei."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtCore import (
    QAbstractTableModel,
    QItemSelection,
    QItemSelectionModel,
    QModelIndex,
    QSize,
    Qt,
)
from qtpy.QtGui import QColor, QFont
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QSizePolicy, QTableView

from napari_sinkhorn_seg.atlas.names import canonical_name, ganglion_of
from napari_sinkhorn_seg.gui.common.parts import text_height, text_width
from napari_sinkhorn_seg.gui.editing.certainty import grade_of
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.layers.colours import MARKERS, SWATCH_PIXELS, Balance, swatch
from napari_sinkhorn_seg.pipeline.result import Nucleus

Role = Qt.ItemDataRole
HEADINGS = ("Name", "Conf.", "Colour", "Ganglion", "Status")
NAME, CONFIDENCE, COLOUR, GANGLION, STATUS = range(len(HEADINGS))
FILTERS: dict[str, Callable[[Nucleus, Session], bool]] = {
    "All": lambda nucleus, session: True,
    "Unsure": lambda nucleus, session: grade_of(nucleus) == "unsure",
    "Unnamed": lambda nucleus, session: not nucleus.name,
    "Confirmed": lambda nucleus, session: nucleus.pinned,
    "Just changed": lambda nucleus, session: nucleus.label in session.former_names,
    "Head": lambda nucleus, session: nucleus.region == "head",
    "Tail": lambda nucleus, session: nucleus.region == "tail",
}


@dataclass(frozen=True)
class _Row:
    label: int
    texts: tuple[str, ...]
    keys: tuple[Any, ...]
    rgb: np.ndarray
    changed: bool


class _Rows(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[_Row] = []
        self._bold = QFont()
        self._bold.setBold(True)

    def replace(self, rows: list[_Row]) -> None:
        self.beginResetModel()
        self.rows = rows
        self.endResetModel()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.rows)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(HEADINGS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> str | None:
        if orientation != Qt.Orientation.Horizontal:
            return None
        if role == Role.ToolTipRole and section == CONFIDENCE:
            return "Confidence: the probability that the name is right"
        return HEADINGS[section] if role == Role.DisplayRole else None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        row, column = self.rows[index.row()], index.column()
        if role == Role.DisplayRole or (role == Role.ToolTipRole and column == GANGLION):
            return row.texts[column]
        if role == Role.DecorationRole and column == COLOUR:
            return swatch(row.rgb)
        if role == Role.FontRole and row.changed:
            return self._bold
        return row.label if role == Role.UserRole else None


class NucleusTable(QTableView):
    """Rows whose names the last edit changed are bold."""

    def __init__(self, session: Session, balance: Balance) -> None:
        super().__init__()
        self._session = session
        self._balance = balance
        self._rows = _Rows()
        self._search, self._filter = "", "All"
        self._following = False
        self.setModel(self._rows)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setShowGrid(False)
        self.setIconSize(QSize(*SWATCH_PIXELS))
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.setMinimumHeight(70)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(10)
        self.verticalHeader().setDefaultSectionSize(text_height() + 4)
        self._set_up_header()
        self.selectionModel().selectionChanged.connect(self._on_rows_selected)
        session.changed.connect(self._fill)
        balance.changed.connect(self._fill)
        session.selection_changed.connect(self._follow_selection)
        self._fill()

    def narrow_to(self, search: str, kind: str) -> None:
        self._search, self._filter = search, kind
        self._fill()

    def select_first(self) -> None:
        self._session.select(row.label for row in self._rows.rows[:1])
        self.setFocus()

    def _set_up_header(self) -> None:
        header = self.horizontalHeader()
        header.setHighlightSections(False)
        header.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)
        header.setSectionsClickable(True)
        header.setSortIndicatorShown(True)
        header.setSortIndicator(NAME, Qt.SortOrder.AscendingOrder)
        header.sortIndicatorChanged.connect(self._fill)
        header.setMinimumSectionSize(20)
        header.setSectionResizeMode(GANGLION, QHeaderView.ResizeMode.Stretch)
        widest = {NAME: "SMDDLi", CONFIDENCE: "Conf. ▾", COLOUR: "Colour", STATUS: "■ confirmed"}
        for column, text in widest.items():
            self.setColumnWidth(column, text_width(text))

    def _fill(self) -> None:
        session, header = self._session, self.horizontalHeader()
        nuclei = session.result.nuclei
        colours = self._balance.rgb(np.reshape([n.colour for n in nuclei], (-1, 3)))
        rows = [
            _row_of(nucleus, rgb, nucleus.label in session.former_names)
            for nucleus, rgb in zip(nuclei, colours, strict=True)
            if FILTERS[self._filter](nucleus, session)
        ]
        words = {self._search.strip().lower(), canonical_name(self._search).lower() or "\n"}
        rows = [r for r in rows if any(word in text.lower() for word in words for text in r.texts)]
        rows.sort(
            key=lambda row: (
                (row.texts[NAME].lower() not in words, row.keys[NAME])
                if self._search.strip() and header.sortIndicatorSection() == NAME
                else row.keys[header.sortIndicatorSection()]
            ),
            reverse=header.sortIndicatorOrder() == Qt.SortOrder.DescendingOrder,
        )
        scrolled = self.verticalScrollBar().value()
        self._rows.replace(rows)
        self.verticalScrollBar().setValue(scrolled)
        self._follow_selection()

    def _follow_selection(self) -> None:
        wanted = set(self._session.selection)
        if wanted == set(self._selected_labels()):
            return
        places = [place for place, row in enumerate(self._rows.rows) if row.label in wanted]
        selection = QItemSelection()
        for place in places:
            selection.select(self._rows.index(place, NAME), self._rows.index(place, STATUS))
        flag = QItemSelectionModel.SelectionFlag
        self._following = True
        self.selectionModel().select(selection, flag.ClearAndSelect)
        if places:
            first = self._rows.index(places[0], NAME)
            self.selectionModel().setCurrentIndex(first, flag.NoUpdate)
            self.scrollTo(first)
        self._following = False

    def _selected_labels(self) -> list[int]:
        return [index.data(Role.UserRole) for index in self.selectionModel().selectedRows()]

    def _on_rows_selected(self) -> None:
        if not self._following:
            self._session.select(self._selected_labels())


def _row_of(nucleus: Nucleus, rgb: np.ndarray, changed: bool) -> _Row:
    name, grade = nucleus.name, grade_of(nucleus)
    ganglion = ganglion_of(name).removesuffix(" ganglion") if name else ""
    return _Row(
        nucleus.label,
        texts=(
            name or f"#{nucleus.label}",
            f"{nucleus.confidence:.2f}" if name else "",
            "",
            ganglion,
            f"{MARKERS[grade].glyph} {nucleus.status}",
        ),
        keys=(
            (not name, name, nucleus.label),
            (not name, nucleus.confidence),
            QColor.fromRgbF(*rgb.tolist()).hueF(),
            (not ganglion, ganglion, name),
            (nucleus.status, grade, name),
        ),
        rgb=rgb,
        changed=changed,
    )
