"""Where to write each name on a picture, so that it is plain which nucleus it belongs to.

All is in pixels. Lengths and costs were chosen by eye, on heads rendered from real worms.
"""

import math

import numpy as np

_CELL = 2  # Side of a square of the grid that records what is taken.
_GAPS = np.array([2, 8, 16, 26, 38, 52, 70, 92, 118, 150])  # From a nucleus's edge to its name.
# A name that may be left out goes no farther than this, or than so many radii if that is more:
# long leaders make a thicket.
_STRICT_GAP, _STRICT_RADII = 70, 6
_ANGLES = np.linspace(0, 2 * np.pi, 40, endpoint=False) - np.pi / 2
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_LEADER_STEP = 5  # Between the points at which a leader line is tried; under half a name's height.
# Each fault costs as much as a leader line that is longer by this.
_OVER_NUCLEUS, _OVER_NAME, _UNDER_LEADER, _CROSSING = 700, 4000, 500, 25
# In untangling: the cost of a crossing, and of a leader that passes this near another centre.
_TANGLE, _OVER_CENTRE, _NEAR_CENTRE = 400, 60, 3
_SHORTLIST = 70
_MOST_UNTANGLED = 80  # More names than this get no more moves: there is no room for them anyway.


def place_names(
    dots: np.ndarray,
    rows: list[int],
    sizes: np.ndarray,
    picture: tuple[int, int],
    *,
    radius: float = 6,
    strict: bool = False,
    moves: int = 3,
) -> np.ndarray:
    """Give each name the nearest place where it covers no nucleus, name or leader line.

    Args:
        dots: (N, 2) the centres of all nuclei, as (x, y).
        rows: the R dots to name.
        sizes: (R, 2) width and height of each name.
        picture: its width and height.
        radius: of a nucleus.
        strict: leave out a name that has no such place, and serve `rows` in their order. Otherwise
            the most crowded come first, all are written, and their leaders are then untangled.
        moves: the most that untangling tries for each name.

    Returns:
        (R, 4) boxes as (left, top, right, bottom); NaN for a name that is left out.
    """
    placed = np.full((len(rows), 4), np.nan)
    if min(picture) <= 0 or not len(rows):
        return placed
    page = _Occupancy(dots, radius, picture)
    # Every place for every name, (R, places), with the costs that other names cannot change.
    gaps = _GAPS[max(_STRICT_GAP, _STRICT_RADII * radius) >= _GAPS] if strict else _GAPS
    own, half = dots[rows, None], sizes[:, None] / 2
    reach = half[:, None] + (radius + _CELL + gaps)[:, None, None]
    middles = (own + (_DIRECTIONS[:: 1 + strict] * reach).reshape(len(rows), -1, 2)).clip(
        half, picture - half
    )
    boxes = np.concatenate([middles - half, middles + half], axis=2)
    leaders, cells = leader_end(own, boxes) - own, page.cells(boxes)
    least = np.hypot(leaders[..., 0], leaders[..., 1]) + _OVER_NUCLEUS * page.covers_nucleus(cells)
    crowding = np.exp(-np.linalg.norm(own - dots, axis=2) / 60).sum(axis=1)
    chosen = np.zeros(len(rows), int)
    for name in range(len(rows)) if strict else np.argsort(-crowding, kind="stable"):
        order, dot = np.argsort(least[name], kind="stable"), own[name, 0].tolist()
        best, lowest = None, _UNDER_LEADER if strict else math.inf
        for place, cost in zip(order.tolist(), least[name, order].tolist(), strict=True):
            if cost >= lowest:
                break
            cost += page.box_cost(*cells[name, place].tolist())
            if cost < lowest:
                cost += page.leader_cost(dot, leaders[name, place].tolist())
                best, lowest = (place, cost) if cost < lowest else (best, lowest)
        if best is not None:
            placed[name], chosen[name] = boxes[name, best], best
            page.write(dot, leaders[name, best].tolist(), *cells[name, best].tolist())
    return placed if strict else _untangled(dots, rows, boxes, least, chosen, moves)


