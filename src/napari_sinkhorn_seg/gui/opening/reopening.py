"""Reading an output folder back, with the stack that it came from."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.images.reader import LayerData, file_layers, stack_layers
from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.io.stacks import UnknownAxesError, read_info
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.store.results import find_stack, load_result


@dataclass(frozen=True, eq=False)
class Reopened:
    """Without `has_stack`, the result's projection stands in for the stack."""

    result: Result
    stack: Stack
    layers: list[LayerData]
    has_stack: bool
    notices: tuple[str, ...] = ()


def reopen(folder: Path) -> Reopened:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result = load_result(folder)
    notices = tuple(str(each.message) for each in caught if each.category is UserWarning)
    if path := find_stack(folder):
        try:
            return replace(with_stack(result, path), notices=notices)
        except InputError as error:
            notices += (str(error),)
    planes = np.moveaxis(result.projection, -1, 0)[:, None]
    data = np.broadcast_to(planes, (3, *result.shape_zyx))
    stand_in = Stack(data, result.voxel_size_um, Channels(0, 1, 2), ("red", "green", "blue"))
    return Reopened(result, stand_in, stack_layers(stand_in, "projection"), False, notices)


def with_stack(result: Result, path: Path) -> Reopened:
    scene, time = result.origin.scene, result.origin.time
    try:
        layers = file_layers(path, scene=scene, time=time)
    except UnknownAxesError as error:
        # The user gave the axes for the run, and the result's shape tells which they gave.
        infos = {axes: read_info(path, scene=scene, axes=axes) for axes in error.choices}
        fitting = [axes for axes, info in infos.items() if info.shape_czyx[1:] == result.shape_zyx]
        if not fitting:
            raise
        layers = file_layers(path, scene=scene, time=time, axes=fitting[0])
    data = np.stack([volume for volume, _, _ in layers])
    if data.shape[1:] != tuple(result.shape_zyx):
        raise InputError(f"{path.name} is not the size of this result's stack. Choose that stack.")
    result = replace(result, origin=replace(result.origin, path=str(path)))
    stack = Stack(data, result.voxel_size_um, result.channels, origin=result.origin)
    return Reopened(result, stack, layers, True)
