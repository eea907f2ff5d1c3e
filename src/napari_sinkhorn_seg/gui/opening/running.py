"""Opening a stack, and running on it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.gui.common.dialogs import ask
from napari_sinkhorn_seg.gui.common.jobs import Progress
from napari_sinkhorn_seg.gui.common.messages import Message, plural
from napari_sinkhorn_seg.gui.images.layer_input import LayerInput
from napari_sinkhorn_seg.gui.images.reader import LayerData, file_layers
from napari_sinkhorn_seg.gui.images.sources import GIVEN_AXES
from napari_sinkhorn_seg.gui.keeping.workspace import Workspace
from napari_sinkhorn_seg.imaging.stack import Channels, Stack, Triple
from napari_sinkhorn_seg.io.stacks import UnknownAxesError, remember_channels
from napari_sinkhorn_seg.pipeline.settings import Settings

if TYPE_CHECKING:
    from napari_sinkhorn_seg.pipeline.result import Result


def open_stack(
    space: Workspace, path: Path, scene: int | None = None, time: int = 0, axes: str | None = None
) -> None:
    def read(_: Progress) -> list[LayerData] | UnknownAxesError:
        try:
            return file_layers(path, scene=scene, time=time, axes=axes)
        except UnknownAxesError as error:
            if not error.choices:
                raise
            return error

    def show(layers: list[LayerData] | UnknownAxesError) -> None:
        if isinstance(layers, UnknownAxesError):
            cause = str(layers).partition(" Give ")[0]
            ask(
                space.viewer,
                f"{cause}\n\nIn which order are its axes really? "
                "(C channel, Z slice, Y row, X column, T time)",
                {o: partial(open_stack, space, path, scene, time, o) for o in layers.choices},
            )
            return
        space.sources.drop_all_but(space.images)
        images = space.sources.add(layers)
        images[0].metadata[GIVEN_AXES] = axes
        space.bring_forward(images)
        if space.viewer.dims.ndim >= 3:
            middle = images[0].data_to_world(np.array(images[0].data.shape) // 2)
            space.viewer.dims.set_point(-3, middle[0])
        space.viewer.reset_view()
        space.stack_opened.emit(images)

    space.jobs.start(f"Opening {path.name}", read, show)


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """All that a run needs, free of widgets. `atlas` and `centres` are functions that may read
    files, to be called in the worker."""

    source: LayerInput
    voxel_size_um: Triple
    channels: Channels
    settings: Settings
    atlas: Callable[[], Atlas]
    centres: Callable[[], Cells | None]
    within: np.ndarray | None


def run(space: Workspace, request: Request) -> None:
    """Segment and name the stack, and show that in place of the open result."""
    info = request.source.info

    def work(progress: Progress) -> tuple[Stack, "Result"]:
        from napari_sinkhorn_seg.pipeline.run import segment

        size_um = None if request.voxel_size_um == info.voxel_size_um else request.voxel_size_um
        stack = request.source.stack(size_um, request.channels)
        atlas, centres = request.atlas(), request.centres()
        return stack, segment(
            stack,
            atlas,
            request.settings,
            within=request.within,
            centres=centres,
            progress=progress,
        )

    def show(done: tuple[Stack, "Result"]) -> None:
        stack, result = done
        remember_channels(info, stack.channels)
        space.show_result(result, stack, request.source)
        space.say(Message(summary(result)))

    space.leave_result(lambda: space.jobs.start("Starting", work, show))


def summary(result: "Result") -> str:
    found = f"Found {plural(len(result.nuclei), 'nucleus', 'nuclei')}"
    if result.naming is None:
        return f"{found}. Without red, green and blue they cannot be named."
    named = sum(bool(nucleus.name) for nucleus in result.nuclei)
    return f"{found} and named {named}. The names are a draft: press G to check them."
