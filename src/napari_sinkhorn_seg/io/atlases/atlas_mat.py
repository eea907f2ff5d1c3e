"""The atlas files of NeuroPAL_ID, which each hold a head and a tail."""

from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas, atlas_from_means
from napari_sinkhorn_seg.atlas.names import canonical_name
from napari_sinkhorn_seg.errors import InputError

_POOLED_SHARE = 0.2


def read_mat_atlas(path: str | Path, region: str = "head") -> Atlas:
    """One region of the file, turned into the anatomical frame. A white channel is ignored."""
    from scipy.io import loadmat

    path = Path(path)
    remedy = "Choose one of NeuroPAL_ID's atlas files, such as atlas_xx_rgb.mat."
    if not path.is_file():
        raise InputError(f"There is no file {path}. {remedy}")
    try:
        regions = loadmat(path, simplify_cells=True, variable_names=["atlas"]).get("atlas")
    except Exception as error:  # A damaged file raises almost any kind.
        raise InputError(f"{path.name} is damaged or not a MATLAB v7 file. {remedy}") from error
    if not isinstance(regions, dict):
        raise InputError(f"{path.name} holds no atlas. {remedy}")
    if region not in regions:
        raise InputError(
            f"{path.name} has no {region}. Choose a region from: {', '.join(regions)}."
        )
    try:
        names = [canonical_name(str(name)) for name in regions[region]["N"]]
        model = regions[region]["model"]
        means = np.asarray(model["mu"], float)[:, :6].reshape(len(names), 6)
        spreads = np.asarray(model["sigma"], float)[:6, :6].reshape(6, 6, len(names)).T
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"The {region} in {path.name} is incomplete. {remedy}") from error
    # Some neurons were seen so seldom that their own covariance is singular.
    spreads = (1 - _POOLED_SHARE) * spreads + _POOLED_SHARE * spreads.mean(axis=0)
    return atlas_from_means(
        names,
        means[:, :3],
        means[:, 3:],
        spreads[:, :3, :3],
        spreads[:, 3:, 3:],
        title=f"{path.name} ({region})",
        region=region,
    )
