"""Where to write each name on a picture, so that it is plain which nucleus it belongs to.

All is in pixels. Lengths and costs were chosen by eye, on heads rendered from real worms.
"""

import numpy as np

_CELL = 2  # Side of a square of the grid that records what is taken.
_GAPS = np.array([2, 8, 16, 26, 38, 52, 70, 92, 118, 150])  # From a nucleus's edge to its name.
_ANGLES = np.linspace(0, 2 * np.pi, 20, endpoint=False) - np.pi / 2
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
# Where a leader line and a box are tried against the grid, as fractions of their size.
_ALONG_LEADER = np.linspace(0.15, 1, 14)
_ACROSS_BOX, _DOWN_BOX = np.linspace(0, 1, 7), np.linspace(0, 1, 3)
# Each fault costs as much as a leader line that is longer by this.
_OVER_NUCLEUS, _OVER_NAME, _UNDER_LEADER, _CROSSING = 2000, 4000, 500, 25
_MOST_TRIES = 8


def place_names(
    dots: np.ndarray,
    rows: list[int],
    sizes: np.ndarray,
    picture: tuple[int, int],
    *,
    radius: float = 6,
    strict: bool = False,
) -> np.ndarray:
    """Give each name the nearest place where it covers no nucleus, name or leader line.

    Args:
        dots: (N, 2) the centres of all nuclei, as (x, y).
        rows: the R dots to name.
        sizes: (R, 2) width and height of each name.
        picture: its width and height.
        radius: of a nucleus.
        strict: leave out a name that has no such place, and serve `rows` in their order. Otherwise
            the most crowded come first, and such a name takes the place with the fewest faults.

    Returns:
        (R, 4) boxes as (left, top, right, bottom); NaN for a name that is left out.
    """
    placed = np.full((len(rows), 4), np.nan)
    if min(picture) <= 0 or not len(rows):
        return placed
    page = _Page(dots, radius, picture)
    crowding = np.exp(-np.linalg.norm(dots[rows, None] - dots, axis=2) / 60).sum(axis=1)
    for place in range(len(rows)) if strict else np.argsort(-crowding, kind="stable"):
        dot, half = dots[rows[place]], sizes[place] / 2
        reach = half + (radius + _CELL + _GAPS)[:, None, None]
        middles = (dot + _DIRECTIONS * reach).reshape(-1, 2).clip(half, picture - half)
        boxes = np.hstack([middles - half, middles + half])
        covers = page.covers_nucleus(boxes)
        if strict or not covers.all():
            boxes, covers = boxes[~covers], covers[~covers]
        costs = page.costs(dot, boxes) + _OVER_NUCLEUS * covers
        best = np.argsort(costs, kind="stable")[:_MOST_TRIES]
        clean = (
            row for row in best if costs[row] < _UNDER_LEADER and page.is_free(dot, boxes[row])
        )
        if (row := next(clean, None if strict else best[0])) is not None:
            placed[place] = boxes[row]
            page.write(dot, boxes[row])
    return placed


def leader_end(dot: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """The point of each box (..., 4) that is nearest to the dot."""
    return np.clip(dot, boxes[..., :2], boxes[..., 2:])


class _Page:
    """Grids, indexed (x, y), of what has been drawn."""

    def __init__(self, dots: np.ndarray, radius: float, picture: tuple[int, int]) -> None:
        self._last = np.array(picture) // _CELL
        nuclei, self._names, self._lines = np.zeros((3, *(self._last + 1)), bool)
        x, y = (_CELL * (np.arange(length) + 0.5) for length in nuclei.shape)
        for dot, (left, top, right, bottom) in zip(
            dots,
            self._cells(np.stack([dots - radius, dots + radius], 1)).reshape(-1, 4),
            strict=True,
        ):
            across, down = slice(left, right + 1), slice(top, bottom + 1)
            nuclei[across, down] |= (
                np.hypot(x[across, None] - dot[0], y[down] - dot[1]) < radius + 1
            )
            self._lines[self._span(np.r_[dot - 3, dot + 3])] = True  # Leaders avoid other centres.
        self._nuclei_before = np.pad(nuclei.cumsum(0, np.int32).cumsum(1), ((1, 0), (1, 0)))

    def covers_nucleus(self, boxes: np.ndarray) -> np.ndarray:
        (left, top), (right, bottom) = self._cells(boxes[:, :2]).T, self._cells(boxes[:, 2:]).T + 1
        sums = self._nuclei_before
        return sums[right, bottom] - sums[left, bottom] - sums[right, top] + sums[left, top] > 0

    def costs(self, dot: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        """(B,) from a few points of each box and of its leader; `is_free` looks at them all."""
        leaders = leader_end(dot, boxes) - dot
        along = tuple(self._cells(dot + _ALONG_LEADER[:, None, None] * leaders).T)
        low, high = self._cells(boxes[:, :2]), self._cells(boxes[:, 2:])
        x = (low[:, :1] + (high - low)[:, :1] * _ACROSS_BOX).astype(int)[:, :, None]
        y = (low[:, 1:] + (high - low)[:, 1:] * _DOWN_BOX).astype(int)[:, None]
        return (
            np.hypot(*leaders.T)
            + _OVER_NAME * self._names[x, y].any(axis=(1, 2))
            + _UNDER_LEADER * (self._lines[x, y].any(axis=(1, 2)) | self._names[along].any(axis=1))
            + _CROSSING * self._lines[along][:, 3:].sum(axis=1)
        )

    def is_free(self, dot: np.ndarray, box: np.ndarray) -> bool:
        span = self._span(box)
        taken = self._names[span].any() or self._lines[span].any()
        return not (taken or self._names[self._leader(dot, box)].any())

    def write(self, dot: np.ndarray, box: np.ndarray) -> None:
        self._names[self._span(box)] = True
        self._lines[self._leader(dot, box)] = True

    def _cells(self, xy: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(xy / _CELL, 0), self._last).astype(int)

    def _span(self, box: np.ndarray) -> tuple[slice, slice]:
        (left, top), (right, bottom) = self._cells(box.reshape(2, 2)).tolist()
        return slice(left, right + 1), slice(top, bottom + 1)

    def _leader(self, dot: np.ndarray, box: np.ndarray) -> tuple[np.ndarray, ...]:
        leader = leader_end(dot, box) - dot
        count = int(np.abs(leader).max()) // _CELL + 1
        return tuple(self._cells(dot + np.arange(count + 1)[:, None] / count * leader).T)
