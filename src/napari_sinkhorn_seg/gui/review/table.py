"""The sortable, searchable table of nuclei."""

from collections.abc import Callable
from html import escape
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

from napari_sinkhorn_seg.anatomy.colours import MARKERS, grade_of
from napari_sinkhorn_seg.atlas.names import canonical_name, ganglion_of
from napari_sinkhorn_seg.gui.common.parts import text_height, text_width
from napari_sinkhorn_seg.gui.editing.evidence import flags_of, state_of
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.layers.colours import SWATCH_PIXELS, Balance, swatch
from napari_sinkhorn_seg.gui.views.marks import CALL_SIGNS, FLAG
from napari_sinkhorn_seg.pipeline.reporter import reporter_calls
from napari_sinkhorn_seg.pipeline.result import Nucleus
from napari_sinkhorn_seg.pipeline.review import to_review

Role = Qt.ItemDataRole
HEADINGS = ("Name", "Conf.", "Colour", "Ganglion", "Status", "Rep.")
NAME, CONFIDENCE, COLOUR, GANGLION, STATUS, REPORTER = range(len(HEADINGS))
_HEADING_TIPS = {
    CONFIDENCE: "Confidence: the probability that the name is right",
    REPORTER: "The reporter: ++ on, + dim, ± unsure. A star marks your own call.",
}


class _Rows(QAbstractTableModel):
    """Only the cells that are in view are ever worked out."""

    def __init__(self, session: Session, balance: Balance) -> None:
        super().__init__()
        self.nuclei: list[Nucleus] = []
        self.session, self._balance = session, balance
        self._bold = QFont()
        self._bold.setBold(True)

    def read_result(self) -> None:
        result = self.session.result
        calls = reporter_calls(result)
        self.calls = calls.by_label if calls else {}
        self.flagged, self.to_review = flags_of(result), set(to_review(result))

    def text(self, nucleus: Nucleus, column: int) -> str:
        name, own = nucleus.name, self.calls.get(nucleus.label)
        if column == NAME:
            return nucleus.answer or name or f"#{nucleus.label}"
        if column == STATUS:
            glyph = FLAG if nucleus.label in self.flagged else MARKERS[grade_of(nucleus)].glyph
            return f"{glyph} {state_of(nucleus)}" + " ✎" * bool(nucleus.note)
        if column == REPORTER and own and (own.call != "off" or own.overruled):
            return CALL_SIGNS[own.call] + "*" * own.overruled
        if column == CONFIDENCE and name:
            return f"{nucleus.confidence:.2f}"
        return ganglion_of(name).removesuffix(" ganglion") if column == GANGLION and name else ""

    def tip(self, nucleus: Nucleus, column: int) -> str:
        if column == REPORTER and (own := self.calls.get(nucleus.label)):
            return f"{own.call}: {own.level:.3g} counts"
        remarks = self.flagged.get(nucleus.label, ""), nucleus.note
        lines = [self.text(nucleus, column)] if column == GANGLION else remarks
        return "".join(f"<p>{escape(line)}</p>" for line in lines if line)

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
        if role == Role.ToolTipRole:
            return _HEADING_TIPS.get(section)
        return HEADINGS[section] if role == Role.DisplayRole else None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        nucleus, column = self.nuclei[index.row()], index.column()
        if role == Role.DisplayRole:
            return self.text(nucleus, column)
        if role == Role.ToolTipRole:
            return self.tip(nucleus, column)
        if column == COLOUR and role == Role.DecorationRole:
            return swatch(self._balance.rgb(nucleus.colour))
        if nucleus.label in self.session.former_names and role == Role.FontRole:
            return self._bold
        return nucleus.label if role == Role.UserRole else None


FILTERS: dict[str, Callable[[Nucleus, _Rows], bool]] = {
    "All": lambda nucleus, rows: True,
    "To review": lambda nucleus, rows: nucleus.label in rows.to_review,
    "Unnamed": lambda nucleus, rows: not nucleus.name,
    "Confirmed": lambda nucleus, rows: nucleus.pinned,
    "With doubt": lambda nucleus, rows: bool(nucleus.doubt),
    "Flagged": lambda nucleus, rows: nucleus.label in rows.flagged,
    "With a note": lambda nucleus, rows: bool(nucleus.note),
    "Just changed": lambda nucleus, rows: nucleus.label in rows.session.former_names,
    "Expressing": lambda nucleus, rows: rows.calls[nucleus.label].call != "off",
    "Head": lambda nucleus, rows: nucleus.region == "head",
    "Tail": lambda nucleus, rows: nucleus.region == "tail",
}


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

    def select_first(self) -> bool:
        """False if the table is empty."""
        if first := self._rows.nuclei[:1]:
            self._session.select([first[0].label])
        return bool(first)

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
        widest = {NAME: "SMDDLi", CONFIDENCE: "Conf.", COLOUR: "Colour", STATUS: "■ cannot tell ✎"}
        for column, text in (widest | {REPORTER: "Rep."}).items():
            self.setColumnWidth(column, text_width(text))
        self.setColumnHidden(REPORTER, self._session.result.channels.reporter is None)

    def _fill(self) -> None:
        rows, header = self._rows, self.horizontalHeader()
        rows.read_result()
        words = {self._search.lower(), canonical_name(self._search).lower()} - {""}

        def is_found(nucleus: Nucleus) -> bool:
            texts = nucleus.note, *(rows.text(nucleus, column) for column in range(len(HEADINGS)))
            return any(word in text.lower() for word in words for text in texts)

        orders: dict[int, Callable[[Nucleus], Any]] = {
            NAME: lambda n: (rows.text(n, NAME).lower() not in words, not n.name, n.name, n.label),
            CONFIDENCE: lambda n: (not n.name, n.confidence),
            COLOUR: lambda n: QColor.fromRgbF(*self._balance.rgb(n.colour).tolist()).hueF(),
            GANGLION: lambda n: (not n.name, rows.text(n, GANGLION), n.name),
            STATUS: lambda n: (state_of(n), grade_of(n), n.name),
            REPORTER: lambda n: -rows.calls[n.label].level,
        }
        kept = (n for n in self._session.result.nuclei if FILTERS[self._filter](n, rows))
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
            selection.select(self._rows.index(row, NAME), self._rows.index(row, REPORTER))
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
