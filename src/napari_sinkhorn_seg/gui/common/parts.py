"""Small pieces that the panels are built from."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from napari.settings import get_settings
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtGui import QFont, QFontMetrics, QKeySequence
from qtpy.QtWidgets import (
    QComboBox,
    QFrame,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

# The tints are translucent, so that they suit both of napari's themes.
STYLE = """
QPushButton#primary { background: #2f6fd0; color: white; font-weight: bold; }
QPushButton#primary:hover { background: #3f80e2; }
QPushButton#primary:disabled { background: rgba(47, 111, 208, 70); color: #909090; }
QPushButton#tool:checked { background: #2f6fd0; color: white; }
QPushButton#fold { background: none; text-align: left; }
QLabel#info, QLabel#warning, QLabel#error { padding: 4px; border-radius: 3px; }
QLabel#warning { background: rgba(255, 176, 0, 55); }
QLabel#error { background: rgba(230, 60, 60, 75); }
QLabel#heading { font-weight: bold; }
QProgressBar { border: none; background: rgba(128, 128, 128, 50); text-align: center; }
QProgressBar::chunk { background: rgba(47, 111, 208, 150); }
QTabWidget::pane { border: none; }
QTabBar::tab { padding: 4px 14px; }
QTreeView::item:selected, QTableView::item:selected { background: #2f6fd0; color: white; }
"""


def text_width(text: str) -> int:
    """In pixels, in napari's font, which a widget has only once it is shown. Bold fits too."""
    return round(_metrics().horizontalAdvance(text) * 1.08) + 6


def text_height(lines: int = 1) -> int:
    return lines * (_metrics().lineSpacing() + 1)


def _metrics() -> QFontMetrics:
    font = QFont()
    font.setPointSize(get_settings().appearance.font_size)
    return QFontMetrics(font)


def key_name(keys: str) -> str:
    """Keys such as "Ctrl+Z" as this computer's keyboard has them, which is ⌘Z on a Mac."""
    return QKeySequence(keys).toString(QKeySequence.SequenceFormat.NativeText)


def button(title: str, tip: str, action: Callable[[], object], *, role: str = "") -> QPushButton:
    """`role` picks its look in `STYLE`; a "tool" stays down when pressed."""
    widget = QPushButton(title)
    widget.setCheckable(role == "tool")
    widget.setToolTip(tip)
    widget.setObjectName(role)
    widget.clicked.connect(lambda: action())
    return widget


def refuse_focus(*widgets: QWidget) -> None:
    """With the focus, a button or a list would keep Tab, Space and Enter from the review."""
    for widget in widgets:
        widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)


def single_shot(parent: QObject, action: Callable[[], object]) -> QTimer:
    """A timer that calls `action` once, however often it is started meanwhile."""
    timer = QTimer(parent)
    timer.setSingleShot(True)
    timer.timeout.connect(action)
    return timer


def plain_label(text: str = "", *, role: str = "", wrap: bool = True) -> QLabel:
    """A label that never reads a file's or a neuron's name as HTML."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setObjectName(role)
    label.setWordWrap(wrap)
    if wrap:
        label.setMinimumWidth(50)  # Else one long path would widen the whole dock.
    return label


def set_role(widget: QWidget, role: str) -> None:
    widget.setObjectName(role)
    widget.style().unpolish(widget)
    widget.style().polish(widget)


class Choice(QComboBox):
    """A drop-down list of Python values, which Qt would otherwise copy or convert."""

    def __init__(self, tip: str) -> None:
        super().__init__()
        self._values: list[Any] = []
        self.setToolTip(tip)
        # Long entries must not widen the dock.
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)
        ignore_wheel(self)

    def offer(self, entries: Sequence[tuple[str, Any]], chosen: Any = None) -> None:
        """The first entry is chosen if `chosen` is not among the values."""
        self._values = [value for _, value in entries]
        self.clear()
        self.addItems([title for title, _ in entries])
        self.setCurrentIndex(self._values.index(chosen) if chosen in self._values else 0)

    def value(self) -> Any:
        return self._values[self.currentIndex()] if self._values else None


class _WheelFilter(QObject):
    def eventFilter(self, _: QObject, event: QEvent) -> bool:
        if is_wheel := event.type() == QEvent.Type.Wheel:
            event.ignore()  # It goes on to the form, which scrolls.
        return is_wheel


def ignore_wheel(field: QWidget) -> None:
    """Scrolling a form must not change a channel or the handedness unnoticed."""
    field.installEventFilter(_WheelFilter(field))


def form(holder: QWidget, rows: Mapping[str, QWidget]) -> QGridLayout:
    """Titled fields. A grid, because Qt 5's form layout cannot hide a row."""
    layout = _tight(QGridLayout(holder))
    layout.setColumnMinimumWidth(0, text_width("Voxel size (µm)") + 6)  # Separate forms line up.
    layout.setColumnStretch(1, 1)
    for place, (title, field) in enumerate(rows.items()):
        layout.addWidget(plain_label(title, wrap=False), place, 0)
        layout.addWidget(field, place, 1)
    return layout


def show_row(layout: QGridLayout, field: QWidget, shown: bool) -> None:
    place = layout.getItemPosition(layout.indexOf(field))[0]
    layout.itemAtPosition(place, 0).widget().setVisible(shown)
    field.setVisible(shown)


def row(*widgets: QWidget, stretch: QWidget | None = None) -> QWidget:
    holder = QWidget()
    layout = _tight(QHBoxLayout(holder))
    for widget in widgets:
        layout.addWidget(widget, int(stretch is None or widget is stretch))
    return holder


def column(holder: QWidget, *widgets: QWidget, stretch: QWidget | None = None) -> QVBoxLayout:
    layout = _tight(QVBoxLayout(holder))
    for widget in widgets:
        layout.addWidget(widget, int(widget is stretch))
    return layout


def _tight(layout: QLayout) -> QLayout:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    return layout


def scrolling(widget: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setWidget(widget)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    return area


class Listener(QObject):
    """Follows napari's events until it is closed."""

    def __init__(self) -> None:
        super().__init__()
        self.drawing = False
        self._connections: list[tuple[Any, Callable[..., None]]] = []

    def listen(self, emitter: Any, callback: Callable[..., None]) -> None:
        emitter.connect(callback)
        self._connections.append((emitter, callback))

    @contextmanager
    def redrawing(self) -> Iterator[None]:
        """Marks the events that our own changes cause, which are not the user's."""
        before, self.drawing = self.drawing, True
        try:
            yield
        finally:
            self.drawing = before

    def close(self) -> None:
        for emitter, callback in self._connections:
            emitter.disconnect(callback)
        self._connections.clear()
