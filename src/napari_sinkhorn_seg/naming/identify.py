"""Name the cells of one animal."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from napari_sinkhorn_seg.atlas.cells import MAX_CELLS
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.names import members
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.naming import confidence
from napari_sinkhorn_seg.naming.answers import NAME_RIGHT, Answers, never_newly_sure
from napari_sinkhorn_seg.naming.calibration import name_probabilities
from napari_sinkhorn_seg.naming.problem import CellsInView, Pins
from napari_sinkhorn_seg.naming.regions import SEVERAL_WARNING, find_animal, same_animal
from napari_sinkhorn_seg.naming.registration import likeliest
from napari_sinkhorn_seg.naming.result import SURE, Hand, Naming
from napari_sinkhorn_seg.naming.settling import Region, corrections, settle
from napari_sinkhorn_seg.threads import serial_algebra

# Four points fix an affine pose.
_FEWEST_FOR_A_POSE = 4
# Only a person's name is certain, so ours must read below 1 even when rounded to two digits.
_MOST_CONFIDENCE = 0.99


def name_cells(
    xyz_um: np.ndarray,
    colours: np.ndarray,
    atlas: Atlas,
    *,
    handedness: str = "auto",
    pins: Mapping[int, str] | None = None,
    hints: Mapping[int, str] | None = None,
    beliefs: Mapping[int, tuple[str, ...]] | None = None,
    absent: Collection[str] = (),
    recoloured: Collection[str] = (),
    resembles: Collection[tuple[str, str]] = (),
    neuron_odds: np.ndarray | None = None,
    white: np.ndarray | None = None,
    volumes_um3: np.ndarray | None = None,
    animal: int | None = None,
    start: Naming | None = None,
) -> Naming:
    """Name N cells that lie in any pose. Cells that fit poorly get a draft and a warning.

    Args:
        xyz_um: (N, 3) centres.
        colours: (N, 3) linear red, green and blue, each on any scale and offset.
        atlas: each of its regions is looked for. The answer's columns are all of its neurons.
        handedness: "auto", "right" or "left".
        pins: names by row that are not to change; "" for a cell that is no neuron of the atlas.
            One that only accepts the name that was shown affects just its rivals for that name.
        hints: names by row that are unsure. Each raises its pair's odds, and can be overturned.
        beliefs: a person's doubtful answers by row, as the names that each allows: one for
            "probably", several for a class, none for "probably no neuron". Each weighs as a hint,
            and the cell takes a name that it allows. No hint or belief makes any name sure.
        absent: neurons, or pairs such as "RIA", whose names no cell gets unless it is pinned.
        recoloured: neurons or pairs whose colour is not trusted, so that their place names them.
        resembles: for any of those, its name and that of a class whose colour it seems to have.
        neuron_odds: (N,) each cell's prior odds of being a neuron and not clutter; None if all are.
        white, volumes_um3: (N,) or None; used if the atlas has learned them.
        animal: which of several to name, from 1 for the most complete; None for the one that holds
            the pins, or else the first.
        start: an earlier answer, of either hand, with its rows moved to these cells and zeros for
            new ones. It replaces the search for regions and poses.
    """
    xyz_um, colours = _checked(xyz_um, "position"), _checked(colours, "colour")
    if len(colours) != len(xyz_um):
        raise InputError(
            f"There are {len(xyz_um)} positions and {len(colours)} colours. Pair them."
        )
    if handedness not in ("auto", "right", "left"):
        raise InputError(f"Handedness cannot be {handedness!r}. Choose one of: auto, right, left.")
    fixed = Pins.of(pins or {}, len(xyz_um), atlas.names)
    lacking = np.array(members(absent, atlas.names))
    lacking[fixed.columns] = False
    answers = Answers.of(hints or {}, beliefs or {}, len(xyz_um), atlas.names)
    answers = answers.without(list(fixed.names), [*fixed.columns, *np.flatnonzero(lacking)])
    blank = _blank(xyz_um, atlas, handedness, fixed, answers)
    if obstacle := _obstacle(xyz_um, colours):
        which = "other cells" if any(blank.names) else "cells"
        return replace(blank, warnings=(f"The {which} are left unnamed: {obstacle}",))
    if fixed.names and not start:
        shown = name_cells(
            xyz_um,
            colours,
            atlas,
            handedness=handedness,
            absent=absent,
            recoloured=recoloured,
            resembles=resembles,
            neuron_odds=neuron_odds,
            white=white,
            volumes_um3=volumes_um3,
            animal=animal,
        )
        start = shown if _only_repeat(fixed, shown) else None
    corrected = corrections(fixed.names, start, atlas)
    weights = np.ones(len(xyz_um))
    if neuron_odds is not None:
        weights -= 1 / (1 + np.maximum(neuron_odds, 1e-6))
        weights[[row for row in fixed.rows if row in corrected]] = 1
    view = CellsInView(
        xyz_um=xyz_um,
        colours=colours,
        weights=weights,
        white=white,
        volumes_um3=volumes_um3,
        pins=corrected,
        absent=absent,
        recoloured=recoloured,
        resembles=resembles,
    )
    with serial_algebra():
        same = start and animal in (None, start.animal) and same_animal(view, atlas, start)
        found = same or find_animal(view, atlas, animal)
        regions, sides = settle(view, found.regions, handedness, fixed.names)
        if start and same:
            # Edits change neither the channels nor the number of animals.
            lasting = (confidence.CHANNELS_WARNING, SEVERAL_WARNING)
            warnings = [text for text in start.warnings if text.startswith(lasting)]
        else:
            warnings = [*confidence.check_channels(likeliest(*regions[0].hands)), *found.warnings]
        given = handedness != "auto"
        if given:
            warnings += confidence.check_hand(sides.hand, sides.opposition)
        blank = replace(
            blank,
            handedness=sides.hand,
            handedness_probability=1.0 if given else sides.probability,
            right_log_odds=sides.cells,
            warnings=tuple(warnings),
            animals=found.count,
            animal=found.number,
        )
        earlier = _earlier_columns(start if same else None, sides.hand, atlas)
        return _named(blank, view, regions, atlas, fixed, answers, earlier)


def _named(
    blank: Naming,
    view: CellsInView,
    regions: list[Region],
    atlas: Atlas,
    pins: Pins,
    answers: Answers,
    earlier: Mapping[int, int],
) -> Naming:
    """Fill `blank`, which has the hand and the animal, in from the fitted regions."""
    misordered = any(text.startswith(confidence.CHANNELS_WARNING) for text in blank.warnings)
    ceiling = confidence.WITH_WRONG_CHANNELS if misordered else 1.0
    sound = [min(region.soundness, ceiling) for region in regions]
    doubt = 1 - blank.handedness_probability

    # Names are chosen as if the fit and its hand were right, so that they agree with each other.
    if_right, probabilities, unswayed, unaided = np.zeros((4, *blank.match.shape))
    region_of_cell = np.full(len(blank.names), "", object)
    warnings = []
    for region, soundness in zip(regions, sound, strict=True):
        fit, part = region.fit, region.start.atlas
        if not misordered:
            warnings += confidence.check_fit(fit, soundness)
        rows, columns = fit.problem.rows, np.array(atlas.regions) == part.region
        block = np.ix_(rows, columns)
        held = fit.problem.pins_among(pins.names)
        calibrated = partial(name_probabilities, fit, view)
        plain = calibrated(held)
        if_right[block] = swayed = calibrated(held, answers.odds[block]) if answers.given else plain
        free = calibrated(Pins.of({}, 0, ())) if held.names else plain
        for whole, chances in ((probabilities, swayed), (unswayed, plain), (unaided, free)):
            either_hand = (1 - doubt) * chances + doubt * chances[:, part.partners]
            whole[block] = soundness * either_hand * ~fit.problem.absent
        region_of_cell[rows] = part.region
        if len(regions) == blank.animals == 1:
            # With nothing else in view, a cell far from this region is as suspect as any stray.
            blank.neuron_ratio[:] = fit.neuron_ratio.min()
        blank.neuron_ratio[rows] = fit.neuron_ratio
        blank.match[block] = region.start.plan
        blank.expected_xyz_um[columns] = fit.xyz_um
        blank.expected_covariances[columns] = fit.covariances
        blank.expected_colours[columns] = fit.problem.colour_scale.restore(fit.colours)
        blank.presence[columns] = fit.presence

    probabilities = never_newly_sure(pins.impose(probabilities), pins.impose(unswayed))
    probabilities = pins.impose(np.minimum(probabilities, _MOST_CONFIDENCE))
    chosen = confidence.assign(pins.impose(if_right), earlier, answers.allowed)
    names, confidences = _spelled(chosen, probabilities, atlas, pins, answers)
    return replace(
        blank,
        names=names,
        confidence=confidences,
        probabilities=probabilities,
        unaided=np.minimum(unaided, _MOST_CONFIDENCE),
        warnings=(*warnings, *blank.warnings),
        neuron_ratio=max(sound) * blank.neuron_ratio + 1 - max(sound),
        regions=tuple(region_of_cell),
        soundness=max(sound),
    )


def _only_repeat(pins: Pins, shown: Naming) -> bool:
    """Whether names that came with the cells merely accept those that are `shown` without them.

    Several that settle unsure cells are a person's own knowledge, which should help the fit.
    """
    agree = all(shown.names[row] == name for row, name in pins.names.items())
    return agree and (not pins.fix_a_pose or bool(shown.confidence[pins.rows].min() >= SURE))


def _spelled(
    chosen: Mapping[int, int], probabilities: np.ndarray, atlas: Atlas, pins: Pins, answers: Answers
) -> tuple[tuple[str, ...], np.ndarray]:
    """Each cell's name and confidence, from the columns `chosen` by row and what people said."""
    names, confidences = [""] * len(probabilities), np.zeros(len(probabilities))
    for row, column in chosen.items():
        names[row], confidences[row] = atlas.names[column], probabilities[row, column]
    for row, name in answers.other_names.items():
        names[row], confidences[row] = name, NAME_RIGHT * (1 - probabilities[row].sum())
    for row, name in pins.names.items():
        names[row], confidences[row] = name, bool(name)
    return tuple(names), confidences


