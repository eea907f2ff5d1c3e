"""Motion of the worm between slices and between channels, measured on its own nuclei."""

import numpy as np
from scipy import ndimage

from napari_sinkhorn_seg.imaging.seeds import Peaks

# All are guesses, checked on stacks rendered with and without motion. Lengths are in µm.
# The strongest peaks of each channel that are used.
_PEAKS_FOLLOWED = 200
# A nucleus's own tilt moves its centre about this much from one slice to the next.
_TILT_SD = 0.25
# The prior on a slice's shift, and the least jerk that is worth correcting.
_JERK_SD = 1.5
_LEAST_JERK = 0.35
# So many nuclei must show a jerk: fewer may be a row of them that runs aslant through the slices.
_WITNESSES = 6
# The prior on a channel's displacement: its size, and the distance over which it changes.
_DRIFT_SD = 1.0
_DRIFT_LENGTH = 35.0
_LEAST_DRIFT = 0.2
# The s.d. of the offset between one nucleus's peaks in two channels, as the match is tightened.
_MATCH_SD = (1.2, 1.0, 0.8, 0.65, 0.5, 0.4, 0.35, 0.35)
# A peak with no partner counts as one whose partner is so many s.d. away.
_UNMATCHED_AT = 2.5
# The log likelihood that a displacement must gain over none.
_CLEAR_GAIN = 12.0


def slice_shifts(
    channels: list[np.ndarray], peaks: list[Peaks], voxel_um: np.ndarray, radius_um: float
) -> np.ndarray | None:
    """(Z, 2) how far the worm had moved in each slice, in µm along y and x; None if it lay still.

    Each nucleus is followed into the slices above and below its peak.
    """
    depth = len(channels[0])
    followed = [
        _steps(channel, part.zyx[:_PEAKS_FOLLOWED], radius_um / voxel_um[1:])
        for channel, part in zip(channels, peaks, strict=True)
    ]
    gaps, steps = (np.concatenate(parts) for parts in zip(*followed, strict=True))
    moves, errors = np.zeros((depth - 1, 2)), np.full(depth - 1, np.inf)
    for gap in np.flatnonzero(np.bincount(gaps, minlength=1) >= 6):
        own = steps[gaps == gap] * voxel_um[1:]
        moves[gap] = np.median(own, axis=0)
        spread = max(1.5 * float(np.median(np.abs(own - moves[gap]))), _TILT_SD)
        # A nucleus may be followed in each channel, so the steps are not all independent.
        errors[gap] = spread / np.sqrt(len(own) / 3)
    sizes = np.linalg.norm(moves, axis=1)
    witnessed = np.bincount(gaps, minlength=depth - 1) >= _WITNESSES * len(channels)
    if not (witnessed & (sizes > _LEAST_JERK) & (sizes > 5 * errors)).any():
        return None
    differences = np.diff(np.eye(depth), axis=0) / errors[:, None]
    normal = differences.T @ differences + np.eye(depth) / _JERK_SD**2
    return np.linalg.solve(normal, differences.T @ (moves / errors[:, None]))


