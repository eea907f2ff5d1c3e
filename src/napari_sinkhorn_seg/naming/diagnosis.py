"""Notice when naming has failed, and say why."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.naming.cloud import Cloud
from napari_sinkhorn_seg.naming.confidence import logistic
from napari_sinkhorn_seg.naming.density import student
from napari_sinkhorn_seg.naming.matching import sinkhorn
from napari_sinkhorn_seg.naming.pins import Pins
from napari_sinkhorn_seg.naming.refinement import Fit
from napari_sinkhorn_seg.naming.registration import CONVINCING, first_fit
from napari_sinkhorn_seg.naming.result import Hand, Naming

_COLOURS = ("red", "green", "blue")
_CHANNELS_WARNING = "The colour channels seem to be in the wrong order."
# Clouds that are no worm reach a quality of about 0.3; real heads have 0.8 to 6.
_DOUBTFUL_QUALITY = 0.5
_QUALITY_WIDTH = 0.1
_TRUSTED = 0.85
_RELIABILITY_WITH_WRONG_CHANNELS = 0.4
# What another channel order must gain: in quality, and in evidence over the whole animal.
_CLEAR_QUALITY = 0.4
_CLEAR_EVIDENCE = 20.0
_SURE_OF_HAND = 0.9


def check_fit(
    cloud: Cloud, atlas: Atlas, fit: Fit, start: Naming | None
) -> tuple[float, list[str]]:
    """The probability that the fit is sound, and warnings. Edits do not reorder the channels."""
    reliability = logistic((fit.quality - _DOUBTFUL_QUALITY) / _QUALITY_WIDTH)
    if start is not None:
        warnings = [text for text in start.warnings if text.startswith(_CHANNELS_WARNING)]
    else:
        order = _better_order(cloud, atlas, fit)
        warnings = [_describe_order(order)] if order else []
    if warnings:
        return min(reliability, _RELIABILITY_WITH_WRONG_CHANNELS), warnings
    if reliability < _TRUSTED:
        warnings.append(
            f"These {len(fit.plan)} cells fit the {atlas.region} atlas poorly, so their names are "
            f"unreliable. Check that they are the {atlas.region} of one NeuroPAL animal, and check "
            "the atlas, the colour channels and the voxel size."
        )
    return reliability, warnings


def check_hand(hand: Hand, probability: float, *, given: bool) -> list[str]:
    """Warnings about a hand for which the cells themselves give this probability."""
    if not given and probability < _SURE_OF_HAND:
        return [
            f"The handedness is in doubt: {hand}-handed with probability {probability:.2f}. If it "
            "is wrong, every L and R is swapped. It is usually fixed for a microscope: find it "
            "once and set it."
        ]
    if given and probability < 1 - _SURE_OF_HAND:
        return [
            f"The handedness is set to {hand}, but these cells suggest the opposite, with "
            f"probability {1 - probability:.2f}. Check the setting: if it is wrong, every L and R "
            "is swapped."
        ]
    return []


def _better_order(cloud: Cloud, atlas: Atlas, fit: Fit) -> tuple[int, ...] | None:
    """The columns to read as red, green and blue, if another order fits far better."""
    orders = list(permutations(range(3)))
    if fit.quality >= CONVINCING:
        # The pose is then right whatever the order, so all orders can be screened at that pose.
        near = student(cloud.xyz_um, fit.xyz_um, fit.covariances)[0]
        reordered = np.array([cloud.colours[:, order] for order in orders])
        odds = student(reordered, atlas.colour.mean, atlas.colour.covariances)[0] * near
        best = sinkhorn(odds / cloud.background[:, None])[1].argmax()
        orders = [orders[0], orders[best]] if best else orders[:1]
    free = Pins.of({}, len(cloud.xyz_um), atlas.names)
    rivals = {
        order: first_fit(
            replace(cloud, colours=cloud.colours[:, order]), atlas, free, fit.sign, thorough=False
        )
        for order in orders[1:]
    }
    for order, rival in sorted(rivals.items(), key=lambda item: -item[1].evidence):
        if (
            rival.quality > max(fit.quality, _DOUBTFUL_QUALITY) + _CLEAR_QUALITY
            and rival.evidence > fit.evidence + _CLEAR_EVIDENCE
        ):
            return order
    return None


def _describe_order(order: tuple[int, ...]) -> str:
    changes = " and ".join(
        f"the present {_COLOURS[source]} as {_COLOURS[role]}"
        for role, source in enumerate(order)
        if source != role
    )
    return (
        f"{_CHANNELS_WARNING} The atlas fits far better with {changes}. "
        "Correct the channels and run again."
    )
