"""centers.csv: one row a nucleus."""

import math
from collections.abc import Sequence
from pathlib import Path

from napari_sinkhorn_seg.atlas.names import ganglion_of
from napari_sinkhorn_seg.io.exports.columns import ALTERNATIVES, alternative_cells
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.pipeline.nucleus import Nucleus
from napari_sinkhorn_seg.pipeline.result import Result

PLACE = ("x_um", "y_um", "z_um", "x_px", "y_px", "z_px")
VOXEL_SIZE = ("voxel_x_um", "voxel_y_um", "voxel_z_um")
_HEADER = (
    *("label", "name", "confidence", *PLACE, "red", "green", "blue", "volume_um3", "status"),
    *(*ALTERNATIVES, "auto_name", "ganglion", *VOXEL_SIZE, "white"),
)


def write_centers(result: Result, path: str | Path) -> None:
    header = (
        _HEADER if result.channels.reporter is None else (*_HEADER, "reporter", "reporter_ratio")
    )
    sizes = result.voxel_size_um[::-1]
    write_csv(path, header, [_row(nucleus, sizes)[: len(header)] for nucleus in result.nuclei])


def place_cells(xyz_um: Sequence[float], voxel_xyz_um: Sequence[float]) -> list[float]:
    """The cells of the `PLACE` columns."""
    voxels = [float(um / size) for um, size in zip(xyz_um, voxel_xyz_um, strict=True)]
    return [*(round(float(um), 4) for um in xyz_um), *map(voxel_coordinate, voxels)]


def voxel_coordinate(value: float) -> float:
    """To a thousandth of a voxel, which clears float error, and still within the same voxel."""
    rounded = round(value, 3)
    if rounded % 1 == 0.5:
        rounded += math.copysign(0.001, round(value) - rounded)
    return rounded


def _reporter_ratio(nucleus: Nucleus) -> float:
    return nucleus.reporter / nucleus.white if nucleus.white > 0 else math.nan


def _row(nucleus: Nucleus, voxel_xyz_um: Sequence[float]) -> list[object]:
    return [
        nucleus.label,
        nucleus.name,
        round(float(nucleus.confidence), 4),
        *place_cells(nucleus.xyz_um, voxel_xyz_um),
        *nucleus.colour,
        round(float(nucleus.volume_um3), 3),
        nucleus.status,
        *alternative_cells(nucleus.alternatives),
        "" if nucleus.pinned else nucleus.name,
        ganglion_of(nucleus.name) if nucleus.name else "",
        *voxel_xyz_um,
        nucleus.white,
        nucleus.reporter,
        _reporter_ratio(nucleus),
    ]
