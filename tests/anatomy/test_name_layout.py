import numpy as np
import pytest

from napari_sinkhorn_seg.anatomy.name_layout import (
    leader_end,
    leaders_cross,
    names_with_room,
    place_names,
)

PICTURE = (700, 300)


def crowd(seed, count):
    rng = np.random.default_rng(seed)
    dots = rng.normal((350, 150), (110, 30), (count, 2))
    return dots, np.c_[rng.integers(20, 45, count), np.full(count, 12)]


def faults(dots, boxes, radius):
    """Names over nuclei, names over names, and leaders through names, by plain geometry."""
    kept = np.flatnonzero(np.isfinite(boxes[:, 0]))
    over_nuclei = over_names = crossings = 0
    for row in kept:
        box, others = boxes[row], boxes[kept[kept != row]]
        over_nuclei += (np.linalg.norm(leader_end(dots, box) - dots, axis=1) < radius - 1).sum()
        over_names += ((box[:2] < others[:, 2:]) & (box[2:] > others[:, :2])).all(axis=1).sum()
        line = np.linspace(dots[row], leader_end(dots[row], box), 200)[:, None]
        crossings += ((line > others[:, :2] + 2) & (line < others[:, 2:] - 2)).all(axis=2).any()
    return over_nuclei, over_names, crossings


@pytest.mark.parametrize(("seed", "radius"), [(0, 5), (1, 9), (2, 25)])
def test_strict_names_cover_nothing_and_the_first_are_served_first(seed, radius):
    dots, sizes = crowd(seed, 200)
    boxes = place_names(dots, list(range(200)), sizes, PICTURE, radius=radius, strict=True)
    written = np.isfinite(boxes[:, 0])
    assert faults(dots, boxes, radius) == (0, 0, 0)
    assert written[:10].all() and 30 < written.sum() < 200
    assert (boxes[written] >= 0).all() and (boxes[written, 2:] <= PICTURE).all()


def test_untangling_removes_crossings():
    dots, sizes = crowd(4, 70)

    def crossings(moves):
        boxes = place_names(dots, list(range(70)), sizes, PICTURE, moves=moves)
        lines = np.c_[dots, leader_end(dots, boxes)]
        return np.triu(leaders_cross(lines, lines), 1).sum()

    assert crossings(0) > 10 * max(crossings(15), 1)
    lines = np.array([(0, 0, 4, 4), (0, 4, 4, 0), (0, 3, 1, 2), (5, 0, 5, 9)])
    assert leaders_cross(lines[:1], lines[1:]).tolist() == [[True, False, False]]


def test_names_in_fixed_places_give_way_to_earlier_ones_that_are_written():
    middles = np.array([(0, 0), (1, 0), (8, 0), (16, 0), (1, 6)])
    sizes = np.array([(0, 5), (10, 5), (10, 5), (10, 5), (10, 5)])
    assert names_with_room(middles, sizes).tolist() == [False, True, False, True, True]


def test_otherwise_every_name_is_written():
    dots, sizes = crowd(3, 200)
    assert np.isfinite(place_names(dots, list(range(200)), sizes, PICTURE)).all()
    assert faults(dots[:50], place_names(dots[:50], list(range(50)), sizes[:50], PICTURE), 6) == (
        0,
        0,
        0,
    )
