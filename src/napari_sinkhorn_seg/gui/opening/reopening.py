"""Going back to earlier work: a result folder, with the stack that it came from, or an autosave."""

import gc
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_sinkhorn_seg.errors import InputError, collected_warnings
from napari_sinkhorn_seg.gui.common.dialogs import Message, ask, choose_file, front_window, plural
from napari_sinkhorn_seg.gui.common.jobs import Progress, Steps
from napari_sinkhorn_seg.gui.images.layer_input import LayerInput, describe_layers
from napari_sinkhorn_seg.gui.images.stacks import (
    Images,
    LayerData,
    channel_layers,
    own_info,
    stack_layers,
    title_of_stack,
)
from napari_sinkhorn_seg.gui.keeping.workspace import Prompt, Workspace
from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.store.autosave import (
    Autosave,
    find_autosaves,
    find_autosaves_alone,
    is_stand_in,
    stand_in,
)
from napari_sinkhorn_seg.store.results import find_stack, load_result
from napari_sinkhorn_seg.store.stack_link import read_again
from napari_sinkhorn_seg.study.record import is_study


@dataclass(frozen=True, eq=False)
class _Reopened:
    """Without `has_stack`, the result's projection stands in for the stack."""

    result: Result
    stack: Stack
    layers: list[LayerData]
    has_stack: bool
    alone: bool = False  # As in `StackInfo`.


def open_results(space: Workspace, folder: Path, after: Message | None = None) -> None:
    """Show the result in this folder, in place of the open one; or list the study in it.

    `after` is news that is to stay in view.
    """
    if is_study(folder):
        space.study_chosen.emit(folder)
        return
    notices: list[str] = []

    def show(reopened: _Reopened) -> Steps:
        yield from _show_in_steps(space, reopened, folder)
        news = Message.of(f"Opened {folder.name}.", notices)
        if after:
            news = Message(f"{after.text} {news.text}", news.level if notices else after.level)
        space.say(news)

    space.jobs.start(
        f"Opening {folder.name}",
        lambda _: _read(folder, notices),
        lambda reopened: space.leave_result(
            partial(space.jobs.in_steps, show(reopened)),
            after_saving=partial(open_results, space, folder),  # It may be the one just saved.
        ),
    )


def offer_autosaves(space: Workspace, source: LayerInput, *, asked: bool = False) -> None:
    """Offer the corrections to this stack that were left behind, other than those in view.

    While a result of this stack is open, autosaves that have been exported are left out, unless the
    user has `asked` for all.
    """
    saver = space.saver if source.layers == space.images else None

    def find(_: Progress) -> tuple[Stack, list[Autosave]]:
        if saver:
            found = saver.others()
            return saver.stack, [each for each in found if asked or each.worm or not each.export]
        space.wait_for_saves()
        stack = source.stack((1, 1, 1), Channels(white=0))  # Only the pixels matter here.
        found, info = find_autosaves(stack), own_info(source.layers)
        alone = find_autosaves_alone(info) if info else []
        return stack, [*{each.path: each for each in found + alone}.values()]

    def offer(found: tuple[Stack, list[Autosave]]) -> None:
        stack, autosaves = found
        if not autosaves:
            space.dismiss_prompt("autosave")
            if asked:
                space.say(Message("There is no other autosaved work on this stack."))
            return
        text = f"Earlier work on {title_of_stack(source.layers)} was autosaved"
        text += f" ({len(autosaves)} versions):" if len(autosaves) > 1 else ":"
        answers: dict[str, Callable[[Any], object]] = {
            "Restore it": partial(_restore, space, source, stack),
            "Discard…": partial(_discard, space, source),
            "Not now": lambda _: space.dismiss_prompt("autosave"),
        }
        space.show_prompt(
            "autosave", Prompt(text, answers, [(_title(each), each) for each in autosaves])
        )

    space.lookups.start("Looking for earlier work", find, offer)


def _title(autosave: Autosave) -> str:
    when = time.strftime("%d %b %H:%M", time.localtime(autosave.saved_at))
    if not autosave.decisions:
        return f"{when}, cannot be read"
    return f"{when}, {_counts(autosave)}, {'exported' if autosave.export else 'not exported'}"


def _counts(autosave: Autosave) -> str:
    parts = [f"{autosave.confirmed} confirmed"]
    parts += [f"{autosave.removed} deleted"] if autosave.removed else []
    parts += [plural(autosave.other, "other change")] if autosave.other else []
    return ", ".join(parts)


