import os
import time
import warnings
from dataclasses import replace

import h5py
import numpy as np
import pytest

import napari_sinkhorn_seg as seg
from napari_sinkhorn_seg.cli.main import main
from napari_sinkhorn_seg.imaging.stack import Channels, Origin
from napari_sinkhorn_seg.io.atlases import save_atlas
from napari_sinkhorn_seg.io.exports import nwb
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.io.tables.cell_table import read_cell_table
from napari_sinkhorn_seg.pipeline.edits import Delete, apply_edit
from napari_sinkhorn_seg.store.results import extras_of, save_result
from tests.io.support import automatic, corrected, sample

pynwb = pytest.importorskip("pynwb")
pytest.importorskip("ndx_multichannel_volume")
SUBJECT = {"strain": "OH16230", "sex": "Hermaphrodite", "stage": "ya"}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nwb")
    seg.save_result(corrected(), folder, nwb=True, stack=sample().stack, **SUBJECT)
    return folder / "result.nwb"


def errors_in(path):
    errors, status = pynwb.validate(paths=[str(path)])
    assert status == 0
    return errors


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_it_passes_the_validator_and_dandis_inspection(path):
    inspector = pytest.importorskip("nwbinspector")
    assert errors_in(path) == []
    for config in (None, inspector.load_config("dandi")):
        with pynwb.NWBHDF5IO(path, "r") as reader:
            found = inspector.inspect_nwbfile_object(
                reader.read(), config=config, importance_threshold="CRITICAL"
            )
            assert [finding.message for finding in found] == []


def test_it_holds_names_masks_and_who_chose_them(path):
    result = corrected()
    with pynwb.NWBHDF5IO(path, "r") as reader:
        file = reader.read()
        subject, tables = file.subject, file.processing["NeuroPAL"]["NeuroPALSegmentation"]
        assert (subject.strain, subject.sex, subject.growth_stage) == ("OH16230", "XX", "YA")
        neurons, masks = (tables[f"NeuroPAL{n}"].to_dataframe() for n in ("Neurons", "Masks"))
    assert neurons.index.tolist() == [n.label for n in result.nuclei]
    assert ["".join(letters) for letters in neurons.ID_labels] == [n.name for n in result.nuclei]
    assert neurons.confirmed.tolist() == [n.name in ("PDA", "=A1") for n in result.nuclei]
    assert (neurons.confidence == 1).tolist() == neurons.confirmed.tolist()
    image = np.zeros(result.shape_zyx, int)
    for label, voxels in masks.voxel_mask.items():
        image[voxels["z"], voxels["y"], voxels["x"]] = label
    np.testing.assert_array_equal(image, result.label_image())


def test_our_reader_gets_the_stack_back(path):
    read, stack = seg.read_stack(path), sample().stack
    np.testing.assert_array_equal(read.data, stack.data)
    assert read.voxel_size_um == pytest.approx(stack.voxel_size_um)
    assert (read.channels, read.channel_names) == (stack.channels, stack.channel_names)


def test_a_run_from_it_has_the_same_names_and_places(path):
    with pytest.warns(UserWarning, match="automatic names"):
        again = seg.segment(seg.read_stack(path), sample().atlas, centers=path, handedness="right")
    for found, written in zip(again.nuclei, corrected().nuclei, strict=True):
        assert (found.name, found.status) == (written.name, written.status)
        assert found.xyz_um == pytest.approx(written.xyz_um, abs=1e-3)
    assert read_cell_table(path).cells.names == tuple(n.name for n in corrected().nuclei)


@pytest.mark.slow
def test_the_command_invents_no_subject(tmp_path, capsys):
    write_stack(tmp_path / "w.tif", sample().stack)
    save_atlas(sample().atlas, tmp_path / "a.json")
    out = tmp_path / "out"
    command = ["segment", f"{tmp_path}/w.tif", "--atlas", f"{tmp_path}/a.json", "--out", str(out)]
    assert main([*command, "--sex", "male"]) == main([*command, "--nwb", "--stage", "old"]) == 2
    assert "Add --nwb" in capsys.readouterr().err
    assert main([*command, "--nwb", "--sex", "male"]) == 0
    save_result(seg.load_result(out), out, **extras_of(out))
    with h5py.File(out / "result.nwb") as file:
        subject = file["general/subject"]
        assert (subject["sex"][()], subject["growth_stage"][()]) == (b"XO", b"unknown")
        assert "strain" not in subject

    assert main([command[0], str(out / "result.nwb"), *command[2:]]) == 0
    assert (out / "result.nwb").exists()


def test_fractions_one_channel_and_no_names_are_written(tmp_path):
    data = sample().stack.data[3:] / 7
    stack = replace(sample().stack, data=data, channels=Channels(white=0), channel_names=("a/b",))
    with pytest.warns(UserWarning, match="16 bits"):
        seg.save_result(seg.segment(stack), tmp_path, nwb=True, stack=stack)
    assert errors_in(tmp_path / "result.nwb") == []
    read = seg.read_stack(tmp_path / "result.nwb")
    assert read.channels == stack.channels
    np.testing.assert_allclose(read.data / 65535, data / data.max(), atol=1e-5)


