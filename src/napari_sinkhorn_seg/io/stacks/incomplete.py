"""Channels that lack planes, as when DIC is taken at one slice only."""

from dataclasses import replace

import numpy as np

from napari_sinkhorn_seg.io.stacks.axes import piece_shape
from napari_sinkhorn_seg.io.stacks.roles import COLOURS, guess_roles, is_channel_name, spell_channel
from napari_sinkhorn_seg.io.stacks.scene import (
    PLANES_MISSING,
    Chunked,
    DamagedError,
    Dye,
    Key,
    Scene,
)


def with_whole_channels(scene: Scene, time: int) -> Scene:
    """The scene less the channels that are incomplete at this time, if naming can spare them."""
    assert scene.present is not None
    present = scene.present[0, time]
    whole = present.all(axis=1)
    axes = [n for n, a in enumerate(scene.axes) if a == "C" and scene.pixels.shape[n] > 1]
    if whole.all():
        return scene
    dyes = scene.dyes if len(scene.dyes) == len(whole) else (Dye(),) * len(whole)
    kept, lacking = np.flatnonzero(whole).tolist(), np.flatnonzero(~whole).tolist()
    for channel in lacking:
        if len(axes) != 1 or not kept or not _can_be_spared(channel, dyes, present):
            _read_missing_plane(scene, T=time, C=channel, Z=int(present[channel].argmin()))
    (axis,), pixels = axes, scene.pixels

    def read(key: Key) -> np.ndarray:
        return pixels[(*key[:axis], np.array(kept)[key[axis]].item(), *key[axis + 1 :])]

    shape, piece = list(pixels.shape), piece_shape(pixels)
    shape[axis], piece[axis] = len(kept), 1
    names = [dye.name or dye.fluorophore for dye in dyes]
    notices = [
        f"Left out {spell_channel(channel, names)}, which has {present[channel].sum()} of the "
        f"{present.shape[1]} slices."
        for channel in lacking
    ]
    if lacking[0] < kept[-1]:
        notices[-1] += f" The others are numbered anew, from 1 to {len(kept)}."
    return replace(
        scene,
        pixels=Chunked(tuple(shape), pixels.dtype, tuple(piece), read),
        dyes=tuple(dyes[channel] for channel in kept),
        notices=(*scene.notices, *notices),
        present=None,
    )


def _can_be_spared(channel: int, dyes: tuple[Dye, ...], present: np.ndarray) -> bool:
    roles = guess_roles(dyes)[0]
    if channel in (getattr(roles, colour) for colour in COLOURS):
        return False
    # Of a channel with no known role: a single plane was meant so, and NeuroPAL needs only four.
    known = roles.has_colour or is_channel_name(dyes[channel].name)
    return bool(known or present[channel].sum() == 1 or present.all(axis=1).sum() >= 4)


def _read_missing_plane(scene: Scene, **place: int) -> None:
    """So that the format's own reader says what is wrong: it knows which file is lacking."""
    key: list[int | slice] = []
    for letter, length in zip(scene.axes[::-1], scene.pixels.shape[::-1], strict=True):
        place[letter], index = divmod(place.get(letter, 0), length)
        key.append(slice(None) if letter in "YX" else index)
    scene.pixels[tuple(key[::-1])]
    raise DamagedError(PLANES_MISSING)
