"""A run: the steps of docs/developer/method.md, in order."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.features import Features, extract_features
from napari_sinkhorn_seg.imaging.stack import Stack, stack_positions
from napari_sinkhorn_seg.imaging.survey import Survey, survey
from napari_sinkhorn_seg.imaging.voxels import Voxels
from napari_sinkhorn_seg.mixture.model import Convergence
from napari_sinkhorn_seg.naming.result import found_only
from napari_sinkhorn_seg.pipeline import detection, inputs, plausibility
from napari_sinkhorn_seg.pipeline.blobs import Blobs
from napari_sinkhorn_seg.pipeline.identity import Named, atlas_prior, name_nuclei
from napari_sinkhorn_seg.pipeline.inputs import Marks
from napari_sinkhorn_seg.pipeline.outlines import Outlines
from napari_sinkhorn_seg.pipeline.result import Decisions, Result, measure_nuclei
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.pipeline.verdict import Candidates
from napari_sinkhorn_seg.pipeline.voxel_fit import VoxelFit, fit_blobs
from napari_sinkhorn_seg.threads import serial_algebra

Progress = Callable[[float, str], None]

DEFAULT_SETTINGS = Settings()
# µm, from a first-stage larva to an old adult. An estimate beyond that is of something else.
_PLAUSIBLE_RADIUS = (0.7, 2.5)
# Rendered stacks settle within ten steps.
_FINAL_STEPS = 40
_NO_COLOUR = "No channels are set as red, green and blue, so the nuclei are left unnamed."


@serial_algebra()
def segment(
    stack: Stack,
    atlas: Atlas,
    settings: Settings = DEFAULT_SETTINGS,
    *,
    within: np.ndarray | None = None,
    centres: Cells | None = None,
    labels: np.ndarray | None = None,
    progress: Progress | None = None,
) -> Result:
    """Find, outline and name the nuclei of `stack`.

    Args:
        within: (y, x) or (z, y, x) bool; nuclei are sought only there.
        centres: the user's own, in place of detection. They stay put, and sure names are pinned.
        labels: (z, y, x) the user's own masks, likewise. They keep their outlines and values.
        progress: called with the share done and the stage's name; raise from it to cancel.
    """
    report: Progress = progress or (lambda share, stage: None)
    inputs.check_resolution(stack, settings)
    atlas, allowed = atlas.select(settings.region), inputs.allowed_region(stack, within)
    marks = inputs.given_marks(stack, centres, labels, allowed)
    decisions, masks = (marks.decisions, marks.masks) if marks else (Decisions(), None)

    report(0.0, "Finding nuclei")
    surveyed, estimated = survey(stack), settings.nucleus_radius_um is None
    settings = with_radius(settings, surveyed)
    features = find_features(stack, surveyed, settings, allowed, marks, report)

    report(0.5, "Outlining nuclei")
    if marks:
        voxels, blobs, notices = blobs_from_marks(stack, features, marks, settings)
        report(0.7, "Matching the atlas")
        guide = match_marks(voxels, blobs, atlas, settings, decisions)
    else:
        voxels, candidates, notices = features.voxels, detect(features, settings, allowed), ()
        report(0.7, "Matching the atlas")
        blobs, guide = choose_nuclei(voxels, candidates, atlas, settings)

    report(0.85, "Fitting to the atlas")
    fit, convergence = fit_to_atlas(voxels, blobs, guide, atlas, settings)

    report(0.9, "Naming neurons")
    naming = name_nuclei(voxels, fit.blobs, atlas, settings, decisions, guide)
    if not stack.channels.has_colour:
        notices += (_NO_COLOUR,)
    centres_xyz_um = fit.blobs.xyz_um[fit.blobs.live]
    few = plausibility.too_few(len(centres_xyz_um), naming, atlas)
    if within is None and not marks:
        notices += few
    is_whole = within is None and not few
    notices += plausibility.odd_voxel_size(stack, surveyed, centres_xyz_um, naming, is_whole)
    if naming:
        naming, atlas = found_only(naming, atlas)
    if not marks:
        fit = replace(fit, blobs=fit.blobs.numbered())

    outlines = Outlines(voxels, fit, masks)
    nuclei = measure_nuclei(outlines, naming, atlas, stack.channels, decisions, {})
    report(1.0, "Done")
    return Result(
        nuclei=nuclei,
        naming=naming,
        atlas=atlas,
        settings=settings,
        radius_estimated=estimated,
        channels=stack.channels,
        origin=stack.origin,
        fingerprint=stack.fingerprint,
        projection=surveyed.picture(),
        notices=(*stack.notices, *features.warnings, *notices),
        convergence=convergence,
        next_label=nuclei[-1].label + 1,
        voxels=voxels,
        fit=fit,
        given_masks=masks,
        absent_names=tuple(sorted(decisions.absent)),
        reporter_threshold=centres.reporter_threshold if centres else None,
    )


def with_radius(settings: Settings, surveyed: Survey) -> Settings:
    """With the radius that the stack shows, unless the user has set one."""
    estimate = surveyed.radius_um and round(
        float(np.clip(surveyed.radius_um, *_PLAUSIBLE_RADIUS)), 2
    )
    return replace(
        settings, nucleus_radius_um=settings.nucleus_radius_um or estimate or settings.radius_um
    )


def find_features(
    stack: Stack,
    surveyed: Survey,
    settings: Settings,
    allowed: np.ndarray,
    marks: Marks | None,
    report: Progress,
) -> Features:
    """The foreground and the seeds of the `allowed` (z, y, x) region, and of any marks."""
    covered = None
    if marks and marks.masks:
        covered = stack_positions(marks.masks.zyx(allowed.shape), stack.voxel_size_um)
    return extract_features(
        stack,
        surveyed,
        settings.radius_um,
        within_yx=np.logical_or.reduce(allowed),
        centres_xyz_um=marks.xyz_um if marks else None,
        covered_xyz_um=covered,
        report=lambda share: report(0.5 * share, "Finding nuclei"),
    )


def detect(features: Features, settings: Settings, allowed: np.ndarray | None = None) -> Candidates:
    """Fitted blobs, with what the image says of each. Those outside `allowed` are hidden."""
    voxels, grid = features.voxels, features.voxels.grid
    seeds = detection.screened(voxels, features.seeds_xyz_um, settings)
    blobs = detection.fitted_and_mended(voxels, seeds, settings)
    candidates = detection.judged(voxels, blobs, seeds, settings)
    blobs = candidates.blobs
    if allowed is not None:
        inside = inputs.in_region(grid.in_stack(blobs.xyz_um), allowed, grid.stack_voxel_um)
        blobs = blobs.changed(~inside, labels=0)
    if not blobs.live.any():
        raise InputError("No nucleus lies in the drawn region. Draw it around the head.")
    return replace(candidates, blobs=blobs)


def blobs_from_marks(
    stack: Stack, features: Features, marks: Marks, settings: Settings
) -> tuple[Voxels, Blobs, tuple[str, ...]]:
    """The foreground with a ball at each mark, a blob for each, and notices on the marks."""
    voxels, grid = features.voxels, features.voxels.grid
    seeds = detection.screened(voxels, features.seeds_xyz_um, settings)
    spots_xyz_um = grid.in_stack(seeds.xyz_um[seeds.live])
    notices = marks.notices + inputs.check_on_nuclei(stack, marks, spots_xyz_um, settings.radius_um)
    xyz_um = grid.held_still(marks.xyz_um)
    voxels = voxels.including(xyz_um, settings.radius_um)
    return voxels, detection.around_marks(voxels, xyz_um, marks.labels, seeds, settings), notices


def match_marks(
    voxels: Voxels, blobs: Blobs, atlas: Atlas, settings: Settings, decisions: Decisions
) -> Named | None:
    """The atlas's match to the user's own nuclei, if it guides."""
    naming = settings.atlas_guides and name_nuclei(voxels, blobs, atlas, settings, decisions)
    return Named(blobs, naming) if naming else None


def choose_nuclei(
    voxels: Voxels, candidates: Candidates, atlas: Atlas, settings: Settings
) -> tuple[Blobs, Named | None]:
    """Decide which blobs are nuclei. If the atlas guides, also its match to the candidates."""
    if settings.atlas_guides and voxels.has_colour:
        return detection.chosen_with_atlas(voxels, candidates, atlas, settings)
    return detection.chosen_by_image(candidates, settings), None


def fit_to_atlas(
    voxels: Voxels, blobs: Blobs, guide: Named | None, atlas: Atlas, settings: Settings
) -> tuple[VoxelFit, Convergence]:
    """MAP Sinkhorn EM, with the atlas as prior on each blob that has a name in `guide`."""
    prior = atlas_prior(voxels, blobs, atlas, guide) if guide else None
    return fit_blobs(voxels, blobs, settings, prior=prior, max_iterations=_FINAL_STEPS)
