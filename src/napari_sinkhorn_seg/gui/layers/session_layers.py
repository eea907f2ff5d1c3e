"""The layers that follow a session: centres, outlines and one neuron's probability.

napari's own tools on the centres make the same edits as the buttons.
"""

import uuid
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import dask.array
import numpy as np
from napari.layers import Image, Labels, Layer, Points
from napari.utils.colormaps import CyclicLabelColormap
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QApplication

from napari_sinkhorn_seg.gui.common.parts import Listener
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.placement import Frame
from napari_sinkhorn_seg.gui.images.stacks import IS_RESULT_LAYER, RESULT
from napari_sinkhorn_seg.gui.layers.colours import Balance

# A point is as wide as a nucleus to the mouse, but is drawn as a dot, which hides no colour.
_GRIP_UM, _DOT_PIXELS = 2.5, (2, 3)
UNSOLVED = 0  # The label of a point that the user has added, until its edit is solved.

PROBABILITY_COLORMAP = "viridis"
_MOST_COLOURS = 1023  # They go in one row of a texture.

Box = tuple[slice, slice, slice]


def new_layers(frame: Frame) -> tuple[Image, Labels, Points]:
    """The probability, the outlines and the centres, still empty."""

    def options(name: str) -> dict[str, Any]:
        return {"name": name, "metadata": {IS_RESULT_LAYER: True}, **frame.layer_options()}

    probability = Image(
        np.zeros((2, 2, 2), np.float32),
        colormap=PROBABILITY_COLORMAP,
        contrast_limits=(0, 1),
        projection_mode="none",
        visible=False,
        cache=False,
        **options("probability"),
    )
    probability.colorbar.position = "bottom_left"
    masks = Labels(np.zeros((2, 2, 2), np.uint16), opacity=0.6, cache=False, **options("nuclei"))
    masks.contour = 1
    # Solid nuclei are what we want in 3-D, so this would only be a puzzling pop-up.
    warnings.filterwarnings("ignore", "Contours are not displayed during 3D")
    centres = Points(
        ndim=3,
        features={"name": np.empty(0, object)},
        text={"string": "{name}", "visible": False},  # The names are drawn with leader lines.
        border_width=0,
        canvas_size_limits=_DOT_PIXELS,
        projection_mode="all",
        blending="translucent_no_depth",
        **options("centres"),
    )
    centres.bind_key("1", lambda _: None)  # napari's key to delete points, and part of names.
    return probability, masks, centres


class SessionLayer(Listener):
    """Keeps one layer in step with a session, even after the user renames or deletes the layer."""

    def __init__(self, session: Session, frame: Frame, layer: Layer) -> None:
        super().__init__()
        self.session, self.frame, self.layer = session, frame, layer

    def start(self) -> None:
        """Lay the layer over this result's stack."""
        for option, value in self.frame.placement.layer_options().items():
            now = getattr(self.layer, option)
            now = tuple(map(str, now)) if option == "units" else getattr(now, "affine_matrix", now)
            if not np.array_equal(now, value):
                setattr(self.layer, option, value)


class CentreLayer(SessionLayer):
    """The layer's mode is the tool in every view: "add", "select" (to move) or "pan_zoom"."""

    tool_changed = Signal(str)

    def __init__(self, corrections: Corrections, frame: Frame, layer: Points) -> None:
        super().__init__(corrections.session, frame, layer)
        self.viewer, self._corrections = corrections.viewer, corrections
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
            self.layer.size = self.layer.current_size = self.frame.point_size(_GRIP_UM)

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
            if labels != self.labels:
                layer.selected_data = set()
            self.labels = labels
            self._positions = self.frame.to_voxels([nucleus.xyz_um for nucleus in nuclei])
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
            }
        layer.metadata[RESULT] = self.session.result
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


def lazy_planes(read: Callable[[Box], np.ndarray], shape_zyx: Sequence[int], dtype: type) -> Any:
    """A (z, y, x) Dask array, of which only the slices that are looked at are ever made.

    `read` may answer differently after an edit, so its layer must not cache.
    """

    def plane(block_id: tuple[int, ...]) -> np.ndarray:
        return read((slice(block_id[0], block_id[0] + 1), slice(None), slice(None)))

    depth, height, width = shape_zyx
    chunks = ((1,) * depth, (height,), (width,))
    meta: np.ndarray = np.empty((0, 0, 0), dtype)
    return dask.array.map_blocks(plane, chunks=chunks, meta=meta, name=uuid.uuid4().hex)


