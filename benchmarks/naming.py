"""Naming real worms from their marked centres: python -m benchmarks.naming [--every N] [TABLE...]

Each worm is turned at random and named with an atlas trained without its fold.
"""

import argparse
import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import naming_trials as trials
from benchmarks.markdown import print_table
from benchmarks.naming_trials import Change, Marks, top_five, top_one
from benchmarks.worms import (
    SHARED,
    atlas_of_three,
    atlas_without_lab,
    first_three,
    fold_atlas,
    head_and_tail_atlas,
    load_worm,
    scored_worms,
    turned,
    usual_places,
)
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.frame import align
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.names import class_of, mirror_name
from napari_sinkhorn_seg.atlas.training import train_atlas
from napari_sinkhorn_seg.io.atlases import read_mat_atlas
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.naming.result import SURE, Naming
from napari_sinkhorn_seg.synthetic.samples import draw_animal

Worm = dict[str, str]
PLOT = Path(__file__).parents[1] / "docs" / "images" / "calibration.png"
# The model's constants were chosen on the other two folds.
HELD_OUT_FOLDS = ("2", "3")
ONE_SIDED = {"AQR": -1, "M1": -1, "I6": 1, "M5": 1}
PUBLISHED = {"CPD": "cpd", "fDNC": "fdnc", "StatAtlas": "statatlas", "CRF_ID": "crf_id"}
QUALITY = ["Top-1", "Sure names", "Sure and right", "Calibration error"]


class Run(NamedTuple):
    worm: Worm
    cells: Cells
    naming: Naming
    marks: Marks
    seconds: float


@cache
def _named(name: str, atlas: Atlas, handedness: str, change: Change | None) -> tuple[Naming, float]:
    cells, began = trials.posed(name, change), time.process_time()
    naming = name_cells(cells.xyz_um, cells.colours, atlas, handedness=handedness)
    return naming, time.process_time() - began


def run(
    worms: list[Worm],
    change: Change | None = None,
    *,
    automatic: bool = False,
    published: bool = False,
    atlas_for: Callable[[Worm], Atlas] = lambda worm: head_and_tail_atlas(worm["fold"]),
) -> list[Run]:
    """Unless the labels are to be as `published`, the `MIRRORED` heads' sides are turned."""
    runs = []
    for worm in worms:
        name, atlas = worm["worm"], atlas_for(worm)
        cells, hand = trials.posed(name, change), worm["handedness"]
        if not published:
            cells, hand = turned(name, cells, hand)
        naming, seconds = _named(name, atlas, "auto" if automatic else hand, change)
        marked = trials.mark(cells, naming, atlas)
        runs.append(Run(worm | {"handedness": hand}, cells, naming, marked, seconds))
    return runs


def marks(runs: list[Run]) -> list[Marks]:
    return [one.marks for one in runs]


def quality(found: list[Marks]) -> tuple[float, ...]:
    """The columns `QUALITY`."""
    return top_one(found), *trials.sure_names(found), trials.calibration_error(found)


def after_pins(one: Run) -> tuple[float, float]:
    """Top-1 of all named cells, and of those that were not pinned."""
    pins = trials.least_sure_pins(one.cells, one.naming)
    atlas = head_and_tail_atlas(one.worm["fold"])
    xyz_um, colours, hand = one.cells.xyz_um, one.cells.colours, one.worm["handedness"]
    naming = name_cells(xyz_um, colours, atlas, handedness=hand, pins=pins, start=one.naming)
    right = trials.mark(one.cells, naming, atlas).right
    return right.mean(), (right.sum() - len(pins)) / (len(right) - len(pins))


def measures(worms: list[Worm]) -> dict[str, float]:
    given, automatic = run(worms), run(worms, automatic=True)
    lab_out = run(worms, atlas_for=lambda worm: atlas_without_lab(worm["lab"]))
    pinned, unpinned = np.mean([after_pins(one) for one in given], axis=0)
    return {
        "Top-1, handedness given": top_one(marks(given)),
        "Top-5, handedness given": top_five(marks(given)),
        "Top-1, the worm's lab left out": top_one(marks(lab_out)),
        "Top-1, 10% dropped and 14% false": top_one(marks(run(worms, trials.miscounted))),
        "Top-1, 10 least sure pinned": pinned,
        "The same, not counting the pins": unpinned,
        **_trust(given, "handedness given"),
        **_trust(lab_out, "lab left out"),
        "Mean CPU seconds, handedness automatic": np.mean([one.seconds for one in automatic]),
        "Longest CPU seconds": max(one.seconds for one in automatic),
    }


