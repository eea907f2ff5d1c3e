"""One result on the screen: its layers, its views, where they lie, and the keys that correct it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Points, Shapes
from qtpy.QtCore import QEvent, QObject, QPoint, QRect, Qt
from qtpy.QtWidgets import QAbstractButton, QWidget

from napari_sinkhorn_seg.gui.common.dialogs import plural, window_of
from napari_sinkhorn_seg.gui.common.parts import (
    STYLE,
    Choice,
    Listener,
    button,
    column,
    refuse_focus,
    row,
)
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.keys import Keyboard
from napari_sinkhorn_seg.gui.editing.review_queue import CANDIDATES, holder_of
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.placement import Frame
from napari_sinkhorn_seg.gui.layers.result_layers import ResultLayers
from napari_sinkhorn_seg.gui.review.card import Card
from napari_sinkhorn_seg.gui.review.crops import Cropper, Gallery
from napari_sinkhorn_seg.gui.views.canvas import Canvas
from napari_sinkhorn_seg.gui.views.marks import ONE_SIDED, MarkOptions
from napari_sinkhorn_seg.gui.views.navigation import STACK, WHOLE, Navigation, expected_place

# Each view's title, key and tooltip.
VIEW_KEYS = {
    WHOLE: ("Whole", "Home", "Both sides of the whole region"),
    "left": ("Left", "6", "The left half, nose left and dorsal up"),
    "right": ("Right", "7", "The right half, also nose left and dorsal up"),
    "ventral": ("Ventral", "8", "The ventral half, from below"),
    "dorsal": ("Dorsal", "9", "The dorsal half, from above"),
    STACK: ("Stack", "0", "The stack as acquired, with napari's own slices and 3-D view"),
}


class ReviewScreen(Listener):
    """`images` are the stack's layers, one a channel. The `previous` screen is closed."""

    def __init__(
        self,
        viewer: Viewer,
        session: Session,
        frame: Frame,
        images: Sequence[Image],
        previous: "ReviewScreen | None" = None,
    ) -> None:
        super().__init__()
        if previous:
            previous.close()
        self.session, self._viewer = session, viewer
        self.corrections = corrections = Corrections(session, viewer)
        old_layers = previous.layers if previous else None
        layers = ResultLayers(corrections, frame, images, old_layers)
        self.layers: ResultLayers = layers
        self.navigation = navigation = Navigation(layers)
        self.marks = MarkOptions(session)
        cropper = Cropper(navigation)
        self.bar = ViewBar(navigation)
        self.canvas = Canvas(corrections, navigation, self.marks)
        self.card = Card(corrections, cropper)
        self.gallery = Gallery(corrections, cropper)
        window = window_of(viewer)
        self._stage = Stage(window, self.bar, self.canvas, self.card, self.gallery)
        self.keyboard = Keyboard(
            window, self._commands(), self._type, self._hide_overlays, self._has_keys
        )
        for canvas in (self.canvas, self._stage.napari_canvas):
            self.keyboard.watch(canvas)
        self._connect()
        self._arrange()

    @property
    def busy(self) -> bool:
        """Whether something is still to be drawn."""
        return self.layers.busy or self.navigation.resampling.busy or self.card.busy

    def find(self, name: str) -> None:
        """Select the neuron or, if no nucleus has its name, show where the atlas expects it."""
        result = self.session.result
        holder, place = holder_of(result, name), expected_place(result, name)
        if holder is None and place is None:
            self.session.say(f"No nucleus, and no neuron of the atlas, is called {name}.")
            return
        self.session.select([holder.label] if holder else [], reveal=holder is not None)
        self.marks.set("missing", "" if holder else name)
        if holder is None and place is not None:
            self.layers.probability.show_neuron(name)
            self.navigation.reveal(place)

    def check_handedness(self, shown: bool) -> None:
        """Show the cells that lie on one side only, from above."""
        result, navigation = self.session.result, self.navigation
        holders = [holder_of(result, name) for name in ONE_SIDED]
        places = np.array([holder.xyz_um for holder in holders if holder])
        head = next((body for body in navigation.bodies if body.region == "head"), None)
        if shown and (head is None or not len(places)):
            self.session.say(f"None of {', '.join(ONE_SIDED)} was found, so they cannot tell.")
            shown = False
        if shown and head:
            self.bar.gallery.setChecked(False)
            navigation.show_through("dorsal", head, places)
            if not self.marks.one_sided:
                text = "If the ringed cells lie on their own sides, press Accept; if not, Flip L/R."
                self.session.say(text, "info")
        self.marks.set("one_sided", shown)

    def show_clutter(self, shown: bool) -> None:
        self.marks.set("clutter", shown)
        if shown:
            count = plural(len(self.session.result.clutter_xyz_um), "spot")
            text = f"{count} set aside, in grey dashed rings. Click one to restore it as a nucleus."
            self.session.say(text, "info")

    def close(self) -> None:
        """Its layers, and the room that it made round napari's canvas, stay for the next screen."""
        self._viewer.mouse_drag_callbacks.remove(self.canvas.on_napari_mouse)
        self.card.stop()
        super().close()
        for part in (self.keyboard, self.navigation, self.layers, self._stage):
            part.close()

    def _commands(self) -> dict[str, Callable[[], object]]:
        session, corrections = self.session, self.corrections
        return {
            "Return": corrections.confirm,
            **{str(rank + 1): partial(corrections.choose, rank) for rank in range(CANDIDATES)},
            "Tab": corrections.queue.skip,
            "Shift+Tab": corrections.queue.back,
            "Delete": corrections.delete,
            "Shift+Delete": partial(corrections.delete, artefact=True),
            "Backspace": lambda: None,  # napari would delete the point: too easy after a typo.
            "Ctrl+Z": session.undo,
            "Ctrl+Shift+Z": session.redo,
            "Escape": self._escape,
            "Up": partial(self._step, -1),
            "Down": partial(self._step, 1),
            **{key: partial(self.bar.show_view, view) for view, (_, key, _) in VIEW_KEYS.items()},
        }

    def _connect(self) -> None:
        bar, viewer, session = self.bar, self._viewer, self.session
        bar.gallery.toggled.connect(self._on_gallery)
        bar.neuron.textActivated.connect(self.find)
        self.card.sought.connect(self.find)
        self.card.name_field.left.connect(self.canvas.setFocus)
        self.navigation.changed.connect(self._arrange)
        session.selection_changed.connect(self._on_selection)
        session.changed.connect(self._on_change)
        viewer.mouse_drag_callbacks.append(self.canvas.on_napari_mouse)
        for emitter in (viewer.scene.camera.events, viewer.dims.events, viewer.canvas.grid.events):
            self.listen(emitter, self._follow_napari)
        self.listen(viewer.layers.events, self._on_layer_event)
        self.listen(viewer.events.help, self._silence_key_hints)

    def _has_keys(self) -> bool:
        """Not while another stack is in front, or the user draws in a layer of their own."""
        active = self._viewer.layers.selection.active
        foreign = (
            isinstance(active, Points | Shapes | Labels) and active not in self.layers.standard()
        )
        drawing = foreign and active.mode != "pan_zoom" and self.navigation.view == STACK
        return self.canvas.isVisible() and not drawing

    def _silence_key_hints(self) -> None:
        """napari's status bar offers digits for its tools, which here would give a name."""
        if self._viewer.help and self._has_keys():
            self._viewer.help = ""

    def _type(self, letter: str) -> None:
        self.bar.gallery.setChecked(False)
        self.card.name_field.begin_with(letter)

    def _hide_overlays(self, hidden: bool) -> None:
        if hidden != self.card.crops.bare:
            self.card.crops.bare = hidden
            self.card.crops.update()
            self.canvas.hide_overlays(hidden)

    def _escape(self) -> None:
        """Leave the innermost thing that is on."""
        centres, queue = self.layers.centres.layer, self.corrections.queue
        if centres.mode != "pan_zoom":
            centres.mode = "pan_zoom"
        elif self.bar.gallery.isChecked():
            self.bar.gallery.setChecked(False)
        elif self.marks.one_sided:
            self.check_handedness(False)
        elif queue.active:
            queue.stop()
        else:
            self.marks.set("missing", "")
            self.session.select(())

    def _step(self, step: int) -> None:
        """To the next neuron of the atlas, by name."""
        names, now = sorted(self.session.result.atlas.names), self.layers.probability.name
        if self.navigation.body.region:
            self.find(names[(names.index(now) + step) % len(names) if now else 0])

    def _on_gallery(self, shown: bool) -> None:
        self._arrange()
        if shown:
            queue, nucleus = self.corrections.queue, self.session.current
            self.gallery.fill(queue.ganglion_by_label[nucleus.label] if nucleus else "")
            queue.stop()
            self.session.select((), reveal=False)  # No key may decide on what is out of sight.

    def _on_selection(self, reveal: bool) -> None:
        if self.session.selection:
            self.bar.gallery.setChecked(False)
            self.marks.set("one_sided", False)
            if reveal:
                self.marks.set("missing", "")

    def _on_change(self) -> None:
        if holder_of(self.session.result, self.marks.missing):
            self.marks.set("missing", "")
        if self.marks.one_sided:
            self.check_handedness(True)

    def _follow_napari(self) -> None:
        if self.navigation.view == STACK:
            self.canvas.update()

    def _on_layer_event(self, event: Any) -> None:
        if event.type in ("visible", "inserted", "removed") and not self.layers.drawing:
            self._arrange()
            self._follow_napari()

    def _arrange(self) -> None:
        """All of it steps aside while the stack and its centres are hidden or deleted."""
        layers = (*self.layers.images, self.layers.centres.layer)
        self.layers.covered = self.navigation.view != STACK
        self._stage.arrange(
            shown=any(layer.visible and layer in self._viewer.layers for layer in layers),
            covers=self.layers.covered,
            in_gallery=self.bar.gallery.isChecked(),
        )
        self.bar.follow()
        self._silence_key_hints()


