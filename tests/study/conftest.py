import csv
from contextlib import nullcontext

import numpy as np
import pytest

from napari_sinkhorn_seg.cli.main import main
from napari_sinkhorn_seg.io.atlases import save_atlas
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.study import cluster
from napari_sinkhorn_seg.synthetic.render import render_cells
from napari_sinkhorn_seg.synthetic.samples import five_neuron_atlas, five_neurons
from tests.study.planted import in_this_process


class Lab:
    """A folder with five-neuron stacks in data/ and their study in out/."""

    reporter = np.array([0, 300, 0, 900, 0])

    def __init__(self, folder):
        self.folder = folder
        self.data, self.out = folder / "data", folder / "out"
        self.seed = 0
        save_atlas(five_neuron_atlas(), folder / "atlas.json")

    def image(self, *names, reporter=False):
        for name in names:
            self.seed += 1
            sample = five_neurons(self.seed)
            if reporter:
                sample = render_cells(sample.truth, sample.atlas, reporter=self.reporter)
            write_stack(self.data / name, sample.stack)

    def arguments(self, *flags, inputs=None):
        flags = (*flags, "--out", self.out, "--atlas", self.folder / "atlas.json")
        return ["batch", *map(str, (*(inputs or [self.data]), *flags))]

    def batch(self, *flags, inputs=None):
        return main(self.arguments(*flags, inputs=inputs))

    def folders(self):
        """Hidden ones too, and any hidden file."""
        return sorted(p.name for p in self.out.iterdir() if p.is_dir() or p.name.startswith("."))

    def rows(self, name="neurons.csv"):
        with (self.out / name).open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    def names(self, worm):
        return sorted(row["name"] for row in self.rows() if row["worm"] == worm)


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path)


@pytest.fixture
def worked(monkeypatch):
    """Does the workers' part in this process, which is quicker, and lists the folders they made."""
    names = []

    def outcomes(workers, tasks, staging, waiting):
        for task in tasks:
            names.append(task.folder.name)
            yield from in_this_process(workers, [task], staging, waiting)

    monkeypatch.setattr(cluster, "connect", lambda *_: nullcontext())
    monkeypatch.setattr(cluster, "outcomes", outcomes)
    return names
