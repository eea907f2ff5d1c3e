"""Synthetic animals drawn from an atlas, and the sample stacks that are rendered from them."""

from dataclasses import replace

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells, ColourScale
from napari_sinkhorn_seg.atlas.model import Atlas, atlas_from_means
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.atlas.trait import Trait
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.naming.result import Hand
from napari_sinkhorn_seg.synthetic.render import LIFELIKE, VOXEL_SIZE_UM, Look, Sample, render_cells

# Between the centres of two nuclei that touch; real ones are 2 to 3 µm across.
_CLOSEST_UM = 2.4
# From the atlas's frame to a worm on its side as figures show it: nose left, dorsal up.
_LYING_ON_ITS_SIDE = np.array([[-1, 0, 0], [0, 0, -1], [0, -1, 0]])
# Invented: the share of neurons that the reporter lights, and the range of their counts.
_EXPRESSING_SHARE = 0.3
_REPORTER_COUNTS = (200, 1200)
# The five tail neurons of Mena et al. (2020), with invented positions, linear colours and spreads.
_FIVE_NAMES = ("PDA", "DVB", "PHAL", "ALNL", "PLML")
_FIVE_XYZ_UM = np.array([[16, -2, 3], [21, 0, 6], [15, 5, -2], [9, 4, 3], [0, 4, 0]], float)
_FIVE_COLOURS = np.array(
    [[0.2, 1.0, 0.2], [0.2, 0.3, 1.0], [1.0, 0.8, 0.1], [1.0, 0.1, 0.2], [0.7, 0.1, 1.0]]
)
_FIVE_POSITION_SD_UM = 0.6
_FIVE_COLOUR_SD = 0.04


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
        replace(animal, xyz_um=xyz_um),
        atlas,
        seed=seed,
        look=look,
        radius_um=radius_um,
        voxel_size_um=voxel_size_um,
        reporter=_expression(count) * rng.lognormal(0, 0.15, count) if reporter else None,
    )


def synthetic_tail() -> Sample:
    """One right-handed animal of the bundled tail atlas, with its tip to the left."""
    atlas = bundled_atlas("tail")
    animal = draw_animal(atlas, np.random.default_rng(0))
    # Turned end for end, so that the gut lies on the same side as a head's.
    xyz_um = animal.xyz_um @ _LYING_ON_ITS_SIDE * (-1, 1, -1)
    return render_cells(replace(animal, xyz_um=xyz_um), atlas, look=LIFELIKE)


def _expression(count: int) -> np.ndarray:
    strain = np.random.default_rng(0)
    return strain.uniform(*_REPORTER_COUNTS, count) * (strain.random(count) < _EXPRESSING_SHARE)


def five_neuron_atlas() -> Atlas:
    """Its positions and colours are invented: it is no description of a real tail."""
    spreads = (
        np.full(len(_FIVE_NAMES), _FIVE_POSITION_SD_UM),
        np.full(len(_FIVE_NAMES), _FIVE_COLOUR_SD),
    )
    return atlas_from_means(
        _FIVE_NAMES,
        _FIVE_XYZ_UM,
        _FIVE_COLOURS,
        *spreads,
        title="Five synthetic neurons",
        region="tail",
    )


def five_neurons(seed: int = 0) -> Sample:
    """As in the paper: means drawn from the atlas, and squared sizes from LogNormal(1, 0.1)."""
    rng = np.random.default_rng(seed)
    colours = np.abs(rng.normal(_FIVE_COLOURS, _FIVE_COLOUR_SD))
    return render_cells(
        Cells(rng.normal(_FIVE_XYZ_UM, _FIVE_POSITION_SD_UM), colours, _FIVE_NAMES),
        five_neuron_atlas(),
        seed=seed,
        radius_um=np.sqrt(rng.lognormal(1, 0.1, len(_FIVE_NAMES))),
    )
