"""The outcome of a run, whole: it can be shown, edited and exported without the stack."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Channels, Origin, Triple
from napari_sinkhorn_seg.imaging.voxels import Voxels
from napari_sinkhorn_seg.mixture.model import Convergence
from napari_sinkhorn_seg.naming.result import Naming
from napari_sinkhorn_seg.pipeline.nucleus import Nucleus
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.pipeline.voxel_fit import VoxelFit

_UNCONVERGED = (
    "The fit was still moving when it stopped, so some outlines may be off. "
    "Check the voxel size and the nucleus radius."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """Never changed: an edit makes a new one.

    Attributes:
        nuclei: in order of label, as are the rows of `naming` and the live blobs of `fit`.
        removed: what the user deleted, as it was then.
        naming: None where the stack has no colour.
        projection: (y, x, 3) uint8.
        notices: warnings from reading and filtering the stack.
        next_label: the label that the next new nucleus will get.
    """

    nuclei: tuple[Nucleus, ...]
    removed: tuple[Nucleus, ...] = ()
    naming: Naming | None
    atlas: Atlas
    settings: Settings
    channels: Channels
    origin: Origin
    projection: np.ndarray
    notices: tuple[str, ...]
    convergence: Convergence
    edited: bool = False
    next_label: int
    voxels: Voxels
    fit: VoxelFit

    def __repr__(self) -> str:
        named = sum(bool(nucleus.name) for nucleus in self.nuclei)
        return f"<Result: {len(self.nuclei)} nuclei, {named} named>"

    @property
    def shape_zyx(self) -> tuple[int, int, int]:
        return self.voxels.shape_zyx

    @property
    def voxel_size_um(self) -> Triple:
        return self.voxels.voxel_size_um

    @property
    def warnings(self) -> tuple[str, ...]:
        of_naming = self.naming.warnings if self.naming else ()
        of_fit = () if self.convergence.converged else (_UNCONVERGED,)
        return (*of_naming, *self.notices, *of_fit)

    def nucleus(self, label: int) -> Nucleus:
        for nucleus in self.nuclei:
            if nucleus.label == label:
                return nucleus
        raise InputError(f"There is no nucleus {label}. It may have been deleted or merged.")

    def blob_row(self, label: int) -> int:
        """The nucleus's row in `fit.blobs`."""
        return int(np.flatnonzero(self.fit.blobs.labels == self.nucleus(label).label)[0])

    def missing_names(self) -> tuple[str, ...]:
        """The atlas's neurons that no nucleus is named as."""
        found = {nucleus.name for nucleus in self.nuclei}
        return tuple(name for name in self.atlas.names if name not in found)

    def label_image(self) -> np.ndarray:
        """(z, y, x) uint16, valued by label; 0 is background."""
        rows, labels, _ = self._labelled
        image = np.zeros(self.shape_zyx, np.uint16)
        image.ravel()[self.voxels.flat[rows]] = labels
        return image

    def labelled_voxels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Label (M,), (z, y, x) index (M, 3) and probability (M,), in order of label."""
        rows, labels, probabilities = self._labelled
        return labels, self.voxels.zyx(rows), probabilities

    def probability_voxels(self, label: int) -> tuple[np.ndarray, np.ndarray]:
        """The (z, y, x) index (M, 3) and probability (M,) wherever the nucleus has any."""
        span = self.fit.pairs.span(self.blob_row(label))
        return self.voxels.zyx(self.fit.pairs.points[span]), self.fit.probabilities[span]

    def probability(self, label: int, box: tuple[slice, slice, slice] | None = None) -> np.ndarray:
        """(z, y, x) float32: the nucleus's probability map, or the part of it in `box`."""
        zyx, probabilities = self.probability_voxels(label)
        spans = zip(box or (slice(None),) * 3, self.shape_zyx, strict=True)
        ranges = [range(*span.indices(length)) for span, length in spans]
        shape = [len(along) for along in ranges]
        index, off_grid = np.divmod(zyx - [r.start for r in ranges], [r.step for r in ranges])
        inside = ((index >= 0) & (index < shape) & (off_grid == 0)).all(axis=1)
        volume = np.zeros(shape, np.float32)
        volume[tuple(index[inside].T)] = probabilities[inside]
        return volume

    @cached_property
    def _labelled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows of `voxels`, labels and probabilities, each (M,)."""
        pairs = self.fit.pairs
        labels = self.fit.blobs.labels[pairs.components()]
        chosen = self.fit.winners & (labels > 0)
        return pairs.points[chosen], labels[chosen], self.fit.probabilities[chosen]
