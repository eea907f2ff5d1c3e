"""Which atlas to name the neurons by."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QWidget

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.gui.common.dialogs import choose_file
from napari_sinkhorn_seg.gui.common.parts import Choice, button, column, row
from napari_sinkhorn_seg.io.atlases.atlas_file import load_atlas

SAMPLE_ATLAS = "sinkhorn_atlas"  # The key, in a sample layer's metadata, of the atlas it needs.
_KINDS = "Atlases (*.json *.csv *.tsv *.txt *.mat);;All files (*)"


class AtlasChoice(QWidget):
    """The entries are the bundled atlas (None), the user's files, and a sample's own."""

    def __init__(self) -> None:
        super().__init__()
        self._files: list[Path] = []
        self._given: Atlas | None = None
        self.choice = Choice("Where each neuron is expected, and in which colour")
        self.region = Choice("The part of a NeuroPAL_ID atlas to use")
        self.region.offer([("head", "head"), ("tail", "tail")])
        browse = button(
            "Load…", "Use your own atlas: .json, .csv or NeuroPAL_ID .mat", self._browse
        )
        column(self, row(self.choice, self.region, browse, stretch=self.choice))
        self.choice.currentIndexChanged.connect(self._show_region)
        self._fill(None)

    def use_given(self, atlas: Atlas | None) -> None:
        chosen = self.choice.value()
        self._given = atlas
        self._fill(atlas or (chosen if isinstance(chosen, Path) else None))

    def file(self) -> tuple[Path | None, str | None]:
        """The path, and the region where the file has two."""
        chosen = self.choice.value()
        path = chosen if isinstance(chosen, Path) else None
        return path, self.region.value() if path and path.suffix.lower() == ".mat" else None

    def loader(self) -> Callable[[], Atlas]:
        chosen = self.choice.value()
        return (lambda: chosen) if isinstance(chosen, Atlas) else partial(load_atlas, *self.file())

    def _browse(self) -> None:
        if path := choose_file(self, "Load an atlas", _KINDS):
            self._files = [*(known for known in self._files if known != path), path]
            self._fill(path)

    def _fill(self, chosen: Path | Atlas | None) -> None:
        entries: list[tuple[str, object]] = [("Bundled head", None)]
        entries += [(path.name, path) for path in self._files]
        entries += [(self._given.title, self._given)] if self._given else []
        self.choice.offer(entries, chosen)

    def _show_region(self) -> None:
        self.region.setVisible(self.file()[1] is not None)
