"""batch.json, in each result folder of a study: what the result was made from."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.atomic import write_text
from napari_sinkhorn_seg.io.text import parse_versioned, read_text, versioned

_NAME, _KIND, _VERSION = "batch.json", "batch receipt", 1


@dataclass(frozen=True, kw_only=True)
class Receipt:
    """Attributes:
    stack, stamp: digests of the stack's bytes, and of its size and time.
    options: all that was asked for, with the atlas as a digest, and the package's version.
    run: a digest of the result's run.json, which changes if anything else writes there.
    evidence: the stack's own log odds of being right-handed.
    pooled: the hand that pooling gave it, if any.
    """

    stack: str
    stamp: str
    options: dict[str, Any]
    run: str = ""
    evidence: float
    pooled: str | None = None


def write_receipt(receipt: Receipt, folder: Path) -> None:
    stored = versioned(_KIND, _VERSION) | asdict(receipt)
    write_text(folder / _NAME, json.dumps(stored, indent=2) + "\n")


def read_receipt(folder: Path) -> Receipt | None:
    """None if it is missing or damaged, which only means that the result is made again."""
    with suppress(KeyError):
        stored = read_if_sound(folder / _NAME, _KIND, _VERSION)
        return Receipt(**{field.name: stored[field.name] for field in fields(Receipt)})
    return None


def read_if_sound(path: Path, kind: str, version: int) -> dict[str, Any]:
    """Empty if the file is missing or damaged. One of a newer version is refused."""
    try:
        text = read_text(path)[0]
        parse_versioned(text, kind, 10**9, path)
    except InputError:
        return {}
    return parse_versioned(text, kind, version, path)
