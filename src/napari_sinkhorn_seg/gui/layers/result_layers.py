"""The layers of one result together: their place in the viewer, and when they are redrawn."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from numpy.typing import ArrayLike

from napari_sinkhorn_seg.gui.common.jobs import BETWEEN_STEPS_MS
from napari_sinkhorn_seg.gui.common.parts import Listener, single_shot
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.images.placement import Frame
from napari_sinkhorn_seg.gui.layers.colours import Balance
from napari_sinkhorn_seg.gui.layers.session_layers import (
    CentreLayer,
    OutlineLayer,
    ProbabilityLayer,
    new_layers,
)

_SLICE_REACH_UM = 2.0  # Centres this near the slice stay in view: a little over a nucleus's radius.
_AFTER_DRAWING_MS = 200  # Longer than the window takes to draw an edit.


class ResultLayers(Listener):
    """`images` are the stack's layers.

    Removing and adding a layer stops the window for tenths of a second, so those of the closed
    `previous` result are taken over. While they are `covered` by an anatomical view, they follow
    an edit after that has been drawn.
    """

    def __init__(
        self,
        corrections: Corrections,
        frame: Frame,
        images: Sequence[Image],
        previous: "ResultLayers | None",
    ) -> None:
        super().__init__()
        self.session, self.viewer = session, viewer = corrections.session, corrections.viewer
        self.frame, self.images = frame, images
        probability, masks, centres = previous.standard() if previous else new_layers(frame)
        self.balance = Balance(session.result, session.stack, images)
        self.probability = ProbabilityLayer(session, frame, probability)
        self.masks = OutlineLayer(session, frame, masks, self.balance)
        self.centres = CentreLayer(corrections, frame, centres)
        self.balance.changed.connect(self._style_images)
        self.listen(viewer.layers.events.inserted, self._keep_images_sharp)
        self.listen(viewer.layers.events.removed, self._on_removed)
        # One step for each turn of the event loop, so that the window never stops for long.
        starts = (self.probability.start, self.masks.start, self.centres.start)
        self._steps: list[Callable[[], None]] = [*starts, self._style_images, *self._restoring()]
        self._timer = single_shot(self, self._step)
        self._timer.start(4 * BETWEEN_STEPS_MS)  # The dock's tabs are filled first.
        self.covered = False
        session.changed.connect(self._on_change)
        session.refused.connect(self._on_change)
        session.selection_changed.connect(self._on_selection)

    @property
    def busy(self) -> bool:
        return bool(self._steps)

    def standard(self) -> list[Layer]:
        return [self.probability.layer, self.masks.layer, self.centres.layer]

    def present(self) -> list[Layer]:
        """Those now in the viewer."""
        return [layer for layer in self.standard() if layer in self.viewer.layers]

    def restore(self) -> None:
        """Put back the stack's and the result's layers that the user has deleted."""
        with self.redrawing():
            for step in self._restoring():
                step()

    def look_at(self, xyz_um: ArrayLike, pixels_per_um: float = 0) -> None:
        """Go to napari's slice through this point; given a zoom, also centre the point."""
        dims, camera = self.viewer.dims, self.viewer.scene.camera
        if dims.ndim < 3:
            return  # Every layer has been deleted.
        voxel = self.frame.to_voxels(xyz_um)[0].round()
        world = np.r_[dims.point[:-3], self.frame.to_world(self.frame.to_um(voxel))[0]]
        for axis in dims.not_displayed:
            if axis >= dims.ndim - 3:
                dims.set_point(axis, world[axis])
        if pixels_per_um:
            camera.center = tuple(world[list(dims.displayed)])
            camera.zoom = pixels_per_um / self.frame.world_per_um[-1]

    def close(self) -> None:
        """Stop following the session. The layers stay, for the next result."""
        self._timer.stop()
        self._steps.clear()
        super().close()
        for each in (self.probability, self.masks, self.centres):
            each.close()

    def _on_change(self) -> None:
        self._follow(self.centres.draw)
        self._follow(self.masks.draw)

    def _on_selection(self) -> None:
        self._follow(self.centres.follow_selection)

    def _follow(self, step: Callable[[], None]) -> None:
        if not self.covered:
            step()
            return
        if step not in self._steps:
            self._steps.append(step)
        self._timer.start(_AFTER_DRAWING_MS)

    def _step(self) -> None:
        with self.redrawing():
            self._steps.pop(0)()
        if self._steps:
            self._timer.start(BETWEEN_STEPS_MS)

    def _restoring(self) -> list[Callable[[], None]]:
        return [*(partial(self._put_on_top, layer) for layer in self.standard()), self._set_up]

    def _put_on_top(self, layer: Layer) -> None:
        layers = self.viewer.layers
        for image in reversed(self.images):
            if image not in layers:
                layers.insert(0, image)
        if layer not in layers:
            layers.append(layer)
        below = [*self.images, *self.standard()[: self.standard().index(layer)]]
        top = max(layers.index(other) for other in below if other in layers)
        if layers.index(layer) < top:
            layers.move(layers.index(layer), top + 1)
        if not layer.visible and layer is not self.probability.layer:
            layer.visible = True

    def _set_up(self) -> None:
        viewer, dims = self.viewer, self.viewer.dims
        self._keep_images_sharp()
        reach = 2 * _SLICE_REACH_UM * self.frame.world_per_um
        dims.thickness = (0,) * (dims.ndim - 3) + tuple(reach)
        dims.last_used = dims.ndim - 3
        viewer.layers.selection.active = self.centres.layer
        viewer.canvas.overlays.scale_bar.visible = True

    def _style_images(self) -> None:
        with self.redrawing():
            self.balance.style_layers()

    def _keep_images_sharp(self) -> None:
        """A thick slice keeps nearby centres in view, but napari would also average the images."""
        for layer in self.viewer.layers:
            if isinstance(layer, Image) and layer.projection_mode == "mean":
                layer.projection_mode = "none"

    def _on_removed(self, event: Any) -> None:
        if event.value in self.standard():
            self.session.say(
                f"The layer {event.value.name} is gone, but your work is not. "
                "More > Restore deleted layers, in the Review tab, brings it back."
            )
