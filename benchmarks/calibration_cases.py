"""The cells, each with its true name, on which the calibration is fitted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import starmap

import numpy as np

from benchmarks import fields
from benchmarks import naming_trials as trials
from benchmarks.regions import FIELDS, field
from benchmarks.rendered import cells_of
from benchmarks.rendered_set import FAINT_AND_BLOTCHY, RenderedWorm, rendered_worms
from benchmarks.worms import (
    CACHE,
    MIRRORED,
    SHARED,
    atlas_of_three,
    atlas_without_lab,
    first_three,
    head_and_tail_atlas,
    scored_worms,
    tail_hands,
    turned,
    worm_index,
)
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.io.atlases import read_mat_atlas
from napari_sinkhorn_seg.io.stacks import read_stack
from napari_sinkhorn_seg.io.tables.cell_table import read_cell_table
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.pipeline.scoring import pair_cells

UNKNOWN = "?"
KEPT = CACHE / "calibration"


@dataclass(frozen=True, eq=False)
class Case:
    """Cells whose names are "" for no neuron, and `UNKNOWN` where the annotators gave none.

    Attributes:
        hand: the true one; "" if the cells are no region of the atlas.
        fold: the worm's own, or else an arbitrary one.
        parts: (N,) the head, tail or trunk that each cell belongs to; None if there is only one.
        pins: true names that are given, by row.
        weights: (N,) as in `CellsInView`; None if all are neurons.
    """

    cells: Cells
    atlas: Atlas
    hand: str
    fold: str
    parts: np.ndarray | None = None
    pins: dict[int, str] | None = None
    weights: np.ndarray | None = None


def _marked(cells: Cells) -> Cells:
    return replace(cells, names=tuple(name or UNKNOWN for name in cells.names))


def _real(worm: dict, atlas: Atlas, change: trials.Change | None = None, seed: int = 0) -> Case:
    def marked(cells: Cells, rng: np.random.Generator) -> Cells:
        return change(_marked(cells), rng) if change else _marked(cells)

    cells, hand = turned(worm["worm"], trials.posed(worm["worm"], marked, seed), worm["handedness"])
    return Case(cells, atlas, hand, worm["fold"])


def _tails() -> list[dict[str, str]]:
    hands = tail_hands().items()
    return [{"worm": t, "handedness": h, "fold": str(n % 4)} for n, (t, h) in enumerate(hands)]


def _heads_and_tails(every: int) -> list[tuple[dict[str, str], Atlas]]:
    heads = [(worm, head_and_tail_atlas(worm["fold"])) for worm in scored_worms()[::every]]
    return heads + [(tail, bundled_atlas("auto")) for tail in _tails()]


def as_marked() -> Iterator[Case]:
    return (_real(worm, atlas) for worm, atlas in _heads_and_tails(1))


def lab_left_out() -> Iterator[Case]:
    return (_real(worm, atlas_without_lab(worm["lab"])) for worm in worm_index())


def other_atlases() -> Iterator[Case]:
    """A lab's own of three worms, unless their sides are mirrored; and NeuroPAL_ID's."""
    for worm in scored_worms()[::2]:
        if {worm["worm"], *MIRRORED}.isdisjoint(first_three(worm["dandiset"])):
            yield _real(worm, atlas_of_three(worm["dandiset"]))
    file = SHARED / "data" / "atlases" / "atlas_xx_rgb.mat"
    for worms, region in ((scored_worms()[1::4], "head"), (_tails(), "tail")):
        atlas = read_mat_atlas(file, region)
        yield from (_real(worm, atlas) for worm in worms)


def miscounted() -> Iterator[Case]:
    return (_real(worm, atlas, trials.miscounted) for worm, atlas in _heads_and_tails(2))


def spoiled() -> Iterator[Case]:
    """Heads once and tails three times; in every fifth case a person has named five cells."""
    pairs = _heads_and_tails(1)
    for seed, (worm, atlas) in enumerate(pairs + 2 * pairs[-len(_tails()) :]):
        case = _real(worm, atlas, trials.spoiled, seed)
        rows = {name: row for row, name in enumerate(case.cells.names) if name in atlas.names}
        pins = {row: name for name, row in list(rows.items())[:5]}
        yield replace(case, pins=None if seed % 5 else pins)


def no_region() -> Iterator[Case]:
    """Stretches of cord, random clouds, and heads and tails given the atlas of the other."""

    def unnamed(case: Case) -> Case:
        return replace(
            case, cells=replace(case.cells, names=("",) * len(case.cells.names)), hand=""
        )

    for seed in range(120):
        cord = fields.mid_body(np.random.default_rng(seed))
        yield Case(cord, bundled_atlas("auto" if seed % 4 == 0 else "tail"), "", str(seed // 30))
    for worm, atlas in _heads_and_tails(4):
        cloud = _real(worm, atlas, lambda c, rng: trials.scattered(trials.spoiled(c, rng), rng))
        yield unnamed(cloud)
        other = atlas.select("head" if worm["worm"] in tail_hands() else "tail")
        yield unnamed(_real(worm, other, None if other.region == "head" else trials.spoiled))


def several_in_view() -> Iterator[Case]:
    hard = [name for name in FIELDS if "4 µm" in name or "whole" in name]
    for number, worm in enumerate(w for w in scored_worms() if w["worm"] not in MIRRORED):
        rng = np.random.default_rng(number)
        parts = field(worm, hard[number % len(hard)])
        parts = [_marked(part) if any(part.names) else part for part in parts]
        parts = [trials.miscounted(part, rng) for part in parts] if number % 3 else parts
        owners = np.repeat(range(len(parts)), [len(part.names) for part in parts])
        atlas = head_and_tail_atlas(worm["fold"])
        yield Case(fields.joined(parts), atlas, "right", worm["fold"], owners)


def renders() -> list[tuple[RenderedWorm, str]]:
    """The tissue set, and every fifth worm of it with each of three mishaps."""
    worms = rendered_worms()
    mishaps = [(worm, one) for one in ("dim", "bleed", FAINT_AND_BLOTCHY) for worm in worms[::5]]
    return [(worm, "plain") for worm in worms] + mishaps


def segmented_render(worm: RenderedWorm, mishap: str) -> Case:
    """The nuclei that a run with default settings finds, as naming is given them; cached."""
    path, atlas = KEPT / f"{mishap} {worm.name}.npz", head_and_tail_atlas(worm.fold)
    if not path.exists():
        stack = worm.tissue(mishap)
        result = segment(read_stack(stack), atlas)
        truth = _marked(read_cell_table(stack.with_suffix(".truth.csv")).cells)
        paired = dict(pair_cells(cells_of(result), truth))
        blobs = result.fit.blobs.take(result.fit.blobs.live)
        KEPT.mkdir(parents=True, exist_ok=True)
        np.savez(
            path,
            xyz_um=blobs.xyz_um,
            colours=result.voxels.colours(blobs.cores),
            names=[truth.names[paired[n]] if n in paired else "" for n in range(len(blobs.labels))],
            weights=1 - 1 / (1 + np.nan_to_num(blobs.neuron_odds, nan=np.inf)),
        )
    found = np.load(path)
    cells = Cells(found["xyz_um"], found["colours"], tuple(found["names"].tolist()))
    cells, hand = turned(worm.name, cells, worm.handedness)
    return Case(cells, atlas, hand, str(worm.fold), weights=found["weights"])


def segmented() -> Iterator[Case]:
    return starmap(segmented_render, renders())


KINDS: dict[str, Callable[[], Iterator[Case]]] = {
    kind.__name__: kind
    for kind in (
        as_marked,
        lab_left_out,
        other_atlases,
        miscounted,
        spoiled,
        no_region,
        several_in_view,
        segmented,
    )
}
