"""What the commands say of a result or a naming."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.cli.console import (
    complain,
    say,
)
from napari_sinkhorn_seg.naming.result import SURE, Naming, sides_notice
from napari_sinkhorn_seg.pipeline.result import Result


def report_result(result: Result, folder: str | Path) -> None:
    for warning in result.warnings:
        complain("warning", warning)
    if result.naming:
        # The nuclei's own confidences, which are lower where a name rests on a hint.
        confidence = np.array([nucleus.confidence for nucleus in result.nuclei])
        say(summarise(replace(result.naming, confidence=confidence), result.settings.handedness))
    else:
        say(f"{len(result.nuclei)} nuclei, not named.")
    if result.radius_estimated:
        say(f"Nucleus radius: {result.settings.radius_um:.2f} µm (estimated).")
    say(f"Wrote {folder}")


def summarise(naming: Naming, asked_handedness: str) -> str:
    named = sum(map(bool, naming.names))
    sure = sum(bool(n) and c >= SURE for n, c in zip(naming.names, naming.confidence, strict=True))
    counts = f"{len(naming.names)} nuclei, {named} named, {sure} with confidence of {SURE} or more."
    if not named:
        return counts
    regions = " and ".join(sorted(set(filter(None, naming.regions)))) or "unknown"
    which = f", of animal {naming.animal} of {naming.animals}" if naming.animals > 1 else ""
    chance = f"probability {min(naming.handedness_probability, 0.99):.2f}"
    known = chance if asked_handedness == "auto" else "as given"
    text = f"{counts}\nRegion: {regions}{which}.\nHandedness: {naming.handedness} ({known})."
    return f"{text}\n{guess} Use --handedness." if (guess := sides_notice(naming)) else text
