"""The ways to a result: open a stack and run, reopen an export, or restore an autosave."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.common.dialogs import ask, choose_file, window_of
from napari_sinkhorn_seg.gui.common.jobs import Progress
from napari_sinkhorn_seg.gui.common.messages import Message, in_dock_terms, plural
from napari_sinkhorn_seg.gui.images.layer_input import LayerInput, describe_layers
from napari_sinkhorn_seg.gui.images.reader import LayerData, file_layers
from napari_sinkhorn_seg.gui.images.sources import GIVEN_AXES, Images, own_info
from napari_sinkhorn_seg.gui.keeping.workspace import Offer, Workspace
from napari_sinkhorn_seg.gui.opening.request import Request
from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.io.stacks import UnknownAxesError, remember_channels

if TYPE_CHECKING:
    from napari_sinkhorn_seg.gui.opening.reopening import Reopened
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


def run(space: Workspace, request: Request) -> None:
    def read(_: Progress) -> tuple[Stack, bool]:
        info = request.source.info
        size = None if request.voxel_size_um == info.voxel_size_um else request.voxel_size_um
        stack = request.source.stack(size, request.channels)
        return stack, _has_autosave(stack)

    def check(read: tuple[Stack, bool]) -> None:
        stack, corrected = read
        work = partial(request.segment, stack)
        start = partial(space.jobs.start, "Starting", work, partial(show, stack))
        if corrected:
            text = "You have corrected this stack. A new run discards those corrections."
            ask(space.viewer, text, {"Discard and run": start}, risky=True)
        else:
            _leave_result(space, start)

    def show(stack: Stack, result: "Result") -> None:
        remember_channels(request.source.info, stack.channels)
        space.show_result(result, stack, request.source).autosave()
        space.say(Message(summary(result)))

    space.jobs.start("Reading the stack", read, check)


def summary(result: "Result") -> str:
    found = f"Found {plural(len(result.nuclei), 'nucleus', 'nuclei')}"
    if result.naming is None:
        return f"{found}. Without red, green and blue they cannot be named."
    named = sum(bool(nucleus.name) for nucleus in result.nuclei)
    return f"{found} and named {named}. The names are a draft: press G to check them."


def open_results(space: Workspace, folder: Path) -> None:
    def read(_: Progress) -> "Reopened":
        from napari_sinkhorn_seg.gui.opening.reopening import reopen

        return reopen(folder)

    def show(reopened: "Reopened") -> None:
        _show_reopened(space, reopened, folder)
        notices = in_dock_terms(" ".join(reopened.notices))
        space.say(Message(notices, "warning") if notices else Message(f"Opened {folder.name}."))

    def then(reopened: "Reopened") -> None:
        _leave_result(space, partial(show, reopened))

    space.jobs.start(f"Opening {folder.name}", read, then)


def offer_autosave(space: Workspace, source: LayerInput, shown: "Result | None" = None) -> None:
    """If corrections to this stack were left behind, and are not those `shown`, offer them."""

    def find(_: Progress) -> tuple[Stack, "Result | None"]:
        from napari_sinkhorn_seg.store.autosave import find_autosave

        stack = source.stack((1, 1, 1), Channels(white=0))  # Only the pixels matter here.
        return stack, find_autosave(stack)

    def offer(found: tuple[Stack, "Result | None"]) -> None:
        stack, saved = found
        if saved is None or (shown and _decisions(saved) == _decisions(shown)):
            return
        stack = replace(stack, voxel_size_um=saved.voxel_size_um, channels=saved.channels)

        def restore() -> None:
            space.show_result(saved, stack, source)
            space.say(Message("Your corrections are back."))

        checked = sum(nucleus.pinned for nucleus in saved.nuclei)
        text = f"Your last work on this stack was autosaved ({plural(checked, 'name')} confirmed)."
        answers = {
            "Restore it": partial(_leave_result, space, restore),
            "Not now": partial(space.make_offer, None),
        }
        space.make_offer(Offer(text, answers))

    space.lookups.start("Looking for earlier work", find, offer)


def _show_reopened(space: Workspace, reopened: "Reopened", folder: Path | None) -> None:
    result, stack, images = reopened.result, reopened.stack, _already_open(space, reopened)
    found = reopened.has_stack or bool(images)
    if images and not reopened.has_stack and space.editor:
        stack = space.editor.session.stack
    images = images or space.sources.add(reopened.layers)
    space.show_result(result, stack, describe_layers(images), folder)
    if not found:
        text = "The stack was not found, so its projection is shown. You can still edit and export."
        space.make_offer(Offer(text, {"Find the stack…": partial(_find_stack, space)}))
    offer_autosave(space, describe_layers(space.images), result)


def _already_open(space: Workspace, reopened: "Reopened") -> Images:
    stacks, result = space.sources.stacks(), reopened.result
    if reopened.has_stack:
        infos = ((images, own_info(images)) for images in stacks)
        return next((images for images, info in infos if info and info.origin == result.origin), ())
    shown = space.editor.session.result if space.editor and space.images in stacks else None
    return space.images if shown and np.array_equal(shown.projection, result.projection) else ()


def _find_stack(space: Workspace) -> None:
    from napari_sinkhorn_seg.gui.opening.reopening import with_stack

    editor = space.editor
    if editor is None or not (path := choose_file(window_of(space.viewer), "Find the stack")):
        return

    def show(reopened: "Reopened") -> None:
        latest = replace(editor.session.close(), origin=reopened.result.origin)
        _show_reopened(space, replace(reopened, result=latest), None)
        if space.editor:
            space.editor.autosave()

    result = editor.session.result
    space.jobs.start(f"Opening {path.name}", lambda _: with_stack(result, path), show)


def _leave_result(space: Workspace, then: Callable[[], object]) -> None:
    if space.editor and space.editor.unexported:
        ask(
            space.viewer,
            "The result in this window has corrections that you have not exported. "
            "Replace it all the same?",
            {"Replace it": then},
            risky=True,
        )
    else:
        then()


def _has_autosave(stack: Stack) -> bool:
    from napari_sinkhorn_seg.store.autosave import find_autosave

    try:
        return find_autosave(stack) is not None
    except InputError:
        return True  # Unreadable here, perhaps from a newer version, but still someone's work.


def _decisions(result: "Result") -> list[tuple[object, ...]]:
    return [(n.label, n.name, n.status, n.xyz_um) for n in result.nuclei]
