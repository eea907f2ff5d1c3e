"""The odds, from the image alone, that two blobs are two nuclei and that a blob is a neuron.

Each comes from a small neural network on a few dozen measurements, all relative to the nucleus
radius and to the stack's own bright nuclei. `benchmarks.fit_odds` fits the networks on rendered
stacks; a change to a measurement needs a new fit.
"""

import json
from dataclasses import replace
from functools import cache
from importlib.resources import files

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from napari_sinkhorn_seg.imaging.voxels import Voxels, brightness, hue
from napari_sinkhorn_seg.pipeline.blobs import Blobs
from napari_sinkhorn_seg.pipeline.voxel_fit import core_signals, squared_offsets, typical_mass

Network = list[tuple[np.ndarray, np.ndarray]]

# In nucleus radii: the shells of a blob's profile, and the widths of its two neighbourhoods.
_SHELLS = np.array([0.0, 0.6, 1.1, 1.6, 2.2])
_SHELL_VOLUMES = 4 / 3 * np.pi * np.diff(_SHELLS**3)
_NEIGHBOURHOODS = (2.5, 7.0)
# Of a bright nucleus: keeps the logarithm of a dark channel finite.
_DARK = 0.02
# The networks are not trusted beyond log odds of this size.
SUREST = 9.0


def distinct_log_odds(
    voxels: Voxels, first: Blobs, second: Blobs, typical: float, radius_um: float
) -> np.ndarray:
    """(M,) that each pair of blobs is two things, and not two parts of one nucleus.

    `typical` is the mass of a nucleus in this stack, µm³.
    """
    return _apply("distinct", pair_measurements(voxels, first, second, typical, radius_um))


def seed_log_odds(voxels: Voxels, seeds: Blobs, radius_um: float) -> tuple[Blobs, np.ndarray]:
    """The S unfitted blobs with rough masses, and (S,) that each lies in a neuron's nucleus."""
    seeds, measurements = seed_measurements(voxels, seeds, radius_um)
    return seeds, _apply("seed", measurements)


def neuron_log_odds(
    voxels: Voxels, blobs: Blobs, distinct: np.ndarray, radius_um: float
) -> np.ndarray:
    """(K,) that each blob is a neuron's nucleus, and neither clutter nor part of another.

    A first verdict on each shows what neurons and clutter look like in this stack, and where they
    lie; the second takes that in. `distinct` (K,) is the log odds against its larger neighbours.
    """
    own = blob_measurements(voxels, blobs, distinct, radius_um)
    log_odds = _apply("neuron", own)
    context = context_measurements(blobs, log_odds, radius_um)
    return _apply("neuron in context", np.c_[own, context])


def pair_measurements(
    voxels: Voxels, first: Blobs, second: Blobs, typical: float, radius_um: float
) -> np.ndarray:
    """(M, F) distance, difference of colour, the dip in light between the two, and their sizes."""
    offsets = first.xyz_um - second.xyz_um
    between = core_signals(voxels, (first.xyz_um + second.xyz_um) / 2, radius_um)
    cores = np.stack([first.cores, second.cores])
    levels = brightness(cores) + _DARK
    masses = np.stack([first.masses, second.masses]) / typical + 0.02
    # Each by itself: how much of its own colour is left between them.
    dips = np.einsum("pmc,mc->pm", cores, between) / levels**2
    colour_change = np.abs(np.diff(np.log(cores / levels[..., None] + 0.1), axis=0))[0]
    spreads = first.covariances + second.covariances
    along = np.einsum("md,mde,me->m", offsets, np.linalg.inv(spreads[:, :3, :3]), offsets)
    hue_step = np.linalg.norm(first.means[:, 3:] - second.means[:, 3:], axis=1)
    heavier = masses.argmax(axis=0), np.arange(len(first))
    lighter = 1 - heavier[0], heavier[1]
    return _table(
        voxels,
        radius_um,
        np.hypot(*offsets.T[:2]) / radius_um,
        np.abs(offsets[:, 2]) / radius_um,
        np.linalg.norm(offsets, axis=1) / np.cbrt(typical),
        np.full(len(first), np.log(typical / radius_um**3)),
        np.sqrt(along),
        np.sqrt(hue_step),
        np.sqrt(np.trace(spreads[:, 3:, 3:], axis1=1, axis2=2)),
        colour_change.max(axis=1, initial=0),
        colour_change[:, 3],
        np.log((between + _DARK) / (cores.mean(axis=0) + _DARK)).min(axis=1, initial=0),
        np.log((brightness(between) + _DARK) / levels.mean(axis=0)),
        np.log((between[:, 3] + _DARK) / (cores[..., 3].mean(axis=0) + _DARK)),
        np.log(masses.sum(axis=0)),
        *(np.log(v[which] + 1e-3) for v in (masses, levels, dips) for which in (heavier, lighter)),
    )


def seed_measurements(voxels: Voxels, seeds: Blobs, radius_um: float) -> tuple[Blobs, np.ndarray]:
    """The seeds, each with the light of its own colour near it as its mass; and their (S, F)."""
    profiles = _profiles(voxels, seeds, radius_um)
    seeds = replace(seeds, masses=profiles[:, :3] ** 2 @ _SHELL_VOLUMES[:3] * radius_um**3)
    return seeds, blob_measurements(voxels, seeds, np.zeros(len(seeds)), radius_um, profiles)


