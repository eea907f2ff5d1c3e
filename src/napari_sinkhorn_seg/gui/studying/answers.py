"""The dialog with a study's answers: expression, the cells in doubt, fates, and each neuron."""

from collections.abc import Sequence
from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QTabWidget, QWidget

from napari_sinkhorn_seg.gui.common.dialogs import in_dock_terms
from napari_sinkhorn_seg.gui.common.parts import button, column, plain_label, scrolling
from napari_sinkhorn_seg.gui.studying.fates import FatesPage
from napari_sinkhorn_seg.gui.studying.study import Study
from napari_sinkhorn_seg.gui.studying.tables import Row, SheetView, StudyDialog
from napari_sinkhorn_seg.study import sheets


def show_answers(study: Study) -> None:
    findings = study.findings
    study.space.jobs.start(
        "Comparing the groups",
        lambda _: (findings.expression, findings.fates),  # They are slow, and then kept.
        lambda _: AnswersDialog(study).open(),
    )


class AnswersDialog(StudyDialog):
    def __init__(self, study: Study) -> None:
        super().__init__(study.space.viewer, "Answers")
        self._study, self._stale = study, False
        findings = study.findings
        self._unsure_cells = findings.unsure_cells
        self._chosen: Row | None = None
        self.tabs, self.fates = QTabWidget(), FatesPage(study, self._on_decided)
        self._brief = scrolling(self._in_brief())
        self.tabs.addTab(self._brief, "In brief")
        if findings.expression:
            self.tabs.addTab(SheetView(sheets.expression_sheet(findings)), "Expression")
            cells = SheetView(sheets.unsure_cells_sheet(findings), "Double-click one to open it.")
            cells.table.itemDoubleClicked.connect(self._go_to)
            self.tabs.addTab(cells, "Unsure cells")
        self.tabs.addTab(self.fates, "Fates")
        self.tabs.addTab(SheetView(sheets.neurons_sheet(findings)), "Each neuron")
        self.lay_out(
            self.tabs, button("Close", "", self.accept), stretch=self.tabs, size=(900, 940)
        )
        self.tabs.currentChanged.connect(self._on_tab)
        self.finished.connect(self._on_finished)

    def _in_brief(self) -> QWidget:
        findings, page = self._study.findings, QWidget()
        parts: dict[str, Sequence[str]] = {
            "Which neurons express the reporter?": findings.on_expression(),
            "Which neurons changed their fate?": findings.on_fates(),
            "How far can they be trusted?": [findings.on_review(), *findings.caveats()],
        }
        labels = []
        for title, lines in parts.items():
            labels += [plain_label(title, role="heading")] if lines else []
            labels += [plain_label(in_dock_terms(line), role="info") for line in lines]
        for label in labels:
            label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        column(page, *labels).addStretch()
        return page

    def _on_tab(self) -> None:
        if self.tabs.currentWidget() is self.fates:
            self.fates.start()

    def _on_decided(self) -> None:
        self._stale = True
        self._brief.setWidget(self._in_brief())

    def _go_to(self, row: Row) -> None:
        self._chosen = row
        self.accept()

    def _on_finished(self) -> None:
        self.fates.loading.cancel()
        go = None
        if self._chosen:
            worm, cell = self._unsure_cells[self._chosen.place]
            go = partial(self._study.review, worm, cell.label)
        if self._stale:
            self._study.catch_up(go)
        elif go:
            go()
