"""The Checklist tab: every neuron of the atlas, by ganglion, named or missing."""

from collections import defaultdict

from qtpy.QtCore import Qt
from qtpy.QtGui import QKeyEvent, QShowEvent
from qtpy.QtWidgets import QCheckBox, QTreeWidget, QTreeWidgetItem, QWidget

from napari_sinkhorn_seg.atlas.names import ganglion_of
from napari_sinkhorn_seg.gui.common.parts import (
    button,
    column,
    plain_label,
    row,
    swatches,
    text_width,
)
from napari_sinkhorn_seg.gui.editing.certainty import grade_of
from napari_sinkhorn_seg.gui.keeping.editor import Editor
from napari_sinkhorn_seg.gui.layers.look import MARKERS, Palette


class _Tree(QTreeWidget):
    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.text().isalpha():
            event.ignore()  # The review keys, not a search.
        else:
            super().keyPressEvent(event)


class ChecklistPanel(QWidget):
    def __init__(self, editor: Editor) -> None:
        super().__init__()
        self._editor = editor
        self._missing = ""
        self._items: dict[str, QTreeWidgetItem] = {}
        self.summary = plain_label(role="heading")
        self.only_missing = QCheckBox("Only missing")
        self.show_atlas = QCheckBox("Show the atlas")
        self.show_atlas.setToolTip("A layer with every neuron where the atlas expects it")
        self.tree = _Tree()
        self.tree.setHeaderHidden(True)
        self.tree.setColumnCount(2)
        self.tree.setColumnWidth(0, text_width("M" * 18))
        self._hint = plain_label()
        self._add = button("Add it there", "Add a nucleus where the atlas expects it", self._add_it)
        self._give = button("Name the selected nucleus", "Give it this name", self._give_name)
        column(
            self,
            self.summary,
            row(self.only_missing, self.show_atlas),
            self.tree,
            self._hint,
            row(self._give, self._add),
            stretch=self.tree,
        )
        self._plant()
        self.tree.currentItemChanged.connect(self._on_chosen)
        self.tree.itemClicked.connect(self._on_chosen)
        self.only_missing.toggled.connect(self._fill)
        self.only_missing.toggled.connect(self.tree.expandAll)
        atlas = editor.layers.atlas
        self.show_atlas.setChecked(atlas.shown)
        self.show_atlas.clicked.connect(atlas.show_all)
        atlas.shown_changed.connect(self.show_atlas.setChecked)
        editor.session.changed.connect(self._fill)
        editor.session.selection_changed.connect(self._offer)

    def _plant(self) -> None:
        ganglia = defaultdict(list)
        for name in sorted(self._editor.session.result.atlas.names):
            ganglia[ganglion_of(name)].append(name)
        for ganglion, names in sorted(ganglia.items()):
            branch = QTreeWidgetItem(self.tree, [ganglion])
            self._items |= {name: QTreeWidgetItem(branch, [name]) for name in names}

    def showEvent(self, event: QShowEvent) -> None:
        self._fill()

    def _fill(self) -> None:
        if not self.isVisible():
            return
        result = self._editor.session.result
        assert result.naming is not None
        colours = Palette(result).rgb(result.naming.expected_colours)
        named = {nucleus.name: nucleus for nucleus in result.nuclei}
        deleted = {nucleus.name for nucleus in result.removed}
        for name, rgb in zip(result.atlas.names, colours, strict=True):
            item = self._items[name]
            if nucleus := named.get(name):
                grade = grade_of(nucleus)
                item.setText(1, f"{MARKERS[grade].glyph} {grade}")
            else:
                item.setText(1, "missing (deleted)" if name in deleted else "missing")
            item.setIcon(0, swatches(rgb))
            item.setData(0, Qt.ItemDataRole.UserRole, nucleus.label if nucleus else 0)
            item.setHidden(nucleus is not None and self.only_missing.isChecked())
        for place in range(self.tree.topLevelItemCount()):
            branch = self.tree.topLevelItem(place)
            found = [branch.child(k).text(0) in named for k in range(branch.childCount())]
            branch.setText(1, f"{sum(found)} of {len(found)} named")
            branch.setHidden(all(found) and self.only_missing.isChecked())
        total, absent = len(self._items), len(result.missing_names())
        self.summary.setText(f"{total - absent} of {total} neurons named, {absent} missing")
        if self._missing in named:
            self._missing = ""
        self._offer()

    def _on_chosen(self, item: QTreeWidgetItem | None) -> None:
        if item is None or item.parent() is None:
            return
        label = item.data(0, Qt.ItemDataRole.UserRole)
        self._missing = "" if label else item.text(0)
        self._editor.session.select([label])
        self._editor.layers.atlas.point_at(self._missing)
        self._offer()

    def _offer(self) -> None:
        name = self._missing
        if not name:
            hint = "Choose a missing neuron to see where the atlas expects it."
        elif self._editor.layers.atlas.lies_outside(name):
            hint = f"The atlas expects {name} outside the stack, beyond the ring."
        else:
            hint = f"The atlas expects {name} in the ring. Name a nucleus there, or add one."
        self._hint.setText(hint)
        self._add.setEnabled(bool(name))
        self._give.setEnabled(bool(name) and self._editor.session.current is not None)

    def _add_it(self) -> None:
        where = self._editor.layers.atlas.expected_xyz_um(self._missing)
        self._editor.corrections.add(where, self._missing)

    def _give_name(self) -> None:
        self._editor.corrections.rename(self._missing)
