"""From a stack to its foreground voxels and candidate nuclei."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging import filters, projection
from napari_sinkhorn_seg.imaging.alignment import channel_shift
from napari_sinkhorn_seg.imaging.background import clean_channel
from napari_sinkhorn_seg.imaging.grid import Grid
from napari_sinkhorn_seg.imaging.seeds import MOST_SEEDS, Seeds, find_peaks
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.imaging.threads import in_threads
from napari_sinkhorn_seg.imaging.voxels import Voxels, ball

_SIGNAL_ROLES = ("red", "green", "blue", "white")
# In nucleus radii.
_DENOISE_SIGMA = 0.23
_KEPT_AROUND_SEED = 2.5
# Of the brightness at a seed; its mask ends well above this.
_FAINTEST_KEPT = 0.25
# Every neuron shows in white, and some show in nothing else.
_WHITE_TRUST = 1.6
_BLANK = (
    "No nuclei were found: the stack is blank or holds only noise. "
    "Check the file, the channel roles, the voxel size and any drawn region."
)


@dataclass(frozen=True, eq=False)
class Features:
    """`picture` is the (y, x, 3) uint8 colour projection."""

    voxels: Voxels
    seeds: Seeds
    picture: np.ndarray
    warnings: tuple[str, ...]


@dataclass(eq=False)
class _Channel:
    """`denoised` and `noise` are in units of `scale` counts; `counts` is kept for measuring."""

    denoised: np.ndarray
    counts: np.ndarray | None
    scale: float
    noise: float
    blank: bool
    saturated: bool


def extract_features(
    stack: Stack,
    radius_um: float,
    within: np.ndarray,
    centres_xyz_um: np.ndarray,
    report: Callable[[float], None],
) -> Features:
    """Filter the part of `stack` that holds tissue.

    Args:
        within: (z, y, x) bool, where nuclei may lie.
        centres_xyz_um: (M, 3) places whose voxels are kept even with no candidate there.
        report: called with the share of the work that is done.
    """
    size = np.array(stack.voxel_size_um)
    radius = radius_um / size
    sources = {role: stack.data[index] for role, index in stack.channels.assigned().items()}
    roles = [role for role in _SIGNAL_ROLES if role in sources]
    projections = in_threads(projection.project, [sources[role] for role in roles])
    given = np.round(centres_xyz_um[:, ::-1] / size).astype(int)
    tissue = projection.tissue_mask(projections, radius[1:]) & within.any(axis=0)
    if not tissue.any():
        raise InputError(_BLANK)
    tissue[given[:, 1], given[:, 2]] = True
    box = (slice(0, None), *projection.box_around(tissue, radius[1:]))
    corner = np.array([span.start for span in box])
    report(0.1)

    prepared = in_threads(lambda role: _prepare(sources[role][box], radius, role), sources)
    channels = dict(zip(sources, prepared, strict=True))
    report(0.5)
    _align(channels)
    denoised = [channels[role].denoised for role in roles]
    noise = np.array([channels[role].noise for role in roles])
    trust = [_WHITE_TRUST if role == "white" else 1 for role in roles]
    peaks, strength = find_peaks(denoised, noise, trust, radius, within[box])
    if not len(peaks):
        raise InputError(_BLANK)
    report(0.9)

    kept = _kept_voxels(denoised, np.r_[peaks, given - corner], radius)
    zyx = np.column_stack(np.unravel_index(kept, denoised[0].shape)) + corner
    depth, height, width = stack.data.shape[1:]
    flat = np.ravel_multi_index(tuple(zyx.T), (depth, height, width))
    grid = Grid((depth, height, width), stack.voxel_size_um, (depth, height, width))
    voxels = Voxels(grid, flat, *_sample(channels, kept))
    seeds = Seeds(((peaks + corner) * size)[:, ::-1], strength)
    return Features(
        voxels, seeds, projection.picture(projections[:3]), tuple(_warnings(channels, seeds))
    )


def _prepare(raw: np.ndarray, radius_zyx: np.ndarray, role: str) -> _Channel:
    clean = clean_channel(raw, radius_zyx)
    denoised = filters.smooth(clean.signal, _DENOISE_SIGMA * radius_zyx)
    sample = denoised[:, ::2, ::2]
    lit = sample[sample > max(3 * clean.noise, 0.03 * sample.max())]
    bright = float(np.percentile(lit, 90)) if lit.size > 3 else 0.0
    # The floor keeps a channel of pure noise from being amplified to look like nuclei.
    scale = max(bright, 6 * clean.noise) or 1.0
    denoised /= scale
    counts = clean.signal if role in ("white", "reporter") else None
    return _Channel(
        denoised, counts, scale, max(clean.noise / scale, 1e-3), not bright, clean.saturated
    )


def _warnings(channels: dict[str, _Channel], seeds: Seeds) -> Iterator[str]:
    if len(seeds.strength) == MOST_SEEDS:
        yield (
            f"The field holds over {MOST_SEEDS} bright spots, and only the strongest were tried. "
            "Check the voxel size, or restrict the run to the head."
        )
    for role, channel in channels.items():
        if channel.blank and role != "reporter":
            yield f"The {role} channel is blank or holds only noise. Check the channel roles."
        elif channel.saturated and not channel.blank:
            yield (
                f"The {role} channel is saturated in places, so bright nuclei read too low in it. "
                "Use less light or gain where you can."
            )


def _align(channels: dict[str, _Channel]) -> None:
    """Move every channel onto white, which all neurons show, or else onto red."""
    lit = [role for role in ("white", *channels) if role in channels and not channels[role].blank]

    def move(channel: _Channel) -> None:
        by = channel_shift(channels[lit[0]].denoised, channel.denoised)
        if by.any():
            channel.denoised = filters.shift(channel.denoised, by)

    # A reporter need not be nuclear, so its best match would mean nothing.
    in_threads(move, [channels[role] for role in lit if role not in (lit[0], "reporter")])


def _kept_voxels(
    channels: list[np.ndarray], centres_zyx: np.ndarray, radius_zyx: np.ndarray
) -> np.ndarray:
    """(N,) flat indices of the voxels near a centre and not far dimmer than it."""

    def squares(index: tuple) -> np.ndarray:
        return np.sum([np.maximum(channel[index], 0) ** 2 for channel in channels], axis=0)

    kept = np.zeros(channels[0].shape, bool)
    floors = _FAINTEST_KEPT**2 * squares(tuple(centres_zyx.T))
    for centre, floor in zip(centres_zyx, floors, strict=True):
        box, inside = ball(centre, _KEPT_AROUND_SEED * radius_zyx, kept.shape)
        kept[box] |= inside & (squares(box) >= floor)
    return np.flatnonzero(kept)


def _sample(
    channels: dict[str, _Channel], kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `signal`, `scales` and `measured` of `Voxels`."""
    signal = np.zeros((len(kept), 4), np.float32)
    scales = np.full(4, np.nan)
    for column, role in enumerate(_SIGNAL_ROLES):
        if role in channels:
            signal[:, column] = np.maximum(channels[role].denoised.ravel()[kept], 0)
            scales[column] = channels[role].scale
    measured = np.zeros((len(kept), 2), np.float32)
    for column, role in enumerate(("white", "reporter")):
        if role in channels and (counts := channels[role].counts) is not None:
            measured[:, column] = counts.ravel()[kept]
    return signal, scales, measured
