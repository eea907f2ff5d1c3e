"""A table in the layout that NeuroPAL_ID exports, for scripts that read those."""

import math
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.atlas.frame import align
from napari_sinkhorn_seg.io.atomic import write_text
from napari_sinkhorn_seg.io.exports.tables import confidence_cell, voxel_coordinate
from napari_sinkhorn_seg.io.spreadsheet import csv_line, marked
from napari_sinkhorn_seg.pipeline.result import Result

_STACK_HEADER = (
    "Atlas Version,,Pixel Type,Max Pixel Value,,GFP Background,GFP Background S.D.,,"
    "GFP Otsu Threshold (Estimated),GFP Otsu Score (Estimated),,"
    "GFP Linear Change Point (Estimated),GFP Change Residual (Estimated)\n"
)
_Z_SCORE_HEADER = (
    "Z-Score Info,,Red Channel,Green Channel,Blue Channel,White Channel,,GFP Channel\n"
)
_NEURON_HEADER = (
    "User ID,User Confidence,Emphasized?,Auto ID,Auto Confidence,,"
    "Real X (um),Real Y (um),Real Z (um),,Internal X (px),Internal Y (px),Internal Z (slice),,"
    "Z-Scored Red,Z-Scored Green,Z-Scored Blue,Z-Scored White,,"
    "Aligned X (um),Aligned Y (um),Aligned Z (um),,Aligned Red,Aligned Green,Aligned Blue,,"
    "Estimated GFP,Max GFP,Normalized GFP,Pseudo-Aligned GFP,\n"
)
_NAN = math.nan


def write_neuropal_id(result: Result, path: str | Path) -> None:
    """Coordinates count from 1, as in MATLAB. What this program does not measure is NaN."""
    nuclei, voxel = result.nuclei, np.array(result.voxel_size_um[::-1])
    xyz_um = np.reshape([nucleus.xyz_um for nucleus in nuclei], (-1, 3))
    signals = np.reshape([(*n.colour, n.white, n.reporter) for n in nuclei], (-1, 5))
    mean, sd = _stack_moments(result, signals)
    scores = (signals - mean) / np.where(sd > 0, sd, _NAN)
    aligned = _aligned(result, xyz_um)
    lines = [
        _STACK_HEADER,
        _line([_NAN], ["", _NAN], [0.0, _NAN], [_NAN, _NAN], [_NAN, _NAN]),
        "\n",
        _Z_SCORE_HEADER,
        _line(["Mean"], [*mean[:4]], [mean[4]]),
        _line(["S.D."], [*sd[:4]], [sd[4]]),
        "\n",
        _NEURON_HEADER,
    ]
    for row in np.lexsort(xyz_um.T[::-1]).tolist():
        nucleus, white = nuclei[row], scores[row, 3]
        by_user = [nucleus.name, 1.0] if nucleus.pinned and nucleus.name else ["", -1.0]
        internal = np.array([voxel_coordinate(value) for value in xyz_um[row] / voxel]) + 1
        normalised = nucleus.reporter / white if white > 0 else _NAN
        lines.append(
            _line(
                [*by_user, 0, nucleus.name, confidence_cell(nucleus.confidence, nucleus.pinned)],
                [*(internal * voxel)],
                [*internal],
                [*scores[row, :4]],
                [*aligned[row]],
                [_NAN] * 3,
                [float(nucleus.reporter), _NAN, normalised, _NAN, ""],
            )
        )
    write_text(path, marked("".join(lines)))


def _stack_moments(result: Result, signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean and S.D. of each channel over a stack that holds the nuclei and nothing else."""
    volume = math.prod(result.shape_zyx) * math.prod(result.voxel_size_um)
    shares = np.array([nucleus.volume_um3 for nucleus in result.nuclei]) / volume
    mean = shares @ signals
    return mean, np.sqrt(np.maximum(shares @ signals**2 - mean**2, 0))


def _aligned(result: Result, xyz_um: np.ndarray) -> np.ndarray:
    """(N, 3) positions in the atlas's frame, by the named nuclei. Each region has its own."""
    expected = dict(zip(result.atlas.names, result.atlas.xyz_um, strict=True))
    region_of = dict(zip(result.atlas.names, result.atlas.regions, strict=True))
    targets = np.array([expected.get(nucleus.name, np.zeros(3)) for nucleus in result.nuclei])
    aligned, regions = np.full_like(xyz_um, _NAN), set(result.atlas.regions)
    for region in regions:
        weights = np.array(
            [n.confidence * (region_of.get(n.name) == region) for n in result.nuclei]
        )
        if np.count_nonzero(weights) >= 4:
            own = [len(regions) == 1 or nucleus.region == region for nucleus in result.nuclei]
            aligned[own] = align(xyz_um, targets, weights)[own]
    return aligned


def _line(*groups: list[object]) -> str:
    """Groups of cells, with an empty column between them."""
    cells = [cell for group in groups for cell in ("", *group)][1:]
    return csv_line([_number(cell) if isinstance(cell, float) else cell for cell in cells])


def _number(value: float) -> str:
    return f"{value:.6f}" if math.isfinite(value) else "NaN"
