"""A magicgui widget for each field of `Settings`, made from the field's own description."""

from dataclasses import Field, asdict, fields
from typing import Any

from magicgui.widgets import create_widget
from magicgui.widgets.bases import ValueWidget
from qtpy.QtWidgets import QWidget

from napari_sinkhorn_seg.pipeline.settings import Settings


class SettingsForm:
    def __init__(self) -> None:
        self.widgets = {setting.name: _widget_for(setting) for setting in fields(Settings)}

    def rows(self, *, advanced: bool) -> dict[str, QWidget]:
        return {
            setting.metadata["title"]: self.widgets[setting.name].native
            for setting in fields(Settings)
            if setting.metadata.get("advanced", False) == advanced
        }

    def settings(self) -> Settings:
        return Settings(**{name: widget.value for name, widget in self.widgets.items()})

    def show(self, settings: Settings) -> None:
        for name, value in asdict(settings).items():
            self.widgets[name].value = value


def _widget_for(setting: Field[Any]) -> ValueWidget[Any]:
    about = setting.metadata
    options = {"tooltip": about["help"]}
    if "choices" in about:
        options["choices"] = about["choices"]
    elif "bounds" in about:
        options |= {"min": about["bounds"][0], "max": about["bounds"][1]}
        options["step"] = 0.05 if isinstance(setting.default, float) else 1
    elif isinstance(setting.default, bool):
        options["text"] = ""
    widget = create_widget(setting.default, options=options)
    assert isinstance(widget, ValueWidget)
    return widget
