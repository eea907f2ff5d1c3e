"""The Run tab: open a stack, check how it is read, run."""

from dataclasses import asdict

from qtpy.QtWidgets import QWidget

from napari_sinkhorn_seg.gui.common.dialogs import choose_file, choose_folder, choose_new_file
from napari_sinkhorn_seg.gui.common.messages import Message, explain
from napari_sinkhorn_seg.gui.common.parts import button, column, form, row, scrolling
from napari_sinkhorn_seg.gui.images.sources import own_info
from napari_sinkhorn_seg.gui.keeping.workspace import Workspace
from napari_sinkhorn_seg.gui.opening.reopening import offer_autosaves, open_results
from napari_sinkhorn_seg.gui.opening.running import Request, open_stack, run
from napari_sinkhorn_seg.gui.opening.settings_form import SAMPLE_ATLAS, SettingsForm
from napari_sinkhorn_seg.gui.opening.stack_form import StackForm
from napari_sinkhorn_seg.gui.opening.start_choices import StartChoices
from napari_sinkhorn_seg.store.settings_file import SavedSettings, write_settings


class RunPanel(QWidget):
    def __init__(self, space: Workspace) -> None:
        super().__init__()
        self._space = space
        self.stack_form = StackForm(space)
        self.settings = SettingsForm()
        self.starts = StartChoices(space)
        self.run_button = button("Run", "Find and name the nuclei", self._run, role="primary")
        self.run_button.setMinimumHeight(32)
        self._fold = button("", "Settings that most stacks do not need", self._toggle, role="fold")
        self.advanced = self._advanced_form()
        basic, self._inputs = QWidget(), QWidget()
        form(basic, self.settings.rows(advanced=False))
        opening = row(
            button("Open stack…", "A TIFF, CZI, ND2, LIF, NWB or .mat file", self._open_stack),
            button("Open results…", "A folder that Export wrote", self._open_results),
        )
        column(
            self._inputs, opening, self.stack_form, basic, self._fold, self.advanced
        ).addStretch()
        area = scrolling(self._inputs)
        column(self, area, self.run_button, stretch=area)
        self._toggle()
        space.layers_changed.connect(self._on_layers_changed)
        self.stack_form.stack_changed.connect(self._on_stack_changed)
        space.jobs.busy_changed.connect(self._show_busy)
        self._on_stack_changed()
        self._show_busy(space.jobs.busy)
        if space.editor:
            result = space.editor.session.result
            self.settings.show(result.settings)
            if getattr(result, "radius_estimated", False):
                self.settings.widgets["nucleus_radius_um"].value = None

    def _advanced_form(self) -> QWidget:
        holder, fields = QWidget(), QWidget()
        form(fields, self.starts.rows | self.settings.rows(advanced=True))
        buttons = (
            button("Save settings for batch…", "For batch's --settings FILE", self._save_settings),
            button("Autosaves", "Offer the earlier work on this stack", self._offer_autosaves),
        )
        column(holder, fields, row(*buttons))
        return holder

    def _offer_autosaves(self) -> None:
        try:
            offer_autosaves(self._space, self.stack_form.source(), asked=True)
        except Exception as error:
            self._space.say(explain(error))

    def _toggle(self) -> None:
        self.advanced.setVisible(self.advanced.isHidden())
        self._fold.setText(f"{'▸' if self.advanced.isHidden() else '▾'} Advanced")

    def _on_layers_changed(self) -> None:
        self.starts.refill()

    def _on_stack_changed(self) -> None:
        images = self.stack_form.images
        self.starts.follow_stack(images, same_worm=images == self._space.images)
        if images != self._space.images or not self._space.editor:
            self.settings.use_sample_atlas(images[0].metadata.get(SAMPLE_ATLAS) if images else None)

    def _show_busy(self, busy: bool) -> None:
        self.run_button.setEnabled(not busy)
        self._inputs.setEnabled(not busy)

    def _open_stack(self) -> None:
        if path := choose_file(self, "Open a stack"):
            open_stack(self._space, path)

    def _open_results(self) -> None:
        if folder := choose_folder(self, "Open a folder of results"):
            open_results(self._space, folder)

    def _run(self) -> None:
        try:
            source = self.stack_form.source()
            size_um = self.stack_form.voxel_size_um()
            request = Request(
                source=source,
                voxel_size_um=size_um,
                channels=self.stack_form.channels(),
                settings=self.settings.settings(),
                atlas=self.settings.atlas_loader(),
                centres=self.starts.centres_loader(source, size_um),
                within=self.starts.within(source),
            )
        except Exception as error:
            self._space.say(explain(error))
        else:
            run(self._space, request)

    def _save_settings(self) -> None:
        try:
            saved = self._saved_settings()
            if path := choose_new_file(self, "Save settings for batch", "settings.json"):
                write_settings(saved, path)
                use = f"sinkhorn-seg batch STACKS --out FOLDER --settings {path.name}"
                self._space.say(Message(f"Saved. Use them with: {use}"))
        except Exception as error:
            self._space.say(explain(error))

    def _saved_settings(self) -> SavedSettings:
        """What the stack states itself is left out: other stacks may state otherwise."""
        atlas = self.settings.atlas_file
        size_um, channels = None, {}
        if self.stack_form.images:
            info = own_info(self.stack_form.images) or self.stack_form.source().info
            if (typed := self.stack_form.voxel_size_um()) != info.voxel_size_um:
                size_um = typed
            chosen = self.stack_form.channels()
            if chosen != info.channels:
                channels = {r: "none" if k is None else k + 1 for r, k in asdict(chosen).items()}
        return SavedSettings(
            settings=self.settings.settings(),
            atlas=str(atlas) if atlas else None,
            voxel_size_um=size_um,
            channels=channels,
            axes=self.stack_form.given_axes,
        )
