"""The flags that we keep for good, info, and demo."""

import json
import os
import re
import subprocess
import sys

import pytest

from napari_sinkhorn_seg.cli.main import main
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.pipeline.scoring import score
from napari_sinkhorn_seg.store.results import find_stack
from tests.io.support import read_cells, sample

SHARED = (
    "out atlas region voxel-size red green blue white reporter handedness method "
    "scene time axes settings probability-maps neuropal-id "
    "animal nucleus-radius atlas-guides no-atlas-guides nwb strain sex stage"
)
FLAGS = {
    "": "version",
    "segment": f"{SHARED} centers labels overwrite",
    "batch": f"{SHARED} jobs scheduler pool-handedness control group-by-folder declare",
    "identify": "out atlas region animal handedness keep-names overwrite voxel-size",
    "name-tracks": "out overwrite voxel-size",
    "score": "json",
    "train-atlas": "out start region title credit voxel-size",
    "figure": "out names reporter panels region crop stack",
    "info": "json scene time axes",
    "demo": "out",
}


def run_without(modules, arguments, folder):
    """The command in a process with no display, in which `modules` cannot be imported."""
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({modules!r}));"
        "from napari_sinkhorn_seg.cli.main import main; sys.exit(main())"
    )
    environment = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
    return subprocess.run(
        [sys.executable, "-c", script, *arguments],
        cwd=folder,
        env=environment | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize("command", FLAGS)
def test_flags(capsys, command):
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--help"])
    usage = capsys.readouterr().out.split("\n\n")[0]
    assert set(re.findall(r"--([a-z-]+)", usage)) == set(FLAGS[command].split())


def test_help_needs_nothing_heavy(tmp_path):
    done = run_without(["numpy", "scipy", "tqdm", "dask"], ["segment", "--help"], tmp_path)
    assert (done.returncode, done.stderr) == (0, "")


def test_info(tmp_path, capsys):
    stack = sample().stack
    write_stack(tmp_path / "worm.tif", stack)
    assert main(["info", str(tmp_path / "worm.tif"), "--json"]) == 0
    info = json.loads(capsys.readouterr().out)
    assert info["shape_czyx"] == list(stack.data.shape)
    assert info["voxel_size_um"] == pytest.approx(stack.voxel_size_um)
    assert info["channels"] == list(stack.channel_names)
    assert main(["info", str(tmp_path / "worm.tif")]) == 0
    assert "4  TagRFP-T: white" in capsys.readouterr().out


@pytest.mark.slow
def test_demo_with_no_display_and_no_qt_reports_its_true_accuracy(tmp_path):
    absent = ["napari", "qtpy", "PyQt6", "PySide6", "pandas", "dask"]
    arguments = ["demo"] if sys.platform == "linux" else ["demo", "--out", "sinkhorn-seg-demo"]
    done = run_without(absent, arguments, tmp_path)
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "sinkhorn-seg-demo"
    tables = ("centers.csv", "synthetic_head.truth.csv")
    found = score(*(read_cells(folder / name) for name in tables))
    assert f"{found.named:.1%} named correctly" in done.stdout
    assert found.named > 0.7
    assert find_stack(folder) == folder / "synthetic_head.tif"


def test_demo_with_a_display_but_no_qt_says_so(tmp_path, monkeypatch, capsys):
    (tmp_path / "qtpy.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("DISPLAY", "never reached")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("napari_sinkhorn_seg.synthetic.samples.synthetic_head", sample)
    # Five neurons are too few for a recording.
    monkeypatch.setattr("napari_sinkhorn_seg.cli.tracks.write_demo", lambda *_: None)
    assert main(["demo"]) == 0
    printed = capsys.readouterr().out
    assert "[gui] extra" in printed and "100.0% named correctly" in printed
