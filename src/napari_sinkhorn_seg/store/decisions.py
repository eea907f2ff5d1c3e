"""What a person has decided about a result, in brief: as a digest, and as counts."""

import hashlib
import json
from typing import Any

from napari_sinkhorn_seg.pipeline.recordings import Track
from napari_sinkhorn_seg.pipeline.result import Nucleus, Result


def decisions_digest(result: Result) -> str:
    """Equal for two results if a person has decided the same in both, about the same nuclei.

    Digests are stored. So that they stay valid, a kind of decision that an earlier release lacked
    enters only where one has been made.
    """
    every = (*result.nuclei, *result.removed)
    nuclei = [
        (int(n.label), n.name, n.status, bool(n.pinned), [float(um) for um in n.xyz_um])
        for n in every
    ]
    threshold = result.reporter_threshold
    later = {
        "remarks": {int(n.label): said for n in every if (said := _remarks(n))},
        "absent": sorted(result.absent_names),
        "threshold": [] if threshold is None else [float(threshold)],
        "recordings": [(each.path, [*map(_pair, each.tracks)]) for each in result.recordings],
    }
    made = [kind for kind in later.items() if kind[1]]
    text = json.dumps([result.settings.handedness, nuclei, *made])
    return hashlib.sha256(text.encode()).hexdigest()


def count_decisions(result: Result) -> dict[str, int]:
    """The nuclei that are "confirmed" and "removed", and all "other" decisions."""
    others = sum(nucleus.is_corrected and not nucleus.pinned for nucleus in result.nuclei)
    others += sum(recording.corrections for recording in result.recordings)
    return {
        "confirmed": sum(nucleus.pinned for nucleus in result.nuclei),
        "removed": len(result.removed),
        "other": others + len(result.absent_names) + (result.reporter_threshold is not None),
    }


def _pair(track: Track) -> tuple[str, int, bool, list[int]]:
    return track.id, int(track.label), bool(track.pinned), [int(label) for label in track.broken]


def _remarks(nucleus: Nucleus) -> dict[str, Any]:
    # Opening an earlier release's result fills in "added", which its status tells anyway.
    corrections = [kind for kind in nucleus.corrections if kind != "added"]
    said = vars(nucleus.remarks()) | {"corrections": corrections}
    return {key: value for key, value in sorted(said.items()) if value}
