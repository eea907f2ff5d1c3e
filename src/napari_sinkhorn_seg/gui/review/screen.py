"""The review screen: one result's views, gallery and card, and the keys that correct it."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import QSizeF, Signal
from qtpy.QtWidgets import QAbstractButton, QComboBox, QSizePolicy, QStackedWidget, QWidget

from napari_sinkhorn_seg.atlas.remarks import Certainty
from napari_sinkhorn_seg.gui.common.dialogs import plural
from napari_sinkhorn_seg.gui.common.parts import Choice, button, column, refuse_focus, row
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.evidence import CANDIDATES, holder_of
from napari_sinkhorn_seg.gui.editing.keys import Keyboard
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.placement import Frame
from napari_sinkhorn_seg.gui.layers.result_layers import ResultLayers
from napari_sinkhorn_seg.gui.review.answers import ANSWERS, AnswerPanel
from napari_sinkhorn_seg.gui.review.card import Card
from napari_sinkhorn_seg.gui.review.gallery import PAGES, Gallery
from napari_sinkhorn_seg.gui.views.canvas import Canvas
from napari_sinkhorn_seg.gui.views.marks import ONE_SIDED, MarkOptions
from napari_sinkhorn_seg.gui.views.navigation import STACK, WHOLE, Navigation
from napari_sinkhorn_seg.pipeline.reporter import reporter_calls

# Each view's title, key and tooltip.
VIEW_KEYS = {
    WHOLE: ("Whole", "Home", "Both sides of the whole region"),
    "left": ("Left", "6", "The left half, nose left and dorsal up"),
    "right": ("Right", "7", "The right half, also nose left and dorsal up"),
    "ventral": ("Ventral", "8", "The ventral side, from below"),
    "dorsal": ("Dorsal", "9", "The dorsal half, from above"),
    STACK: ("Stack", "0", "The stack as acquired. The left and right arrows step through it."),
}
_PROBABILITY = [("No probability", ""), ("Selected maps", "selected"), ("All maps", "all")]


class ReviewScreen(QWidget):
    """`images` are the stack's layers, one a channel. The `previous` screen is closed.

    The dock shows the screen and, apart from it, its `answers`. It outlives the dock.
    """

    wanted = Signal()  # The user asks for something that only this screen can show.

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
            previous.shut()
        self.session, has_reporter = session, reporter_calls(session.result) is not None
        self.corrections = corrections = Corrections(session, viewer)
        if previous and (previous.corrections.queue.order != "expressing" or has_reporter):
            corrections.queue.order = previous.corrections.queue.order  # From worm to worm.
        old_layers = previous.layers if previous else None
        self.layers: ResultLayers = ResultLayers(corrections, frame, images, old_layers)
        session.selection_changed.connect(self._fit_card)  # Before the view is fitted to the rest.
        self.navigation = navigation = Navigation(self, session, self.layers.balance)
        self.marks = MarkOptions(session)
        self.canvas = Canvas(corrections, navigation, self.marks, self.layers.probability)
        self.gallery = Gallery(corrections, navigation)
        self.card = Card(corrections, navigation)
        self.answers = AnswerPanel(corrections)
        self._pictures = QStackedWidget()
        for part in (self.canvas, self.gallery):
            self._pictures.addWidget(part)
        self.bar = ViewBar(self)
        column(self, self.bar, self._pictures, self.card, stretch=self._pictures)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.keyboard = Keyboard(self, self._commands(), self.begin_typing, self._on_space)
        for part in (self, self.answers):
            refuse_focus(*part.findChildren(QAbstractButton), *part.findChildren(QComboBox))
            self.keyboard.watch(part)
        self._show(self.canvas)
        self.answers.name_field.left.connect(self.take_keys)
        self.gallery.tiles.opened.connect(self._leave_gallery_for)
        corrections.queue.changed.connect(self._on_queue)
        session.picked.connect(self.take_keys)
        session.selection_changed.connect(self._on_selection)
        session.changed.connect(self._on_change)

    @property
    def busy(self) -> bool:
        """Whether something is still to be drawn, or too new to be answered."""
        drawing = self.layers.busy or self.navigation.resampling.busy or self.card.busy
        timers = self.corrections.queue.glance, self.keyboard.returning
        return drawing or any(timer.isActive() for timer in timers)

    @property
    def in_gallery(self) -> bool:
        return self._pictures.currentWidget() is self.gallery

    def take_keys(self) -> None:
        (self if self.isVisible() else self.answers).setFocus()

    def begin_typing(self, letter: str) -> None:
        if not self.answers.isVisible():
            self.wanted.emit()
        if self.answers.isVisible():  # Else the dock is closed, or another stack is in front.
            self.answers.name_field.begin_with(letter)

    def show_view(self, view: str) -> None:
        self._show(self.canvas)
        self.navigation.show(view)

    def show_gallery(self, *, pages: bool) -> None:
        """The page that was left open comes back as it was, ticks and all."""
        queue, nucleus = self.corrections.queue, self.session.current
        self.wanted.emit()
        queue.stop()
        self.session.missing = ""
        unfinished = any(not each.certainty for each in self.gallery.tiles.nuclei)
        if unfinished and (self.gallery.scope.value() == PAGES) == pages:
            self.session.select((), reveal=False)
        else:
            ganglia = queue.ganglion_by_label
            fullest = max(set(ganglia.values()), key=list(ganglia.values()).count, default="")
            self.gallery.fill(PAGES if pages else ganglia[nucleus.label] if nucleus else fullest)
        self._show(self.gallery)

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
            self.wanted.emit()
            self._show(self.canvas)
            navigation.show_through("dorsal", head, places)
            if not self.marks.one_sided:
                text = "If the ringed cells lie on their own sides, press Accept; if not, Flip L/R."
                self.session.say(text, "info")
        self.marks.set("one_sided", shown)

    def show_clutter(self, shown: bool) -> None:
        self.marks.set("clutter", shown)
        if shown:
            self.wanted.emit()
            count = plural(len(self.session.result.clutter_xyz_um), "spot")
            text = f"{count} set aside, in grey dashed rings. Click one to restore it as a nucleus."
            self.session.say(text, "info")

    def shut(self) -> None:
        """Its layers stay, for the next screen."""
        self.card.stop()
        self.navigation.resampling.cancel()
        self.layers.close()
        for part in (self, self.answers):
            part.hide()
            part.deleteLater()

    def _commands(self) -> dict[str, Callable[[], object]]:
        session, corrections = self.session, self.corrections
        ranks = range(CANDIDATES)
        return {
            **{key: partial(corrections.confirm, each) for each, (_, key, _) in ANSWERS.items()},
            **{f"{rank + 1}": partial(self._choose, rank, "certain") for rank in ranks},
            **{f"Shift+{rank + 1}": partial(self._choose, rank, "probably") for rank in ranks},
            "-": corrections.unconfirm,
            "#": self.answers.ask_for_note,
            "Tab": partial(self._go_on, 1),
            "Shift+Tab": partial(self._go_on, -1),
            "F9": partial(self._accept_page, "certain"),
            "Shift+F9": partial(self._accept_page, "probably"),
            "Delete": corrections.delete,
            "Shift+Delete": partial(corrections.delete, artefact=True),
            "Backspace": lambda: None,  # napari would delete the point: too easy after a typo.
            "Ctrl+Z": session.undo,
            "Ctrl+Shift+Z": session.redo,
            "Escape": self._escape,
            "Up": partial(self._arrow, 0, -1),
            "Down": partial(self._arrow, 0, 1),
            "Left": partial(self._arrow, -1, 0),
            "Right": partial(self._arrow, 1, 0),
            **{key: partial(self._ask_for_view, view) for view, (_, key, _) in VIEW_KEYS.items()},
        }

    def _choose(self, rank: int, certainty: Certainty) -> None:
        if self.isVisible():
            self.corrections.choose(rank, certainty)
        else:
            self.wanted.emit()  # Nobody has seen the candidates yet.

    def _go_on(self, step: int) -> None:
        if self.in_gallery and self.isVisible():
            self.gallery.tiles.step(step)
        elif step > 0:
            self.corrections.queue.skip()
        else:
            self.corrections.queue.back()

    def _accept_page(self, certainty: Certainty) -> None:
        if self.gallery.isVisible():
            self.gallery.accept(certainty)

    def _ask_for_view(self, view: str) -> None:
        self.wanted.emit()
        self.show_view(view)

    def _arrow(self, across: int, down: int) -> None:
        """In a view, left and right step through the depth, and up and down through the names."""
        session = self.session
        if self.in_gallery:
            self.gallery.tiles.step(across, down)
        elif across:
            self.navigation.step_depth(across)
        elif self.navigation.body.region:
            names = sorted(session.result.atlas.names)
            now = session.current.name if session.current else session.missing
            place = names.index(now) + down if now in names else 0
            self.corrections.go_to(names[place % len(names)])

    def _on_space(self, down: bool) -> None:
        """Space hides what is drawn over the image. In the gallery it changes a tick."""
        if down and self.in_gallery:
            for label in self.session.selection:
                self.gallery.toggle(label)
        elif down != self.canvas.bare:
            for part in (self.canvas, self.card.crops):
                part.bare = down
                part.update()

    def _escape(self) -> None:
        """Leave the innermost thing that is on."""
        session, queue = self.session, self.corrections.queue
        if session.tool:
            session.set_tool("")
        elif self.in_gallery and session.selection:
            session.select((), reveal=False)
        elif self.in_gallery:
            self._show(self.canvas)
        elif self.marks.one_sided:
            self.check_handedness(False)
        elif queue.active:
            queue.stop()
        else:
            session.select(())

    def _show(self, part: QWidget) -> None:
        self._pictures.setCurrentWidget(part)
        self.card.show_keys(in_gallery=self.in_gallery)
        self._fit_card(False)
        self.bar.follow()

    def _fit_card(self, reveal: bool) -> None:
        """A mere click on nothing does not fold it, so that the picture stays under the mouse."""
        needed = bool(self.session.selection or self.session.missing) or self.in_gallery
        if needed or reveal:
            self.card.unfold(needed)
            for part in (self.card, self, self._pictures):
                part.layout().activate()
            self.navigation.size = QSizeF(self._pictures.size())

    def _leave_gallery_for(self, label: int) -> None:
        self._show(self.canvas)
        self.session.select([label])

    def _on_queue(self) -> None:
        if self.corrections.queue.active:
            self.wanted.emit()
            self._show(self.canvas)

    def _on_selection(self, reveal: bool) -> None:
        session = self.session
        if session.selection:
            self.marks.set("one_sided", False)
        shown = {nucleus.label for nucleus in self.gallery.tiles.nuclei}
        if not self.in_gallery or (shown.issuperset(session.selection) and not session.missing):
            return
        if reveal and len(session.selection) > 1:  # An accepted page was undone: it comes back.
            self.gallery.lay_out(session.selection)
            session.select((), reveal=False)
        else:
            self._show(self.canvas)

    def _on_change(self) -> None:
        if self.marks.one_sided:
            self.check_handedness(True)


class ViewBar(QWidget):
    def __init__(self, screen: ReviewScreen) -> None:
        super().__init__()
        self._screen, self._navigation = screen, screen.navigation
        self._probability = screen.layers.probability
        self.views = {
            view: button(title, f"{tip} ({key})", partial(screen.show_view, view), role="tool")
            for view, (title, key, tip) in VIEW_KEYS.items()
        }
        self.region = Choice("The part of the animal in view")
        tip = "Check the least sure names, a dozen at a time"
        self.pages = button("Pages", tip, partial(self._toggle_gallery, True), role="tool")
        tip = "Confirm a ganglion's sure names in a block"
        self.gallery = button("Gallery", tip, partial(self._toggle_gallery, False), role="tool")
        self.outlines = button("Outlines", "Draw each nucleus's outline", self._apply, role="tool")
        tip = "Show the reporter alone, dark on light"
        self.reporter = button("Reporter", tip, self._apply, role="tool")
        self.probability = Choice("Where the selected neurons may be, or where every neuron may be")
        self.probability.setMinimumContentsLength(12)
        gap = QWidget()
        ways = *self.views.values(), self.pages, self.gallery, self.region
        column(self, row(*ways, gap, self.reporter, self.outlines, self.probability, stretch=gap))
        self.reporter.setVisible("reporter" in self._navigation.cropper.lights)
        self.region.activated.connect(self._show_region)
        self.probability.activated.connect(self._show_probability)
        for signal in (self._probability.changed, self._navigation.changed):
            signal.connect(self.follow)
        screen.gallery.scope_changed.connect(self.follow)
        self.follow()

    def follow(self) -> None:
        navigation, in_gallery = self._navigation, self._screen.in_gallery
        for view, switch in self.views.items():
            switch.setChecked(view == navigation.view and not in_gallery)
            switch.setEnabled(bool(navigation.body.region) or view in (WHOLE, STACK))
        in_pages = self._screen.gallery.scope.value() == PAGES
        self.pages.setChecked(in_gallery and in_pages)
        self.gallery.setChecked(in_gallery and not in_pages)
        for switch in (self.pages, self.gallery):
            switch.setEnabled(bool(navigation.body.region))
        regions = [(body.region.capitalize(), body) for body in navigation.bodies]
        self.region.offer(regions, navigation.body)
        self.region.setVisible(len(regions) > 1)
        self.probability.offer(_PROBABILITY, self._probability.shown)

    def _toggle_gallery(self, pages: bool) -> None:
        if (self.pages if pages else self.gallery).isChecked():
            self._screen.show_gallery(pages=pages)
        else:
            self._screen.show_view(self._navigation.view)

    def _apply(self) -> None:
        self._screen.marks.set("outlines", self.outlines.isChecked())
        self._navigation.set_light("reporter" if self.reporter.isChecked() else "colours")
        self._screen.gallery.tiles.update()

    def _show_region(self) -> None:
        self._navigation.show(WHOLE, self.region.value())

    def _show_probability(self) -> None:
        self._probability.set_shown(self.probability.value())
