"""One synthetic animal, its recording, and their files."""

from functools import cache

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.recording.names import NamedNuclei
from napari_sinkhorn_seg.synthetic.recording import synthetic_recording
from napari_sinkhorn_seg.synthetic.render import render_cells
from napari_sinkhorn_seg.synthetic.samples import draw_animal


@cache
def animal(seed=0):
    """Half the neurons of a head, which is quick and still unmistakable."""
    cells = draw_animal(bundled_atlas(), np.random.default_rng(seed))
    return Cells(cells.xyz_um[::2], None, cells.names[::2])


@cache
def recording(seed=0):
    return synthetic_recording(animal(seed))


@cache
def head():
    """A result for a small stack of the front of a head, and a recording of that."""
    whole = draw_animal(bundled_atlas(), np.random.default_rng(0))
    front = np.argsort(-whole.xyz_um[:, 0])[:45]
    cells = Cells(whole.xyz_um[front], whole.colours[front], tuple(whole.names[n] for n in front))
    sample = render_cells(cells, bundled_atlas(), voxel_size_um=(1.0, 0.5, 0.5))
    result = segment(sample.stack, sample.atlas, Settings(handedness="right"), centres=sample.truth)
    return result, synthetic_recording(sample.truth), sample.stack


def nuclei_of(cells):
    labels = tuple(range(1, len(cells.names) + 1))
    return NamedNuclei(labels, cells.xyz_um, cells.names, tuple({n: 1.0} for n in cells.names))


def places(seed=0):
    """(times, tracks, 3) of the recording, with NaN where a track is lost."""
    tracks = recording(seed).tracks
    array = np.full((len(tracks.times), len(tracks.ids), 3), np.nan)
    array[tracks.time, tracks.track] = tracks.xyz_um
    return array


def write_named(path, cells=None):
    cells = cells or animal()
    write_csv(
        path, ("name", "x_um", "y_um", "z_um"), zip(cells.names, *cells.xyz_um.T, strict=True)
    )
    return str(path)


def write_tracks(path, tracks=None, first=100):
    tracks = tracks or recording().tracks
    rows = zip(tracks.track + first, tracks.time, *tracks.xyz_um.T, strict=True)
    write_csv(path, ("track", "t", "x_um", "y_um", "z_um"), rows)
    return str(path)