def _restore(space: Workspace, source: LayerInput, stack: Stack, autosave: Autosave) -> None:
    notices: list[str] = []

    def load(_: Progress) -> Result | _Reopened:
        result = autosave.load(stack)
        if not stack.origin.path or autosave.is_of(stack) or autosave.is_of(stand_in(result)):
            return result
        return _with_stack(result, Path(stack.origin.path), notices)  # One file of this set.

    def show(loaded: Result | _Reopened) -> Steps:
        result = loaded if isinstance(loaded, Result) else loaded.result
        more: dict[str, Any] = {"continues": autosave.continues}
        more["worm"] = space.worm_of(result) or autosave.worm
        if isinstance(loaded, _Reopened):
            yield from _show_in_steps(space, loaded, autosave.export, **more)
        else:
            as_run = stack
            if not is_stand_in(stack):
                size_um = result.voxel_size_um
                as_run = replace(stack, voxel_size_um=size_um, channels=result.channels)
            yield from space.show_result_in_steps(result, as_run, source, autosave.export, **more)
        if is_stand_in(stack):
            _offer_to_find_stack(space)
        space.lookups.cancel()  # The user has chosen, and need not be offered the rest again.
        space.say(Message.of("Your corrections are back.", notices))

    space.jobs.start(
        "Restoring",
        load,
        lambda loaded: space.leave_result(partial(space.jobs.in_steps, show(loaded))),
    )


def _discard(space: Workspace, source: LayerInput, autosave: Autosave) -> None:
    def discarded(_: None) -> None:
        if autosave.worm:
            space.unsaved_changed.emit(autosave.worm)
        offer_autosaves(space, source)

    discard = partial(space.jobs.start, "Discarding", lambda _: autosave.discard(), discarded)
    fate = f"It stays in {autosave.export}." if autosave.export else "It cannot be brought back."
    text = f"Discard this autosave ({_counts(autosave)})? {fate}"
    ask(space.viewer, text, {"Discard": discard}, risky=True)


def _read(folder: Path, notices: list[str]) -> _Reopened:
    with collected_warnings(notices.append):
        result = load_result(folder)
    if path := find_stack(folder):
        try:
            return _with_stack(result, path, notices)
        except InputError as error:
            notices.append(str(error))
    stack = stand_in(result)
    return _Reopened(result, stack, stack_layers(stack, "projection"), has_stack=False)


def _with_stack(result: Result, path: Path, notices: list[str]) -> _Reopened:
    with collected_warnings(notices.append):
        stack, info = read_again(result, path)
    result = replace(result, origin=stack.origin)
    layers = channel_layers(stack.data, info, result.channels)
    return _Reopened(result, stack, layers, has_stack=True, alone=info.alone)


def _show_in_steps(
    space: Workspace, reopened: _Reopened, folder: Path | None, **more: Any
) -> Steps:
    stack, images = reopened.stack, _already_open(space, reopened)
    found = reopened.has_stack or bool(images)
    if images and not reopened.has_stack and space.screen:
        stack = space.screen.session.stack
    if not images and (yield from space.stacks.refill_in_steps(space.images, reopened.layers)):
        images = space.images
    elif not images:
        images = yield from space.stacks.add_in_steps(reopened.layers)
    yield from space.show_result_in_steps(
        reopened.result, stack, describe_layers(images), folder, **more
    )
    if not found:
        _offer_to_find_stack(space)
    yield
    # The last worm's stack is held in reference cycles. Left alone, they pile up over a study.
    gc.collect()


def _already_open(space: Workspace, reopened: _Reopened) -> Images:
    stacks, result = space.stacks.all(), reopened.result
    if reopened.has_stack:
        infos = ((images, own_info(images)) for images in stacks)
        read = (result.origin, reopened.alone)
        return next((one for one, info in infos if info and (info.origin, info.alone) == read), ())
    shown = space.screen.session.result if space.screen and space.images in stacks else None
    return space.images if shown and np.array_equal(shown.projection, result.projection) else ()


def _offer_to_find_stack(space: Workspace) -> None:
    text = "The stack was not found, so its projection is shown. You can still edit and export."
    space.show_prompt("stack", Prompt(text, {"Find the stack…": lambda _: _find_stack(space)}))


def _find_stack(space: Workspace) -> None:
    screen, saver = space.screen, space.saver
    if not (
        screen and saver and (path := choose_file(front_window(space.viewer), "Find the stack"))
    ):
        return

    def show(reopened: _Reopened) -> None:
        saver.close()
        latest = replace(saver.final_result().result(), origin=reopened.result.origin)
        storage, reopened = saver.storage, replace(reopened, result=latest)
        folder = storage.folder if storage.is_exported(latest) else None
        space.jobs.in_steps(
            _show_in_steps(space, reopened, folder, worm=storage.worm, continues=storage.continues)
        )

    result = screen.session.result
    space.jobs.start(f"Opening {path.name}", lambda _: _with_stack(result, path, []), show)