def test_a_result_with_no_nuclei_is_written(tmp_path):
    emptied = apply_edit(automatic(), Delete(tuple(n.label for n in automatic().nuclei)))
    seg.save_result(emptied, tmp_path, nwb=True, stack=sample().stack)
    assert errors_in(tmp_path / "result.nwb") == []


def test_a_missing_stack_or_library_is_named_and_nothing_is_written(tmp_path, monkeypatch):
    with pytest.raises(seg.InputError, match="stack was not found"):
        seg.save_result(automatic(), tmp_path, nwb=True)
    monkeypatch.setattr(nwb, "find_spec", lambda name: None)
    with pytest.raises(seg.InputError, match=r"\[nwb\]"):
        seg.save_result(automatic(), tmp_path, nwb=True, stack=sample().stack)
    assert not list(tmp_path.iterdir())


def written(folder, result, stack=None, **subject):
    subject = nwb.Subject(**{"sex": "male"} | subject)
    nwb.write_nwb(result, stack or sample().stack, subject, folder / "r.nwb")
    return h5py.File(folder / "r.nwb")


def test_only_names_that_can_be_trained_on_are_labels(tmp_path):
    sure, unsure, probably, side, certain = automatic().nuclei
    nuclei = (
        replace(sure, confidence=0.95),
        replace(unsure, confidence=0.6),
        replace(probably, confidence=0.95, doubt="probably", answer=probably.name, note="dim"),
        replace(side, name="PHAL", confidence=0.5, doubt="class", answer="PHA"),
        replace(certain, confidence=1, pinned=True, status="confirmed"),
    )
    with written(tmp_path, replace(automatic(), nuclei=nuclei)) as file:
        table = file["processing/NeuroPAL/NeuroPALSegmentation/NeuroPALNeurons"]
        rows = np.split(table["ID_labels"].asstr()[()], table["ID_labels_index"][:-1])
        assert ["".join(row) for row in rows] == [sure.name, "", "", "", certain.name]
        assert list(table["best_name"].asstr()) == [n.name for n in nuclei]
    read = read_cell_table(tmp_path / "r.nwb")
    assert read.automatic().tolist() == [True, True, False, False, False]
    assert read.cells.remarks == tuple(n.remarks() for n in nuclei)


@pytest.mark.parametrize("layout", ["GrgbwD", "DrgbwG", "rgbwDG", "bgwrGD"])
def test_neuropal_id_and_python_readers_get_the_same_colours(layout, tmp_path):
    original = sample().stack
    volumes = dict(zip("rgbwGD", [*original.data, *original.data[:2] // 2], strict=True))
    channels = Channels(*map(layout.index, "rgbwG"))
    data = np.array([volumes[letter] for letter in layout])
    stack = replace(original, data=data, channels=channels, channel_names=tuple(layout))
    with written(tmp_path, replace(automatic(), channels=channels), stack) as file:
        image = file["acquisition/NeuroPALImageRaw"]
        rgbw, data = image["RGBW_channels"][()], image["data"][()].T
    assert 0 in rgbw  # Or NeuroPAL_ID counts from 1.
    np.testing.assert_array_equal(data[rgbw], original.data)
    np.testing.assert_array_equal(np.delete(data, rgbw, axis=0)[0], volumes["G"])
    read = seg.read_stack(tmp_path / "r.nwb")
    assert read.channel_names[read.channels.reporter] == "G"


@pytest.mark.slow
def test_each_worm_is_a_subject_of_its_own_at_a_location_that_neuropal_id_knows(tmp_path):
    def about(result, **subject):
        with written(tmp_path, result, **subject) as file:
            keys = ("subject/subject_id", "optophysiology/NeuroPALImVol/location")
            return [file["general"][key].asstr()[()] for key in keys]

    days = [replace(automatic(), origin=Origin(f"day{n}/worm1.tif")) for n in (1, 2)]
    assert about(days[0], name="day1/worm1") == ["day1-worm1", "tail"]
    (first, _), (second, location) = about(days[0]), about(replace(days[1], naming=None))
    assert first != second and location == "Whole Worm"


@pytest.mark.parametrize("sex", ["", "hermaphrodite"])
def test_what_dandi_would_refuse_is_warned_of(sex, tmp_path):
    inspector = pytest.importorskip("nwbinspector")
    (source := tmp_path / "w.tif").touch()
    os.utime(source, (time.time() + 1e6,) * 2)  # The microscope's clock is ahead.
    with warnings.catch_warnings(record=True, action="always") as told:
        written(tmp_path, replace(automatic(), origin=Origin(str(source))), sex=sex).close()
    with warnings.catch_warnings(action="ignore"), pynwb.NWBHDF5IO(tmp_path / "r.nwb") as reader:
        options = {"config": inspector.load_config("dandi"), "importance_threshold": "CRITICAL"}
        refused = [*inspector.inspect_nwbfile_object(reader.read(), **options)]
    assert len(refused) == sum("DANDI" in str(each.message) for each in told) == (not sex)
