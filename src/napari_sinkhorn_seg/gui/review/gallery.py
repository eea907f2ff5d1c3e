"""A ganglion's nuclei side by side, to confirm the sure names in a block."""

from qtpy.QtCore import QRect, QSize, Qt, QTimer
from qtpy.QtGui import QColor, QPainter, QPixmap
from qtpy.QtWidgets import (
    QAbstractItemView,
    QApplication,
    QListView,
    QListWidget,
    QListWidgetItem,
    QWidget,
)

from napari_sinkhorn_seg.gui.common.messages import plural
from napari_sinkhorn_seg.gui.common.parts import Choice, button, column, plain_label, row
from napari_sinkhorn_seg.gui.editing.certainty import grade_of
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.layers.colours import MARKERS, SWATCH_PIXELS, Balance, icon_of, swatch
from napari_sinkhorn_seg.gui.review.crops import Cropper
from napari_sinkhorn_seg.pipeline.result import Nucleus

_SIDE = 56  # Of a portrait, in pixels.
_TILE = QSize(_SIDE, _SIDE + SWATCH_PIXELS[1] + 2)
_LABEL = Qt.ItemDataRole.UserRole
_TICKED, _UNTICKED = "☑", "☐"  # In the caption: Qt's own box would stand between two tiles.


class Gallery(QWidget):
    """Partners stand together, and the atlas's colour is under each. Sure names start ticked."""

    def __init__(
        self, session: Session, corrections: Corrections, cropper: Cropper, balance: Balance
    ) -> None:
        super().__init__()
        self._session, self._corrections = session, corrections
        self._cropper, self._balance = cropper, balance
        self._doubted: set[int] = set()
        self._pause = QTimer(self)
        self._pause.setSingleShot(True)
        self.ganglion = Choice("The ganglia that have names left to confirm")
        self.tiles = QListWidget()
        self.tiles.setViewMode(QListView.ViewMode.IconMode)
        self.tiles.setResizeMode(QListView.ResizeMode.Adjust)
        self.tiles.setMovement(QListView.Movement.Static)
        self.tiles.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        self.tiles.setIconSize(_TILE)
        self.tiles.setGridSize(_TILE + QSize(16, 24))
        self.tiles.setStyleSheet("QListWidget { background: black; color: white }")
        self._accept = button(
            "", "Confirm the ticked names that are in view", self._confirm, role="primary"
        )
        hint = plain_label(
            "Under each nucleus is the colour that the atlas expects. Click to tick or untick; "
            "double-click to go to it."
        )
        top = row(self.ganglion, self._accept, stretch=self.ganglion)
        column(self, top, self.tiles, hint, stretch=self.tiles).setContentsMargins(4, 4, 4, 2)
        self.ganglion.activated.connect(self._fill_tiles)
        self.tiles.itemClicked.connect(self._toggle)
        self.tiles.itemDoubleClicked.connect(self._go_to)
        self.tiles.verticalScrollBar().valueChanged.connect(self._count)
        self.tiles.verticalScrollBar().rangeChanged.connect(self._count)
        session.changed.connect(self._refill)

    def fill(self, ganglion: str) -> None:
        places = self._corrections.queue.ganglion_by_label
        left = [places[nucleus.label] for nucleus in self._unconfirmed()]
        entries = [(f"{name} ({left.count(name)})", name) for name in sorted(set(left))]
        self.ganglion.offer(entries, ganglion)
        self._fill_tiles()

    def _refill(self) -> None:
        """Go on to the next ganglion that has sure names, once this one has none."""
        if self.isVisible():
            places, now = self._corrections.queue.ganglion_by_label, self.ganglion.value()
            waiting = {places[n.label] for n in self._unconfirmed() if self._is_offered(n)}
            self.fill(now if now in waiting else min(waiting, default=now))

    def _unconfirmed(self) -> list[Nucleus]:
        return [n for n in self._session.result.nuclei if n.name and not n.pinned]

    def _is_offered(self, nucleus: Nucleus) -> bool:
        return grade_of(nucleus) == "sure" and nucleus.label not in self._doubted

    def _fill_tiles(self) -> None:
        places = self._corrections.queue.ganglion_by_label
        self.tiles.clear()
        for nucleus in sorted(self._unconfirmed(), key=lambda nucleus: nucleus.name):
            if places[nucleus.label] == self.ganglion.value():
                grade = grade_of(nucleus)
                box = _TICKED if self._is_offered(nucleus) else _UNTICKED
                text = f"{box} {nucleus.name}" + "?" * (grade == "unsure")
                item = QListWidgetItem(icon_of(self._tile(nucleus)), text, self.tiles)
                item.setFlags(Qt.ItemFlag.ItemIsEnabled)
                item.setForeground(QColor(MARKERS[grade].colour))
                item.setData(_LABEL, nucleus.label)
        self._count()

    def _tile(self, nucleus: Nucleus) -> QPixmap:
        result, tile = self._session.result, QPixmap(_TILE)
        tile.fill(QColor("black"))
        with QPainter(tile) as painter:
            painter.drawPixmap(0, 0, self._cropper.portrait(nucleus.xyz_um, _SIDE))
            if result.naming and nucleus.name in result.atlas.names:
                colour = result.naming.expected_colours[result.atlas.names.index(nucleus.name)]
                below = QRect(0, _SIDE + 2, _SIDE, SWATCH_PIXELS[1])
                painter.drawPixmap(below, swatch(self._balance.rgb(colour)).pixmap(*SWATCH_PIXELS))
        return tile

    def _ticked(self) -> list[Nucleus]:
        """Only those in view: where the list scrolls, the rest come up once these are gone."""
        tiles, seen = self.tiles, self.tiles.viewport().rect()
        items = [tiles.item(place) for place in range(tiles.count())]
        items = [item for item in items if seen.contains(tiles.visualItemRect(item).center())]
        return [self._session.nuclei[i.data(_LABEL)] for i in items if i.text()[0] == _TICKED]

    def _toggle(self, item: QListWidgetItem) -> None:
        ticked = item.text()[0] != _TICKED
        item.setText((_TICKED if ticked else _UNTICKED) + item.text()[1:])
        (self._doubted.discard if ticked else self._doubted.add)(item.data(_LABEL))
        self._count()

    def _count(self) -> None:
        self._accept.setText(f"Confirm {plural(len(self._ticked()), 'ticked name')}")
        self._accept.setEnabled(bool(self._ticked()))

    def _confirm(self) -> None:
        # The second click of a double click would confirm the next ganglion, unseen.
        if not (self._pause.isActive() or self._session.busy):
            self._corrections.confirm_seen(self._ticked())
            self._pause.start(QApplication.doubleClickInterval())

    def _go_to(self, item: QListWidgetItem) -> None:
        self._session.select([item.data(_LABEL)])
