"""The atlas files of NeuroPAL_ID, which each hold a head and a tail."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas, atlas_from_means, join_regions, transferred
from napari_sinkhorn_seg.atlas.names import REGIONS, canonical_name
from napari_sinkhorn_seg.errors import InputError

# The share of the mean covariance that is mixed into each neuron's own. A guess.
_POOLED_SHARE = 0.2
_REMEDY = "Choose one of NeuroPAL_ID's atlas files, such as atlas_xx_rgb.mat."


def read_mat_atlas(path: str | Path, region: str = "head") -> Atlas:
    """The "head", the "tail" or with "auto" both, in the anatomical frame. White is ignored."""
    from scipy.io import loadmat

    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}. {_REMEDY}")
    try:
        regions = loadmat(path, simplify_cells=True, variable_names=["atlas"]).get("atlas")
    except Exception as error:  # A damaged file raises almost any kind.
        raise InputError(f"{path.name} is damaged or not a MATLAB v7 file. {_REMEDY}") from error
    if not isinstance(regions, dict):
        raise InputError(f"{path.name} holds no atlas. {_REMEDY}")
    wanted = [one for one in REGIONS if one in regions and region in ("auto", one)]
    if not wanted:
        sought = "head or tail" if region == "auto" else region
        raise InputError(f"{path.name} has no {sought}, only: {', '.join(regions)}. {_REMEDY}")
    return join_regions([_read_region(regions[one], path, one) for one in wanted])


def _read_region(stored: dict[str, Any], path: Path, region: str) -> Atlas:
    try:
        names = [canonical_name(str(name)) for name in stored["N"]]
        model = stored["model"]
        means = np.asarray(model["mu"], float)[:, :6].reshape(len(names), 6)
        spreads = np.asarray(model["sigma"], float)[:6, :6].reshape(6, 6, len(names)).T
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"The {region} in {path.name} is incomplete. {_REMEDY}") from error
    # Some neurons were seen so seldom that their own covariance is singular.
    spreads = (1 - _POOLED_SHARE) * spreads + _POOLED_SHARE * spreads.mean(axis=0)
    atlas = atlas_from_means(
        names,
        means[:, :3],
        means[:, 3:],
        spreads[:, :3, :3],
        spreads[:, 3:, 3:],
        title=f"{path.name} ({region})",
        region=region,
    )
    return transferred(atlas)
