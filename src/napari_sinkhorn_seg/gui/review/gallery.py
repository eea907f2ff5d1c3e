"""Many nuclei at once: a page of the least sure, a ganglion, or the expressing cells."""

from collections.abc import Sequence
from functools import partial

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from napari_sinkhorn_seg.anatomy.colours import grade_of
from napari_sinkhorn_seg.atlas.remarks import Certainty
from napari_sinkhorn_seg.gui.common.dialogs import plural
from napari_sinkhorn_seg.gui.common.parts import Choice, button, column, key_name, plain_label, row
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.evidence import expressing, flags_of, why_not_likeliest
from napari_sinkhorn_seg.gui.review.tiles import Tiles
from napari_sinkhorn_seg.gui.views.navigation import Navigation
from napari_sinkhorn_seg.pipeline.result import Nucleus
from napari_sinkhorn_seg.pipeline.review import PAGE_SIZE

PAGES, EXPRESSING = "Least sure first", "Expressing cells"
_MOST_TILES = 78  # On a laptop, more would be too small to judge. The rest follow.


class Gallery(QWidget):
    """The user mends the wrong names, and accepts the ticked ones together.

    The nuclei stay put until then. One whose name changes meanwhile loses its tick, since the user
    may have judged the old name. `scope` offers PAGES, EXPRESSING and the ganglia.
    """

    scope_changed = Signal()

    def __init__(self, corrections: Corrections, navigation: Navigation) -> None:
        super().__init__()
        self._session, self._corrections = corrections.session, corrections
        self._queue = corrections.queue
        self._refused: set[int] = set()  # Unticked by the user, and so never ticked for them.
        self._accepting = False
        self.tiles = Tiles(navigation)
        self.scope = Choice("Which nuclei are shown")
        self.scope.setMinimumContentsLength(24)
        self._hint = plain_label(wrap=False)
        self._hint.setMinimumWidth(1)
        tip = "Confirm the ticked names, and solve the others again (F9)"
        self._certain = button("", tip, partial(self.accept, "certain"), role="primary")
        tip = f"Answer “probably” for the ticked names ({key_name('Shift+F9')})"
        self._probably = button("As probably", tip, partial(self.accept, "probably"))
        self._next = button("Next page", "Leave these for later", self._turn)
        top = row(
            self.scope, self._hint, self._certain, self._probably, self._next, stretch=self._hint
        )
        column(self, top, self.tiles, stretch=self.tiles)
        self.scope.activated.connect(self._on_scope)
        self.tiles.tick_clicked.connect(self.toggle)
        self._queue.reordered.connect(self._on_order)
        self._session.changed.connect(self._follow_names)
        self._session.queue_changed.connect(self._on_solved)

    def fill(self, scope: str) -> None:
        places, result = self._queue.ganglion_by_label, self._session.result
        waiting = self._queue.waiting(by_ganglion=False)
        left = [places[label] for label in waiting if self._session.nuclei[label].name]
        title = EXPRESSING if self._queue.order == "expressing" else PAGES
        entries = [(f"{title}, {PAGE_SIZE} at a time", PAGES)]
        if lit := expressing(result):
            entries.append((f"All expressing cells ({len(lit)})", EXPRESSING))
        entries += [(f"{name} ({left.count(name)})", name) for name in sorted(set(left))]
        self.scope.offer(entries, scope)
        scope = self.scope.value()
        if scope == PAGES:
            labels = waiting[:PAGE_SIZE]
        else:
            named = [n for n in waiting if places[n] == scope and self._session.nuclei[n].name]
            first = [label for label in waiting if label in lit]
            labels = list(dict.fromkeys([*first, *lit])) if scope == EXPRESSING else named
            # By name, so that partners stand together.
            labels = sorted(labels[:_MOST_TILES], key=lambda n: self._session.nuclei[n].name or "~")
        self.lay_out(labels)
        self._session.select((), reveal=False)  # No key may decide on what is out of sight.
        self.scope_changed.emit()

    def lay_out(self, labels: Sequence[int]) -> None:
        """A page starts ticked, and elsewhere the sure names do; unless the evidence objects."""
        result, nuclei = self._session.result, [self._session.nuclei[label] for label in labels]
        outranked = {n.label for n in nuclei if why_not_likeliest(result, n)}
        doubted = self._refused | outranked | set(flags_of(result))
        on_page = self.scope.value() == PAGES
        offered = {n.label for n in nuclei if on_page or grade_of(n) == "sure"}
        self.tiles.lay_out(nuclei, offered - doubted)
        self._count()

    def toggle(self, label: int) -> None:
        self.tiles.ticked ^= {label}
        (self._refused.discard if label in self.tiles.ticked else self._refused.add)(label)
        self._count()

    def accept(self, certainty: Certainty) -> None:
        ticked = self._ticked()
        # A name may be about to change; and a double click would accept the next page unseen.
        if ticked and not self._session.busy and self._corrections.has_been_seen():
            self._accepting = self._corrections.accept(ticked, certainty)

    def _ticked(self) -> list[Nucleus]:
        return [n for n in self.tiles.nuclei if n.label in self.tiles.ticked and not n.certainty]

    def _on_scope(self) -> None:
        self.fill(self.scope.value())

    def _on_order(self) -> None:
        if self.isVisible():
            self._on_scope()
        else:
            self.lay_out(())

    def _follow_names(self) -> None:
        self.tiles.follow_result()
        self._count()

    def _on_solved(self) -> None:
        if self._accepting and not self._session.busy:
            self._accepting = False
            if self.isVisible() and not self._session.failed:
                self._turn()

    def _turn(self) -> None:
        """To the next page, or to the next ganglion that has sure names once this one has none."""
        session, places, scope = self._session, self._queue.ganglion_by_label, self.scope.value()
        passed = [nucleus.label for nucleus in self.tiles.nuclei]
        self._queue.put_off(passed)
        if scope not in (PAGES, EXPRESSING):
            left = set(self._queue.waiting(by_ganglion=False)) - self._refused - set(passed)
            with_sure = sorted({places[n] for n in left if grade_of(session.nuclei[n]) == "sure"})
            scope = next(
                (name for name in with_sure if name >= scope), min(with_sure, default=PAGES)
            )
        self.fill(scope)
        self._queue.allow_a_glance()

    def _count(self) -> None:
        count = len(self._ticked())
        self._certain.setText(f"Accept {plural(count, 'name')} as certain")
        for each in (self._certain, self._probably):
            each.setEnabled(count > 0)
        self._next.setEnabled(bool(self.tiles.nuclei))
        done = self.scope.value() == PAGES and not self._queue.to_review()
        self._hint.setText("No unsure name is left." if done else "Click a wrong one to mend it.")
        self.tiles.update()