def leaders_cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(P, Q) for lines (P, 4) and (Q, 4), each as (x, y) of its start and then of its end."""

    def parts_ends(lines: np.ndarray, others: np.ndarray) -> np.ndarray:
        normals = (lines[:, 2:] - lines[:, :2]) @ [[0, 1], [-1, 0]]
        own = (normals * lines[:, :2]).sum(axis=1, keepdims=True)
        return (normals @ others[:, :2].T - own) * (normals @ others[:, 2:].T - own) < 0

    return parts_ends(first, second) & parts_ends(second, first).T


def _untangled(
    dots: np.ndarray,
    rows: list[int],
    boxes: np.ndarray,
    least: np.ndarray,
    chosen: np.ndarray,
    moves: int,
) -> np.ndarray:
    """(R, 4): move names that clash, one at a time, from their `chosen` (R,) places.

    `boxes` (R, P, 4) are all their places, and `least` (R, P) what those cost without clashes. A
    name that has no free place takes another's, which then has to move in its turn.
    """
    own, names = np.broadcast_to(dots[rows, None], (*least.shape, 2)), np.arange(len(rows))
    lines = np.concatenate([own, leader_end(own, boxes)], axis=2)
    centres = np.hstack([dots - _NEAR_CENTRE, dots + _NEAR_CENTRE])
    now_boxes, now_lines = boxes[names, chosen], lines[names, chosen]

    def clashes(box: np.ndarray, line: np.ndarray) -> np.ndarray:
        """(P, R) the cost, crossings aside, of these places against each name where it is now."""
        through = _passes_through(line, now_boxes) | _passes_through(now_lines, box).T
        return _UNDER_LEADER * through + _OVER_NAME * _overlap(box, now_boxes)

    now = clashes(now_boxes, now_lines) + _TANGLE * leaders_cross(now_lines, now_lines)
    np.fill_diagonal(now, 0)
    best, lowest = now_boxes.copy(), math.inf
    tried, rng = np.zeros(least.shape), np.random.default_rng(0)
    may_uncover = least.min(axis=1) < _OVER_NUCLEUS
    for _ in range(1 + moves * min(len(rows), _MOST_UNTANGLED)):
        alone = least[names, chosen]
        if (total := now.sum() / 2 + alone.sum()) < lowest:
            best, lowest = now_boxes.copy(), total
        faulty = np.flatnonzero(now.any(axis=1) | (may_uncover & (alone > _OVER_NUCLEUS)))
        if not len(faulty):
            break
        name = faulty[rng.integers(len(faulty))]
        tried[name, chosen[name]] += _TANGLE / 4  # So that two names do not swap for ever.
        # Crossings are quickest to find, and only the places that do best by them are tried fully.
        crossings = leaders_cross(lines[name], now_lines) & (names != name)
        totals = least[name] + tried[name] + _TANGLE * crossings.sum(axis=1)
        places = np.append(np.argpartition(totals, _SHORTLIST)[:_SHORTLIST], chosen[name])
        costs = clashes(boxes[name, places], lines[name, places]) * (names != name)
        over_centres = _OVER_CENTRE * _passes_through(lines[name, places], centres).sum(axis=1)
        over_centres += _UNDER_LEADER * _overlap(boxes[name, places], centres).sum(axis=1)
        pick = np.argmin(totals[places] + costs.sum(axis=1) + over_centres)
        chosen[name] = place = places[pick]
        now[name] = now[:, name] = costs[pick] + _TANGLE * crossings[place]
        now_boxes[name], now_lines[name] = boxes[name, place], lines[name, place]
    return best


def _overlap(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(P, Q) for boxes (P, 4) and (Q, 4)."""
    left, top, right, bottom = first.T[..., None]
    across = (left < second[:, 2]) & (right > second[:, 0])
    return across & (top < second[:, 3]) & (bottom > second[:, 1])


