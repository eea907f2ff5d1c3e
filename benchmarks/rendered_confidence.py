"""Whether the confidence holds on segmented stacks: python -m benchmarks.rendered_confidence

The stacks are rendered from real worms, and named by atlases without their folds. A name on a
false nucleus is wrong; one on a cell that the annotators left unnamed is not judged.
"""

import numpy as np

from benchmarks import naming_trials as trials
from benchmarks.calibration_cases import UNKNOWN, Case, renders, segmented_render
from benchmarks.markdown import print_table
from benchmarks.naming import QUALITY, print_ganglia, quality
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.naming.result import Naming


def named(case: Case, hand: str, z_sign: int = 1) -> Naming:
    odds = case.weights / np.maximum(1 - case.weights, 1e-12)
    xyz_um = case.cells.xyz_um * [1, 1, z_sign]
    return name_cells(xyz_um, case.cells.colours, case.atlas, handedness=hand, neuron_odds=odds)


def marked(case: Case, hand: str) -> trials.Marks:
    naming = named(case, hand)
    truth, given = np.array(case.cells.names), np.array(naming.names)
    judged = (truth != UNKNOWN) & ((truth != "") | (given != ""))
    right = (truth == given)[judged]
    return trials.Marks(truth[judged], given[judged], naming.confidence[judged], right)


def main() -> None:
    groups: dict[str, list[Case]] = {}
    for worm, mishap in renders():
        groups.setdefault(mishap, []).append(segmented_render(worm, mishap))
    given = {mishap: [marked(c, c.hand) for c in cases] for mishap, cases in groups.items()}
    given["plain, handedness automatic"] = [marked(case, "auto") for case in groups["plain"]]
    rows = [(title, len(found), *quality(found)) for title, found in given.items()]
    print_table(["Tissue", "Stacks", *QUALITY], rows)
    print_ganglia(given["plain"])
    reversed_z = [named(case, case.hand, -1).warnings for case in groups["plain"]]
    warned = sum("suggest the opposite" in " ".join(texts) for texts in reversed_z)
    print(
        f"\nWith z reversed and the hand still set, {warned} of {len(reversed_z)} get the warning."
    )


if __name__ == "__main__":
    main()
