"""Which nuclei express the reporter, judged against the same worm's nuclei that do not.

A nucleus's light in the reporter's channel has three sources: its own reporter; its CyOFP1, which
the same laser excites; and its neighbours, be they nuclei or granules of the gut. The last two are
estimated and taken off. What is left is compared with a threshold, and the call is unsure where
the error of those estimates could account for the excess.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from napari_sinkhorn_seg.imaging.voxels import Voxels
from napari_sinkhorn_seg.pipeline.blobs import Blobs
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.pipeline.voxel_fit import VoxelFit

CALLS = ("on", "dim", "off", "unsure")
EXPRESSING = ("on", "dim")

# Unless they say otherwise, the constants were tuned on rendered studies.
# How a blob's light spreads, as s.d. in nucleus radii along x, y and z: the blur that is added to
# its own shape, and the wide haze, which has the given share of its level.
_BLUR = np.array([0.3, 0.3, 0.8])
_HAZE, _HAZE_SHARE = np.array([1.7, 1.7, 3.0]), 0.02
_REACH = 6.0  # In nucleus radii: further blobs cast no light.
# How far a microscope's spill may differ from that model, as factors, and how many nuclei's worth
# of belief holds it at 1. Guesses.
_SPILL_BOUNDS, _SPILL_PRIOR_NUCLEI = (0.5, 4.0), 3
# The share of what is taken off for neighbours, and for CyOFP1, that may be wrong.
_SPILL_ERROR, _BLEED_ERROR = 1.5, 0.25
# In s.d. of the non-expressing nuclei: how far they reach, and the automatic threshold.
_QUIET_SD, _THRESHOLD_SD = 2.5, 8.0
_SURELY_QUIET = 0.3  # The share of the nuclei, the darkest, from which the search for them starts.
# A convention: an expressing nucleus is dim below this share of the worm's bright ones, or below
# so many thresholds.
_DIM_SHARE, _DIM_THRESHOLDS = 0.25, 2.0
_FEWEST_GRANULES = 3  # Near a nucleus, for it to count as lying by the gut. A guess.
# If even the darkest nuclei have this share of a typical nucleus's light in the other channels,
# they probably express too. A guess.
_ALL_LIT_SHARE = 0.1
ALL_LIT = (
    "Every nucleus is lit in the reporter's channel, so none can serve as a non-expressing one. "
    "Check the channel roles, or set the threshold yourself."
)


@dataclass(frozen=True)
class NucleusCall:
    """`level` is in counts, less CyOFP1 and the neighbours. `overruled`: a person made the call."""

    level: float
    call: str
    overruled: bool


@dataclass(frozen=True)
class ReporterCalls:
    """The calls on one worm's nuclei.

    Attributes:
        threshold: in counts: the user's, or else `automatic_threshold`.
        noise: the s.d. of the non-expressing nuclei's levels, in counts.
        cyofp_share: of the green channel's counts, which shows in the reporter's.
        warning: why the calls cannot be trusted; "" if they can.
    """

    by_label: dict[int, NucleusCall]
    threshold: float
    automatic_threshold: float
    noise: float
    cyofp_share: float
    warning: str

    @property
    def to_check(self) -> tuple[int, ...]:
        """The labels of the nuclei that express, or may."""
        return tuple(label for label, each in self.by_label.items() if each.call != "off")


@dataclass(frozen=True, eq=False)
class _Levels:
    """(N,) each nucleus's `own` light, and how much of that may still be `borrowed`, in counts."""

    own: np.ndarray
    borrowed: np.ndarray
    noise: float
    cyofp_share: float
    all_lit: bool


@lru_cache(maxsize=2)
def reporter_calls(result: Result) -> ReporterCalls | None:
    """None if the stack has no reporter."""
    if result.channels.reporter is None or not result.nuclei:
        return None
    levels = _own_levels(result.voxels, result.fit, result.settings.radius_um)
    automatic = float(f"{_THRESHOLD_SD * levels.noise:.3g}")
    chosen = result.reporter_threshold
    threshold = automatic if chosen is None else chosen
    unfounded = levels.all_lit and chosen is None

    clear = levels.own - levels.borrowed > threshold
    bright = np.percentile(levels.own[clear], 90) if clear.any() else 0.0
    dim_below = max(_DIM_SHARE * bright, _DIM_THRESHOLDS * threshold)
    calls = np.select(
        [np.full(len(clear), unfounded), levels.own <= threshold, ~clear, levels.own < dim_below],
        ["unsure", "off", "unsure", "dim"],
        "on",
    )
    overruled = result.overruled_calls
    by_label = {
        n.label: NucleusCall(level, overruled.get(n.label, call), n.label in overruled)
        for n, level, call in zip(result.nuclei, levels.own.tolist(), calls.tolist(), strict=True)
    }
    warning = ALL_LIT if unfounded else ""
    return ReporterCalls(by_label, threshold, automatic, levels.noise, levels.cyofp_share, warning)


