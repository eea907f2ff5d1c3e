"""A made-up stack together with everything that is true of it."""

from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.imaging.stack import Stack


@dataclass(frozen=True, eq=False)
class Sample:
    """A stack of N nuclei.

    Attributes:
        truth: centres in the stack's coordinates; colours in counts, before blur and offset.
        atlas: one that can name the nuclei.
        masks: (Z, Y, X) uint16; row i of `truth` has the value i + 1.
        white: (N,) counts, before blur and offset.
        reporter: (N,) the same for the reporter; None if the stack has none.
    """

    stack: Stack
    truth: Cells
    atlas: Atlas
    masks: np.ndarray
    white: np.ndarray
    reporter: np.ndarray | None
