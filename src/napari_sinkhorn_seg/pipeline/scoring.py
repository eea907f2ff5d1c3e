"""How well found nuclei and their names agree with cells that are known."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.names import mirror_name
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline.pairing import pair_points

PAIRING_RADIUS_UM = 3.0
# Marks for each nucleus. A guess: annotators who mean to mark every neuron reach more.
_COMPLETE = 0.85
# Names on the wrong side, which must also outnumber those on the right one, to blame the hand.
_FEWEST_SWAPPED = 3


@dataclass(frozen=True)
class Difference:
    """A true name that the result does not give to that cell.

    Attributes:
        kind: "side" where only L and R are exchanged.
        name, confidence: the result's; "" and 0 where it has none.
        xyz_um: of the mark.
    """

    true_name: str
    kind: Literal["name", "side", "unnamed", "not found"]
    name: str
    confidence: float
    xyz_um: Triple


@dataclass(frozen=True, kw_only=True)
class Score:
    """Counts of cells. A mark and a nucleus are partners, one to one, within 3 µm.

    Attributes:
        nuclei, marked: the cells of the result, and of the truth.
        found: the marks that have a partner.
        error_um: the median distance between partners; NaN if there are none.
        true_names, right: the marks that have a name, and those whose partner bears it.
        right_if_flipped: the same with L and R exchanged in the result.
        sure, sure_right: partners of named marks with a sure automatic name, and the right ones.
        sure_elsewhere: sure names on other nuclei, though the truth gives the name to a mark.
        by_person: partners of named marks that a person named in the result itself.
        differences: the most confident first.
    """

    nuclei: int
    marked: int
    found: int
    error_um: float
    true_names: int
    right: int
    right_if_flipped: int
    sure: int
    sure_right: int
    sure_elsewhere: int
    by_person: int
    differences: tuple[Difference, ...]

    @property
    def named(self) -> float:
        """The share of the true names that are right."""
        return self.right / max(self.true_names, 1)

    @property
    def f1(self) -> float:
        """Of detection. It means little if the truth is `partial`."""
        return 2 * self.found / max(self.nuclei + self.marked, 1)

    @property
    def partial(self) -> bool:
        """Whether the truth marks only some cells, so that an unmarked nucleus is no error."""
        return self.marked < _COMPLETE * self.nuclei

    @property
    def hand_is_wrong(self) -> bool:
        swapped = sum(difference.kind == "side" for difference in self.differences)
        return swapped >= _FEWEST_SWAPPED and self.right_if_flipped > self.right


def pair_cells(found: Cells, truth: Cells) -> np.ndarray:
    """(M, 2) rows of `found` and of `truth`, one to one, within the paper's radius of 3 µm."""
    return pair_points(found.xyz_um, truth.xyz_um, PAIRING_RADIUS_UM)


class Accuracy(NamedTuple):
    """The three figures of a `Score` that the demo and the benchmarks give."""

    named: float
    f1: float
    error_um: float


def score(found: Cells, truth: Cells) -> Accuracy:
    compared = compare(found, truth, np.zeros(len(found.names)))
    return Accuracy(compared.named, compared.f1, compared.error_um)


def compare(found: Cells, truth: Cells, confidence: np.ndarray) -> Score:
    """`confidence` (N,) is that of the names of `found`, and 1 where a person gave the name."""
    is_sure = np.array(found.names, bool) & (confidence >= SURE) & (confidence < 1)
    pairs = pair_cells(found, truth)
    apart = np.linalg.norm(found.xyz_um[pairs[:, 0]] - truth.xyz_um[pairs[:, 1]], axis=1)
    true_name = {row: truth.names[mark] for row, mark in pairs.tolist() if truth.names[mark]}
    right = [row for row, name in true_name.items() if found.names[row] == name]
    elsewhere = np.isin(found.names, truth.names)
    elsewhere[list(true_name)] = False

    partner_of, differences = dict(pairs[:, ::-1].tolist()), []
    for mark, true in enumerate(truth.names):
        row, place = partner_of.get(mark), tuple(truth.xyz_um[mark].tolist())
        if true and row is None:
            differences.append(Difference(true, "not found", "", 0.0, place))
        elif true and row is not None and (name := found.names[row]) != true:
            other: Literal["side", "name"] = "side" if mirror_name(name) == true else "name"
            kind = other if name else "unnamed"
            differences.append(Difference(true, kind, name, float(confidence[row]), place))
    return Score(
        nuclei=len(found.names),
        marked=len(truth.names),
        found=len(pairs),
        error_um=float(np.median(apart)) if len(pairs) else math.nan,
        true_names=sum(map(bool, truth.names)),
        right=len(right),
        right_if_flipped=sum(mirror_name(found.names[r]) == name for r, name in true_name.items()),
        sure=int(is_sure[list(true_name)].sum()),
        sure_right=int(is_sure[right].sum()),
        sure_elsewhere=int((is_sure & elsewhere).sum()),
        by_person=int((confidence[list(true_name)] == 1).sum()),
        differences=tuple(sorted(differences, key=lambda each: -each.confidence)),
    )
