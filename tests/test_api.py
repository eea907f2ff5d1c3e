import inspect
import re
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest

import napari_sinkhorn_seg as ss
from tests.io.support import automatic, corrected, sample

ROOT = Path(__file__).parents[1]
# Promised to users. Parameters may be added, but none removed or changed.
SIGNATURES = {
    "identify": (
        "(xyz_um, colours, atlas=None, *, handedness='auto', known=None, region='auto', "
        "animal=None)"
    ),
    "load_atlas": "(path=None, region=None)",
    "load_result": "(folder)",
    "name_tracks": "(named, tracks, *, voxel_size_um=None, out=None)",
    "read_stack": "(path, *, voxel_size_um=None, channels=None, scene=None, time=1, axes=None)",
    "save_atlas": "(atlas, path)",
    "save_result": (
        "(result, folder, *, overwrite=False, probability_maps=False, neuropal_id=False, "
        "nwb=False, stack=None, strain='', sex='', stage='')"
    ),
    "save_figure": "(result, path, *, names=None, reporter=False, panels=(), region='', "
    "crop=(0, 100), stack=None)",
    "score": "(result, truth)",
    "segment": (
        "(stack, atlas=None, *, progress=None, centers=None, known=None, labels=None, **settings)"
    ),
    "stack_from_array": "(data, *, axes, voxel_size_um, channels=None)",
    "train_atlas": "(tables, *, start=None, region='auto', title='Trained atlas')",
}


def test_the_functions_that_we_keep():
    assert set(ss.__all__) == {*SIGNATURES, "InputError"}
    for name, expected in SIGNATURES.items():
        parameters = inspect.signature(getattr(ss, name)).parameters.values()
        bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
        assert str(bare) == expected
    assert ss.__version__ == metadata.version("napari-sinkhorn-seg")


def test_the_attributes_and_settings_that_we_keep():
    settings = {"nucleus_radius_um": 1.5, "sensitivity": 1.1, "repair": False}
    result = ss.segment(
        sample().stack, sample().atlas, handedness="left", method="vanilla", **settings
    )
    assert result.naming.handedness == "left"
    for record, names in (
        (
            result,
            "nuclei removed label_image probability missing_names atlas voxel_size_um warnings",
        ),
        (result.nuclei[0], "label name confidence status volume_um3 white reporter xyz_um colour"),
        (result.nuclei[0], "alternatives"),
        (result.naming, "names confidence probabilities handedness_probability warnings"),
        (result.atlas, "names xyz_um title region"),
        (sample().stack, "data voxel_size_um"),
    ):
        assert set(names.split()) <= set(dir(record))


def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, napari_sinkhorn_seg; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def run_examples(page):
    """The variables that the page's Python blocks leave."""
    found = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)), found)
    return found


def test_the_example_in_the_readme(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    found = run_examples(ROOT / "README.md")
    assert len(set(found["sure"])) > 150
    assert len(ss.load_result("result").nuclei) == len(found["result"].nuclei)


def test_the_examples_in_the_manual(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "sample_data", tmp_path / "copy"))
    found = run_examples(ROOT / "docs" / "developer" / "python-api.md")
    assert {nucleus.name for nucleus in found["five"].nuclei} == set(sample().truth.names)
    assert found["weights"][found["mask"]].mean() > 0.5
    assert "AVAL" in found["naming"].names
    assert found["atlas"].title == "Our strain"


def test_an_array_in_any_order_is_the_same_stack():
    stack = sample().stack
    made = ss.stack_from_array(
        stack.data.transpose(3, 2, 1, 0),
        axes="XYZC",
        voxel_size_um=stack.voxel_size_um,
        channels={"red": 1, "green": 2, "blue": 3, "white": 4},
    )
    np.testing.assert_array_equal(made.data, stack.data)
    assert made.channels == stack.channels


def test_a_run_from_centres_keeps_sure_names_and_takes_doubtful_ones_as_hints():
    truth = sample().truth
    known = {0: truth.names[0].lower(), 1: f"{truth.names[1]}?"}
    result = ss.segment(sample().stack, sample().atlas, centers=truth.xyz_um, known=known)
    np.testing.assert_allclose([n.xyz_um for n in result.nuclei], truth.xyz_um, atol=1e-3)
    sure, doubtful = result.nuclei[:2]
    assert (sure.name, sure.status, sure.confidence) == (truth.names[0], "confirmed", 1)
    assert (doubtful.name, doubtful.status) == (truth.names[1], "auto")
    assert doubtful.confidence < 0.9


def test_a_run_from_masks_keeps_them(tmp_path):
    masks = automatic().label_image() * 7
    np.save(tmp_path / "masks.npy", masks)
    for labels in (masks, tmp_path / "masks.npy"):
        result = ss.segment(sample().stack, sample().atlas, labels=labels, handedness="right")
        np.testing.assert_array_equal(result.label_image(), masks)
        assert [n.name for n in result.nuclei] == [n.name for n in automatic().nuclei]


def test_corrections_are_not_overwritten_unasked(tmp_path):
    ss.save_result(corrected(), tmp_path)
    with pytest.raises(ss.InputError, match="overwrite=True"):
        ss.save_result(automatic(), tmp_path)
    ss.save_result(automatic(), tmp_path, overwrite=True)
    assert not ss.load_result(tmp_path).removed


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ss.segment("worm.tif"), "read_stack"),
        (lambda: ss.segment(sample().stack, "atlas.json"), "load_atlas"),
        (lambda: ss.segment(sample().stack, handedness="up"), "auto, right, left"),
        (lambda: ss.identify(np.ones((9, 2)), np.ones((9, 3))), "xyz_um"),
        (lambda: ss.identify(np.ones((9, 3)), np.full((9, 3), np.nan)), "colours"),
        (lambda: ss.identify(np.ones((9, 3)), np.ones((9, 3)), known={9: "RID"}), "from 0 to 8"),
        (lambda: ss.identify(np.ones((9, 3)), np.ones((9, 3)), known={0: "rid", 1: "RID"}), "once"),
        (lambda: ss.identify(np.ones((9, 3)), np.ones((9, 3)), region="gut"), "head, tail"),
        (lambda: ss.segment(sample().stack, centers=[1, 2, 3]), "centers is not usable"),
        (lambda: ss.segment(sample().stack, known={0: "PDA"}), "array of centers"),
        (lambda: ss.segment(sample().stack, labels=np.eye(4, dtype=int)), "but the stack is"),
        (lambda: ss.segment(sample().stack, centers="a.csv", labels="a.tif"), "only one"),
        (lambda: ss.train_atlas([]), "at least one table"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(ss.InputError, match=message):
        call()
