"""Mend masks that are not one label a nucleus: made slice by slice, or with labels shared."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_sinkhorn_seg.atlas.cells import MAX_CELLS
from napari_sinkhorn_seg.errors import InputError, warn
from napari_sinkhorn_seg.pipeline.outlines import MOST_LABELS

# The least overlap, as intersection over union, of one nucleus's outlines in adjacent slices. It is
# what Cellpose's manual suggests.
_LEAST_OVERLAP = 0.25
# Guesses. In 3-D masks, most overlapping outlines have one label; in 2-D ones, that is by chance.
# Where only few outlines overlap at all, each nucleus was drawn in one slice on purpose.
_BY_CHANCE, _FEW_OVERLAPS = 0.25, 0.2
# An outline this much smaller than those above and below it is where two nuclei touch. A guess.
_WAIST = 0.8
# A piece below this share of a typical nucleus is a speck; pieces that together span no more than
# so many typical nuclei are one, with a gap. Both are guesses.
_SPECK, _ONE_NUCLEUS_SPAN = 0.2, 1.5
_LABELS_LISTED = 30
_TOUCHING = np.ones((3, 3, 3), bool)


class _Outline(NamedTuple):
    z: int
    label: int
    area: int


def mended(labels: np.ndarray, values: np.ndarray, subject: str) -> np.ndarray:
    """(z, y, x) masks with one label a nucleus, which may be `labels` itself. Changes are told.

    `values` are the labels that occur, ascending from 0.
    """
    # 2-D masks have a label for each outline, but an image has about one for each of its voxels.
    if len(values) > max(MAX_CELLS, min(MOST_LABELS, int(np.count_nonzero(labels)) // 4)):
        raise _too_many(subject, len(values) - 1)
    if values[-1] > MOST_LABELS:
        labels = _renumbered(labels, [(values, np.arange(len(values)))] * len(labels))
        warn(f"{subject} has labels above {MOST_LABELS:,}, so all were numbered anew.")
    labels = _stitched(labels, subject)
    return _split(labels, subject)


def _too_many(subject: str, count: int) -> InputError:
    return InputError(
        f"{subject} has {count:,} different values or pieces. Give the masks, not the image: one "
        f"number for each of at most {MAX_CELLS:,} nuclei, and 0 elsewhere."
    )


def _renumbered(labels: np.ndarray, tables: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Each slice's table has its old labels, ascending, and their new ones."""
    result = np.empty(labels.shape, np.uint16)
    for z, (old, new) in enumerate(tables):
        result[z] = new[np.searchsorted(old, labels[z])]
    return result


def _stitched(labels: np.ndarray, subject: str) -> np.ndarray:
    """If the masks are 2-D, the outlines that overlap from slice to slice are joined."""
    areas = [np.bincount(plane.ravel().astype(np.intp), minlength=1) for plane in labels]
    outlines = [np.flatnonzero(area[1:]) + 1 for area in areas]
    links = [_links(*labels[z : z + 2], *areas[z : z + 2]) for z in range(len(labels) - 1)]
    pairs = [pair for link in links for pair in link.items()]
    changes, total = sum(above != below for above, below in pairs), sum(map(len, outlines))
    used = [own for own in outlines if len(own)]
    restarts = len(used) > 2 and all(own[-1] == len(own) for own in used)
    by_chance = len(pairs) - changes < _BY_CHANCE * len(pairs)
    if not (changes and (restarts or by_chance) and len(pairs) > _FEW_OVERLAPS * total):
        return labels
    columns: list[list[_Outline]] = []
    ending: dict[int, list[_Outline]] = {}
    for z, (own, link) in enumerate(zip(outlines, [{}, *links], strict=True)):
        ending = {label: ending.get(link.get(label, 0), []) for label in own.tolist()}
        for label, column in ending.items():
            columns += [] if column else [column]
            column.append(_Outline(z, label, int(areas[z][label])))
    depth = float(np.median([*map(len, columns)]))
    nuclei = [nucleus for column in columns for nucleus in _cut(column, depth)]
    count = len(nuclei)
    if count > MAX_CELLS:
        raise _too_many(subject, count)
    warn(
        f"{subject} holds 2-D masks, made slice by slice. Its {total} outlines were stitched into "
        f"{count} nuclei, so some that lie above one another may be joined. Check them, or make "
        "the masks in 3-D."
    )
    tables = [np.zeros(len(area), np.uint16) for area in areas]
    for number, nucleus in enumerate(nuclei, 1):
        for outline in nucleus:
            tables[outline.z][outline.label] = number
    return _renumbered(labels, [(np.arange(len(table)), table) for table in tables])


