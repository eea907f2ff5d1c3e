"""A whole result in one file: a zip of JSON and .npy arrays, with no pickle.

The keys on the left of each `_record` are the format; the attributes are private and may change.
A key that is absent takes the attribute's default, and one that is unknown is passed over. Any
other change needs a new `VERSION` and a step in `_MIGRATIONS`.
"""

import json
import math
import zipfile
import zlib
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_sinkhorn_seg.atlas.store import atlas_from_json, atlas_to_json
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.grid import Grid
from napari_sinkhorn_seg.imaging.stack import Channels, Origin
from napari_sinkhorn_seg.imaging.voxels import Voxels
from napari_sinkhorn_seg.io.atomic import atomic_file
from napari_sinkhorn_seg.io.text import parse_versioned, versioned
from napari_sinkhorn_seg.mixture.model import Convergence
from napari_sinkhorn_seg.mixture.pairs import Pairs
from napari_sinkhorn_seg.naming.result import Naming
from napari_sinkhorn_seg.pipeline.blobs import Blobs
from napari_sinkhorn_seg.pipeline.outlines import Masks
from napari_sinkhorn_seg.pipeline.recordings import Recording, Track
from napari_sinkhorn_seg.pipeline.result import Declared, Nucleus, Result
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.pipeline.voxel_fit import VoxelFit

_KIND, VERSION = "result", 3
_DESCRIPTION, _NOTE = "result.json", "note.json"
_MAX_UNPACKED_BYTES = 4 * 10**9  # A guess, far above the state of any stack that can be read.
# What a damaged zip raises, and what parts that do not fit together do.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
_DAMAGE_OR_MISFIT = (*_DAMAGE, LookupError, TypeError, ValueError, AttributeError, MemoryError)

Arrays = dict[str, np.ndarray]


class _Codec(NamedTuple):
    """Both functions take a value, its dotted path, and the arrays that are stored by path."""

    pack: Callable[[Any, str, Arrays], Any]
    unpack: Callable[[Any, str, Arrays], Any]


def _plain(pack: Callable[[Any], Any], unpack: Callable[[Any], Any] | None = None) -> _Codec:
    return _Codec(lambda value, *_: pack(value), lambda value, *_: (unpack or pack)(value))


def _optional(codec: _Codec) -> _Codec:
    return _Codec(
        lambda value, *where: None if value is None else codec.pack(value, *where),
        lambda value, *where: None if value is None else codec.unpack(value, *where),
    )


def _each(codec: _Codec) -> _Codec:
    return _Codec(
        lambda items, *where: [codec.pack(item, *where) for item in items],
        lambda items, *where: tuple(codec.unpack(item, *where) for item in items),
    )


def _record(kind: Callable[..., Any], /, **keys: _Codec | tuple[str, _Codec]) -> _Codec:
    """Each key has its codec, or (attribute, codec) where the attribute has another name."""
    entries = {key: (key, it) if isinstance(it, _Codec) else it for key, it in keys.items()}

    def pack(record: Any, path: str, arrays: Arrays) -> dict[str, Any]:
        return {
            key: codec.pack(getattr(record, attribute), f"{path}.{key}", arrays)
            for key, (attribute, codec) in entries.items()
        }

    def unpack(stored: Mapping[str, Any], path: str, arrays: Arrays) -> Any:
        return kind(
            **{
                attribute: codec.unpack(stored[key], f"{path}.{key}", arrays)
                for key, (attribute, codec) in entries.items()
                if key in stored
            }
        )

    return _Codec(pack, unpack)


def _pack_array(array: np.ndarray, path: str, arrays: Arrays) -> str:
    """The JSON holds the name of the array."""
    arrays[path[1:]] = array
    return path[1:]


_ARRAY = _Codec(_pack_array, lambda name, path, arrays: arrays[name])
_TEXT, _WHOLE, _FLAG = _plain(str), _plain(int), _plain(bool)
# JSON has no NaN.
_REAL = _plain(
    lambda value: None if math.isnan(value) else float(value),
    lambda value: math.nan if value is None else float(value),
)
_CANDIDATE = _plain(lambda pair: [pair[0], float(pair[1])], lambda pair: (pair[0], float(pair[1])))

