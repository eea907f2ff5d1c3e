"""From a stack to its foreground voxels and candidate nuclei."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from napari_sinkhorn_seg.errors import InputError, Notice, Remedy
from napari_sinkhorn_seg.imaging import filters, motion, seeds
from napari_sinkhorn_seg.imaging.cleaning import clean_channel
from napari_sinkhorn_seg.imaging.grid import Box, Grid
from napari_sinkhorn_seg.imaging.role_check import the_channels
from napari_sinkhorn_seg.imaging.seeds import MOST_SEEDS, Peaks
from napari_sinkhorn_seg.imaging.stack import SIGNAL_ROLES, Stack
from napari_sinkhorn_seg.imaging.survey import Survey, tissue_box
from napari_sinkhorn_seg.imaging.voxels import Voxels, balls
from napari_sinkhorn_seg.threads import in_threads

# In nucleus radii, tuned on stacks rendered from real worms.
_DENOISE_SIGMA = 0.23
_KEPT_AROUND_SEED = 2.3
# Of the brightness at a seed; its outline ends well above this.
_FAINTEST_KEPT = 0.25
# Every neuron shows in white, and some show in nothing else. Tuned likewise.
_WHITE_WEIGHT = 1.6
# With fewer peaks, a channel in which no displacement is found may yet have one. A guess.
_FEWEST_PEAKS_FOR_A_DRIFT = 40
_BLANK = (
    "No nuclei were found: the stack is blank or holds only noise. "
    "Check the file, the channel roles, the voxel size and any drawn region."
)


@dataclass(frozen=True, eq=False)
class Features:
    """The foreground, and (S, 3) candidate centres, strongest first, with the worm held still."""

    voxels: Voxels
    seeds_xyz_um: np.ndarray
    warnings: tuple[str, ...]


@dataclass(eq=False)
class _Channel:
    """`denoised` (z, y, x), and the `noise` of a stack's voxel, are in units of `scale` counts.

    `counts` is the same before denoising, for the channels that are measured.
    """

    denoised: np.ndarray
    counts: np.ndarray | None
    scale: float
    noise: float
    blank: bool
    saturated: bool


def extract_features(
    stack: Stack,
    surveyed: Survey,
    radius_um: float,
    *,
    within_yx: np.ndarray | None = None,
    centres_xyz_um: np.ndarray | None = None,
    covered_xyz_um: np.ndarray | None = None,
    report: Callable[[float], None] = lambda share: None,
) -> Features:
    """Filter the part of `stack` that holds tissue, on a grid that suits `radius_um`.

    Args:
        within_yx: (y, x) bool, where nuclei may lie.
        centres_xyz_um: (M, 3) places in the stack that are kept as if a candidate lay there.
        covered_xyz_um: (M, 3) places in the stack whose own voxels are kept, however dark.
        report: called with the share of the work that is done.
    """
    grid = Grid.for_nuclei(stack.data.shape[1:], stack.voxel_size_um, radius_um)
    radius = radius_um / grid.voxel_um
    box: Box | None = tuple(slice(0, length) for length in grid.shape_zyx)  # type: ignore[assignment]
    if centres_xyz_um is None:
        within_yx = np.ones(stack.data.shape[2:], bool) if within_yx is None else within_yx
        box = tissue_box([*surveyed.projections.values()], grid, radius_um, within_yx)
    if box is None:
        raise InputError(_BLANK)
    roles = dict(surveyed.sources)
    if stack.channels.reporter is not None:
        roles["reporter"] = stack.channels.reporter

    def prepare(role: str) -> _Channel:
        gamma = 1.0 if role == "reporter" else surveyed.gamma
        return _prepare(stack.data[roles[role]], grid, box, radius_um, gamma, role)

    channels = dict(zip(roles, in_threads(prepare, roles), strict=True))
    report(0.5)
    peaks, shifts_um, drifts_um = _align(channels, grid, radius_um)
    grid = replace(grid, slice_shifts_um=None if shifts_um is None else shifts_um[:, ::-1].copy())
    if "white" in peaks:
        peaks["white"] = Peaks(peaks["white"].zyx, _WHITE_WEIGHT * peaks["white"].strength)
    found = seeds.pooled([*peaks.values()], radius).zyx
    if not len(found):
        raise InputError(_BLANK)
    report(0.9)

    corner = np.array([span.start for span in box])
    centres, covered = (
        grid.nearest(grid.held_still(np.zeros((0, 3)) if places is None else places)) - corner
        for places in (centres_xyz_um, covered_xyz_um)
    )
    signals = [channels[role].denoised for role in peaks]
    kept = _near_and_bright(signals, np.r_[np.rint(found).astype(int), centres], radius)
    kept[*covered.T] = True
    in_box = np.flatnonzero(kept)
    zyx = np.unravel_index(in_box, kept.shape) + corner[:, None]
    voxels = Voxels(grid, np.ravel_multi_index(zyx, grid.shape_zyx), *_sample(channels, in_box))
    warnings = [
        *surveyed.warnings,
        *_camera_warnings(channels, surveyed.gamma),
        *_motion_warnings(shifts_um, drifts_um),
    ]
    if len(found) == MOST_SEEDS:
        warnings.append(
            f"The field holds over {MOST_SEEDS} bright spots, and only the strongest were tried. "
            "Check the voxel size, or restrict the run to the head."
        )
    return Features(voxels, grid.positions(found + corner), tuple(warnings))


def _prepare(
    raw: np.ndarray, grid: Grid, box: Box, radius_um: float, gamma: float, role: str
) -> _Channel:
    clean = clean_channel(raw, grid, box, radius_um, gamma)
    sigma_um = _DENOISE_SIGMA * radius_um
    # Resampling has blurred already, by a triangle as wide as two of the grid's voxels.
    done = np.where(grid.voxel_um > grid.stack_voxel_um, grid.voxel_um / np.sqrt(6), 0)
    remaining = np.sqrt(np.maximum(sigma_um**2 - done**2, 0))
    counts = clean.signal if role in ("white", "reporter") else None
    denoised = filters.smooth(clean.signal, remaining / grid.voxel_um, in_place=counts is None)
    sample = denoised[:, ::2, ::2]
    lit = sample[sample > max(3 * clean.noise, 0.03 * sample.max())]
    bright = float(np.percentile(lit, 90)) if lit.size > 3 else 0.0
    # The floor keeps a channel of pure noise from being amplified to look like nuclei.
    scale = max(bright, 6 * clean.noise) or 1.0
    denoised /= scale
    noise = max(clean.noise / scale, 1e-3)
    return _Channel(denoised, counts, scale, noise, not bright, clean.saturated)


def _align(
    channels: dict[str, _Channel], grid: Grid, radius_um: float
) -> tuple[dict[str, Peaks], np.ndarray | None, dict[str, float]]:
    """Undo motion, in place, and move the colours onto white, or else onto red.

    Returns each role's peaks, the slices' shifts (Z, 2) along y and x, and each role's typical
    drift, both in µm. A reporter need not be nuclear, so its peaks are no seeds.
    """
    roles: list[str] = [role for role in ("white", "red", "green", "blue") if role in channels]
    voxel_um, averaged = (
        grid.voxel_um,
        seeds.voxels_averaged(radius_um / np.array(grid.stack_voxel_um)),
    )

    def peaks_of(chosen: list[str]) -> dict[str, Peaks]:
        def find(role: str) -> Peaks:
            channel = channels[role]
            return seeds.find_peaks(channel.denoised, channel.noise, radius_um / voxel_um, averaged)

        return dict(zip(chosen, in_threads(find, chosen), strict=True))

    peaks = peaks_of(roles)
    signals = [channels[role].denoised for role in roles]
    shifts_um = motion.slice_shifts(signals, [*peaks.values()], voxel_um, radius_um)
    if shifts_um is not None:
        volumes = [v for c in channels.values() for v in (c.denoised, c.counts) if v is not None]
        in_threads(lambda v: motion.undo_slice_shifts(v, shifts_um / voxel_um[1:]), volumes)
        peaks = peaks_of(roles)
    reference, *others = [role for role in roles if not channels[role].blank] or roles[:1]

    def drift_of(moving: Peaks) -> np.ndarray | None:
        return motion.channel_drift(peaks[reference], moving, voxel_um, signals[0].shape[1:])

    drifts = {role: drift for role in others if (drift := drift_of(peaks[role])) is not None}
    drifts_um: dict[str, float] = {}
    for role, drift in drifts.items():
        motion.undo_drift(channels[role].denoised, drift)
        at_peaks = drift[:, *peaks[role].zyx[:, 1:].astype(int).T].T * voxel_um
        drifts_um[role] = float(np.median(np.linalg.norm(at_peaks, axis=1)))
    if drifts and "reporter" in channels:
        own = peaks_of(["reporter"])["reporter"]
        shift = drift_of(own)
        if shift is None and len(own.zyx) < _FEWEST_PEAKS_FOR_A_DRIFT:
            # One laser excites GFP and CyOFP1, so they are usually taken together.
            shift = drifts.get("green")
        if shift is not None and (counts := channels["reporter"].counts) is not None:
            motion.undo_drift(counts, shift)
    return peaks | peaks_of([*drifts]), shifts_um, drifts_um


def _camera_warnings(channels: dict[str, _Channel], gamma: float) -> Iterator[str]:
    if gamma != 1:
        yield (
            f"This 8-bit file seems to have been saved with a gamma of about {gamma:.1f}, which "
            "was undone for all but the reporter. Use the microscope's own file where you can."
        )
    blank = [role for role, channel in channels.items() if channel.blank]
    if roles := [role for role in blank if role != "reporter"]:
        yield Notice(the_channels(roles), " blank or only noise. Check ", Remedy("channels"), ".")
    if roles := [r for r, channel in channels.items() if channel.saturated and r not in blank]:
        yield (
            f"{the_channels(roles)} saturated in places, so bright nuclei read too low there. "
            "Use less light or gain where you can."
        )


def _motion_warnings(shifts_um: np.ndarray | None, drifts_um: dict[str, float]) -> Iterator[str]:
    if shifts_um is not None:
        largest = np.linalg.norm(np.diff(shifts_um, axis=0), axis=1).max()
        yield (
            f"The worm moved between slices, by up to {largest:.1f} µm. That was allowed for, and "
            "outlines follow it. Check that the worm was fully paralysed."
        )
    # A smaller offset is ordinary chromatic aberration, and no user's concern.
    if large := [f"{role} by {size:.1f} µm" for role, size in drifts_um.items() if size > 0.5]:
        yield (
            f"The channels are displaced against each other: {', '.join(large)}. That was allowed "
            "for in the colours and the reporter, but not in the image shown. Take all channels "
            "of a slice together where you can."
        )


def _near_and_bright(
    channels: list[np.ndarray], centres_zyx: np.ndarray, radius_zyx: np.ndarray
) -> np.ndarray:
    """(z, y, x) bool: the voxels near one of (S, 3) centres, and not far dimmer than it."""
    kept = np.zeros(channels[0].shape, bool)

    def squares(flat: np.ndarray) -> np.ndarray:
        return reduce(np.add, (np.maximum(channel.take(flat), 0) ** 2 for channel in channels))

    near = balls(centres_zyx, _KEPT_AROUND_SEED * radius_zyx, kept.shape)
    floors = _FAINTEST_KEPT**2 * squares(np.ravel_multi_index(tuple(centres_zyx.T), kept.shape))
    kept.put(near.points[squares(near.points) >= near.spread(floors)], True)
    return kept


def _sample(
    channels: dict[str, _Channel], kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `signal`, `scales` and `measured` of `Voxels`, at (N,) flat indices."""
    signal = np.zeros((len(kept), 4), np.float32)
    scales = np.full(4, np.nan)
    for column, role in enumerate(SIGNAL_ROLES):
        if role in channels:
            signal[:, column] = np.maximum(channels[role].denoised.ravel()[kept], 0)
            scales[column] = channels[role].scale
    if np.isfinite(scales[:3]).any():
        # A colour that was left out counts as black.
        scales[:3] = np.nan_to_num(scales[:3], nan=1.0)
    measured = np.zeros((len(kept), 2), np.float32)
    for column, role in enumerate(("white", "reporter")):
        if role in channels and (counts := channels[role].counts) is not None:
            measured[:, column] = counts.ravel()[kept]
    return signal, scales, measured
