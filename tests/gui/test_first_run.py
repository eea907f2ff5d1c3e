"""From the menu to the export, and what happens when that goes wrong."""

import subprocess
import sys
import threading
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import tifffile
from napari.layers import Image

from napari_sinkhorn_seg.gui.demo import show_sample
from napari_sinkhorn_seg.gui.opening import running
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.pipeline import run
from napari_sinkhorn_seg.pipeline.scoring import score
from napari_sinkhorn_seg.synthetic.samples import five_neurons, synthetic_head
from tests.gui.driver import menu_action
from tests.io.support import read_cells


def test_menu_to_run_to_export_names_the_sample(user, tmp_path):
    menu_action(user.viewer.window.file_menu, "Synthetic head").trigger()
    user.settle()
    user.click("Run")
    user.assert_all_agree()
    user.export(tmp_path / "out", "Also a table in NeuroPAL_ID's layout")

    truth = synthetic_head().truth
    named, f1, error_um = score(read_cells(tmp_path / "out" / "centers.csv"), truth)
    assert named > 0.8 and f1 > 0.95 and error_um < 0.4
    contract = {"centers.csv", "labels.csv", "labels.tif", "run.json", "overview.png"}
    assert contract | {"neuropal_id.csv"} <= {file.name for file in (tmp_path / "out").iterdir()}
    assert np.array_equal(
        tifffile.imread(tmp_path / "out" / "labels.tif"), np.asarray(user.labels.data)
    )
    assert tuple(user.viewer.layers["true names"].features["name"]) == truth.names
    for layer in user.viewer.layers:
        assert tuple(layer.scale[-3:]) == user.result.voxel_size_um
        assert {str(unit) for unit in layer.units[-3:]} == {"micrometer"}
    shown = [x.colormap.name for x in user.form.images if x.visible]
    assert shown == ["red", "green", "blue"]
    assert user.viewer.canvas.overlays.scale_bar.visible


@pytest.mark.slow
def test_the_tail_sample_is_recognised_and_an_absent_animal_is_explained(user):
    menu_action(user.viewer.window.file_menu, "Synthetic tail").trigger()
    user.settle()
    fields = user.dock.run.settings.widgets
    fields["animal"].value = 2
    user.click("Run")
    assert user.space.screen is None and "animal" in user.message.lower()
    assert "--" not in user.message
    fields["animal"].value = None
    user.click("Run")
    assert "in the tail" in user.message and user.result.radius_estimated
    assert fields["nucleus_radius_um"].value is None
    assert {"PHAL", "PHAR", "DVA"} <= {nucleus.name for nucleus in user.result.nuclei}


@pytest.mark.slow
def test_five_neurons_bring_their_atlas_and_a_second_run_replaces_the_layers(user):
    menu_action(user.viewer.window.file_menu, "Five synthetic neurons").trigger()
    user.settle()
    user.click("Run")
    first, names = user.points, [layer.name for layer in user.viewer.layers]
    assert sorted(first.features["name"]) == sorted(five_neurons().truth.names)

    user.tab("Run")
    user.dock.run.settings.widgets["method"].value = "vanilla"
    user.click("Run")
    assert [layer.name for layer in user.viewer.layers] == names
    assert user.result.settings.method == "vanilla"
    assert sorted(user.points.features["name"]) == sorted(five_neurons().truth.names)


