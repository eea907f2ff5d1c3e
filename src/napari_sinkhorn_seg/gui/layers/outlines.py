"""The Labels layer of outlines. It cannot be painted: they are solved from the centres."""

import warnings

import numpy as np
from napari import Viewer
from napari.layers import Labels
from napari.utils.colormaps import CyclicLabelColormap

from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.placement import Frame
from napari_sinkhorn_seg.gui.layers.colours import Balance
from napari_sinkhorn_seg.gui.layers.session_layer import SessionLayer, layer_options, lazy_slices

_MOST_COLOURS = 1023  # They go in one row of a texture.
# White shows on black and on every deep colour. On a nucleus with more than this luminance it
# does not, and there blue shows on both the nucleus and the background.
_PALE, _LUMINANCE = 0.7, (0.21, 0.72, 0.07)
_OUTLINES = np.array(
    [
        [(1, 1, 1, 0.9), (1, 1, 0, 1)],  # On a deep colour: white, or yellow if selected.
        [(0.2, 0.3, 1, 1), (1, 0, 0.6, 1)],  # On a pale one: blue, or magenta if selected.
    ]
)
_SOLID_OPACITY = 0.3  # So that the stack and the probability show through.


class OutlineLayer(SessionLayer):
    """In 3-D napari draws each nucleus solid, so there it has its own colour."""

    def __init__(
        self, session: Session, frame: Frame, layer: Labels | None, viewer: Viewer, balance: Balance
    ) -> None:
        super().__init__(session, frame, _new_layer(frame) if layer is None else layer)
        self._dims, self._balance = viewer.dims, balance
        self._colours = np.empty(0)
        self._shapes = self._shapes_now()
        self.listen(self.layer.events.editable, self.lock)
        self.listen(self.layer.events.selected_label, self._on_label_selected)
        self.listen(viewer.dims.events.ndisplay, self.draw)

    def start(self) -> None:
        super().start()
        session = self.session
        self.layer.data = lazy_slices(
            lambda z: session.result.label_image((slice(z, z + 1), slice(None), slice(None))),
            session.result.shape_zyx,
            np.uint16,
        )
        self.draw()

    def draw(self) -> None:
        with self.redrawing():
            if not np.array_equal(self._colours, colours := self._colours_now()):
                # A `DirectLabelColormap` would have napari compile for seconds.
                self._colours, self.layer.colormap = colours, CyclicLabelColormap(colors=colours)
            if self._shapes != (shapes := self._shapes_now()):
                self._shapes = shapes
                self.layer.refresh(extent=False, thumbnail=False)
        self.lock()

    def _shapes_now(self) -> list[object]:
        return [(n.label, n.xyz_um, n.volume_um3) for n in self.session.result.nuclei]

    def _colours_now(self) -> np.ndarray:
        """(1 + count, 4): the background's, then those of the labels, which repeat after that."""
        nuclei = self.session.nuclei
        rgb = self._balance.rgb(np.reshape([n.colour for n in nuclei.values()], (-1, 3)), clip=True)
        if self._dims.ndisplay == 3:
            rgba = np.c_[rgb, np.full(len(rgb), _SOLID_OPACITY)]
        else:
            pale, selected = rgb @ _LUMINANCE > _PALE, np.isin(list(nuclei), self.session.selection)
            rgba = _OUTLINES[pale.astype(int), selected.astype(int)]
        count = min(max(nuclei, default=1), _MOST_COLOURS)
        table = np.zeros((count + 1, 4))
        table[1 + (np.array(list(nuclei), int) - 1) % count] = rgba
        return table

    def _on_label_selected(self) -> None:
        if not self.drawing and self.layer.selected_label in self.session.nuclei:
            self.session.select([self.layer.selected_label])


def _new_layer(frame: Frame) -> Labels:
    empty = np.zeros((2, 2, 2), np.uint16)
    layer = Labels(empty, opacity=1, cache=False, **layer_options("nuclei", frame))
    layer.contour, layer.blending = 1, "translucent_no_depth"
    # Solid nuclei are what we want in 3-D, so this would only be a puzzling pop-up.
    warnings.filterwarnings("ignore", "Contours are not displayed during 3D")
    return layer
