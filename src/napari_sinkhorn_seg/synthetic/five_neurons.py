"""The five tail neurons of Mena et al. (2020), on an atlas made up for the purpose."""

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.model import Atlas, atlas_from_means
from napari_sinkhorn_seg.synthetic.render import Sample, render_cells

_NAMES = ("PDA", "DVB", "PHAL", "ALNL", "PLML")
_XYZ_UM = np.array([[16, -2, 3], [21, 0, 6], [15, 5, -2], [9, 4, 3], [0, 4, 0]], float)
_COLOURS = np.array(
    [[0.2, 1.0, 0.2], [0.2, 0.3, 1.0], [1.0, 0.8, 0.1], [1.0, 0.1, 0.2], [0.7, 0.1, 1.0]]
)
_POSITION_SD_UM = 0.6
_COLOUR_SD = 0.04


def five_neuron_atlas() -> Atlas:
    """Its positions and colours are invented: it is no description of a real tail."""
    spreads = np.full(len(_NAMES), _POSITION_SD_UM), np.full(len(_NAMES), _COLOUR_SD)
    return atlas_from_means(
        _NAMES, _XYZ_UM, _COLOURS, *spreads, title="Five synthetic neurons", region="tail"
    )


def five_neurons(seed: int = 0) -> Sample:
    """As in the paper: means drawn from the atlas, and squared sizes from LogNormal(1, 0.1)."""
    rng = np.random.default_rng(seed)
    colours = np.abs(rng.normal(_COLOURS, _COLOUR_SD))
    return render_cells(
        Cells(rng.normal(_XYZ_UM, _POSITION_SD_UM), colours, _NAMES),
        five_neuron_atlas(),
        seed=seed,
        radius_um=np.sqrt(rng.lognormal(1, 0.1, len(_NAMES))),
    )
