"""Optional starts for a run: a drawn area, and centres that are already known."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from napari.layers import Points, Shapes
from qtpy.QtWidgets import QWidget

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.common.dialogs import choose_file
from napari_sinkhorn_seg.gui.common.messages import Message
from napari_sinkhorn_seg.gui.common.parts import Choice, button, row
from napari_sinkhorn_seg.gui.images.drawn import area_of, centres_of, start_drawing
from napari_sinkhorn_seg.gui.images.layer_input import LayerInput
from napari_sinkhorn_seg.gui.images.sources import Images, own_info, users_layers
from napari_sinkhorn_seg.gui.keeping.workspace import Workspace
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.io.stacks import read_marked_cells
from napari_sinkhorn_seg.io.tables.cell_table import read_centres

_MARKED = "Neurons marked in the NWB file"


class StartChoices:
    def __init__(self, space: Workspace) -> None:
        self._space = space
        self._images: Images = ()
        self._table: Path | None = None
        self.area = Choice("Leave out a tail, a second worm or bright gut")
        self.centres = Choice("Your own centres replace detection, and their names are kept")
        draw = button("Draw", "Outline the head: click its corners, then double-click", self._draw)
        table = button("Table…", "Start from a table of centres", self._browse)
        self.rows: dict[str, QWidget] = {
            "Area": row(self.area, draw, stretch=self.area),
            "Start from": row(self.centres, table, stretch=self.centres),
        }
        self.refill()

    def follow_stack(self, images: Images, same_worm: bool) -> None:
        """One worm's outline and centres must not carry over to the next."""
        self._images = images
        if not same_worm:
            self.area.setCurrentIndex(0)
            self.centres.setCurrentIndex(0)
        self.refill()

    def refill(self, area: Shapes | None = None, table: Path | None = None) -> None:
        viewer, info = self._space.viewer, own_info(self._images)
        shapes = [(layer.name, layer) for layer in users_layers(viewer, Shapes)]
        self.area.offer([("Whole stack", None), *shapes], area or self.area.value())
        starts: list[tuple[str, object]] = [("Detected nuclei", None)]
        if info and info.origin.path.lower().endswith(".nwb"):
            starts.append((_MARKED, _MARKED))
        starts += [(layer.name, layer) for layer in users_layers(viewer, Points)]
        starts += [(self._table.name, self._table)] if self._table else []
        self.centres.offer(starts, table or self.centres.value())

    def within(self, source: LayerInput) -> np.ndarray | None:
        shapes = self.area.value()
        return None if shapes is None else area_of(shapes, source)

    def centres_loader(self, source: LayerInput, size_um: Triple) -> Callable[[], Cells | None]:
        start = self.centres.value()
        if isinstance(start, Path):
            return partial(read_centres, start, voxel_size_um=size_um)
        if start == _MARKED:
            return partial(_marked_cells, source, size_um)
        cells = None if start is None else centres_of(start, source, size_um)
        return lambda: cells

    def _draw(self) -> None:
        if not self._images:
            self._space.say(Message("Open a stack first, then draw on it.", "warning"))
            return
        self.refill(area=start_drawing(self._space.viewer, self._images[0]))
        self._space.say(Message("Click round the head, double-click to finish, then press Run."))

    def _browse(self) -> None:
        if path := choose_file(self.centres, "Start from a table of centres"):
            self._table = path
            self.refill(table=path)


def _marked_cells(source: LayerInput, size_um: Triple) -> Cells:
    cells = read_marked_cells(source.info.origin.path, voxel_size_um=size_um)
    if cells is None:
        raise InputError(f"{source.info.subject} marks no neurons. Start from detected nuclei.")
    return cells
