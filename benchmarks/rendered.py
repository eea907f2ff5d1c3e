"""From image to names on the rendered set: python -m benchmarks.rendered [--every N] [TABLE...]

Each stack is named with an atlas trained without its fold, and its handedness is given.
"""

import argparse
from dataclasses import replace
from functools import cache

import numpy as np
import tifffile
from scipy import ndimage
from skimage.filters import threshold_otsu
from skimage.segmentation import watershed

from benchmarks.faults import FAULTS
from benchmarks.markdown import print_table
from benchmarks.rendered_set import RenderedWorm, rendered_worms
from benchmarks.worms import fold_atlas
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.imaging.features import Features, extract_features
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.imaging.survey import survey
from napari_sinkhorn_seg.io.stacks import read_stack
from napari_sinkhorn_seg.io.tables.cell_table import read_cell_table
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline import odds
from napari_sinkhorn_seg.pipeline.identity import name_nuclei
from napari_sinkhorn_seg.pipeline.result import Decisions, Result
from napari_sinkhorn_seg.pipeline.run import segment, with_radius
from napari_sinkhorn_seg.pipeline.scoring import pair_cells, score
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.pipeline.voxel_fit import blobs_at

PEAK_SPACING_UM = 2.2
FAULT_NAMES = {fault.__name__.replace("_", " "): fault for fault in FAULTS}
COLUMNS = ["Named", "F1", "Centre error, µm", "Sure names", "Sure and right"]


def load_stack(worm: RenderedWorm, condition: str) -> Stack:
    if condition == "no white":
        stack = read_stack(worm.render())
        return replace(stack, channels=replace(stack.channels, white=None))
    if condition in FAULT_NAMES:
        stack = read_stack(worm.render())
        return replace(stack, data=FAULT_NAMES[condition](stack.data))
    return read_stack(worm.render(condition))


def load_truth(worm: RenderedWorm) -> Cells:
    return read_cell_table(worm.render().with_suffix(".truth.csv")).cells


def features_of(stack: Stack, **options) -> tuple[Features, Settings]:
    """With the settings that hold the estimated radius."""
    surveyed = survey(stack)
    settings = with_radius(Settings(**options), surveyed)
    return extract_features(stack, surveyed, settings.radius_um), settings


def cells_of(result: Result) -> Cells:
    xyz_um = np.array([nucleus.xyz_um for nucleus in result.nuclei])
    return Cells(xyz_um, None, tuple(nucleus.name for nucleus in result.nuclei))


@cache
def segmented(worm: RenderedWorm, condition: str, **options) -> Result:
    settings = Settings(**{"handedness": worm.handedness, **options})
    return segment(load_stack(worm, condition), fold_atlas(worm.fold), settings)


def detect_then_name(worm: RenderedWorm, condition: str) -> tuple[Cells, np.ndarray]:
    """The same seeds, less clutter, thinned and named as they are: no voxel EM and no repair."""
    features, settings = features_of(load_stack(worm, condition), handedness=worm.handedness)
    voxels, seeds, radius = features.voxels, features.seeds_xyz_um, settings.radius_um
    blobs = blobs_at(voxels, seeds, 1 + np.arange(len(seeds)), settings)
    blobs, log_odds = odds.seed_log_odds(voxels, blobs, radius)
    rows: list[int] = []
    for row in np.flatnonzero(log_odds > 0):
        if (np.linalg.norm(seeds[rows] - seeds[row], axis=1) > PEAK_SPACING_UM).all():
            rows.append(row)
    naming = name_nuclei(voxels, blobs.take(rows), fold_atlas(worm.fold), settings, Decisions())
    return Cells(seeds[rows], None, naming.names), naming.confidence


def pipeline(worm: RenderedWorm, condition: str, **options) -> tuple[Cells, np.ndarray]:
    result = segmented(worm, condition, **options)
    return cells_of(result), result.naming.confidence


def sure_names(found: Cells, confidence: np.ndarray, truth: Cells) -> tuple[int, int]:
    """How many names are sure, and how many of those right. One on a false nucleus is wrong."""
    true_names = {row: truth.names[partner] for row, partner in pair_cells(found, truth)}
    # A cell that the annotators left unnamed can be neither right nor wrong.
    judged = [row for row in np.flatnonzero(confidence >= SURE) if true_names.get(row) != ""]
    return len(judged), sum(true_names.get(row) == found.names[row] for row in judged)


