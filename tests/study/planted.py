"""A small synthetic study with a known answer, made once for all the tests that want it."""

import shutil
from contextlib import nullcontext
from functools import cache
from unittest import mock

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.names import class_of
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.study import cluster
from napari_sinkhorn_seg.study.batch import run_study
from napari_sinkhorn_seg.study.options import Options
from napari_sinkhorn_seg.study.task import perform
from napari_sinkhorn_seg.synthetic.render import render_cells

CONTROL, MUTANT = "wild type", "unc-42"
ALWAYS_ON, SWITCHED_OFF, ABSENT, RECOLOURED, MODEL = "IL2D", "URYD", "OLL", "BAG", "RME"
SETTINGS = Settings(handedness="right", region="head")


def planted_worm(seed, *, mutant):
    """The front of a head, coarsely sampled."""
    atlas, rng = bundled_atlas("head"), np.random.default_rng(seed)
    rows = np.argsort(-atlas.xyz_um[:, 0])[:60]
    rows = [k for k in rows if not (mutant and class_of(atlas.names[k]) == ABSENT)]
    classes = np.array([class_of(atlas.names[k]) for k in rows])
    colours = atlas.colours[rows] * rng.lognormal(0, 0.1, (len(rows), 3))
    if mutant:
        colours[classes == RECOLOURED] = colours[classes == MODEL]
    xyz_um = 1.15 * atlas.xyz_um[rows] + rng.normal(0, 0.3, (len(rows), 3))
    cells = Cells(xyz_um, colours, tuple(atlas.names[k] for k in rows))
    reporter = 600.0 * np.isin(classes, [ALWAYS_ON, *[SWITCHED_OFF] * (not mutant)])
    return render_cells(cells, atlas, seed=seed, voxel_size_um=(1.25, 0.5, 0.5), reporter=reporter)


def in_this_process(workers, tasks, staging, waiting):
    return ((task, perform(task, staging)) for task in tasks)


@cache
def _made(folder):
    for number in range(1, 5):
        for group, name in ((CONTROL, "wt"), (MUTANT, "mutant")):
            sample = planted_worm(number + 10 * len(name), mutant=group == MUTANT)
            write_stack(folder / "stacks" / group / f"{name}_{number}.tif", sample.stack)
    with (
        mock.patch.object(cluster, "connect", lambda *_: nullcontext()),
        mock.patch.object(cluster, "outcomes", in_this_process),
    ):
        run_study([folder / "stacks"], folder / "study", Options(settings=SETTINGS))
    return folder


def planted_study(tmp_path_factory, folder):
    """A copy in `folder`, of "stacks" and of their "study", which has no groups yet."""
    shutil.copytree(_made(tmp_path_factory.getbasetemp() / "planted"), folder, dirs_exist_ok=True)
    return folder / "study"
