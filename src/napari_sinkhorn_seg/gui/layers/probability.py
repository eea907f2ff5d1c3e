"""Probability maps: one lazy layer for all nuclei, and a small layer of its own on request."""

from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image
from napari.utils.colormaps import Colormap

from napari_sinkhorn_seg.gui.editing.reports import title_of
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.coordinates import Frame
from napari_sinkhorn_seg.gui.layers.base import SessionView
from napari_sinkhorn_seg.pipeline.result import Result

_EVERYWHERE = 1e9  # The scale of an axis of length 1 that is to cover any slider's range.
_STYLE: dict[str, Any] = {
    "contrast_limits": (0, 1),
    "blending": "additive",
    "projection_mode": "none",
    "multiscale": False,
    "rgb": False,
}


class LazyProbability:
    """Reads like a float32 array (label, z, y, x), of which only the part asked for ever exists.

    `spacers` axes of length 1 follow the label's, to keep it off the sliders of other layers.
    """

    dtype = np.dtype(np.float32)

    def __init__(self, result: Result, spacers: int = 0) -> None:
        self.result = result
        labels = [nucleus.label for nucleus in (*result.nuclei, *result.removed)]
        self.shape = (max(labels, default=0) + 1, *[1] * spacers, *result.shape_zyx)
        self.ndim = len(self.shape)
        self.size = int(np.prod(self.shape))

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self[:]

    def __getitem__(self, key: Any) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        gap = next((place for place, part in enumerate(key) if part is Ellipsis), len(key))
        parts = [part for part in key if part is not Ellipsis]
        parts[gap:gap] = [slice(None)] * (self.ndim - len(parts))
        picked = [np.arange(size)[part] for size, part in zip(self.shape, parts, strict=True)]
        labels, *_, z, y, x = indices = [np.atleast_1d(index) for index in picked]
        # Where each voxel index lands in the output; -1 where it is not asked for.
        places = [np.full(size, -1) for size in self.shape[-3:]]
        for place, index in zip(places, (z, y, x), strict=True):
            place[index] = np.arange(len(index))
        block = np.zeros([len(index) for index in indices], self.dtype)
        present = {nucleus.label for nucleus in self.result.nuclei}
        for row, label in enumerate(labels.tolist()):
            if label in present:
                zyx, probability = self.result.probability_voxels(label)
                spots = np.array([place[index] for place, index in zip(places, zyx.T, strict=True)])
                inside = (spots >= 0).all(axis=0)
                block[row][(..., *spots[:, inside])] = probability[inside]
        return block.reshape([len(index) for index in picked if index.ndim])


class Probability(SessionView):
    """The lazy layer's slider is the label, and it follows the selection both ways."""

    def __init__(self, viewer: Viewer, session: Session, frame: Frame) -> None:
        super().__init__(viewer, session, frame)
        self.own_layers: dict[int, Image] = {}
        self._spacers = max(viewer.dims.ndim - 3, 0)
        self._step = 0
        extra = 1 + self._spacers
        options = self.layer_options("probability")
        options["scale"] = (1, *[_EVERYWHERE] * self._spacers, *options["scale"])
        options["translate"] = (0,) * extra + tuple(options["translate"])
        options["units"] = ("pixel",) * extra + tuple(options["units"])
        options["affine"] = np.eye(extra + 4)
        options["affine"][extra:, extra:] = frame.placement.affine
        options["axis_labels"] = ("nucleus", *viewer.dims.axis_labels[: self._spacers], *"zyx")
        self.layer = Image(
            LazyProbability(session.result, self._spacers), opacity=0.15, **_STYLE, **options
        )
        self.listen(viewer.dims.events.point, self._on_slider)
        session.changed.connect(self._draw)
        session.selection_changed.connect(self.follow_selection)

    @property
    def axis(self) -> int:
        return self.viewer.dims.ndim - self.layer.ndim

    def add_own_layers(self) -> None:
        if not self.session.selection:
            self.session.say("Select a nucleus first: click it in the image or in the table.")
        for label in self.session.selection:
            if label not in self.own_layers:
                self.own_layers[label] = Image(
                    np.zeros((2, 2, 2), np.float32),
                    colormap=Colormap(["black", "yellow"], name="probability"),
                    opacity=0.7,
                    **_STYLE,
                    **self.layer_options("map"),
                )
            self._draw_own(label)
            self.insert(self.own_layers[label])

    def follow_selection(self) -> None:
        if self.layer in self.viewer.layers and not self.drawing:
            self._step = self.session.selection[0] if self.session.selection else 0
            with self.redrawing():
                self.viewer.dims.set_point(self.axis, self._step)

    def _on_slider(self) -> None:
        if self.drawing or self.layer not in self.viewer.layers or self.axis < 0:
            return
        step = round(self.viewer.dims.point[self.axis])
        if step != self._step:
            self._step = step
            with self.redrawing():
                self.session.select([step])

    def _draw(self) -> None:
        lazy = LazyProbability(self.session.result, self._spacers)
        with self.redrawing():
            if lazy.shape == self.layer.data.shape:
                self.layer.data.result = lazy.result  # Spares napari working out its axes again.
                self.layer.refresh(extent=False)
            else:
                self.layer.data = lazy
        for label, layer in self.own_layers.items():
            if layer in self.viewer.layers:
                self._draw_own(label)

    def _draw_own(self, label: int) -> None:
        layer, result = self.own_layers[label], self.session.result
        nucleus = self.session.nuclei.get(label)
        layer.name = f"{title_of(nucleus) if nucleus else f'deleted nucleus {label}'} probability"
        zyx = result.probability_voxels(label)[0] if nucleus else np.empty((0, 3))
        if not len(zyx):
            layer.data = np.zeros_like(layer.data)
            return
        corner = zyx.min(axis=0).astype(int)
        z, y, x = (slice(a, int(b) + 1) for a, b in zip(corner, zyx.max(axis=0), strict=True))
        layer.data = result.probability(label, box=(z, y, x))
        layer.translate = self.frame.translation_of(corner)
