"""Autosaving and exporting one session, off the GUI thread and without holding up an edit."""

import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any

from napari_sinkhorn_seg.errors import collected_warnings
from napari_sinkhorn_seg.gui.common.messages import Message, explain, plural
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.store.autosave import Autosave, Work
from napari_sinkhorn_seg.study.summary import is_study, refresh

# An edit is drawn in about this time, which saving it meanwhile would lengthen by a third.
_DRAWING_S = 0.1


class Keeper:
    """`writer` has one thread, so that saves keep their order. `say` and `exported` are called
    from any thread. `failed` tells that the last autosave could not be written."""

    def __init__(
        self,
        session: Session,
        folder: Path | None,
        writer: Executor,
        say: Callable[[Message], None],
        exported: Callable[[Path], None],
    ) -> None:
        self.session, self.stack = session, session.stack
        self.work = Work(session.stack, session.result, folder)
        self.failed = False
        self._writer, self._say, self._exported = writer, say, exported
        self._latest = session.result
        writer.submit(self.work.begin)
        session.changed.connect(lambda: self._autosave(session.result))

    @property
    def unexported(self) -> bool:
        """Whether there are corrections that no result folder has."""
        result = self.session.result
        return bool(self.session.pending) or (result.edited and not self.work.is_exported(result))

    def has_news_for(self, folder: Path) -> bool:
        return self.session.busy or self.work.has_news_for(folder, self.session.result)

    def others(self) -> list[Autosave]:
        """The stack's other autosaves. It waits for the writer, so call it in a worker."""
        return self._writer.submit(self.work.others).result()

    def export(self, folder: Path, **options: Any) -> Future[list[str]]:
        """Export once the queued edits are made, and keep a study that holds the folder current.

        `options` are those of `save_result`. The future gives the notices, which are also said.
        """
        outcome: Future[list[str]] = Future()

        def write(result: Result) -> None:
            notices: list[str] = []
            try:
                with collected_warnings(notices.append):
                    self._writer.submit(self.work.export, result, folder, **options).result()
                if is_study(study := folder.resolve().parent):
                    notices += refresh(study)
            except Exception as error:
                self._say(explain(error))
                outcome.set_exception(error)
                return
            count = plural(len(result.nuclei), "nucleus", "nuclei")
            self._say(Message.of(f"Exported {count} to the folder {folder.name}.", notices))
            self._exported(folder)
            outcome.set_result(notices)

        self._say(Message("Exporting…"))
        self.session.after_edits(write)
        return outcome

    def close(self) -> None:
        """Finish the queued edits, and have them autosaved."""
        self._autosave(self.session.close())

    def _autosave(self, result: Result) -> None:
        def save() -> None:
            if result is self._latest:
                time.sleep(_DRAWING_S)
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
