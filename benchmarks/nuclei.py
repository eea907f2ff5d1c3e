"""Detection on real stacks of nuclei, with default settings: python -m benchmarks.nuclei"""

import numpy as np

from benchmarks.markdown import print_table
from benchmarks.peer_watershed import find_blobs
from benchmarks.rendered import cells_of
from benchmarks.worms import SHARED
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.io.stacks import read_stack
from napari_sinkhorn_seg.io.tables.cell_table import read_cell_table
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.pipeline.scoring import pair_cells, score

PEER_THRESHOLDS = (0.01, 0.02, 0.05, 0.1)


def recall_and_f1(found: Cells, truth: Cells) -> tuple[float, float]:
    return len(pair_cells(found, truth)) / len(truth.names), score(found, truth).f1


def measure(name: str) -> list[float]:
    """Our recall and F1, then those of `blob_log` at whichever threshold has the best F1."""
    stack = read_stack(SHARED / "data" / "nuclei" / f"{name}.tif")
    truth = read_cell_table(SHARED / "data" / "nuclei" / f"{name}.truth.csv").cells
    size, peers = np.array(stack.voxel_size_um), []
    for threshold in PEER_THRESHOLDS:
        xyz_um = (find_blobs(stack.data[0].astype(float), size, threshold) * size)[:, ::-1]
        peers.append(recall_and_f1(Cells(xyz_um, None, ("",) * len(xyz_um)), truth))
    ours = recall_and_f1(cells_of(segment(stack, bundled_atlas())), truth)
    return [*ours, *max(peers, key=lambda peer: peer[1])]


if __name__ == "__main__":
    figures = {name: measure(name) for name in ("moving_head_1", "moving_head_2")}
    figures["Mean"] = np.mean(list(figures.values()), axis=0)
    header = ["Stack", "Recall", "F1", "`blob_log` recall", "`blob_log` F1"]
    print_table(header, ([name, *row] for name, row in figures.items()))
