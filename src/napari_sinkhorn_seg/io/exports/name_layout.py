"""Where to write each name on a picture, so that it is plain which dot it belongs to."""

import numpy as np

from napari_sinkhorn_seg.mixture.kernels import compiled

_CLEARANCE = 6
_NEAR, _FAR = np.split(np.arange(_CLEARANCE + 2, 150, 12)[:, None, None], [3])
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
        tries = []
        for distances in (_NEAR, _FAR):
            middles = dot + (_DIRECTIONS * (half + distances)).reshape(-1, 2)
            middles = middles.clip(half, picture - half)
            boxes = np.hstack([middles - half, middles + half])
            leaders = np.tile(dot + _ALONG_LEADER * (leader_end(dot, boxes) - dot), 2)
            faults = _faults(boxes, leaders, names.T.copy(), marks.T.copy())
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


@compiled
def _faults(
    boxes: np.ndarray, leaders: np.ndarray, names: np.ndarray, marks: np.ndarray
) -> np.ndarray:
    """(B,) for `boxes` (B, 4), each with L points along its leader, as boxes (L, B, 4)."""
    faults = np.zeros(len(boxes), np.int64)
    for box in range(len(boxes)):
        faults[box] = 20 * _overlaps(boxes[box], names) + _overlaps(boxes[box], marks)
        for point in range(len(leaders)):
            faults[box] += 2 * _overlaps(leaders[point, box], names)
    return faults


@compiled
def _overlaps(box: np.ndarray, others: np.ndarray) -> int:
    """How many of `others` (4, M) meet the box."""
    left, top, right, bottom = box[0], box[1], box[2], box[3]
    count = 0
    for other in range(others.shape[1]):
        across = (left < others[2, other]) & (right > others[0, other])
        count += across & (top < others[3, other]) & (bottom > others[1, other])
    return count
