"""study.json: what a study keeps beyond its worms' own folders."""

import json
import shutil
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, fields, replace
from itertools import count
from pathlib import Path
from typing import Any

from napari_sinkhorn_seg.errors import InputError, warn
from napari_sinkhorn_seg.io.atomic import recover, write_text
from napari_sinkhorn_seg.io.text import versioned
from napari_sinkhorn_seg.store.results import read_run
from napari_sinkhorn_seg.study.design import Design
from napari_sinkhorn_seg.study.receipt import digest, read_if_sound
from napari_sinkhorn_seg.study.worm import Listing

# Version 3 only adds keys, but they hold decisions that an earlier release would drop.
RECORD, _KIND, _VERSION = "study.json", "study", 3
WRITING = threading.RLock()  # The window saves worms and decisions from different threads.


@dataclass
class Record:
    """A study's record.

    Attributes:
        listings: by worm.
        notes, left_out: what the last batch said of the study, and of the files it did not run.
        written: the SHA-256 of each table and figure as it was written, by file name.
    """

    listings: dict[str, Listing] = field(default_factory=dict)
    design: Design = field(default_factory=Design)
    notes: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    written: dict[str, str] = field(default_factory=dict)

    @property
    def groups(self) -> set[str]:
        return {listing.group or "" for listing in self.listings.values()}

    def regroup(self, groups: Mapping[str, str]) -> None:
        """Put worms into `groups`. A group that moves whole keeps its role and its decisions."""
        before = {name: listing.group or "" for name, listing in self.listings.items()}
        for name, group in groups.items():
            self.listings.setdefault(name, Listing()).group = " ".join(group.split())
        renamed = {}
        for old in set(before.values()) - self.groups:
            new = {self.listings[name].group or "" for name in before if before[name] == old}
            if len(new) == 1 and new.isdisjoint(before.values()):
                renamed[old] = new.pop()
        self.design = self.design.following(renamed)


def is_study(path: str | Path) -> bool:
    with suppress(OSError):
        recover(path)
        return (Path(path) / RECORD).is_file()
    return False


def is_damaged(out: Path) -> bool:
    """Whether there is a study.json that cannot be read."""
    return is_study(out) and not read_if_sound(out / RECORD, _KIND, _VERSION)


def read_record(out: Path) -> Record:
    """Empty if there is none. What a new result or a set hand has overtaken is left out."""
    stored = read_if_sound(out / RECORD, _KIND, _VERSION) if is_study(out) else {}
    record = Record(
        notes=stored.get("notes", []),
        left_out=stored.get("left_out", []),
        written=stored.get("sha256") or {},
    )
    with suppress(KeyError, TypeError, AttributeError):
        record.design = Design.from_json(stored["design"])
    for name, said in stored.get("worms", {}).items():
        with suppress(KeyError, TypeError):
            # Before version 3, only a table of stacks could give a group.
            said = {"listed_group": said["group"]} | said
            listing = Listing(**{each.name: said[each.name] for each in fields(Listing)})
            now = _result_in(out / name)
            if now["result"] != said["result"]:
                listing = Listing(group=listing.group, listed_group=listing.listed_group)
            elif now["handedness"] != said["handedness"]:
                listing = replace(listing, disagrees=False, warnings=[])
            record.listings[name] = listing
    return record


def record_text(record: Record, out: Path) -> str:
    stored = {
        "sha256": record.written,
        "design": record.design.to_json(),
        "notes": record.notes,
        "left_out": record.left_out,
        "worms": {name: asdict(w) | _result_in(out / name) for name, w in record.listings.items()},
    }
    return json.dumps(versioned(_KIND, _VERSION) | stored, indent=2)


@contextmanager
def changing(out: Path) -> Iterator[Record]:
    """Yields the record, and stores it if the block ends well. The tables are not touched."""
    with WRITING:
        if not out.is_dir():
            raise InputError(f"The study is no longer at {out}. Open it again from its new place.")
        record = read_record(out)
        yield record
        if is_damaged(out):
            keep_aside(out / RECORD, out)
        write_text(out / RECORD, record_text(record, out))


def keep_aside(file: Path, folder: Path) -> None:
    """Copy a file that is about to be replaced into `folder`, under a name that is free."""
    places = (file.with_stem(f"{file.stem}-kept-{number}") for number in count(1))
    kept = next(place for place in places if not place.exists())
    shutil.copyfile(file, folder / kept.name)
    warn(
        f"{file} was not as this program wrote it, and is kept as {kept.name}. "
        "Corrections count when they are made in a worm's own folder."
    )


def _result_in(folder: Path) -> dict[str, Any]:
    """Which result a listing speaks of. Correcting names changes neither of these entries."""
    run = read_run(folder)
    settings, stack = dict(run.get("settings", {})), run.get("input", {})
    hand = settings.pop("handedness", None)
    read = [stack.get(key) for key in ("fingerprint", "voxel_size_um", "channels")]
    return {"result": digest([settings, read]), "handedness": hand}
