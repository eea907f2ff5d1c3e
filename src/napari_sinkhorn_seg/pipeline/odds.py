"""First odds, from the image alone, that a blob is a neuron and that two blobs are two nuclei.

They come from three small neural networks: "seed" and "neuron" judge a blob before and after its
fit, and "distinct" a pair. Their inputs are relative to the nucleus radius and to the stack's own
bright nuclei. `benchmarks.fit_odds` fits them on rendered stacks; a changed input needs a new fit.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from importlib.resources import files

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from napari_sinkhorn_seg.imaging.stack import SIGNAL_ROLES
from napari_sinkhorn_seg.imaging.voxels import Voxels, brightness, hue
from napari_sinkhorn_seg.pipeline.blobs import Blobs
from napari_sinkhorn_seg.pipeline.voxel_fit import core_signals, squared_offsets, typical_mass

Network = list[tuple[np.ndarray, np.ndarray]]
# By name, in the network's order: a value for each row, or one for all.
Inputs = dict[str, np.ndarray | float]

# In nucleus radii: the shells of a blob's profile, and the widths of its two neighbourhoods.
_SHELLS = np.array([0.0, 0.6, 1.1, 1.6, 2.2])
_SHELL_VOLUMES = 4 / 3 * np.pi * np.diff(_SHELLS**3)
_NEIGHBOURHOODS = (2.5, 7.0)
# The inputs whose means over those neighbourhoods are inputs too.
_AVERAGED = (
    *("log brightness", "log mass", "share of red", "share of green", "share of blue"),
    *("log red", "log white"),
)
# The log odds from which the colours alone show a neuron. A good white channel denies about one
# in a hundred of those; one that denies an eighth can no longer veto them. Tuned on renders.
_PLAIN_BY_COLOUR = 2.0
_MOST_DENIED = 0.125
# The log odds that seeds gain where white is poor or missing, so that the atlas can speak for more.
_BENEFIT_OF_DOUBT = 1.5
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
    return _apply("distinct", pair_inputs(voxels, first, second, typical, radius_um))


def seed_log_odds(voxels: Voxels, seeds: Blobs, radius_um: float) -> tuple[Blobs, np.ndarray]:
    """The S unfitted blobs with rough masses, and (S,) that each lies in a neuron's nucleus."""
    rough, inputs = zip(*(seed_inputs(*v, radius_um) for v in _views(voxels, seeds)), strict=True)
    views = [_apply("seed", each) for each in inputs]
    doubt = _distrust(views) ** 0.5 if voxels.has_white else 1.0
    return rough[0], _weighed(views) + _BENEFIT_OF_DOUBT * doubt


def neuron_log_odds(
    voxels: Voxels, blobs: Blobs, distinct: np.ndarray, radius_um: float
) -> np.ndarray:
    """(2, K) that each blob is a neuron's nucleus: by all channels, and with white left out.

    `distinct` (K,) is the log odds against its being a part of a larger neighbour.
    """
    inputs = (blob_inputs(*view, distinct, radius_um) for view in _views(voxels, blobs))
    views = [_apply("neuron", each) for each in inputs]
    return np.array([_weighed(views), views[-1]])


def _views(voxels: Voxels, blobs: Blobs) -> Iterator[tuple[Voxels, Blobs]]:
    """As they are and, if there are both colours and white, as they would be without white."""
    yield voxels, blobs
    if voxels.has_colour and voxels.has_white:
        colours = np.array([1, 1, 1, 0], np.float32)
        scales = np.where(colours, voxels.scales, np.nan)
        yield (
            replace(voxels, signal=voxels.signal * colours, scales=scales),
            replace(blobs, cores=blobs.cores * colours),
        )


def _weighed(views: list[np.ndarray]) -> np.ndarray:
    """(K,) from the log odds of `_views`."""
    return np.log(np.exp(views[0]) + _distrust(views) * np.exp(views[-1]))


def _distrust(views: list[np.ndarray]) -> float:
    """Of white, from 0 to 1: it grows with the share of plain neurons that white denies."""
    if len(views) == 1:
        return 0.0
    with_white, without = views
    plain = without > _PLAIN_BY_COLOUR
    denied = expit(-with_white[plain]).sum() / (plain.sum() + 1)
    return float(min(denied / _MOST_DENIED, 1) ** 2)


