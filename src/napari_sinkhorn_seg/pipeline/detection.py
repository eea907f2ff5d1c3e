"""Which blobs there are, and which of them are nuclei: by the image, then with the atlas."""

from dataclasses import replace

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.imaging.voxels import Voxels, brightness
from napari_sinkhorn_seg.pipeline import odds, repair
from napari_sinkhorn_seg.pipeline.blobs import Blobs
from napari_sinkhorn_seg.pipeline.identity import Named, name_nuclei
from napari_sinkhorn_seg.pipeline.result import Decisions
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.pipeline.voxel_fit import blobs_at, fit_blobs

# Log odds of being a neuron, tuned on rendered stacks: below the first a seed is not fitted, and
# above the second the atlas cannot hide a blob.
_HOPELESS, _PLAIN = -4.0, 2.5
# Below these the atlas cannot make a blob a nucleus. Without white, a real neuron can be very
# faint (tuned on a real picture); with it, so faint a blob would fill a mutant's gap.
_DOUBTFUL_WITH_WHITE, _DOUBTFUL_WITHOUT = -3.0, -4.5
# How the atlas's log likelihood ratio adds to those: a logistic fit on rendered stacks.
_ATLAS_WEIGHT, _ATLAS_OFFSET = 0.7, 0.5
# The log odds from which a blob is kept. With colour, a missed nucleus costs more names than a
# false one (tuned on rendered stacks).
_KEPT_WITH_COLOUR = -0.5
# The log odds that doubling the sensitivity adds; a guess.
_PER_DOUBLING = 1.5
# Of a bright nucleus. Fainter clutter is noise, which nobody would look for.
_VISIBLE = 0.25
# Each of these fits starts from the last, so a few steps suffice; measured on rendered stacks.
_STEPS = 4
# In nucleus radii: a seed this near a user's centre is in that nucleus. A guess.
_MARKED = 1.6


def screened(voxels: Voxels, seeds_xyz_um: np.ndarray, settings: Settings) -> Blobs:
    """Blobs at (S, 3) seeds. Those that cannot be nuclei are hidden or, if faint, left out."""
    blobs = blobs_at(voxels, seeds_xyz_um, np.ones(len(seeds_xyz_um)), settings)
    blobs, log_odds = odds.seed_log_odds(voxels, blobs, settings.radius_um)
    log_odds += _lift(settings)
    hopeful = log_odds >= min(_HOPELESS, log_odds.max())
    return _hidden(blobs.changed(hopeful, masses=np.nan), ~hopeful)


def fitted_and_mended(voxels: Voxels, blobs: Blobs, settings: Settings) -> Blobs:
    """EM in turn with merging and splitting. In doubt, a nucleus is left in two parts."""
    fit, _ = fit_blobs(voxels, blobs, settings, max_iterations=_STEPS)
    if settings.repair:
        for mend in (repair.merge_and_drop, repair.split_pairs, repair.merge_and_drop):
            fit, _ = fit_blobs(voxels, mend(voxels, fit, settings), settings, max_iterations=_STEPS)
    return fit.blobs


def judged(voxels: Voxels, blobs: Blobs, settings: Settings) -> Blobs:
    """With their odds of being a neuron from the image alone, numbered along x."""
    distinct = repair.larger_neighbours(voxels, blobs, settings.radius_um)[1]
    log_odds = odds.neuron_log_odds(voxels, blobs, distinct, settings.radius_um) + _lift(settings)
    blobs = replace(blobs, neuron_odds=np.exp(log_odds))
    return blobs.take(np.argsort(blobs.xyz_um[:, 0], kind="stable")).numbered()


def chosen_by_image(voxels: Voxels, blobs: Blobs, settings: Settings) -> Blobs:
    """Only the blobs that the image shows to be likely neurons stay live."""
    return _settled(voxels, blobs, np.log(blobs.neuron_odds), settings)


def chosen_with_atlas(
    voxels: Voxels, blobs: Blobs, atlas: Atlas, settings: Settings
) -> tuple[Blobs, Named | None]:
    """The same, with the atlas's evidence on the doubtful ones.

    A blob gains where a neuron of its colour is expected and has no other nucleus, and loses where
    none is. Also returns the candidates and their naming, for the next naming to start from.
    """
    log_odds = np.log(blobs.neuron_odds)
    least = _DOUBTFUL_WITH_WHITE if np.isfinite(voxels.scales[3]) else _DOUBTFUL_WITHOUT
    candidates = replace(blobs, labels=blobs.labels * (log_odds > least))
    naming = name_nuclei(voxels, candidates, atlas, settings, Decisions())
    if naming:
        own = log_odds[candidates.live]
        weighed = own + _ATLAS_WEIGHT * np.log(naming.neuron_ratio + 1e-9) + _ATLAS_OFFSET
        log_odds[candidates.live] = np.where(own > _PLAIN, own, weighed)
    return _settled(voxels, blobs, log_odds, settings), Named(
        candidates, naming
    ) if naming else None


def around_marks(
    voxels: Voxels, xyz_um: np.ndarray, labels: np.ndarray, seeds: Blobs, settings: Settings
) -> Blobs:
    """Nuclei fixed at the user's (M, 3) centres. Other seeds are hidden, and keep their voxels."""
    marked = blobs_at(voxels, xyz_um, labels, settings).changed(slice(None), anchored=True)
    unmarked = marked.distances_to(seeds.xyz_um).min(axis=1) > _MARKED * settings.radius_um
    others = seeds.take(unmarked).changed(slice(None), labels=0)
    return fit_blobs(voxels, marked.join(others), settings)[0].blobs


def _settled(voxels: Voxels, blobs: Blobs, log_odds: np.ndarray, settings: Settings) -> Blobs:
    """Keep the likely blobs, and always one. Another joins its nucleus, or else is clutter."""
    least = _KEPT_WITH_COLOUR if voxels.has_colour else 0.0
    kept = blobs.live & (log_odds >= min(least, log_odds[blobs.live].max()))
    hosts, distinct = repair.larger_neighbours(voxels, blobs, settings.radius_um)
    parts = np.flatnonzero(blobs.live & ~kept & kept[hosts] & (distinct < 0) & settings.repair)
    blobs = repair.merged(replace(blobs, labels=blobs.labels * kept), parts, hosts)
    return _hidden(blobs, ~blobs.live)


def _hidden(blobs: Blobs, clutter: np.ndarray) -> Blobs:
    return blobs.changed(clutter, labels=0).take(~clutter | (brightness(blobs.cores) > _VISIBLE))


def _lift(settings: Settings) -> float:
    return _PER_DOUBLING * float(np.log2(settings.sensitivity))
