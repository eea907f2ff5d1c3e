"""A list whose columns sort by what their cells stand for, and the frame of the study's dialogs."""

from collections.abc import Sequence

from napari import Viewer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDialog, QHeaderView, QPushButton, QTreeWidget, QTreeWidgetItem, QWidget

from napari_sinkhorn_seg.gui.common.dialogs import front_window
from napari_sinkhorn_seg.gui.common.parts import STYLE, column, plain_label
from napari_sinkhorn_seg.study.sheets import Cell, Sheet


class Row(QTreeWidgetItem):
    """`place` is its place among the rows as they were given, however they are sorted."""

    def __init__(self, place: int, cells: Sequence[Cell]) -> None:
        super().__init__([cell.text for cell in cells])
        self.place, self._cells = place, cells
        for at in (at for at, cell in enumerate(cells) if cell.marked):
            font = self.font(at)
            font.setBold(True)
            self.setFont(at, font)

    def __lt__(self, other: "Row") -> bool:
        at = self.treeWidget().sortColumn()
        ours, theirs = (row._cells[at]._replace(text=row.text(at)) for row in (self, other))
        return ours.key < theirs.key


class SortableList(QTreeWidget):
    """The rows stay in the order given until a heading is clicked."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[Row] = []
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        self.setStyleSheet("QTreeView::item { padding: 3px 4px 3px 0; }")
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.header().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        # Qt's own sorting has no state in which the rows keep their order.
        self.header().setSectionsClickable(True)
        self.header().setSortIndicatorShown(True)
        self.header().sortIndicatorChanged.connect(self._sort)

    def fill(self, headings: Sequence[str], rows: Sequence[Sequence[Cell]]) -> None:
        self.clear()
        self.setHeaderLabels(list(headings))
        self.rows = [Row(place, cells) for place, cells in enumerate(rows)]
        self.addTopLevelItems(self.rows)
        self._sort()

    def _sort(self) -> None:
        if 0 <= (at := self.header().sortIndicatorSection()) < self.columnCount():
            self.sortItems(at, self.header().sortIndicatorOrder())


class SheetView(QWidget):
    def __init__(self, sheet: Sheet, hint: str = "") -> None:
        super().__init__()
        self.table = SortableList()
        self.table.fill(sheet.headings, sheet.rows)
        column(self, plain_label(f"{sheet.about} {hint}"), self.table, stretch=self.table)


class StudyDialog(QDialog):
    def __init__(self, viewer: Viewer, title: str) -> None:
        super().__init__(front_window(viewer))
        self.setWindowTitle(title)
        self.setStyleSheet(STYLE)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)

    def lay_out(self, *widgets: QWidget, stretch: QWidget, size: tuple[int, int]) -> None:
        column(self, *widgets, stretch=stretch).setContentsMargins(12, 12, 12, 12)
        for each in self.findChildren(QPushButton):
            each.setAutoDefault(False)  # Enter ends the typing in a field, and decides nothing.
        screen = self.screen().availableGeometry()
        self.resize(min(size[0], screen.width() - 40), min(size[1], screen.height() - 60))
