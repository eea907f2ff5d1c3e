"""The dialog in which worms are put into groups, and one group is made the control."""

from pathlib import PureWindowsPath

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QLineEdit

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.common.dialogs import explain
from napari_sinkhorn_seg.gui.common.parts import Choice, button, plain_label, row
from napari_sinkhorn_seg.gui.studying.study import Study
from napari_sinkhorn_seg.gui.studying.tables import SortableList, StudyDialog
from napari_sinkhorn_seg.study.groups import folder_groups, usual_control
from napari_sinkhorn_seg.study.record import Record
from napari_sinkhorn_seg.study.sheets import Cell
from napari_sinkhorn_seg.study.worm import in_order, natural

_GROUP = 2  # Its column.


class GroupsDialog(StudyDialog):
    """With `by_folder`, it starts from the groups that the stacks' folders suggest."""

    def __init__(self, study: Study, *, by_folder: bool = False) -> None:
        super().__init__(study.space.viewer, "Groups")
        self._study = study
        worms = sorted(study.worms, key=lambda worm: natural(worm.name))
        self._names = [worm.name for worm in worms]
        self.worms = SortableList()
        self.worms.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.worms.fill(
            ["Worm", "Folder of its stack", "Group"],
            [
                [Cell(w.name), Cell(PureWindowsPath(w.stack).parent.name), Cell(w.group)]
                for w in worms
            ],
        )
        self.group = QLineEdit()
        self.group.setPlaceholderText("Select worms, and type their group, such as unc-42")
        self.group.returnPressed.connect(self._put_selected)
        put = button("Set group", "Put the selected worms into this group", self._put_selected)
        ways = folder_groups({worm.name: worm.stack for worm in worms})
        self.folders = Choice("The folders that the stacks lie in")
        self.folders.offer([(", ".join(in_order(set(way.values()))), way) for way in ways])
        use = button("Use these folders as groups", "", lambda: self._put(self.folders.value()))
        self.control = Choice("The group that the others are compared with")
        self.problem = plain_label(role="error")
        title, folders = (
            plain_label("Control", wrap=False),
            row(self.folders, use, stretch=self.folders),
        )
        self.lay_out(
            self.worms,
            row(self.group, put, stretch=self.group),
            folders,
            row(title, self.control, stretch=self.control),
            self.problem,
            row(button("Cancel", "", self.reject), button("Save", "", self._save, role="primary")),
            stretch=self.worms,
            size=(620, 560),
        )
        self.problem.hide()
        folders.setVisible(bool(ways))
        self._offer_controls(study.findings.design.control)
        if by_folder and ways:
            self._put(ways[0])
        self.worms.setFocus(Qt.FocusReason.OtherFocusReason)

    def _groups(self) -> dict[str, str]:
        return {self._names[each.place]: each.text(_GROUP) for each in self.worms.rows}

    def _put_selected(self) -> bool:
        chosen = [self._names[each.place] for each in self.worms.selectedItems()]
        self.problem.setText("Select the worms of that group first. Shift-click selects several.")
        self.problem.setVisible(not chosen)
        if chosen:
            self._put(dict.fromkeys(chosen, " ".join(self.group.text().split())))
            self.group.clear()
        return bool(chosen)

    def _put(self, groups: dict[str, str]) -> None:
        before, control = self._groups(), self.control.value()
        for each in self.worms.rows:
            each.setText(_GROUP, groups.get(self._names[each.place], each.text(_GROUP)))
        now = self._groups()
        # A control that was renamed as a whole is still the control.
        moved = {now[name] for name in now if before[name] == control}
        control = moved.pop() if len(moved) == 1 else control
        self._offer_controls(control if control in now.values() else usual_control(now.values()))

    def _offer_controls(self, chosen: str | None) -> None:
        groups = in_order(set(self._groups().values()) - {""})
        self.control.offer([("None: compare nothing", None), *((g, g) for g in groups)], chosen)

    def _save(self) -> None:
        def change(record: Record) -> None:
            record.regroup(self._groups())
            record.design = record.design.with_control(self.control.value(), record.groups)

        if self.group.text().strip() and not self._put_selected():  # Typed, and not yet set.
            return
        try:
            self._study.decide(change)
        except InputError as error:
            self.problem.setText(explain(error).text)
            self.problem.show()
        else:
            self.accept()
            self._study.catch_up()