@pytest.mark.slow
def test_bad_input_gets_one_message_and_leaves_the_result_whole(user, small, tmp_path):
    small.show(user)
    points, whole = user.points, small.path.read_bytes()
    (tmp_path / "cut.tif").write_bytes(whole[: len(whole) // 2])
    tifffile.imwrite(tmp_path / "flat.tif", small.stack.data[0, 5])
    blank = replace(small.stack, data=np.zeros_like(small.stack.data))
    write_stack(tmp_path / "blank.tif", blank)
    tifffile.imwrite(tmp_path / "bare.tif", small.stack.data[3], metadata={"axes": "ZYX"})
    (tmp_path / "atlas.csv").write_text("name,x,y,z,r,g,b\nAVAL,1,2,oops,1,1,1\n")
    said = []
    user.space.said.connect(said.append)

    def refused(*words):
        (message,) = said
        said.clear()
        assert message.level == "error" and "--" not in message.text
        assert all(word in user.message for word in words), user.message
        assert user.result is small.result and points in user.viewer.layers
        assert user.button("Run").isEnabled()

    user.tab("Run")
    for name in ("absent.tif", "cut.tif", "flat.tif"):
        user.click_and_choose("Open stack…", tmp_path / name)
        refused(name)
    user.click_and_choose("Load…", tmp_path / "atlas.csv")
    user.click("Run")
    refused("atlas.csv", "oops")
    user.pick(user.dock.run.settings.atlas, "Bundled")
    for name, word in (("blank.tif", "blank"), ("bare.tif", "voxel size")):
        user.click_and_choose("Open stack…", tmp_path / name)
        user.click("Run")
        refused(word)
        assert not points.visible

    user.tab("Review")
    assert points.visible and user.space.images[0].visible
    user.assert_all_agree()


@pytest.fixture
def held_run(small):
    """A run that reports progress, and ends only when the test lets it."""
    release = threading.Event()

    def segment(*_, progress, **__):
        progress(0.5, "Half way")
        release.wait(60)
        progress(1.0, "Done")
        return small.result

    with mock.patch.object(running, "segment", segment):
        yield release
    release.set()


def start_run(user):
    user.tab("Run")
    user.click("Run", settle=False)
    user.wait(lambda: user.dock.status.progress.format() == "Half way")


@pytest.mark.slow
def test_cancel_or_a_fault_in_the_worker_frees_the_dock(user, small, held_run):
    screen = small.show(user).space.screen
    start_run(user)
    assert user.dock.status.progress.value() == 50
    user.points.remove([0])
    assert "Wait for the run" in user.message
    user.click("Cancel")
    held_run.set()
    for thread in threading.enumerate():
        if thread.name == "Starting":
            thread.join()
    user.settle()
    assert user.space.screen is screen and user.result is small.result
    user.assert_all_agree()

    with mock.patch.object(running, "segment", side_effect=RuntimeError("out of luck")):
        user.click("Run")
    assert "out of luck" in user.message
    assert user.space.screen is screen and not user.session.locked
    user.click("Run")
    assert user.space.screen is not screen


@pytest.mark.slow
def test_closing_the_dock_mid_run_loses_nothing(user, small, held_run):
    user.click_and_choose("Open stack…", small.path)
    start_run(user)
    user.close_dock()
    held_run.set()
    user.settle()
    user.points.remove([0])
    user.settle()
    user.open_dock()
    assert len(user.table_rows()) == len(small.result.nuclei) - 1
    user.assert_all_agree()
    user.click("Undo")
    assert user.result is small.result


@pytest.mark.slow
def test_the_demo_is_ready_to_review_and_fits_a_small_screen(user):
    user.window.resize(1366, 740)
    sample = five_neurons()
    wordy = replace(run.segment(sample.stack, sample.atlas), notices=("A long warning. " * 40,))
    show_sample(user.viewer, sample, wordy)
    user.press("Tab")
    user.assert_all_agree()
    assert user.session.current.name in sample.truth.names
    assert sum(isinstance(layer, Image) for layer in user.viewer.layers) == 5

    assert user.screen.isVisible() and not user.scrolls()
    user.click("Show napari")
    for theme in ("dark", "light"):
        user.viewer.theme = theme
        for tab in ("Run", "Review", "Checklist"):
            user.tab(tab)
            assert user.window.width() <= 1366 and user.window.height() <= 740
            assert user.dock.width() < 420
            assert not user.scrolls(), (theme, tab)
    user.click("Export…")
    assert user.dialog.width() < 700
    user.click("Cancel", user.dialog)


@pytest.mark.slow
def test_the_dock_does_not_wait_for_what_only_a_result_needs(display):
    code = "import sys, napari_sinkhorn_seg.gui.dock; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert b"napari_sinkhorn_seg.gui.dock" in loaded
    assert not {b"distributed", b"pandas"} & set(loaded.split())
