"""What a run is given: the stack, how it is read, and where it starts."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt, QTimer
from qtpy.QtTest import QTest
from scipy.spatial import KDTree

from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.io.atlases import save_atlas
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.pipeline import run
from napari_sinkhorn_seg.pipeline.edits import Rename, apply_edit
from napari_sinkhorn_seg.store.autosave import ResultStorage
from napari_sinkhorn_seg.store.results import save_result
from napari_sinkhorn_seg.store.settings_file import read_settings
from napari_sinkhorn_seg.synthetic.samples import five_neurons
from tests.io.stacks import forms
from tests.store.test_set_members import member_and_result


@pytest.fixture(scope="module")
def five(tmp_path_factory):
    sample, atlas = five_neurons(), tmp_path_factory.mktemp("atlas") / "five.json"
    save_atlas(sample.atlas, atlas)
    return sample, atlas


def assert_names_lie_on(user, truth, offset_um=(0, 0, 0)):
    """In napari's world, which is in µm."""
    shown = [user.points.data_to_world(point)[::-1] for point in user.points.data]
    gaps, rows = KDTree(shown).query(truth.xyz_um + offset_um)
    assert gaps.max() < 0.6
    assert tuple(user.points.features["name"][rows]) == truth.names


@pytest.mark.slow
def test_what_a_file_leaves_unsaid_is_asked_remembered_and_saved(user, five, tmp_path):
    sample, atlas = five
    for name in ("a.tif", "b.tif"):
        data = sample.stack.data[::-1]
        tifffile.imwrite(tmp_path / name, data, photometric="minisblack", metadata={"axes": "CZYX"})
    user.click_and_choose("Open stack…", tmp_path / "a.tif")
    user.click_and_choose("Load…", atlas)
    for field, size in zip(user.form.sizes, sample.stack.voxel_size_um, strict=True):
        QTest.keyClicks(field, str(size).replace(".", ","))
    user.click("Run")
    assert user.space.screen is None and "red" in user.message.lower()
    for role, number in {"red": "4", "green": "3", "blue": "2", "white": "1"}.items():
        user.pick(user.form.roles[role], number)
    assert [layer.colormap.name for layer in user.form.images] == ["gray", "blue", "green", "red"]
    user.click("Run")
    assert_names_lie_on(user, sample.truth)

    user.tab("Run")
    user.click("▸ Advanced")
    user.dock.run.settings.widgets["handedness"].value = "left"
    user.click_and_choose("Save settings…", tmp_path / "settings.json")
    saved = read_settings(tmp_path / "settings.json")
    assert (saved.atlas, saved.settings.handedness) == (str(atlas), "left")
    assert saved.voxel_size_um == sample.stack.voxel_size_um
    assert saved.channels == {"red": 4, "green": 3, "blue": 2, "white": 1, "reporter": "none"}

    user.click_and_choose("Open stack…", tmp_path / "b.tif")
    assert user.form.channels() == Channels(3, 2, 1, 0)


