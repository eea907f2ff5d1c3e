"""The Checklist tab: every neuron of the atlas, by ganglion, named or missing."""

from collections import defaultdict

import numpy as np
from qtpy.QtCore import QSize
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QAbstractButton, QCheckBox, QTreeWidget, QTreeWidgetItem, QWidget

from napari_sinkhorn_seg.atlas.names import ganglion_of
from napari_sinkhorn_seg.gui.common.parts import (
    button,
    column,
    plain_label,
    refuse_focus,
    row,
    text_width,
)
from napari_sinkhorn_seg.gui.editing.review_queue import grade_of
from napari_sinkhorn_seg.gui.layers.colours import MARKERS, SWATCH_PIXELS, swatch
from napari_sinkhorn_seg.gui.review.screen import ReviewScreen
from napari_sinkhorn_seg.gui.views.navigation import expected_place

_EDGE_UM = 1.0  # An expected place this little outside the stack still counts as in it.


class ChecklistPanel(QWidget):
    def __init__(self, screen: ReviewScreen) -> None:
        super().__init__()
        self._screen = screen
        self._items: dict[str, QTreeWidgetItem] = {}
        self.summary = plain_label(role="heading")
        self.only_missing = QCheckBox("Only missing")
        self.show_atlas = QCheckBox("Show the atlas")
        self.show_atlas.setToolTip("Mark every neuron where the atlas expects it")
        self.tree = QTreeWidget()
        self.tree.setIconSize(QSize(*SWATCH_PIXELS))
        self.tree.setHeaderHidden(True)
        self.tree.setColumnCount(2)
        self.tree.setColumnWidth(0, text_width("M" * 18))
        self._hint = plain_label()
        self._add = button("Add it there", "Add a nucleus where the atlas expects it", self._add_it)
        self._give = button("Name the selected nucleus", "Give it this name", self._give_name)
        options, buttons = row(self.only_missing, self.show_atlas), row(self._give, self._add)
        column(self, self.summary, options, self.tree, self._hint, buttons, stretch=self.tree)
        self._plant()
        screen.keyboard.watch(self.tree)
        self.tree.currentItemChanged.connect(self._on_chosen)
        self.tree.itemClicked.connect(self._on_chosen)
        self.only_missing.toggled.connect(self._fill)
        self.only_missing.toggled.connect(self.tree.expandAll)
        self.show_atlas.setChecked(screen.marks.atlas)
        self.show_atlas.toggled.connect(lambda shown: screen.marks.set("atlas", shown))
        refuse_focus(*self.findChildren(QAbstractButton))
        screen.session.changed.connect(self._fill)
        screen.session.selection_changed.connect(self._offer)
        screen.marks.changed.connect(self._offer)

    def _plant(self) -> None:
        atlas, ganglia = self._screen.session.result.atlas, defaultdict(list)
        for name, region in sorted(zip(atlas.names, atlas.regions, strict=True)):
            prefix = f"{region.capitalize()}: " if len(set(atlas.regions)) > 1 else ""
            ganglia[prefix + ganglion_of(name)].append(name)
        for ganglion, names in sorted(ganglia.items()):
            branch = QTreeWidgetItem(self.tree, [ganglion])
            self._items |= {name: QTreeWidgetItem(branch, [name]) for name in names}

    def showEvent(self, event: QShowEvent) -> None:
        self._fill()

    def _fill(self) -> None:
        if not self.isVisible():
            return
        result = self._screen.session.result
        assert result.naming is not None
        colours = self._screen.layers.balance.rgb(result.naming.expected_colours)
        named = {nucleus.name: nucleus for nucleus in result.nuclei}
        deleted = {nucleus.name for nucleus in result.removed}
        for name, rgb in zip(result.atlas.names, colours, strict=True):
            item = self._items[name]
            if nucleus := named.get(name):
                grade = grade_of(nucleus)
                item.setText(1, f"{MARKERS[grade].glyph} {grade}")
            else:
                item.setText(1, "missing (deleted)" if name in deleted else "missing")
            item.setIcon(0, swatch(rgb))
            item.setHidden(nucleus is not None and self.only_missing.isChecked())
        for place in range(self.tree.topLevelItemCount()):
            branch = self.tree.topLevelItem(place)
            found = [branch.child(k).text(0) in named for k in range(branch.childCount())]
            branch.setText(1, f"{sum(found)} of {len(found)} named")
            branch.setHidden(all(found) and self.only_missing.isChecked())
        total, absent = len(self._items), len(result.missing_names())
        self.summary.setText(f"{total - absent} of {total} neurons named, {absent} missing")
        self._offer()

    def _on_chosen(self, item: QTreeWidgetItem | None) -> None:
        if item is not None and item.parent() is not None:
            self._screen.find(item.text(0))

    def _place(self) -> tuple[np.ndarray, bool]:
        """The missing neuron's nearest place in the stack, and whether it is expected there."""
        result = self._screen.session.result
        expected = expected_place(result, self._screen.marks.missing)
        assert expected is not None
        place = expected.clip(0, ((np.array(result.shape_zyx) - 1) * result.voxel_size_um)[::-1])
        return place, np.allclose(place, expected, atol=_EDGE_UM)

    def _offer(self) -> None:
        name = self._screen.marks.missing
        if not name:
            hint = "Choose a missing neuron to see where the atlas expects it."
        elif self._place()[1]:
            hint = f"The atlas expects {name} at the ring. Name a nucleus there, or add one."
        else:
            hint = f"The atlas expects {name} outside the stack."
        self._hint.setText(hint)
        self._add.setEnabled(bool(name))
        self._give.setEnabled(bool(name) and self._screen.session.current is not None)

    def _add_it(self) -> None:
        self._screen.corrections.add(tuple(self._place()[0].tolist()), self._screen.marks.missing)

    def _give_name(self) -> None:
        self._screen.corrections.rename(self._screen.marks.missing)
