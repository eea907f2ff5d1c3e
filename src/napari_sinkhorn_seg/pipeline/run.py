"""The stages in order: features, seeds, voxel EM, names, repair, and EM under the atlas."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.features import extract_features
from napari_sinkhorn_seg.imaging.seeds import Seeds
from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.imaging.voxels import Voxels
from napari_sinkhorn_seg.pipeline import checks, repair
from napari_sinkhorn_seg.pipeline.blobs import Blobs
from napari_sinkhorn_seg.pipeline.granules import granules
from napari_sinkhorn_seg.pipeline.identity import atlas_prior, name_blobs
from napari_sinkhorn_seg.pipeline.measure import Decisions, measure_nuclei
from napari_sinkhorn_seg.pipeline.outlines import Outlines
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.pipeline.voxel_fit import blobs_at, fit_blobs

Progress = Callable[[float, str], None]

DEFAULT_SETTINGS = Settings()
_FINAL_ITERATIONS = 40
_NO_COLOUR = "No channels are set as red, green and blue, so the nuclei are left unnamed."


def segment(
    stack: Stack,
    atlas: Atlas,
    settings: Settings = DEFAULT_SETTINGS,
    *,
    within: np.ndarray | None = None,
    centres: Cells | None = None,
    progress: Progress | None = None,
) -> Result:
    """Find, outline and name the nuclei of `stack`.

    Args:
        within: (y, x) or (z, y, x) bool; nuclei are sought only there.
        centres: the user's own, in place of detection. They stay put and their names are pinned.
        progress: called with the share done and the stage's name; raise from it to cancel.
    """
    report: Progress = progress or (lambda share, stage: None)
    checks.check_resolution(stack, settings)
    allowed = checks.allowed_region(stack, within)
    given, names, left_out = (
        (np.zeros((0, 3)), [], ())
        if centres is None
        else checks.usable_centres(stack, centres, allowed)
    )
    report(0.0, "Finding nuclei")
    features = extract_features(
        stack,
        settings.radius_um,
        allowed,
        given,
        lambda share: report(0.45 * share, "Finding nuclei"),
    )
    voxels, seeds = features.voxels, features.seeds
    for centre in given:
        voxels = voxels.including(centre, settings.radius_um)
    pins = {label: name for label, name in enumerate(names, start=1) if name}

    report(0.45, "Outlining nuclei")
    clear = seeds.clear(settings.sensitivity)
    if centres is None:
        blobs = _confined(detect(voxels, seeds.xyz_um[clear], settings), allowed, stack)
    else:
        blobs = _around_centres(voxels, given, seeds.xyz_um[clear], settings)

    report(0.65, "Naming neurons")
    naming = name_blobs(voxels, blobs, atlas, settings, pins)
    if naming and settings.repair and centres is None:
        report(0.8, "Looking for missing neurons")
        faint = Seeds(seeds.xyz_um[~clear], seeds.strength[~clear])
        born = repair.births(voxels, blobs, faint, naming, settings)
        if len(born):
            before = (blobs, naming)
            blobs = blobs.join(_numbered(born, after=blobs.labels.max()))
            blobs = _granules_hidden(voxels, fit_blobs(voxels, blobs, settings)[0].blobs)
            blobs = _confined(repair.merge_and_drop(voxels, blobs, settings), allowed, stack)
            naming = name_blobs(voxels, blobs, atlas, settings, pins, before)

    report(0.88, "Fitting to the atlas")
    prior = atlas_prior(voxels, blobs, atlas, naming)
    fit, convergence = fit_blobs(
        voxels, blobs, settings, prior=prior, max_iterations=_FINAL_ITERATIONS
    )
    naming = name_blobs(voxels, fit.blobs, atlas, settings, pins, (blobs, naming))
    fit = replace(fit, blobs=_numbered(fit.blobs))
    decisions = Decisions(pins, {}, dict.fromkeys(pins, "confirmed"))
    nuclei = measure_nuclei(
        Outlines(voxels, fit, None), naming, atlas, stack.channels, decisions, {}
    )
    report(1.0, "Done")
    return Result(
        nuclei=nuclei,
        naming=naming,
        atlas=atlas,
        settings=settings,
        channels=stack.channels,
        origin=stack.origin,
        projection=features.picture,
        notices=(*stack.notices, *features.warnings, *left_out, *(() if naming else [_NO_COLOUR])),
        convergence=convergence,
        next_label=len(nuclei) + 1,
        voxels=voxels,
        fit=fit,
    )


def detect(voxels: Voxels, seeds_xyz_um: np.ndarray, settings: Settings) -> Blobs:
    """Blobs fitted from seeds (S, 3) and mended, as far as that can go without names."""
    blobs = blobs_at(voxels, seeds_xyz_um, np.ones(len(seeds_xyz_um)), settings)
    fit, _ = fit_blobs(voxels, blobs, settings)
    if settings.repair:
        fit, _ = fit_blobs(voxels, repair.merge_and_drop(voxels, fit.blobs, settings), settings)
    blobs = _granules_hidden(voxels, fit.blobs)
    if settings.repair:
        fit, _ = fit_blobs(voxels, repair.merge_and_drop(voxels, blobs, settings), settings)
        fit, _ = fit_blobs(voxels, repair.split_pairs(voxels, fit, settings), settings)
        blobs = repair.merge_and_drop(voxels, fit.blobs, settings)
    return _numbered(blobs.take(np.argsort(blobs.xyz_um[:, 0], kind="stable")))


def _around_centres(
    voxels: Voxels, centres_xyz_um: np.ndarray, seeds_xyz_um: np.ndarray, settings: Settings
) -> Blobs:
    """Nuclei at the centres. Whatever else is bright is hidden, and keeps its own voxels."""
    count = len(centres_xyz_um)
    marked = blobs_at(voxels, centres_xyz_um, np.arange(1, count + 1), settings)
    unmarked = marked.distances_to(seeds_xyz_um).min(axis=1) > 1.6 * settings.radius_um
    others = blobs_at(voxels, seeds_xyz_um[unmarked], np.zeros(unmarked.sum()), settings)
    blobs = replace(marked, anchored=np.ones(count, bool)).join(others)
    return fit_blobs(voxels, blobs, settings)[0].blobs


def _granules_hidden(voxels: Voxels, blobs: Blobs) -> Blobs:
    return blobs.changed(granules(voxels, blobs), labels=0)


def _confined(blobs: Blobs, allowed: np.ndarray, stack: Stack) -> Blobs:
    """Hide the nuclei that only reach into the region."""
    blobs = blobs.changed(~checks.in_region(blobs.xyz_um, allowed, stack.voxel_size_um), labels=0)
    if not blobs.live.any():
        raise InputError("No nucleus lies in the drawn region. Draw it around the head.")
    return blobs


def _numbered(blobs: Blobs, after: int = 0) -> Blobs:
    return blobs.changed(blobs.live, labels=after + 1 + np.arange(blobs.live.sum()))


def warm_up() -> None:
    """Compile or load every loop that a run needs, so that the first real one starts at once."""
    offsets = np.indices((8, 40, 40)) * [[[[1.0]]], [[[0.3]]], [[[0.3]]]] - [
        [[[4]]],
        [[[6]]],
        [[[6]]],
    ]
    spot = 100 + 500 * np.exp(-0.5 * (offsets**2).sum(axis=0))
    data = np.random.default_rng(0).poisson([spot] * 4).astype(np.uint16)
    segment(Stack(data, (1.0, 0.3, 0.3), Channels(0, 1, 2, 3)), bundled_atlas())
