"""The largest stack that we open. Checked from the header, before anything is allocated."""

import math

from napari_sinkhorn_seg.errors import InputError

MAX_CHANNELS = 64
MAX_VOXELS = 500_000_000
MAX_VALUES = 2_000_000_000
# Over all scenes and time points: a library may list every plane merely to open the file.
MAX_PLANES = 2_000_000
MAX_MARKED_VOXELS = 1_000_000


def check_size(shape_czyx: tuple[int, ...], subject: str) -> None:
    channels, voxels = shape_czyx[0], math.prod(shape_czyx[1:])
    if voxels > MAX_VOXELS or channels * voxels > MAX_VALUES:
        raise InputError(
            f"{subject} is too large: {spell_shape(shape_czyx)} (channels, z, y, x). The limit is "
            f"{MAX_VOXELS:,} voxels a channel and {MAX_VALUES:,} in all. "
            "Crop it to the head or tail, or bin it."
        )
    if channels > MAX_CHANNELS:
        raise InputError(
            f"{subject} has {channels:,} channels, and the limit is {MAX_CHANNELS}. Save only the "
            "NeuroPAL channels or, if these are really slices, give the order with --axes."
        )


def check_planes(count: int, subject: str) -> None:
    if count > MAX_PLANES:
        raise InputError(
            f"{subject} is too large: it has {count:,} planes, and the limit is {MAX_PLANES:,}. "
            "Save the one stack that you need as a file of its own."
        )


def spell_shape(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))
