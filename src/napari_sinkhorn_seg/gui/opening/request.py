"""Everything that a run needs, free of layers and widgets, so that a worker can use it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.gui.common.jobs import Progress
from napari_sinkhorn_seg.gui.images.layer_input import LayerInput
from napari_sinkhorn_seg.imaging.stack import Channels, Stack, Triple
from napari_sinkhorn_seg.pipeline.settings import Settings

if TYPE_CHECKING:
    from napari_sinkhorn_seg.pipeline.result import Result


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """`atlas` and `centres` are functions because they may read files."""

    source: LayerInput
    voxel_size_um: Triple
    channels: Channels
    settings: Settings
    atlas: Callable[[], Atlas]
    centres: Callable[[], Cells | None]
    within: np.ndarray | None

    def segment(self, stack: Stack, progress: Progress) -> "Result":
        from napari_sinkhorn_seg.pipeline.run import segment

        atlas, centres = self.atlas(), self.centres()
        return segment(
            stack, atlas, self.settings, within=self.within, centres=centres, progress=progress
        )
