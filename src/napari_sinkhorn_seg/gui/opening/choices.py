"""How to run: the atlas, the `Settings`, a drawn area, and centres or masks to start from."""

from collections.abc import Callable
from dataclasses import Field, asdict, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, FloatSpinBox
from napari.layers import Labels, Layer, Points, Shapes
from qtpy.QtCore import QObject
from qtpy.QtWidgets import QWidget

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.gui.common.dialogs import Message, choose_file
from napari_sinkhorn_seg.gui.common.parts import Choice, button, ignore_wheel, row
from napari_sinkhorn_seg.gui.images.layer_input import (
    LayerInput,
    area_of,
    cells_of,
    start_drawing,
)
from napari_sinkhorn_seg.gui.images.stacks import Images, users_layers
from napari_sinkhorn_seg.gui.keeping.workspace import Prompt, Workspace
from napari_sinkhorn_seg.imaging.stack import Stack, Triple
from napari_sinkhorn_seg.io.atlases import load_atlas
from napari_sinkhorn_seg.io.stacks.labels import checked_labels, read_labels
from napari_sinkhorn_seg.io.tables.cell_table import MARK_SUFFIXES, read_marks
from napari_sinkhorn_seg.pipeline.settings import Settings

SAMPLE_ATLAS = "sinkhorn_atlas"  # The key, in a sample layer's metadata, of the atlas it needs.
_ATLAS_FILES = "Atlases (*.json *.csv *.tsv *.txt *.mat);;All files (*)"

# Gives `segment`'s arguments `within` and `centres` or `labels`. It may read files: for a worker.
Start = Callable[[Stack], dict[str, Any]]
_MASK_SUFFIXES = (".tif", ".tiff", ".npy", ".npz")


class SettingsForm:
    """`atlas` lists the bundled atlas (None), the user's files (paths), and a sample's own."""

    def __init__(self) -> None:
        self.widgets = {setting.name: _widget_for(setting) for setting in fields(Settings)}
        self.atlas = Choice("Where each neuron is expected, and in which colour")
        self._atlas_files: list[Path] = []
        self._sample_atlas: Atlas | None = None
        self._list_atlases(None)

    def rows(self, *, advanced: bool) -> dict[str, QWidget]:
        rows = {
            setting.metadata["title"]: self.widgets[setting.name].native
            for setting in fields(Settings)
            if setting.metadata.get("advanced", False) == advanced
        }
        if advanced:
            return rows
        load = button("Load…", "Use your own atlas: .json, .csv or NeuroPAL_ID .mat", self._browse)
        return {"Atlas": row(self.atlas, load, stretch=self.atlas), **rows}

    def settings(self) -> Settings:
        return Settings(**{name: widget.value for name, widget in self.widgets.items()})

    def show(self, settings: Settings) -> None:
        for name, value in asdict(settings).items():
            self.widgets[name].value = value

    @property
    def atlas_file(self) -> Path | None:
        chosen = self.atlas.value()
        return chosen if isinstance(chosen, Path) else None

    def atlas_loader(self) -> Callable[[], Atlas]:
        """The chosen atlas, with all of its regions, as a function that a worker can call."""
        chosen = self.atlas.value()
        return (
            (lambda: chosen) if isinstance(chosen, Atlas) else partial(load_atlas, chosen, "auto")
        )

    def use_sample_atlas(self, atlas: Atlas | None) -> None:
        self._sample_atlas = atlas
        self._list_atlases(atlas or self.atlas_file)

    def _browse(self) -> None:
        if path := choose_file(self.atlas, "Load an atlas", _ATLAS_FILES):
            self._atlas_files = list(dict.fromkeys([*self._atlas_files, path]))
            self._list_atlases(path)

    def _list_atlases(self, chosen: Path | Atlas | None) -> None:
        entries: list[tuple[str, object]] = [("Bundled", None)]
        entries += [(path.name, path) for path in self._atlas_files]
        entries += [(self._sample_atlas.title, self._sample_atlas)] if self._sample_atlas else []
        self.atlas.offer(entries, chosen)


class _OptionalNumber(FloatSpinBox):
    """Its lowest step, just below the range, stands for None."""

    @property
    def value(self) -> Any:
        number = self.get_value()
        return None if number == self.min else number

    @value.setter
    def value(self, number: float | None) -> None:
        self.native.setValue(self.min if number is None else number)


