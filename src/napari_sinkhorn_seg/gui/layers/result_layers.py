"""The layers of one result together: their place in the viewer, and when they are redrawn."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from numpy.typing import ArrayLike

from napari_sinkhorn_seg.anatomy.body import as_acquired
from napari_sinkhorn_seg.gui.common.parts import Listener, single_shot
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.images.placement import Frame
from napari_sinkhorn_seg.gui.images.stacks import RESULT
from napari_sinkhorn_seg.gui.layers.centres import CentreLayer
from napari_sinkhorn_seg.gui.layers.colours import Balance
from napari_sinkhorn_seg.gui.layers.names import NameLayer
from napari_sinkhorn_seg.gui.layers.outlines import OutlineLayer
from napari_sinkhorn_seg.gui.layers.probability import ProbabilityLayer

# While nobody can see the layers, they are redrawn only when the user has paused for this long.
_PAUSE_MS = 300
_IN_VIEW = 0.8  # The share of the canvas in which a revealed nucleus leaves the camera still.


class ResultLayers(Listener):
    """They follow the session. `images` are the stack's layers.

    Removing and adding a layer stops the window for tenths of a second, so those of the closed
    `previous` result are taken over.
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
        probability, masks, names, centres = previous.standard() if previous else [None] * 4
        self.balance = Balance(session.result, session.stack, images)
        self.probability = ProbabilityLayer(session, frame, probability, viewer)
        self.masks = OutlineLayer(session, frame, masks, viewer, self.balance)
        self.centres = CentreLayer(corrections, frame, centres)
        self.names = NameLayer(self.centres, names)
        self._steps: list[Callable[[], None]] = []
        self._framed: object = None  # The camera as `_frame_nuclei` left it.
        self._timer = single_shot(self, self._step)
        self._offer_result()
        self._queue(self.probability.start, self.masks.start, self.names.start, self.centres.start)
        self._queue(self.balance.style_layers, self._frame_nuclei, *self._restoring())
        self.balance.changed.connect(self._on_balance)
        self.listen(viewer.layers.events.removed, self._on_removed)
        self.listen(viewer.canvas.events.size, self._on_resize)
        session.changed.connect(self._on_change)
        session.refused.connect(self._on_change)
        session.selection_changed.connect(self._on_selection)
        session.covered_changed.connect(self._queue)

    @property
    def busy(self) -> bool:
        return bool(self._steps)

    def standard(self) -> list[Layer]:
        return [self.probability.layer, self.masks.layer, self.names.layer, self.centres.layer]

    def present(self) -> list[Layer]:
        """Those now in the viewer."""
        return [layer for layer in self.standard() if layer in self.viewer.layers]

    def restore(self) -> None:
        """Put back the stack's and the result's layers that the user has deleted."""
        with self.redrawing():
            for step in self._restoring():
                step()

    def look_at(self, xyz_um: ArrayLike, pixels_per_um: float = 0) -> None:
        """Go to the point's slice. Centre the point if it is out of view, or given a zoom."""
        dims, camera = self.viewer.dims, self.viewer.scene.camera
        if dims.ndim < 3:
            return  # Every layer has been deleted.
        voxel = self.frame.to_voxels(xyz_um)[0].round()
        world = np.r_[dims.point[:-3], self.frame.to_world(self.frame.to_um(voxel))[0]]
        for axis in dims.not_displayed:
            if axis >= dims.ndim - 3:
                dims.set_point(axis, world[axis])
        shown = world[list(dims.displayed)]
        aside = camera.zoom * np.abs(shown - camera.center[-len(shown) :])[-2:]
        if pixels_per_um or (2 * aside > _IN_VIEW * np.array(self.viewer.canvas.size)).any():
            camera.center = tuple(shown)
        if pixels_per_um:
            camera.zoom = pixels_per_um / self.frame.world_per_um[-1]

    def close(self) -> None:
        """Stop following the session. The layers stay, for the next result."""
        self._timer.stop()
        self._steps.clear()
        super().close()
        for each in (self.probability, self.masks, self.centres, self.names):
            each.close()

    def _offer_result(self) -> None:
        """To the writers in napari's File menu."""
        for each in (self.masks, self.centres):
            each.layer.metadata[RESULT] = self.session.result

    def _on_change(self) -> None:
        self._offer_result()
        self._queue(self.centres.draw, self.names.draw, self.masks.draw, self.probability.draw)

    def _on_selection(self, reveal: bool) -> None:
        self._queue(*[self._reveal] * reveal, self.centres.follow_selection)
        self._queue(self.names.draw, self.masks.draw, self.probability.draw)

    def _on_balance(self) -> None:
        self._queue(self.balance.style_layers, self.masks.draw)

    def _queue(self, *steps: Callable[[], None]) -> None:
        """Take them in a later turn of the event loop, after the review screen has been drawn."""
        self._steps = [step for step in self._steps if step not in steps] + list(steps)
        if self._steps:
            self._timer.start(_PAUSE_MS * self.session.napari_covered)

    def _step(self) -> None:
        """One at a time, so that the window never stops for long."""
        step = self._steps.pop(0)
        if self._steps:
            self._timer.start(0)
        with self.redrawing():
            step()

    def _reveal(self) -> None:
        session, result = self.session, self.session.result
        if session.selection:
            self.look_at(session.nuclei[session.selection[-1]].xyz_um)
        elif result.naming and session.missing in result.atlas.names:
            self.look_at(result.naming.expected_xyz_um[result.atlas.names.index(session.missing)])

    def _frame_nuclei(self) -> None:
        """Fill the canvas with the nuclei, in the slice that has the most centres."""
        box, size = as_acquired(self.session.result), self.session.result.voxel_size_um
        slices = np.rint(box.centres_um[:, 2] / size[0]).astype(int).clip(0)
        _, y, x = (box.low + box.high) / 2
        zoom = min(self.viewer.canvas.size / (box.high - box.low)[1:])
        self.look_at((x, y, np.bincount(slices).argmax() * size[0]), zoom)
        self._framed = self._viewpoint()

    def _viewpoint(self) -> object:
        return np.round(self.viewer.scene.camera.center[1:], 2).tolist(), self.viewer.dims.point

    def _on_resize(self) -> None:
        """Our panel takes its room after the nuclei are framed. Once the user has moved, stay."""
        if self._viewpoint() == self._framed:
            self._queue(self._frame_nuclei)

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
        self.viewer.layers.selection.active = self.centres.layer
        self.viewer.canvas.overlays.scale_bar.visible = True
        self.names.draw()

    def _on_removed(self, event: Any) -> None:
        if event.value in self.standard():
            self.session.say(
                f"The layer {event.value.name} is gone, but your work is not. "
                "More > Restore deleted layers, in the Review tab, brings it back."
            )
