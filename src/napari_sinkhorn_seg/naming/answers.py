"""A person's doubtful answers, and how far they may move the probabilities of names.

They never enter the registration, so a wrong one cannot bend the pose or decide the hand.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.atlas.names import canonical_name
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.naming.result import SURE

# How often an answer is right: "probably this neuron" (as seen in a trial of the review), and
# "this class, on either side" (a guess).
NAME_RIGHT = 2 / 3
_CLASS_RIGHT = 0.9
# Among how many plausible names a person who errs chooses. A guess.
_PLAUSIBLE_ERRORS = 2.5
# The most that a probability can reach through doubtful answers; it reads below `SURE` if rounded.
_NEARLY_SURE = SURE - 0.01


@dataclass(frozen=True, eq=False)
class Answers:
    """What was said with doubt of N cells, for the K neurons of an atlas.

    Attributes:
        odds: (N, K) the factor on the odds of each pair.
        allowed: for each row that has a belief, the columns from which its name must come.
        other_names: by row, the believed names that the atlas lacks.
    """

    odds: np.ndarray
    allowed: dict[int, list[int]]
    other_names: dict[int, str]

    @classmethod
    def of(
        cls,
        hints: Mapping[int, str],
        beliefs: Mapping[int, tuple[str, ...]],
        count: int,
        atlas_names: tuple[str, ...],
    ) -> "Answers":
        """For `count` cells; `hints` and `beliefs` are as in `name_cells`."""
        column_of = {name: column for column, name in enumerate(atlas_names)}
        answers = cls(np.ones((count, len(atlas_names))), {}, {})
        for row, typed in ({row: (name,) for row, name in hints.items()} | dict(beliefs)).items():
            if not 0 <= row < count:
                raise InputError(f"There is no row {row}. Give a row from 0 to {count - 1}.")
            names = [name if name in column_of else canonical_name(name) for name in typed]
            columns = [column_of[name] for name in names if name in column_of]
            right = _CLASS_RIGHT if len(names) > 1 else NAME_RIGHT
            factor = _PLAUSIBLE_ERRORS * right / (1 - right)
            answers.odds[row, columns] = factor
            if row in beliefs:
                answers.allowed[row] = columns
                if not columns:
                    answers.odds[row] /= factor
                if not columns and len(typed) == 1 and names[0]:
                    answers.other_names[row] = typed[0]
        return answers

    def without(self, rows: Collection[int], columns: Collection[int]) -> "Answers":
        """Less the rows and the columns that are settled."""
        return Answers(
            self.odds,
            {
                row: [column for column in among if column not in columns]
                for row, among in self.allowed.items()
                if row not in rows
            },
            {row: name for row, name in self.other_names.items() if row not in rows},
        )

    @property
    def given(self) -> bool:
        return bool((self.odds != 1).any())


def never_newly_sure(swayed: np.ndarray, unswayed: np.ndarray) -> np.ndarray:
    """The (N, K) probabilities with doubtful answers, held back toward those without them.

    A cell is held just short of any name, or lack of one, that only the answers would make sure.
    """
    after, before = (np.column_stack([p, 1 - p.sum(axis=1)]) for p in (swayed, unswayed))
    best = np.arange(len(after)), after.argmax(axis=1)
    after, before = after[best], before[best]
    held = (after > _NEARLY_SURE) & (before < SURE) & (after > before)
    share = np.ones(len(after))
    share[held] = np.maximum(_NEARLY_SURE - before[held], 0) / (after - before)[held]
    return unswayed + share[:, None] * (swayed - unswayed)
