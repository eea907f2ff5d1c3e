"""A result as JSON values and plain arrays, and back.

The keys are the records' field names, so renaming a field changes the stored format.
"""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, get_args, get_type_hints

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.store import atlas_from_json, atlas_to_json
from napari_sinkhorn_seg.pipeline.result import Result

_field_types = cache(get_type_hints)


def to_state(result: Result) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The values hold null for NaN; an array is keyed by its path, such as `fit.blobs.means`."""
    arrays: dict[str, np.ndarray] = {}
    return _encode(result, "", arrays), arrays


def from_state(meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Result:
    """Raises KeyError, TypeError or ValueError if the state is incomplete or inconsistent."""
    result: Result = _decode(Result, meta, "", arrays)
    _check_indices(result)
    return result


def _encode(value: Any, path: str, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, Atlas):
        return atlas_to_json(value)
    if isinstance(value, np.ndarray):
        arrays[path.rstrip(".")] = value
        return None
    if is_dataclass(value):
        names = [field.name for field in fields(value)]
        return {name: _encode(getattr(value, name), f"{path}{name}.", arrays) for name in names}
    if isinstance(value, tuple | list):
        return [_encode(item, path, arrays) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and math.isnan(value) else value


def _decode(kind: Any, value: Any, path: str, arrays: Mapping[str, np.ndarray]) -> Any:
    if kind is Atlas:
        return atlas_from_json(value)
    if kind is np.ndarray:
        return arrays[path.rstrip(".")]
    if value is None:
        return math.nan if kind is float else None
    if isinstance(value, list):
        items = get_args(kind)
        items = items[:1] * len(value) if items[-1] is Ellipsis else items
        return tuple(_decode(k, v, path, arrays) for k, v in zip(items, value, strict=True))
    if isinstance(value, Mapping):
        record: Any = kind if is_dataclass(kind) else get_args(kind)[0]
        hints = _field_types(record)
        # A field added since the state was written takes its default.
        return record(**{n: _decode(hints[n], v, f"{path}{n}.", arrays) for n, v in value.items()})
    return value


def _check_indices(result: Result) -> None:
    """The compiled loops trust these indices."""
    pairs, blobs, voxels = result.fit.pairs, result.fit.blobs, result.voxels
    count = len(voxels.flat)
    if not (
        pairs.point_count == count == len(voxels.signal) == len(voxels.measured)
        and len(pairs.starts) == len(blobs) + 1
        and pairs.starts[0] == 0
        and (np.diff(pairs.starts) >= 0).all()
        and pairs.starts[-1] == len(pairs.points) == len(result.fit.probabilities)
        and ((pairs.points >= 0) & (pairs.points < count)).all()
        and ((voxels.flat >= 0) & (voxels.flat < math.prod(voxels.shape_zyx))).all()
        and blobs.labels[blobs.live].tolist() == [nucleus.label for nucleus in result.nuclei]
    ):
        raise ValueError("its parts do not fit together")