def summary(worms: list[RenderedWorm], find, condition: str, **options) -> list[float]:
    """The `COLUMNS`, as means over worms."""
    rows = []
    for worm in worms:
        truth = load_truth(worm)
        found, confidence = find(worm, condition, **options)
        counts = (sum(map(bool, truth.names)), *sure_names(found, confidence, truth))
        rows.append([*score(found, truth), *counts])
    *scores, named, sure, right = np.mean(rows, axis=0)
    return [*scores, sure / named, right / max(sure, 1e-9)]


def conditions_table(worms: list[RenderedWorm]) -> None:
    rows = ([name, *summary(worms, pipeline, name)] for name in ("default", "hard", "no white"))
    print_table(["Stacks", *COLUMNS], rows)


def handedness_table(worms: list[RenderedWorm]) -> None:
    row = summary(worms, pipeline, "default", handedness="auto")
    print_table(["Stacks", *COLUMNS], [["default, handedness automatic", *row]])


def faults_table(worms: list[RenderedWorm]) -> None:
    """On every fifth worm."""
    names = ["default", *FAULT_NAMES, "fine voxels", "coarse voxels"]
    rows = ([name, *summary(worms[::5], pipeline, name)[:3]] for name in names)
    print_table(["Stacks", *COLUMNS[:3]], rows)


def methods_table(worms: list[RenderedWorm]) -> None:
    methods = [
        ("Sinkhorn EM", pipeline, {}),
        ("Vanilla EM", pipeline, {"method": "vanilla"}),
        ("Overparameterized EM", pipeline, {"method": "overparameterized"}),
        ("Sinkhorn EM, no repair", pipeline, {"repair": False}),
        ("Detect, then name", detect_then_name, {}),
    ]
    rows = (
        [title, *summary(worms, run, "default", **options)[:3]] for title, run, options in methods
    )
    print_table(["Method", *COLUMNS[:3]], rows)


def mean_iou(found: np.ndarray, truth: np.ndarray) -> float:
    """Over the true nuclei, each with the found mask that overlaps it best."""
    overlap = np.zeros((truth.max() + 1, found.max() + 1))
    either = (truth > 0) | (found > 0)
    np.add.at(overlap, (truth[either], found[either]), 1)
    union = overlap.sum(axis=1, keepdims=True) + overlap.sum(axis=0) - overlap
    return float((overlap / np.maximum(union, 1))[1:, 1:].max(axis=1).mean())


def watersheds(stack: Stack, seeds: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Of the white channel, cut at Otsu's threshold and at 0.6 of each nucleus's peak."""
    size = np.array(stack.voxel_size_um)
    white = ndimage.gaussian_filter(stack.data[stack.channels.white].astype(np.float32), 0.3 / size)
    white -= np.median(white)
    markers = np.zeros(white.shape, int)
    index = tuple(np.round(seeds.xyz_um[:, ::-1] / size).astype(int).T)
    markers[index] = 1 + np.arange(len(seeds.names))
    threshold = threshold_otsu(white)
    basins = watershed(-white, markers, mask=white > 0.4 * threshold)
    return basins * (white > threshold), basins * (white > 0.6 * np.r_[0, white[index]][basins])


def masks_table(worms: list[RenderedWorm]) -> None:
    def row(condition: str) -> list[object]:
        ious = []
        for worm in worms:
            result = segmented(worm, condition)
            truth = tifffile.imread(worm.render(condition).with_suffix(".truth.tif"))
            peers = watersheds(load_stack(worm, condition), cells_of(result))
            ious.append([mean_iou(mask, truth) for mask in (result.label_image(), *peers)])
        return [condition, *np.mean(ious, axis=0)]

    header = ["Mean IoU", "Ours", "Watershed, Otsu", "Watershed, cut for each nucleus"]
    print_table(header, map(row, ("default", "hard")))


TABLES = {
    "conditions": conditions_table,
    "handedness": handedness_table,
    "methods": methods_table,
    "masks": masks_table,
    "faults": faults_table,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)}; all by default")
    parser.add_argument("--every", type=int, default=1, help="use every Nth worm")
    arguments = parser.parse_args()
    for table in arguments.tables or TABLES:
        TABLES[table](rendered_worms()[:: arguments.every])