def _trust(runs: list[Run], case: str) -> dict[str, float]:
    sure, right = trials.sure_names(marks(runs))
    return {
        f"Sure names, {case}": sure,
        f"Sure names that are right, {case}": right,
        f"Calibration error, {case}": trials.calibration_error(marks(runs)),
    }


def targets(worms: list[Worm]) -> None:
    held_out = [worm for worm in worms if worm["fold"] in HELD_OUT_FOLDS]
    every, untouched = measures(worms), measures(held_out)
    header = ["Measure", f"All {len(worms)} worms", f"The {len(held_out)} held out of tuning"]
    print_table(header, [(name, every[name], untouched[name]) for name in every])


def data_sets(worms: list[Worm]) -> None:
    groups = {f"{w['dandiset']} ({w['lab']})": w["dandiset"] for w in worms} | {"All": ""}
    rows = []
    for title, dandiset in groups.items():
        group = [worm for worm in worms if worm["dandiset"].startswith(dandiset)]
        published = [np.mean([float(w[f"{m}_top1"]) for w in group]) for m in PUBLISHED.values()]
        given = marks(run(group, published=True))
        hands = sum(map(_hand_right, run(group, automatic=True, published=True)))
        ours = top_one(given), top_five(given), trials.sure_names(given)[1], hands
        rows.append((title, len(group), *published, *ours))
    header = ["Data set", "Worms", *PUBLISHED, "Ours", "Top-5", "Sure and right", "Hand right"]
    print_table(header, rows)


def handedness(worms: list[Worm]) -> None:
    rows = []
    for labels, published in (("Six heads turned", False), ("As published", True)):
        runs = run(worms, automatic=True, published=published)
        sure = [one for one in runs if one.naming.handedness_probability >= SURE]
        hands = sum(map(_hand_right, runs)), len(sure), sum(map(_hand_right, sure))
        rows.append((labels, *hands, *quality(marks(runs))))
    print_table(["Labels", "Hand right", "Sure hands", "Of them right", *QUALITY], rows)
    agreement = Counter((_own_names_agree(one), _hand_right(one)) for one in runs)
    kinds = {1: "On their usual side", -1: "On the other side", 0: "Not named, or in the middle"}
    rows = [(text, agreement[k, True], agreement[k, False]) for k, text in kinds.items()]
    print_table(["The annotators' AQR, M1, I6 and M5", "Hand right", "Hand wrong"], rows)


def _hand_right(one: Run) -> bool:
    return one.naming.handedness == one.worm["handedness"]


def _own_names_agree(one: Run) -> int:
    """1 if the true names' one-sided cells suit their own L and R, -1 if not, 0 if unclear."""
    rows, targets = usual_places(one.cells, fold_atlas(one.worm["fold"]))
    names = [one.cells.names[row] for row in rows]
    paired = np.array([mirror_name(name) != name for name in names], float)
    leftward = align(one.cells.xyz_um[rows], targets, paired)[:, 1]
    offset_um = sum(ONE_SIDED.get(name, 0) * y for name, y in zip(names, leftward, strict=True))
    return int(np.sign(offset_um)) if abs(offset_um) > 1 else 0


def confusions(worms: list[Worm]) -> None:
    pairs: Counter[tuple[str, ...]] = Counter()
    for one in marks(run(worms)):
        for truth, given in zip(one.truth, one.given, strict=True):
            if given and given == mirror_name(truth) != truth:
                pairs[tuple(sorted((truth, given)))] += 1
            elif given and given != truth:
                classes = map(class_of, (truth, given))
                pairs[tuple(sorted(classes))] += 1
    print_table(["Confused", "Times"], [(" and ".join(p), n) for p, n in pairs.most_common(12)])


def ganglia(worms: list[Worm]) -> None:
    print_ganglia(marks(run(worms)))


def print_ganglia(found: list[Marks]) -> None:
    rows = []
    for name, (confidence, right) in trials.by_ganglion(found).items():
        sure, errors = (
            confidence >= SURE,
            (trials.gap(confidence, right), trials.gap_by_chance(confidence)),
        )
        counts = int(sure.sum()), int((sure & ~right).sum())
        rows.append((name, len(right), right.mean(), confidence.mean(), *counts, *errors))
    header = ["Ganglion", "Cells", "Top-1", "Mean confidence", "Sure names", "Of them wrong"]
    header += ["Calibration error", "By chance alone"]
    print_table(header, sorted(rows, key=lambda row: -row[2]))


