"""Tails, and several things in view: python -m benchmarks.regions [--every N] [TABLE...]

Heads are named by an atlas trained without their fold, and tails by the bundled one.
"""

import csv
import subprocess
import sys
import time
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

import napari_sinkhorn_seg as seg
from benchmarks import fields
from benchmarks import naming_trials as trials
from benchmarks.markdown import print_table
from benchmarks.naming import Worm, run_tables
from benchmarks.rendered_set import VOXEL_SIZE_UM, RenderedWorm, rendered_worms
from benchmarks.worms import (
    CACHE,
    SHARED,
    atlas_without_lab,
    fold_atlas,
    head_and_tail_atlas,
    load_worm,
    table_of,
    tail_hands,
    worm_index,
)
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.model import Atlas, join_regions
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.naming.result import SURE, Naming
from napari_sinkhorn_seg.pipeline.scoring import score

Layout = Callable[[list[Cells], np.random.Generator], list[Cells]]


def _name(cells: Cells, atlas: Atlas, **options: object) -> Naming:
    return name_cells(cells.xyz_um, cells.colours, atlas, **options)


def _found(naming: Naming) -> tuple[set[str], int]:
    return set(naming.regions) - {""}, naming.animals


def tails(_: list[Worm]) -> None:
    """No option is given: neither the region nor the hand."""
    mat = seg.load_atlas(SHARED / "data" / "atlases" / "atlas_xx_rgb.mat", "auto")
    rows = []
    for title, atlas in (("Bundled", bundled_atlas("auto")), ("atlas_xx_rgb.mat", mat)):
        for kind in ("raw", "aligned"):
            marks, hands = [], 0
            for name, hand in tail_hands().items():
                if name.startswith(kind):
                    naming = _name(cells := trials.posed(name), atlas)
                    marks.append(trials.mark(cells, naming, atlas))
                    hands += naming.handedness == hand
            scores = trials.top_one(marks), *trials.sure_names(marks)
            rows.append((title, f"{len(marks)} {kind}", *scores, hands))
    print_table(["Atlas", "Tails", "Top-1", "Sure names", "Sure and right", "Hand right"], rows)


def found(_: list[Worm]) -> None:
    """Each real table alone. Heads that are in every training set get an atlas of other labs."""
    right, seconds = 0, np.zeros(2)
    for worm in worm_index():
        held_out = worm["fold"] != "train"
        head = fold_atlas(worm["fold"]) if held_out else atlas_without_lab(worm["lab"])
        both, cells = join_regions([head, bundled_atlas("tail")]), trials.posed(worm["worm"])
        _name(cells, head)  # So that neither timing pays for a cache.
        for number, atlas in enumerate((head, both)):
            began = time.process_time()
            naming = _name(cells, atlas)
            seconds[number] += time.process_time() - began
        right += _found(naming) == ({"head"}, 1)
    namings = [_name(trials.posed(name), bundled_atlas("auto")) for name in tail_hands()]
    right_tails = sum(_found(naming) == ({"tail"}, 1) for naming in namings)
    print_table(
        ["Heads found as one head", "Tails found as one tail", "Time for a head, auto over head"],
        [
            (
                f"{right} of {len(worm_index())}",
                f"{right_tails} of {len(namings)}",
                seconds[1] / seconds[0],
            )
        ],
    )


def cord(_: list[Worm]) -> None:
    """Invented stretches of the mid-body, other than those that the calibration is fitted on."""
    stretches = (fields.mid_body(np.random.default_rng(seed)) for seed in range(1000, 1060))
    namings = [_name(cells, bundled_atlas("auto")) for cells in stretches]
    warned = sum("poorly" in " ".join(naming.warnings) for naming in namings)
    surest = max(naming.confidence.max() for naming in namings)
    print_table(["Stretches", "Warned", "Highest confidence"], [(len(namings), warned, surest)])


def _beside(gap_um: float) -> Layout:
    return lambda parts, rng: fields.side_by_side(parts, gap_um, rng)


def _whole(turn: float) -> Layout:
    return lambda parts, rng: fields.whole_animal(*parts, turn, rng)


# Each field has a head, then what the letters stand for: a tail, or another head.
FIELDS: dict[str, tuple[str, Layout]] = {
    "A tail 10 µm beside": ("t", _beside(10)),
    "A tail 4 µm beside": ("t", _beside(4)),
    "A whole animal, straight": ("t", _whole(0)),
    "A whole animal, curled into a ring": ("t", _whole(345)),
    "A second head 10 µm beside": ("h", _beside(10)),
    "A second head 4 µm beside": ("h", _beside(4)),
    "Two more heads, 10 µm apart": ("hh", _beside(10)),
}


def field(worm: Worm, case: str, *, miscounted: bool = False) -> list[Cells]:
    """The parts of one of `FIELDS`, right-handed, this head first; the same on every run."""
    rng = np.random.default_rng(zlib.crc32(worm["worm"].encode()))
    pools = {
        "t": [name for name in tail_hands() if name.startswith("raw")],
        "h": [w["worm"] for w in worm_index() if w["fold"] == worm["fold"] and w != worm],
    }
    kinds, layout = FIELDS[case]
    parts = [
        fields.upright(name) for name in (worm["worm"], *(rng.choice(pools[k]) for k in kinds))
    ]
    parts = layout(parts, rng)
    return [trials.miscounted(part, rng) for part in parts] if miscounted else parts


