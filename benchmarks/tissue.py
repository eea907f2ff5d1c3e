"""From image to names on crowded, lifelike stacks: python -m benchmarks.tissue [TABLE...]

Each stack is named with an atlas trained without its fold, and its handedness is given.
"""

import csv
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.markdown import print_table
from benchmarks.rendered import cells_of, sure_names
from benchmarks.rendered_set import (
    FAINT_AND_BLOTCHY,
    MISHAPS,
    VOXEL_SIZE_UM,
    RenderedWorm,
    rendered_worms,
)
from benchmarks.worms import CACHE, SHARED, atlas_without_worm, fold_atlas, load_worm, worm_index
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.io.stacks import read_stack
from napari_sinkhorn_seg.io.tables.cell_table import read_cell_table
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.pipeline.scoring import PAIRING_RADIUS_UM, pair_cells, score
from napari_sinkhorn_seg.pipeline.settings import Settings

COLUMNS = ["Named", "F1", "Clutter named", "Clutter sure", "Sure and right"]
PICTURES = SHARED / "data" / "pictures"
LIFTED_WORM, LIFTED_PIXEL_UM = "000715_76_YAaDV", 0.176
MUTATED_CELLS = 10
VARIANTS = {
    "Full": {},
    "Unguided": {"atlas_guides": False},
    "Vanilla EM": {"method": "vanilla"},
    "Neither": {"atlas_guides": False, "method": "vanilla"},
}


def truth_of(stack: Path) -> Cells:
    return read_cell_table(stack.with_suffix(".truth.csv")).cells


@cache
def found_in(stack: Path, worm: RenderedWorm, **options) -> tuple[Cells, np.ndarray]:
    settings = Settings(**{"handedness": worm.handedness, **options})
    result = segment(read_stack(stack), fold_atlas(worm.fold), settings)
    return cells_of(result), result.naming.confidence


def summary(worms: list[RenderedWorm], mishap: str = "plain", **options) -> list[float]:
    """The `COLUMNS`, as means over worms. Clutter is whatever lies near no true nucleus."""
    rows = []
    for worm in worms:
        truth = truth_of(worm.tissue(mishap))
        found, confidence = found_in(worm.tissue(mishap), worm, **options)
        far = cdist(found.xyz_um, truth.xyz_um).min(axis=1) > PAIRING_RADIUS_UM
        clutter = (far & (confidence > 0)).sum(), (far & (confidence >= SURE)).sum()
        rows.append([*score(found, truth)[:2], *clutter, *sure_names(found, confidence, truth)])
    *means, sure, right = np.mean(rows, axis=0)
    return [*means, right / sure]


def named_from_true_centres(worm: RenderedWorm) -> float:
    cells = load_worm(worm.name)
    atlas = fold_atlas(worm.fold)
    names = name_cells(cells.xyz_um, cells.colours, atlas, handedness=worm.handedness).names
    return score(replace(cells, names=names), cells).named


def by_folds(worms: list[RenderedWorm]) -> dict[str, list[RenderedWorm]]:
    return {
        "0 and 1": [worm for worm in worms if worm.fold < 2],
        "2 and 3": [worm for worm in worms if worm.fold >= 2],
    }


def plain_table() -> None:
    rows = (
        [title, np.mean([*map(named_from_true_centres, worms)]), *summary(worms)]
        for title, worms in by_folds(rendered_worms()).items()
    )
    print_table(["Folds", "Named, true centres", *COLUMNS], rows)


def default_table() -> None:
    """As a user gets it by default: the handedness is not given."""
    worms = by_folds(rendered_worms())["2 and 3"]
    print_table(["Folds", *COLUMNS], [["2 and 3", *summary(worms, handedness="auto")]])


def mishaps_table() -> None:
    worms = rendered_worms()[::5]
    held_out = by_folds(worms)["2 and 3"]
    rows = ([m, *summary(worms, m), *summary(held_out, m)[:2]] for m in ("plain", *MISHAPS))
    print_table(["Mishap", *COLUMNS, "Folds 2 and 3: Named", "F1"], rows)


def faint_table() -> None:
    """With faint white in a blotchy body."""
    worms = rendered_worms()[::5]
    rows = (
        [
            *(title, f"{len(group)}", np.mean([*map(named_from_true_centres, group)])),
            *summary(group, FAINT_AND_BLOTCHY),
            *summary(group, FAINT_AND_BLOTCHY, atlas_guides=False)[:2],
        ]
        for title, group in {**by_folds(worms), "All": worms}.items()
    )
    print_table(["Folds", "Worms", "Named, true centres", *COLUMNS, "Unguided: Named", "F1"], rows)


def ablation_table() -> None:
    worms = rendered_worms()[::5]
    rows = ([title, *summary(worms, **options)[:3]] for title, options in VARIANTS.items())
    print_table(["Pipeline", *COLUMNS[:3]], rows)