def _steps(
    channel: np.ndarray, zyx: np.ndarray, radius_yx: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The lower slices (M,) of neighbouring pairs, and the (M, 2) voxels that a nucleus moves."""
    centres = np.rint(zyx).astype(int)
    centres = centres[(centres[:, 0] > 0) & (centres[:, 0] < len(channel) - 1)]
    along = [np.arange(-reach, reach + 1) for reach in np.ceil(2.7 * radius_yx).astype(int)]
    z = centres[:, :1] + np.arange(-1, 2)
    y, x = ((centres[:, i, None] + along[i - 1]).clip(0, channel.shape[i] - 1) for i in (1, 2))
    patches = np.maximum(channel[z[..., None, None], y[:, None, :, None], x[:, None, None]], 0)
    patches = np.square(patches)
    # Mean shift climbs to the nearest bright spot of each slice.
    found, total = np.zeros((len(centres), 3, 2)), np.zeros((len(centres), 3))
    for _ in range(8):
        rows, columns = (
            np.exp(-0.5 * ((along[i] - found[..., i, None]) / (0.7 * radius_yx[i])) ** 2)
            for i in (0, 1)
        )
        by_row = rows * (patches @ columns[..., None].astype(np.float32))[..., 0]
        by_column = columns * (rows[..., None, :].astype(np.float32) @ patches)[..., 0, :]
        total = by_row.sum(axis=-1) + 1e-12
        found = np.stack([by_row @ along[0], by_column @ along[1]], axis=-1) / total[..., None]
    # A slice that is far brighter or dimmer there shows another nucleus, or none.
    ratios = total[:, ::2] / total[:, 1:2]
    same = (ratios > 0.05) & (ratios < 2)
    return z[:, :2][same], np.diff(found, axis=1)[same]


def channel_drift(
    reference: Peaks, moving: Peaks, voxel_um: np.ndarray, shape_yx: tuple[int, ...]
) -> np.ndarray | None:
    """(3, y, x) voxels along z, y and x by which a channel is displaced; None if it is not.

    Its peaks are matched softly to those of the reference, in turn with a Gaussian process's fit
    to their offsets. The displacement is the same in every slice, and along z everywhere.
    """
    ours, theirs = moving.zyx[:_PEAKS_FOLLOWED] * voxel_um, reference.zyx[:500] * voxel_um
    if min(len(ours), len(theirs)) < 10:
        return None
    # Peaks are less sharp along z.
    scale = np.array([0.6, 1, 1])
    offsets = (ours[:, None] - theirs) * scale
    nearest = np.argsort(np.square(offsets).sum(axis=2), axis=1)[:, :6]
    offsets = np.take_along_axis(offsets, nearest[..., None], axis=1)

    def closeness(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.exp(-0.5 * ((a[:, None] - b) / _DRIFT_LENGTH) ** 2)

    def match(field: np.ndarray, sd: float) -> tuple[np.ndarray, float]:
        squares = np.square(offsets - field[:, None]).sum(axis=2) / sd**2
        odds = np.exp(0.5 * (_UNMATCHED_AT**2 - squares))
        totals = 1 + odds.sum(axis=1, keepdims=True)
        return odds / totals, float(np.log(totals).sum())

    prior = _DRIFT_SD**2 * closeness(ours[:, 1], ours[:, 1]) * closeness(ours[:, 2], ours[:, 2])
    field = np.zeros((len(ours), 3))
    for sd in _MATCH_SD:
        shares = match(field, sd)[0]
        weights = shares.sum(axis=1) + 1e-6
        targets = np.einsum("sn,snd->sd", shares, offsets) / weights[:, None]
        common = weights @ targets / weights.sum()
        loads = np.linalg.solve(prior + np.diag(sd**2 / weights), targets - common) * (0, 1, 1)
        field = common + prior @ loads
    # Each of the fit's degrees of freedom gains a half by chance, along y and along x.
    freedom = np.trace(np.linalg.solve(prior + np.diag(sd**2 / weights), prior))
    gain = match(field, sd)[1] - match(0 * field, sd)[1] - freedom
    if gain < _CLEAR_GAIN or np.sqrt(np.square(field).sum(axis=1).mean()) < _LEAST_DRIFT:
        return None
    rows, columns = (
        closeness(np.arange(shape_yx[i - 1]) * voxel_um[i], ours[:, i]) for i in (1, 2)
    )
    smooth = _DRIFT_SD**2 * (rows * loads.T[:, None]) @ columns.T
    return (common[:, None, None] + smooth) / (scale * voxel_um)[:, None, None]


def undo_slice_shifts(volume: np.ndarray, shifts_yx: np.ndarray) -> None:
    """Move each slice of a (z, y, x) volume back, in place, by its (Z, 2) voxels."""
    for plane, shift in zip(volume, shifts_yx, strict=True):
        plane[:] = ndimage.shift(plane, -shift, order=1, mode="nearest")


def undo_drift(volume: np.ndarray, drift: np.ndarray) -> None:
    """Move a (z, y, x) volume back, in place, by what `channel_drift` found."""
    sources = np.indices(volume.shape[1:]) + drift[1:]
    for plane in volume:
        plane[:] = ndimage.map_coordinates(plane, sources, order=1, mode="nearest")
    along_z = drift[0, 0, 0]
    # A shift along one axis is a filter, whose taps are those of linear interpolation.
    reach = int(abs(along_z)) + 1
    taps = np.maximum(1 - np.abs(np.arange(-reach, reach + 1) - along_z), 0)
    ndimage.correlate1d(volume, taps, axis=0, output=volume, mode="nearest")
