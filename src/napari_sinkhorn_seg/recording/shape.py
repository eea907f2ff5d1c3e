"""How one animal's cloud of centres changes: it moves, bends, and then deforms smoothly."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from napari_sinkhorn_seg.atlas.frame import best_rotation

# The prior on a warp, fitted to true pairs in the first half of a freely moving head's recording.
# Each slice of the body shifts (µm), and turns and stretches (µm per µm), much as the slices within
# _SLICE_UM do.
_SLICE_UM, _SLICE_SHIFT_UM, _SLICE_STRAIN = 30.0, 2.0, 0.08
# Tissues also slide past each other, in strands of this length and width.
_STRAND_UM, _STRAND_SHIFT_UM = np.array([30.0, 9.0, 9.0]), 1.4
# The whole cloud may shift and stretch.
_SHIFT_UM, _STRAIN = 10.0, 0.08
_BEND_UM, _BEND_SHIFT_UM = 25.0, 3.0  # And bend any way: the long axis of a part may be any.
_MODES = 50  # More gain nothing.
# Holds the midline straight (µm⁴), and far more so in a cloud that is less than _SLENDER times as
# long as wide: its shape would pass for a bend. Tuned on parts of real heads.
_STIFFNESS, _SLENDER = 3e5, 2.2
_CROWD_UM = 5.0  # The distance over which the density of nuclei is averaged: one or two gaps.


def principal_axes(xyz_um: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """(3, 3) a turn whose columns are the longest, middle and shortest axis of (N, 3) points."""
    axes = np.linalg.eigh(np.cov(xyz_um.T, aweights=weights, bias=True))[1][:, ::-1]
    return axes * [1, 1, np.linalg.det(axes)]


def principal_frame(xyz_um: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """(N, 3) points, centred and turned onto their principal axes."""
    return (xyz_um - np.average(xyz_um, 0, weights)) @ principal_axes(xyz_um, weights)


def straightened(xyz_um: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """(N, 3) points with x along a parabola through them. It is never a mirror image."""
    points = principal_frame(xyz_um, weights)
    terms = np.vander(points[:, 0], 3)
    weighted = terms.T if weights is None else terms.T * weights
    length, width, _ = np.sqrt(np.average(points**2, 0, weights)) + 1e-6
    ridge = np.diag([_STIFFNESS * (1 + (_SLENDER * width / length) ** 8), 1e-6, 1e-6])
    curve = np.linalg.solve(weighted @ terms + ridge, weighted @ points[:, 1:])
    angle = np.arctan2(curve[0, 1], curve[0, 0])
    into_plane = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    x, (y, z) = points[:, 0], (points[:, 1:] @ into_plane).T
    steps = np.linspace(x.min() - 20, x.max() + 20, 300)
    midline = np.column_stack([steps, np.polyval((curve @ into_plane)[:, 0], steps)])
    tangents = np.gradient(midline, axis=0)
    lengths = np.linalg.norm(tangents, axis=1)
    nearest = cdist(np.column_stack([x, y]), midline).argmin(axis=1)
    (dx, dy), (tx, ty) = ((x, y) - midline[nearest].T), (tangents.T / lengths)[:, nearest]
    along = lengths.cumsum()[nearest] + dx * tx + dy * ty
    straight = np.column_stack([along, dy * tx - dx * ty, z])
    return straight - np.average(straight, 0, weights)


def warp_covariance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(A, B) µm²: the prior covariance, along any one axis, of how straightened points move."""
    slices = np.exp(-0.5 * (np.subtract.outer(first[:, 0], second[:, 0]) / _SLICE_UM) ** 2)
    strands = np.exp(-0.5 * cdist(first / _STRAND_UM, second / _STRAND_UM, "sqeuclidean"))
    across = first[:, 1:] @ second[:, 1:].T
    return (
        _SHIFT_UM**2
        + _STRAIN**2 * first @ second.T
        + _BEND_SHIFT_UM**2 * np.exp(-0.5 * cdist(first, second, "sqeuclidean") / _BEND_UM**2)
        + slices * (_SLICE_SHIFT_UM**2 + _SLICE_STRAIN**2 * across)
        + _STRAND_SHIFT_UM**2 * strands
    )


def warp_modes(points: np.ndarray) -> np.ndarray:
    """(N, R) µm: the largest modes of that prior, largest first, each of standard normal weight."""
    variances, modes = np.linalg.eigh(warp_covariance(points, points))
    return (modes * np.sqrt(variances.clip(0)))[:, : -_MODES - 1 : -1]


def crowding(xyz_um: np.ndarray) -> np.ndarray:
    """(N,) nuclei per µm³ around each point."""
    near = np.exp(-0.5 * cdist(xyz_um, xyz_um, "sqeuclidean") / _CROWD_UM**2)
    return near.sum(axis=1) / (2 * np.pi * _CROWD_UM**2) ** 1.5


def rigid_fit(
    source: np.ndarray, target: np.ndarray, weights: np.ndarray, hand: Any = 1
) -> tuple[np.ndarray, np.ndarray]:
    """The turns (..., 3, 3) and shifts (..., 1, 3) for which `source @ turn + shift` is `target`.

    The points are (..., M, 3), and `weights` (..., M). Where `hand` (...) is -1 the turn mirrors.
    """
    shares = (weights / weights.sum(axis=-1, keepdims=True))[..., None, :]
    start, end = shares @ source, shares @ target
    turn = best_rotation(((source - start).mT * shares) @ (target - end), hand)
    return turn, end - start @ turn
