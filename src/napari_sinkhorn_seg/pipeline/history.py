"""Undo and redo. Results never change, so each step is simply kept."""

from collections import deque

from napari_sinkhorn_seg.pipeline.result import Result

# A step holds under 2 MB; checking a whole head takes about 250.
_MOST_STEPS = 1000


class History:
    def __init__(self, result: Result) -> None:
        self.current = result
        self._past: deque[Result] = deque(maxlen=_MOST_STEPS)
        self._undone: list[Result] = []

    @property
    def can_undo(self) -> bool:
        return bool(self._past)

    @property
    def can_redo(self) -> bool:
        return bool(self._undone)

    def push(self, result: Result) -> None:
        self._past.append(self.current)
        self._undone.clear()
        self.current = result

    def undo(self) -> Result:
        """The result now current; unchanged if there is nothing to undo."""
        if self._past:
            self._undone.append(self.current)
            self.current = self._past.pop()
        return self.current

    def redo(self) -> Result:
        if self._undone:
            self._past.append(self.current)
            self.current = self._undone.pop()
        return self.current