def _blank(
    xyz_um: np.ndarray, atlas: Atlas, handedness: str, pins: Pins, answers: Answers
) -> Naming:
    """The answer where nothing is found: the only names are those that people gave."""
    plan = np.zeros((len(xyz_um), len(atlas.names)))
    probabilities = pins.impose(plan.copy())
    chosen = confidence.assign(probabilities, {}, answers.allowed)
    names, confidences = _spelled(chosen, probabilities, atlas, pins, answers)
    return Naming(
        names=names,
        confidence=confidences,
        probabilities=probabilities,
        match=plan,
        handedness="left" if handedness == "left" else "right",
        handedness_probability=0.5 if handedness == "auto" else 1.0,
        right_log_odds=0.0,
        expected_xyz_um=atlas.xyz_um + xyz_um.sum(axis=0) / max(len(names), 1),
        expected_covariances=atlas.position.covariances.copy(),
        expected_colours=atlas.colours,
        presence=np.zeros(len(atlas.names)),
        neuron_ratio=np.ones(len(names)),
        regions=("",) * len(names),
        neurons=atlas.names,
        soundness=0.0,
    )


def _obstacle(xyz_um: np.ndarray, colours: np.ndarray) -> str:
    if len(xyz_um) < _FEWEST_FOR_A_POSE:
        return f"naming needs at least {_FEWEST_FOR_A_POSE} cells, and there are {len(xyz_um)}."
    if len(xyz_um) > MAX_CELLS:
        return f"{len(xyz_um)} are far more than one animal has. Keep only its head or its tail."
    if not 1 <= (length := np.ptp(xyz_um, axis=0).max()) <= 1e5:
        return f"they span {length:.3g} µm, which no worm does. Check the units of the positions."
    if not np.ptp(colours, axis=0).any():
        return "they all have the same colour. Check the colour channels."
    return ""


def _checked(values: np.ndarray, what: str) -> np.ndarray:
    array = np.asarray(values, float)
    if array.ndim != 2 or array.shape[1] != 3 or not np.isfinite(array).all():
        raise InputError(f"A {what} is missing or not a number. Give three numbers for each cell.")
    return array


def _earlier_columns(start: Naming | None, hand: Hand, atlas: Atlas) -> dict[int, int]:
    names = start.names if start and start.handedness == hand else ()
    return {row: atlas.names.index(name) for row, name in enumerate(names) if name in atlas.names}
