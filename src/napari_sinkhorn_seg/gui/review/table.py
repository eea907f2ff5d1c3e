"""The sortable, searchable table of nuclei."""

from collections.abc import Callable
from typing import Any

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
from napari_sinkhorn_seg.gui.editing.review_queue import grade_of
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
_TEXTS: dict[int, Callable[[Nucleus], str]] = {
    NAME: lambda n: n.name or f"#{n.label}",
    CONFIDENCE: lambda n: f"{n.confidence:.2f}" if n.name else "",
    COLOUR: lambda n: "",
    GANGLION: lambda n: ganglion_of(n.name).removesuffix(" ganglion") if n.name else "",
    STATUS: lambda n: f"{MARKERS[grade_of(n)].glyph} {n.status}",
}


class _Rows(QAbstractTableModel):
    """Only the cells that are in view are ever worked out."""

    def __init__(self, session: Session, balance: Balance) -> None:
        super().__init__()
        self.nuclei: list[Nucleus] = []
        self._session, self._balance = session, balance
        self._bold = QFont()
        self._bold.setBold(True)

    def replace(self, nuclei: list[Nucleus]) -> None:
        self.beginResetModel()
        self.nuclei = nuclei
        self.endResetModel()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.nuclei)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(HEADINGS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> str | None:
        if orientation != Qt.Orientation.Horizontal:
            return None
        if role == Role.ToolTipRole and section == CONFIDENCE:
            return "Confidence: the probability that the name is right"
        return HEADINGS[section] if role == Role.DisplayRole else None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        nucleus, column = self.nuclei[index.row()], index.column()
        if role == Role.DisplayRole or (column == GANGLION and role == Role.ToolTipRole):
            return _TEXTS[column](nucleus)
        if column == COLOUR and role == Role.DecorationRole:
            return swatch(self._balance.rgb(nucleus.colour))
        if nucleus.label in self._session.former_names and role == Role.FontRole:
            return self._bold
        return nucleus.label if role == Role.UserRole else None


class NucleusTable(QTableView):
    """Rows whose names the last edit changed are bold."""

    def __init__(self, session: Session, balance: Balance) -> None:
        super().__init__()
        self._session, self._balance = session, balance
        self._rows = _Rows(session, balance)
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
        self._search, self._filter = search.strip(), kind
        self._fill()

    def select_first(self) -> None:
        self._session.select(nucleus.label for nucleus in self._rows.nuclei[:1])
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
        widest = {NAME: "SMDDLi", CONFIDENCE: "Conf. ▾", COLOUR: "Colour", STATUS: "■ confirmed."}
        for column, text in widest.items():
            self.setColumnWidth(column, text_width(text))

    def _fill(self) -> None:
        session, header = self._session, self.horizontalHeader()
        words = {self._search.lower(), canonical_name(self._search).lower()} - {""}

        def is_found(nucleus: Nucleus) -> bool:
            return any(word in text(nucleus).lower() for word in words for text in _TEXTS.values())

        orders: dict[int, Callable[[Nucleus], Any]] = {
            NAME: lambda n: (_TEXTS[NAME](n).lower() not in words, not n.name, n.name, n.label),
            CONFIDENCE: lambda n: (not n.name, n.confidence),
            COLOUR: lambda n: QColor.fromRgbF(*self._balance.rgb(n.colour).tolist()).hueF(),
            GANGLION: lambda n: (not n.name, _TEXTS[GANGLION](n), n.name),
            STATUS: lambda n: (n.status, grade_of(n), n.name),
        }
        kept = (n for n in session.result.nuclei if FILTERS[self._filter](n, session))
        nuclei = sorted(
            filter(is_found, kept) if words else kept,
            key=orders[header.sortIndicatorSection()],
            reverse=header.sortIndicatorOrder() == Qt.SortOrder.DescendingOrder,
        )
        scrolled = self.verticalScrollBar().value()
        self._rows.replace(nuclei)
        self.verticalScrollBar().setValue(scrolled)
        self._follow_selection()

    def _follow_selection(self) -> None:
        wanted = set(self._session.selection)
        if wanted == set(self._selected_labels()):
            return
        rows = [row for row, nucleus in enumerate(self._rows.nuclei) if nucleus.label in wanted]
        selection, flag = QItemSelection(), QItemSelectionModel.SelectionFlag
        for row in rows:
            selection.select(self._rows.index(row, NAME), self._rows.index(row, STATUS))
        self._following = True
        self.selectionModel().select(selection, flag.ClearAndSelect)
        if rows:
            first = self._rows.index(rows[0], NAME)
            self.selectionModel().setCurrentIndex(first, flag.NoUpdate)
            self.scrollTo(first)
        self._following = False

    def _selected_labels(self) -> list[int]:
        return [index.data(Role.UserRole) for index in self.selectionModel().selectedRows()]

    def _on_rows_selected(self) -> None:
        if not self._following:
            self._session.select(self._selected_labels())
