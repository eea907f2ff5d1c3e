"""The atlas as JSON text, and the atlas that ships with the package."""

import json
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas, check_names
from napari_sinkhorn_seg.atlas.trait import Trait
from napari_sinkhorn_seg.errors import InputError

_FORMAT = "napari-sinkhorn-seg atlas"
_VERSION = 1
_REMEDY = "Make it again with `sinkhorn-seg train-atlas`, or choose another atlas."


@cache
def bundled_atlas() -> Atlas:
    """The adult hermaphrodite head."""
    return atlas_from_json((files(__package__) / "hermaphrodite_head.json").read_text("utf-8"))


def atlas_to_json(atlas: Atlas) -> str:
    """Text from which `atlas_from_json` restores the atlas exactly; one line a neuron."""
    header = {
        "format": _FORMAT,
        "version": _VERSION,
        "title": atlas.title,
        "region": atlas.region,
        "animals": atlas.animals,
        "credit": atlas.credit,
    }
    neurons = [
        {
            "name": name,
            "presence": atlas.presence[:, row].tolist(),
            "position": _trait_row(atlas.position, row),
            "colour": _trait_row(atlas.colour, row),
        }
        for row, name in enumerate(atlas.names)
    ]
    lines = ",\n".join(json.dumps(neuron, separators=(",", ":")) for neuron in neurons)
    return f'{json.dumps(header)[:-1]}, "neurons": [\n{lines}\n]}}\n'


def atlas_from_json(text: str) -> Atlas:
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
        return _read_atlas(stored)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"The atlas file is damaged ({cause}). {_REMEDY}") from None


def _trait_row(trait: Trait, row: int) -> dict[str, list]:
    return {part: getattr(trait, part)[row].tolist() for part in ("mean", "noise", "modes")}


def _read_atlas(stored: dict[str, Any]) -> Atlas:
    neurons = stored["neurons"]
    names = tuple(str(neuron["name"]) for neuron in neurons)
    check_names(names)
    presence = np.array([neuron["presence"] for neuron in neurons], float).T
    if presence.ndim != 2 or not presence.size or not ((presence > 0) & (presence < 1)).all():
        raise ValueError("a presence is not between 0 and 1")
    return Atlas(
        names=names,
        position=_read_trait(neurons, "position"),
        colour=_read_trait(neurons, "colour"),
        presence=np.ascontiguousarray(presence),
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
