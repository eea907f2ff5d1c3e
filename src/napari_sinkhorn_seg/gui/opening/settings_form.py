"""How to segment and name: the atlas, and a field for each of the `Settings`."""

from collections.abc import Callable
from dataclasses import Field, asdict, fields
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FloatSpinBox
from qtpy.QtWidgets import QWidget

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.gui.common.dialogs import choose_file
from napari_sinkhorn_seg.gui.common.parts import Choice, button, ignore_wheel, row
from napari_sinkhorn_seg.io.atlases import load_atlas
from napari_sinkhorn_seg.pipeline.settings import Settings

SAMPLE_ATLAS = "sinkhorn_atlas"  # The key, in a sample layer's metadata, of the atlas it needs.
_ATLAS_FILES = "Atlases (*.json *.csv *.tsv *.txt *.mat);;All files (*)"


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