def mutant(worm: RenderedWorm) -> tuple[Path, np.ndarray]:
    """A stack with ten neurons removed and, as its last rows, ten extra nuclei.

    Also where the removed ones were, in that stack's µm (10, 3).
    """
    rng, cells = np.random.default_rng(worm.seed), load_worm(worm.name)
    named = np.flatnonzero(cells.names)
    removed = rng.choice(named, MUTATED_CELLS, replace=False)
    xyz_um = cells.xyz_um
    while len(xyz_um) < len(cells.xyz_um) + MUTATED_CELLS:
        place = cells.xyz_um[rng.choice(named, 2)].mean(axis=0)
        if cdist([place], xyz_um).min() > PAIRING_RADIUS_UM:
            xyz_um = np.r_[xyz_um, [place]]
    colours = np.r_[cells.colours, cells.colours[rng.choice(named, MUTATED_CELLS)]]
    kept = np.setdiff1d(np.arange(len(xyz_um)), removed)
    stem = CACHE / "tissue" / "mutant" / worm.name
    if not stem.with_suffix(".truth.csv").exists():
        stem.parent.mkdir(parents=True, exist_ok=True)
        names = (*cells.names, *[""] * MUTATED_CELLS)
        with stem.with_suffix(".csv").open("w", newline="") as file:
            header = ["name", "x_um", "y_um", "z_um", "red", "green", "blue"]
            csv.writer(file).writerows(
                [header, *([names[i], *xyz_um[i], *colours[i]] for i in kept)]
            )
        size = ["--voxel-size", *map(str, VOXEL_SIZE_UM[worm.dandiset]), "--seed", str(worm.seed)]
        _tool("render_tissue.py", stem.with_suffix(".csv"), stem, *size)
    stack = stem.with_suffix(".tif")
    return stack, xyz_um[removed] + truth_of(stack).xyz_um[0] - xyz_um[kept[0]]


def mutants_table() -> None:
    def counts(worm: RenderedWorm, guided: bool) -> tuple[int, int]:
        stack, vacant = mutant(worm)
        truth, found = truth_of(stack), found_in(stack, worm, atlas_guides=guided)[0]
        pairs = pair_cells(found, truth)
        false = np.delete(found.xyz_um, pairs[:, 0], axis=0)
        invented = (cdist(false, vacant).min(axis=1) < PAIRING_RADIUS_UM).sum()
        return invented, (pairs[:, 1] >= len(truth.names) - MUTATED_CELLS).sum()

    def rows() -> Iterator[list[object]]:
        for title, guided in (("Full", True), ("Unguided", False)):
            invented, extra = np.transpose([counts(w, guided) for w in rendered_worms()[::5]])
            yield [title, str(invented.sum()), str(extra.sum()), str(extra.min())]

    header = ["Pipeline", "Invented, of 80 gaps", "Extra found, of 80", "In the worst worm, of 10"]
    print_table(header, rows())


def lifted(picture: str, pixel_um: float) -> Path:
    stack, truth = CACHE / f"{picture}.tif", PICTURES / f"{picture}.truth.csv"
    if not stack.exists():
        marked = ["--truth", truth] if truth.exists() else []
        _tool(
            "lift_picture.py",
            PICTURES / f"{picture}.png",
            stack,
            "--pixel-size",
            str(pixel_um),
            *marked,
        )
    return stack


def nuclei_in_pictures(**options) -> dict[str, int]:
    """How many nuclei are reported in the boxes that hold only gut, and only neurons."""
    counts = {"gut": 0, "neurons": 0}
    with (PICTURES / "regions.csv").open(newline="") as file:
        boxes = list(csv.DictReader(file))
    for picture, pixel_um in {box["picture"]: float(box["pixel_um"]) for box in boxes}.items():
        stack = read_stack(lifted(Path(picture).stem, pixel_um))
        x, y, _ = cells_of(segment(stack, fold_atlas(0), Settings(**options))).xyz_um.T / pixel_um
        for box in (box for box in boxes if box["picture"] == picture):
            left, right, top, bottom = (float(box[k]) for k in ("x_from", "x_to", "y_from", "y_to"))
            counts[box["holds"]] += int(
                ((left <= x) & (x < right) & (top <= y) & (y < bottom)).sum()
            )
    return counts


def lifted_head_score(**options) -> tuple[float, float]:
    """Named and F1."""
    stack = read_stack(lifted("head_with_gut_nuclei", LIFTED_PIXEL_UM))
    truth = read_cell_table(PICTURES / "head_with_gut_nuclei.truth.csv").cells
    hand = next(row["handedness"] for row in worm_index() if row["worm"] == LIFTED_WORM)
    result = segment(stack, atlas_without_worm(LIFTED_WORM), Settings(handedness=hand, **options))
    return score(cells_of(result), truth)[:2]


def pictures_table() -> None:
    rows = (
        [title, *map(str, nuclei_in_pictures(**options).values()), *lifted_head_score(**options)]
        for title, options in VARIANTS.items()
    )
    header = ["Pipeline", "Nuclei in the gut", "Among the neurons", "Lifted head: Named", "F1"]
    print_table(header, rows)


def _tool(name: str, *arguments: object) -> None:
    subprocess.run([sys.executable, SHARED / "tools" / name, *arguments], check=True)


TABLES = {
    "plain": plain_table,
    "default": default_table,
    "faint": faint_table,
    "ablation": ablation_table,
    "mishaps": mishaps_table,
    "mutants": mutants_table,
    "pictures": pictures_table,
}

if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
