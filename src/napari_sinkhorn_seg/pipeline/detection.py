"""Which blobs there are, and which of them are nuclei: by the image, then with the atlas."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.imaging.voxels import Voxels, brightness
from napari_sinkhorn_seg.pipeline import odds, repair, verdict
from napari_sinkhorn_seg.pipeline.blobs import Blobs
from napari_sinkhorn_seg.pipeline.identity import Named, name_nuclei
from napari_sinkhorn_seg.pipeline.result import Decisions
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.pipeline.verdict import Candidates
from napari_sinkhorn_seg.pipeline.voxel_fit import blobs_at, fit_blobs

# Log odds of being a neuron, tuned on rendered stacks. Below this a seed is not fitted.
_HOPELESS = -4.0
# Below the first the atlas cannot make a blob a nucleus, which would fill a mutant's gap. Above the
# second it cannot hide one, which may be a mutant's extra cell.
_DOUBTFUL, _PLAIN = -5.0, 2.5
# From this a blob is kept: a missed nucleus costs more names than a false one.
_KEPT = -0.3
# What a blob gains, when it is named, by having been kept.
_CHOSEN = 1.0
# The share of neurons that fit the atlas no better than clutter does, such as the ventral cord's.
_UNUSUAL = 0.2
# The atlas does not speak for a blob with less than this share of a dim neuron's brightness.
_TOO_DIM = 0.5
# How often the atlas is matched; more gains nothing.
_MATCHES = 2
# The log odds that doubling the sensitivity adds; a guess.
_PER_DOUBLING = 1.5
# Of a bright nucleus. Fainter clutter is noise, which nobody would look for.
_VISIBLE = 0.25
# Each of these fits starts from the last, so a few steps suffice; measured on rendered stacks.
_STEPS = 4
# In nucleus radii: a seed this near a user's centre is in that nucleus. A guess.
_MARKED = 1.6


def screened(voxels: Voxels, seeds_xyz_um: np.ndarray, settings: Settings) -> Blobs:
    """Blobs at (S, 3) seeds. Only those that might be nuclei are live."""
    blobs = blobs_at(voxels, seeds_xyz_um, np.ones(len(seeds_xyz_um)), settings)
    blobs, log_odds = odds.seed_log_odds(voxels, blobs, settings.radius_um)
    log_odds += _lift(settings)
    hopeful = log_odds >= min(_HOPELESS, log_odds.max())
    return blobs.changed(hopeful, masses=np.nan).changed(~hopeful, labels=0)


def fitted_and_mended(voxels: Voxels, seeds: Blobs, settings: Settings) -> Blobs:
    """EM in turn with merging and splitting. In doubt, a nucleus is left in two parts."""
    fit, _ = fit_blobs(voxels, _without_noise(seeds), settings, max_iterations=_STEPS)
    if settings.repair:
        for mend in (repair.merge_and_drop, repair.split_pairs, repair.merge_and_drop):
            fit, _ = fit_blobs(voxels, mend(voxels, fit, settings), settings, max_iterations=_STEPS)
    return fit.blobs


def judged(voxels: Voxels, blobs: Blobs, seeds: Blobs, settings: Settings) -> Candidates:
    """The fitted `blobs`, numbered along x, with what the image says of them."""
    blobs = blobs.take(np.argsort(blobs.xyz_um[:, 0], kind="stable")).numbered()
    distinct = repair.larger_neighbours(voxels, blobs, settings.radius_um)[1]
    starts = odds.neuron_log_odds(voxels, blobs, distinct, settings.radius_um) + _lift(settings)
    return Candidates.of(blobs, starts, distinct, seeds, settings.radius_um)


def chosen_by_image(candidates: Candidates, settings: Settings) -> Blobs:
    """Only the blobs that the image shows to be likely neurons stay live."""
    log_odds = verdict.neuron_log_odds(candidates)
    return _settled(candidates, log_odds, log_odds, settings)


def chosen_with_atlas(
    voxels: Voxels, candidates: Candidates, atlas: Atlas, settings: Settings
) -> tuple[Blobs, Named | None]:
    """The same, in turn with matching the atlas to the blobs, each weighed by its odds.

    A blob gains where a neuron of its colour is expected and has no other nucleus, and loses where
    none is. Also returns the last match, for the next naming to start from.
    """
    blobs, log_odds = candidates.blobs, verdict.neuron_log_odds(candidates)
    guide, atlas_says = None, np.zeros(len(blobs))
    for _ in range(_MATCHES):
        tried = replace(blobs, neuron_odds=np.exp(log_odds)).changed(log_odds < _DOUBTFUL, labels=0)
        naming = name_nuclei(voxels, tried, atlas, settings, Decisions(), guide)
        assert naming is not None
        guide, atlas_says = Named(tried, naming), np.zeros(len(blobs))
        atlas_says[tried.live] = np.log(_UNUSUAL + (1 - _UNUSUAL) * naming.neuron_ratio)
        log_odds = verdict.neuron_log_odds(candidates, atlas_says)
    levels = brightness(blobs.cores)
    dim_neuron = np.quantile(levels, 0.05, weights=expit(log_odds), method="inverted_cdf")
    may_gain = (log_odds > _DOUBTFUL) & (levels > _TOO_DIM * dim_neuron)
    heeded = np.where(atlas_says > 0, may_gain, log_odds < _PLAIN)
    posterior = verdict.with_atlas(log_odds, atlas_says * heeded)
    return _settled(candidates, log_odds, posterior, settings), guide


def around_marks(
    voxels: Voxels, xyz_um: np.ndarray, labels: np.ndarray, seeds: Blobs, settings: Settings
) -> Blobs:
    """Nuclei fixed at the user's (M, 3) centres. Other seeds are hidden, and keep their voxels."""
    seeds = _without_noise(seeds)
    marked = blobs_at(voxels, xyz_um, labels, settings).changed(slice(None), anchored=True)
    unmarked = marked.distances_to(seeds.xyz_um).min(axis=1) > _MARKED * settings.radius_um
    others = seeds.take(unmarked).changed(slice(None), labels=0)
    return fit_blobs(voxels, marked.join(others), settings)[0].blobs


def _settled(
    candidates: Candidates, log_odds: np.ndarray, posterior: np.ndarray, settings: Settings
) -> Blobs:
    """Keep the likely blobs, and always one. Any other is clutter, or a part of its neighbour.

    A part is left out, so that the next fit gives its voxels back to the nucleus.
    """
    blobs = replace(candidates.blobs, neuron_odds=np.exp(log_odds + _CHOSEN))
    rejected = blobs.live & (posterior < min(_KEPT, posterior[blobs.live].max()))
    parts = rejected & (candidates.whole < 0.5) & settings.repair
    return _without_noise(blobs.changed(rejected, labels=0).take(~parts))


def _without_noise(blobs: Blobs) -> Blobs:
    return blobs.take(blobs.live | (brightness(blobs.cores) > _VISIBLE))


def _lift(settings: Settings) -> float:
    return _PER_DOUBLING * float(np.log2(settings.sensitivity))
