"""The Run tab: open a stack, check how it is read, run."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from qtpy.QtWidgets import QWidget

from napari_sinkhorn_seg.gui.common.dialogs import (
    Message,
    choose_file,
    choose_folder,
    choose_new_file,
    explain,
)
from napari_sinkhorn_seg.gui.common.parts import button, column, form, row, scrolling
from napari_sinkhorn_seg.gui.images.stacks import own_info
from napari_sinkhorn_seg.gui.keeping.workspace import Prompt, Workspace
from napari_sinkhorn_seg.gui.opening.choices import SAMPLE_ATLAS, SettingsForm, StartChoices
from napari_sinkhorn_seg.gui.opening.reopening import offer_autosaves, open_results
from napari_sinkhorn_seg.gui.opening.running import open_stack, preload, run
from napari_sinkhorn_seg.gui.opening.stack_form import StackForm
from napari_sinkhorn_seg.io.stacks import StackInfo
from napari_sinkhorn_seg.store.home import microscope_of, recall_hand
from napari_sinkhorn_seg.store.settings_file import SavedSettings, write_settings


class RunPanel(QWidget):
    def __init__(self, space: Workspace) -> None:
        super().__init__()
        self._space = space
        self._worm: object = None  # Identifies the chosen stack, to notice when it changes.
        self._hand_taken_for = ""  # The microscope whose remembered handedness is in the form.
        self.stack_form = StackForm(space)
        self.settings = SettingsForm()
        self.starts = StartChoices(space, self)
        self.run_button = self._button("Run", "Find and name the nuclei", self._run, "primary")
        self.run_button.setMinimumHeight(32)
        self._fold = button("", "Settings that most stacks do not need", self._toggle, role="fold")
        self._inputs, self._advanced = QWidget(), QWidget()
        self._lay_out()
        self._toggle()
        self.stack_form.stack_changed.connect(self._on_stack_changed)
        space.jobs.busy_changed.connect(self._show_busy)
        self._on_stack_changed()
        self._show_busy(space.jobs.busy)
        if space.screen:
            result = space.screen.session.result
            self.settings.show(result.settings)
            if result.radius_estimated:
                self.settings.widgets["nucleus_radius_um"].value = None
        preload()

    def saved_settings(self) -> SavedSettings:
        """For a batch. A voxel size or role that came from the file is left to each file."""
        atlas, size_um, channels = self.settings.atlas_file, None, {}
        if self.stack_form.images:
            info = own_info(self.stack_form.images) or self.stack_form.source().info
            if (typed := self.stack_form.voxel_size_um()) != info.voxel_size_um:
                size_um = typed
            if (chosen := self.stack_form.channels()) != info.channels:
                channels = {r: "none" if k is None else k + 1 for r, k in asdict(chosen).items()}
        return SavedSettings(
            settings=self.settings.settings(),
            atlas=str(atlas) if atlas else None,
            voxel_size_um=size_um,
            channels=channels,
            axes=self.stack_form.given_axes,
        )

    def _lay_out(self) -> None:
        starts, basic, advanced = self.starts.rows, QWidget(), QWidget()
        form(basic, self.settings.rows(advanced=False) | {"Start from": starts["Start from"]})
        form(advanced, {"Area": starts["Area"]} | self.settings.rows(advanced=True))
        save = self._button("Save settings…", "For sinkhorn-seg batch --settings", self._save)
        find = self._button("Autosaves", "Offer the earlier work on this stack", self._autosaves)
        column(self._advanced, advanced, row(save, find))
        opening = row(
            button("Open stack…", "A TIFF, CZI, ND2, LIF, NWB or .mat file", self._open_stack),
            button("Open results…", "A folder that Export or a batch wrote", self._open_results),
        )
        parts = opening, self.stack_form, basic, self._fold, self._advanced
        column(self._inputs, *parts).addStretch()
        area = scrolling(self._inputs)
        column(self, area, self.run_button, stretch=area)

    def _button(self, title: str, tip: str, action: Callable[[], None], role: str = "") -> QWidget:
        """A button whose action reads the form. A mistake in the form becomes a message."""

        def act() -> None:
            try:
                action()
            except Exception as error:
                self._space.say(explain(error))

        return button(title, tip, act, role=role)

    def _toggle(self) -> None:
        self._advanced.setVisible(self._advanced.isHidden())
        self._fold.setText(f"{'▸' if self._advanced.isHidden() else '▾'} Advanced")

    def _show_busy(self, busy: bool) -> None:
        self.run_button.setEnabled(not busy)
        self._inputs.setEnabled(not busy)

    def _on_stack_changed(self) -> None:
        images, info = self.stack_form.images, self.stack_form.info
        worm = info.origin if info and info.origin.path else images
        same_worm, self._worm = worm == self._worm, worm
        marks = Path(info.marks) if info and info.marks else None
        self.starts.follow_stack(images, marks, same_worm=same_worm)
        if not same_worm:
            self.settings.widgets["animal"].value = None
            self.settings.use_sample_atlas(images[0].metadata.get(SAMPLE_ATLAS) if images else None)
            if self._hand_taken_for not in ("", info and microscope_of(info)):
                self.settings.widgets["handedness"].value, self._hand_taken_for = "auto", ""
        if info and images != self._space.images:
            self._offer_hand(info)
            if marks:
                self.starts.offer_marks(marks)

    def _offer_hand(self, info: StackInfo) -> None:
        field, known = self.settings.widgets["handedness"], recall_hand(info)
        if not known or known[0] == field.value:
            return
        hand, stack = known

        def take(_: None) -> None:
            field.value, self._hand_taken_for = hand, microscope_of(info)
            self._space.dismiss_prompt("hand")

        text = f"You settled on {hand}-handed for {stack}, which seems to be from this microscope."
        answers = {
            f"Use {hand}-handed": take,
            "Not now": lambda _: self._space.dismiss_prompt("hand"),
        }
        self._space.show_prompt("hand", Prompt(text, answers))

    def _open_stack(self) -> None:
        if path := choose_file(self, "Open a stack"):
            open_stack(self._space, path)

    def _open_results(self) -> None:
        if folder := choose_folder(self, "Open a folder of results"):
            open_results(self._space, folder)

    def _autosaves(self) -> None:
        offer_autosaves(self._space, self.stack_form.source(), asked=True)

    def _run(self) -> None:
        source, size_um = self.stack_form.source(), self.stack_form.voxel_size_um()
        channels, settings = self.stack_form.channels(), self.settings.settings()
        atlas, start = self.settings.atlas_loader(), self.starts.loader(source, size_um)
        run(self._space, source, size_um, channels, settings, atlas, start)

    def _save(self) -> None:
        saved = self.saved_settings()
        if path := choose_new_file(self, "Save settings for batch", "settings.json"):
            write_settings(saved, path)
            use = f"sinkhorn-seg batch STACKS --out FOLDER --settings {path.name}"
            self._space.say(Message(f"Saved. Use them with: {use}"))
