"""Name the cells of one animal."""

from collections.abc import Mapping
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from napari_sinkhorn_seg.atlas.cells import MAX_CELLS
from napari_sinkhorn_seg.atlas.frame import mirror_rows
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.naming.cloud import Cloud
from napari_sinkhorn_seg.naming.confidence import assign, calibrated, logistic
from napari_sinkhorn_seg.naming.diagnosis import check_fit, check_hand
from napari_sinkhorn_seg.naming.pins import Pins
from napari_sinkhorn_seg.naming.registration import fit_both_hands, right_log_odds
from napari_sinkhorn_seg.naming.result import Hand, Naming

_FEWEST_CELLS = 4


def name_cells(
    xyz_um: np.ndarray,
    colours: np.ndarray,
    atlas: Atlas,
    *,
    handedness: str = "auto",
    pins: Mapping[int, str] | None = None,
    hints: Mapping[int, str] | None = None,
    neuron_odds: np.ndarray | None = None,
    animal: int | None = None,
    start: Naming | None = None,
) -> Naming:
    """Name N cells that lie in any pose. Cells that cannot be named get a warning, not an error.

    Args:
        xyz_um: (N, 3) centres.
        colours: (N, 3) linear red, green and blue, each on any scale and offset.
        handedness: "auto", "right" or "left".
        pins: names by row that are not to change; "" for a cell that is no neuron of the atlas.
        hints: names by row that are unsure. Each raises its pair's odds, and can be overturned.
        neuron_odds: (N,) each cell's prior odds of being a neuron and not clutter; None if all are.
        animal: which of several animals to name, from 1; None for the most complete.
        start: an earlier answer, of either hand, with its rows moved to these cells and zeros for
            new ones. It replaces the search for the pose.
    """
    xyz_um, colours = _checked(xyz_um, "position"), _checked(colours, "colour")
    if len(colours) != len(xyz_um):
        raise InputError(
            f"There are {len(xyz_um)} positions and {len(colours)} colours. Pair them."
        )
    if handedness not in ("auto", "right", "left"):
        raise InputError(f"Handedness cannot be {handedness!r}. Choose one of: auto, right, left.")
    fixed = Pins.of(pins or {}, len(xyz_um), atlas.names)
    fixed = fixed.with_hints(hints or {}, atlas.names)
    weights = np.ones(len(xyz_um))
    if neuron_odds is not None:
        weights -= 1 / (1 + np.maximum(neuron_odds, 1e-6))
        weights[fixed.rows] = 1
    if obstacle := _obstacle(xyz_um, colours):
        return _unnamed(xyz_um, atlas, handedness, fixed, obstacle)
    if start is not None and start.match.sum() < _FEWEST_CELLS / 2:
        start = None
    # The matrices are too small to gain from threads, and sums then never change their order.
    with _threads().limit(limits=1, user_api="blas"):
        return _named(Cloud.of(xyz_um, colours, weights), atlas, handedness, fixed, start)


def _named(cloud: Cloud, atlas: Atlas, handedness: str, pins: Pins, start: Naming | None) -> Naming:
    restart = (1.0 if start.handedness == "right" else -1.0, start.match) if start else None
    right, left = fit_both_hands(cloud, atlas, pins, restart)
    log_odds = right_log_odds(right, left, pins)
    given = handedness != "auto"
    is_right = handedness == "right" if given else log_odds >= 0
    hand: Hand = "right" if is_right else "left"
    fit, other = (right, left) if is_right else (left, right)

    reliability, warnings = check_fit(cloud, atlas, fit, start)
    log_odds *= reliability
    hand_probability = logistic(log_odds if is_right else -log_odds)
    warnings = warnings or check_hand(hand, hand_probability, given=given)
    partners = mirror_rows(atlas.names)
    probabilities = calibrated(fit, pins, partners)
    columns = assign(probabilities, _earlier_columns(start, hand, atlas))
    if not given:
        probabilities *= hand_probability
        probabilities += (1 - hand_probability) * calibrated(other, pins, partners)
    probabilities = pins.impose(reliability * probabilities)

    names, confidence = _pinned(pins, len(probabilities))
    for row, column in columns.items():
        names[row], confidence[row] = atlas.names[column], probabilities[row, column]
    return Naming(
        names=tuple(names),
        confidence=confidence,
        probabilities=probabilities,
        match=fit.plan,
        handedness=hand,
        handedness_probability=1.0 if given else hand_probability,
        right_log_odds=log_odds,
        expected_xyz_um=fit.xyz_um + cloud.centre_um,
        expected_covariances=fit.covariances,
        expected_colours=cloud.colour_scale.restore(fit.colours),
        presence=fit.presence,
        warnings=tuple(warnings),
        neuron_ratio=reliability * fit.neuron_ratio + 1 - reliability,
        regions=(atlas.region,) * len(names),
    )


def _unnamed(xyz_um: np.ndarray, atlas: Atlas, handedness: str, pins: Pins, why: str) -> Naming:
    names, confidence = _pinned(pins, len(xyz_um))
    plan = np.zeros((len(names), len(atlas.names)))
    return Naming(
        names=tuple(names),
        confidence=confidence,
        probabilities=pins.impose(plan.copy()),
        match=plan,
        handedness="left" if handedness == "left" else "right",
        handedness_probability=0.5 if handedness == "auto" else 1.0,
        right_log_odds=0.0,
        expected_xyz_um=atlas.xyz_um + xyz_um.sum(axis=0) / max(len(names), 1),
        expected_covariances=atlas.position.covariances,
        expected_colours=atlas.colours,
        presence=np.zeros(len(atlas.names)),
        warnings=(f"The cells are left unnamed: {why}",),
        neuron_ratio=np.ones(len(names)),
        regions=("",) * len(names),
    )


def _obstacle(xyz_um: np.ndarray, colours: np.ndarray) -> str:
    if len(xyz_um) < _FEWEST_CELLS:
        return f"naming needs at least {_FEWEST_CELLS} cells, and there are {len(xyz_um)}."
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


def _pinned(pins: Pins, count: int) -> tuple[list[str], np.ndarray]:
    names = [pins.names.get(row, "") for row in range(count)]
    return names, np.array([bool(name) for name in names], float)


def _earlier_columns(start: Naming | None, hand: Hand, atlas: Atlas) -> dict[int, int]:
    names = start.names if start and start.handedness == hand else ()
    return {row: atlas.names.index(name) for row, name in enumerate(names) if name in atlas.names}


@cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()