class ViewBar(QWidget):
    def __init__(self, navigation: Navigation) -> None:
        super().__init__()
        self._navigation, self._probability = navigation, navigation.layers.probability
        self.views = [
            button(
                title if view == WHOLE else f"{title} {key}",
                f"{tip} ({key})",
                partial(self.show_view, view),
                role="tool",
            )
            for view, (title, key, tip) in VIEW_KEYS.items()
        ]
        self.region = Choice("The part of the animal in view")
        tip = "Confirm a ganglion's sure names in a block"
        self.gallery = button("Gallery", tip, self.follow, role="tool")
        tip = "Where the selected name may be"
        self.probability = button("Probability", tip, self._show_probability, role="tool")
        self.neuron = Choice(
            "The neuron whose probability is shown. Up and Down step through them."
        )
        self.neuron.addItems(["", *sorted(navigation.session.result.atlas.names)])
        gap = QWidget()
        # The lists come and go beside the gap, so that no button moves from under the mouse.
        parts = *self.views, self.region, gap, self.neuron, self.probability, self.gallery
        column(self, row(*parts, stretch=gap)).setContentsMargins(0, 0, 0, 4)
        refuse_focus(self.region, self.neuron)
        self.region.activated.connect(self._show_region)
        navigation.layers.probability.changed.connect(self.follow)

    def show_view(self, view: str) -> None:
        self.gallery.setChecked(False)
        self._navigation.show(view)

    def follow(self) -> None:
        navigation, shown = self._navigation, self._probability.layer.visible
        for view, switch in zip(VIEW_KEYS, self.views, strict=True):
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

    def _show_probability(self) -> None:
        with self._navigation.layers.redrawing():
            self._probability.layer.visible = self.probability.isChecked()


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
        self._bar, self._canvas, self._card, self._gallery = bar, canvas, card, gallery
        self._parts = bar, canvas, card, gallery
        self._shown = self._covers = self._in_gallery = False
        for part in self._parts:
            part.setParent(self._centre)
            refuse_focus(*part.findChildren(QAbstractButton))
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

    def close(self) -> None:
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
