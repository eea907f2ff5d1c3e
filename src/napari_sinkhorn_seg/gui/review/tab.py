"""The Review tab, with the run's warnings, the table and the tools; and the line on the sides."""

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtGui import QResizeEvent
from qtpy.QtWidgets import (
    QAbstractButton,
    QBoxLayout,
    QComboBox,
    QLineEdit,
    QMenu,
    QProgressBar,
    QPushButton,
    QSlider,
    QWidget,
)

from napari_sinkhorn_seg.gui.common.dialogs import Disguise, in_dock_terms, plural, window_of
from napari_sinkhorn_seg.gui.common.parts import (
    Choice,
    button,
    column,
    form,
    key_name,
    plain_label,
    refuse_focus,
    row,
    scrolling,
    single_shot,
    text_height,
    text_width,
)
from napari_sinkhorn_seg.gui.editing.review_queue import AFTER_SEARCH_MS
from napari_sinkhorn_seg.gui.editing.session import Session, Tool
from napari_sinkhorn_seg.gui.layers.colours import Balance
from napari_sinkhorn_seg.gui.review.reporter import ReporterPanel
from napari_sinkhorn_seg.gui.review.screen import ReviewScreen
from napari_sinkhorn_seg.gui.review.table import FILTERS, NucleusTable
from napari_sinkhorn_seg.naming.result import sides_notice
from napari_sinkhorn_seg.pipeline.fates import fate_flags
from napari_sinkhorn_seg.pipeline.reporter import reporter_calls
from napari_sinkhorn_seg.pipeline.review import contradiction, to_review

_SLOW_MS = 250  # A quicker edit would only be delayed by drawing that it is being solved.
# The range of each of `Balance.levels`, in hundredths.
_LEVELS = {
    **dict.fromkeys(("red", "green", "blue"), (20, 300)),
    "white": (0, 100),
    "gamma": (30, 150),
}
_ORDERS = [("By ganglion", "ganglion"), ("Least sure first", "least sure")]


