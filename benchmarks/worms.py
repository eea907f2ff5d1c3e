"""The real worms, and atlases trained without the worms that they will be scored on."""

import csv
import hashlib
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg import atlas as atlas_package
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.model import Atlas, join_regions
from napari_sinkhorn_seg.atlas.names import canonical_name, mirror_name
from napari_sinkhorn_seg.atlas.store import atlas_from_json, atlas_to_json, bundled_atlas
from napari_sinkhorn_seg.atlas.training import train_atlas

SHARED = Path(os.environ.get("SINKHORN_SEG_SHARED", Path(__file__).parents[2] / "shared"))
CACHE = Path(__file__).parent / ".cache"
# Heads whose own AQR, M1, I6 and M5 contradict their L and R, so that the annotators probably had
# the hand wrong. The list is model-labelled, and partly circular: naming uses the same cells.
MIRRORED = (
    "000565_20221028-18-48-00",
    "000565_20221106-21-00-09",
    "000565_20221106-21-23-19",
    "000565_20230322-18-57-04",
    "000692_20230918-13-21-0",
    "000692_20230928-11-14-0",
)


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def worm_index() -> list[dict[str, str]]:
    """The rows of worms.csv, as text: worm, dandiset, lab, fold, scored, handedness and more."""
    return _rows(SHARED / "data" / "worms.csv")


def scored_worms() -> list[dict[str, str]]:
    return [worm for worm in worm_index() if worm["scored"] == "True"]


def tail_hands() -> dict[str, str]:
    """The real tails' names, each with its handedness."""
    names = sorted(path.stem for path in (SHARED / "data" / "tails").glob("*.csv"))
    return {name: "left" if name.startswith("raw") else "right" for name in names}


def table_of(name: str) -> Path:
    return SHARED / "data" / ("tails" if name in tail_hands() else "worms") / f"{name}.csv"


@cache
def load_worm(name: str) -> Cells:
    """A real head or tail."""
    rows = _rows(table_of(name))
    columns = ("x_um", "y_um", "z_um", "red", "green", "blue")
    values = np.array([[row[column] for column in columns] for row in rows], float)
    return Cells(values[:, :3], values[:, 3:], tuple(canonical_name(row["name"]) for row in rows))


def turned(name: str, cells: Cells, hand: str) -> tuple[Cells, str]:
    """A worm's cells and published hand, with L and R exchanged if it is one of `MIRRORED`."""
    if name not in MIRRORED:
        return cells, hand
    mirrored = replace(cells, names=tuple(map(mirror_name, cells.names)))
    return mirrored, "left" if hand == "right" else "right"


def usual_places(cells: Cells, atlas: Atlas) -> tuple[list[int], np.ndarray]:
    """The M rows whose names the atlas has, and their (M, 3) positions in it."""
    rows = [row for row, name in enumerate(cells.names) if name in atlas.names]
    return rows, atlas.xyz_um[[atlas.names.index(cells.names[row]) for row in rows]]


@cache
def fold_atlas(fold: int | str) -> Atlas:
    """Trained on every worm outside the fold."""
    return _trained([worm["worm"] for worm in worm_index() if worm["fold"] != str(fold)])


@cache
def head_and_tail_atlas(fold: int | str) -> Atlas:
    """What the region "auto" uses, with the head trained outside the fold."""
    return join_regions([fold_atlas(fold), bundled_atlas("tail")])


@cache
def atlas_without_lab(lab: str) -> Atlas:
    return _trained([worm["worm"] for worm in worm_index() if worm["lab"] != lab])


def atlas_without_worm(name: str) -> Atlas:
    return _trained([worm["worm"] for worm in worm_index() if worm["worm"] != name])


def first_three(dandiset: str) -> list[str]:
    return [worm["worm"] for worm in worm_index() if worm["dandiset"] == dandiset][:3]


@cache
def atlas_of_three(dandiset: str) -> Atlas:
    """A lab's own atlas at its weakest: trained on the data set's `first_three` worms alone."""
    return _trained(first_three(dandiset))


def _trained(names: Sequence[str]) -> Atlas:
    """Cached on disk until the bundled atlas is trained anew, as it is when the trainer changes."""
    bundled = Path(atlas_package.__file__).with_name("hermaphrodite_head.json")
    key = hashlib.sha256(bundled.read_bytes() + " ".join(names).encode())
    path = CACHE / f"atlas-{key.hexdigest()[:16]}.json"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(atlas_to_json(train_atlas([load_worm(name) for name in names])), "utf-8")
        draft.replace(path)
    return atlas_from_json(path.read_text("utf-8"))