def _cut(column: list[_Outline], depth: float) -> list[list[_Outline]]:
    """Outlines above one another, as nuclei: parted at a waist, or if as deep as two typical."""
    area = np.array([outline.area for outline in column])
    wider = np.minimum(np.maximum.accumulate(area), np.maximum.accumulate(area[::-1])[::-1])
    if (area / wider).min() < _WAIST:
        at = int((area / wider).argmin())
        at += int(area[at - 1] > area[at + 1])
    elif len(column) >= max(2 * depth, 4):
        at = len(column) // 2
    else:
        return [column]
    return [*_cut(column[:at], depth), *_cut(column[at:], depth)]


def _links(
    below: np.ndarray, above: np.ndarray, areas_below: np.ndarray, areas_above: np.ndarray
) -> dict[int, int]:
    """For outlines of the plane above, the one below that each continues. None is taken twice."""
    both = (below > 0) & (above > 0)
    codes = below[both].astype(np.int64) * len(areas_above) + above[both].astype(np.int64)
    codes, shared = np.unique(codes, return_counts=True)
    lower, upper = np.divmod(codes, len(areas_above))
    overlap = shared / (areas_below[lower] + areas_above[upper] - shared)
    # The cap of a nucleus is far smaller than its next outline, but lies within it.
    within = shared == np.minimum(areas_below[lower], areas_above[upper])
    links: dict[int, int] = {}
    taken = set()
    for pair in np.argsort(-overlap, kind="stable"):
        new, old = int(upper[pair]), int(lower[pair])
        if (overlap[pair] >= _LEAST_OVERLAP or within[pair]) and not (new in links or old in taken):
            links[new] = old
            taken.add(old)
    return links


def _split(labels: np.ndarray, subject: str) -> np.ndarray:
    """Where one label covers nuclei that lie apart, all but the largest get new labels."""
    boxes = {n: box for n, box in enumerate(ndimage.find_objects(labels), 1) if box}
    if len(boxes) > MAX_CELLS:
        raise _too_many(subject, len(boxes))
    pieces: dict[int, list[np.ndarray]] = {}
    count = 0
    for label, box in boxes.items():
        voxels = np.argwhere(mask := labels[box] == label)
        parts, found = ndimage.label(mask, _TOUCHING, output=np.int32)
        if (count := count + found) > 20 * MAX_CELLS:
            raise _too_many(subject, count)
        owners = parts[tuple(voxels.T)]
        voxels = voxels[np.argsort(owners, kind="stable")] + [side.start for side in box]
        own = np.split(voxels, np.cumsum(np.bincount(owners))[1:-1])
        pieces[label] = sorted(own, key=len, reverse=True)
    largest = [own[0] for own in pieces.values()]
    volume = np.median([*map(len, largest)])
    span = np.ceil(_ONE_NUCLEUS_SPAN * np.median([np.ptp(z, axis=0) + 1 for z in largest], axis=0))
    extra = {label: _nuclei(own, _SPECK * volume, span)[1:] for label, own in pieces.items()}
    shared = [label for label, own in extra.items() if own]
    if not shared:
        return labels
    count = len(boxes) + sum(map(len, extra.values()))
    if count > MAX_CELLS:
        raise _too_many(subject, count)
    labels = labels.astype(np.uint16)
    after = max(boxes) if max(boxes) + count <= MOST_LABELS else 0
    free = (label for label in range(after + 1, MOST_LABELS + 1) if label not in boxes)
    for voxels in (voxels for label in shared for voxels in extra[label]):
        labels[tuple(voxels.T)] = next(free)
    listed = ", ".join(map(str, shared[:_LABELS_LISTED])) + ", ..." * (len(shared) > _LABELS_LISTED)
    warn(
        f"In {subject}, {len(shared)} labels each cover nuclei that lie apart: {listed}. They were "
        f"split, which gives {count} nuclei; the largest of each keeps the label."
    )
    return labels


def _nuclei(pieces: list[np.ndarray], least: float, span: np.ndarray) -> list[np.ndarray]:
    """The (N, 3) voxels of each nucleus among one label's pieces, which come largest first."""
    nuclei = pieces[:1]
    for piece in pieces[1:]:
        gaps = [math.dist(piece[0] / span, nucleus[0] / span) for nucleus in nuclei]
        nearest = gaps.index(min(gaps))
        joined = np.vstack([nuclei[nearest], piece])
        if len(piece) < least or (np.ptp(joined, axis=0) < span).all():
            nuclei[nearest] = joined
        else:
            nuclei.append(piece)
    return nuclei
