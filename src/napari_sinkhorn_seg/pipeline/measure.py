"""From the fitted blobs and their names to the rows that users see."""

from collections.abc import Mapping

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.imaging.voxels import Voxels
from napari_sinkhorn_seg.naming.result import Naming
from napari_sinkhorn_seg.pipeline.identity import colours
from napari_sinkhorn_seg.pipeline.nucleus import Nucleus, Status
from napari_sinkhorn_seg.pipeline.voxel_fit import VoxelFit


def measure_nuclei(
    voxels: Voxels,
    fit: VoxelFit,
    naming: Naming | None,
    atlas: Atlas,
    channels: Channels,
    pins: Mapping[int, str],
    statuses: Mapping[int, Status],
) -> tuple[Nucleus, ...]:
    """One record for each live blob. `pins` and `statuses` are by label."""
    pairs, blobs = fit.pairs, fit.blobs
    volumes = pairs.sum_by_component((fit.margins > 0).astype(np.float32)) * voxels.voxel_volume_um3
    weight = np.maximum(pairs.sum_by_component(fit.probabilities), 1e-9)
    white, reporter = (
        pairs.sum_by_component(fit.probabilities, counts) / (np.nan if channel is None else weight)
        for counts, channel in zip(
            voxels.measured.T, (channels.white, channels.reporter), strict=True
        )
    )
    rgb = colours(voxels, blobs)
    nuclei = []
    for index, row in enumerate(np.flatnonzero(blobs.live)):
        label = int(blobs.labels[row])
        name = naming.names[index] if naming else pins.get(label, "")
        nuclei.append(
            Nucleus(
                label=label,
                name=name,
                confidence=float(naming.confidence[index] if naming else bool(name)),
                alternatives=alternatives(naming, atlas, index) if naming else (),
                xyz_um=tuple(blobs.xyz_um[row].tolist()),
                colour=tuple(rgb[row].tolist()),
                white=float(white[row]),
                reporter=float(reporter[row]),
                volume_um3=float(volumes[row]),
                status=statuses.get(label, "auto"),
                pinned=label in pins,
            )
        )
    return tuple(nuclei)


def alternatives(naming: Naming, atlas: Atlas, row: int) -> tuple[tuple[str, float], ...]:
    """Up to four (name, probability) besides the cell's own name, best first."""
    chances = naming.probabilities[row]
    best = [k for k in np.argsort(-chances, kind="stable")[:5] if chances[k] > 0]
    others = [(atlas.names[k], float(chances[k])) for k in best]
    return tuple(other for other in others if other[0] != naming.names[row])[:4]
