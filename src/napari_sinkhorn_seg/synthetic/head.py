"""A synthetic head or tail, drawn from an atlas."""

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.sampling import draw_animal
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.naming.result import Hand
from napari_sinkhorn_seg.synthetic.render import LIFELIKE, VOXEL_SIZE_UM, Look, Sample, render_cells

# From the atlas's frame to a worm on its side as figures show it: nose left, dorsal up.
_LYING_ON_ITS_SIDE = np.array([[-1, 0, 0], [0, 0, -1], [0, -1, 0]])
# Invented: the share of neurons that the reporter lights, and the range of their counts.
_EXPRESSING_SHARE = 0.3
_REPORTER_COUNTS = (200, 1200)


def synthetic_head(
    atlas: Atlas | None = None,
    *,
    seed: int = 0,
    voxel_size_um: Triple = VOXEL_SIZE_UM,
    handedness: Hand = "right",
    reporter: bool = False,
    look: Look = LIFELIKE,
    radius_um: float = 1.4,
) -> Sample:
    """One animal of the atlas, the bundled one by default.

    With `reporter`, a fifth channel lights some neurons: the same ones whatever the seed, as in
    animals of one strain.
    """
    atlas = atlas or bundled_atlas()
    rng = np.random.default_rng(seed)
    animal = draw_animal(atlas, rng)
    xyz_um = animal.xyz_um @ _LYING_ON_ITS_SIDE * (1, 1, 1 if handedness == "right" else -1)
    count = len(xyz_um)
    return render_cells(
        Cells(xyz_um, animal.colours, animal.names),
        atlas,
        seed=seed,
        look=look,
        radius_um=radius_um,
        voxel_size_um=voxel_size_um,
        reporter=_expression(count) * rng.lognormal(0, 0.15, count) if reporter else None,
    )


def synthetic_tail(*, seed: int = 0) -> Sample:
    """One right-handed animal of the bundled tail atlas, with its tip to the left."""
    atlas = bundled_atlas("tail")
    animal = draw_animal(atlas, np.random.default_rng(seed))
    # Turned end for end, so that the gut lies on the same side as a head's.
    xyz_um = animal.xyz_um @ _LYING_ON_ITS_SIDE * (-1, 1, -1)
    return render_cells(
        Cells(xyz_um, animal.colours, animal.names), atlas, seed=seed, look=LIFELIKE
    )


def _expression(count: int) -> np.ndarray:
    strain = np.random.default_rng(0)
    return strain.uniform(*_REPORTER_COUNTS, count) * (strain.random(count) < _EXPRESSING_SHARE)