def measure_field(parts: list[Cells], kinds: str, atlas: Atlas) -> tuple[float, ...]:
    """Found rightly; top-1 lost in the head and in the tail; names and sure names outside both."""
    naming = _name(fields.joined(parts), atlas, handedness="right")
    owners = np.repeat(range(len(parts)), [len(part.names) for part in parts])
    names, named = np.array(naming.names), np.array(naming.names) != ""
    chosen = [0, 1] if kinds == "t" else [np.bincount(owners[named], minlength=1).argmax()]
    losses = [np.nan, np.nan]
    for place, number in enumerate(chosen):
        truth = np.array(parts[number].names)
        alone = _name(parts[number], atlas.parts[place], handedness="right").names
        losses[place] = np.mean(
            (1.0 * (truth == alone) - (truth == names[owners == number]))[truth != ""]
        )
    expected = ({"head", "tail"}, 1) if kinds == "t" else ({"head"}, len(parts))
    outside = named & ~np.isin(owners, chosen)
    sure = outside & (naming.confidence >= SURE)
    return _found(naming) == expected, *losses, outside.sum(), sure.sum()


def in_view(worms: list[Worm], miscounted: bool = False) -> None:
    rows = []
    for case, (kinds, _) in FIELDS.items():
        results = [
            measure_field(
                field(w, case, miscounted=miscounted), kinds, head_and_tail_atlas(w["fold"])
            )
            for w in worms
        ]
        rows.append((case, *np.mean(results, axis=0)))
    header = ["Found rightly", "Top-1 lost: head", "Tail", "Names given outside", "Of them sure"]
    print_table([f"{len(worms)} heads, with", *header], rows)


def in_view_miscounted(worms: list[Worm]) -> None:
    in_view(worms, miscounted=True)


def rendered(worms: list[Worm]) -> None:
    """Lifelike stacks: a head beside a raw tail, and beside another head of its fold."""
    wanted = {worm["worm"] for worm in worms}
    heads = [head for head in rendered_worms() if head.name in wanted]
    raw = [name for name in tail_hands() if name.startswith("raw")]
    rows = []
    for head in heads:
        atlas, tail = head_and_tail_atlas(head.fold), raw[head.seed % len(raw)]
        peers = [h for h in rendered_worms() if h.fold == head.fold and h != head]
        other = min(peers, key=lambda h: (h.dandiset != head.dandiset, h.seed < head.seed)).name
        alone = [_segmented(head, atlas, name)[0][0] for name in (head.name, tail, other)]
        with_tail, regions = _segmented(head, atlas, head.name, tail)
        with_head, animals = _segmented(head, atlas, head.name, other)
        chosen = int(np.argmax(with_head))
        found = regions == ({"head", "tail"}, 1), animals == ({"head"}, 2)
        rows.append(
            (
                alone[0],
                with_tail[0],
                alone[1],
                with_tail[1],
                alone[2 * chosen],
                with_head[chosen],
                *found,
            )
        )
        print(head.name, np.round(rows[-1], 3), file=sys.stderr, flush=True)
    mean = np.mean(rows, axis=0)
    print_table(
        [f"{len(heads)} stacks each", "Named alone", "Named together", "Found rightly"],
        [
            ("A head beside a tail", *mean[0:2], mean[6]),
            ("That tail", *mean[2:4], mean[6]),
            ("The chosen one of two heads", *mean[4:6], mean[7]),
        ],
    )


def _segmented(head: RenderedWorm, atlas: Atlas, *names: str) -> tuple[list[float], tuple]:
    """The share named in each part of a stack with the head's optics and hand; what was found."""
    stack = head.tissue() if names == (head.name,) else _render(head, names)
    result = seg.segment(seg.read_stack(stack), atlas, handedness=head.handedness)
    xyz_um = np.array([nucleus.xyz_um for nucleus in result.nuclei])
    cells = Cells(xyz_um, None, tuple(nucleus.name for nucleus in result.nuclei))
    with stack.with_suffix(".truth.csv").open(newline="", encoding="utf-8") as file:
        truth = list(csv.DictReader(file))
    shares = []
    for part in range(1, len(names) + 1):
        own = [row for row in truth if row["part"] == str(part)]
        places = np.array([[row[f"{axis}_um"] for axis in "xyz"] for row in own], float)
        shares.append(score(cells, Cells(places, None, tuple(row["name"] for row in own))).named)
    return shares, _found(result.naming)


def _render(head: RenderedWorm, names: tuple[str, ...]) -> Path:
    stem = CACHE / "beside" / head.name / "+".join(names)
    if not stem.with_suffix(".truth.csv").exists():
        stem.parent.mkdir(parents=True, exist_ok=True)
        first, *second = (_table_with_hand(name, head.handedness, stem.parent) for name in names)
        options = ["--voxel-size", *map(str, VOXEL_SIZE_UM[head.dandiset]), f"--seed={head.seed}"]
        options += [f"--beside={table}" for table in second]
        tool = SHARED / "tools" / "render_tissue.py"
        subprocess.run([sys.executable, tool, first, stem, *options], check=True)
    return stem.with_suffix(".tif")


def _table_with_hand(name: str, hand: str, folder: Path) -> Path:
    """One microscope gives everything in view the same hand, so a table may need mirroring."""
    if (tail_hands() | {w["worm"]: w["handedness"] for w in worm_index()})[name] == hand:
        return table_of(name)
    cells = load_worm(name)
    values = np.hstack([cells.xyz_um * [1, -1, 1], cells.colours]).tolist()
    with (path := folder / f"mirrored-{name}.csv").open("w", newline="", encoding="utf-8") as file:
        rows = [[cell, *row] for cell, row in zip(cells.names, values, strict=True)]
        csv.writer(file).writerows(
            [["name", "x_um", "y_um", "z_um", "red", "green", "blue"], *rows]
        )
    return path


if __name__ == "__main__":
    run_tables(__doc__, [tails, found, cord, in_view, in_view_miscounted, rendered])