def pair_inputs(
    voxels: Voxels, first: Blobs, second: Blobs, typical: float, radius_um: float
) -> Inputs:
    """What the network "distinct" is told of M pairs."""
    offsets = first.xyz_um - second.xyz_um
    between = core_signals(voxels, (first.xyz_um + second.xyz_um) / 2, radius_um)
    cores = np.stack([first.cores, second.cores])
    levels = brightness(cores) + _DARK
    masses = np.stack([first.masses, second.masses]) / typical + 0.02
    own_light_between = np.einsum("pmc,mc->pm", cores, between) / levels**2
    colour_change = np.abs(np.diff(np.log(cores / levels[..., None] + 0.1), axis=0))[0]
    dips = np.log((between + _DARK) / (cores.mean(axis=0) + _DARK))
    spreads = first.covariances + second.covariances
    along = np.einsum("md,mde,me->m", offsets, np.linalg.inv(spreads[:, :3, :3]), offsets)
    hue_step = np.linalg.norm(first.means[:, 3:] - second.means[:, 3:], axis=1)
    heavier = masses.argmax(axis=0), np.arange(len(first))
    lighter = 1 - heavier[0], heavier[1]
    of_each = {"mass": masses, "brightness": levels, "own light between": own_light_between}
    return {
        "distance in the plane": np.hypot(*offsets.T[:2]) / radius_um,
        "distance along z": np.abs(offsets[:, 2]) / radius_um,
        "distance over a typical size": np.linalg.norm(offsets, axis=1) / np.cbrt(typical),
        "log typical mass": np.log(typical / radius_um**3),
        "distance in their own s.d.": np.sqrt(along),
        "root of the step in hue": np.sqrt(hue_step),
        "s.d. of hue": np.sqrt(np.trace(spreads[:, 3:, 3:], axis1=1, axis2=2)),
        "largest change in a channel": colour_change.max(axis=1, initial=0),
        "change in white": colour_change[:, 3],
        "deepest dip in a channel": dips.min(axis=1, initial=0),
        "dip in brightness": np.log((brightness(between) + _DARK) / levels.mean(axis=0)),
        "dip in white": dips[:, 3],
        "log mass of both": np.log(masses.sum(axis=0)),
        **{
            f"log {name} of the {which}": np.log(values[rows] + 1e-3)
            for name, values in of_each.items()
            for which, rows in (("heavier", heavier), ("lighter", lighter))
        },
        **_stack_inputs(voxels, radius_um),
    }


def seed_inputs(voxels: Voxels, seeds: Blobs, radius_um: float) -> tuple[Blobs, Inputs]:
    """The seeds, each with the light of its own colour near it as its mass; and their inputs."""
    profiles = _profiles(voxels, seeds, radius_um)
    seeds = replace(seeds, masses=_SHELL_VOLUMES[:3] @ profiles[0][:3] ** 2 * radius_um**3)
    return seeds, blob_inputs(voxels, seeds, np.zeros(len(seeds)), radius_um, profiles)


def blob_inputs(
    voxels: Voxels,
    blobs: Blobs,
    distinct: np.ndarray,
    radius_um: float,
    profiles: tuple[np.ndarray, np.ndarray] | None = None,
) -> Inputs:
    """What the networks "seed" and "neuron" are told of K blobs."""
    own_light, white = profiles or _profiles(voxels, blobs, radius_um)
    spreads, hues = blobs.covariances / radius_um**2, hue(blobs.cores)
    narrow, wide = np.linalg.eigvalsh(spreads[:, :2, :2]).T
    mass = np.log(blobs.masses / radius_um**3 + 0.05)
    squares = _between_others(blobs.xyz_um / radius_um)
    inputs = {
        "log mass": mass,
        "log mass over the typical": mass - np.log(typical_mass(blobs) / radius_um**3),
        "log brightness": np.log(brightness(blobs.cores) + _DARK),
        **_named("log {}", SIGNAL_ROLES, np.log(blobs.cores.T + _DARK)),
        **_named("share of {}", SIGNAL_ROLES[:3], hues.T),
        "log variance, narrowest in the plane": np.log(narrow),
        "log variance, widest in the plane": np.log(wide),
        "log variance along z": np.log(spreads[:, 2, 2]),
        "log variance of hue": np.log(np.trace(blobs.covariances[:, 3:, 3:], axis1=1, axis2=2)),
        **_named("own light out to {} radii", _SHELLS[1:], own_light),
        **_named("log white out to {} radii", _SHELLS[1:], np.log(white + _DARK)),
        "log odds of being distinct": distinct,
        "log squared distance to the nearest": np.log(squares.min(axis=1).clip(0.1, 100)),
    }
    alike = np.exp(-0.5 * _between_others(hues / 0.1))
    for width in _NEIGHBOURHOODS:
        near = np.exp(-0.5 * squares / width**2)
        total, around = near.sum(axis=1) + 0.3, f"within {width} radii"
        inputs[f"log count {around}"] = np.log(total)
        inputs[f"share of like hue {around}"] = np.einsum("ij,ij->i", near, alike) / total
        means = np.array([inputs[name] for name in _AVERAGED], np.float32) @ near / total
        inputs |= _named(f"mean {{}} {around}", _AVERAGED, means)
    return inputs | _stack_inputs(voxels, radius_um)


def _named(pattern: str, names: Iterable[object], rows: np.ndarray) -> Inputs:
    return {pattern.format(name): row for name, row in zip(names, rows, strict=True)}


def _stack_inputs(voxels: Voxels, radius_um: float) -> Inputs:
    return {
        "has colour": voxels.has_colour,
        "has white": voxels.has_white,
        "z step": voxels.voxel_size_um[0] / radius_um,
    }


def _profiles(voxels: Voxels, blobs: Blobs, radius_um: float) -> tuple[np.ndarray, np.ndarray]:
    """Each (4, K), by shell: the light of the blob's own colour over its core's, and white."""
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
    return own.T, white.T


def _between_others(points: np.ndarray) -> np.ndarray:
    """(K, K) float32 between (K, D) points; infinite on the diagonal, so none counts itself."""
    squares = cdist(points, points, "sqeuclidean").astype(np.float32)
    np.fill_diagonal(squares, np.inf)
    return squares


def table_of(inputs: Inputs) -> np.ndarray:
    """(M, F), with the inputs in their order."""
    return np.column_stack(np.broadcast_arrays(*inputs.values()))


def _apply(name: str, inputs: Inputs) -> np.ndarray:
    measurements = table_of(inputs)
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
