"""Where holding the masses helps: python -m benchmarks.mass_constraint

Voxel EM alone, with no repair, on every fifth rendered worm. It starts from the true centres
plus Gaussian noise. The figure is the share of nuclei that end with a centre within 1 µm.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from benchmarks.markdown import print_table
from benchmarks.rendered import features_of, load_stack, load_truth
from benchmarks.rendered_set import rendered_worms
from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.imaging.voxels import Voxels
from napari_sinkhorn_seg.mixture.model import Marginals
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.pipeline.voxel_fit import blobs_at, fit_blobs

TOUCHING_UM = 2.8
NOISES_UM = (0.3, 1.6)
ROUNDS = 4
BOUNDED = Marginals(0.95, 0.5, 1.8)
# Title, method, options of the fit, and whether every nucleus is given the same weight.
FORMS = [
    ("Vanilla", "vanilla", {}, False),
    ("Overparameterized", "overparameterized", {}, False),
    ("Sinkhorn, exact equal masses", "sinkhorn", {"marginals": Marginals()}, True),
    ("Sinkhorn, relaxed equal masses", "sinkhorn", {"marginals": Marginals(0.5)}, True),
    ("Sinkhorn, masses within 0.5-1.8 of equal", "sinkhorn", {"marginals": BOUNDED}, True),
    ("Sinkhorn, as shipped", "sinkhorn", {}, False),
]


def found(voxels: Voxels, truth_um: np.ndarray, noise_um: float, form: tuple) -> np.ndarray:
    """(N,) bool for the true centres (N, 3)."""
    _, method, options, equal = form
    settings = Settings(method=method)
    seeds = truth_um + np.random.default_rng(0).normal(0, noise_um, truth_um.shape)
    blobs = blobs_at(voxels, seeds, 1 + np.arange(len(seeds)), settings)
    for _ in range(ROUNDS):
        start = replace(blobs, masses=np.ones(len(blobs))) if equal else blobs
        blobs = fit_blobs(voxels, start, settings, **options)[0].blobs
    return blobs.distances_to(truth_um).min(axis=1) < 1


def main() -> None:
    worms = rendered_worms()[::5]
    truths = [load_truth(worm).xyz_um for worm in worms]
    touching = np.concatenate([KDTree(t).query(t, 2)[0][:, 1] < TOUCHING_UM for t in truths])
    for title, channels in (("Four channels", Channels(0, 1, 2, 3)), ("White", Channels(white=3))):
        stacks = (replace(load_stack(worm, "default"), channels=channels) for worm in worms)
        cases = [(features_of(s)[0].voxels, t) for s, t in zip(stacks, truths, strict=True)]
        rows = []
        for form in FORMS:
            hits = [np.concatenate([found(*c, noise, form) for c in cases]) for noise in NOISES_UM]
            rows.append([form[0], *(x for h in hits for x in (h.mean(), h[touching].mean()))])
        header = [f"{noise} µm off: {kind}" for noise in NOISES_UM for kind in ("all", "touching")]
        print_table([title, *header], rows)
    print(f"\n{touching.sum()} of {len(touching)} nuclei are within {TOUCHING_UM} µm of another.")


if __name__ == "__main__":
    main()
