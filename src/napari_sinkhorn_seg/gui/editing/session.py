"""The one model that layers, table and panels follow."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Literal, NamedTuple

from qtpy.QtCore import QObject, Qt, Signal

from napari_sinkhorn_seg.gui.common.dialogs import Level, Message, explain, plural
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.pipeline.edits import Edit, apply_edit, renamed
from napari_sinkhorn_seg.pipeline.history import History
from napari_sinkhorn_seg.pipeline.result import Nucleus, Result

Plan = Callable[[Result], Sequence[Edit]]
Tool = Literal["", "add", "move"]
_NAMES_LISTED = 4
_SOLVES_KEPT = 8  # A few more than a nucleus has candidates.


class _Action(NamedTuple):
    """One step of undo: what it did, in the past tense, and to which nuclei."""

    title: str
    labels: tuple[int, ...]


class _Change(NamedTuple):
    result: Result
    can_undo: bool
    can_redo: bool
    former_names: dict[int, str]
    select: Sequence[int]
    reveal: bool


_Outcome = tuple[_Change | None, Message | None]


class Session(QObject):
    """A result, the selection in it, and the queue of changes to it.

    Edits, undo, redo and export wait in one queue, and one worker does them in order and owns the
    history. All attributes describe the last change that the GUI thread has heard of.

    Attributes:
        former_names: label to old name, for the names that the last change altered.
        locked: a run is about to replace this session, so edits are refused.
        solve: `apply_edit`, remembered, so that an edit that was previewed costs nothing more.
        failed: something in the queue went wrong since it was last empty.
        missing: the neuron without a nucleus whose expected place is shown; else "".
        tool: what the mouse does in the image. With "", it selects and pans.
        napari_covered: our window lies over napari's, so the layers need not keep up.
    """

    changed = Signal()
    selection_changed = Signal(bool)  # True if the view should move to the selection.
    picked = Signal()
    tool_changed = Signal(str)
    covered_changed = Signal()
    refused = Signal()
    queue_changed = Signal()
    said = Signal(object)
    _finished = Signal(object)

    def __init__(self, result: Result, stack: Stack) -> None:
        super().__init__()
        self.result = result
        self.stack = stack
        self.selection: tuple[int, ...] = ()
        self.missing = ""
        self.tool: Tool = ""
        self.napari_covered = False
        self.former_names: dict[int, str] = {}
        self.can_undo = self.can_redo = self.locked = self.failed = False
        self.nuclei = {nucleus.label: nucleus for nucleus in result.nuclei}
        self.solve = lru_cache(_SOLVES_KEPT)(apply_edit)
        self._history = History(result)
        self._moved_on = self._closed = False
        self._problem: Message | None = None
        self._waiting: deque[tuple[int, ...]] = deque()
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="edits")
        self._finished.connect(self._on_finished, Qt.ConnectionType.QueuedConnection)

    @property
    def busy(self) -> bool:
        return bool(self._waiting)

    @property
    def pending(self) -> set[int]:
        """The labels whose edits are still being solved."""
        return {label for labels in self._waiting for label in labels}

    @property
    def current(self) -> Nucleus | None:
        """The selected nucleus, if there is exactly one."""
        return self.nuclei[self.selection[0]] if len(self.selection) == 1 else None

    def select(self, labels: Iterable[int], *, reveal: bool = True) -> None:
        selection = tuple(label for label in dict.fromkeys(labels) if label in self.nuclei)
        if selection != self.selection or reveal:
            self.selection = selection
            self._moved_on = True
            if reveal:  # A mere click may be on the nucleus that is to get the missing name.
                self.missing = ""
            self.selection_changed.emit(reveal)

    def pick(self, labels: Iterable[int]) -> None:
        """Select what was clicked on napari's canvas, and send the keys to the review."""
        self.select(labels, reveal=False)
        self.picked.emit()

    def show_missing(self, name: str) -> None:
        self.selection, self.missing, self._moved_on = (), name, True
        self.selection_changed.emit(True)

    def set_tool(self, tool: Tool) -> None:
        if tool != self.tool:
            self.tool = tool
            self.tool_changed.emit(tool)

    def set_covered(self, covered: bool) -> None:
        if covered != self.napari_covered:
            self.napari_covered = covered
            self.covered_changed.emit()

    def say(self, text: str, level: Level = "warning") -> None:
        self.said.emit(Message(text, level))

    def edit(self, title: str, labels: Sequence[int], plan: Plan) -> bool:
        """Queue one step of undo. `plan` gives its edits from the result that they will meet."""

        def work() -> _Outcome:
            before = after = self._history.current
            try:
                for edit in plan(before):
                    after = self.solve(after, edit)
            except Exception as error:
                return None, Message(f"Not done: {title}. {explain(error).text}", "error")
            known = {nucleus.label for nucleus in before.nuclei}
            born = tuple(nucleus.label for nucleus in after.nuclei if nucleus.label not in known)
            self._history.push(after, _Action(title, (*labels, *born)))
            return self._outcome(before, title, labels, (*labels, *born) if born else ())

        return self._submit_change(work, labels)

    def undo(self) -> None:
        self._submit_change(lambda: self._travel(forward=False))

    def redo(self) -> None:
        self._submit_change(lambda: self._travel(forward=True))

    def after_edits(self, work: Callable[[Result], Message | None]) -> None:
        """Call `work` in the worker, with every edit made so far in the result."""
        self._submit(lambda: (None, work(self._history.current)))

    def when_idle(self, work: Callable[[], None]) -> None:
        """Call `work` in the worker, after what is queued. It changes nothing, and nobody waits.

        Two threads that solve at once each take twice as long, and may be solving the same edit.
        """
        if not self._closed:
            self._worker.submit(work)

    def redraw(self) -> None:
        """Have whatever napari's tools have changed put back, once they have finished."""
        self.after_edits(lambda _: None)

    def close(self) -> Result:
        """Finish what is queued, fall silent, and return the last result."""
        self.locked = self._closed = True
        self._worker.shutdown()
        self.blockSignals(True)
        return self._history.current

    def _submit_change(self, work: Callable[[], _Outcome], labels: Sequence[int] = ()) -> bool:
        if self.locked:
            self.say("Wait for the run to finish, or cancel it, before you make corrections.")
            self.refused.emit()
            return False
        self._moved_on = False
        self._submit(work, labels)
        return True

    def _submit(self, work: Callable[[], _Outcome], labels: Sequence[int] = ()) -> None:
        def run() -> None:
            try:
                outcome = work()
            except Exception as error:
                outcome = None, explain(error)
            self._finished.emit(outcome)

        self._waiting.append(tuple(labels))
        self._worker.submit(run)
        self.queue_changed.emit()

    def _travel(self, *, forward: bool) -> _Outcome:
        history, before = self._history, self._history.current
        if not (history.can_redo if forward else history.can_undo):
            return None, Message(f"There is nothing to {'redo' if forward else 'undo'}.")
        if forward:
            history.redo()
        action = history.action
        if not forward:
            history.undo()
        title = f"{'Redone' if forward else 'Undone'}: {action.title}"
        return self._outcome(before, title, action.labels, select=action.labels, reveal=True)

    def _outcome(
        self,
        before: Result,
        title: str,
        labels: Sequence[int],
        select: Sequence[int],
        reveal: bool = False,
    ) -> _Outcome:
        history, after = self._history, self._history.current
        names = renamed(before, after)
        former = {label: old for label, old, _ in names}
        change = _Change(after, history.can_undo, history.can_redo, former, select, reveal)
        return change, Message(_describe_change(title, names, labels))

    def _on_finished(self, outcome: _Outcome) -> None:
        change, message = outcome
        self._waiting.popleft()
        if change:
            self._show(change)
        else:
            self.refused.emit()
        if message:
            self._report(message)
        self.failed = self._problem is not None
        if not self.busy:
            self._problem = None
        self.queue_changed.emit()

    def _report(self, message: Message) -> None:
        """A failure stays in view for as long as the edits typed after it are landing."""
        if message.level == "error":
            self._problem = message
        elif self._problem:
            message = Message(f"{self._problem.text} Then: {message.text}", "error")
        self.said.emit(message)

    def _show(self, change: _Change) -> None:
        self.result = change.result
        self.nuclei = {nucleus.label: nucleus for nucleus in change.result.nuclei}
        self.can_undo, self.can_redo = change.can_undo, change.can_redo
        self.former_names = change.former_names
        selection = self.selection
        self.selection = tuple(label for label in selection if label in self.nuclei)
        if any(nucleus.name == self.missing for nucleus in change.result.nuclei):
            self.missing = ""
        self.changed.emit()
        touched = [label for label in change.select if label in self.nuclei]
        # If the user has moved on meanwhile, their next key is meant for what they chose.
        if touched and not (self.busy or self._moved_on):
            self.select(touched, reveal=change.reveal)
        elif self.selection != selection:
            self.selection_changed.emit(False)


def title_of(nucleus: Nucleus) -> str:
    return nucleus.name or f"nucleus {nucleus.label}"


def titles_of(nuclei: Sequence[Nucleus]) -> str:
    if len(nuclei) > 2:
        return plural(len(nuclei), "nucleus", "nuclei")
    return " and ".join(map(title_of, nuclei))


def _describe_change(
    title: str, names: Sequence[tuple[int, str, str]], edited: Sequence[int]
) -> str:
    """What was done to the `edited` labels, and which (label, old, new) names changed with it."""
    others = [
        f"{old or 'unnamed'} → {new or 'unnamed'}"
        for label, old, new in names
        if not (label in edited and (new or "unnamed") in title)
    ]
    if not others:
        return f"{title}."
    more = ", …" if len(others) > _NAMES_LISTED else "."
    listed = ", ".join(others[:_NAMES_LISTED])
    return f"{title}. {plural(len(others), 'name')} changed: {listed}{more}"