def hard_cases(worms: list[Worm]) -> None:
    cases: dict[str, Change | None] = {
        "Unchanged": None,
        "Bent by 90°": trials.bent,
        "Shrunk to 0.55": trials.shrunk,
        "Front half": trials.half(0, 1),
        "Back half": trials.half(0, -1),
        "Left half": trials.half(1, 1),
        "Half dropped": partial(trials.miscounted, dropped=0.5, added=0),
        "Half as many again, all false": partial(trials.miscounted, dropped=0, added=0.5),
        "Jittered by 1.5 µm": trials.jittered,
        "Noisy colours": trials.discoloured,
        "Colour channels out of order": trials.swapped,
        "A random cloud": trials.scattered,
    }
    rows = []
    for case, change in cases.items():
        runs = run(worms, change)
        warned = [" ".join(one.naming.warnings) for one in runs]
        counts = [sum(words in text for text in warned) for words in ("poorly", "wrong order")]
        rows.append((case, *quality(marks(runs)), *counts))
    header = [*QUALITY, "Warned: poor fit", "Warned: channels"]
    print_table([f"{len(worms)} worms", *header], rows)


def own_worms(worms: list[Worm]) -> None:
    """A lab that the atlas has never seen adapts it with three worms, and names its others."""
    named: dict[str, list[Marks]] = {"Without the lab": [], "Adapted": [], "The three alone": []}
    for dandiset, lab in {worm["dandiset"]: worm["lab"] for worm in worms}.items():
        three, start = first_three(dandiset), atlas_without_lab(lab)
        rest = [w for w in worms if w["dandiset"] == dandiset and w["worm"] not in three]
        adapted = train_atlas([load_worm(name) for name in three], start=start)
        for title, atlas in zip(named, (start, adapted, atlas_of_three(dandiset)), strict=True):
            named[title] += marks(run(rest, atlas_for=lambda _, atlas=atlas: atlas))
    rows = [(title, len(found), *quality(found)) for title, found in named.items()]
    print_table(["Atlas", "Worms", *QUALITY], rows)


def mat_atlases(worms: list[Worm]) -> None:
    rows = []
    for file in ("atlas_xx_rgb.mat", "atlas_xo_rgb.mat"):
        for region in ("head", "tail"):
            atlas, rng = _mat_atlas(file, region), np.random.default_rng(0)
            drawn = [
                trials.mark(c, name_cells(c.xyz_um, c.colours, atlas, handedness="right"), atlas)
                for c in (draw_animal(atlas, rng) for _ in range(10))
            ]
            rows.append(
                (atlas.title, "10 drawn from it", top_one(drawn), *trials.sure_names(drawn))
            )
    atlas = _mat_atlas("atlas_xx_rgb.mat", "head")
    real = marks(run(worms, atlas_for=lambda _: atlas))
    rows.append((atlas.title, f"{len(worms)} real", top_one(real), *trials.sure_names(real)))
    print_table(["Atlas", "Animals", "Top-1", "Sure names", "Sure and right"], rows)


def _mat_atlas(file: str, region: str) -> Atlas:
    return read_mat_atlas(SHARED / "data" / "atlases" / file, region)


def plot(worms: list[Worm]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.6), layout="constrained")
    curve, shares = figure.subplots(1, 2)
    curve.plot([0, 1], [0, 1], color="0.7", linewidth=1)
    for automatic, marker, offset in ((False, "o", 0.03), (True, "s", 0.07)):
        cells, stated, found = trials.calibration(
            *trials.pooled(marks(run(worms, automatic=automatic)))
        )
        label = f"Handedness {'automatic' if automatic else 'given'}"
        curve.plot(stated[cells > 0], found[cells > 0], marker=marker, label=label)
        shares.bar(np.arange(trials.BINS) / trials.BINS + offset, cells / cells.sum(), 0.04)
    curve.set(xlabel="Confidence", ylabel="Share of names that are right")
    shares.set(xlabel="Confidence", ylabel="Share of named cells")
    curve.legend(frameon=False)
    figure.savefig(PLOT, dpi=110)


def run_tables(description: str, parts: Sequence[Callable[[list[Worm]], None]]) -> None:
    """Print those of the tables that the command line asks for."""
    tables = {part.__name__.replace("_", "-"): part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(tables))
    parser.add_argument("--every", type=int, default=1, metavar="N", help="use every Nth worm")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"no table {unknown.pop()}; choose from {', '.join(tables)}")
    for name in arguments.tables or tables:
        tables[name](scored_worms()[:: arguments.every])


if __name__ == "__main__":
    naming = [targets, data_sets, handedness, ganglia, confusions, plot, hard_cases]
    run_tables(__doc__, [*naming, own_worms, mat_atlases])