class ReviewPanel(QWidget):
    def __init__(self, screen: ReviewScreen) -> None:
        super().__init__()
        self._screen = screen
        session, queue = screen.session, screen.corrections.queue
        self._has_reporter = reporter_calls(session.result) is not None
        self.table = NucleusTable(session, screen.layers.balance)
        self.colours = ColourPanel(screen.layers.balance)
        self.reporter = ReporterPanel(screen.corrections)
        self.counter = QProgressBar()
        self.order = Choice("The order of the review. “Expressing cells” leaves the others out.")
        self.order.offer(
            _ORDERS + [("Expressing cells", "expressing")] * self._has_reporter, queue.order
        )
        tip = "Go through the unsure names one by one. Tab starts, and Esc stops."
        self._review = button("", tip, queue.toggle, role="primary")
        self.warnings = WarningBar(session, Disguise.of(window_of(screen.corrections.viewer)))
        above = self.warnings, self._search_row()
        start = row(self._review, self.order, stretch=self.order)
        below = self.colours, self.reporter, self._tool_row(), start, self.counter
        column(self, *above, self.table, *below, stretch=self.table)
        self.colours.hide()
        self.reporter.setVisible(self._has_reporter)
        # Buttons take the focus from a text field, so that the keys work, but do not keep it.
        refuse_focus(*self.findChildren(QAbstractButton), *self.findChildren(QComboBox))
        for each in self.findChildren(QAbstractButton):
            each.pressed.connect(screen.take_keys)
        screen.keyboard.watch(self.table)
        self._slow = single_shot(self, self._count)
        self.order.activated.connect(self._on_order)
        self.reporter.left.connect(screen.take_keys, Qt.ConnectionType.QueuedConnection)
        session.queue_changed.connect(self._on_queue)
        session.tool_changed.connect(self._show_tool)
        queue.changed.connect(self._count)
        self._show_tool(session.tool)
        self._filter_by_order()
        self._count()

    def _search_row(self) -> QWidget:
        self.search = QLineEdit()
        self.search.setPlaceholderText("Search names, ganglia and notes")
        self.search.setClearButtonEnabled(True)
        self.filter = QComboBox()
        unsuited = ["Head", "Tail"] * (len(self._screen.navigation.bodies) < 2)
        unsuited += ["Expressing"] * (not self._has_reporter)
        self.filter.addItems([kind for kind in FILTERS if kind not in unsuited])
        self.search.textChanged.connect(self._narrow)
        # Queued, so that this Enter is over before the review, where Enter confirms, has the focus.
        self.search.returnPressed.connect(self._show_found, Qt.ConnectionType.QueuedConnection)
        self.filter.currentTextChanged.connect(self._narrow)
        return row(self.search, self.filter, stretch=self.search)

    def _tool_row(self) -> QWidget:
        corrections = self._screen.corrections
        tools: dict[Tool, str] = {
            "add": "Then click each missed nucleus",
            "move": "Then drag a centre",
        }
        self._tools = {
            tool: button(
                tool.capitalize(),
                f"{tip}. Esc leaves the tool.",
                partial(self._use, tool),
                role="tool",
            )
            for tool, tip in tools.items()
        }
        colours = button("Colours", "Colour balance, gamma and white", self._fold, role="tool")
        more = QPushButton("More")
        more.setMenu(self._menu())
        split = button("Split", "Split the selected nucleus in two", corrections.split)
        merge = button("Merge", "Merge the selected nuclei (Shift+click each)", corrections.merge)
        return row(*self._tools.values(), split, merge, colours, more)

    def _menu(self) -> QMenu:
        screen, menu = self._screen, QMenu(self)
        artefact = f"Mark as artefact ({key_name('Shift+Delete')})"
        for title, action in {
            artefact: partial(screen.corrections.delete, artefact=True),
            "Confirm as having no name": partial(screen.corrections.rename, ""),
            "Check left and right": partial(screen.check_handedness, True),
            "Flip L/R": screen.corrections.flip,
            "Keep the selected probability maps as layers": screen.layers.probability.keep,
            "Restore deleted layers": screen.layers.restore,
        }.items():
            menu.addAction(title).triggered.connect(lambda _=False, action=action: action())
        clutter = menu.addAction("Show what was set aside as clutter")
        clutter.setCheckable(True)
        clutter.setChecked(screen.marks.clutter)
        clutter.toggled.connect(screen.show_clutter)
        return menu

    def _fold(self) -> None:
        self.colours.setVisible(self.colours.isHidden())
        self.reporter.setVisible(self._has_reporter and self.colours.isHidden())

    def _narrow(self) -> None:
        self.table.narrow_to(self.search.text(), self.filter.currentText())

    def _show_found(self) -> None:
        corrections = self._screen.corrections
        if not self.table.select_first():
            corrections.go_to(self.search.text())
        corrections.queue.allow_a_glance(AFTER_SEARCH_MS)
        self._screen.take_keys()

    def _on_order(self) -> None:
        self._screen.corrections.queue.set_order(self.order.value())
        self._filter_by_order()

    def _filter_by_order(self) -> None:
        only_expressing = self.order.value() == "expressing"
        if only_expressing or self.filter.currentText() == "Expressing":
            self.filter.setCurrentText("Expressing" if only_expressing else "All")

    def _use(self, tool: Tool) -> None:
        session = self._screen.session
        session.set_tool("" if session.tool == tool else tool)

    def _show_tool(self, chosen: str) -> None:
        for tool, switch in self._tools.items():
            switch.setChecked(tool == chosen)

    def _on_queue(self) -> None:
        if self._screen.session.busy:
            self._slow.start(_SLOW_MS)
        else:
            self._count()

    def _count(self) -> None:
        session, queue = self._screen.session, self._screen.corrections.queue
        total = len(session.nuclei)
        answered = sum(bool(nucleus.certainty) for nucleus in session.result.nuclei)
        self.counter.setMaximum(max(total, 1))
        self.counter.setUpdatesEnabled(False)  # Else the bar has the whole window drawn at once.
        self.counter.setValue(answered)
        self.counter.setUpdatesEnabled(True)
        state = f"{len(to_review(session.result))} to review"
        if queue.order == "expressing":
            state = f"{len(queue.to_review())} expressing to review"
        state = "solving…" if session.busy else state
        self.counter.setFormat(f"{answered} of {total} answered, {state}")
        self._review.setText("Stop review" if queue.active else "Start review")


