"""The two-way link between blobs and names: naming them, and the prior that names give back."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.imaging.voxels import Voxels, hue
from napari_sinkhorn_seg.mixture.model import MeanPrior
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.naming.result import Naming
from napari_sinkhorn_seg.pipeline.blobs import Blobs
from napari_sinkhorn_seg.pipeline.settings import Settings

# How far a neuron's hue strays from the atlas's between animals, as an s.d. of `hue`. A guess.
_HUE_PRIOR_SD = 0.12


def name_blobs(
    voxels: Voxels,
    blobs: Blobs,
    atlas: Atlas,
    settings: Settings,
    pins: Mapping[int, str],
    previous: tuple[Blobs, Naming | None] | None = None,
    *,
    hints: Mapping[int, str] | None = None,
    neuron_odds: np.ndarray | None = None,
) -> Naming | None:
    """Name the live blobs, in their order; None without colour.

    Args:
        pins, hints: settled and unsure names, by label.
        previous: earlier blobs and their naming, to restart from.
        neuron_odds: one for each live blob, as in `name_cells`.
    """
    if not voxels.has_colour:
        return None
    nuclei = blobs.take(blobs.live)
    return name_cells(
        nuclei.xyz_um,
        colours(voxels, nuclei),
        atlas.select(settings.region),
        handedness=settings.handedness,
        pins=_by_row(pins, nuclei.labels),
        hints=_by_row(hints or {}, nuclei.labels),
        neuron_odds=neuron_odds,
        white=nuclei.cores[:, 3],
        volumes_um3=nuclei.masses,
        animal=settings.animal,
        start=_carried_over(nuclei, *previous) if previous else None,
    )


def colours(voxels: Voxels, blobs: Blobs) -> np.ndarray:
    """(K, 3) red, green and blue in counts above background; NaN without colour."""
    return blobs.cores[:, :3] * voxels.scales[:3]


def atlas_prior(
    voxels: Voxels, blobs: Blobs, atlas: Atlas, naming: Naming | None
) -> MeanPrior | None:
    """The registered atlas as a prior on each named blob, as firm as its name is sure."""
    if naming is None:
        return None
    means, precisions = blobs.means.copy(), np.zeros_like(blobs.covariances)
    columns = {name: column for column, name in enumerate(atlas.names)}
    rows = np.flatnonzero(blobs.live)
    for row, name, confidence in zip(rows, naming.names, naming.confidence, strict=True):
        if confidence > 0 and (column := columns.get(name)) is not None:
            colour = np.maximum(naming.expected_colours[column], 0) / voxels.scales[:3]
            means[row, :3] = naming.expected_xyz_um[column]
            means[row, 3:] = hue(np.r_[colour, blobs.cores[row, 3]])
            precisions[row, :3, :3] = np.linalg.inv(naming.expected_covariances[column])
            precisions[row, 3:, 3:] = np.eye(3) / _HUE_PRIOR_SD**2
            precisions[row] *= confidence
    return MeanPrior(means, precisions)


def _by_row(names: Mapping[int, str], labels: np.ndarray) -> dict[int, str]:
    return {row: names[label] for row, label in enumerate(labels) if label in names}


def _carried_over(nuclei: Blobs, blobs: Blobs, naming: Naming | None) -> Naming | None:
    """`naming` of the live `blobs`, with its rows moved to `nuclei`.

    A new nucleus has no name, and lies in the region of the nearest old one.
    """
    if naming is None or not naming.names:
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
