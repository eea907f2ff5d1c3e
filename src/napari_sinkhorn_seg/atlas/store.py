"""The atlas as JSON text, and the atlases that ship with the package."""

import json
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from napari_sinkhorn_seg.atlas.appearance import FEATURES, Appearance
from napari_sinkhorn_seg.atlas.model import Atlas, check_names, join_regions
from napari_sinkhorn_seg.atlas.names import REGIONS
from napari_sinkhorn_seg.atlas.trait import Trait
from napari_sinkhorn_seg.errors import InputError

_FORMAT = "napari-sinkhorn-seg atlas"
_VERSION = 2
_REMEDY = "Make it again with `sinkhorn-seg train-atlas`, or choose another atlas."


@cache
def bundled_atlas(region: str = "head") -> Atlas:
    """The adult hermaphrodite's "head" or "tail", or with "auto" both."""
    if region == "auto":
        return join_regions([bundled_atlas(one) for one in REGIONS])
    return atlas_from_json((files(__package__) / f"hermaphrodite_{region}.json").read_text("utf-8"))


def atlas_to_json(atlas: Atlas) -> str:
    """Text from which `atlas_from_json` restores the atlas exactly; one line a neuron."""
    header = {"format": _FORMAT, "version": _VERSION}
    return _with_list(header, "regions", [_region_json(part) for part in atlas.parts]) + "\n"


def atlas_from_json(text: str) -> Atlas:
    """Reads every version up to the present one."""
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError(f"The atlas file is cut short or is not JSON. {_REMEDY}") from None
    if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
        raise InputError(f"This JSON file is not an atlas. {_REMEDY}")
    try:
        if stored["version"] > _VERSION:
            raise InputError(
                f"The atlas has format version {stored['version']}, and this program reads up "
                f"to {_VERSION}. Update napari-sinkhorn-seg."
            )
        regions = [stored] if stored["version"] == 1 else stored["regions"]
        return join_regions([_read_region(region) for region in regions])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"The atlas file is damaged ({cause}). {_REMEDY}") from None


def _with_list(header: dict[str, Any], key: str, items: list[str]) -> str:
    lines = ",\n".join(items)
    return f'{json.dumps(header)[:-1]}, "{key}": [\n{lines}\n]}}'


def _region_json(atlas: Atlas) -> str:
    header = {key: getattr(atlas, key) for key in ("title", "region", "animals", "credit")}
    lines = []
    for row, name in enumerate(atlas.names):
        neuron = {"name": name, "presence": float(atlas.presence[row])}
        for key, trait in (("position", atlas.position), ("colour", atlas.colour)):
            parts = {"mean": trait.mean, "noise": trait.noise, "modes": trait.modes}
            neuron[key] = {part: values[row].tolist() for part, values in parts.items()}
        means, sds = atlas.appearance.mean[row].tolist(), atlas.appearance.sd[row].tolist()
        for key, mean, sd in zip(FEATURES, means, sds, strict=True):
            if (mean, sd) != (0, 1):
                neuron[key] = {"mean": mean, "sd": sd}
        lines.append(json.dumps(neuron, separators=(",", ":")))
    return _with_list(header, "neurons", lines)


def _read_region(stored: dict[str, Any]) -> Atlas:
    neurons = stored["neurons"]
    names = tuple(str(neuron["name"]) for neuron in neurons)
    check_names(names)
    # Version 1 lists several presences for each neuron, one for each habit of marking.
    presence = np.array([neuron["presence"] for neuron in neurons], float).reshape(len(names), -1)
    if not presence.size or not ((presence > 0) & (presence < 1)).all():
        raise ValueError("a presence is not between 0 and 1")
    return Atlas(
        names=names,
        position=_read_trait(neurons, "position"),
        colour=_read_trait(neurons, "colour"),
        appearance=_read_appearance(neurons),
        presence=presence.mean(axis=1),
        title=str(stored["title"]),
        region=str(stored["region"]),
        animals=int(stored["animals"]),
        credit=str(stored["credit"]),
    )


def _read_trait(neurons: list[dict[str, Any]], key: str) -> Trait:
    mean, modes, noise = (
        np.array([neuron[key][part] for neuron in neurons], float)
        for part in ("mean", "modes", "noise")
    )
    if (mean.shape[1:], modes.shape[1:-1], noise.shape[1:]) != ((3,), (3,), (3, 3)):
        raise ValueError(f"a {key} has the wrong number of values")
    if not all((np.abs(values) < 1e9).all() for values in (mean, modes, noise)):
        raise ValueError(f"a {key} is not a number")
    if np.linalg.eigvalsh(noise).min() <= 0:
        raise ValueError(f"the noise of a {key} is not positive")
    return Trait(mean, modes, noise)


def _read_appearance(neurons: list[dict[str, Any]]) -> Appearance:
    unknown = {"mean": 0, "sd": 1}
    mean, sd = (
        np.array([[float(n.get(key, unknown)[part]) for key in FEATURES] for n in neurons])
        for part in unknown
    )
    if not ((np.abs(mean) < 1e3) & (sd > 1e-3) & (sd < 1e3)).all():
        raise ValueError("a white level or a volume is out of range")
    return Appearance(mean, sd)
