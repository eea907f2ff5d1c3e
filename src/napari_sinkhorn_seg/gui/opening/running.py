"""Opening a stack, and running on it."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache, partial
from importlib import import_module
from pathlib import Path

import numpy as np
from napari.layers import Image
from napari.utils.colormaps import label_colormap

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.errors import InputError, collected_warnings, worded
from napari_sinkhorn_seg.gui.common.dialogs import Message, ask, plural
from napari_sinkhorn_seg.gui.common.jobs import Progress, Steps
from napari_sinkhorn_seg.gui.images.layer_input import LayerInput
from napari_sinkhorn_seg.gui.images.stacks import Images, LayerData, file_layers
from napari_sinkhorn_seg.gui.keeping.saving import ResultSaver
from napari_sinkhorn_seg.gui.keeping.workspace import Workspace
from napari_sinkhorn_seg.gui.opening.choices import Start
from napari_sinkhorn_seg.imaging.stack import Channels, Stack, Triple
from napari_sinkhorn_seg.io.stacks import UnknownAxesError, spell_axes
from napari_sinkhorn_seg.pipeline.carrying import carry_over
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.store.autosave import clear_exported
from napari_sinkhorn_seg.store.home import remember_channels, remember_hand


@cache
def preload() -> Future[None]:
    """Load napari's slow parts while the user picks a file, so the first result shows sooner."""
    Image(np.zeros((2, 2)), units="um")  # Its registry of units is not safe to load in a thread.

    def prepare() -> None:
        for module in ("pandas", "distributed"):  # For a Points layer, and for a Dask array.
            import_module(module)
        label_colormap().map(np.ones((2, 2), np.uint16))  # napari compiles this, if it has numba.
        clear_exported()

    return ThreadPoolExecutor(1, thread_name_prefix="getting ready").submit(prepare)


def open_stack(
    space: Workspace, path: Path, scene: int | None = None, time: int = 0, axes: str | None = None
) -> None:
    """Show a file's channels, in place of any stack without a result. Ask about unknown axes."""

    def read(_: Progress) -> list[LayerData] | UnknownAxesError:
        try:
            return file_layers(path, scene=scene, time=time, axes=axes)
        except UnknownAxesError as error:
            if not error.choices:
                raise
            return error

    def show(layers: list[LayerData] | UnknownAxesError) -> Steps:
        if isinstance(layers, UnknownAxesError):
            orders = layers.choices
            problem = worded(layers, lambda remedy: remedy.value or "a button below")
            lines = [problem, "", "How is it really stored?"]
            lines += [f"{order}: {spell_axes(order)}" for order in orders]
            again = partial(open_stack, space, path, scene, time)
            ask(space.viewer, "\n".join(lines), {order: partial(again, order) for order in orders})
            return
        yield from space.stacks.remove_others_in_steps(space.images)
        yield from space.hide_result_in_steps()
        images = yield from space.stacks.add_in_steps(layers)
        space.bring_forward(images)
        space.stack_opened.emit(images)

    space.jobs.start(f"Opening {path.name}", read, lambda layers: space.jobs.in_steps(show(layers)))


def run(
    space: Workspace,
    source: LayerInput,
    voxel_size_um: Triple,
    channels: Channels,
    settings: Settings,
    atlas: Callable[[], Atlas],
    start: Start,
) -> None:
    """Segment and name the stack, and show that in place of the open result.

    `atlas` and `start` may read files, and are called in the worker.
    """
    info, saver = source.info, space.saver
    notices: list[str] = []

    def work(corrected: Future[Result] | None, progress: Progress) -> tuple[Stack, Result]:
        size_um = None if voxel_size_um == info.voxel_size_um else voxel_size_um
        stack = source.stack(size_um, channels)
        if corrected and corrected.result().fingerprint not in ("", stack.fingerprint):
            raise InputError("Your corrections were made on other pixels. Run without them.")
        with collected_warnings(notices.append):
            loaded, given = atlas(), start(stack)
        result = segment(stack, loaded, settings, progress=progress, **given)
        if corrected:
            progress(1, "Carrying your corrections over")
            result, lost = carry_over(corrected.result(), result)
            notices.extend(lost)
        remember_channels(info, stack.channels)
        if settings.handedness != "auto":
            remember_hand(info, settings.handedness)
        wait([preload()])
        return stack, result

    def show_afresh(stack: Stack, result: Result) -> Steps:
        yield from space.show_result_in_steps(result, stack, source)
        space.say(Message.of(summary(result), notices))

    def show_corrected(stack: Stack, result: Result) -> Steps:
        assert saver
        saver.close()
        # After a notice something may be missing, so the earlier work is still offered.
        continues = () if notices else saver.storage.continues
        if not notices:
            saver.leave_worm()
        yield from space.show_result_in_steps(result, stack, source, continues=continues)
        if not notices:
            space.lookups.cancel()  # Or it would offer the autosave that was just carried over.
        space.say(Message.of(f"{summary(result)} Your corrections were carried over.", notices))

    def begin(corrected: Future[Result] | None = None) -> None:
        show = show_corrected if corrected else show_afresh
        space.jobs.start(
            "Starting", partial(work, corrected), lambda done: space.jobs.in_steps(show(*done))
        )

    if not (saver and _has_corrections_to(source, saver, space.images)):
        space.leave_result(begin, after_saving=lambda _: begin())
        return
    text = (
        "You have corrected the result of this stack. Carry your corrections over to the new run? "
    )
    if saver.ensure_on_disk():
        text += "If you replace it without them, they stay autosaved or exported."
    else:
        text += "They could not be autosaved, so replacing it without them discards them."
    ask(
        space.viewer,
        text,
        {"Carry them over": lambda: begin(saver.final_result()), "Replace it": begin},
    )


def _has_corrections_to(source: LayerInput, saver: ResultSaver, images: Images) -> bool:
    """`images` are the layers of the open result. Its file may have been opened a second time."""
    result, origin = saver.session.result, source.info.origin
    same_file = bool(origin.path) and Path(origin.path) == Path(result.origin.path)
    same_part = (origin.scene, origin.time) == (result.origin.scene, result.origin.time)
    corrected = result.edited or bool(saver.session.pending)
    return corrected and same_part and (same_file or source.layers == images)


def summary(result: Result) -> str:
    found = f"Found {plural(len(result.nuclei), 'nucleus', 'nuclei')}"
    if result.naming is None:
        return f"{found}. Without red, green and blue they cannot be named."
    if not (named := sum(bool(nucleus.name) for nucleus in result.nuclei)):
        return f"{found}, and could name none. The Review tab says why."
    return f"{found} and named {named} in the {result.atlas.region}. The names are a draft."
