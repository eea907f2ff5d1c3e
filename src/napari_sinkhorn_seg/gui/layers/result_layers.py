"""All the layers of one session, and how the viewer is set up for them."""

from collections.abc import Sequence

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer

from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.coordinates import NEIGHBOURHOOD_UM, Frame
from napari_sinkhorn_seg.gui.layers.atlas import AtlasLayers
from napari_sinkhorn_seg.gui.layers.camera import Navigator, frame_all
from napari_sinkhorn_seg.gui.layers.captions import Captions
from napari_sinkhorn_seg.gui.layers.centres import Centres
from napari_sinkhorn_seg.gui.layers.masks import Masks
from napari_sinkhorn_seg.gui.layers.probability import Probability


class ResultLayers:
    def __init__(
        self,
        viewer: Viewer,
        session: Session,
        frame: Frame,
        corrections: Corrections,
        images: Sequence[Image],
    ) -> None:
        self._viewer = viewer
        self._frame = frame
        self._images = images
        self.probability = Probability(viewer, session, frame)
        self.masks = Masks(viewer, session, frame)
        self.centres = Centres(viewer, session, frame, corrections)
        self.captions = Captions(viewer, session, frame, self.centres)
        self.atlas = AtlasLayers(viewer, session, frame)
        self._navigator = Navigator(viewer, session, frame, self.centres, self.masks.layer)
        self.captions.settled.timeout.connect(self.atlas.write_names)
        self._navigator.listen(viewer.layers.events.inserted, self._keep_images_sharp)
        self.restore()
        frame_all(viewer, frame, np.array([nucleus.xyz_um for nucleus in session.result.nuclei]))

    def present(self) -> list[Layer]:
        """Those now in the viewer."""
        extras = [self.atlas.layer, self.atlas.ring, *self.probability.own_layers.values()]
        ours = [*self._standard(), *filter(lambda layer: layer is not None, extras)]
        return [layer for layer in ours if layer in self._viewer.layers]

    def restore(self) -> None:
        """Add the stack's and the standard layers that are not in the viewer."""
        viewer = self._viewer
        with self.probability.redrawing():
            for layer in reversed(self._images):
                if layer not in viewer.layers:
                    viewer.layers.insert(0, layer)
            for layer in self._standard():
                self.centres.insert(layer)
            self._set_up_dims()
        self.probability.follow_selection()
        viewer.layers.selection.active = self.centres.layer
        viewer.canvas.overlays.scale_bar.visible = True
        self.captions.write()

    def close(self) -> None:
        layers = self.present()
        views = self.probability, self.masks, self.centres, self.captions, self.atlas
        for view in (*views, self._navigator):
            view.close()
        for layer in layers:
            self._viewer.layers.remove(layer)

    def _standard(self) -> list[Layer]:
        return [self.probability.layer, self.masks.layer, self.centres.layer]

    def _keep_images_sharp(self) -> None:
        """A thick slice keeps nearby centres in view, but napari would also average the images."""
        for layer in self._viewer.layers:
            if isinstance(layer, Image) and layer.projection_mode == "mean":
                layer.projection_mode = "none"

    def _set_up_dims(self) -> None:
        dims = self._viewer.dims
        self._keep_images_sharp()
        reach = 2 * NEIGHBOURHOOD_UM * self._frame.world_per_um
        dims.thickness = (0,) * (dims.ndim - 3) + tuple(reach)
        # Rolled into view, the label's axis would ask for every nucleus at once.
        dims.rollable = tuple(axis != self.probability.axis for axis in range(dims.ndim))
        dims.last_used = dims.ndim - 3