class HandednessBar(QWidget):
    """Shown while left and right rest on a guess, and while the user checks them."""

    def __init__(self, screen: ReviewScreen, parent: QWidget) -> None:
        super().__init__(parent)
        self._screen, corrections = screen, screen.corrections
        self.label = plain_label(role="warning")
        self.label.setToolTip(
            "A stack shows the true anatomy (right-handed) or its mirror image (left-handed).\n"
            "The wrong one swaps every L and R."
        )
        tip = "Show AQR, M1, I6 and M5, which lie on one side only"
        self._check = button("Check", tip, self._toggle_check, role="tool")
        accept = button("Accept", "This handedness is right", self._accept)
        flip = button("Flip L/R", "Swap left and right in every name", corrections.flip)
        refuse_focus(self._check, accept, flip)
        self._layout = column(self, self.label, row(self._check, accept, flip), stretch=self.label)
        screen.session.changed.connect(self._fill)
        screen.marks.changed.connect(self._fill)
        self._fill()

    def resizeEvent(self, event: QResizeEvent) -> None:
        wide, way = self.width() > text_width("M" * 60), QBoxLayout.Direction
        self._layout.setDirection(way.LeftToRight if wide else way.TopToBottom)

    def _toggle_check(self) -> None:
        self._screen.check_handedness(not self._screen.marks.one_sided)
        self._fill()

    def _accept(self) -> None:
        self._screen.check_handedness(False)
        if sides_notice(self._screen.session.result.naming):
            self._screen.corrections.accept_handedness()

    def _fill(self) -> None:
        naming, checking = self._screen.session.result.naming, self._screen.marks.one_sided
        notice = sides_notice(naming)
        if naming:
            self.label.setText(notice or f"The stack is {naming.handedness}-handed, as you set it.")
        self._check.setChecked(checking)
        self.setVisible(bool(notice) or checking)


class ColourPanel(QWidget):
    """Sliders for the display alone: no name or measurement depends on them."""

    def __init__(self, balance: Balance) -> None:
        super().__init__()
        self._balance = balance
        self.sliders = {name: QSlider(Qt.Orientation.Horizontal) for name in _LEVELS}
        for name, slider in self.sliders.items():
            slider.setRange(*_LEVELS[name])
            slider.setEnabled(name in (*balance.roles, "gamma"))
            slider.setValue(round(100 * balance.levels[name]))
            slider.valueChanged.connect(partial(self._on_slider, name))
        refuse_focus(*self.sliders.values())
        automatic = button("Automatic", "Go back to the automatic balance", balance.reset)
        sliders = {name.capitalize(): slider for name, slider in self.sliders.items()}
        form(self, sliders | {" ": automatic})
        balance.changed.connect(self._fill)

    def _on_slider(self, name: str, hundredths: int) -> None:
        if hundredths != round(100 * self._balance.levels[name]):
            self._balance.set(name, hundredths / 100)

    def _fill(self) -> None:
        for name, slider in self.sliders.items():
            slider.setValue(round(100 * self._balance.levels[name]))


class WarningBar(QWidget):
    """Folds to one line, to leave room for the table, and unfolds when there is a new warning."""

    def __init__(self, session: Session, disguise: Disguise) -> None:
        super().__init__()
        self._session, self._disguise = session, disguise
        self._known: set[object] = set(session.stack.notices)  # The Run tab has shown these.
        self._unfolded = False
        self.label = plain_label(role="warning")
        self._fold = button("", "", self._toggle)
        self._area = scrolling(self.label)
        column(self, row(self._area, self._fold, stretch=self._area))
        session.changed.connect(self._fill)
        self._fill()

    def _toggle(self) -> None:
        self._unfolded = not self._unfolded
        self._fill()

    def _fill(self) -> None:
        result = self._session.result
        calls = reporter_calls(result)
        opposed = {n.label: text for n in result.nuclei if (text := contradiction(n))}
        others = calls.warning if calls else "", *result.warnings
        topics = {*opposed, *others} - {""}  # By label, as a sentence's figure changes with edits.
        self._unfolded |= not topics <= self._known
        self._known = topics
        fates = (flag.text for flag in fate_flags(result))
        warnings = list(dict.fromkeys(filter(None, (*opposed.values(), *others, *fates))))
        self._unfolded &= bool(warnings)
        shown = warnings if self._unfolded else [plural(len(warnings), "warning")]
        self.label.setText(self._disguise.rewrite(in_dock_terms(*shown, between="\n")))
        self._area.setFixedHeight(text_height(4 if self._unfolded else 1) + 12)
        self._fold.setText("Hide" if self._unfolded else "Show")
        if self.parent() or not warnings:  # Shown without a parent, it would be a window.
            self.setVisible(bool(warnings))
