"""Which stack to run on, and how to read it: scene, time, axes, voxel size, channel roles."""

from dataclasses import fields
from pathlib import Path

from napari.layers import Image
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QGridLayout, QLineEdit, QSpinBox, QWidget

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.common.dialogs import Message, in_dock_terms, plural
from napari_sinkhorn_seg.gui.common.parts import (
    Choice,
    column,
    form,
    plain_label,
    row,
    set_role,
    show_row,
)
from napari_sinkhorn_seg.gui.images.layer_input import LayerInput, describe_layers
from napari_sinkhorn_seg.gui.images.stacks import (
    Images,
    own_info,
    show_roles,
    title_of_stack,
    users_layers,
)
from napari_sinkhorn_seg.gui.keeping.workspace import Workspace
from napari_sinkhorn_seg.gui.opening.reopening import offer_autosaves
from napari_sinkhorn_seg.gui.opening.running import open_stack
from napari_sinkhorn_seg.imaging.stack import Channels, Triple
from napari_sinkhorn_seg.io.stacks import StackInfo
from napari_sinkhorn_seg.store.home import recall_channels

_ROLES = {
    "red": "mNeptune2.5",
    "green": "CyOFP1 (not GFP)",
    "blue": "mTagBFP2",
    "white": "TagRFP-T, which is in every neuron. Optional.",
    "reporter": "GFP or GCaMP, to be measured in each neuron. Optional.",
}
_OLD_ROLES = "The names and colours shown are from the earlier channels. Press Run to use these."
_AXES_TIP = (
    "The stored order: C channel, Z slice, Y row, X column, T time.\n"
    "ZC4YX splits plain pages into 4 channels that take turns; C4ZYX, one after another."
)
_SELECTED = "The layers selected in the list"


