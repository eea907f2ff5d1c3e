"""Where pylibCZIrw has no wheel."""

import numpy as np
import pytest

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks import czi, read_info, read_stack
from tests.io.stacks import forms


def only(library, monkeypatch):
    monkeypatch.setattr(czi, "find_spec", lambda name: name == library)


def test_without_a_library_there_is_a_message(monkeypatch, tmp_path):
    (tmp_path / "w.czi").write_bytes(b"ZISRAWFILE")
    only(None, monkeypatch)
    with pytest.raises(InputError, match=r"Use Python 3\.12 or newer, or save the stack as a TIFF"):
        read_info(tmp_path / "w.czi")


def test_czifile_reads_what_pylibczirw_does(shared, monkeypatch):
    pytest.importorskip("czifile"), pytest.importorskip("pylibCZIrw")
    files = sorted(shared.glob("data/microscope/*.czi"))
    assert len(files) == 4
    for file in files:
        stacks = []
        for library in ("pylibCZIrw", "czifile"):
            only(library, monkeypatch)
            info = read_info(file)
            last = {"scene": len(info.scenes) - 1, "time": info.times - 1}
            stacks.append(read_stack(file, voxel_size_um=(1, 1, 1), channels={"white": 1}, **last))
        np.testing.assert_array_equal(stacks[0].data, stacks[1].data)
        assert stacks[0].notices == stacks[1].notices


def test_czifile_makes_up_no_plane(monkeypatch, tmp_path, data, size):
    pytest.importorskip("czifile")
    whole = forms.save_czi(tmp_path / "whole.czi", data, size, "zstd1:ExplicitLevel=1")
    holed = forms.save_czi(tmp_path / "holed.czi", data, size, skip=(2, 5))
    (tmp_path / "cut.czi").write_bytes(whole.read_bytes()[:30_000])
    only("czifile", monkeypatch)
    np.testing.assert_array_equal(read_stack(whole).data, data)
    for path in (holed, tmp_path / "cut.czi"):
        with pytest.raises(InputError, match="truncated or damaged"):
            read_stack(path)
