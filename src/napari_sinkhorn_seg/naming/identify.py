"""Name the cells of one animal."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import linear_sum_assignment

from napari_sinkhorn_seg.atlas.colour import ColourScale
from napari_sinkhorn_seg.atlas.frame import mirror_rows
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.naming.density import student
from napari_sinkhorn_seg.naming.matching import propagate
from napari_sinkhorn_seg.naming.pose import CLUTTER, fit_pose, search
from napari_sinkhorn_seg.naming.result import Naming


def _predict(trait, points, weights):
    mass = weights.sum(axis=0)
    observed = weights.T @ points / (mass[:, None] + 1e-12)
    return trait.predict(observed, mass[:, None, None] * np.linalg.inv(trait.noise))


def _refine(xyz, tints, atlas, plan, sign, allowed, background, rounds):
    presence = atlas.presence.mean(axis=0)
    trust = tint_trust = 1.0
    for _ in range(rounds):
        pose = fit_pose(xyz, atlas.xyz_um, plan, sign)
        points = pose.to_atlas(xyz)
        mean, cov, a = _predict(atlas.position, points, plan * trust)
        tint, tint_cov, b = _predict(atlas.colour, tints, plan * tint_trust)
        odds, trust = student(points, mean, cov)
        tint_odds, tint_trust = student(tints, tint, tint_cov)
        odds = odds * tint_odds / background * presence / (1 - presence) / CLUTTER
        plan, evidence = propagate(np.where(allowed > 1, 1e6, odds * allowed), 15)
    return evidence - 3 * len(xyz) * np.log(pose.scale.item()), plan, pose, mean, cov, tint


def name_cells(
    xyz_um: np.ndarray,
    colours: np.ndarray,
    atlas: Atlas,
    *,
    handedness: str = "auto",
    pins: Mapping[int, str] | None = None,
    start: Naming | None = None,
) -> Naming:
    """Name (N, 3) cells from their positions and linear colours."""
    count, size = len(xyz_um), len(atlas.names)
    pins = dict(pins or {})
    presence = atlas.presence.max(axis=0)
    if count < 4:
        none = np.zeros((count, size))
        return Naming(
            tuple(pins.get(i, "") for i in range(count)),
            np.zeros(count),
            none,
            none,
            "right",
            0.5,
            0.0,
            atlas.xyz_um,
            atlas.position.covariances,
            atlas.colours,
            presence,
            ("Too few cells to name.",),
        )
    scale = ColourScale.of(colours)
    tints = scale.standardise(colours)
    allowed = np.ones((count, size))
    for row, name in pins.items():
        allowed[row] = 0
        if name in atlas.names:
            allowed[:, atlas.names.index(name)] = 0
            allowed[row, atlas.names.index(name)] = 2
    tint_odds = student(tints, atlas.colour.mean, atlas.colour.covariances)[0]
    background = tint_odds.mean(axis=1, keepdims=True)
    fits = {}
    for hand in ("right", "left") if handedness == "auto" else (handedness,):
        sign = 1.0 if hand == "right" else -1.0
        if start is None:
            plans = search(xyz_um, tint_odds / background, atlas, sign, 2)
        else:
            plans = [
                start.match
                if hand == start.handedness
                else start.match[:, mirror_rows(atlas.names)]
            ]
        fits[hand] = max(
            (_refine(xyz_um, tints, atlas, p, sign, allowed, background, 8) for p in plans),
            key=lambda fit: fit[0],
        )
    hand = max(fits, key=lambda h: fits[h][0])
    odds = (fits["right"][0] - fits["left"][0]) / 4 if len(fits) == 2 else 0.0
    _, plan, pose, mean, cov, tint = fits[hand]
    names, confidence = [""] * count, np.zeros(count)
    for row, column in zip(*linear_sum_assignment(-plan)):
        if plan[row, column] > 0.02:
            names[row], confidence[row] = atlas.names[column], plan[row, column]
    for row, name in pins.items():
        names[row], confidence[row] = name, bool(name)
    return Naming(
        tuple(names),
        confidence,
        plan,
        plan,
        hand,
        float(1 / (1 + np.exp(-abs(odds)))) if len(fits) == 2 else 1.0,
        float(odds),
        pose.to_stack(mean),
        pose.rotation.T @ cov @ pose.rotation * pose.scale**2,
        scale.restore(tint),
        presence,
    )
