"""The two-way link between blobs and names: naming them, and the prior that names give back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import TypeVar

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.names import members
from napari_sinkhorn_seg.atlas.remarks import beliefs_of
from napari_sinkhorn_seg.imaging.voxels import Voxels, hue
from napari_sinkhorn_seg.mixture.model import MeanPrior
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.naming.result import Naming
from napari_sinkhorn_seg.pipeline.blobs import Blobs
from napari_sinkhorn_seg.pipeline.result import Decisions
from napari_sinkhorn_seg.pipeline.settings import Settings

# How far a neuron's hue strays from the atlas's between animals, as an s.d. of `hue`. A guess.
_HUE_PRIOR_SD = 0.12

Said = TypeVar("Said")


@dataclass(frozen=True, eq=False)
class Named:
    """Blobs, and the naming of the live ones, in their order."""

    blobs: Blobs
    naming: Naming


def name_nuclei(
    voxels: Voxels,
    blobs: Blobs,
    atlas: Atlas,
    settings: Settings,
    decisions: Decisions,
    previous: Named | None = None,
) -> Naming | None:
    """Name the live blobs, restarting from a `previous` naming; None without colour.

    A blob that the image leaves in doubt gets a less sure name.
    """
    if not voxels.has_colour:
        return None
    nuclei = blobs.take(blobs.live)
    judged = (nuclei.neuron_odds > 0).any()
    # What a person says of this worm outweighs what was declared of its group.
    believed = {said.answer for said in decisions.remarks.values() if said.doubt == "probably"}
    declared = compress(atlas.names, members(decisions.declared.absent, atlas.names))
    return name_cells(
        nuclei.xyz_um,
        voxels.colours(nuclei.cores),
        atlas.select(settings.region),
        handedness=settings.handedness,
        pins=_by_row(decisions.pins, nuclei.labels),
        hints=_by_row(decisions.hints, nuclei.labels),
        beliefs=_by_row(beliefs_of(decisions.remarks, atlas.names), nuclei.labels),
        absent=sorted(decisions.absent | (set(declared) - believed)),
        recoloured=decisions.declared.recoloured,
        resembles=decisions.declared.resembles,
        neuron_odds=np.nan_to_num(nuclei.neuron_odds, nan=np.inf) if judged else None,
        white=nuclei.cores[:, 3],
        volumes_um3=nuclei.masses,
        animal=settings.animal,
        start=_carried_over(nuclei, previous.blobs, previous.naming) if previous else None,
    )


def atlas_prior(voxels: Voxels, blobs: Blobs, atlas: Atlas, guide: Named) -> MeanPrior:
    """The registered atlas as a prior on each blob that `guide` names, as firm as that is sure."""
    means, precisions = blobs.means.copy(), np.zeros_like(blobs.covariances)
    columns = {name: column for column, name in enumerate(atlas.names)}
    rows = {label: row for row, label in enumerate(blobs.labels)}
    naming, labels = guide.naming, guide.blobs.labels[guide.blobs.live]
    for label, name, confidence in zip(labels, naming.names, naming.confidence, strict=True):
        if confidence > 0 and label in rows and name in columns:
            row, column = rows[label], columns[name]
            colour = np.maximum(naming.expected_colours[column], 0) / voxels.scales[:3]
            means[row, :3] = naming.expected_xyz_um[column]
            means[row, 3:] = hue(np.r_[colour, blobs.cores[row, 3]])
            precisions[row, :3, :3] = np.linalg.inv(naming.expected_covariances[column])
            precisions[row, 3:, 3:] = np.eye(3) / _HUE_PRIOR_SD**2
            precisions[row] *= confidence
    return MeanPrior(means, precisions)


def _by_row(said: Mapping[int, Said], labels: np.ndarray) -> dict[int, Said]:
    return {row: said[label] for row, label in enumerate(labels) if label in said}


def _carried_over(nuclei: Blobs, blobs: Blobs, naming: Naming) -> Naming | None:
    """`naming` of the live `blobs`, with its rows moved to `nuclei`.

    A new nucleus has no name, and lies in the region of the nearest old one.
    """
    if not naming.names:
        return None
    before = {label: row for row, label in enumerate(blobs.labels[blobs.live])}
    rows = [before.get(label, -1) for label in nuclei.labels]
    nearest = blobs.take(blobs.live).distances_to(nuclei.xyz_um).argmin(axis=1)
    alike = np.where(np.less(rows, 0), nearest, rows)

    def moved(array: np.ndarray) -> np.ndarray:
        return np.concatenate([array, np.zeros((1, *array.shape[1:]), array.dtype)])[rows]

    return replace(
        naming,
        names=tuple((*naming.names, "")[row] for row in rows),
        confidence=moved(naming.confidence),
        probabilities=moved(naming.probabilities),
        match=moved(naming.match),
        regions=naming.regions and tuple(naming.regions[row] for row in alike),
    )
