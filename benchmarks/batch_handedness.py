"""What pooling does for handedness on real worms' tables: python -m benchmarks.batch_handedness

Each dandiset is one pool, and each worm is named by an atlas trained without its fold.
"""

from collections import defaultdict
from functools import cache

import numpy as np

from benchmarks.markdown import print_table
from benchmarks.worms import fold_atlas, load_worm, scored_worms
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.study.pooling import pool

atlas_of = cache(fold_atlas)


def counts(worms):
    truth = np.array([worm["handedness"] for worm in worms])
    namings = []
    for worm in worms:
        cells = load_worm(worm["worm"])
        namings.append(name_cells(cells.xyz_um, cells.colours, atlas_of(worm["fold"])))
    verdicts = pool([naming.right_log_odds for naming in namings])
    alone = np.array([naming.handedness for naming in namings])
    pooled = np.array([v.hand or own for v, own in zip(verdicts, alone, strict=True)])
    flagged = np.array([verdict.disagrees for verdict in verdicts])
    marks = (
        truth == "right",
        alone == truth,
        pooled == truth,
        flagged,
        flagged & (pooled != truth),
    )
    return [len(worms), *(int(mark.sum()) for mark in marks)]


def main():
    dandisets = defaultdict(list)
    for worm in scored_worms():
        dandisets[worm["dandiset"]].append(worm)
    rows = {name: counts(worms) for name, worms in dandisets.items()}
    rows["All"] = np.sum(list(rows.values()), axis=0).tolist()
    header = (
        "Worms",
        "Right-handed",
        "Correct alone",
        "Correct pooled",
        "Flagged",
        "Of them wrong",
    )
    print_table(("Dandiset", *header), [(name, *row) for name, row in rows.items()])


if __name__ == "__main__":
    main()
