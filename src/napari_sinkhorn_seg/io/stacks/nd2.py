"""Nikon ND2."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import nd2
import numpy as np

from napari_sinkhorn_seg.io.stacks.limits import check_planes
from napari_sinkhorn_seg.io.stacks.scene import (
    PLANES_MISSING,
    Blocks,
    DamagedError,
    Dye,
    PartialSize,
    Scene,
    as_rgb,
    length_um,
    split_positions,
)

_LETTERS = {letter: letter for letter in "TPZCYX"} | {"S": "C"}


@contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    with nd2.ND2File(path) as file:
        check_planes(file.attributes.sequenceCount, path.name)
        channels = file.metadata.channels or []
        dyes = tuple(map(_dye, channels))
        axes = "".join(_LETTERS.get(axis, "?") for axis in file.sizes)
        scans = [loop.parameters for loop in file.experiment if loop.type == "ZStackLoop"]
        step = (1 if scans[0].bottomToTop else -1) if scans else 0
        scene = Scene(_pixels(file), axes, "", _voxel_size(file), dyes, z_step=step)
        loops = [loop for loop in file.experiment if loop.type == "XYPosLoop"]
        names = [point.name or "" for loop in loops for point in loop.parameters.points]
        yield split_positions(as_rgb(scene) if file.is_rgb and len(dyes) == 1 else scene, names)


def _dye(channel: nd2.structures.Channel) -> Dye:
    about, modes = channel.channel, channel.microscope.modalityFlags
    contrast = "" if "fluorescence" in modes else " ".join(modes)
    return Dye(about.name, "", about.excitationLambdaNm, about.emissionLambdaNm, contrast)


def _pixels(file: nd2.ND2File) -> Blocks:
    loops = [length for axis, length in file.sizes.items() if axis not in "CYXS"]

    def read(index: tuple[int, ...]) -> np.ndarray:
        frame = file.read_frame(np.ravel_multi_index(index, loops) if loops else 0)
        # A frame from the file is read-only; for a missing one the library makes up zeros.
        if frame.flags.writeable and not frame.any():
            raise DamagedError(PLANES_MISSING)
        # The frame is a view of the mapped file. Mapping it afresh lets go of what was read,
        # which would otherwise count as a second copy of the stack.
        frame = frame[..., ::-1].copy() if file.is_rgb else frame.copy()
        file.close()
        file.open()
        return frame

    return Blocks(file.shape, file.dtype, file.ndim - len(loops), read)


def _voxel_size(file: nd2.ND2File) -> PartialSize:
    if not file.metadata.channels:
        return None, None, None
    volume = file.metadata.channels[0].volume
    x, y, z = (
        length_um(size) if calibrated else None
        for size, calibrated in zip(volume.axesCalibration, volume.axesCalibrated, strict=True)
    )
    return z, y, x
