"""Time and memory, each beside its peer: python -m benchmarks.speed [TABLE...]"""

import itertools
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import ot
from scipy import ndimage
from scipy.spatial import KDTree
from sklearn.mixture import GaussianMixture

from benchmarks.markdown import print_table
from benchmarks.rendered import load_stack
from benchmarks.rendered_set import rendered_worms
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.imaging import cleaning, seeds
from napari_sinkhorn_seg.imaging.stack import Stack, needed_bytes
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.mixture.em import m_step
from napari_sinkhorn_seg.mixture.model import CovarianceUpdate, Marginals, Mixture
from napari_sinkhorn_seg.mixture.pairs import Pairs
from napari_sinkhorn_seg.mixture.transport import e_step, make_problem
from napari_sinkhorn_seg.pipeline import edits
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.store.results import load_result

COMMAND = Path(sys.executable).with_name("sinkhorn-seg")
FULL_SHAPE = (4, 45, 240, 1000)
BODY_COLUMNS = 100
MARGINAL_ERROR = 1e-3
NEURONS = 190
REACH_UM = 3.4
LAUNCHER = (
    "import os, sys, subprocess; child = subprocess.Popen(sys.argv[1:], stdout=-3, stderr=-3); "
    "_, status, usage = os.wait4(child.pid, 0); print(usage.ru_maxrss); sys.exit(bool(status))"
)


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def full_size_stack(with_body: bool) -> Stack:
    """A rendered head. The rest of the field is dark, or repeats the gut and cord behind it."""
    stack = load_stack(rendered_worms()[0], "default")
    data = stack.data[:, : FULL_SHAPE[1]]
    if data[2, ..., :BODY_COLUMNS].std() > data[2, ..., -BODY_COLUMNS:].std():
        data = data[:, ::-1, :, ::-1]
    field = np.random.default_rng(0).normal(106, 5.8, FULL_SHAPE).astype(np.uint16)
    height, width = data.shape[2:]
    field[:, :, :height, :width] = data
    if with_body:
        behind = ((0, 0), (0, 0), (0, 0), (0, FULL_SHAPE[3] - width))
        body = np.pad(data[..., -BODY_COLUMNS:], behind, "symmetric")
        field[:, :, :height, width - BODY_COLUMNS :] = body
    return replace(stack, data=field)


def run_process(command: list, repeats: int = 5) -> tuple[float, int]:
    """Median seconds and peak MB. A small launcher keeps this process's memory out of it."""
    peaks = []
    # An installed package has its bytecode.
    env = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    launch = [sys.executable, "-S", "-c", LAUNCHER, *command]
    median = seconds(lambda: peaks.append(int(subprocess.check_output(launch, env=env))), repeats)
    return median, round(max(peaks) / 1024)


def run_segment(stack: Stack, folder: str, repeats: int = 5) -> tuple[float, int]:
    path = Path(folder, "stack.tif")
    write_stack(path, stack)
    command = [COMMAND, "segment", path, "--out", Path(folder, "out")]
    return run_process(command, repeats)


def process_table() -> None:
    rows, script = [], Path(__file__).with_name("peer_watershed.py")
    with tempfile.TemporaryDirectory() as folder:
        for title, with_body in (("Head in a dark field", False), ("Head, gut and cord", True)):
            stack = full_size_stack(with_body)
            taken, peak = run_segment(stack, folder)
            files = Path(folder, "stack.tif"), Path(folder, "peer.tif")
            peer, peer_peak = run_process([sys.executable, script, *files], 3)
            rows.append([title, f"{taken:.1f} s, {peak} MB", f"{peer:.1f} s, {peer_peak} MB"])
            rows[-1].append(f"{taken / peer:.2f}")
    print_table(["Stack", "`segment`", "`blob_log` + `watershed`", "Time ratio"], rows)


def finer(stack: Stack, zoom: tuple[int, int, int]) -> Stack:
    """Each voxel cut into smaller ones, which get a camera's noise of their own."""
    data, rng = stack.data, np.random.default_rng(0)
    for axis, factor in enumerate(zoom, start=1):
        data = data.repeat(factor, axis)
    for plane in data.reshape(-1, *data.shape[2:]):
        plane += rng.integers(0, 20, plane.shape, plane.dtype)
    return replace(stack, data=data, voxel_size_um=tuple(np.divide(stack.voxel_size_um, zoom)))


