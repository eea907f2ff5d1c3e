"""batch.json, in each result folder: what the result was made from, and if that still holds."""

import hashlib
import json
import zipfile
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import napari_sinkhorn_seg
from napari_sinkhorn_seg.errors import InputError, collected_warnings
from napari_sinkhorn_seg.io.atomic import write_text
from napari_sinkhorn_seg.io.stacks import stack_files
from napari_sinkhorn_seg.io.text import parse_versioned, read_text, versioned
from napari_sinkhorn_seg.store.results import STATE, file_digest, find_stack, read_run
from napari_sinkhorn_seg.store.stack_link import is_linked_stack
from napari_sinkhorn_seg.study.options import EXTRAS, Entry, Options

_NAME, _KIND, _VERSION = "batch.json", "batch receipt", 2


@dataclass(frozen=True, kw_only=True)
class Receipt:
    """What a result of a batch was made from.

    Attributes:
        asked: the options, as `describe_options` gives them.
        program: the package's version, and a digest of the atlas that it loaded.
        modified: the size and time of the stack's files. While these stay, it need not be read.
        run: a digest of the result's run.json, which changes if anything else writes there.
        evidence: the stack's own log odds of being right-handed.
        pooled: the hand that pooling gave it, if any.
    """

    asked: dict[str, Any]
    program: str
    modified: list[int]
    run: str = ""
    evidence: float
    pooled: str | None = None

    def same_choices(self, asked: dict[str, Any]) -> bool:
        """Whether the options that shape a result agree, as far as this receipt knows of them."""
        return all(asked.get(k) == v for k, v in self.asked.items() if k not in EXTRAS)

    def same_stack(self, entry: Entry, folder: Path) -> bool:
        """Whether the stack still has the pixels, voxel size and roles of `folder`'s result."""
        with suppress(OSError, InputError, KeyError):
            if self.modified == modified(entry.path):
                return True
            then = read_run(folder)["input"]
            if not then.get("fingerprint"):
                return is_linked_stack(entry.path, then)
            with collected_warnings(lambda _: None):
                stack = entry.options.read(entry.path, alone=entry.alone)
            roles = {role: at + 1 for role, at in stack.channels.assigned().items()}
            now = (stack.fingerprint, list(stack.voxel_size_um), roles)
            return now == (then["fingerprint"], then["voxel_size_um"], then["channels"])
        return False

    def is_intact(self, folder: Path) -> bool:
        """Whether the folder holds all of the result that this is for, and can be reopened."""
        run = read_run(folder)
        return (
            self.run == digest(run)
            and all((folder / name).is_file() for name in run["files"])
            and zipfile.is_zipfile(folder / STATE)
            and find_stack(folder) is not None
        )


def describe_options(options: Options, atlas_digest: str) -> tuple[dict[str, Any], str]:
    """A receipt's `asked` and `program`. A file counts by its content, not its path."""
    asked = asdict(options)
    del asked["subject"]["name"]  # It is the folder's own.
    asked |= asked.pop("settings")
    asked["atlas"] = atlas_digest if options.atlas else None
    asked["channels"] = {role: str(at) for role, at in options.channels.items()}
    for key in ("centers_file", "labels_file"):
        if given := asked[key] and Path(asked[key]):
            asked[key] = modified(given) if given.is_dir() else file_digest(given) or "missing"
    return json.loads(json.dumps(asked)), f"{napari_sinkhorn_seg.__version__} {atlas_digest}"


def modified(path: Path) -> list[int]:
    """The bytes in a stack's files, and the sum of their times of change in ns."""
    files = [*filter(Path.is_file, path.rglob("[!.]*"))] if path.is_dir() else stack_files(path)
    stats = [file.stat() for file in files]
    return [sum(stat.st_size for stat in stats), sum(stat.st_mtime_ns for stat in stats)]


def stamp(path: Path) -> tuple[int, int]:
    """A file's size and time of change, as a key to a cache of what it holds."""
    with suppress(OSError):
        return path.stat().st_size, path.stat().st_mtime_ns
    return 0, 0


def digest(value: object) -> str:
    """Of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def write_receipt(receipt: Receipt, folder: Path) -> None:
    stored = versioned(_KIND, _VERSION) | asdict(receipt)
    write_text(folder / _NAME, json.dumps(stored, indent=2) + "\n")


def read_receipt(folder: Path) -> Receipt | None:
    """None if it is missing or damaged, which only means that the result is made again."""
    stored = read_if_sound(folder / _NAME, _KIND, _VERSION)
    with suppress(KeyError, TypeError):
        if stored["format_version"] == 1:
            stored |= _from_version_1(stored["options"])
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


def _from_version_1(options: dict[str, Any]) -> dict[str, Any]:
    """It told neither the bundled atlas nor the default radius from ones that were asked for."""
    asked = options | options["settings"]
    unknown = ["settings", "package", "atlas"]
    unknown += ["nucleus_radius_um"] if asked["nucleus_radius_um"] == 1.3 else []
    asked = {key: value for key, value in asked.items() if key not in unknown}
    return {"asked": asked, "program": options["package"], "modified": []}
