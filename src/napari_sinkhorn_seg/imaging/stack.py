"""A 3-D image with everything needed to interpret it."""

import hashlib
import math
import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property

import numpy as np

from napari_sinkhorn_seg.errors import InputError

Triple = tuple[float, float, float]

# The channels in which nuclei are sought.
SIGNAL_ROLES = ("red", "green", "blue", "white")
# Bytes, measured with `benchmarks.speed` on rendered stacks: Python with its libraries; then the
# filters and the fit, for each µm³ of a field that is full of tissue.
_PROGRAM = 300_000_000
_PER_UM3 = 250


@dataclass(frozen=True)
class Channels:
    """The index, from 0, of the channel that plays each role; None where there is none."""

    red: int | None = None
    green: int | None = None
    blue: int | None = None
    white: int | None = None
    reporter: int | None = None

    def assigned(self) -> dict[str, int]:
        """Role to index, for the roles that have a channel."""
        return {role: index for role, index in asdict(self).items() if index is not None}

    @property
    def has_colour(self) -> bool:
        return None not in (self.red, self.green, self.blue)


@dataclass(frozen=True)
class Origin:
    """Where a stack came from. `scene` and `time` count from 0.

    `z_scan` is "up" or "down" where the file records which way the focus moved. `axes` is the
    order in which the user said to read it, if they did.
    """

    path: str = ""
    scene: int = 0
    time: int = 0
    z_scan: str = ""
    axes: str = ""


@dataclass(frozen=True, eq=False)
class Stack:
    """`data` is (channel, z, y, x), of any real type; `voxel_size_um` is (z, y, x).

    `notices` are the choices made while reading that the user should hear of.
    """

    data: np.ndarray
    voxel_size_um: Triple
    channels: Channels
    channel_names: tuple[str, ...] = ()
    origin: Origin = field(default_factory=Origin)
    notices: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.data.ndim != 4 or min(self.data.shape[1:]) < 2:
            raise InputError(
                f"The image has shape {self.data.shape}, which is not a 3-D stack. "
                "Give a z-stack, with axes (channel, z, y, x)."
            )
        sizes = self.voxel_size_um
        if len(sizes) != 3 or not all(math.isfinite(size) and size > 0 for size in sizes):
            raise InputError(
                f"The voxel size {sizes} is not usable. Give three positive lengths in µm: z, y, x."
            )
        _check_roles(self.channels, len(self.data))

    @cached_property
    def fingerprint(self) -> str:
        """32 hex digits from the shape and every value, whichever file or layers hold them.

        It is stored in users' folders, so it must never change. Planes are read one at a time, and
        through a CRC because that is several times faster than SHA-256.
        """
        digest = hashlib.sha256(str([int(length) for length in self.data.shape]).encode())
        for channel in self.data:
            for plane in channel:
                digest.update(zlib.crc32(np.ascontiguousarray(plane).data).to_bytes(4))
        return digest.hexdigest()[:32]


def needed_bytes(shape_czyx: Sequence[int], itemsize: int, voxel_size_um: Sequence[float]) -> int:
    """A generous estimate of the peak memory of a run, the stack's own pixels included."""
    voxels = math.prod(shape_czyx[1:])
    # The working grid is never finer than the stack's, whatever the header says of its size.
    volume_um3 = voxels * min(math.prod(voxel_size_um), 0.2)
    return int(_PROGRAM + shape_czyx[0] * voxels * itemsize + _PER_UM3 * volume_um3)


def stack_positions(zyx: np.ndarray, voxel_size_um: Triple) -> np.ndarray:
    """(M, 3) x, y, z in µm of (M, 3) indices into a stack, which may be fractional."""
    return (zyx * voxel_size_um)[:, ::-1]


def _check_roles(channels: Channels, count: int) -> None:
    roles = channels.assigned()
    for role, index in roles.items():
        if not 0 <= index < count:
            raise InputError(
                f"{role.capitalize()} is set to channel {index + 1}, but the stack has {count}. "
                f"Choose a channel from 1 to {count}."
            )
        first = next(other for other in roles if roles[other] == index)
        if first != role:
            raise InputError(
                f"Channel {index + 1} is set as both {first} and {role}. Give each its own channel."
            )
    missing = [role for role in ("red", "green", "blue") if role not in roles]
    if len(missing) in (1, 2):
        raise InputError(
            f"Naming needs red, green and blue, but no channel is set as {' or '.join(missing)}. "
            "Set all three, or set only white to segment without names."
        )
    if missing and channels.white is None:
        raise InputError("No channel is set as red, green, blue or white. Set the channel roles.")
