"""Autosaving and exporting one session, off the GUI thread and without holding up an edit."""

from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from napari_sinkhorn_seg.gui.common.messages import Message, explain, plural
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.store.autosave import Autosave, Work


class Keeper:
    """`writer` has one thread, so that saves keep their order. `say` is called from any thread.

    Attributes:
        failed: the last autosave could not be written.
    """

    def __init__(
        self,
        session: Session,
        folder: Path | None,
        writer: Executor,
        say: Callable[[Message], None],
    ) -> None:
        self.work = Work(session.stack, session.result, folder)
        self.stack = session.stack
        self.failed = False
        self._session, self._writer, self._say = session, writer, say
        self._latest = session.result
        writer.submit(self.work.begin)
        session.changed.connect(lambda: self._autosave(session.result))

    @property
    def unexported(self) -> bool:
        """Whether there are corrections that no result folder has."""
        result = self._session.result
        return bool(self._session.pending) or (result.edited and not self.work.is_exported(result))

    def others(self) -> list[Autosave]:
        """The stack's other autosaves. It waits for the writer, so call it in a worker."""
        return self._writer.submit(self.work.others).result()

    def export(self, folder: Path, then: Callable[[], None] | None = None, **options: Any) -> None:
        """Export once the queued edits are made. On success, `then` is called in a worker."""

        def write(result: Result) -> None:
            try:
                self._writer.submit(self.work.export, result, folder, **options).result()
            except Exception as error:
                self._say(explain(error))
                return
            count = plural(len(result.nuclei), "nucleus", "nuclei")
            self._say(Message(f"Exported {count} to the folder {folder.name}."))
            if then:
                then()

        self._say(Message("Exporting…"))
        self._session.after_edits(write)

    def close(self) -> None:
        """Finish the queued edits, and have them autosaved."""
        self._autosave(self._session.close())

    def _autosave(self, result: Result) -> None:
        def save() -> None:
            if result is not self._latest:
                return  # A later edit is already waiting to be saved.
            try:
                self.work.save(result)
                self.failed = False
            except Exception as error:
                self.failed = True
                text = "Your work is in this window but was not autosaved, so export it soon."
                self._say(Message(f"{text} {explain(error).text}", "error"))

        self._latest = result
        self._writer.submit(save)
