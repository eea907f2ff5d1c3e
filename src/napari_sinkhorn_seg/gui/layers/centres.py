"""The Points layer of centres. napari's own tools on it make the same edits as our buttons."""

from typing import Any

import numpy as np
from napari.layers import Points
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

from napari_sinkhorn_seg.anatomy.body import centres_of
from napari_sinkhorn_seg.anatomy.colours import MARKERS, grade_of, shown_name
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.session import Tool
from napari_sinkhorn_seg.gui.images.placement import Frame
from napari_sinkhorn_seg.gui.layers.session_layer import SessionLayer, layer_options

# A point is as wide as a nucleus to the mouse, but is drawn as a dot, which hides no colour.
_GRIP_UM, _DOT_PIXELS = 2.5, (5, 5)
UNSOLVED = 0  # The label of a point that the user has added, until its edit is solved.
NAME_POINTS = 8
_MODES: dict[Tool, str] = {"": "pan_zoom", "add": "add", "move": "select"}


class CentreLayer(SessionLayer):
    """The layer's mode follows the session's tool, and its selected points the selection."""

    def __init__(self, corrections: Corrections, frame: Frame, layer: Points | None) -> None:
        super().__init__(corrections.session, frame, _new_layer(frame) if layer is None else layer)
        self.viewer, self._corrections = corrections.viewer, corrections
        self._dragging, self._is_new = False, True
        # The rows as last seen: napari reports a removal only once they are gone.
        self.labels: list[int] = []
        self._positions = np.empty((0, 3))
        self._colours: list[str] = []
        self.layer.mode = "pan_zoom"
        self.layer.bind_key("Control-V", self._refuse_paste, overwrite=True)
        for key in ("1", "Backspace", "Shift-V"):
            self.layer.bind_key(key, self._refuse_typing, overwrite=True)
        self.layer.bind_key("Control-Z", lambda _: self.session.undo(), overwrite=True)
        self.layer.bind_key("Control-Shift-Z", lambda _: self.session.redo(), overwrite=True)
        self.listen(self.layer.events.data, self._on_data)
        self.listen(self.layer.events.mode, self._on_mode)
        self.listen(self.layer.selected_data.events.items_changed, self._on_points_selected)
        self.session.tool_changed.connect(self._on_tool)

    def start(self) -> None:
        with self.redrawing():
            super().start()
            self.draw()
            self.layer.size = self.layer.current_size = self.frame.point_size(_GRIP_UM)

    def _on_tool(self, tool: Tool) -> None:
        with self.redrawing():
            if tool and self.layer in self.viewer.layers:
                self.viewer.layers.selection.active = self.layer
            self.layer.mode = _MODES[tool]

    def _on_mode(self) -> None:
        if self.layer.mode == "transform":  # It would move every name off its nucleus.
            self.layer.mode = "pan_zoom"
        if not self.drawing:
            self.session.set_tool(next(t for t, mode in _MODES.items() if mode == self.layer.mode))

    def _refuse_paste(self, _: Points) -> None:
        self.session.say("A nucleus cannot be pasted. Press Add and click where it is.")

    def _refuse_typing(self, _: Points) -> None:
        """In typing a name, these keys would delete points, or hide every other layer."""
        self.session.say("To type a name, first click its nucleus. To delete one, press Delete.")

    def draw(self) -> None:
        if self._dragging:
            return  # The edit that ends the drag will draw.
        layer, nuclei = self.layer, self.session.result.nuclei
        labels = [nucleus.label for nucleus in nuclei]
        colours = [MARKERS[grade_of(nucleus)].colour for nucleus in nuclei]
        with self.redrawing():
            if labels != self.labels:
                layer.selected_data, self._colours = set(), []
            self.labels = labels
            self._positions = self.frame.to_voxels(centres_of(self.session.result))
            if layer.data.shape != self._positions.shape or self._is_new:
                layer.data, self._is_new = self._positions.copy(), False
            elif not np.array_equal(layer.data, self._positions):
                layer.data[:] = self._positions  # Assigning has napari work out its axes again.
                layer.refresh(extent=False, thumbnail=False)
            layer.features = {
                "label": np.array(labels, int),
                "name": np.array([nucleus.name for nucleus in nuclei], object),
                "confidence": np.array([nucleus.confidence for nucleus in nuclei], float),
                "status": np.array([nucleus.status for nucleus in nuclei], object),
                "caption": np.array([shown_name(nucleus) for nucleus in nuclei], object),
            }
            if colours and colours != self._colours:
                layer.face_color = self._colours = colours
        self.follow_selection()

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
            self.session.redraw()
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


def _new_layer(frame: Frame) -> Points:
    return Points(
        ndim=3,
        features={"caption": np.empty(0, object)},
        text={"string": "{caption}", "size": NAME_POINTS, "blending": "translucent_no_depth"},
        border_width=0,
        canvas_size_limits=_DOT_PIXELS,
        blending="translucent_no_depth",
        **layer_options("centres", frame),
    )
