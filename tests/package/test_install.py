"""The project as a stranger gets it: installed elsewhere, with the locked versions."""

import csv
import math
import os
import shutil
import subprocess
import sys
import zipfile
from email import message_from_bytes
from pathlib import Path

import pytest

pytestmark = pytest.mark.package
ROOT = Path(__file__).parents[2]
LOCK = ROOT / "requirements.lock"
UV = os.environ.get("UV") or shutil.which("uv") or "uv"
FIRST_RUN = "tests/gui/test_first_run.py::test_menu_to_run_to_export_names_the_sample"
NO_QT = """
from importlib.util import find_spec
assert not any(map(find_spec, ["PyQt5", "PyQt6", "PySide2", "PySide6"]))
"""


def run(*command, cwd=ROOT, **environment):
    """Returns what it printed. A variable set to None is removed."""
    environment = {k: v for k, v in (os.environ | environment).items() if v is not None}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Environment:
    def __init__(self, folder, requirement):
        self.folder = folder
        self.programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
        run(UV, "venv", "--python", sys.executable, folder / "venv")
        shutil.copy(LOCK, folder)
        self.install(requirement)

    def install(self, *requirements):
        options = ("--python", self.folder / "venv", "--constraints", LOCK.name)
        run(UV, "pip", "install", *options, *requirements, cwd=self.folder)

    def run(self, program, *arguments, **environment):
        command = (self.programs / program, *arguments)
        return run(*command, cwd=self.folder, PYTHONPATH=None, **environment)

    def check_commands_with_no_qt_and_no_display(self):
        self.run("python", "-c", NO_QT)
        headless = {"DISPLAY": None, "WAYLAND_DISPLAY": None}
        assert "named correctly" in self.run("sinkhorn-seg", "demo", "--out", "demo", **headless)
        stack = shutil.copy(ROOT / "sample_data" / "head.tif", self.folder)
        self.run("sinkhorn-seg", "segment", stack, "--out", "head", **headless)
        assert share_named(self.folder / "head" / "centers.csv") > 0.8


def share_named(centers):
    """Of the sample's neurons, those with a centre of the same name within 3 µm."""

    def places(path):
        rows = csv.DictReader(path.read_text("utf-8-sig").splitlines())
        return {row["name"]: [float(row[f"{axis}_um"]) for axis in "xyz"] for row in rows}

    found, truth = places(centers), places(ROOT / "sample_data" / "head.truth.csv")
    return sum(math.dist(found[n], truth[n]) < 3 for n in found.keys() & truth) / len(truth)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the source archive, so that both are whole."""
    folder = tmp_path_factory.mktemp("dist")
    run(UV, "build", "--out-dir", folder)
    return next(folder.glob("*.whl"))


def test_the_lock_file_is_current(tmp_path):
    renewed = Path(shutil.copy(LOCK, tmp_path))
    run(sys.executable, "scripts/lock", "--output-file", renewed)
    assert renewed.read_text() == LOCK.read_text()


def test_the_wheel_holds_the_package_and_what_napari_reads(wheel):
    tracked = run("git", "ls-files", ".", cwd=ROOT / "src").split()
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
        metadata, entry_points = (
            archive.read(next(name for name in names if name.endswith(ending)))
            for ending in ("/METADATA", "/entry_points.txt")
        )
    assert "napari_sinkhorn_seg/napari.yaml" in tracked
    assert set(tracked) <= set(names)
    assert b"[napari.manifest]" in entry_points
    metadata = message_from_bytes(metadata)
    assert "Framework :: napari" in metadata.get_all("Classifier")
    assert metadata["License-Expression"] == "BSD-3-Clause"
    assert f"version: {metadata['Version']}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_wheel_runs_without_qt_and_then_with_pyside(wheel, tmp_path):
    environment = Environment(tmp_path, wheel)
    environment.check_commands_with_no_qt_and_no_display()
    environment.run("sinkhorn-seg", "batch", "head.tif", "--out", "study", DISPLAY=None)
    assert "data:image" in (tmp_path / "study" / "report.html").read_text("utf-8")

    environment.install("PySide6-Essentials", "pytest", "pytest-qt", "hypothesis")
    shutil.copytree(ROOT / "tests", tmp_path / "tests")
    printed = environment.run("python", "-m", "pytest", "--import-mode=importlib", FIRST_RUN)
    assert "PySide6" in printed and "1 passed" in printed


def test_a_git_url_runs_without_qt(tmp_path):
    Environment(tmp_path, f"git+{ROOT.as_uri()}").check_commands_with_no_qt_and_no_display()
