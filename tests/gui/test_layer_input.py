"""Layers from any reader as a run's input, and our own reader's layers. No window is needed."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.layers import Image, Points

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.files import stack_reader
from napari_sinkhorn_seg.gui.images.layer_input import align_layers, cells_of, describe_layers
from napari_sinkhorn_seg.gui.images.stacks import file_layers, source_of, stack_layers
from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.io.stacks import UnknownAxesError
from tests.io.stacks.forms import PROTEINS, ROLES, file_a_channel_by_name, save_imagej
from tests.io.stacks.more_forms import save_metamorph

DATA = np.random.default_rng(0).integers(100, 4096, (4, 12, 20, 26), dtype=np.uint16)
SIZE = (1.5, 0.32, 0.32)


def channel_layers(prefix="gfp worm :: ", **options):
    return [Image(v, name=prefix + n, **options) for v, n in zip(DATA, PROTEINS, strict=True)]


def built(layer_data):
    return [Image(data, **options) for data, options, _ in layer_data]


@pytest.fixture
def viewer():
    import npe2

    npe2.PluginManager.instance().discover()
    return ViewerModel()


@pytest.fixture
def path(tmp_path):
    return save_imagej(tmp_path / "worm.TIF", DATA, SIZE)


def test_our_reader_sets_colours_and_scale(viewer, path):
    layers = viewer.open(path, plugin="napari-sinkhorn-seg")
    shown = [(layer.colormap.name, layer.visible) for layer in layers]
    assert shown == [("red", True), ("green", True), ("blue", True), ("gray", False)]
    assert {(tuple(layer.scale), str(layer.units[0])) for layer in layers} == {(SIZE, "micrometer")}
    assert layers[0].contrast_limits[0] > 100

    layers[0].name = "renamed"
    stack = describe_layers(reversed(layers)).stack()
    np.testing.assert_array_equal(stack.data, DATA)
    assert (stack.channels, stack.origin.path) == (Channels(0, 1, 2, 3), str(path))
    assert describe_layers(layers[:3]).stack().channels == Channels(0, 1, 2)


def test_our_reader_declines_what_is_not_a_stack(tmp_path):
    assert stack_reader(str(tmp_path / "centers.csv")) is None
    assert stack_reader(str(tmp_path)) is None


def test_a_file_that_says_nothing_still_opens(tmp_path):
    tifffile.imwrite(tmp_path / "w.tif", DATA, photometric="minisblack")
    source = describe_layers(built(file_layers(tmp_path / "w.tif")))
    assert (source.info.voxel_size_um, source.info.channels) == (None, Channels())
    np.testing.assert_array_equal(source.stack(SIZE, ROLES).data, DATA)


def test_a_stack_in_memory_keeps_its_roles():
    stack = Stack(DATA, SIZE, Channels(3, 2, 1, None, 0))
    again = describe_layers(built(stack_layers(stack, "sample"))).stack()
    assert (again.channels, again.voxel_size_um) == (stack.channels, SIZE)


def test_naparis_own_reader_loses_nothing(viewer, path):
    viewer.open(path, plugin="napari")
    for _ in range(2):
        source = describe_layers(viewer.layers)
        stack = source.stack()
        np.testing.assert_array_equal(stack.data, DATA)
        assert (stack.voxel_size_um, stack.channels) == (SIZE, Channels(0, 1, 2, 3))
        assert align_layers(source, SIZE).scale == SIZE


@pytest.mark.parametrize("plugin", ["napari", "napari-sinkhorn-seg"])
def test_one_file_a_channel_opened_together(plugin, viewer, tmp_path):
    file_a_channel_by_name(tmp_path, DATA, SIZE)
    viewer.open(sorted(tmp_path.iterdir()), plugin=plugin)
    assert {source_of(layer) for layer in viewer.layers} == {str(tmp_path)}
    stack = describe_layers(viewer.layers).stack()
    np.testing.assert_array_equal(stack.data[list(stack.channels.assigned().values())], DATA)
    assert stack.voxel_size_um == SIZE


def test_a_time_series_split_into_channels(viewer):
    viewer.add_image(np.stack([DATA // 2, DATA]), channel_axis=1, name=PROTEINS)
    source = describe_layers(viewer.layers, time=1)
    assert source.info.times == 2
    np.testing.assert_array_equal(source.stack(SIZE).data, DATA)


LAYERS = {
    "a layer a channel": lambda: channel_layers(scale=SIZE, units="um", translate=(3, -40, 7)),
    "in nm": lambda: channel_layers(scale=np.multiply(SIZE, 1000), units="nm"),
    "turned": lambda: channel_layers(scale=SIZE, rotate=30, translate=(0, 5, 9)),
    "mirrored": lambda: channel_layers(scale=(-1.5, 0.32, 0.32)),
    "affine": lambda: channel_layers(scale=SIZE, affine=np.eye(4) + np.eye(4, k=1) / 4),
    "size in the affine": lambda: channel_layers(affine=np.diag([*SIZE, 1])),
    "size in the affine, in µm": lambda: channel_layers(affine=np.diag([*SIZE, 1]), units="um"),
    "size shared with a turning affine": lambda: channel_layers(
        scale=(3, 2, 2), affine=[[0.5, 0, 0, 1], [0, 0, -0.16, 9], [0, 0.16, 0, 4], [0, 0, 0, 1]]
    ),
    "ZCYX, size in the affine": lambda: [
        Image(DATA.swapaxes(0, 1), affine=np.diag([1.5, 1, 0.32, 0.32, 1]))
    ],
    "uncalibrated": lambda: channel_layers(translate=(1, 2, 3)),
    "CZYX": lambda: [Image(DATA, scale=(1, *SIZE))],
    "ZCYX": lambda: [
        Image(DATA.swapaxes(0, 1), scale=(1.5, 1, 0.32, 0.32), translate=(3, 0, 1, 2))
    ],
    "ZYXC": lambda: [Image(np.moveaxis(DATA, 0, -1), rgb=False)],
    "labelled XYZC": lambda: [Image(DATA.T, rgb=False, axis_labels=("x", "y", "z", "channel"))],
    "RGB": lambda: [Image(np.moveaxis(DATA, 0, -1), rgb=True, scale=SIZE)],
    "lazy, with a time axis of 1": lambda: [Image(da.from_array(DATA[None]), scale=(1, 1, *SIZE))],
    "multiscale": lambda: [
        Image([da.from_array(DATA.swapaxes(0, 1)[..., ::n, ::n]) for n in (1, 2)], multiscale=True)
    ],
}


@pytest.mark.parametrize("kind", LAYERS)
def test_a_result_overlays_its_layers_exactly(kind):
    layers = LAYERS[kind]()
    source = describe_layers(layers)
    assert source.info.voxel_size_um in (SIZE, None)
    np.testing.assert_array_equal(source.stack(SIZE, ROLES).data, DATA)

    voxel = (7, 11, 23)
    centres = Points([voxel], **align_layers(source, SIZE).layer_options())
    image = layers[0]
    world = (0,) * (image.ndim - 3) + centres.data_to_world(voxel)
    index = image.world_to_data(world)
    np.testing.assert_allclose(index[-3:], voxel, atol=1e-6)
    array = image.data[0] if image.multiscale else image.data
    assert np.ravel(array[tuple(np.rint(index).astype(int))])[0] == DATA[0][voxel]
    assert centres.units == image.units[-3:]
    assert describe_layers(layers).info.voxel_size_um == SIZE


@pytest.mark.parametrize("kind", [kind for kind in LAYERS if "affine" in kind])
def test_a_voxel_size_in_the_affine_is_taken_and_the_layer_drawn_unchanged(kind):
    layers = LAYERS[kind]()
    source, extent = describe_layers(layers), layers[0].extent.world
    assert source.info.voxel_size_um == SIZE
    assert align_layers(source, SIZE).scale == SIZE
    np.testing.assert_allclose(np.sort(layers[0].extent.world), np.sort(extent))


def test_roles_come_from_the_layers_names():
    assert describe_layers(channel_layers()[::-1]).info.channels == Channels(3, 2, 1, 0)
    assert describe_layers(LAYERS["RGB"]()).info.channels == Channels(0, 1, 2)


def test_points_drawn_on_an_uncalibrated_image_move_with_it():
    layers, mine, foreign = channel_layers(), Points([[1, 2, 3]]), Points(ndim=3, scale=(2, 2, 2))
    align_layers(describe_layers(layers), SIZE, [*layers, mine, foreign])
    assert [tuple(layer.scale) for layer in (layers[3], mine, foreign)] == [SIZE, SIZE, (2, 2, 2)]


@pytest.mark.parametrize(
    ("features", "names", "unsure"),
    [
        ({"Name": ["aval", "AVAL?", ""]}, ("AVAL", "AVAL", ""), [False, True, False]),
        ({"name": ["I1L", "I2L", "I3"], "confidence": [1, 0.5, 1]}, None, [False, True, False]),
        (
            {
                "name": ["I1L", "I2L", "I3"],
                "auto_name": ["I1L", "I2L", "I4"],
                "status": ["auto", "confirmed", "auto"],
                "confidence": [0.9, 1, 0.2],
            },
            ("", "I2L", "I3"),
            None,
        ),
    ],
)
def test_only_a_persons_sure_names_in_a_points_layer_are_pinned(features, names, unsure):
    points = Points(np.eye(3), features=features)
    cells = cells_of(points, describe_layers(channel_layers()), SIZE)
    assert cells.names == (names or tuple(features["name"]))
    assert (cells.unsure if cells.unsure is None else cells.unsure.tolist()) == unsure


def test_only_the_chosen_time_point_of_a_lazy_layer_is_computed():
    computed = []

    def volume(block_id):
        computed.append(block_id[0])
        return DATA[None] + block_id[0]

    chunks = ((1,) * 50, *((n,) for n in DATA.shape))
    movie = da.map_blocks(volume, chunks=chunks, meta=np.empty((0,) * 5, DATA.dtype))
    layer = Image(movie, axis_labels=tuple("TCZYX"), contrast_limits=(0, 1))
    computed.clear()
    source = describe_layers([layer], time=30)
    assert not computed
    np.testing.assert_array_equal(source.stack(SIZE, ROLES).data, DATA + 30)
    assert computed == [30]


def test_ambiguous_axes_are_asked_for():
    layer = Image(DATA[:, :6])
    with pytest.raises(UnknownAxesError):
        describe_layers([layer])
    assert describe_layers([layer], axes="CZYX").info.shape_czyx == (4, 6, 20, 26)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (list, "Choose the stack's image layers"),
        (lambda: [Image(DATA[0, 0])], "2-D image"),
        (lambda: [Image(DATA[0]), Image(DATA[1, 1:])], "differ in size"),
        (lambda: [Image(DATA[0]), Image(DATA[1], translate=(0, 1, 0))], "placed differently"),
        (lambda: [Image(DATA, axis_labels=tuple("czyx")), Image(DATA)], "channels of its own"),
    ],
)
def test_layers_that_make_no_stack(make, words):
    with pytest.raises(InputError, match=words):
        describe_layers(make())


def test_the_files_of_one_set_dropped_together_open_once(viewer, tmp_path, monkeypatch):
    monkeypatch.setattr("napari.current_viewer", lambda: viewer)
    save_metamorph(tmp_path, [DATA, DATA // 2], SIZE)
    files = [file for file in sorted(tmp_path.iterdir()) if "thumb" not in file.name]
    viewer.open(files, plugin="napari-sinkhorn-seg")
    np.testing.assert_array_equal([layer.data for layer in viewer.layers], [*DATA, *DATA // 2])
