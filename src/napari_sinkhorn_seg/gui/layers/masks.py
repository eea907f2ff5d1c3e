"""The Labels layer. It cannot be painted: the masks are solved from the centres."""

import warnings

import numpy as np
from napari import Viewer
from napari.layers import Labels
from napari.utils.colormaps import DirectLabelColormap

from napari_sinkhorn_seg.gui.editing.keys import ignoring_argument
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.coordinates import RESULT, Frame
from napari_sinkhorn_seg.gui.layers.base import SessionView
from napari_sinkhorn_seg.gui.layers.look import Palette


class Masks(SessionView):
    def __init__(self, viewer: Viewer, session: Session, frame: Frame) -> None:
        super().__init__(viewer, session, frame)
        self._coloured: set[int] = set()
        self.layer = Labels(
            self._image(),
            opacity=0.6,
            colormap=self._colormap(),
            **self.layer_options("nuclei"),
        )
        self.layer.contour = 1
        # Solid nuclei are what we want in 3-D, so this would only be a puzzling pop-up.
        warnings.filterwarnings("ignore", "Contours are not displayed during 3D")
        self.layer.editable = False
        self.layer.metadata[RESULT] = session.result
        self.layer.bind_key("Control-Z", ignoring_argument(session.undo))
        self.layer.bind_key("Control-Shift-Z", ignoring_argument(session.redo))
        self.listen(self.layer.events.editable, self._lock)
        self.listen(self.layer.events.selected_label, self._on_label_selected)
        session.changed.connect(self._draw)
        session.selection_changed.connect(self._follow_selection)

    def _image(self) -> np.ndarray:
        """Read-only, so that a script's painting fails aloud and is not dropped unseen."""
        self.session.label_image.flags.writeable = False
        return self.session.label_image

    def _colormap(self) -> DirectLabelColormap:
        """Each nucleus in its own colour: arbitrary ones would mislead beside NeuroPAL's."""
        palette, nuclei = Palette(self.session.result), self.session.nuclei
        self._coloured = set(nuclei)
        colours = {n.label: np.r_[0.25 + 0.75 * palette.rgb(n.colour), 1] for n in nuclei.values()}
        return DirectLabelColormap(color_dict=colours | {None: np.zeros(4)})

    def _draw(self) -> None:
        with self.redrawing():
            if not self._coloured.issuperset(self.session.nuclei):
                self.layer.colormap = self._colormap()
            if self.layer.data is not self.session.label_image:
                self.layer.data = self._image()
        self.layer.metadata[RESULT] = self.session.result

    def _lock(self) -> None:
        self.layer.editable = False  # napari unlocks it whenever its data is set.

    def _follow_selection(self) -> None:
        if self.session.selection:
            with self.redrawing():
                self.layer.selected_label = self.session.selection[0]

    def _on_label_selected(self) -> None:
        if not self.drawing and self.layer.selected_label in self.session.nuclei:
            self.session.select([self.layer.selected_label])
