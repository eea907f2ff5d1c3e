"""What a result says for and against a nucleus's name, as the review shows it."""

import numpy as np

from napari_sinkhorn_seg.atlas.names import is_ambiguous
from napari_sinkhorn_seg.pipeline.fates import fate_flags
from napari_sinkhorn_seg.pipeline.reporter import reporter_calls
from napari_sinkhorn_seg.pipeline.result import Nucleus, Result
from napari_sinkhorn_seg.pipeline.review import contradiction

CANDIDATES = 5
PLAUSIBLE = 0.01  # A less probable candidate is listed, but is no real rival.
_CLEARLY_LIKELIER = 0.01  # The smallest difference that two decimals show.


def candidates(result: Result, nucleus: Nucleus) -> list[tuple[str, float]]:
    """The best (name, probability) pairs, starting with the name that it has."""
    own = [(nucleus.name, nucleus.confidence)] if nucleus.name else []
    return [*own, *nucleus.alternatives][:CANDIDATES]


def holder_of(result: Result, name: str, besides: int = 0) -> Nucleus | None:
    """The nucleus that has this name, unless its label is `besides`."""
    if not name or is_ambiguous(name):  # Several nuclei may be called "glia".
        return None
    return next((n for n in result.nuclei if n.name == name and n.label != besides), None)


def expected_place(result: Result, name: str) -> np.ndarray | None:
    """(3,) as (x, y, z) µm: where the registered atlas puts this neuron, if it has it."""
    if result.naming is None or name not in result.atlas.names:
        return None
    column = result.atlas.names.index(name)
    place = result.voxels.grid.in_stack(result.naming.expected_xyz_um[[column]])[0]
    return place if result.naming.presence[column] else None


def why_not_likeliest(result: Result, nucleus: Nucleus) -> str:
    """A sentence if the second candidate is more probable than the first; otherwise ""."""
    rival, chance = nucleus.alternatives[0] if nucleus.alternatives else ("", 0.0)
    if nucleus.pinned or not nucleus.name or chance < nucleus.confidence + _CLEARLY_LIKELIER:
        return ""
    if nucleus.doubt == "probably":
        return f"{nucleus.name} is first because you chose it."
    holder = holder_of(result, rival)
    taken = f"has gone to another ({holder.confidence:.2f})" if holder else "suits the rest less"
    return f"{rival} is likelier for this nucleus alone, but {taken}: each name is given once."


def flags_of(result: Result) -> dict[int, str]:
    """By label, why a nucleus deserves a second look: a contradicted answer, or an odd colour."""
    colours = {flag.label: flag.text for flag in fate_flags(result) if flag.label}
    return colours | {n.label: text for n in result.nuclei if (text := contradiction(n))}


def expressing(result: Result) -> dict[int, str]:
    """Label to call, for the nuclei that express the reporter, or may."""
    calls = reporter_calls(result)
    return {label: calls.by_label[label].call for label in calls.to_check} if calls else {}


def state_of(nucleus: Nucleus) -> str:
    """The person's answer, in a word or two; without one, the nucleus's status."""
    doubts = {"probably": "probably", "class": "class only", "unknown": "cannot tell"}
    return doubts.get(nucleus.doubt, nucleus.status)
