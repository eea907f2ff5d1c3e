"""Where to write each name on a picture, so that it is plain which dot it belongs to."""

import numpy as np

_CLEARANCE = 6
_FURTHEST = 150
_ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False) - np.pi / 2
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_ALONG_LEADER = np.linspace(0.1, 1, 10)[:, None, None]


def place_names(
    dots: np.ndarray, rows: list[int], sizes: np.ndarray, picture: tuple[int, int]
) -> np.ndarray:
    """A box (left, top, right, bottom) for each of `dots[rows]`, of the (width, height) in `sizes`.

    Each takes the nearest place where it covers no dot, name or leader line, and where its own
    leader crosses no name; failing that, the place with the fewest such faults. All is in pixels.
    """
    names, marks = np.zeros((0, 4)), np.hstack([dots - _CLEARANCE, dots + _CLEARANCE])
    apart = np.linalg.norm(dots[rows, None] - dots, axis=2)
    crowded_first = np.argsort(-np.exp(-apart / 60).sum(axis=1), kind="stable")
    for place in crowded_first:
        dot, half = dots[rows[place]], sizes[place] / 2
        reach = np.hstack([dot - 2 * half - _FURTHEST, dot + 2 * half + _FURTHEST])[None]
        near_names, near_marks = (boxes[_meet(reach, boxes)[0]] for boxes in (names, marks))
        tries = []
        for distance in range(_CLEARANCE + 2, _FURTHEST, 12):
            middles = (dot + _DIRECTIONS * (half + distance)).clip(half, picture - half)
            boxes = np.hstack([middles - half, middles + half])
            leaders = np.tile(dot + _ALONG_LEADER * (leader_end(dot, boxes) - dot), 2)
            faults = 20 * _meet(boxes, near_names).sum(axis=1) + _meet(boxes, near_marks).sum(
                axis=1
            )
            faults += 2 * _meet(leaders, near_names).any(axis=0).sum(axis=1)
            best = faults.argmin()
            tries.append((faults[best], boxes[best], leaders[:, best]))
            if not faults[best]:
                break
        _, box, leader = min(tries, key=lambda attempt: attempt[0])
        names, marks = np.vstack([names, box]), np.vstack([marks, leader])
    return names[np.argsort(crowded_first)]


def leader_end(dot: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """The point of each box (..., 4) that is nearest to the dot."""
    return np.clip(dot, boxes[..., :2], boxes[..., 2:])


def _meet(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(..., M) whether each of `boxes` (..., 4) overlaps each of `others` (M, 4)."""
    left, top, right, bottom = (boxes[..., side, None] for side in range(4))
    across = (left < others[:, 2]) & (right > others[:, 0])
    return across & (top < others[:, 3]) & (bottom > others[:, 1])
