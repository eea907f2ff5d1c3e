"""Detection on real stacks of nuclei, with default settings: python -m benchmarks.nuclei"""

import numpy as np

from benchmarks.markdown import print_table
from benchmarks.peer_watershed import find_blobs
from benchmarks.rendered import cells_of
from benchmarks.worms import SHARED
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.io.stacks import read_stack
from napari_sinkhorn_seg.io.tables.cell_table import read_cell_table
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.pipeline.scoring import pair_cells, score

STACKS = ("moving_head_1", "moving_head_2")
PEER_THRESHOLDS = (0.02, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6)


def recall_and_f1(found: Cells, truth: Cells) -> tuple[float, float]:
    return len(pair_cells(found, truth)) / len(truth.names), score(found, truth).f1


def load(name: str) -> tuple[Stack, Cells]:
    folder = SHARED / "data" / "nuclei"
    return read_stack(folder / f"{name}.tif"), read_cell_table(folder / f"{name}.truth.csv").cells


def ours(name: str) -> tuple[float, float]:
    """Recall and F1."""
    stack, truth = load(name)
    return recall_and_f1(cells_of(segment(stack, bundled_atlas("auto"))), truth)


def peers(name: str) -> list[float]:
    """The recall and F1 of `blob_log` at its best threshold for this stack, and that threshold."""
    stack, truth = load(name)
    size, figures = np.array(stack.voxel_size_um), []
    for threshold in PEER_THRESHOLDS:
        xyz_um = (find_blobs(stack.data[0].astype(float), size, threshold) * size)[:, ::-1]
        figures.append([*recall_and_f1(Cells(xyz_um, None, ("",) * len(xyz_um)), truth), threshold])
    best = max(figures, key=lambda figure: figure[1])
    assert best[1] > max(figures[0][1], figures[-1][1]), "the search must go past the peer's best"
    return best


if __name__ == "__main__":
    table = {name: [*ours(name), *peers(name)] for name in STACKS}
    mean = ["Mean", *np.mean(list(table.values()), axis=0)[:4], ""]
    header = ["Stack", "Recall", "F1", "`blob_log` recall", "`blob_log` F1", "At threshold"]
    print_table(header, [*([name, *row] for name, row in table.items()), mean])