def _widget_for(setting: Field[Any]) -> Any:
    """A magicgui widget, made from the setting's own description."""
    about, step = setting.metadata, 0.05
    low, high = about.get("bounds", (None, None))
    widget: Any
    if "choices" in about:
        widget = ComboBox(choices=about["choices"])
    elif isinstance(low, int):
        numbers = [(str(number), number) for number in range(low, high + 1)]
        widget = ComboBox(choices=[(about["automatic"], None), *numbers])
    elif setting.default is None:
        widget = _OptionalNumber(min=round(low - step, 2), max=high, step=step)
        widget.native.setSpecialValueText(about["automatic"])
    elif low is not None:
        widget = FloatSpinBox(min=low, max=high, step=step)
    else:
        widget = CheckBox(text="")
    widget.value, widget.tooltip = setting.default, about["help"]
    ignore_wheel(widget.native)
    return widget


class StartChoices(QObject):
    """`start` lists detection (None), the user's Points and Labels layers, and files (paths)."""

    def __init__(self, space: Workspace, parent: QWidget) -> None:
        super().__init__(parent)
        self._space = space
        self._images: Images = ()
        self._files: list[Path] = []
        self.area = Choice("Leave out whatever lies outside a shape")
        self.start = Choice("Your own centres or masks replace detection. Names are kept.")
        draw = button("Draw", "Outline the head: click its corners, then double-click", self._draw)
        browse = button("File…", "A table of centres, an _ID.mat, or a label image", self._browse)
        self.rows: dict[str, QWidget] = {
            "Start from": row(self.start, browse, stretch=self.start),
            "Area": row(self.area, draw, stretch=self.area),
        }
        self.refill()
        space.layers_changed.connect(self.refill)

    def follow_stack(self, images: Images, marks: Path | None, *, same_worm: bool) -> None:
        """One worm's outline and centres must not carry over to the next.

        `marks` is a file of marked neurons that came with the stack.
        """
        self._images = images
        if not same_worm:
            self._files = [marks] if marks else []
            self.area.setCurrentIndex(0)
            self.start.setCurrentIndex(0)
        self.refill()

    def offer_marks(self, marks: Path) -> None:
        def answer(chosen: Path | None) -> None:
            self._space.dismiss_prompt("marks")
            self.refill(start=chosen)

        answers = {"Start from them": lambda _: answer(marks), "Not now": lambda _: answer(None)}
        self._space.show_prompt("marks", Prompt(f"{marks.name} has marked neurons.", answers))

    def refill(self, area: Shapes | None = None, start: Path | None = None) -> None:
        def layers(*kinds: type[Layer]) -> list[tuple[str, Any]]:
            return [(x.name, x) for kind in kinds for x in users_layers(self._space.viewer, kind)]

        self.area.offer([("Whole stack", None), *layers(Shapes)], area or self.area.value())
        files = [(path.name, path) for path in self._files]
        starts = [("Detected nuclei", None), *files, *layers(Points, Labels)]
        self.start.offer(starts, start or self.start.value())

    def loader(self, source: LayerInput, size_um: Triple) -> Start:
        start, shapes, shape = self.start.value(), self.area.value(), source.info.shape_czyx[1:]
        given: dict[str, Any] = {}
        if isinstance(start, Points):
            given["centres"] = cells_of(start, source, size_um)
        if shapes is not None:
            given["within"] = area_of(shapes, source)
        if isinstance(start, Labels):
            masks, name = (
                start.data[0] if start.multiscale else start.data,
                f"The layer {start.name}",
            )
            return lambda _: given | {"labels": checked_labels(np.array(masks), shape, name)}
        if not isinstance(start, Path):
            return lambda _: given
        if start.suffix.lower() in _MASK_SUFFIXES:
            return lambda stack: given | {"labels": read_labels(start, stack)}
        return lambda stack: given | {"centres": read_marks(start, stack)}

    def _draw(self) -> None:
        if not self._images:
            self._space.say(Message("Open a stack first, then draw on it.", "warning"))
            return
        self.refill(area=start_drawing(self._space.viewer, self._images[0]))
        self._space.say(Message("Click round the head, double-click to finish, then press Run."))

    def _browse(self) -> None:
        patterns = " ".join(f"*{suffix}" for suffix in (*MARK_SUFFIXES, *_MASK_SUFFIXES))
        kinds = f"Centres or masks ({patterns});;All files (*)"
        if path := choose_file(self.start, "Start from centres or masks", kinds):
            self._files = list(dict.fromkeys([*self._files, path]))
            self.refill(start=path)
