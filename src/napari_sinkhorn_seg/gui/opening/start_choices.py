"""Optional starts for a run: a drawn area, and centres or masks that are already known."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Labels, Layer, Points, Shapes
from qtpy.QtCore import QObject
from qtpy.QtWidgets import QWidget

from napari_sinkhorn_seg.gui.common.dialogs import choose_file
from napari_sinkhorn_seg.gui.common.messages import Message
from napari_sinkhorn_seg.gui.common.parts import Choice, button, row
from napari_sinkhorn_seg.gui.images.drawn import area_of, centres_of, start_drawing
from napari_sinkhorn_seg.gui.images.layer_input import LayerInput
from napari_sinkhorn_seg.gui.images.sources import Images, users_layers
from napari_sinkhorn_seg.gui.keeping.workspace import Offer, Workspace
from napari_sinkhorn_seg.imaging.stack import Stack, Triple
from napari_sinkhorn_seg.io.stacks.labels import checked_labels, read_labels
from napari_sinkhorn_seg.io.tables.cell_table import MARK_SUFFIXES, read_marks

# Gives `segment`'s argument `centres` or `labels`, or neither. It may read files: for a worker.
Start = Callable[[Stack], dict[str, Any]]
_MASK_SUFFIXES = (".tif", ".tiff", ".npy", ".npz")


class StartChoices(QObject):
    """`start` lists detection (None), the user's Points and Labels layers, and files (paths)."""

    def __init__(self, space: Workspace, parent: QWidget) -> None:
        super().__init__(parent)
        self._space = space
        self._images: Images = ()
        self._files: list[Path] = []
        self.area = Choice("Leave out whatever lies outside a shape")
        self.start = Choice("Your own centres or masks replace detection. Names are kept.")
        draw = button("Draw", "Outline the head: click its corners, then double-click", self._draw)
        browse = button("File…", "A table of centres, an _ID.mat, or a label image", self._browse)
        self.rows: dict[str, QWidget] = {
            "Start from": row(self.start, browse, stretch=self.start),
            "Area": row(self.area, draw, stretch=self.area),
        }
        self.refill()
        space.layers_changed.connect(self.refill)

    def follow_stack(self, images: Images, marks: Path | None, *, same_worm: bool) -> None:
        """One worm's outline and centres must not carry over to the next.

        `marks` is a file of marked neurons that came with the stack.
        """
        self._images = images
        if not same_worm:
            self._files = [marks] if marks else []
            self.area.setCurrentIndex(0)
            self.start.setCurrentIndex(0)
        self.refill()

    def offer_marks(self, marks: Path) -> None:
        def answer(chosen: Path | None) -> None:
            self._space.withdraw("marks")
            self.refill(start=chosen)

        answers = {"Start from them": lambda _: answer(marks), "Not now": lambda _: answer(None)}
        self._space.offer("marks", Offer(f"{marks.name} has marked neurons.", answers))

    def refill(self, area: Shapes | None = None, start: Path | None = None) -> None:
        def layers(*kinds: type[Layer]) -> list[tuple[str, Any]]:
            return [(x.name, x) for kind in kinds for x in users_layers(self._space.viewer, kind)]

        self.area.offer([("Whole stack", None), *layers(Shapes)], area or self.area.value())
        files = [(path.name, path) for path in self._files]
        starts = [("Detected nuclei", None), *files, *layers(Points, Labels)]
        self.start.offer(starts, start or self.start.value())

    def within(self, source: LayerInput) -> np.ndarray | None:
        """(Y, X): whether each pixel is in the area."""
        shapes = self.area.value()
        return None if shapes is None else area_of(shapes, source)

    def loader(self, source: LayerInput, size_um: Triple) -> Start:
        start = self.start.value()
        if isinstance(start, Path):
            return partial(_from_file, start)
        if isinstance(start, Labels):
            masks, name = start.data[0] if start.multiscale else start.data, start.name
            shape, subject = source.info.shape_czyx[1:], f"The layer {name}"
            return lambda _: {"labels": checked_labels(np.array(masks), shape, subject)}
        given = {} if start is None else {"centres": centres_of(start, source, size_um)}
        return lambda _: given

    def _draw(self) -> None:
        if not self._images:
            self._space.say(Message("Open a stack first, then draw on it.", "warning"))
            return
        self.refill(area=start_drawing(self._space.viewer, self._images[0]))
        self._space.say(Message("Click round the head, double-click to finish, then press Run."))

    def _browse(self) -> None:
        patterns = " ".join(f"*{suffix}" for suffix in (*MARK_SUFFIXES, *_MASK_SUFFIXES))
        kinds = f"Centres or masks ({patterns});;All files (*)"
        if path := choose_file(self.start, "Start from centres or masks", kinds):
            self._files = list(dict.fromkeys([*self._files, path]))
            self.refill(start=path)


def _from_file(path: Path, stack: Stack) -> dict[str, Any]:
    if path.suffix.lower() in _MASK_SUFFIXES:
        return {"labels": read_labels(path, stack)}
    return {"centres": read_marks(path, stack)}
