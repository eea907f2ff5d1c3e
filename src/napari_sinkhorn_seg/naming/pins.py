"""Names that the user has settled, as constraints on the matching."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from napari_sinkhorn_seg.atlas.names import canonical_name
from napari_sinkhorn_seg.errors import InputError

Solver = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

# Users err too, so one pin can count only so much against a pose or a hand.
_LEAST_ODDS = 1e-4
# What a name marked unsure multiplies its pair's odds by. A guess: enough to break a tie.
_HINT_ODDS = 10.0


@dataclass(frozen=True, eq=False)
class Pins:
    """Pinned names by row, and for those that the atlas has, their rows (P,) and columns (P,)."""

    names: Mapping[int, str]
    rows: np.ndarray
    columns: np.ndarray
    hints: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of(cls, pins: Mapping[int, str], count: int, atlas_names: tuple[str, ...]) -> "Pins":
        """For `count` cells. A name of the atlas takes its spelling; any other stays as typed."""
        column_of = {name: column for column, name in enumerate(atlas_names)}
        names: dict[int, str] = {}
        row_of: dict[str, int] = {}
        for row, typed in sorted(pins.items()):
            if not 0 <= row < count:
                raise InputError(f"Row {row} cannot be pinned. Give a row from 0 to {count - 1}.")
            name = typed if typed in column_of else canonical_name(typed)
            if name in row_of:
                raise InputError(
                    f"Cells {row_of[name] + 1} and {row + 1} are both named {name}. "
                    "Clear or change one of the two names."
                )
            if name in column_of:
                row_of[name] = row
            names[int(row)] = name if name in column_of else typed
        columns = [column_of[name] for name in row_of]
        return cls(names, np.array(list(row_of.values()), int), np.array(columns, int))

    def with_hints(self, hints: Mapping[int, str], atlas_names: tuple[str, ...]) -> "Pins":
        """Add unsure names by row. Those that the atlas lacks say nothing."""
        names = {row: canonical_name(typed) for row, typed in hints.items()}
        pairs = [(row, atlas_names.index(n)) for row, n in names.items() if n in atlas_names]
        return replace(self, hints=tuple(pairs))

    def favour_hints(self, odds: np.ndarray) -> None:
        """Raise the hinted pairs of (N, K) odds, in place."""
        for pair in self.hints:
            odds[pair] *= _HINT_ODDS

    def impose(self, plan: np.ndarray) -> np.ndarray:
        """Make a (..., N, K) plan obey the pins, in place."""
        self._clear(plan)[..., self.rows, self.columns] = 1
        return plan

    def match(self, odds: np.ndarray, solve: Solver) -> tuple[np.ndarray, np.ndarray]:
        """Solve for the free cells, using up `odds`; the pinned pairs add to the evidence."""
        pinned = np.log(odds[..., self.rows, self.columns] + _LEAST_ODDS).sum(axis=-1)
        plan, evidence = solve(self._clear(odds))
        return self.impose(plan), evidence + pinned

    def _clear(self, values: np.ndarray) -> np.ndarray:
        values[..., list(self.names), :] = 0
        values[..., self.columns] = 0
        return values