def blob_measurements(
    voxels: Voxels,
    blobs: Blobs,
    distinct: np.ndarray,
    radius_um: float,
    profiles: np.ndarray | None = None,
) -> np.ndarray:
    """(K, F) each blob's size, shape, colour and profile, and those of the blobs around it."""
    logs, level = np.log(blobs.cores + _DARK), np.log(brightness(blobs.cores) + _DARK)
    mass, hues = np.log(blobs.masses / radius_um**3 + 0.05), hue(blobs.cores)
    spreads = blobs.covariances / radius_um**2
    squares = _between_others(blobs.xyz_um / radius_um)
    alike = np.exp(-0.5 * _between_others(hues / 0.1))
    around = []
    for width in _NEIGHBOURHOODS:
        near = np.exp(-0.5 * squares / width**2)
        total = near.sum(axis=1) + 0.3
        means = near @ np.c_[level, mass, hues, logs[:, 0], logs[:, 3]] / total[:, None]
        around += [np.log(total), (near * alike).sum(axis=1) / total, *means.T]
    return _table(
        voxels,
        radius_um,
        mass,
        mass - np.log(typical_mass(blobs) / radius_um**3),
        level,
        *logs.T,
        *hues.T,
        *np.log(np.linalg.eigvalsh(spreads[:, :2, :2])).T,
        np.log(spreads[:, 2, 2]),
        np.log(np.trace(blobs.covariances[:, 3:, 3:], axis1=1, axis2=2)),
        *(_profiles(voxels, blobs, radius_um) if profiles is None else profiles).T,
        distinct,
        np.log(squares.min(axis=1).clip(0.1, 100)),
        *around,
    )


def context_measurements(blobs: Blobs, log_odds: np.ndarray, radius_um: float) -> np.ndarray:
    """(K, F) how each blob compares with the likely neurons and clutter, near it and anywhere."""
    chance = expit(log_odds)
    level = brightness(blobs.cores) + _DARK
    logs = np.log(np.c_[blobs.masses / radius_um**3 + 0.05, level, blobs.cores + _DARK])
    usual = chance @ logs / chance.sum()
    spread = np.sqrt((chance @ (logs - usual) ** 2 + 0.3) / (chance.sum() + 1))
    # Faint clutter is only noise, and says nothing of where the gut is.
    kinds = np.c_[chance, (1 - chance) * np.minimum(level / np.exp(usual[1]), 1)]
    squares = _between_others(blobs.xyz_um / radius_um)
    same_hue = np.exp(-0.5 * _between_others(hue(blobs.cores) / 0.08))
    same_look = same_hue * np.exp(-0.5 * _between_others(logs[:, :2] / 0.5))
    close, wide = (np.exp(-0.5 * squares / width**2) for width in _NEIGHBOURHOODS)
    kernels = (close, wide, wide * same_hue, same_hue, same_look)
    counts = [np.log(kernel @ kinds + 0.1) for kernel in kernels]
    return np.column_stack([log_odds, logs - usual, spread[0] + 0 * level, *counts])


def _profiles(voxels: Voxels, blobs: Blobs, radius_um: float) -> np.ndarray:
    """(K, 8) in each shell: the light of the blob's own colour over its core's, and white."""
    pairs = voxels.near(blobs.xyz_um, _SHELLS[-1] * radius_um)
    squares = squared_offsets(voxels, pairs, blobs.xyz_um) / radius_um**2
    bins = pairs.spread(4 * np.arange(len(blobs))) + sum(squares > r**2 for r in _SHELLS[1:-1])
    signal = voxels.signal.take(pairs.points, axis=0).T
    cores = (blobs.cores + _DARK).astype(np.float32).T
    own = sum(map(np.minimum, signal, pairs.spread(cores))) / pairs.spread(cores.sum(axis=0))
    voxels_in = _SHELL_VOLUMES * radius_um**3 / voxels.voxel_volume_um3
    own, white = (
        np.bincount(bins, values, 4 * len(blobs)).reshape(-1, 4) / voxels_in
        for values in (own, signal[3])
    )
    return np.c_[own, np.log(white + _DARK)]


def _between_others(points: np.ndarray) -> np.ndarray:
    """(K, K) float32 between (K, D) points; infinite on the diagonal, so none counts itself."""
    squares = cdist(points, points, "sqeuclidean").astype(np.float32)
    np.fill_diagonal(squares, np.inf)
    return squares


def _table(voxels: Voxels, radius_um: float, *columns: np.ndarray) -> np.ndarray:
    """The columns, and what every row needs to know of the stack."""
    has_colour, has_white = np.isfinite(voxels.scales[[0, 3]])
    of_stack = [has_colour, has_white, voxels.voxel_size_um[0] / radius_um]
    return np.column_stack([*columns, np.tile(of_stack, (len(columns[0]), 1))])


def _apply(name: str, measurements: np.ndarray) -> np.ndarray:
    *hidden, (weights, bias) = networks()[name]
    for hidden_weights, hidden_bias in hidden:
        measurements = np.maximum(measurements @ hidden_weights + hidden_bias, 0)
    return (measurements @ weights + bias)[:, 0].clip(-SUREST, SUREST)


@cache
def networks() -> dict[str, Network]:
    """The weights and biases of each network's layers."""
    stored = json.loads(files(__package__).joinpath("odds.json").read_text("utf-8"))
    return {
        name: [(np.array(w), np.array(b)) for w, b in layers] for name, layers in stored.items()
    }