@pytest.mark.slow
def test_scene_time_and_axes_can_be_chosen(user, five, tmp_path):
    data, size = five[0].stack.data, five[0].stack.voxel_size_um
    with tifffile.TiffWriter(tmp_path / "two.ome.tif", ome=True) as tiff:
        for scene in (data // 2, data):
            tiff.write(scene, photometric="minisblack", metadata=forms.ome_metadata("CZYX", size))
    user.click_and_choose("Open stack…", tmp_path / "two.ome.tif")
    assert "2 scenes" in user.form.about.text() and "--" not in user.form.about.text()
    about = user.form.about
    assert about.height() >= about.heightForWidth(about.width())
    assert not np.array_equal(user.form.images[0].data, data[0])
    user.pick(user.form.scene, user.form.scene.itemText(1))
    assert np.array_equal(user.form.images[0].data, data[0])

    user.click_and_choose("Open stack…", forms.ome_time_series(tmp_path, data, size)[0])
    assert user.form.time.isVisible() and not user.form.scene.isVisible()
    user.press("Up", on=user.form.time)
    assert np.array_equal(user.form.source().stack().data, data)
    assert len(user.viewer.layers) == len(data)

    tifffile.imwrite(tmp_path / "bare.tif", data[:, :5].swapaxes(0, 1), photometric="minisblack")
    user.click_and_choose("Open stack…", tmp_path / "bare.tif")
    user.answer("ZCYX")
    assert np.array_equal([layer.data for layer in user.form.images], data[:, :5])
    assert user.form.axes.isVisible() and user.form.given_axes == "ZCYX"


@pytest.mark.slow
def test_no_stack_is_drawn_while_it_is_partly_removed(user, small, five, tmp_path):
    write_stack(tmp_path / "five.tif", five[0].stack)
    user.click_and_choose("Open stack…", small.path)
    first, left = user.form.images, set()

    def count():
        left.add(sum(layer in user.viewer.layers for layer in first))

    timer = QTimer()
    timer.timeout.connect(count)
    timer.start(0)
    user.click_and_choose("Open stack…", tmp_path / "five.tif")
    timer.stop()
    assert left == {4, 0}


@pytest.mark.slow
def test_results_overlay_the_layers_of_other_readers(user, five, tmp_path):
    sample, atlas = five
    stack, shift = sample.stack, np.array([4.0, -20.0, 35.0])
    place = {"scale": stack.voxel_size_um, "translate": shift, "units": "um"}
    user.viewer.add_image(stack.data, channel_axis=0, name=list(stack.channel_names), **place)
    user.settle()
    user.click_and_choose("Load…", atlas)
    user.click("Run")
    assert_names_lie_on(user, sample.truth, shift[::-1])
    assert len(user.viewer.layers) == 4 + len(user.layers.present())

    user.viewer.layers.clear()
    path, _ = forms.imagej(tmp_path, stack.data, stack.voxel_size_um)
    (hyperstack,) = user.viewer.open(path, plugin="napari")
    user.settle()
    user.tab("Run")
    user.click("Run")
    assert_names_lie_on(user, sample.truth)
    assert not hyperstack.visible
    nucleus = user.result.nuclei[3]
    voxel = np.rint(user.labels.world_to_data(nucleus.xyz_um[::-1])).astype(int)
    assert np.asarray(user.labels.data)[tuple(voxel)] == nucleus.label
    user.assert_all_agree()


@pytest.mark.slow
def test_a_run_keeps_to_the_drawn_area(user, small):
    user.click_and_choose("Open stack…", small.path)
    user.click("▸ Advanced")
    user.click("Draw")
    user.click("Run")
    assert "encloses none" in user.message
    _, rows, columns = small.result.shape_zyx
    user.viewer.layers["area"].add_rectangles(np.array([(-5, -5), (rows, columns / 2)]))
    user.click("Run")
    edge_um = columns / 2 * small.stack.voxel_size_um[2]
    assert max(nucleus.xyz_um[0] for nucleus in user.result.nuclei) < edge_um + 0.5
    assert len(user.result.nuclei) >= (small.truth.xyz_um[:, 0] < edge_um - 2).sum() * 0.9


@pytest.mark.slow
def test_a_run_starts_from_points_a_table_or_the_marks_of_an_nwb_file(user, five, tmp_path):
    sample, atlas = five
    stack, xyz_um = sample.stack, sample.truth.xyz_um[:4]
    voxels = xyz_um[:, ::-1] / stack.voxel_size_um
    wrong = sample.truth.names[1]  # Only a pin would give the first nucleus this name.
    marks = [(tuple(at[::-1].round().astype(int)), wrong * (k == 0)) for k, at in enumerate(voxels)]
    names, size = forms.dandi_names(range(4)), stack.voxel_size_um
    path = forms.save_nwb(tmp_path / "w.nwb", stack.data.T, size, names, [0, 1, 2, 3], marks)
    user.click_and_choose("Open stack…", path)
    user.click("Start from them")
    assert user.dock.run.starts.start.currentText() == "w.nwb" and not user.offered
    user.click_and_choose("Load…", atlas)
    features = {"Name": [wrong.lower(), "", "", ""]}
    user.viewer.add_points(voxels * size, name="mine", features=features, units="um")
    rows = [f"{name},{x},{y},{z}" for name, (x, y, z) in zip(features["Name"], xyz_um, strict=True)]
    (tmp_path / "mine.csv").write_text("\n".join(["name,x_um,y_um,z_um", *rows]))
    user.click_and_choose("File…", tmp_path / "mine.csv")

    for start in ("w.nwb", "mine", "mine.csv"):
        user.tab("Run")
        user.pick(user.dock.run.starts.start, start)
        before = user.space.screen
        user.click("Run")
        if user.dialog:
            user.answer(user.dialog.buttons()[0].text())
        assert user.space.screen is not before, user.message
        assert len(user.result.nuclei) == 4
        (pinned,) = [nucleus for nucleus in user.result.nuclei if nucleus.pinned]
        assert pinned.name == wrong and np.allclose(pinned.xyz_um, xyz_um[0], atol=1)


@pytest.mark.slow
def test_a_run_starts_from_a_labels_layer_and_keeps_its_values(user, five):
    sample, atlas = five
    masks = run.segment(sample.stack, sample.atlas).label_image() * 10
    user.viewer.add_image(sample.stack.data, channel_axis=0, name=list(sample.stack.channel_names))
    layer = user.viewer.add_labels(masks[:, 1:], name="cellpose")
    user.settle()
    for field, size in zip(user.form.sizes, sample.stack.voxel_size_um, strict=True):
        field.setText(str(size))
    user.click_and_choose("Load…", atlas)
    user.pick(user.dock.run.starts.start, "cellpose")
    user.click("Run")
    assert "cellpose" in user.message and user.space.screen is None
    layer.data = masks
    user.click("Run")
    assert np.array_equal(user.result.label_image(), masks)
    assert_names_lie_on(user, sample.truth)


@pytest.mark.slow
def test_interleaved_pages_are_split_and_reopen_so(user, five, tmp_path):
    sample, atlas = five
    data = sample.stack.data
    tifffile.imwrite(tmp_path / "pages.tif", data.swapaxes(0, 1).reshape(-1, *data.shape[2:]))
    user.click_and_choose("Open stack…", tmp_path / "pages.tif")
    if user.dialog:
        user.answer("ZYX")
    user.form.axes.selectAll()
    QTest.keyClicks(user.form.axes, "ZC4YX")
    user.press("Return", on=user.form.axes)
    assert np.array_equal([layer.data for layer in user.form.images], data)
    for field, size in zip(user.form.sizes, sample.stack.voxel_size_um, strict=True):
        field.setText(str(size))
    for role, number in forms.ROLES.items():
        user.pick(user.form.roles[role], str(number))
    user.click_and_choose("Load…", atlas)
    user.click("Run")
    user.export(tmp_path / "out")
    user.viewer.layers.clear()
    user.tab("Run")
    user.click_and_choose("Open results…", tmp_path / "out")
    assert np.array_equal([layer.data for layer in user.space.images], data)


@pytest.mark.slow
def test_a_result_keeps_its_colours_and_its_hand_is_offered_for_that_microscope(
    user, small, tmp_path
):
    small.show(user).space.screen.corrections.accept_handedness()
    user.settle()
    user.tab("Run")
    for role, number in (("red", "3"), ("blue", "1")):
        user.pick(user.form.roles[role], number)
    assert [layer.colormap.name for layer in user.space.images[:3]] == ["red", "green", "blue"]
    assert "earlier channels" in user.message

    hand, other = user.dock.run.settings.widgets["handedness"], small.stack.data[:, 1:]
    write_stack(tmp_path / "next.tif", replace(small.stack, data=other))
    write_stack(tmp_path / "else.tif", replace(small.stack, data=other, voxel_size_um=(1, 1, 1)))
    user.click_and_choose("Open stack…", tmp_path / "next.tif")
    assert "worm.tif" in user.offered and hand.value == "auto"
    user.click(f"Use {small.result.naming.handedness}-handed")
    assert hand.value == small.result.naming.handedness and not user.offered
    user.click_and_choose("Open stack…", tmp_path / "else.tif")
    assert hand.value == "auto" and not user.offered


@pytest.mark.slow
def test_a_stack_without_colour_is_segmented_and_can_be_corrected(user, five):
    stack = five[0].stack
    user.viewer.add_image(stack.data[3], scale=stack.voxel_size_um, units="um")
    user.settle()
    user.click("Run")
    assert "cannot be named" in user.message and user.dock.checklist is None
    user.press("Tab")
    for key in ("1", "Return", "Delete"):
        user.press(key)
    assert [n.status for n in (*user.result.nuclei, *user.result.removed)] == [
        "confirmed",
        *["auto"] * 3,
        "deleted",
    ]
    user.assert_all_agree()


def test_a_file_of_a_set_opens_alone_for_its_earlier_work_and_on_request(user, tmp_path):
    member, stack, result = member_and_result(tmp_path)
    corrected = apply_edit(result, Rename(result.nuclei[0].label, "mine"))
    ResultStorage(stack, result).save(corrected)
    user.click_and_choose("Open stack…", member)
    assert len(user.form.images) == 4 and user.form.axes.isVisible()
    for axes, channels in (("ZYX", 1), ("CZYX", 4)):
        user.form.axes.selectAll()
        QTest.keyClicks(user.form.axes, axes)
        QTest.keyClick(user.form.axes, Qt.Key.Key_Return)
        user.settle()
        assert len(user.form.images) == channels
        np.testing.assert_array_equal(user.form.images[-1].data, stack.data[0])

    user.click("Restore it")
    assert "corrections are back" in user.message
    assert user.result.nuclei[0].name == "mine"
    (image,) = user.space.images
    np.testing.assert_array_equal(image.data, stack.data[0])

    user.export(tmp_path / "exported")
    save_result(result, tmp_path / "old", stack=stack)
    user.viewer.open(tmp_path / "old", plugin="napari-sinkhorn-seg")
    user.settle()
    assert not user.result.edited and "not found" not in user.offered
    np.testing.assert_array_equal(user.session.stack.data, stack.data)
