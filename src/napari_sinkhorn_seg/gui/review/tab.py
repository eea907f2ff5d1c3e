"""The Review tab: find a nucleus, judge its name, correct it."""

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QLineEdit, QMenu, QProgressBar, QPushButton, QWidget

from napari_sinkhorn_seg.gui.common.parts import button, column, row
from napari_sinkhorn_seg.gui.editing.certainty import grade_of
from napari_sinkhorn_seg.gui.keeping.editor import Editor
from napari_sinkhorn_seg.gui.review.card import Card
from napari_sinkhorn_seg.gui.review.handedness import HandednessBar
from napari_sinkhorn_seg.gui.review.table import FILTERS, NucleusTable
from napari_sinkhorn_seg.gui.review.warnings import WarningBar


class ReviewPanel(QWidget):
    def __init__(self, editor: Editor) -> None:
        super().__init__()
        self._editor = editor
        session, corrections = editor.session, editor.corrections
        self.table = NucleusTable(session, corrections)
        self.card = Card(session, corrections)
        self.card.name_field.left.connect(self.table.setFocus)
        self.handedness = HandednessBar(session, corrections)
        self.counter = QProgressBar()
        self._review = button(
            "", "Go through the nuclei, least sure first", corrections.queue.toggle, role="primary"
        )
        column(
            self,
            WarningBar(session),
            self.handedness,
            self._search_row(),
            self.table,
            self.card,
            self._decision_row(),
            self._tool_row(),
            row(self._review, self.counter, stretch=self.counter),
            stretch=self.table,
        )
        # Buttons leave the focus in the table, where the review keys work.
        for each in self.findChildren(QPushButton):
            each.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            each.pressed.connect(self.table.setFocus)
        self.setFocusProxy(self.table)
        session.queue_changed.connect(self._count)
        corrections.queue.toggled.connect(self._count)
        editor.layers.centres.tool_changed.connect(self._show_tool)
        self._count()

    def type_name(self) -> None:
        if self._editor.session.current:
            self.card.name_field.setFocus()
        else:
            self._editor.session.say("Select one nucleus first, then type its name.")

    def _search_row(self) -> QWidget:
        self.search = QLineEdit()
        self.search.setPlaceholderText("Search names and ganglia")
        self.search.setClearButtonEnabled(True)
        self.filter = QComboBox()
        self.filter.addItems(FILTERS)
        self.filter.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.search.textChanged.connect(self._narrow)
        self.search.returnPressed.connect(self.table.select_first)
        self.filter.currentTextChanged.connect(self._narrow)
        return row(self.search, self.filter, stretch=self.search)

    def _decision_row(self) -> QWidget:
        corrections = self._editor.corrections
        return row(
            button("Confirm (K)", "Keep this name: no later edit changes it", corrections.confirm),
            button("Skip (J)", "Go to the next nucleus; H goes back", corrections.queue.skip),
            button("Delete (Q)", "Delete the selected nuclei", corrections.delete),
        )

    def _tool_row(self) -> QWidget:
        corrections, layers = self._editor.corrections, self._editor.layers
        use = layers.centres.toggle_tool
        self._tools = {
            "add": button(
                "Add", "Then click each missed nucleus", partial(use, "add"), role="tool"
            ),
            "select": button("Move", "Then drag a centre", partial(use, "select"), role="tool"),
        }
        for tool in self._tools.values():
            tool.setCheckable(True)
        menu = QMenu(self)
        for title, action in {
            "Mark as artefact (Shift+Q)": partial(corrections.delete, artefact=True),
            "Confirm as having no name": partial(corrections.rename, ""),
            "Give its probability map a layer": layers.probability.add_own_layers,
            "Restore deleted layers": layers.restore,
        }.items():
            menu.addAction(title).triggered.connect(lambda _=False, action=action: action())
        more = QPushButton("More")
        more.setMenu(menu)
        return row(
            *self._tools.values(),
            button("Split", "Split the selected nucleus in two", corrections.split),
            button("Merge", "Merge the selected nuclei (Shift+click each)", corrections.merge),
            more,
        )

    def _narrow(self) -> None:
        self.table.narrow_to(self.search.text(), self.filter.currentText())

    def _show_tool(self, mode: str) -> None:
        for name, tool in self._tools.items():
            tool.setChecked(name == mode)

    def _count(self) -> None:
        grades = [grade_of(nucleus) for nucleus in self._editor.session.result.nuclei]
        checked, unsure = grades.count("confirmed"), grades.count("unsure")
        self.counter.setMaximum(max(len(grades), 1))
        self.counter.setValue(checked)
        state = "solving…" if self._editor.session.busy else f"{unsure} unsure"
        self.counter.setFormat(f"{checked} of {len(grades)} checked, {state}")
        active = self._editor.corrections.queue.active
        self._review.setText("Stop review (G)" if active else "Start review (G)")
