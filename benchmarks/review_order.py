"""What a review costs in each order, and what a user's doubtful answers do to the sure names.

    python -m benchmarks.review_order [pages|doubt|singly]... [--each WORMS PER DATA SET]

A simulated user answers for the cells that the review offers. The worms are the real tables of the
densely marked heads, each named by an atlas trained without its fold, with the handedness given. A
cell that its annotators left without a usable name is confirmed as having none. The true names
reach the naming only as those answers.
"""

import argparse
from collections.abc import Iterator

import numpy as np

from benchmarks.markdown import print_table
from benchmarks.worms import fold_atlas, load_worm, scored_worms
from napari_sinkhorn_seg.atlas.names import ganglion_of
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline.review import (
    PAGE_SIZE,
    RULED_OUT,
    certainties,
    ganglia,
    review_order,
)

DENSE = ("000541", "000472", "000692", "000714")
GOAL, MOST_PAGES = 0.99, 12
WRONG_IN_VENTRAL = 1 / 3


class Review:
    """One worm, named again after each round of answers."""

    def __init__(self, worm: dict[str, str]) -> None:
        self.cells, self.atlas = load_worm(worm["worm"]), fold_atlas(worm["fold"])
        self.hand, names = worm["handedness"], self.cells.names
        self.usable = np.array([n in self.atlas.names and names.count(n) == 1 for n in names])
        self.truth = np.where(self.usable, names, "")
        self.pins: dict[int, str] = {}
        self.beliefs: dict[int, tuple[str, ...]] = {}
        self.naming = None
        self.solve()

    def solve(self) -> None:
        self.naming = name_cells(
            self.cells.xyz_um,
            self.cells.colours,
            self.atlas,
            handedness=self.hand,
            pins=self.pins,
            beliefs=self.beliefs,
            start=self.naming,
        )
        self.right = self.naming.names == self.truth
        self.certainty = certainties(self.naming)

    def answer(self, row: int, name: str, *, probably: bool = False) -> None:
        """As in the window, a name is taken from any cell that was given it before."""
        if name:
            self.pins = {at: given for at, given in self.pins.items() if given != name}
            self.beliefs = {at: given for at, given in self.beliefs.items() if given != (name,)}
        if probably:
            self.beliefs[row] = (name,)
        else:
            self.pins[row] = name

    def unanswered(self) -> list[int]:
        """Least sure first."""
        answered = self.pins.keys() | self.beliefs.keys()
        return [row for row in np.argsort(self.certainty).tolist() if row not in answered]

    def unsure(self) -> list[int]:
        return [row for row in self.unanswered() if self.certainty[row] < SURE]

    @property
    def share_right(self) -> float:
        return float(self.right[self.usable].mean())


def in_pages(worm: dict[str, str]) -> np.ndarray:
    """(3, pages + 1): the share right, the corrections so far, and whether any cell is unsure."""
    review, corrections, steps = Review(worm), 0, []
    for _ in range(MOST_PAGES + 1):
        steps.append((review.share_right, corrections, bool(review.unsure())))
        for row in review.unanswered()[:PAGE_SIZE]:
            corrections += not review.right[row]
            review.answer(row, str(review.truth[row]))
        review.solve()
    return np.transpose(steps)


def pages(worms: list[dict[str, str]]) -> None:
    right, corrections, unsure = np.stack([in_pages(worm) for worm in worms], axis=1)
    print_table(
        ("Pages", "Right", "Worms at 99%", "Corrections", "Worms with an unsure cell left"),
        [
            (
                page,
                *(
                    float(each[:, page].mean())
                    for each in (right, right >= GOAL, corrections, unsure)
                ),
            )
            for page in range(MOST_PAGES + 1)
        ],
    )
    needed = np.where((right >= GOAL).any(axis=1), (right >= GOAL).argmax(axis=1), MOST_PAGES + 1)
    print(
        f"Pages until a worm is 99% right: mean {needed.mean():.1f}, median {np.median(needed):g}"
    )


