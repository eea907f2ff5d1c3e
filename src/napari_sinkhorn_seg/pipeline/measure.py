"""From the fitted blobs and their names to the rows that users see."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.naming.result import SURE, Naming
from napari_sinkhorn_seg.pipeline.identity import colours
from napari_sinkhorn_seg.pipeline.outlines import Outlines
from napari_sinkhorn_seg.pipeline.result import Nucleus, Status


@dataclass(frozen=True)
class Decisions:
    """What people have said of the nuclei, by label: settled names, unsure names, and status."""

    pins: dict[int, str] = field(default_factory=dict)
    hints: dict[int, str] = field(default_factory=dict)
    statuses: dict[int, Status] = field(default_factory=dict)


def measure_nuclei(
    outlines: Outlines,
    naming: Naming | None,
    atlas: Atlas,
    channels: Channels,
    decisions: Decisions,
    known_volumes_um3: Mapping[int, float],
) -> tuple[Nucleus, ...]:
    """One record for each live blob, in the stack's own coordinates.

    `known_volumes_um3`, by label, spare the work of outlining those nuclei again.
    """
    voxels, blobs = outlines.voxels, outlines.fit.blobs
    absent = [channel is None for channel in (channels.white, channels.reporter)]
    levels = np.where(absent, np.nan, outlines.mean_levels())
    rgb, xyz_um = colours(voxels, blobs), voxels.grid.in_stack(blobs.xyz_um)
    voxel_um3 = float(np.prod(voxels.grid.stack_voxel_um))
    nuclei = []
    for index, row in enumerate(np.flatnonzero(blobs.live).tolist()):
        label = int(blobs.labels[row])
        name = naming.names[index] if naming else decisions.pins.get(label, "")
        confidence = float(naming.confidence[index] if naming else bool(name))
        pinned = label in decisions.pins
        hint = "" if pinned else decisions.hints.get(label, "")
        nuclei.append(
            Nucleus(
                label=label,
                name=name,
                # Where a person had doubts, a person should look again.
                confidence=min(confidence, SURE - 0.01) if hint else confidence,
                alternatives=alternatives(naming, atlas, index) if naming else (),
                xyz_um=tuple(xyz_um[row].tolist()),
                colour=tuple(rgb[row].tolist()),
                white=float(levels[row, 0]),
                reporter=float(levels[row, 1]),
                volume_um3=known_volumes_um3.get(label)
                or len(outlines.labelled(row)[0]) * voxel_um3,
                status=decisions.statuses.get(label, "auto"),
                pinned=pinned,
                hint=hint,
                region=(naming.regions[index] if naming and naming.regions else ""),
            )
        )
    return tuple(nuclei)


def alternatives(naming: Naming, atlas: Atlas, row: int) -> tuple[tuple[str, float], ...]:
    """Up to four (name, probability) besides the cell's own name, best first."""
    chances = naming.probabilities[row]
    best = [k for k in np.argsort(-chances, kind="stable")[:5] if chances[k] > 0]
    others = [(atlas.names[k], float(chances[k])) for k in best]
    return tuple(other for other in others if other[0] != naming.names[row])[:4]