def sizes_table() -> None:
    head, field = load_stack(rendered_worms()[0], "default"), full_size_stack(with_body=True)
    stacks = {
        "A head": lambda: head,
        "At a third of the pixel size": lambda: finer(head, (1, 3, 3)),
        "And half the z step": lambda: finer(head, (2, 3, 3)),
        "Head, gut and cord": lambda: field,
        "Ten of those in one field": lambda: replace(
            field, data=np.tile(field.data, (1, 1, 10, 1))
        ),
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for title, make in stacks.items():
            stack = make()
            taken, peak = run_segment(stack, folder, 3)
            result = load_result(Path(folder, "out"))
            move = edits.Move(1, tuple(np.add(result.nuclei[0].xyz_um, 0.5)))
            moved = seconds(partial(edits.apply_edit, result, move), 3)
            state = Path(folder, "out", "state.zip").stat().st_size
            needed = needed_bytes(stack.data.shape, 2, stack.voxel_size_um)
            megabytes = (f"{size / 2**20:.0f}" for size in (stack.data.nbytes, needed, state))
            pixels, needed, state = megabytes
            rows.append([title, pixels, f"{taken:.1f}", str(peak), needed, f"{moved:.2f}", state])
    header = [
        "Pixels, MB",
        "`segment`, s",
        "Peak, MB",
        "Foreseen, MB",
        "Move, s",
        "`state.zip`, MB",
    ]
    print_table(["Stack", *header], rows)


def filters_table() -> None:
    """A whole run with the two filters that are our own, and with the library's in their place."""

    def maxima(volume: np.ndarray, among: np.ndarray) -> np.ndarray:
        around = ndimage.generate_binary_structure(3, 2)
        highest = ndimage.maximum_filter(volume, footprint=around, mode="nearest")
        return np.flatnonzero(among & (volume == highest))

    def hot_pixels(plane: np.ndarray, offset: float, margin: float) -> None:
        cross = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
        brightest = ndimage.maximum_filter(plane, footprint=cross, mode="mirror")
        hot = plane - offset > 3 * np.maximum(brightest - offset, 0) + margin
        plane[hot] = brightest[hot]

    run = partial(segment, full_size_stack(with_body=True), bundled_atlas("auto"))
    ours = seconds(run, 3)
    rows = []
    for title, module, name, theirs in (
        ("Local maxima", seeds, "local_maxima", maxima),
        ("Hot pixels", cleaning, "remove_hot_pixels", hot_pixels),
    ):
        with patch.object(module, name, theirs):
            rows.append([title, f"{seconds(run, 3) / ours:.2f}"])
    print_table(["With SciPy's maximum filter for", "A run's time, as a ratio"], rows)


def voxel_cloud(count: int) -> tuple[np.ndarray, Mixture]:
    """6-D points around the atlas's neurons, in raster order, and a start near the truth."""
    rng = np.random.default_rng(0)
    means = np.c_[bundled_atlas().xyz_um[:NEURONS], rng.dirichlet(np.ones(4), NEURONS)[:, :3]]
    spread = np.array([0.6, 0.6, 0.7, 0.08, 0.08, 0.08])
    offsets = rng.normal(size=(count, 6)).clip(-2.5, 2.5)
    points = means[np.arange(count) % NEURONS] + spread * offsets
    points = points[np.lexsort(np.round(points[:, :3] / 0.5).T)].astype(np.float32)
    start = means + 0.2 * spread * rng.normal(size=means.shape)
    covariances = np.tile(np.diag(spread**2), (NEURONS, 1, 1))
    return points, Mixture(np.full(NEURONS, 1 / NEURONS), start, covariances)


def sparse_step(points: np.ndarray, start: Mixture) -> Callable[[], Mixture]:
    """Finds the pairs, as is done once a fit, and returns one step from cold potentials."""
    near = KDTree(points[:, :3]).query_ball_point(start.means[:, :3], REACH_UM)
    starts = np.cumsum([0, *map(len, near)])
    problem = make_problem(points, Pairs(starts, np.concatenate(near), len(points)))

    def step() -> Mixture:
        plan = e_step(problem, start, Marginals(), tolerance=MARGINAL_ERROR)
        return m_step(problem, start, plan, covariances=CovarianceUpdate())

    return step


def dense_cost(points: np.ndarray, start: Mixture) -> np.ndarray:
    """(K, N) minus the log densities, up to a constant."""
    cost = np.empty((NEURONS, len(points)))
    for k, root in enumerate(np.linalg.cholesky(start.covariances)):
        whitened = (points - start.means[k]) @ np.linalg.inv(root).T
        cost[k] = 0.5 * np.einsum("nd,nd->n", whitened, whitened) + np.log(np.diag(root)).sum()
    return cost


def scalings_needed(points: np.ndarray, start: Mixture) -> int:
    """By plain Sinkhorn, to reach the marginal error: POT's own stopping rule uses another norm."""
    kernel, scales = np.exp(-dense_cost(points, start)), np.ones(NEURONS)
    for count in itertools.count():
        sums = kernel @ (1 / (scales @ kernel)) / len(points)
        if np.abs(scales * sums - start.weights).sum() <= MARGINAL_ERROR:
            return count
        scales = start.weights / sums


def dense_step(points: np.ndarray, start: Mixture, scalings: int) -> tuple[np.ndarray, list]:
    """The new means and full covariances, by NumPy and POT."""
    shares = np.full(len(points), 1 / len(points))
    cost = dense_cost(points, start)
    plan = ot.sinkhorn(start.weights, shares, cost, 1, numItermax=scalings, stopThr=0, warn=False)
    plan /= plan.sum(axis=1, keepdims=True)
    means = plan @ points
    offsets = (points - mean for mean in means)
    return means, [(row * offset.T) @ offset for row, offset in zip(plan, offsets, strict=True)]


def step_table() -> None:
    single, start = voxel_cloud(100_000)
    step, points = sparse_step(single, start), single.astype(float)
    scalings = scalings_needed(points, start)
    disagreement = np.abs(step().means - dense_step(points, start, scalings)[0])
    assert np.percentile(disagreement, 99) < 0.02, "the two steps must compute the same thing"

    def scikit_learn(steps: int) -> None:
        known = {"weights_init": start.weights, "means_init": start.means}
        known["precisions_init"] = np.linalg.inv(start.covariances)
        with warnings.catch_warnings(action="ignore"):
            GaussianMixture(NEURONS, max_iter=steps, tol=0, **known).fit(points)

    ours = seconds(step, 21)
    # The difference leaves out scikit-learn's set-up and final E-step.
    peer = (seconds(lambda: scikit_learn(3), 3) - seconds(lambda: scikit_learn(1), 3)) / 2
    times = [
        ("Sparse Sinkhorn EM", ours),
        ("Dense NumPy + POT", seconds(lambda: dense_step(points, start, scalings), 3)),
        ("scikit-learn `GaussianMixture`", peer),
    ]
    rows = ([title, f"{1000 * taken:.0f}", f"{taken / ours:.1f}"] for title, taken in times)
    print_table(["One step", "ms", "Ratio"], rows)


def scaling_table() -> None:
    def cost(count: int) -> np.ndarray:
        step = sparse_step(*voxel_cloud(count))
        taken = seconds(step, 9)
        tracemalloc.start()
        step()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([1000 * taken, peak / 2**20])

    small, large = cost(100_000), cost(1_000_000)
    costs = [("100,000", small), ("1,000,000", large), ("Ratio", large / small)]
    print_table(["Voxels", "ms", "MB"], ([t, *(f"{x:.1f}" for x in c)] for t, c in costs))


def edits_table() -> None:
    stack, atlas = full_size_stack(with_body=True), bundled_atlas("auto")
    result = segment(stack, atlas)
    whole = seconds(lambda: segment(stack, atlas), 3)
    nucleus = result.nuclei[len(result.nuclei) // 2]
    label, centre = nucleus.label, np.array(nucleus.xyz_um)
    by_distance = sorted(result.nuclei, key=lambda other: np.linalg.norm(other.xyz_um - centre))
    rows = []
    for edit in (
        edits.Confirm(label),
        edits.Rename(label, nucleus.alternatives[0][0]),
        edits.Move(label, tuple(centre + 0.5)),
        edits.Add(tuple(centre + 1.5)),
        edits.Delete((label,)),
        edits.Split(label),
        edits.Merge((label, by_distance[1].label)),
        edits.Flip(),
    ):
        taken = seconds(lambda edit=edit: edits.apply_edit(result, edit))
        rows.append([type(edit).__name__, f"{taken:.2f}", f"{taken / whole:.2f}"])
    print_table(["Edit", "s", "Ratio to running again"], rows)


TABLES = {
    "process": process_table,
    "sizes": sizes_table,
    "filters": filters_table,
    "step": step_table,
    "scaling": scaling_table,
    "edits": edits_table,
}

if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
