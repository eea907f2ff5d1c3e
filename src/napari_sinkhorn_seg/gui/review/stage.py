"""The middle of the window: view buttons above napari's canvas, ours over it, the card below."""

from qtpy.QtCore import QEvent, QObject, QPoint, QRect, Qt
from qtpy.QtWidgets import QAbstractButton, QPushButton, QWidget

from napari_sinkhorn_seg.gui.common.parts import STYLE, Choice, column, row
from napari_sinkhorn_seg.gui.layers.result_layers import Probability
from napari_sinkhorn_seg.gui.review.views.navigation import STACK, WHOLE, Navigation

# Each view's title, key and tooltip.
VIEW_KEYS = {
    WHOLE: ("Whole", "Home", "Both sides of the whole region"),
    "left": ("Left", "6", "The left half, nose left and dorsal up"),
    "right": ("Right", "7", "The right half, also nose left and dorsal up"),
    "ventral": ("Ventral", "8", "The ventral half, from below"),
    "dorsal": ("Dorsal", "9", "The dorsal half, from above"),
    STACK: ("Stack", "0", "The stack as acquired, with napari's own slices and 3-D view"),
}


class ViewBar(QWidget):
    def __init__(
        self, navigation: Navigation, probability: Probability, names: tuple[str, ...]
    ) -> None:
        super().__init__()
        self._navigation, self._probability = navigation, probability
        self.views = {
            view: _switch(title if view == WHOLE else f"{title} {key}", f"{tip} ({key})")
            for view, (title, key, tip) in VIEW_KEYS.items()
        }
        self.region = Choice("The part of the animal in view")
        self.gallery = _switch("Gallery", "Confirm a ganglion's sure names in a block")
        self.probability = _switch("Probability", "Where the selected name may be")
        self.neuron = Choice(
            "The neuron whose probability is shown. Up and Down step through them."
        )
        self.neuron.offer([("", ""), *((name, name) for name in sorted(names))])
        gap = QWidget()
        parts = (
            *self.views.values(),
            self.region,
            gap,
            self.gallery,
            self.probability,
            self.neuron,
        )
        column(self, row(*parts, stretch=gap)).setContentsMargins(0, 0, 0, 4)
        for choice in (self.region, self.neuron):
            choice.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.region.activated.connect(self._show_region)
        navigation.changed.connect(self.follow)
        probability.changed.connect(self.follow)

    def follow(self) -> None:
        navigation, shown = self._navigation, self._probability.layer.visible
        for view, switch in self.views.items():
            switch.setChecked(view == navigation.view and not self.gallery.isChecked())
            switch.setEnabled(bool(navigation.body.region) or view in (WHOLE, STACK))
        regions = [(body.region.capitalize(), body) for body in navigation.bodies]
        self.region.offer(regions, navigation.body)
        self.region.setVisible(len(regions) > 1)
        self.probability.setChecked(shown)
        self.neuron.setVisible(shown and bool(navigation.body.region))
        self.neuron.setCurrentText(self._probability.name)

    def _show_region(self) -> None:
        self._navigation.show(WHOLE, self.region.value())


def _switch(title: str, tip: str) -> QPushButton:
    switch = QPushButton(title)
    switch.setObjectName("tool")
    switch.setToolTip(tip)
    switch.setCheckable(True)
    return switch


class Stage(QObject):
    """Places our widgets in the window's central widget, in whose margins the bar and card lie."""

    def __init__(
        self, window: QWidget, bar: QWidget, canvas: QWidget, card: QWidget, gallery: QWidget
    ) -> None:
        super().__init__()
        self._centre = window.centralWidget()
        self.napari_canvas = next(
            each for each in self._centre.findChildren(QWidget) if each.inherits("QOpenGLWidget")
        )
        self._parts = self._bar, self._canvas, self._card, self._gallery = (
            bar,
            canvas,
            card,
            gallery,
        )
        self._shown = self._covers = self._in_gallery = False
        for part in self._parts:
            part.setParent(self._centre)
            for each in part.findChildren(QAbstractButton):
                each.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # Else it would keep Tab and Space.
            if part is not canvas:
                part.setStyleSheet(STYLE)
                part.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        for watched in (self._centre, self.napari_canvas):
            watched.installEventFilter(self)

    def arrange(self, *, shown: bool, covers: bool, in_gallery: bool) -> None:
        """Our canvas either `covers` napari's, sliders and all, or lies exactly on it."""
        if (shown, covers, in_gallery) == (self._shown, self._covers, self._in_gallery):
            return
        self._shown, self._covers, self._in_gallery = shown, covers, in_gallery
        # Without a graphics card, drawing what nobody sees would take most of each step.
        self.napari_canvas.setUpdatesEnabled(not (shown and covers))
        above, below = (part.sizeHint().height() * shown for part in (self._bar, self._card))
        self._centre.setContentsMargins(0, above, 0, below)
        # A wider bar would make the window itself grow.
        widest = self._centre.window().width() * 2 // 5
        self._centre.setMinimumWidth(min(self._bar.sizeHint().width(), widest) * shown)
        self._centre.layout().activate()
        self._place()
        for part in self._parts:
            part.setVisible(shown and (part is not self._gallery or in_gallery))
            part.raise_()

    def close(self, *, replaced: bool) -> None:
        """If another stage is to take its place, napari's canvas keeps its size."""
        if not replaced:
            self.arrange(shown=False, covers=False, in_gallery=False)
        for watched in (self._centre, self.napari_canvas):
            watched.removeEventFilter(self)
        for part in self._parts:
            part.hide()
            part.deleteLater()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.Resize, QEvent.Type.Move):
            self._place()
        return False

    def _place(self) -> None:
        whole, inner, napari = self._centre.rect(), self._centre.contentsRect(), self.napari_canvas
        exact = QRect(napari.mapTo(self._centre, QPoint(0, 0)), napari.size())
        self._bar.setGeometry(4, 0, whole.width() - 8, inner.top())
        self._canvas.setGeometry(inner.adjusted(4, 0, -4, 0) if self._covers else exact)
        self._card.setGeometry(whole.adjusted(0, inner.bottom() + 1, 0, 0))
        self._gallery.setGeometry(whole.adjusted(0, inner.top(), 0, 0))
