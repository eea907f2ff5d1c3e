"""Where the registered atlas expects each neuron, or one that is missing."""

import numpy as np
from napari import Viewer
from napari.layers import Points
from qtpy.QtCore import Signal

from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.coordinates import Frame
from napari_sinkhorn_seg.gui.layers.base import SessionView
from napari_sinkhorn_seg.gui.layers.camera import look_at
from napari_sinkhorn_seg.gui.layers.captions import Caption, legible, write_captions
from napari_sinkhorn_seg.gui.layers.look import TEXT_STYLE, Palette
from napari_sinkhorn_seg.imaging.stack import Triple

RING_UM = 2.4
COLOUR = "#c8a0ff"


class AtlasLayers(SessionView):
    shown_changed = Signal(bool)

    def __init__(self, viewer: Viewer, session: Session, frame: Frame) -> None:
        super().__init__(viewer, session, frame)
        self.layer: Points | None = None
        self.ring: Points | None = None
        self._pointed = ""
        self.listen(viewer.layers.events.removed, self._on_removed)
        session.changed.connect(self._draw)

    @property
    def shown(self) -> bool:
        return self.layer is not None

    def expected_xyz_um(self, name: str) -> Triple:
        """The nearest place inside the stack."""
        result = self.session.result
        assert result.naming is not None
        expected = result.naming.expected_xyz_um[result.atlas.names.index(name)]
        voxel = self.frame.to_voxels([expected])[0]
        return self.frame.to_um(np.clip(voxel, 0, np.array(result.shape_zyx) - 1))

    def lies_outside(self, name: str) -> bool:
        result = self.session.result
        assert result.naming is not None
        expected = result.naming.expected_xyz_um[result.atlas.names.index(name)]
        return not np.allclose(expected, self.expected_xyz_um(name), atol=1)

    def show_all(self, shown: bool) -> None:
        if shown and self.layer is None:
            self.layer = self._rings("atlas", width=0.08)
            self._draw()
        elif not shown and self.layer is not None:
            self.viewer.layers.remove(self.layer)

    def point_at(self, name: str) -> None:
        """Ring the place of a missing neuron and go there; "" takes the ring away."""
        self._pointed = name
        if name and self.ring is None:
            self.ring = self._rings("expected", width=0.02)
        self._draw_ring()
        if self._pointed:
            look_at(self.viewer, self.frame, self.expected_xyz_um(name))

    def write_names(self) -> None:
        if self.layer is not None and len(self.layer.data):
            captions = [Caption(name, COLOUR) for name in self.session.result.atlas.names]
            captions = legible(self.viewer, self.frame, self.layer, captions)
            write_captions(self.viewer, self.frame, self.layer, captions, below=True)
        if self.ring is not None:
            captions = [Caption(f"{self._pointed} expected", COLOUR)]
            write_captions(self.viewer, self.frame, self.ring, captions)

    def _rings(self, name: str, width: float) -> Points:
        layer = Points(
            ndim=3,
            text=dict(TEXT_STYLE),
            size=self.frame.point_size(RING_UM),
            face_color="transparent",
            border_width=width,
            projection_mode="all",
            blending="translucent_no_depth",
            **self.layer_options(name),
        )
        self.insert(layer)
        return layer

    def _on_removed(self) -> None:
        if self.ring is not None and self.ring not in self.viewer.layers:
            self.ring, self._pointed = None, ""
        if self.layer is not None and self.layer not in self.viewer.layers:
            self.layer = None
            self.shown_changed.emit(False)

    def _draw(self) -> None:
        result = self.session.result
        if self.layer is not None and result.naming is not None:
            names = result.atlas.names
            self._place(self.layer, names, [self.expected_xyz_um(name) for name in names])
            self.layer.border_color = Palette(result).rgb(result.naming.expected_colours)
            self.write_names()
        self._draw_ring()

    def _draw_ring(self) -> None:
        result, name = self.session.result, self._pointed
        if self.ring is None or result.naming is None:
            return
        if name not in result.missing_names():
            self.viewer.layers.remove(self.ring)
            return
        covariance = result.naming.expected_covariances[result.atlas.names.index(name)]
        spread_um = np.sqrt(np.trace(covariance[:2, :2]) / 2)
        self._place(self.ring, (name,), [self.expected_xyz_um(name)])
        self.ring.size = self.frame.point_size(max(4 * spread_um, RING_UM))
        self.ring.border_color = COLOUR
        self.write_names()

    def _place(self, layer: Points, names: tuple[str, ...], xyz_um: list[Triple]) -> None:
        layer.data = self.frame.to_voxels(xyz_um)
        layer.features = {"name": np.array(names, object)}
        layer.editable = False
