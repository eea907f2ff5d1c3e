"""The Points layer of centres. napari's own tools on it make the same edits as the buttons."""

from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Layer, Points
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QApplication

from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.coordinates import RESULT, Frame
from napari_sinkhorn_seg.gui.layers.base import SessionLayer

# A point is as wide as a nucleus to the mouse, but is drawn as a dot, which hides no colour.
_GRIP_UM, _DOT_PIXELS = 2.5, (2, 3)
UNSOLVED = 0  # The label of a point that the user has added, until its edit is solved.


class Centres(SessionLayer):
    """The layer's mode is the tool in every view: "add", "select" (to move) or "pan_zoom"."""

    tool_changed = Signal(str)

    def __init__(
        self,
        session: Session,
        frame: Frame,
        previous: Layer | None,
        viewer: Viewer,
        corrections: Corrections,
    ) -> None:
        super().__init__(session, frame, previous)
        self.viewer = viewer
        self._corrections = corrections
        self._dragging, self._is_new = False, True
        # The rows as last seen: napari reports a removal only once they are gone.
        self.labels: list[int] = []
        self._positions = np.empty((0, 3))
        self.layer.mode = "pan_zoom"
        self.layer.bind_key("Control-V", self._refuse_paste, overwrite=True)
        self.listen(self.layer.events.data, self._on_data)
        self.listen(self.layer.events.mode, self._on_mode)
        self.listen(self.layer.selected_data.events.items_changed, self._on_points_selected)

    def start(self) -> None:
        with self.redrawing():
            super().start()
            self.draw()
            self.describe()
            self.layer.size = self.layer.current_size = self.frame.point_size(_GRIP_UM)

    def _new_layer(self, **options: Any) -> Points:
        layer = Points(
            ndim=3,
            name="centres",
            features={"name": np.empty(0, object)},
            text={"string": "{name}", "visible": False},  # The names are drawn with leader lines.
            border_width=0,
            canvas_size_limits=_DOT_PIXELS,
            projection_mode="all",
            blending="translucent_no_depth",
            **options,
        )
        layer.bind_key("1", lambda _: None)  # napari's key to delete points, and part of names.
        return layer

    def toggle_tool(self, mode: str) -> None:
        """Switch a tool on, or off if it is on."""
        wanted = "pan_zoom" if self.layer.mode == mode else mode
        if wanted == "add":
            self.viewer.dims.ndisplay = 2  # A click in 3-D has no depth.
        if self.layer not in self.viewer.layers:
            self.viewer.layers.append(self.layer)
        if not self.layer.visible:
            self.layer.visible = True
        self.viewer.layers.selection.active = self.layer
        self.layer.mode = wanted

    def _on_mode(self) -> None:
        if self.layer.mode == "transform":  # It would move every name off its nucleus.
            self.layer.mode = "pan_zoom"
        self.tool_changed.emit(self.layer.mode)

    def _refuse_paste(self, _: Points) -> None:
        self.session.say("A nucleus cannot be pasted. Press Add and click where it is.")

    def draw(self) -> None:
        if self._dragging:
            return  # The edit that ends the drag will draw.
        layer, nuclei = self.layer, self.session.result.nuclei
        labels = [nucleus.label for nucleus in nuclei]
        with self.redrawing():
            if renumbered := labels != self.labels:
                layer.selected_data = set()
            self.labels = labels
            self._positions = self.frame.to_voxels([nucleus.xyz_um for nucleus in nuclei])
            if layer.data.shape != self._positions.shape or self._is_new:
                layer.data, self._is_new = self._positions.copy(), False
            elif not np.array_equal(layer.data, self._positions):
                layer.data[:] = self._positions  # Assigning has napari work out its axes again.
                layer.refresh(extent=False, thumbnail=False)
        if renumbered:  # No name may lie on the wrong point, even for a moment.
            self.describe()
        self.follow_selection()

    def describe(self) -> None:
        """Give the points their features. None of them is drawn, so this can wait."""
        nuclei = self.session.result.nuclei
        if self.labels == [nucleus.label for nucleus in nuclei]:  # Else an edit is on its way.
            self.layer.metadata[RESULT] = self.session.result
            self.layer.features = {
                "label": np.array(self.labels, int),
                "name": np.array([nucleus.name for nucleus in nuclei], object),
                "confidence": np.array([nucleus.confidence for nucleus in nuclei], float),
                "status": np.array([nucleus.status for nucleus in nuclei], object),
            }

    def follow_selection(self) -> None:
        rows = {row for row, label in enumerate(self.labels) if label in self.session.selection}
        if rows != set(self.layer.selected_data) and not (self.drawing or self._dragging):
            with self.redrawing():
                self.layer.selected_data = rows

    def _on_points_selected(self) -> None:
        # While napari adds or removes rows, it changes the selection before it says why.
        if self.drawing or len(self.layer.data) != len(self.labels):
            return
        labels = [self.labels[row] for row in sorted(self.layer.selected_data)]
        if UNSOLVED not in labels:
            # The view must not move under a mouse that may be about to drag.
            by_mouse = QApplication.mouseButtons() != Qt.MouseButton.NoButton
            with self.redrawing():
                self.session.select(labels, reveal=not by_mouse and len(labels) == 1)

    def _on_data(self, event: Any) -> None:
        if self.drawing:
            return
        rows = list(event.data_indices)
        self._dragging = event.action == "changing"
        if event.action == "removed":
            self._on_removed(rows or list(range(len(self.labels))))
        elif event.action == "added":
            self._on_added()
        elif event.action == "changed":
            self._on_moved()

    def _on_removed(self, rows: list[int]) -> None:
        gone = [(self.labels[row], self._positions[row]) for row in rows]
        self.labels = [label for row, label in enumerate(self.labels) if row not in rows]
        self._positions = self.layer.data.copy()
        for label, position in gone:
            if label == UNSOLVED:
                self._corrections.amend_added(self.frame.to_um(position), None)
        if labels := [label for label, _ in gone if label in self.session.nuclei]:
            self._corrections.delete(labels)

    def _on_added(self) -> None:
        added = self.layer.data[len(self.labels) :].copy()
        if self.viewer.dims.ndisplay == 3:
            self.session.say("A click in 3-D has no depth. Add nuclei in the 2-D view.")
            self.session.after_edits(lambda _: None)  # Draws again once napari has finished.
            added = added[:0]
        self.labels += [UNSOLVED] * (len(self.layer.data) - len(self.labels))
        self._positions = self.layer.data.copy()
        for position in added:
            self._corrections.add(self.frame.to_um(position))

    def _on_moved(self) -> None:
        if self.layer.data.shape != self._positions.shape:
            self.session.say("The centres cannot be replaced. Start a new run from your points.")
            self.labels = []
            self.draw()
            return
        before, self._positions = self._positions, self.layer.data.copy()
        targets = {}
        for row in np.flatnonzero((before != self._positions).any(axis=1)):
            label, target = self.labels[row], self.frame.to_um(self._positions[row])
            if label == UNSOLVED:
                self._corrections.amend_added(self.frame.to_um(before[row]), target)
            elif label in self.session.nuclei:
                targets[label] = target
        if targets:
            self._corrections.move(targets)
        elif not self.session.busy:
            self.draw()
