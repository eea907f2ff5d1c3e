"""File > Save and Open, through napari's plugin machinery."""

import napari
import npe2
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from napari.components import ViewerModel
from napari.layers import Labels, Points
from qtpy.QtWidgets import QFileDialog

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.pipeline.edits import Rename
from napari_sinkhorn_seg.store.results import save_result
from tests.gui.driver import menu_action
from tests.io.support import corrected, rows_of

PLUGIN = "napari-sinkhorn-seg"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    npe2.PluginManager.instance().discover()
    folder = tmp_path_factory.mktemp("layers")
    save_result(corrected(), folder / "export")
    return folder


def result_layers():
    result = corrected()
    shared = {"scale": result.voxel_size_um, "units": "um", "metadata": {"sinkhorn_result": result}}
    zyx = np.array([n.xyz_um[::-1] for n in result.nuclei]) / result.voxel_size_um
    features = {key: [getattr(n, key) for n in result.nuclei] for key in ("label", "name")}
    return Points(zyx, features=features, **shared), Labels(result.label_image(), **shared)


def save_unguarded(layer, path):
    """As the File menu does; `layer.save` would hide the reason for a refusal."""
    npe2.write(str(path), [layer.as_layer_data_tuple()], plugin_name=PLUGIN)


def reopened(path):
    return ViewerModel().open(path, plugin=PLUGIN)[0]


def test_result_layers_save_as_export_does(folder):
    points, labels = result_layers()
    for layer, name in ((points, "centers.csv"), (labels, "labels.tif"), (labels, "labels.csv")):
        layer.save(str(folder / name), plugin=PLUGIN)
        assert (folder / name).read_bytes() == (folder / "export" / name).read_bytes()


@pytest.mark.slow
def test_the_file_menu_saves_the_widgets_layers_with_their_edits(
    user, small, tmp_path, monkeypatch
):
    edit = Rename(small.result.nuclei[0].label, typed := small.result.missing_names()[0])
    small.show(user).session.edit("Named", (), lambda _: [edit])
    user.settle()
    save_result(user.result, tmp_path / "export")
    for layer, name in ((user.points, "centers.csv"), (user.labels, "labels.tif")):

        def choose(*_, filter, name=name, **__):
            return str(tmp_path / name), next(f for f in filter.split(";;") if "NeuroPAL" in f)

        monkeypatch.setattr(QFileDialog, "getSaveFileName", choose)
        user.viewer.layers.selection.active = layer
        menu_action(user.viewer.window.file_menu, "Save Selected Layer").trigger()
        assert (tmp_path / name).read_bytes() == (tmp_path / "export" / name).read_bytes()
    (back,) = user.viewer.open(tmp_path / "centers.csv", plugin=PLUGIN)
    assert back.features["name"][0] == typed
    np.testing.assert_allclose(back.extent.world, user.points.extent.world, atol=2e-3)


def test_changed_copies_save_what_they_show(folder):
    points, labels = result_layers()
    points.data = points.data + 1
    labels.data[0, 0, 0] = 77
    points.save(str(folder / "moved.csv"), plugin=PLUGIN)
    np.testing.assert_allclose(reopened(folder / "moved.csv").data, points.data, atol=1e-3)
    labels.save(str(folder / "painted.tif"), plugin=PLUGIN)
    np.testing.assert_array_equal(tifffile.imread(folder / "painted.tif"), labels.data)
    with pytest.raises(InputError, match=r"Save it as \.tif"):
        save_unguarded(labels, folder / "painted.csv")


def test_an_export_reopens_on_its_nuclei_and_loses_nothing_when_saved_again(folder):
    layer = reopened(folder / "export" / "centers.csv")
    assert list(layer.features["name"]) == [nucleus.name for nucleus in corrected().nuclei]
    assert tuple(layer.scale) == corrected().voxel_size_um
    beneath = corrected().label_image()[*np.rint(layer.data).astype(int).T]
    assert beneath.tolist() == list(layer.features["label"])
    layer.save(str(folder / "again.csv"), plugin=PLUGIN)
    tables = (rows_of(folder / name) for name in ("export/centers.csv", "again.csv"))
    for before, after in zip(*tables, strict=True):
        assert after.keys() == before.keys()
        assert {key for key in before if before[key] != after[key]} <= {"x_um", "y_um", "z_um"}


@settings(max_examples=10)
@given(
    zyx=st.lists(st.tuples(*[st.integers(0, 4000)] * 3), min_size=1, max_size=3),
    scale=st.tuples(*[st.floats(0.03, 3)] * 3),
    unit=st.sampled_from([("um", 1), ("nm", 1000)]),
)
def test_points_land_on_the_same_voxels_at_any_scale(folder, zyx, scale, unit):
    layer = Points(np.array(zyx, float), scale=np.multiply(scale, unit[1]), units=unit[0])
    layer.save(str(folder / "any.csv"), plugin=PLUGIN)
    back = reopened(folder / "any.csv")
    np.testing.assert_array_equal(back.data, zyx)
    np.testing.assert_allclose(back.scale, scale, rtol=1e-6)


@pytest.mark.parametrize("calibrated", [True, False])
def test_centres_overlay_an_open_image(folder, monkeypatch, calibrated):
    viewer = ViewerModel()
    scale = {"scale": corrected().voxel_size_um, "units": "um"} if calibrated else {}
    image = viewer.add_image(corrected().label_image(), translate=(3, -20, 7), **scale)
    monkeypatch.setattr(napari, "current_viewer", lambda: viewer)
    points = reopened(folder / "export" / "centers.csv")
    at = points.data[0]
    np.testing.assert_allclose(points.data_to_world(at), image.data_to_world(at))


def test_an_unsure_name_stays_unsure_as_a_layer_and_an_affine_gives_the_voxel_size(folder):
    (folder / "unsure.csv").write_text("name,x_um,y_um,z_um,user_confidence\nI3,1,2,3,0.5\n")
    assert list(reopened(folder / "unsure.csv").features["name"]) == ["I3?"]
    save_unguarded(Points([[1.0, 2, 3]], affine=np.diag([2, 0.5, 0.5, 1])), folder / "affine.csv")
    assert [float(rows_of(folder / "affine.csv")[0][f"{axis}_um"]) for axis in "zyx"] == [2, 1, 1.5]


def test_a_layer_with_no_voxel_size_is_not_given_one(folder):
    with pytest.raises(InputError, match="no voxel size"):
        save_unguarded(Points([[1.0, 2, 3]]), folder / "bare.csv")


def test_saving_with_no_plugin_named_is_still_naparis_own(folder):
    for layer, name in ((Labels(np.ones((4, 4), int)), "flat.tif"), (Points([[1, 2]]), "flat.csv")):
        assert layer.save(str(folder / name)) == [str(folder / name)]