class StackForm(QWidget):
    """`images` are the chosen stack's layers; () while there is none. `info` describes it."""

    stack_changed = Signal()

    def __init__(self, space: Workspace) -> None:
        super().__init__()
        self._space = space
        self.images: Images = ()
        self.given_axes: str | None = None
        self._known: list[Images] = []
        self.info: StackInfo | None = None
        self.stack = Choice("The image layers to segment")
        self.about = plain_label()
        self.scene = Choice("The scene or position in the file")
        self.time = QSpinBox()
        self.time.setKeyboardTracking(False)
        self.axes = QLineEdit()
        self.axes.setToolTip(_AXES_TIP)
        self.sizes = [QLineEdit() for _ in "zyx"]
        self.roles = {role.name: Choice(_ROLES[role.name]) for role in fields(Channels)}
        self._form = self._lay_out()
        self.stack.activated.connect(self._on_stack_chosen)
        self.scene.activated.connect(self._on_reading_changed)
        self.time.valueChanged.connect(self._on_reading_changed)
        self.axes.editingFinished.connect(self._on_axes_typed)
        for choice in self.roles.values():
            choice.activated.connect(lambda _, choice=choice: self._on_role_chosen(choice))
        space.stack_opened.connect(self._on_stack_opened)
        space.result_opened.connect(self._follow_result)
        space.layers_changed.connect(self._on_layers_changed)
        self._list_stacks()
        if space.screen:
            self._follow_result()

    def source(self) -> LayerInput:
        self._list_stacks()
        if self.stack.currentText() == _SELECTED and self._selected() != self.images:
            self._read(self._selected())
            raise InputError("The selection of layers has changed. Check the channels, then Run.")
        if not self.images:
            raise InputError("There is no stack yet. Press Open stack, or drop one on napari.")
        if own_info(self.images):
            return describe_layers(self.images)
        return describe_layers(self.images, time=self.time.value() - 1, axes=self.given_axes)

    def voxel_size_um(self) -> Triple:
        stated = self.info.stated_size_um if self.info else (None, None, None)
        sizes = []
        for field, size in zip(self.sizes, stated, strict=True):
            try:
                typed = float(field.text().replace(",", "."))
            except ValueError:
                field.setFocus()
                raise InputError(
                    "The voxel size is not known. Type it in µm, from your microscope's settings: "
                    "z is the distance between slices, and y and x the size of a pixel."
                ) from None
            sizes.append(size if size and field.text() == _spelled(size) else typed)
        z, y, x = sizes
        return z, y, x

    def channels(self) -> Channels:
        return Channels(**{role: choice.value() for role, choice in self.roles.items()})

    def choose(self, images: Images) -> None:
        self._known = self._space.stacks.all()
        self._fill_list(images)
        self._read(images)

    def _lay_out(self) -> QGridLayout:
        sizes: list[QWidget] = []
        for letter, field in zip("zyx", self.sizes, strict=True):
            field.setPlaceholderText("?")
            field.setMinimumWidth(30)
            sizes += [plain_label(letter, wrap=False), field]
        size_row = row(*sizes)
        for place in (0, 2, 4):
            size_row.layout().setStretch(place, 0)
        rows = {"Scene": self.scene, "Time": self.time, "Axes": self.axes}
        rows |= {"Voxel size (µm)": size_row}
        top, rest = QWidget(), QWidget()
        form(top, {"Stack": self.stack})
        column(self, top, self.about, rest)
        return form(rest, rows | {role.capitalize(): choice for role, choice in self.roles.items()})

    def _selected(self) -> Images:
        viewer = self._space.viewer
        return tuple(x for x in users_layers(viewer, Image) if x in viewer.layers.selection)

    def _on_stack_opened(self, images: Images) -> None:
        if images != self.images:
            self.choose(images)

    def _on_layers_changed(self) -> None:
        before = self.images
        self._list_stacks()
        info = own_info(self.images)
        whole = info is not None and len(self.images) == info.shape_czyx[0]
        if whole and self.images not in (before, self._space.images):
            # Opened through napari: treat it as if by our own button.
            self._space.bring_forward(self.images)
            self._space.stack_opened.emit(self.images)

    def _list_stacks(self) -> None:
        stacks = self._space.stacks.all()
        new = [images for images in stacks if images not in self._known]
        by_hand = self.stack.currentText() == _SELECTED and not new
        if by_hand and all(layer in self._space.viewer.layers for layer in self.images):
            return
        if new or self.images not in stacks:
            self.choose((new or stacks or [()])[-1])
        else:
            self._known = stacks
            self._fill_list(self.images)

    def _fill_list(self, chosen: Images) -> None:
        disguised = self._space.disguise.rewrite
        entries: list[tuple[str, object]] = [(disguised(title_of_stack(s)), s) for s in self._known]
        if len(users_layers(self._space.viewer, Image)) > 1:
            entries.append((_SELECTED, None))
        self.stack.offer(entries or [("None is open", ())], chosen)

    def _on_stack_chosen(self) -> None:
        self._read(self.stack.value() or self._selected())
        if self.images:
            self._space.bring_forward(self.images)

    def _follow_result(self) -> None:
        self.choose(self._space.images)
        if self._space.screen and self.info:
            self._show_roles(self.info, self._space.screen.session.stack.channels)

    def _read(self, images: Images) -> None:
        self.images = images
        info = own_info(images)
        self.given_axes = (info.origin.axes or None) if info else None
        self._set_time(1, 1)
        self._describe()

    def _describe(self, *, time: int = 0, axes: str | None = None) -> None:
        self.info = source = None
        text, role = "Open a stack, or try File > Open Sample > Sinkhorn Segmentation.", "info"
        try:
            if self.images:
                source = describe_layers(self.images, time=time, axes=axes)
                self.info = source.info
                text, role = _about(source.info)
        except InputError as error:
            text, role = in_dock_terms(error), "error"
        self.about.setText(self._space.disguise.rewrite(text))
        set_role(self.about, role)
        self._fill_fields()
        space = self._space
        if own_info(self.images) and self.info and self.info.voxel_size_um:
            space.viewer.canvas.overlays.scale_bar.visible = True
        if self.images != space.images:
            space.dismiss_prompt()
        space.lookups.cancel()
        if source:
            offer_autosaves(space, source)
        self.stack_changed.emit()

    def _fill_fields(self) -> None:
        info = self.info
        stored = own_info(self.images) or info
        in_doubt = bool(stored.layout.notices) if stored else bool(self.images)
        in_doubt |= bool(info and info.shape_czyx[0] == 1)  # Its pages may be several channels.
        in_doubt |= bool(stored and stored.in_set)  # Axes without C ask for its file alone.
        show_row(self._form, self.scene, bool(info and len(info.scenes) > 1))
        show_row(self._form, self.time, bool(info and info.times > 1))
        show_row(self._form, self.axes, in_doubt or bool(self.given_axes))
        self.axes.setText(self.given_axes or (stored.axes if stored else ""))
        for widget in (*self.sizes, *self.roles.values()):
            widget.setEnabled(info is not None)
        for field, size in zip(
            self.sizes, info.stated_size_um if info else [None] * 3, strict=True
        ):
            field.setText(_spelled(size) if size else "")
        if not info:
            for choice in self.roles.values():
                choice.offer([])
            return
        self.scene.offer([(name, k) for k, name in enumerate(info.scenes)], info.origin.scene)
        self._set_time(info.origin.time + 1, info.times)
        self._show_roles(info, recall_channels(info) or info.channels)

    def _show_roles(self, info: StackInfo, channels: Channels) -> None:
        names = [(f"{k + 1}  {name}".strip(), k) for k, name in enumerate(info.channel_names)]
        for role, choice in self.roles.items():
            choice.offer([("None", None), *names], getattr(channels, role))

    def _set_time(self, time: int, times: int) -> None:
        self.time.blockSignals(True)
        self.time.setRange(1, times)
        self.time.setValue(time)
        self.time.blockSignals(False)

    def _on_axes_typed(self) -> None:
        if self.axes.isModified():
            self._on_reading_changed()

    def _on_reading_changed(self) -> None:
        axes = (self.axes.text().strip() or None) if self.axes.isModified() else self.given_axes
        time, info = self.time.value() - 1, own_info(self.images)
        if not (info and info.origin.path):
            self.given_axes = axes
            self._describe(time=time, axes=None if info else axes)
            return
        scene = self.scene.value()
        time = time if scene == info.origin.scene else 0
        if info.in_set and axes != self.given_axes:
            scene, time = None, 0  # The set and its one file do not number these alike.
        # The fields describe the scene in view until the other has opened, which may fail.
        self.axes.setText(self.given_axes or info.axes)
        self.scene.setCurrentIndex(info.origin.scene)
        self._set_time(info.origin.time + 1, info.times)
        open_stack(self._space, Path(info.origin.path), scene, time, axes)

    def _on_role_chosen(self, chosen: Choice) -> None:
        for other in self.roles.values():
            if other is not chosen and other.value() == chosen.value():
                other.setCurrentIndex(0)
        screen = self._space.screen
        if screen and self.images == self._space.images:
            # Names are judged by colour, so the picture keeps the roles that gave those names.
            changed = self.channels() != screen.session.result.channels
            self._space.say(Message(_OLD_ROLES, "warning") if changed else Message(""))
        elif own_info(self.images):
            show_roles(self.images, self.channels())


def _spelled(size: float) -> str:
    return f"{size:.4g}"


def _about(info: StackInfo) -> tuple[str, str]:
    """What to say of a stack, and whether that is "info" or a "warning"."""
    channels, slices, rows, columns = info.shape_czyx
    size = f"{plural(channels, 'channel')}, {slices} slices of {columns} × {rows} pixels."
    remembered = recall_channels(info)
    notices = info.reading_notices + info.size_notices
    if remembered and remembered != info.channels:
        notices += ("The channels are set as you last set them for such a file.",)
    else:
        notices += info.role_notices
    if info.voxel_size_um is None:
        notices += ("The file does not give the whole voxel size: type it below.",)
    return in_dock_terms(size, *notices), "warning" if notices else "info"
