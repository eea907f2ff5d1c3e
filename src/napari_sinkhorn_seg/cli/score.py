"""`sinkhorn-seg score`."""

import argparse
import json
import math
from dataclasses import asdict

from napari_sinkhorn_seg.cli.console import say, warnings_after_success
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline.scoring import Difference, Score
from napari_sinkhorn_seg.store.comparing import score_result


def score(args: argparse.Namespace) -> None:
    with warnings_after_success():
        scored = score_result(args.result, args.truth)
    say(_as_json(scored) if args.json else _as_text(scored))


def _as_json(score: Score) -> str:
    derived = {
        "recall": score.found / score.marked,
        "f1": None if score.partial else score.f1,
        "named": score.named if score.true_names else None,
        "error_um": None if math.isnan(score.error_um) else score.error_um,
        "partial": score.partial,
        "hand_is_wrong": score.hand_is_wrong,
    }
    return json.dumps(derived | asdict(score) | derived)


def _as_text(score: Score) -> str:
    lines = _on_finding(score)
    if not score.true_names:
        return "\n".join([*lines, "The truth has no names to compare."])
    lines += _on_naming(score)
    # With the wrong hand nearly every side differs, which would bury the rest.
    listed = [d for d in score.differences if not (score.hand_is_wrong and d.kind == "side")]
    if listed:
        besides = ", besides left and right" * score.hand_is_wrong
        lines += ["", f"Names that differ{besides}, the most confident first:"]
        lines += [f"  {'Truth':<10}{'Result':<12}{'Confidence':<12}Mark at x, y, z (µm)"]
        lines += map(_difference, listed)
    return "\n".join(lines)


def _on_finding(score: Score) -> list[str]:
    error = f", a median of {score.error_um:.2f} µm from the mark" * bool(score.found)
    unmarked = f"{score.nuclei - score.found} of the result's {score.nuclei} nuclei have no mark."
    verdict = (
        "The truth seems to mark only some cells, so these do not count as errors."
        if score.partial
        else f"Detection F1 is {score.f1:.3f}."
    )
    return [
        f"Found: {_share(score.found, score.marked)} marked cells{error}.",
        f"{unmarked} {verdict}",
    ]


def _on_naming(score: Score) -> list[str]:
    lines = [f"Named right: {_share(score.right, score.true_names)} true names."]
    if score.sure:
        lines.append(
            f"Sure names: {_share(score.sure_right, score.sure)} automatic names with a "
            f"confidence of {SURE} or more are right."
        )
    else:
        lines.append("Sure names: there is none on a cell that the truth names.")
    if score.sure_elsewhere:
        lines.append(
            f"{score.sure_elsewhere} more sure names are wrong, since the truth gives them to "
            "other cells."
        )
    if score.hand_is_wrong:
        lines.append(
            "Left and right are exchanged. With the other handedness, about "
            f"{_share(score.right_if_flipped, score.true_names)} would be right. If the truth's "
            "sides are right, run again with the other --handedness."
        )
    elif score.right > score.right_if_flipped:
        lines.append("The handedness agrees with the truth.")
    return lines


def _share(count: int, total: int) -> str:
    return f"{count} ({count / total:.1%}) of {total}"


def _difference(difference: Difference) -> str:
    name = difference.name or f"({difference.kind})"
    confidence = f"{difference.confidence:.2f}" * bool(difference.name)
    place = ", ".join(f"{um:.1f}" for um in difference.xyz_um)
    return f"  {difference.true_name:<9} {name:<11} {confidence:<11} {place}"