def with_errors(worm: dict[str, str], seed: int, *, probably: bool) -> list[int]:
    """Review in pages until nothing is unsure. A wrong answer is the likeliest wrong name."""
    review = Review(worm)
    errs = np.random.default_rng(seed).random(len(review.truth)) < WRONG_IN_VENTRAL
    # Each cell is answered once, even if a later answer takes its name, so that the review ends.
    seen: set[int] = set()
    while page := [row for row in review.unsure() if row not in seen][:PAGE_SIZE]:
        for row in page:
            name = str(review.truth[row])
            ventral = ganglion_of(name) == "Ventral ganglion"
            if ventral and errs[row]:
                ranked = (review.atlas.names[k] for k in np.argsort(-review.naming.unaided[row]))
                name = next(n for n in ranked if n != name and n not in review.pins.values())
            review.answer(row, name, probably=ventral and probably)
        seen.update(page)
        review.solve()
    naming = review.naming
    pinned = np.isin(np.arange(len(review.truth)), list(review.pins))
    doubted = np.isin(np.arange(len(review.truth)), list(review.beliefs))
    sure = review.usable & ~doubted & (naming.confidence >= SURE)
    evidence = np.array(
        [
            row[naming.neurons.index(n)] if n else 1
            for n, row in zip(naming.names, naming.unaided, strict=True)
        ]
    )
    opposed = pinned & review.usable & (evidence < RULED_OUT)
    groups = sure, sure & ~pinned, pinned & review.usable, opposed
    return [int(count) for rows in groups for count in (rows.sum(), (rows & review.right).sum())]


def doubt(worms: list[dict[str, str]]) -> None:
    rows = []
    for title, probably in ("certain", False), ("probably", True):
        counts = [with_errors(worm, seed, probably=probably) for seed, worm in enumerate(worms)]
        sure, automatic, (given, right), (opposed, unjustly) = np.sum(counts, axis=0).reshape(4, 2)
        shares = sure[0] / len(worms), sure[1] / sure[0], automatic[1] / automatic[0]
        pointed_out = f"{opposed - unjustly} of {given - right}", f"{unjustly} of {right}"
        rows.append((title, *map(float, shares), *pointed_out))
    print_table(
        (
            *("The user says", "Sure names a worm", "Right", "Right, automatic ones alone"),
            *("Wrong confirmations pointed out", "Right ones pointed out"),
        ),
        rows,
    )


def one_at_a_time(worm: dict[str, str], *, by_ganglion: bool) -> tuple[float, int, int]:
    """The share right at the end, the decisions, and the moves to another ganglion."""
    review, current, moves = Review(worm), "", 0
    while unsure := review.unsure():
        places = ganglia(review.naming, review.atlas)
        row = (
            review_order(unsure, review.certainty, places, current)[0] if by_ganglion else unsure[0]
        )
        moves += bool(current) and places[row] != current
        current = places[row]
        review.answer(row, str(review.truth[row]))
        review.solve()
    return review.share_right, len(review.pins), moves


def singly(worms: list[dict[str, str]]) -> None:
    print_table(
        ("Order", "Right after", "Decisions", "Moves between ganglia"),
        [
            (title, *np.mean([one_at_a_time(w, by_ganglion=grouped) for w in worms], axis=0))
            for title, grouped in (("Least sure first", False), ("Ganglion by ganglion", True))
        ],
    )


def dense_worms(each: int | None) -> Iterator[dict[str, str]]:
    for dandiset in DENSE:
        yield from [worm for worm in scored_worms() if worm["dandiset"] == dandiset][:each]


def main() -> None:
    parts = {"pages": pages, "doubt": doubt, "singly": singly}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--each", type=int)
    args = parser.parse_args()
    worms = list(dense_worms(args.each))
    print(f"{len(worms)} worms")
    for part in args.parts:
        parts[part](worms)


if __name__ == "__main__":
    main()
