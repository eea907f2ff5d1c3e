"""The Review tab: the run's warnings, the handedness, the table of nuclei, and the tools."""

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QAbstractButton,
    QComboBox,
    QLineEdit,
    QMenu,
    QProgressBar,
    QPushButton,
    QSlider,
    QWidget,
)

from napari_sinkhorn_seg.gui.common.dialogs import in_dock_terms, plural
from napari_sinkhorn_seg.gui.common.parts import (
    button,
    column,
    form,
    plain_label,
    refuse_focus,
    row,
    scrolling,
    set_role,
    single_shot,
    text_height,
)
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.layers.colours import Balance
from napari_sinkhorn_seg.gui.review.screen import ReviewScreen
from napari_sinkhorn_seg.gui.review.table import FILTERS, NucleusTable
from napari_sinkhorn_seg.naming.result import SURE

_SLOW_MS = 250  # A quicker edit would only be delayed by drawing that it is being solved.
# The range of each of `Balance.levels`, in hundredths.
_LEVELS = {
    **dict.fromkeys(("red", "green", "blue"), (20, 300)),
    "white": (0, 100),
    "gamma": (30, 150),
}


class ReviewPanel(QWidget):
    def __init__(self, screen: ReviewScreen) -> None:
        super().__init__()
        self._screen = screen
        session, queue = screen.session, screen.corrections.queue
        self.table = NucleusTable(session, screen.layers.balance)
        self.handedness = HandednessBar(screen)
        self.colours = ColourPanel(screen.layers.balance)
        self.counter = QProgressBar()
        tip = "Go through the unsure names, ganglion by ganglion. Tab starts, and Esc stops."
        self._review = button("", tip, queue.toggle, role="primary")
        above = WarningBar(session), self.handedness, self._search_row()
        below = (
            self.colours,
            self._tool_row(),
            row(self._review, self.counter, stretch=self.counter),
        )
        column(self, *above, self.table, *below, stretch=self.table)
        self.colours.hide()
        # Buttons leave the focus in the table, and not in a text field, so that the keys work.
        for each in self.findChildren(QAbstractButton):
            refuse_focus(each)
            each.pressed.connect(self.table.setFocus)
        self.setFocusProxy(self.table)
        screen.keyboard.watch(self.table)
        self._slow = single_shot(self, self._count)
        session.queue_changed.connect(self._on_queue)
        queue.toggled.connect(self._count)
        screen.layers.centres.tool_changed.connect(self._show_tool)
        self._count()

    def _search_row(self) -> QWidget:
        self.search = QLineEdit()
        self.search.setPlaceholderText("Search names and ganglia")
        self.search.setClearButtonEnabled(True)
        self.filter = QComboBox()
        both = len(self._screen.navigation.bodies) > 1
        self.filter.addItems([kind for kind in FILTERS if both or kind not in ("Head", "Tail")])
        refuse_focus(self.filter)
        self.search.textChanged.connect(self._narrow)
        # Queued, so that this Enter is over before the table, where Enter confirms, has the focus.
        self.search.returnPressed.connect(
            self.table.select_first, Qt.ConnectionType.QueuedConnection
        )
        self.filter.currentTextChanged.connect(self._narrow)
        return row(self.search, self.filter, stretch=self.search)

    def _tool_row(self) -> QWidget:
        corrections, use = self._screen.corrections, self._screen.layers.centres.toggle_tool
        self._tools = {
            mode: button(title, f"{tip}. Esc leaves the tool.", partial(use, mode), role="tool")
            for mode, title, tip in (
                ("add", "Add", "Then click each missed nucleus"),
                ("select", "Move", "Then drag a centre"),
            )
        }
        colours = button("Colours", "Colour balance, gamma and white", self._fold, role="tool")
        more = QPushButton("More")
        more.setMenu(self._menu())
        split = button("Split", "Split the selected nucleus in two", corrections.split)
        merge = button("Merge", "Merge the selected nuclei (Shift+click each)", corrections.merge)
        return row(*self._tools.values(), split, merge, colours, more)

    def _menu(self) -> QMenu:
        screen, menu = self._screen, QMenu(self)
        for title, action in {
            "Mark as artefact (Shift+Delete)": partial(screen.corrections.delete, artefact=True),
            "Confirm as having no name": partial(screen.corrections.rename, ""),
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

    def _narrow(self) -> None:
        self.table.narrow_to(self.search.text(), self.filter.currentText())

    def _show_tool(self, mode: str) -> None:
        for name, tool in self._tools.items():
            tool.setChecked(name == mode)

    def _on_queue(self) -> None:
        if self._screen.session.busy:
            self._slow.start(_SLOW_MS)
        else:
            self._count()

    def _count(self) -> None:
        session, queue = self._screen.session, self._screen.corrections.queue
        total, checked = len(session.nuclei), sum(n.pinned for n in session.result.nuclei)
        self.counter.setMaximum(max(total, 1))
        self.counter.setUpdatesEnabled(False)  # Else the bar has the whole window drawn at once.
        self.counter.setValue(checked)
        self.counter.setUpdatesEnabled(True)
        state = "solving…" if session.busy else f"{len(queue.unsure())} unsure"
        self.counter.setFormat(f"{checked} of {total} checked, {state}")
        self._review.setText("Stop review" if queue.active else "Start review")


class HandednessBar(QWidget):
    """Which side is which, how sure that is, and the way to check and change it."""

    def __init__(self, screen: ReviewScreen) -> None:
        super().__init__()
        self._screen, corrections = screen, screen.corrections
        self.label = plain_label(wrap=False)
        self.label.setMinimumWidth(1)
        self.label.setToolTip(
            "A stack shows the true anatomy (right-handed) or its mirror image (left-handed).\n"
            "The wrong one swaps every L and R. The number is the probability."
        )
        tip = "Show AQR, M1, I6 and M5, which lie on one side only"
        self._check = button("Check", tip, self._toggle_check, role="tool")
        self._accept = button("Accept", "This handedness is right", corrections.accept_handedness)
        flip = button("Flip L/R", "Swap left and right in every name", corrections.flip)
        column(self, row(self.label, self._check, self._accept, flip, stretch=self.label))
        screen.session.changed.connect(self._fill)
        screen.marks.changed.connect(self._show_check)
        self._fill()

    def _toggle_check(self) -> None:
        self._screen.check_handedness(not self._screen.marks.one_sided)

    def _show_check(self) -> None:
        self._check.setChecked(self._screen.marks.one_sided)

    def _fill(self) -> None:
        result = self._screen.session.result
        if result.naming is None:
            self.hide()
            return
        guessed = result.settings.handedness == "auto"
        probability = result.naming.handedness_probability
        basis = f"{probability:.2f}" if guessed else "as you set it"
        self.label.setText(f"{result.naming.handedness.capitalize()}-handed, {basis}")
        set_role(self.label, "info" if probability >= SURE else "warning")
        self._accept.setVisible(guessed)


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

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._read = set(session.stack.notices)  # The Run tab has shown these.
        self.label = plain_label(role="warning")
        self._fold = button("", "", self._toggle)
        self._area = scrolling(self.label)
        column(self, row(self._area, self._fold, stretch=self._area))
        session.changed.connect(self._fill)
        self._fill()

    def _toggle(self) -> None:
        warnings = set(self._session.result.warnings)
        self._read = set() if warnings <= self._read else warnings
        self._fill()

    def _fill(self) -> None:
        warnings = self._session.result.warnings
        folded = set(warnings) <= self._read
        text = plural(len(warnings), "warning") if folded else "\n".join(warnings)
        self.label.setText(in_dock_terms(text))
        self._area.setFixedHeight(text_height(1 if folded else 5) + 12)
        self._fold.setText("Show" if folded else "Hide")
        if self.parent() or not warnings:  # Shown without a parent, it would be a window.
            self.setVisible(bool(warnings))