class OutlineLayer(SessionLayer):
    """The Labels layer. It cannot be painted: the outlines are solved from the centres."""

    def __init__(self, session: Session, frame: Frame, layer: Labels, balance: Balance) -> None:
        super().__init__(session, frame, layer)
        self._balance = balance
        self._coloured: set[int] = set()
        self._shapes = self._shapes_now()
        self.listen(self.layer.events.editable, self._lock)
        self.listen(self.layer.events.selected_label, self._on_label_selected)

    def start(self) -> None:
        super().start()
        session = self.session
        self.layer.data = lazy_planes(
            lambda box: session.result.label_image(box), session.result.shape_zyx, np.uint16
        )
        self.draw()

    def draw(self) -> None:
        self.layer.metadata[RESULT] = self.session.result
        with self.redrawing():
            if not self._coloured.issuperset(self.session.nuclei):
                self.layer.colormap = self._colormap()
            if self._shapes != (shapes := self._shapes_now()):
                self._shapes = shapes
                self.layer.refresh(extent=False, thumbnail=False)
        self._lock()

    def _shapes_now(self) -> list[object]:
        return [(n.label, n.xyz_um, n.volume_um3) for n in self.session.result.nuclei]

    def _colormap(self) -> CyclicLabelColormap:
        """Each nucleus in its own colour: arbitrary ones would mislead beside NeuroPAL's.

        A `DirectLabelColormap` would have napari compile for seconds.
        """
        nuclei = self.session.nuclei
        self._coloured = set(nuclei)
        rgb = self._balance.rgb(np.reshape([n.colour for n in nuclei.values()], (-1, 3)))
        count = min(max(nuclei, default=1), _MOST_COLOURS)
        table = np.zeros((count + 1, 4))  # Row 0 is the background; the others repeat.
        table[1 + (np.array(list(nuclei), int) - 1) % count] = np.c_[rgb, np.ones(len(rgb))]
        return CyclicLabelColormap(colors=table)

    def _lock(self) -> None:
        self.layer.editable = False  # napari unlocks it whenever its data is set.

    def _on_label_selected(self) -> None:
        if not self.drawing and self.layer.selected_label in self.session.nuclei:
            self.session.select([self.layer.selected_label])


class ProbabilityLayer(SessionLayer):
    """The probability that each voxel is the neuron `name`, which follows the selection.

    The layer is opaque, and hidden until asked for, so that it never tints the colours.
    """

    changed = Signal()

    def __init__(self, session: Session, frame: Frame, layer: Image) -> None:
        super().__init__(session, frame, layer)
        self.name = ""
        if layer.visible:
            layer.visible = False
        self.listen(self.layer.events.visible, self._redraw)
        session.changed.connect(self._follow_selection)
        session.selection_changed.connect(self._follow_selection)

    def start(self) -> None:
        super().start()
        self.layer.data = lazy_planes(self.read, self.session.result.shape_zyx, np.float32)

    def read(self, box: Box) -> np.ndarray:
        """(z, y, x) float32. A selected nucleus with no name of the atlas gives its own map."""
        result, nucleus = self.session.result, self.session.current
        if self.name:
            return result.neuron_probability(self.name, box)
        if nucleus:
            return result.probability(nucleus.label, box)
        return np.broadcast_to(np.float32(0), result.shape_zyx)[box]

    def show_neuron(self, name: str) -> None:
        self.name = name
        self._redraw()

    def _follow_selection(self) -> None:
        result = self.session.result
        if nucleus := self.session.current:
            self.name = nucleus.name if result.naming and nucleus.name in result.atlas.names else ""
        self._redraw()

    def _redraw(self) -> None:
        if self.layer.visible:
            self.layer.colorbar.visible = True  # Not sooner: napari takes 0.15 s to make it.
        self.layer.refresh(extent=False)  # This does nothing while the layer is hidden.
        self.changed.emit()
