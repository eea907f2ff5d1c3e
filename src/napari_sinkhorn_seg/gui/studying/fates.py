"""The suspect classes of a study, each in its controls and its mutants, to accept or reject."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PIL.Image import Image
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QGridLayout, QLabel, QLineEdit, QWidget
from superqt import QElidingLabel

from napari_sinkhorn_seg.atlas.names import canonical_name, class_of
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.common.dialogs import explain
from napari_sinkhorn_seg.gui.common.jobs import Jobs, Progress
from napari_sinkhorn_seg.gui.common.parts import (
    Choice,
    button,
    column,
    plain_label,
    row,
    scrolling,
    set_role,
    text_height,
)
from napari_sinkhorn_seg.gui.studying.study import Study
from napari_sinkhorn_seg.gui.studying.tables import SheetView
from napari_sinkhorn_seg.study.crops import LEGEND, SIDE, class_crops
from napari_sinkhorn_seg.study.design import Decision, Declaration
from napari_sinkhorn_seg.study.record import Record
from napari_sinkhorn_seg.study.sheets import fates_sheet

_ACROSS = 4  # Worms in a line of each group.
_DECISIONS: dict[str, tuple[Decision, str]] = {
    "Accept: another colour": ("colour", "Name this group without trusting the class's colour"),
    "Accept: absent": ("absent", "Give the class's names to no nucleus of this group"),
    "Reject": ("none", "The class is as in the controls"),
    "Undecided": ("open", "Take the decision back"),
}
_SAID: dict[Decision, str] = {
    "colour": "has another colour",
    "absent": "is absent",
    "none": "is unchanged",
    "open": "is undecided",
}


class FatesPage(QWidget):
    """`decided` is called after each decision has been stored."""

    def __init__(self, study: Study, decided: Callable[[], object]) -> None:
        super().__init__()
        self._study, self._decided = study, decided
        self._crops: dict[tuple[str, str], Image | None] = {}  # By worm and class.
        self._reconstructed: set[str] = set()
        self._shown: tuple[str, str] | None = None  # The group and the class.
        self.loading = Jobs(self, lambda message: self._say(message.text, "error"))
        self.suspects = SheetView(fates_sheet(study.findings))
        self.suspects.table.setFixedHeight(text_height(7) + 40)
        self.pictures = scrolling(QWidget())
        self.group = Choice("The group in which the class has changed")
        findings = study.findings
        others = [g for g in findings.groups if g and g != findings.design.control]
        self.group.offer([(group, group) for group in others or filter(None, findings.groups)])
        self.other = QLineEdit()
        self.other.setPlaceholderText("Another class to look at or to declare, such as RIA")
        self.other.returnPressed.connect(self._show_other)
        look = button("Show", "Show this class in the worms", self._show_other)
        self.status = plain_label(role="info")
        self._buttons = row(
            *(
                button(title, tip, partial(self._decide, d))
                for title, (d, tip) in _DECISIONS.items()
            )
        )
        self._buttons.setEnabled(False)
        ask = row(self.other, self.group, look, stretch=self.other)
        parts = self.suspects, ask, self.pictures, plain_label(LEGEND), self.status, self._buttons
        column(self, *parts, stretch=self.pictures)
        self.suspects.setVisible(bool(findings.suspects))
        self.suspects.table.itemSelectionChanged.connect(self._show_selected)
        self.loading.progressed.connect(lambda _, stage: self._say(stage))

    def start(self) -> None:
        """Show the first suspect. Not sooner, since it reads the stacks."""
        if not self._shown and (rows := self.suspects.table.rows):
            self.suspects.table.setCurrentItem(rows[0])

    def _show_selected(self) -> None:
        for each in self.suspects.table.selectedItems():
            suspect = self._study.findings.suspects[each.place]
            self._show(suspect.group, suspect.neuron_class)

    def _show_other(self) -> None:
        name, group = canonical_name(self.other.text()), self.group.value()
        if not group:
            self._say("Put the worms into groups first, with Groups in the Study tab.", "error")
        elif class_of(name) not in map(class_of, self._neurons()):
            self._say(f"The atlas has no neuron {name!r}. Type a class, such as RIA.", "error")
        else:
            self.suspects.table.clearSelection()
            self._show(group, class_of(name))

    def _neurons(self) -> set[str]:
        return {name for worm in self._study.worms for name in worm.sought}

    def _show(self, group: str, name: str) -> None:
        findings, folder = self._study.findings, self._study.folder or Path()
        self._shown = group, name
        groups = {
            g: findings.groups[g] for g in (findings.design.control, group) if g in findings.groups
        }
        due = [
            w.name for worms in groups.values() for w in worms if (w.name, name) not in self._crops
        ]
        # Each stack is read once for all the suspects.
        classes = {name, *(suspect.neuron_class for suspect in findings.suspects)}

        def load(progress: Progress) -> None:
            for done, worm in enumerate(due):
                progress(0, f"Reading the stacks: {done} of {len(due)}")
                pictures, is_real = class_crops(folder / worm, classes, from_stack=True)
                self._crops |= {(worm, each): pictures.get(each) for each in classes}
                self._reconstructed |= set() if is_real else {worm}

        def lay_out(_: None) -> None:
            panels = [self._panel(g, [w.name for w in worms], name) for g, worms in groups.items()]
            self.pictures.setWidget(row(*panels))
            self._buttons.setEnabled(True)
            self._say_decision()

        self._buttons.setEnabled(False)  # Only what has been seen can be decided.
        self.pictures.setWidget(QWidget())
        self.loading.start("Reading the stacks", load, lay_out)

    def _panel(self, group: str, worms: list[str], name: str) -> QWidget:
        panel = QWidget()
        grid = QGridLayout(panel)
        grid.setSpacing(3)
        grid.setAlignment(Qt.AlignmentFlag.AlignTop | Qt.AlignmentFlag.AlignLeft)
        title = f"{name} in {self._study.findings.title_of(group)}"
        grid.addWidget(plain_label(title, role="heading"), 0, 0, 1, _ACROSS)
        for place, worm in enumerate(worms):
            line, across = divmod(place, _ACROSS)
            picture, caption = QLabel("not in view"), QElidingLabel()
            caption.setTextFormat(Qt.TextFormat.PlainText)
            caption.setElideMode(Qt.TextElideMode.ElideLeft)
            caption.setText(worm + "*" * (worm in self._reconstructed))
            caption.setFixedSize(SIDE, text_height() + 2)
            if crop := self._crops[worm, name]:
                pixels = crop.tobytes()
                image = QImage(pixels, *crop.size, 3 * crop.width, QImage.Format.Format_RGB888)
                picture.setPixmap(QPixmap.fromImage(image))
            grid.addWidget(caption, 1 + 2 * line, across)
            grid.addWidget(picture, 2 + 2 * line, across)
        return panel

    def _decide(self, decision: Decision) -> None:
        assert self._shown
        declaration, table = Declaration(*self._shown, decision), self.suspects.table

        def change(record: Record) -> None:
            record.design = record.design.declaring(declaration, record.groups, self._neurons())

        try:
            self._study.decide(change)
        except InputError as error:
            self._say(explain(error).text, "error")
            return
        self._decided()
        suspects, sheet = self._study.findings.suspects, fates_sheet(self._study.findings)
        table.blockSignals(True)
        table.fill(sheet.headings, sheet.rows)
        for suspect, each in zip(suspects, table.rows, strict=True):
            if (suspect.group, suspect.neuron_class) == self._shown:
                table.setCurrentItem(each)
        table.blockSignals(False)
        self._say_decision()

    def _say_decision(self) -> None:
        assert self._shown
        group, name = self._shown
        decision = self._study.findings.design.decision(group, name)
        text = f"{name} {_SAID[decision]} in {self._study.findings.title_of(group)}."
        if decision in ("colour", "absent"):
            text += " Its worms are named with that in mind when you close this window."
        if self._reconstructed:
            text += " A * marks a reconstruction, where the stack was not found."
        self._say(text)

    def _say(self, text: str, role: str = "info") -> None:
        self.status.setText(text)
        set_role(self.status, role)
