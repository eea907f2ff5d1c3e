"""Whether a result is still what its stack and settings would give."""

import hashlib
import json
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import napari_sinkhorn_seg
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.store import atlas_to_json
from napari_sinkhorn_seg.cli.options import Options
from napari_sinkhorn_seg.store.results import STATE, find_stack, read_run
from napari_sinkhorn_seg.study.receipt import Receipt

# Past this, hashing would take longer than segmenting again.
_HASHED_UP_TO_BYTES = 4 * 10**9


def atlas_digest(atlas: Atlas) -> str:
    return _digest(atlas_to_json(atlas))


def run_digest(folder: Path) -> str:
    return _digest(json.dumps(read_run(folder), sort_keys=True))


def describe_options(options: Options, atlas: str) -> dict[str, Any]:
    """As JSON would restore them. `atlas` is its digest, since its path does not matter."""
    described = asdict(options) | {"atlas": atlas, "package": napari_sinkhorn_seg.__version__}
    described["channels"] = {role: str(at) for role, at in options.channels.items()}
    del described["region"]  # The digest covers it.
    return json.loads(json.dumps(described))


def stack_stamp(path: Path) -> str:
    """Of sizes and times, so that an untouched stack need not be read."""
    return _digest(str([(stat.st_size, stat.st_mtime_ns) for stat in map(Path.stat, _files(path))]))


def stack_digest(path: Path) -> str:
    files = _files(path)
    if sum(file.stat().st_size for file in files) > _HASHED_UP_TO_BYTES:
        return stack_stamp(path)
    digests = []
    for file in files:
        with file.open("rb") as stream:
            digests.append(hashlib.file_digest(stream, "sha256").hexdigest())
    return _digest("".join(digests))


def same_stack(receipt: Receipt, path: Path) -> bool:
    try:
        return receipt.stamp == stack_stamp(path) or receipt.stack == stack_digest(path)
    except OSError:
        return False


def is_intact(receipt: Receipt, folder: Path) -> bool:
    """Whether the folder holds all of the result that the receipt is for, and can be reopened."""
    return (
        receipt.run == run_digest(folder)
        and all((folder / name).is_file() for name in read_run(folder)["files"])
        and zipfile.is_zipfile(folder / STATE)
        and find_stack(folder) is not None
    )


def _files(path: Path) -> list[Path]:
    return sorted(filter(Path.is_file, path.glob("[!.]*"))) if path.is_dir() else [path]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]
