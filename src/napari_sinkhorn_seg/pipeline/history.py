"""Undo and redo. Results never change, so each step is simply kept."""

from collections.abc import Iterator
from dataclasses import is_dataclass
from typing import Any, NamedTuple

import numpy as np

from napari_sinkhorn_seg.pipeline.result import Result

# Measured on a rendered head: a name edit holds 1 MB and a centre edit 2 to 6 MB. This keeps
# the 250 edits that check a whole head, even if a fifth of them move a centre.
MOST_BYTES = 500_000_000


class _Step(NamedTuple):
    """`size` is the bytes of the arrays that the step before does not share."""

    result: Result
    action: Any
    size: int


class History:
    """The results of one review. The oldest go once the rest hold `most_bytes`."""

    def __init__(self, result: Result, most_bytes: int = MOST_BYTES) -> None:
        self._steps, self._undone = [_Step(result, None, 0)], list[_Step]()
        self._most_bytes = most_bytes

    @property
    def current(self) -> Result:
        return self._steps[-1].result

    @property
    def action(self) -> Any:
        """The caller's note on the edit that made `current`; None at the start."""
        return self._steps[-1].action

    @property
    def can_undo(self) -> bool:
        return len(self._steps) > 1

    @property
    def can_redo(self) -> bool:
        return bool(self._undone)

    def push(self, result: Result, action: Any = None) -> None:
        shared = {id(array) for array in _arrays(self.current)}
        size = sum(array.nbytes for array in _arrays(result) if id(array) not in shared)
        self._steps.append(_Step(result, action, size))
        self._undone.clear()
        while len(self._steps) > 2 and sum(s.size for s in self._steps[1:]) > self._most_bytes:
            del self._steps[0]

    def undo(self) -> Result:
        """The result now current; unchanged if there is nothing to undo."""
        if self.can_undo:
            self._undone.append(self._steps.pop())
        return self.current

    def redo(self) -> Result:
        if self._undone:
            self._steps.append(self._undone.pop())
        return self.current


def _arrays(record: object) -> Iterator[np.ndarray]:
    """Those of a record and of the records in it, cached ones included."""
    for value in list(vars(record).values()):
        if isinstance(value, np.ndarray):
            yield value
        elif is_dataclass(value):
            yield from _arrays(value)
