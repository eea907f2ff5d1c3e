"""The Checklist tab: every neuron of the atlas, by ganglion, named or missing."""

from collections import defaultdict

from qtpy.QtCore import QSize
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QAbstractButton, QCheckBox, QTreeWidget, QTreeWidgetItem, QWidget

from napari_sinkhorn_seg.anatomy.colours import MARKERS, grade_of
from napari_sinkhorn_seg.atlas.names import ganglion_of
from napari_sinkhorn_seg.gui.common.parts import (
    button,
    column,
    plain_label,
    refuse_focus,
    row,
    text_width,
)
from napari_sinkhorn_seg.gui.editing.evidence import state_of
from napari_sinkhorn_seg.gui.layers.colours import SWATCH_PIXELS, swatch
from napari_sinkhorn_seg.gui.review.screen import ReviewScreen
from napari_sinkhorn_seg.gui.views.marks import FLAG
from napari_sinkhorn_seg.pipeline.fates import fate_flags
from napari_sinkhorn_seg.pipeline.review import whereabouts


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
        self._add = button("Add it there", "Offer what lies where the atlas expects it", self._look)
        self._give = button(
            "Name the selected one", "Give the selected nucleus this name", self._give_name
        )
        tip = "This animal truly lacks the neuron, so no nucleus gets its name"
        self._absent = button("Absent", tip, self._mark_absent, role="tool")
        options = row(self.only_missing, self.show_atlas)
        buttons = row(self._add, self._give, self._absent)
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
        states = dict.fromkeys((nucleus.name for nucleus in result.removed), "missing (deleted)")
        states |= dict.fromkeys(result.absent_names, "absent, as you marked")
        flagged = {flag.name for flag in fate_flags(result)} - set(result.absent_names)
        for name, rgb in zip(result.atlas.names, colours, strict=True):
            item = self._items[name]
            if nucleus := named.get(name):
                grade = grade_of(nucleus)
                state = f"{MARKERS[grade].glyph} {state_of(nucleus) if nucleus.doubt else grade}"
            else:
                state = states.get(name, "missing")
            item.setText(1, state + f" {FLAG}" * (name in flagged))
            item.setIcon(0, swatch(rgb))
            item.setHidden(nucleus is not None and self.only_missing.isChecked())
        for place in range(self.tree.topLevelItemCount()):
            branch = self.tree.topLevelItem(place)
            names = [branch.child(k).text(0) for k in range(branch.childCount())]
            found, flag = [name in named for name in names], f" {FLAG}" * bool(flagged & set(names))
            branch.setText(1, f"{sum(found)} of {len(found)} named{flag}")
            branch.setHidden(all(found) and self.only_missing.isChecked())
        total, absent = len(self._items), len(result.missing_names())
        self.summary.setText(f"{total - absent} of {total} neurons named, {absent} missing")
        self._offer()

    def _on_chosen(self, item: QTreeWidgetItem | None) -> None:
        if item is not None and item.parent() is not None:
            self._screen.corrections.go_to(item.text(0))

    def _neuron(self) -> str:
        """The missing neuron that is sought or, failing that, the selected nucleus's name."""
        session = self._screen.session
        name = session.missing or (session.current.name if session.current else "")
        return name if name in self._items else ""

    def _offer(self) -> None:
        session, name = self._screen.session, self._neuron()
        if not self.isVisible():
            return
        result, missing = session.result, session.missing
        flags = [flag.text for flag in fate_flags(result) if flag.name == name]
        if name in result.absent_names:
            hints = [f"You marked {name} as absent. Press Absent again to take that back."]
        elif not missing:
            hints = flags or ["Choose a missing neuron to see where the atlas expects it."]
        elif whereabouts(result, name).in_stack:
            hints = [*flags, f"The atlas expects {name} at the ring."]
        else:
            hints = [f"The atlas expects {name} outside the stack."]
        self._hint.setText(" ".join(hints))
        self._add.setEnabled(bool(missing))
        self._give.setEnabled(bool(missing) and session.current is not None)
        self._absent.setEnabled(bool(name))
        self._absent.setChecked(name in result.absent_names)

    def _look(self) -> None:
        self._screen.corrections.add_missing(self._screen.session.missing)

    def _give_name(self) -> None:
        self._screen.corrections.rename(self._screen.session.missing)

    def _mark_absent(self) -> None:
        session, name = self._screen.session, self._neuron()
        self._screen.corrections.mark_absent(name, name not in session.result.absent_names)
        session.show_missing(name)
