"""The project as a stranger gets it: installed elsewhere, with other versions than the lock's."""

import csv
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
import zipfile
from email import message_from_bytes
from pathlib import Path

import pytest

from scripts.environment import LOCK, ROOT, install_command

pytestmark = pytest.mark.package
UV = os.environ.get("UV") or shutil.which("uv") or "uv"
PROJECT = ROOT / "pyproject.toml"
# The copied tests would look for the outside data beside themselves.
SHARED = Path(os.environ.get("SINKHORN_SEG_SHARED", ROOT.parent / "shared")).resolve()
FIRST_RUN = "tests/gui/test_first_run.py::test_menu_to_run_to_export_names_the_sample"
READERS = [
    "tests/io/stacks",
    "tests/io/tables/test_mark_files.py",
    "-k",
    "not rendered and not memory",
]
TEST_TOOLS = ["pytest", "pytest-qt", "hypothesis", "hdf5storage"]
NO_QT = """
from importlib.util import find_spec
assert not any(map(find_spec, ["PyQt5", "PyQt6", "PySide2", "PySide6"]))
"""
# uv takes macOS to be version 13.
PLATFORMS = [
    "x86_64-pc-windows-msvc",
    "x86_64-apple-darwin",
    "aarch64-apple-darwin",
    "x86_64-manylinux_2_34",
]


def run(*command, cwd=ROOT, **environment):
    """Returns what it printed. A variable set to None is removed."""
    environment = {k: v for k, v in (os.environ | environment).items() if v is not None}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pythons():
    """The supported Pythons that are on PATH or under pyenv, oldest first."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    found = {sys.version_info.minor: sys.executable}
    for minor in range(11, 15):
        name = f"python3.{minor}"
        for python in filter(None, [*pyenv.glob(f"versions/*/bin/{name}"), shutil.which(name)]):
            # pyenv puts every name on PATH, whether or not it runs.
            if not subprocess.run([python, "-V"], capture_output=True).returncode:
                found.setdefault(minor, python)
    return [found[minor] for minor in sorted(found)]


class Environment:
    def __init__(self, folder, python):
        self.folder = folder
        self.programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
        run(UV, "venv", "--python", python, folder / "venv")
        for name in ("tests", "sample_data"):
            shutil.copytree(ROOT / name, folder / name)

    def pip(self, *arguments):
        return run(UV, "pip", *arguments, "--python", self.programs / "python", cwd=self.folder)

    def run(self, program, *arguments, **environment):
        command = (self.programs / program, *arguments)
        environment["SINKHORN_SEG_SHARED"] = str(SHARED)
        return run(*command, cwd=self.folder, PYTHONPATH=None, **environment)

    def follow_the_readme_with_no_qt_and_no_display(self):
        self.run("python", "-c", NO_QT)
        headless = {"DISPLAY": None, "WAYLAND_DISPLAY": None}
        readme = (ROOT / "README.md").read_text("utf-8")
        lines = re.findall(r"^sinkhorn-seg .*", readme, re.MULTILINE)
        for command in (shlex.split(line, comments=True) for line in lines):
            self.run(*command, **headless)
        assert share_named(self.folder / "result" / "centers.csv") > 0.8
        assert "data:image" in (self.folder / "study" / "report.html").read_text("utf-8")
        shutil.rmtree(self.folder / "result")
        self.run(
            "python", "-c", re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], **headless
        )
        assert share_named(self.folder / "result" / "centers.csv") > 0.8

    def pass_the_readers_and_the_first_run(self, binding):
        for chosen in (READERS, [FIRST_RUN]):
            printed = self.run("python", "-m", "pytest", "--import-mode=importlib", *chosen)
        assert f"\n{binding} " in printed and "1 passed" in printed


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
    assert metadata["License-Expression"] == "BSD-3-Clause AND MIT"
    assert f"version: {metadata['Version']}\n" in (ROOT / "CITATION.cff").read_text()


def test_a_git_url_installs_the_same_files(wheel, tmp_path):
    url = f"git+{ROOT.as_uri()}"
    run(UV, "pip", "install", "--python", sys.executable, "--no-deps", "--target", tmp_path, url)
    with zipfile.ZipFile(wheel) as archive:
        assert [name for name in archive.namelist() if not (tmp_path / name).exists()] == []


@pytest.mark.parametrize("platform", PLATFORMS)
@pytest.mark.parametrize("version", ["3.11", "3.12", "3.13", "3.14"])
def test_installing_needs_no_compiler(platform, version, tmp_path):
    """pip takes the newest release even if that means building it, so each must have a wheel."""
    resolve = [UV, "pip", "compile", PROJECT, "--all-extras", "--python", sys.executable]
    resolve += ["--python-platform", platform, "--python-version", version]
    run(*resolve, "--output-file", tmp_path / "newest.txt")
    run(*resolve, "--only-binary", ":all:", "--constraints", "newest.txt", cwd=tmp_path)


@pytest.mark.parametrize("platform", [*PLATFORMS[1:3], "x86_64-manylinux_2_28"])
def test_the_demo_installs_on_older_systems(platform, tmp_path):
    run(UV, "venv", "--python", sys.executable, tmp_path / "venv")
    target = ["--python", tmp_path / "venv", "--python-platform", platform]
    run(*install_command(UV, *target, development=False), "--dry-run")


def test_the_newest_python_and_libraries_with_pyside(wheel, tmp_path):
    environment = Environment(tmp_path, pythons()[-1])
    environment.pip("install", wheel)
    environment.follow_the_readme_with_no_qt_and_no_display()
    environment.pip("install", f"{wheel}[nwb]", "PySide6-Essentials", "czifile", *TEST_TOOLS)
    environment.pass_the_readers_and_the_first_run("PySide6")


def test_the_oldest_python_and_libraries_with_pyqt5(wheel, tmp_path):
    environment = Environment(tmp_path, pythons()[0])
    project = tomllib.loads(PROJECT.read_text("utf-8"))["project"]
    declared = [*project["dependencies"], *project["optional-dependencies"]["nwb"]]
    lowest = [line.replace(">=", "==", 1) for line in declared if re.match(r"[\w-]+>=", line)]
    environment.pip("install", wheel, *lowest, "PyQt5", *TEST_TOOLS)
    environment.pass_the_readers_and_the_first_run("PyQt5")
