"""What size and white level add to naming, on synthetic heads: python -m benchmarks.appearance

No real table has them, so how much neurons differ in them is assumed, and varied.
"""

from dataclasses import replace

import numpy as np

from benchmarks import naming_trials as trials
from benchmarks.markdown import print_table
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.atlas.training import train_atlas
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.synthetic.samples import draw_animal

# The s.d. of the logarithm of one neuron's white level, and of its volume, between animals.
_CELL_SD = 0.25
_TRAINED, _NAMED = 5, 20


def animals(atlas: Atlas, count: int, class_sd: float) -> list[Cells]:
    """Drawn animals whose classes of neurons differ by `class_sd` in log white and log volume."""
    rng, partners = np.random.default_rng(0), atlas.partners
    usual = rng.normal(0, class_sd, (len(partners), 2))[np.minimum(partners, partners[partners])]
    drawn = []
    for _ in range(count):
        cells, (white, volume) = draw_animal(atlas, rng), rng.lognormal(usual, _CELL_SD).T
        drawn.append(
            replace(cells, white=white + 0.1 * cells.colours[:, 0], volumes_um3=9 * volume)
        )
    return drawn


def main() -> None:
    rows = []
    for class_sd in (0.0, 0.125, 0.25, 0.5):
        worms = animals(bundled_atlas(), _TRAINED + _NAMED, class_sd)
        atlas = train_atlas(worms[:_TRAINED], start=bundled_atlas())
        without, with_them = [], []
        for worm in worms[_TRAINED:]:
            known = {"white": worm.white, "volumes_um3": worm.volumes_um3}
            for marks, extra in ((without, {}), (with_them, known)):
                naming = name_cells(worm.xyz_um, worm.colours, atlas, handedness="right", **extra)
                marks.append(trials.mark(worm, naming, atlas))
        scores = trials.top_one(without), trials.top_one(with_them), trials.sure_names(with_them)[1]
        rows.append((f"{class_sd / _CELL_SD:g}", *scores))
    header = ["Spread between classes, over that within", "Top-1 without", "With", "Sure and right"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
