"""Stacks in several files: any member gives the same stack, and a folder lists each stack once."""

import shutil

import numpy as np
import pytest
import tifffile

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks import (
    list_folder,
    read_info,
    read_stack,
    stack_files,
    stack_key,
    stack_scenes,
)
from napari_sinkhorn_seg.io.stacks.formats import is_thumbnail
from napari_sinkhorn_seg.io.stacks.scene import Blocks, Scene, split_positions
from tests.io.stacks import forms, more_forms
from tests.io.stacks.test_forms import by_role

SETS = [
    *("ome_in_several_files", "ome_with_a_companion", "ome_described_in_its_first_file"),
    *("ome_with_one_description_copied", "bio_formats_by_channel", "file_a_slice"),
    *("metamorph_stk", "metamorph_without_its_nd", "metamorph_second_stage_by_laser"),
    *("micro_manager_1_separate_files", "ndtiff_second_position", "ome_zarr_0_4"),
    "ome_zarr_0_5_in_nm",
]


@pytest.mark.parametrize("form", SETS)
def test_any_member_gives_the_same_stack(form, saved, data, size):
    path, said = saved[form]
    files = sorted((path if path.is_dir() else path.parent).rglob("*"))
    members = [file for file in files if file.is_file() and not is_thumbnail(file)]
    for member in {*members[:: len(members) // 6 + 1], members[-1]}:
        stack = read_stack(member, **said)
        np.testing.assert_array_equal(by_role(stack), data, err_msg=member.name)
        assert stack.voxel_size_um == size


@pytest.mark.parametrize("own_planes_unnamed", [False, True])
def test_a_member_that_points_to_the_first_is_not_taken_for_it(
    own_planes_unnamed, saved, tmp_path, data
):
    folder = shutil.copytree(saved["ome_described_in_its_first_file"][0], tmp_path / "set")
    if own_planes_unnamed:
        xml = tifffile.tiffcomment(folder / "part0.ome.tif")
        link = '<UUID FileName="part0.ome.tif">urn:uuid:0</UUID>'
        tifffile.tiffcomment(folder / "part0.ome.tif", xml.replace(link, ""))
    renamed = (folder / "part2.ome.tif").rename(folder / "blue.ome.tif")
    np.testing.assert_array_equal(read_stack(renamed).data, data)


def test_a_stage_position_is_a_scene_and_its_own_file_opens_it(tmp_path, data, size):
    plan = more_forms.save_metamorph(tmp_path, [data, data[:, :, ::-1]], size)
    assert read_info(plan).scenes == ("worm 1", "worm 2")
    assert stack_scenes(plan) == [0, 1]
    member = tmp_path / "worm_w2CyOFP1_s2.TIF"
    stack = read_stack(member)
    np.testing.assert_array_equal(stack.data, data[:, :, ::-1])
    assert (stack_key(member), stack.origin.z_scan) == ((plan, 1), "down")
    assert len(stack_files(member)) == 9


def test_scenes_numbered_in_the_names_of_plain_files(tmp_path, data, size):
    for scene, channel in np.ndindex(2, 4):
        tifffile.imwrite(tmp_path / f"w_s{scene + 1}c{channel + 1}.tif", data[channel] + scene)
    stack = read_stack(tmp_path, voxel_size_um=size, channels=forms.ROLES, scene=1)
    np.testing.assert_array_equal(stack.data, data + 1)


def test_a_file_made_from_a_member_is_not_one(tmp_path, data, size):
    more_forms.save_metamorph(tmp_path, [data], size)
    forms.save_imagej(tmp_path / "worm_w4TagRFP-T_masks.tif", data[:1] // 9, size, names=None)
    np.testing.assert_array_equal(read_stack(tmp_path / "worm.nd").data, data)
    assert read_info(tmp_path / "worm_w4TagRFP-T_masks.tif").shape_czyx[0] == 1


def test_a_folder_lists_each_stack_once_and_every_image_left_out(saved, tmp_path, data, size):
    for base in ("worm1", "worm1_b"):
        more_forms.save_metamorph(tmp_path, [data], size, base=base)
    forms.save_ome_set(tmp_path, data, size, "companion")
    shutil.copy(saved["imaris_second_time"][0], tmp_path)
    (tmp_path / "day2").mkdir()
    for name in ("a.oir", "b.PNG", "w.mat", "w_ID.mat", "notes.txt", "broken.tif"):
        (tmp_path / name).write_bytes(b"?")
    listing = list_folder(tmp_path)
    stacks = ["broken.tif", "part0.ome.tif", "w.ims", "worm1.nd", "worm1_b.nd"]
    assert sorted(path.name for path in listing.stacks) == stacks
    reasons = {path.name: why for path, why in listing.left_out if "thumbnail" not in why}
    assert reasons.keys() == {"a.oir", "b.PNG", "w.mat"}
    assert "Bio-Formats" in reasons["a.oir"]
    assert listing.folders == [tmp_path / "day2"]
    assert len({stack_key(file) for file in tmp_path.glob("part*")}) == 1
    with pytest.raises(InputError, match=r"2 of MetaMorph's.*worm1\.nd"):
        read_info(tmp_path)


@pytest.mark.parametrize("form", ["metamorph_stk", "ndtiff_second_position", "ome_zarr_0_4"])
def test_a_folder_that_is_one_stack_lists_itself(form, saved):
    listing = list_folder(saved[form][0])
    assert (listing.stacks, listing.folders) == ([saved[form][0]], [])


def test_each_position_of_micro_manager_is_a_stack_of_a_study(saved):
    listing = list_folder(saved["micro_manager_2_separate_files"][0])
    assert (listing.stacks, len(listing.folders)) == ([], 2)


@pytest.mark.parametrize(
    ("form", "lost", "words"),
    [
        ("metamorph_stk", "*_w2CyOFP1.stk", r"worm_w2CyOFP1 of worm\.nd is missing"),
        ("metamorph_stk", "*.stk", "only describes images"),
        ("ndtiff_second_position", "*_1.tif", r"NDTiffStack_1\.tif is missing"),
        ("ome_described_in_its_first_file", "part1*", r"part1\.ome\.tif is not beside it"),
    ],
)
def test_a_missing_member_is_named_and_is_no_damage(form, lost, words, saved, tmp_path):
    folder = shutil.copytree(saved[form][0], tmp_path / "set")
    for file in folder.glob(lost):
        file.unlink()
    with pytest.raises(InputError, match=words) as refusal:
        read_stack(folder)
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize(
    ("form", "cut"),
    [
        ("metamorph_stk", "*_w4*T.stk"),
        ("metamorph_without_its_nd", "*_w4*T.TIF"),
        ("ndtiff_second_position", "*Stack.tif"),
        ("ndtiff_second_position", "*.index"),
        ("ome_zarr_0_4", "s0/0.1.0.0.0"),
    ],
)
def test_a_member_cut_short_is_refused(form, cut, saved, tmp_path):
    folder = shutil.copytree(saved[form][0], tmp_path / "set")
    (file,) = folder.glob(cut)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    with pytest.raises(InputError, match="truncated or damaged"):
        read_stack(folder)


def test_an_absent_chunk_of_a_zarr_is_noticed(saved, tmp_path):
    folder = shutil.copytree(saved["ome_zarr_0_4"][0], tmp_path / "w.zarr")
    assert not read_info(folder).notices
    (folder / "s0/0.1.1.0.0").unlink()
    assert "interrupted copy" in read_stack(folder).notices[0]


def test_fewer_slices_than_planned_are_noticed(saved, tmp_path):
    folder = shutil.copytree(saved["micro_manager_1_separate_files"][0], tmp_path / "Pos0")
    for file in folder.glob("*_011.tif"):
        file.unlink()
    assert "12 slices were planned, but there are 11" in read_stack(folder).notices[0]


def test_an_uncalibrated_image_has_no_voxel_size(tmp_path, data):
    imaris = more_forms.save_imaris(tmp_path / "w.ims", [data], (1, 1, 1), [])
    zarr = more_forms.save_zarr(tmp_path / "w.zarr", data, "czyx", (1, 1, 1), unit=None)
    assert read_info(imaris).stated_size_um == read_info(zarr).stated_size_um == (None,) * 3


def test_time_points_of_metamorph_and_of_micro_manager_1(tmp_path, data, size):
    lasers = ["405", "488", "561", "640"]
    (folder := tmp_path / "Pos0").mkdir()
    for time in (0, 1):
        volumes = data[forms.BY_LASER] // (2 - time)
        plan = more_forms.save_metamorph(tmp_path, [volumes], size, lasers)
        for file in tmp_path.glob("*_w????.TIF"):
            file.rename(file.with_stem(f"{file.stem}_t{time + 1}"))
        for file in more_forms.save_separate_files(
            tmp_path / f"{time}", volumes, size, lasers, 1
        ).iterdir():
            file.replace(folder / file.name.replace("img_000000000", f"img_00000000{time}"))
    timed = '"DoTimelapse", TRUE\r"NTimePoints", 2'
    plan.write_text(plan.read_text("utf-8").replace('"DoTimelapse", FALSE', timed), "utf-8")
    for path in (plan, folder):
        np.testing.assert_array_equal(by_role(read_stack(path, time=1)), data)


@pytest.mark.parametrize(
    ("form", "name"),
    [("metamorph_stk", "worm_w4TagRFP-T.stk"), ("bio_formats_by_channel", "worm_C3.tif")],
)
def test_one_channels_file_can_still_be_read_alone(form, name, saved, data, size):
    member = saved[form][0] / name
    assert "all 4 channels of that were read" in read_info(member).notices[0]
    np.testing.assert_array_equal(read_stack(member, voxel_size_um=size, axes="ZYX").data, data[3:])


def test_an_ome_set_of_two_positions_opens_at_the_members_own(tmp_path, data):
    images = "".join(
        '<Image><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="26" SizeY="20" SizeZ="12" '
        'SizeC="4" SizeT="1">'
        + "".join(
            f'<TiffData FirstC="{c}" PlaneCount="12"><UUID FileName="{p}{c}.ome.tif">{p}{c}</UUID>'
            "</TiffData>"
            for c in range(4)
        )
        + "</Pixels></Image>"
        for p in range(2)
    )
    for p, c in np.ndindex(2, 4):
        body = '<BinaryOnly MetadataFile="00.ome.tif"/>' if p or c else images
        xml = f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{p}{c}">'
        path, text = tmp_path / f"{p}{c}.ome.tif", f"{xml}{body}</OME>"
        tifffile.imwrite(path, data[c] + p, description=text, metadata=None)
    for p, c in np.ndindex(2, 4):
        stack = read_stack(
            tmp_path / f"{p}{c}.ome.tif", voxel_size_um=(1, 1, 1), channels=forms.ROLES
        )
        np.testing.assert_array_equal(stack.data, data + p)
    assert [path.name for path in list_folder(tmp_path).stacks] == ["00.ome.tif", "10.ome.tif"]


def test_tiles_at_each_position_are_scenes_too():
    pixels = Blocks((2, 3, 4, 5), np.dtype(int), 2, lambda at: np.full((4, 5), 10 * at[0] + at[1]))
    scenes = split_positions(Scene(pixels, "PPYX"))
    assert [scene.pixels[()][0, 0] for scene in scenes] == [0, 1, 2, 10, 11, 12]
