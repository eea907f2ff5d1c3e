"""The layers of one result: centres, outlines and one neuron's probability."""

import uuid
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer
from napari.utils.colormaps import CyclicLabelColormap
from numpy.typing import ArrayLike
from qtpy.QtCore import Signal

from napari_sinkhorn_seg.gui.common.parts import single_shot
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.coordinates import RESULT, Frame
from napari_sinkhorn_seg.gui.layers.base import Listener, SessionLayer
from napari_sinkhorn_seg.gui.layers.centres import Centres
from napari_sinkhorn_seg.gui.layers.colours import Balance

PROBABILITY_COLORMAP = "viridis"
_SLICE_REACH_UM = 2.0  # Centres this near the slice stay in view: a little over a nucleus's radius.
_AFTER_DRAWING_MS = 200  # Longer than the window takes to draw an edit.
_MOST_COLOURS = 1023  # They go in one row of a texture.

Box = tuple[slice, slice, slice]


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


class Masks(SessionLayer):
    """The Labels layer. It cannot be painted: the outlines are solved from the centres."""

    def __init__(
        self, session: Session, frame: Frame, previous: Layer | None, balance: Balance
    ) -> None:
        super().__init__(session, frame, previous)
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

    def _new_layer(self, **options: Any) -> Labels:
        layer = Labels(
            np.zeros((2, 2, 2), np.uint16), name="nuclei", opacity=0.6, cache=False, **options
        )
        layer.contour = 1
        # Solid nuclei are what we want in 3-D, so this would only be a puzzling pop-up.
        warnings.filterwarnings("ignore", "Contours are not displayed during 3D")
        return layer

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


class Probability(SessionLayer):
    """The probability that each voxel is the neuron `name`, which follows the selection.

    The layer is opaque, and hidden until asked for, so that it never tints the colours.
    """

    changed = Signal()

    def __init__(self, session: Session, frame: Frame, previous: Layer | None) -> None:
        super().__init__(session, frame, previous)
        self.name = ""
        self.layer.visible = False
        self.listen(self.layer.events.visible, self._redraw)
        session.changed.connect(self._follow_selection)
        session.selection_changed.connect(self._follow_selection)

    def start(self) -> None:
        super().start()
        self.layer.data = lazy_planes(self.read, self.session.result.shape_zyx, np.float32)

    def _new_layer(self, **options: Any) -> Image:
        layer = Image(
            np.zeros((2, 2, 2), np.float32),
            name="probability",
            colormap=PROBABILITY_COLORMAP,
            contrast_limits=(0, 1),
            projection_mode="none",
            cache=False,
            **options,
        )
        layer.colorbar.visible, layer.colorbar.position = True, "bottom_left"
        return layer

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
        self.layer.refresh(extent=False)  # This does nothing while the layer is hidden.
        self.changed.emit()


class ResultLayers(Listener):
    """`images` are the stack's layers. The layers of the closed `previous` result are reused.

    While they are `covered` by an anatomical view, they follow an edit after that has been drawn.
    """

    def __init__(
        self,
        viewer: Viewer,
        session: Session,
        frame: Frame,
        corrections: Corrections,
        images: Sequence[Image],
        previous: "ResultLayers | None",
    ) -> None:
        super().__init__()
        self.viewer, self.frame, self.images = viewer, frame, images
        self._session = session
        old = previous.standard() if previous else [None] * 3
        self.balance = Balance(session.result, session.stack, images)
        self.probability = Probability(session, frame, old[0])
        self.masks = Masks(session, frame, old[1], self.balance)
        self.centres = Centres(session, frame, old[2], viewer, corrections)
        self.balance.changed.connect(self._style_images)
        self.listen(viewer.layers.events.inserted, self._keep_images_sharp)
        self.listen(viewer.layers.events.removed, self._on_removed)
        # One step for each turn of the event loop, so that the window never stops for long.
        starts = (self.probability.start, self.masks.start, self.centres.start)
        self._steps: list[Callable[[], None]] = [*starts, self._style_images, *self._restoring()]
        self._timer = single_shot(self, self._step)
        self._timer.start(1)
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
        """Stop following the session. The layers stay, for the next result or `remove`."""
        self._timer.stop()
        self._steps.clear()
        super().close()
        for each in (self.probability, self.masks, self.centres):
            each.close()

    def remove(self) -> None:
        for layer in self.present():
            self.viewer.layers.remove(layer)

    def _on_change(self) -> None:
        self._follow(self.centres.draw)
        self._follow(self.masks.draw)
        self._put_off(self.centres.describe)

    def _on_selection(self) -> None:
        self._follow(self.centres.follow_selection)

    def _follow(self, step: Callable[[], None]) -> None:
        if self.covered:
            self._put_off(step)
        else:
            step()

    def _put_off(self, step: Callable[[], None]) -> None:
        self._steps = [*(other for other in self._steps if other != step), step]
        self._timer.start(_AFTER_DRAWING_MS)

    def _step(self) -> None:
        with self.redrawing():
            self._steps.pop(0)()
        if self._steps:
            self._timer.start(1)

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

    def _set_up(self) -> None:
        viewer, dims = self.viewer, self.viewer.dims
        self.masks.layer.visible = self.centres.layer.visible = True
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
            self._session.say(
                f"The layer {event.value.name} is gone, but your work is not. "
                "More > Restore deleted layers, in the Review tab, brings it back."
            )
