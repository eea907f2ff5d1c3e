import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.io.atlases import load_atlas
from napari_sinkhorn_seg.io.stacks import read_stack
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.synthetic.render import render_cells
from napari_sinkhorn_seg.synthetic.samples import draw_animal

# napari's fixtures reset its settings, which must not be those of whoever runs the tests.
_SETTINGS = tempfile.TemporaryDirectory()
os.environ["NAPARI_CONFIG"] = str(Path(_SETTINGS.name) / "settings.yaml")


@pytest.fixture(scope="session")
def display():
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        reason = "no display; run scripts/test, which starts one"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)


@pytest.fixture
def user(display, make_napari_viewer, qtbot):
    """A real window, with the dock opened from the Plugins menu."""
    from tests.gui.reviewer import Reviewer

    driver = Reviewer(make_napari_viewer(show=True), qtbot.waitUntil)
    driver.open_dock()
    yield driver
    driver.space.jobs.cancel()
    driver.settle()
    driver.viewer.layers.clear()
    vars(driver).clear()  # napari checks that nothing keeps the viewer alive.


class Worm:
    """A stack on disk with its truth, and the result of running on it."""

    def __init__(self, path, truth):

        self.path, self.truth = path, truth
        self.stack = read_stack(path)
        self.result = segment(self.stack, load_atlas())

    def show(self, user):
        """As after Run, without waiting for another."""
        from napari_sinkhorn_seg.gui.images.layer_input import describe_layers

        user.click_and_choose("Open stack…", self.path)
        user.space.show_result(self.result, self.stack, describe_layers(user.form.images))
        user.settle()
        return user


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """The front half of a synthetic head, coarsely sampled."""

    animal = draw_animal(bundled_atlas(), np.random.default_rng(0))
    rows = np.argsort(-animal.xyz_um[:, 0])[:70]
    cells = Cells(animal.xyz_um[rows], animal.colours[rows], tuple(animal.names[k] for k in rows))
    sample = render_cells(cells, bundled_atlas(), seed=0, voxel_size_um=(1.25, 0.5, 0.5))
    path = tmp_path_factory.mktemp("small") / "worm.tif"
    write_stack(path, sample.stack)
    return Worm(path, sample.truth)


@pytest.fixture(scope="session")
def rendered(shared, tmp_path_factory):
    """A whole head rendered from a real worm's table. Nothing here scores its names."""

    stem = tmp_path_factory.mktemp("rendered") / "worm"
    table = shared / "data" / "worms" / "000541_20190924_01.csv"
    tool = [sys.executable, shared / "tools" / "render_worm.py", table, stem]
    subprocess.run([*tool, "--voxel-size", "1.5", "0.45", "0.45"], check=True)
    return Worm(stem.with_suffix(".tif"), None)
