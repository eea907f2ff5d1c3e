"""labels.csv: one row a labelled voxel."""

from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.io.atomic import write_text
from napari_sinkhorn_seg.io.spreadsheet import csv_line, marked
from napari_sinkhorn_seg.pipeline.result import Result

_HEADER = ("label", "name", "x_px", "y_px", "z_px", "probability")
_STEPS = 1000


def write_voxel_table(result: Result, path: str | Path) -> None:
    # Rows are many but values few, so each value is formatted once and then looked up.
    labels, zyx, probability = result.labelled_voxels()
    starts = np.empty(max((nucleus.label for nucleus in result.nuclei), default=0) + 1, object)
    for nucleus in result.nuclei:
        starts[nucleus.label] = csv_line((nucleus.label, nucleus.name))[:-1]
    indices = np.array([f",{index}" for index in range(max(result.shape_zyx))], object)
    ends = np.array([f",{step / _STEPS:.3f}\n" for step in range(_STEPS + 1)], object)
    steps = np.rint(probability.astype(float).clip(0, 1) * _STEPS).astype(int)
    cells = np.column_stack([starts[labels], indices[zyx[:, ::-1]], ends[steps]])
    rows = cells[np.argsort(labels, kind="stable")]
    write_text(path, marked(csv_line(_HEADER) + "".join(rows.ravel().tolist())))