_NUCLEUS = _record(
    Nucleus,
    label=_WHOLE,
    name=_TEXT,
    confidence=_REAL,
    alternatives=_each(_CANDIDATE),
    xyz_um=_each(_REAL),
    colour=_each(_REAL),
    white=_REAL,
    reporter=_REAL,
    volume_um3=_REAL,
    status=_TEXT,
    pinned=_FLAG,
    hint=_TEXT,
    region=_TEXT,
    evidence=_REAL,
    doubt=_TEXT,
    answer=_TEXT,
    note=_TEXT,
    corrections=_each(_TEXT),
    overruled_call=_TEXT,
    identifiers=_each(_each(_TEXT)),
)
_NAMING = _record(
    Naming,
    names=_each(_TEXT),
    confidence=_ARRAY,
    probabilities=_ARRAY,
    match=_ARRAY,
    unaided=_ARRAY,
    handedness=_TEXT,
    handedness_probability=_REAL,
    right_log_odds=_REAL,
    soundness=_REAL,
    expected_xyz_um=_ARRAY,
    expected_covariances=_ARRAY,
    expected_colours=_ARRAY,
    presence=_ARRAY,
    neuron_ratio=_ARRAY,
    neurons=_each(_TEXT),
    regions=_each(_TEXT),
    animals=_WHOLE,
    animal=_WHOLE,
    warnings=_each(_TEXT),
)
_SETTINGS = _record(
    Settings,
    handedness=_TEXT,
    region=_TEXT,
    animal=_optional(_WHOLE),
    method=_TEXT,
    nucleus_radius_um=_REAL,
    sensitivity=_REAL,
    repair=_FLAG,
    atlas_guides=_FLAG,
)
_CHANNEL = _optional(_WHOLE)
_GRID = _record(
    Grid,
    stack_shape_zyx=_each(_WHOLE),
    stack_voxel_um=_each(_REAL),
    shape_zyx=_each(_WHOLE),
    slice_shifts_um=_optional(_ARRAY),
)
_FOREGROUND = _record(
    Voxels, grid=_GRID, index=("flat", _ARRAY), signal=_ARRAY, scales=_ARRAY, measured=_ARRAY
)
_COMPONENTS = _record(
    Blobs,
    labels=_ARRAY,
    means=_ARRAY,
    covariances=_ARRAY,
    central_signals=("cores", _ARRAY),
    dimmest_lobe=_ARRAY,
    masses=_ARRAY,
    anchored=_ARRAY,
    neuron_odds=_ARRAY,
)
_PAIRS = _record(
    Pairs, starts=_ARRAY, voxels=("points", _ARRAY), voxel_count=("point_count", _WHOLE)
)
_TRACK = _record(
    Track,
    id=_TEXT,
    xyz_um=_each(_REAL),
    label=_WHOLE,
    candidates=_each(_CANDIDATE),
    pinned=_FLAG,
    broken=_each(_WHOLE),
)
_RECORDING = _record(
    Recording,
    path=_TEXT,
    voxel_size_um=_optional(_each(_REAL)),
    tracks=_each(_TRACK),
    warnings=_each(_TEXT),
)
_RESULT = _record(
    Result,
    nuclei=_each(_NUCLEUS),
    removed=_each(_NUCLEUS),
    naming=_optional(_NAMING),
    atlas=_plain(atlas_to_json, lru_cache(4)(atlas_from_json)),  # A study's worms share theirs.
    settings=_SETTINGS,
    radius_estimated=_FLAG,
    channels=_record(
        Channels, red=_CHANNEL, green=_CHANNEL, blue=_CHANNEL, white=_CHANNEL, reporter=_CHANNEL
    ),
    origin=_record(Origin, path=_TEXT, scene=_WHOLE, time=_WHOLE, z_scan=_TEXT, axes=_TEXT),
    fingerprint=_TEXT,
    projection=_ARRAY,
    notices=_each(_TEXT),
    convergence=_record(Convergence, converged=_FLAG, iterations=_WHOLE, loss=_each(_REAL)),
    edited=_FLAG,
    next_label=_WHOLE,
    foreground=("voxels", _FOREGROUND),
    mixture=(
        "fit",
        _record(VoxelFit, components=("blobs", _COMPONENTS), pairs=_PAIRS, probabilities=_ARRAY),
    ),
    given_masks=_optional(_record(Masks, index=("flat", _ARRAY), labels=_ARRAY)),
    absent_names=_each(_TEXT),
    declared=_record(
        Declared, absent=_each(_TEXT), recoloured=_each(_TEXT), resembles=_each(_each(_TEXT))
    ),
    reporter_threshold=_optional(_REAL),
    recordings=_each(_RECORDING),
)


def to_state(result: Result) -> tuple[dict[str, Any], Arrays]:
    """JSON values, and the arrays that they name."""
    arrays: Arrays = {}
    return _RESULT.pack(result, "", arrays), arrays


