"""Whether each channel shows what its role says, and in which channels to seek nuclei if not.

Every channel is measured at the brightest spots of every other. In a NeuroPAL worm all of them are
brighter at a nucleus than around it, no two are alike, white shows in every red nucleus, and each
colour shows in many nuclei.
"""

from collections.abc import Iterable, Mapping
from itertools import combinations

import numpy as np

from napari_sinkhorn_seg.errors import Notice, Remedy
from napari_sinkhorn_seg.imaging.spots import Spots

COLOURS = ("red", "green", "blue")
# All were set between what rendered stacks and the real pictures give, and what faulty channels do.
# Fewer spots than this say nothing of a channel; fewer than the second, not even of a copy.
_FEWEST_SPOTS, _FEWEST_FOR_A_COPY = 10, 4
# The heights' sum over the sum of their sizes is 0.98 for fluorescence, and 0.2 for DIC or noise.
_FLUORESCENT = 0.5
# The cosine between two channels' heights from which they are one image.
_COPY = 0.985
# The rest are heights, where a channel's own bright spots have 1.
# A channel whose usual height is below this is dark there, and so is no DIC.
_DARK = 0.06
# Three red nuclei in four exceed 0.3 in a good white, 0.06 in a poor one, and 0.01 in a reporter.
_LEAST_WHITE = 0.035
# One nucleus in four exceeds 0.3 in a colour.
_LEAST_COLOUR = 0.1
# A colour is taken for white if three spots in four exceed this, and so many times white's height.
_AS_EVEN_AS_WHITE, _EVENER = 0.2, 2.0
_CHECK = Notice(" Check ", Remedy("channels"), ".")


class _Heights:
    """Of each role's channel at each role's spots, where its own bright spots have 1."""

    def __init__(self, channels: Mapping[str, np.ndarray], spots: Mapping[str, Spots]) -> None:
        self.counts = {role: len(own) for role, own in spots.items()}
        self.table = {}
        for role, channel in channels.items():
            heights = {at: own.heights(channel) for at, own in spots.items()}
            bright = np.percentile(heights[role], 75) if len(heights[role]) else 0
            self.table[role] = {at: h / max(bright, 1e-9) for at, h in heights.items()}

    def of(self, role: str, at: Iterable[str]) -> np.ndarray:
        return np.concatenate([[], *(self.table[role][other] for other in at)])

    def quantile(self, role: str, at: Iterable[str], share: float) -> float:
        """At the spots of the other roles among `at`; NaN if those are too few."""
        heights = self.of(role, (other for other in at if other != role))
        return float(np.quantile(heights, share)) if len(heights) >= _FEWEST_SPOTS else np.nan

    def shows_no_nuclei(self, role: str, roles: Iterable[str]) -> bool:
        heights = self.of(role, (other for other in roles if other != role))
        if len(heights) < _FEWEST_SPOTS:
            return False
        sizes = np.abs(heights)
        uneven = heights.sum() < _FLUORESCENT * sizes.sum() and np.median(sizes) > _DARK
        return bool(uneven or not self.counts[role])

    def are_copies(self, *pair: str) -> bool:
        first, second = (self.of(role, pair) for role in pair)
        alike = first @ second > _COPY * np.linalg.norm(first) * np.linalg.norm(second)
        return bool(alike) and min(self.counts[role] for role in pair) >= _FEWEST_FOR_A_COPY


def checked_roles(
    channels: Mapping[str, np.ndarray], spots: Mapping[str, Spots]
) -> tuple[dict[str, str], list[str]]:
    """For each role in which to seek nuclei, the given role that plays it; and warnings.

    `channels` (z, y, x) and `spots` are by given role. One colour may be missing from the answer;
    if more would be, it has only white.
    """
    heights, given = _Heights(channels, spots), [role for role in channels if role != "reporter"]
    empty = [role for role in given if heights.shows_no_nuclei(role, given)]
    if empty == given:
        return {role: role for role in given}, []
    used, faults = [role for role in given if role not in empty], []
    if empty:
        faults.append(f"{the_channels(empty)} blank, noise or transmitted light")
    copies = [pair for pair in combinations(used, 2) if heights.are_copies(*pair)]
    if copies:
        same = [role for role in used if any(role in pair for pair in copies)]
        grey = ", as in a grey picture saved as RGB" if set(COLOURS) <= set(same) else ""
        faults.append(f"{the_channels(same)} copies of one image{grey}")
        used = [role for role in used if all(role != later for _, later in copies)]

    def lacks_white(role: str) -> bool:
        return heights.quantile(role, {"red"} & {*used}, 0.25) < _LEAST_WHITE

    def lacks_colour(role: str) -> bool:
        return heights.quantile(role, {"white", "red"} & {*used}, 0.75) < _LEAST_COLOUR

    if "white" in used and lacks_white("white"):
        used.remove("white")
        faults.append("The white channel shows in few nuclei, though every neuron has white")
    spare = "reporter" in channels and not heights.shows_no_nuclei("reporter", used)
    if sparse := [role for role in COLOURS if role in used and lacks_colour(role)]:
        used = [role for role in used if role not in sparse]
        exchanged = spare and len(sparse) == 1 and not lacks_colour("reporter")
        cause = ", and seems to be exchanged with the reporter" if exchanged else ""
        faults.append(f"{the_channels(sparse)} dark in nearly all nuclei{cause}")

    colours = [role for role in COLOURS if role in used]
    sources = {role: role for role in used} if len(colours) > 1 else {"white": used[-1]}
    vacant = "white" in given and "white" not in used and {"red", "green"} <= {*used}
    if (
        vacant
        and spare
        and not (lacks_white("reporter") or heights.are_copies("reporter", "green"))
    ):
        sources["white"] = "reporter"
    warnings = [_warning(faults, given, sources)] if faults else []
    return sources, warnings or _white_among_colours(heights, used)


def _white_among_colours(heights: _Heights, used: list[str]) -> list[str]:
    if not {*COLOURS, "white"} <= {*used}:
        return []
    evenness = {role: heights.quantile(role, used, 0.25) for role in used}
    evenest = max(COLOURS, key=evenness.__getitem__)
    if not evenness[evenest] > max(_AS_EVEN_AS_WHITE, _EVENER * evenness["white"]):
        return []
    return [
        f"The {evenest} channel shows in every nucleus, and the white one does not. If the two "
        "are exchanged, the names are wrong." + _CHECK
    ]


def _warning(faults: list[str], given: list[str], sources: dict[str, str]) -> str:
    unused = [role for role in given if role not in sources.values()]
    outcome = f"Nuclei were sought without {_listed(unused)}."
    if sources.get("white") == "reporter":
        outcome = (
            "The reporter shows in nearly all nuclei, so white and the reporter seem to be "
            "exchanged. Nuclei were sought in the reporter's channel, and the reporter's values "
            "are not to be trusted."
        )
    elif len(sources) == 1:
        outcome = f"Nuclei were sought in {sources['white']} alone, and are left unnamed."
    elif set(unused) & set(COLOURS):
        outcome += " Names from two colours are unreliable."
    return f"{'. '.join(faults)}. {outcome}" + _CHECK


def the_channels(roles: list[str]) -> str:
    """Such as "The red and blue channels are"."""
    return f"The {_listed(roles)} {'channel is' if len(roles) == 1 else 'channels are'}"


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
