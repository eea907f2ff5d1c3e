"""How often a figure's leader lines cross, with all names: python -m benchmarks.figure"""

import numpy as np

import napari_sinkhorn_seg as seg
from benchmarks.markdown import print_table
from benchmarks.rendered_set import rendered_worms
from napari_sinkhorn_seg.anatomy.name_layout import leader_end, leaders_cross
from napari_sinkhorn_seg.io.exports.drawing import drawing
from napari_sinkhorn_seg.io.exports.figure import FigureOptions, lay_out
from napari_sinkhorn_seg.io.exports.figure_page import Page


def count(page: Page, quick: bool) -> np.ndarray:
    """The leader lines, and how many of them cross another."""
    counts = np.zeros(2, int)
    for at in range(len(page.pictures)):
        with drawing():
            rows, dots, boxes = page.labels(at, quick)
        lines = np.c_[dots[rows], leader_end(dots[rows], boxes)]
        crossing = leaders_cross(lines, lines) & ~np.eye(len(rows), dtype=bool)
        counts += len(rows), crossing.any(axis=1).sum()
    return counts


if __name__ == "__main__":
    results = [seg.segment(seg.read_stack(worm.tissue())) for worm in rendered_worms()[::5]]
    table = []
    for title, panels, quick in (
        ("The usual figure", (), False),
        ("overview.png", (), True),
        ("The left side alone", ("left",), False),
    ):
        pages = (lay_out(r, None, FigureOptions(panels=panels), draft=True) for r in results)
        lines, crossing = np.sum([count(page, quick) for page in pages], axis=0)
        table.append([title, lines, crossing, f"{crossing / lines:.1%}"])
    print_table(["Picture", "Leader lines", "Cross another", "Share"], table)
