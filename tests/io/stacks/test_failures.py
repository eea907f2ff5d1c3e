"""Only a damaged file is called damaged."""

import errno
import os
import re
from pathlib import Path

import psutil
import pytest
import tifffile

import napari_sinkhorn_seg
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks import STACK_SUFFIXES, info, read_stack, tiff_metadata


def failing(error):
    def fail(*args, **kwargs):
        raise error

    return fail


@pytest.mark.parametrize("error", [RuntimeError("PdhAddEnglishCounterW failed"), OSError()])
def test_a_pc_that_cannot_tell_its_swap_reads_stacks(error, saved, data, monkeypatch):
    monkeypatch.setattr(psutil, "swap_memory", failing(error))
    assert read_stack(saved["imagej"][0]).data.shape == data.shape


@pytest.mark.parametrize(
    ("owner", "function", "error", "words"),
    [
        (tiff_metadata, "length_um", KeyError("slip"), "This program failed.*KeyError"),
        (info, "check_memory", ValueError("slip"), "This program failed.*ValueError"),
        (tifffile.FileHandle, "read_array", AttributeError("old NumPy"), "This program failed"),
        (tifffile.FileHandle, "read_array", ValueError("JPEG XS not supported"), "well be sound"),
        (tifffile.FileHandle, "read_array", OSError(errno.EIO, os.strerror(errno.EIO)), "system"),
        (tifffile.FileHandle, "open", OSError(errno.EMFILE, "Too many files"), "Too many files"),
        (tifffile.FileHandle, "open", PermissionError(errno.EACCES, ""), "may not be read"),
    ],
)
def test_errors_of_ours_or_of_the_system(owner, function, error, words, saved, monkeypatch):
    monkeypatch.setattr(owner, function, failing(error))
    with pytest.raises(InputError, match=words) as refusal:
        read_stack(saved["imagej"][0])
    assert "damaged" not in str(refusal.value)


def test_a_cloud_file_that_cannot_be_fetched(saved, monkeypatch):
    """Windows reports it as an invalid argument, just as it does a seek to an absurd place."""
    for owner in (tifffile.FileHandle, Path):
        monkeypatch.setattr(owner, "open", failing(OSError(errno.EINVAL, "Invalid argument")))
    with pytest.raises(InputError, match="cloud drive"):
        read_stack(saved["imagej"][0])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("w.oir", "Olympus FluoView.*Bio-Formats Importer"),
        ("w.VSI", "Olympus cellSens.*Save As > Tiff"),
        ("w_R3D.dv", "DeltaVision.*Fiji"),
        ("w.nii.gz", "NIfTI"),
        ("w.abc", "give a TIFF, CZI"),
    ],
)
def test_a_format_that_we_do_not_read_is_named_with_the_way_round(name, words, tmp_path):
    (tmp_path / name).write_bytes(b"data")
    with pytest.raises(InputError, match=words):
        read_stack(tmp_path / name)


def test_napari_offers_us_every_format_that_we_read():
    manifest = Path(napari_sinkhorn_seg.__file__).with_name("napari.yaml").read_text("utf-8")
    assert set(STACK_SUFFIXES) <= set(re.findall(r'"\*(\.\w+)"', manifest))
