"""Synthetic animals drawn from an atlas."""

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.colour import ColourScale
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.trait import Trait

# Between the centres of two nuclei that touch; real ones are 2 to 3 µm across.
_CLOSEST_UM = 2.4


def draw_animal(atlas: Atlas, rng: np.random.Generator) -> Cells:
    """Every neuron of one region: right-handed, nose toward +x, colours linear and not negative."""
    xyz_um = _push_apart(_draw(atlas.position, rng))
    return Cells(xyz_um, ColourScale.typical().restore(_draw(atlas.colour, rng)), atlas.names)


def _draw(trait: Trait, rng: np.random.Generator) -> np.ndarray:
    own = np.linalg.cholesky(trait.noise) @ rng.standard_normal((len(trait.mean), 3, 1))
    return trait.mean + trait.modes @ rng.standard_normal(trait.modes.shape[2]) + own[..., 0]


def _push_apart(xyz_um: np.ndarray) -> np.ndarray:
    """Nuclei are solid, which independent draws do not know."""
    for _ in range(20):
        offsets = xyz_um[:, None] - xyz_um
        distance = np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), 1e-9)
        xyz_um = xyz_um + (0.5 * np.maximum(_CLOSEST_UM / distance - 1, 0) * offsets).sum(axis=1)
    return xyz_um