@lru_cache(maxsize=2)  # Most edits change neither the voxels nor the fit.
def _own_levels(voxels: Voxels, fit: VoxelFit, radius_um: float) -> _Levels:
    blobs, live = fit.blobs, fit.blobs.live
    reporter, green = _central_means(voxels, fit)
    (baseline, cyofp_share), noise = _quiet_nuclei(reporter[live], green[live])
    typical = np.median(np.nansum(blobs.cores[live] * voxels.scales, axis=1)) / 4
    all_lit = bool(baseline > max(_ALL_LIT_SHARE * typical, 2 * noise))
    light = reporter - cyofp_share * green - (0 if all_lit else baseline)

    near = KDTree(blobs.xyz_um).query_pairs(_REACH * radius_um, output_type="ndarray")
    lit, source = np.r_[near, near[:, ::-1]].T
    shares = _spill_shares(blobs, lit, source, radius_um) * (light[source] > light[lit])
    spill: np.ndarray = np.zeros(len(blobs))
    for _ in range(4):  # A source's own light is what its own neighbours leave of it.
        spill = np.bincount(lit, shares * np.maximum(light - spill, 0)[source], len(blobs))
    # Most nuclei beside a bright one do not express, so they show how much this microscope spills.
    beside = live & (spill > _QUIET_SD * noise)
    factors = np.r_[light[beside] / spill[beside], np.ones(_SPILL_PRIOR_NUCLEI)]
    spill = spill * (1.0 if all_lit else np.clip(np.median(factors), *_SPILL_BOUNDS))
    own = light - spill

    granule = ~live[source] & (fit.pairs.counts[source] > 0)
    gut = np.zeros(len(blobs))
    for row in np.flatnonzero(np.bincount(lit[granule]) >= _FEWEST_GRANULES):
        gut[row] = max(np.median(own[source[granule & (lit == row)]]), 0)
    borrowed = _SPILL_ERROR * spill + _BLEED_ERROR * cyofp_share * green + gut
    return _Levels(own[live], borrowed[live], noise, float(cyofp_share), all_lit)


def _central_means(voxels: Voxels, fit: VoxelFit) -> np.ndarray:
    """(2, K) each blob's reporter and green in counts, weighted toward its centre."""
    blobs, pairs = fit.blobs, fit.pairs
    owners = pairs.spread(np.arange(len(blobs)))
    offsets = voxels.points[pairs.points, :3] - blobs.xyz_um[owners]
    precisions = np.linalg.inv(blobs.covariances[:, :3, :3])[owners]
    central = np.exp(-0.5 * np.einsum("pi,pij,pj->p", offsets, precisions, offsets))
    channels = np.c_[voxels.measured[:, 1], voxels.signal[:, 1] * np.nan_to_num(voxels.scales[1])]
    return pairs.mean_by_component(channels, fit.probabilities * central).T


def _quiet_nuclei(reporter: np.ndarray, green: np.ndarray) -> tuple[np.ndarray, float]:
    """Fit `reporter` = baseline + share x `green` (N,) to the nuclei that do not express.

    Returns the baseline and the share, and the s.d. about that line.
    """
    from scipy.optimize import nnls  # Slow to load, and most commands meet no reporter.

    design = np.c_[np.ones(len(green)), green]
    quiet = reporter <= np.quantile(reporter, _SURELY_QUIET)
    for _ in range(20):
        line = nnls(design[quiet], reporter[quiet])[0]
        excess = reporter - design @ line
        # The floor is for a channel with no noise at all, which only a simulation has.
        noise = max(float(np.sqrt(np.mean(excess[quiet] ** 2))), 1e-3 * float(np.ptp(reporter)))
        quiet = excess <= _QUIET_SD * noise + 1e-9
    return line, max(noise, 1e-9)


def _spill_shares(blobs: Blobs, lit: np.ndarray, source: np.ndarray, radius: float) -> np.ndarray:
    """(P,) the share of each `source` blob's level that is measured in the `lit` one."""
    shapes, gaps = blobs.covariances[:, :3, :3], blobs.xyz_um[lit] - blobs.xyz_um[source]
    # The weighting toward the centre halves the variance of the part that is measured.
    spread = shapes[source] + shapes[lit] / 2 + np.diag((_BLUR * radius) ** 2)
    blur = np.exp(-0.5 * np.vecdot(gaps, np.linalg.solve(spread, gaps[..., None])[..., 0]))
    return blur + _HAZE_SHARE * np.exp(-0.5 * np.square(gaps / (_HAZE * radius)).sum(axis=1))
