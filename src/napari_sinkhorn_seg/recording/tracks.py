"""A recording's tracks, and the mean shape of the animal that all its time points give."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from napari_sinkhorn_seg.errors import InputError, warn
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.recording.matching import FEWEST_POINTS
from napari_sinkhorn_seg.recording.shape import principal_axes, rigid_fit

_FARTHEST_UM = 1e12  # Larger numbers stand for a missing position.
_MOST_SITES = 600  # Twice the neurons of an animal.
_MOST_PARTS = 8  # Each takes a match of its own.
# Guesses: the share of sightings that may repeat a track at one time, the share of all times that
# a lasting track is seen at, and the sightings that say something of a place or its scatter.
_MOST_TWICE, _LASTING, _FEWEST_SIGHTINGS = 0.2, 0.25, 3
_WIDTH, _STIFFNESS = 0.4, 0.25  # Of a head, for its length, and the ridge on its bend. Guesses.
_OUTLIER_UM = 2.5  # A track that is this far from its usual place counts half.
_LEAST_SCATTER_UM = 0.5
# A track joins an earlier one within about so many standard deviations, and never beyond so many
# µm, which is the gap between two nuclei. Guesses.
_JOINS_SD, _JOINS_UM = 3.5, 3.0


@dataclass(frozen=True, eq=False)
class Tracks:
    """M sightings of T tracks.

    Attributes:
        ids: (T,) as the user's file has them.
        track: (M,) the row in `ids`. No track is seen twice at one time.
        time: (M,) the row in `times`, ascending.
        xyz_um: (M, 3).
        times: (F,) as the file has them.
        path: of the file; "" if there is none.
        voxel_size_um: (z, y, x), if it is known.
    """

    ids: tuple[str, ...]
    track: np.ndarray
    time: np.ndarray
    xyz_um: np.ndarray
    times: np.ndarray
    path: str = ""
    voxel_size_um: Triple | None = None

    @classmethod
    def of(
        cls,
        ids: Sequence[str],
        track: np.ndarray,
        times: np.ndarray,
        xyz_um: np.ndarray,
        path: str = "",
        voxel_size_um: Triple | None = None,
    ) -> "Tracks":
        """From (M,) sightings in any order, each with its time. One without a place is left out."""
        placed = np.flatnonzero((np.abs(xyz_um) < _FARTHEST_UM).all(axis=1) & np.isfinite(times))
        rows = placed[np.lexsort((track[placed], times[placed]))]
        track, times, xyz_um = track[rows], times[rows], xyz_um[rows].astype(np.float32)
        if not len(track):
            raise InputError("No track has a position. Check that the nuclei were tracked.")
        if np.bincount(track).max() == 1 and len(track) < FEWEST_POINTS * len(set(times)):
            times = np.zeros(len(rows))  # One row a track: the time only says when it began.
        twice = np.r_[False, (np.diff(track) == 0) & (np.diff(times) == 0)]
        if twice.any():
            first = twice.argmax()
            if twice.mean() > _MOST_TWICE:
                raise InputError(
                    f"Track {ids[track[first]]} has several positions at one time, and so have "
                    "others. Give each row its time, in a column t, and give one animal at a time."
                )
            warn(
                f"Track {ids[track[first]]} has two positions at time {times[first]:g}, as where a "
                f"track splits. In all, {twice.sum()} such positions were left out."
            )
            track, times, xyz_um = track[~twice], times[~twice], xyz_um[~twice]
        distinct, time = np.unique(times, return_inverse=True)
        return cls(tuple(ids), track, time, xyz_um, distinct, path, voxel_size_um)

    @classmethod
    def of_array(cls, xyz_um: ArrayLike) -> "Tracks":
        """From (T, 3), or (F, T, 3) with NaN where a track is lost. Both count from 0."""
        try:
            places = np.array(xyz_um, float, ndmin=3)
        except (TypeError, ValueError):
            places = np.zeros(0)
        if places.shape[2:] != (3,):
            raise InputError("Give the tracks as an array of shape (N, 3) or (times, N, 3).")
        times, track = np.indices(places.shape[:2]).reshape(2, -1)
        return cls.of(list(map(str, range(places.shape[1]))), track, times, places.reshape(-1, 3))

    def at(self, time: int) -> slice:
        """The sightings of one time point."""
        return slice(*self._starts[time : time + 2])

    def times_of(self, track: int) -> np.ndarray:
        return self.time[self.track == track]

    def coexist(self, first: int, second: int) -> bool:
        """Whether two tracks are ever seen together, so that they cannot be one nucleus."""
        return bool(np.intersect1d(self.times_of(first), self.times_of(second)).size)

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.searchsorted(self.time, np.arange(len(self.times) + 1))

    @cached_property
    def counts(self) -> np.ndarray:
        """(F,) the tracks that are seen at each time."""
        return np.diff(self._starts)

    @cached_property
    def mean_xyz_um(self) -> np.ndarray:
        """(T, 3) in the recording's own frame; 0 for a track that is never seen."""
        sums = [np.bincount(self.track, axis, len(self.ids)) for axis in self.xyz_um.T]
        return (sums / np.bincount(self.track, minlength=len(self.ids)).clip(1)).T

    @cached_property
    def shapes(self) -> tuple["MeanShape", ...]:
        """One, unless all tracks break off at some time: then one for each part, longest first."""
        left, shapes = self.counts.copy(), list[MeanShape]()
        while left.max() >= FEWEST_POINTS and len(shapes) < _MOST_PARTS:
            # A time in the middle, so that the posture is a usual one.
            fullest = np.flatnonzero(left == left.max())
            aligned = _aligned(self, int(fullest[len(fullest) // 2]), left > 0)
            shapes.append(_mean_shape(self, aligned))
            left[self.time[np.isfinite(aligned[:, 0])]] = 0
        shapes = [shape for shape in shapes if len(shape.xyz_um) >= FEWEST_POINTS]
        return tuple(sorted(shapes, key=lambda shape: -shape.sightings))


@dataclass(frozen=True, eq=False)
class MeanShape:
    """The S sites at which a recording shows nuclei, with the animal held still.

    Tracks that follow each other at one place share a site.

    Attributes:
        xyz_um: (S, 3).
        looseness: (S,) the variance of each site's sightings, over that of a typical one.
        founders: (S,) the longest track of each site.
        fleeting: (S,) whether no track stays at the site for long.
        site: (T,) of each track; -1 if it has none.
        belonging: (T,) the probability that the track is the nucleus of that site.
        sightings: how many the shape rests on.
    """

    xyz_um: np.ndarray
    looseness: np.ndarray
    founders: np.ndarray
    fleeting: np.ndarray
    site: np.ndarray
    belonging: np.ndarray
    sightings: int


def _aligned(tracks: Tracks, first: int, wanted: np.ndarray) -> np.ndarray:
    """(M, 3) every sighting in the posture of time `first`; NaN where no tracks lead from there.

    Each of the `wanted` (F,) times is laid on the mean of those before it.
    """
    aligned = np.full(tracks.xyz_um.shape, np.nan, np.float32)
    sums, totals = np.zeros((len(tracks.ids), 3)), np.zeros(len(tracks.ids))
    start = tracks.xyz_um[tracks.at(first)].astype(float)
    centre, axes = start.mean(axis=0), principal_axes(start)
    # In the cloud's own size, so that a wrong voxel size does no harm here.
    units = np.array([1, _WIDTH, _WIDTH]) * (1.5 * (start @ axes[:, 0]).std() + 1e-9)
    for time in (*range(first, len(wanted)), *range(first - 1, -1, -1)):
        span = tracks.at(time)
        rows, points = tracks.track[span], tracks.xyz_um[span].astype(float)
        known, weights = totals[rows] > 0, np.ones(len(rows))
        if time != first:
            if not wanted[time] or known.sum() < FEWEST_POINTS - 1:
                continue
            usual = sums[rows[known]] / totals[rows[known], None]
            turn, shift = rigid_fit(points[known], usual, weights[known])
            points = points @ turn + shift
            body = (points - centre) @ axes / units
            moves, weights[known] = _bend(body, known, usual - points[known])
            points += moves
        aligned[span] = points
        sums[rows] += weights[:, None] * points
        totals[rows] += weights
    return aligned


def _bend(body: np.ndarray, known: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Smooth moves (N, 3) that close the `gaps` of the `known` points, and those points' weights.

    They are a polynomial in the `body` (N, 3) coordinates, held in check beyond the head's ends.
    """
    powers = np.vander(2 * np.tanh(body[:, 0] / 2), 5, increasing=True)
    terms = np.hstack([powers, powers[:, :3] * body[:, 1:2], powers[:, :3] * body[:, 2:]])
    own, weights, ridge = terms[known], np.ones(len(gaps)), _STIFFNESS * np.eye(terms.shape[1])
    for _ in range(3):
        weighted = own.T * weights
        amounts = np.linalg.solve(weighted @ own + ridge, weighted @ gaps)
        weights = _trust(gaps - own @ amounts)
    return terms @ amounts, weights


def _trust(gaps: np.ndarray) -> np.ndarray:
    """(N,) weights for sightings that lie so far (N, 3) from their usual places: trackers slip."""
    return 1 / (1 + (gaps**2).sum(axis=1) / _OUTLIER_UM**2)


def _mean_shape(tracks: Tracks, aligned: np.ndarray) -> MeanShape:
    placed = np.flatnonzero(np.isfinite(aligned[:, 0]))
    placed = placed[np.argsort(tracks.track[placed], kind="stable")]
    pieces = np.split(placed, np.flatnonzero(np.diff(tracks.track[placed])) + 1)
    pieces.sort(key=len, reverse=True)
    lengths, firsts = np.array([(len(piece), piece[0]) for piece in pieces]).T
    centres, variances = aligned[firsts].astype(float), np.zeros(len(pieces))
    for index in np.flatnonzero(lengths > 1):
        gaps = aligned[pieces[index]] - (middle := np.median(aligned[pieces[index]], axis=0))
        centres[index] = middle + np.average(gaps, 0, _trust(gaps))
        variances[index] = np.average(gaps**2, 0, _trust(gaps)).mean()
    typical = _LEAST_SCATTER_UM**2 + (np.median(variances[lengths > 2]) if lengths[0] > 2 else 0)

    site, belonging = _shared_sites(centres, [tracks.time[piece] for piece in pieces], typical)
    founders = np.unique(site, return_index=True)[1][-site.max() - 1 :]
    seen, *sums = (np.bincount(site + 1, lengths * v)[1:] for v in (1, *centres.T))
    times = len(np.unique(tracks.time[placed]))
    # A spot that is seen once or twice, where no other is, is noise.
    kept = np.flatnonzero(seen >= min(_FEWEST_SIGHTINGS, _LASTING * times))
    renumbered = np.full(len(seen) + 1, -1)
    renumbered[kept] = np.arange(len(kept))
    of_track, belongs = np.full(len(tracks.ids), -1), np.zeros(len(tracks.ids))
    of_track[tracks.track[firsts]], belongs[tracks.track[firsts]] = renumbered[site], belonging
    own = (variances * (lengths - 1) + _FEWEST_SIGHTINGS * typical) / (lengths + _FEWEST_SIGHTINGS)
    # Part of a pair's scatter is the stack's, and the same for all tracks.
    looseness = (own[founders] + typical / 2) * (1 + 1 / seen)
    return MeanShape(
        xyz_um=(sums / seen).T[kept],
        looseness=(looseness / np.median(looseness))[kept],
        founders=tracks.track[firsts][founders][kept],
        fleeting=(lengths < _LASTING * times)[founders][kept],
        site=of_track,
        belonging=belongs,
        sightings=len(placed),
    )


def _shared_sites(
    centres: np.ndarray, times: list[np.ndarray], variance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each track's site (T,), or -1, and the probability (T,) that it belongs there.

    The tracks, longest first, have `centres` (T, 3) and are seen at `times`. One joins a longer
    one that lies as near as the `variance` of a sighting allows, and is never seen with it.
    """
    site, belonging, founders = np.full(len(times), -1), np.ones(len(times)), list[int]()
    lengths = np.array([len(own) for own in times])
    taken = np.zeros((max(own[-1] for own in times) + 1, _MOST_SITES), bool)
    places, own_lengths = np.full((_MOST_SITES, 3), np.inf), np.ones(_MOST_SITES)
    for row, own in enumerate(times):
        squares = ((places - centres[row]) ** 2).sum(axis=1)
        near = np.flatnonzero(squares < _JOINS_UM**2)
        near = near[~taken[np.ix_(own, near)].any(axis=0)]
        spread = variance * (1 / lengths[row] + 1 / own_lengths[near]) + _LEAST_SCATTER_UM**2
        odds = np.exp((_JOINS_SD**2 - squares[near] / spread) / 2)
        if odds.max(initial=0) > 1:
            site[row], belonging[row] = near[odds.argmax()], odds.max() / (1 + odds.sum())
        elif len(founders) < _MOST_SITES:
            site[row] = len(founders)
            places[site[row]], own_lengths[site[row]] = centres[row], lengths[row]
            founders.append(row)
        else:
            continue
        taken[own, site[row]] = True
    return site, belonging