def _passes_through(lines: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """(P, Q) for lines (P, 4) and boxes (Q, 4)."""
    starts, ends = lines[:, :2], lines[:, 2:]
    normals, half = (ends - starts) @ [[0, 1], [-1, 0]], (boxes[:, 2:] - boxes[:, :2]) / 2
    aside = normals @ (boxes[:, :2] + half).T - (normals * starts).sum(axis=1, keepdims=True)
    spans = np.hstack([np.minimum(starts, ends), np.maximum(starts, ends)])
    return (np.abs(aside) < np.abs(normals) @ half.T) & _overlap(spans, boxes)


def names_with_room(middles: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(N,) for names whose places (N, 2) are fixed: which to write, so that none overlap.

    Where two compete, the earlier one is written.
    """
    written = sizes[:, 0] > 0
    for row in range(len(middles)):
        if written[row]:
            apart = np.abs(middles[row + 1 :] - middles[row]) >= (sizes[row + 1 :] + sizes[row]) / 2
            written[row + 1 :] &= apart.any(axis=1)
    return written


def leader_end(dot: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """The point of each box (..., 4) that is nearest to the dot."""
    return np.clip(dot, boxes[..., :2], boxes[..., 2:])


class _Occupancy:
    """What has been drawn. Each row of the grid is an integer, with a bit for each column.

    Names are placed one by one, and for so little work at a time NumPy is several times slower.
    """

    def __init__(self, dots: np.ndarray, radius: float, picture: tuple[int, int]) -> None:
        self._last = np.tile(np.array(picture) // _CELL, 2)
        columns, rows = (self._last[:2] + 1).tolist()
        self._names, self._lines = [0] * rows, [0] * rows
        nuclei = np.zeros((columns, rows), bool)
        x, y = (_CELL * (np.arange(length) + 0.5) for length in nuclei.shape)
        spans = self.cells(np.hstack([dots - radius, dots + radius])).tolist()
        for dot, (left, top, right, bottom) in zip(dots, spans, strict=True):
            across, down = slice(left, right + 1), slice(top, bottom + 1)
            distances = np.hypot(x[across, None] - dot[0], y[down] - dot[1])
            nuclei[across, down] |= distances < radius + 1
        for centre in self.cells(np.hstack([dots - 3, dots + 3])).tolist():
            _fill(self._lines, *centre)  # Leaders avoid other centres.
        self._nuclei_before = np.pad(nuclei.cumsum(0, np.int32).cumsum(1), ((1, 0), (1, 0)))

    def cells(self, boxes: np.ndarray) -> np.ndarray:
        """(..., 4) the first and last columns and rows of the grid that the boxes touch."""
        return (boxes / _CELL).clip(0, self._last).astype(int)

    def covers_nucleus(self, cells: np.ndarray) -> np.ndarray:
        left, top, right, bottom = np.moveaxis(cells + np.array([0, 0, 1, 1]), -1, 0)
        sums = self._nuclei_before
        return sums[right, bottom] - sums[left, bottom] - sums[right, top] + sums[left, top] > 0

    def box_cost(self, left: int, top: int, right: int, bottom: int) -> int:
        columns, rows = (2 << right) - (1 << left), slice(top, bottom + 1)
        if any(map(columns.__and__, self._names[rows])):
            return _OVER_NAME
        return _UNDER_LEADER * any(map(columns.__and__, self._lines[rows]))

    def leader_cost(self, dot: list[float], leader: list[float]) -> int:
        cost = 0
        for column, row in self._along(dot, leader, _LEADER_STEP):
            if self._names[row] >> column & 1:
                return _UNDER_LEADER
            cost += _CROSSING * (self._lines[row] >> column & 1)
        return cost

    def write(self, dot: list[float], leader: list[float], *box: int) -> None:
        _fill(self._names, *box)
        for column, row in self._along(dot, leader, _CELL):
            self._lines[row] |= 1 << column

    def _along(self, dot: list[float], leader: list[float], step: int) -> list[tuple[int, int]]:
        """The (column, row) of points on a leader line, from its end back to near its dot."""
        length, bottom = math.hypot(*leader) or 1, len(self._names) * _CELL
        (x, y), dx, dy = dot, leader[0] / length, leader[1] / length
        points = ((x + dx * at, y + dy * at) for at in range(int(length), 5, -step))
        return [(int(x / _CELL), int(y / _CELL)) for x, y in points if x >= 0 and 0 <= y < bottom]


def _fill(grid: list[int], left: int, top: int, right: int, bottom: int) -> None:
    for row in range(top, bottom + 1):
        grid[row] |= (2 << right) - (1 << left)
