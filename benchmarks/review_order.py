"""What it costs to review ganglion by ganglion, rather than simply least sure first.

    python -m benchmarks.review_order [WORMS PER DATA SET]

A simulated user gives the true name of each cell that the queue offers, until none is unsure.
The worms are the real tables of the densely marked heads, each named by an atlas trained without
its fold, with the handedness given. A cell that its annotators left without a usable name is
confirmed as having none. The true names reach the naming only as those answers.
"""

import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.markdown import print_table
from benchmarks.worms import fold_atlas, load_worm, scored_worms
from napari_sinkhorn_seg.gui.editing.review_queue import certainties, ganglia, review_order
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.naming.result import SURE

DENSE = ("000541", "000472", "000692", "000714")


def review(worm: dict[str, str], *, by_ganglion: bool) -> tuple[float, float, int, int]:
    """The share right before and after, the decisions, and the moves to another ganglion."""
    cells, atlas = load_worm(worm["worm"]), fold_atlas(worm["fold"])
    usable = [name in atlas.names and cells.names.count(name) == 1 for name in cells.names]
    truth = np.where(usable, cells.names, "")
    pins: dict[int, str] = {}
    naming, current, moves, shares = None, "", 0, []
    while True:
        naming = name_cells(
            cells.xyz_um,
            cells.colours,
            atlas,
            handedness=worm["handedness"],
            pins=pins,
            start=naming,
        )
        shares.append(np.mean((naming.names == truth)[usable]))
        certainty, places = certainties(naming), ganglia(naming, atlas)
        unsure = [row for row in np.flatnonzero(certainty < SURE).tolist() if row not in pins]
        if not unsure:
            return shares[0], shares[-1], len(pins), moves
        row = review_order(
            unsure, certainty, places if by_ganglion else [""] * len(places), current
        )[0]
        moves += bool(current) and places[row] != current
        pins[row], current = str(truth[row]), places[row]


def dense_worms(each: int | None) -> Iterator[dict[str, str]]:
    for dandiset in DENSE:
        yield from [worm for worm in scored_worms() if worm["dandiset"] == dandiset][:each]


def main() -> None:
    worms = list(dense_worms(int(sys.argv[1]) if len(sys.argv) > 1 else None))
    orders = {"Least sure first": False, "Ganglion by ganglion": True}
    means = {
        title: np.mean([review(worm, by_ganglion=grouped) for worm in worms], axis=0)
        for title, grouped in orders.items()
    }
    peer = means["Least sure first"][2]
    print(f"{len(worms)} worms")
    print_table(
        (
            "Order",
            "Right before",
            "Right after",
            "Decisions",
            "Moves between ganglia",
            "Decisions, ratio",
        ),
        [(title, *figures, figures[2] / peer) for title, figures in means.items()],
    )


if __name__ == "__main__":
    main()