def from_state(stored: Mapping[str, Any], arrays: Arrays, version: int = VERSION) -> Result:
    """Raises KeyError, TypeError or ValueError if the state is incomplete or inconsistent."""
    for earlier in range(version, VERSION):
        stored, arrays = _MIGRATIONS[earlier](stored, arrays)
    result: Result = _RESULT.unpack(stored, "", arrays)
    _check_indices(result)
    return result


def _from_version_1(old: Mapping[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    """Version 1 named each array by its path, and worked on the stack's own voxels."""

    def named(path: str, keys: str, **renamed: str) -> dict[str, str]:
        sources = {key: key for key in keys.split()} | renamed
        return {key: f"{path}.{source}" for key, source in sources.items()}

    shape, size = old["voxels"]["shape_zyx"], old["voxels"]["voxel_size_um"]
    grid = {"stack_shape_zyx": shape, "stack_voxel_um": size, "shape_zyx": shape}
    components = named(
        "fit.blobs",
        "labels means covariances masses anchored neuron_odds",
        central_signals="cores",
        dimmest_lobe="evenness",
    )
    pairs = named("fit.pairs", "starts", voxels="points")
    expected = "expected_xyz_um expected_covariances expected_colours"
    of_naming = named("naming", f"confidence probabilities match presence {expected}")
    # It named one region of one animal.
    atlas = atlas_from_json(old["atlas"])
    region = atlas.region if old["naming"] else ""
    all_in_one = {"neurons": atlas.names, "regions": [region] * len(old["nuclei"])}
    new = {
        **old,
        **{key: [{**it, "region": region} for it in old[key]] for key in ("nuclei", "removed")},
        "naming": old["naming"] and old["naming"] | of_naming | all_in_one,
        "projection": "projection",
        "foreground": {"grid": grid, **named("voxels", "signal scales measured", index="flat")},
        "mixture": {
            "components": components,
            "pairs": {**pairs, "voxel_count": old["fit"]["pairs"]["point_count"]},
            "probabilities": "fit.probabilities",
        },
    }
    unknown = np.full(len(arrays["fit.blobs.labels"]), np.nan)
    return new, {**arrays, "fit.blobs.neuron_odds": unknown}


def _from_version_2(old: Mapping[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    """Version 3 only adds keys, but they hold answers that an earlier release would drop."""
    nuclei = [{**it, "corrections": ["added"] * (it["status"] == "added")} for it in old["nuclei"]]
    return {**old, "nuclei": nuclei}, arrays


_MIGRATIONS = {1: _from_version_1, 2: _from_version_2}


def _check_indices(result: Result) -> None:
    """Editing and export trust these indices."""
    pairs, blobs, voxels = result.fit.pairs, result.fit.blobs, result.voxels
    count = len(voxels.flat)
    if not (
        pairs.point_count == count == len(voxels.signal) == len(voxels.measured)
        and len(pairs.starts) == len(blobs) + 1
        and pairs.starts[0] == 0
        and (np.diff(pairs.starts) >= 0).all()
        and pairs.starts[-1] == len(pairs.points) == len(result.fit.probabilities)
        and ((pairs.points >= 0) & (pairs.points < count)).all()
        and ((voxels.flat >= 0) & (voxels.flat < math.prod(voxels.grid.shape_zyx))).all()
        and blobs.labels[blobs.live].tolist() == [nucleus.label for nucleus in result.nuclei]
    ):
        raise ValueError("its parts do not fit together")


def write_state(result: Result, path: Path, note: str = "") -> None:
    """`note` is text that `read_note` gives back without loading the result."""
    meta, arrays = to_state(result)
    texts = {_DESCRIPTION: json.dumps({**versioned(_KIND, VERSION), "state": meta}), _NOTE: note}
    # Not compressed: it is written at every edit, and floats shrink little.
    with atomic_file(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for name, text in texts.items():
            with archive.open(name, "w") as member:
                member.write(text.encode())
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_state(path: Path) -> Result:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise ValueError("it is larger than any result")
            stored = parse_versioned(archive.read(_DESCRIPTION), _KIND, VERSION, path)
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                for name in archive.namelist()
                if name.endswith(".npy")
            }
        return from_state(stored["state"], arrays, stored["format_version"])
    except InputError:
        raise
    except _DAMAGE_OR_MISFIT as error:
        raise InputError(
            f"{path} is damaged or cannot be read ({error}). Restore it from a copy, or segment "
            "the stack again."
        ) from error


def read_note(path: Path) -> bytes:
    """Empty if the file is missing or damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.read(_NOTE)
    except _DAMAGE_OR_MISFIT:
        return b""
