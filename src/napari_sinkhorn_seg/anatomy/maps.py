"""Which probability maps are shown together, and the colour of each."""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from napari_sinkhorn_seg.anatomy.body import centres_of
from napari_sinkhorn_seg.pipeline.result import Nucleus, Result

# Not the nuclei's own colours: neighbours often share one, and a map would vanish on its nucleus.
MAP_COLOURS = (
    *("#ffe000", "#00e5ff", "#ff40e0", "#50ff50", "#ff8020"),
    *("#8090ff", "#ff5060", "#00c090", "#c070ff", "#ffc0b0"),
)


class ProbabilityMap(NamedTuple):
    """Where one neuron may be. `chances` gives, by label, each nucleus's chance of being it."""

    title: str
    colour: str
    chances: dict[int, float]

    @property
    def rgb(self) -> np.ndarray:
        """(3,) from 0 to 1."""
        return np.frombuffer(bytes.fromhex(self.colour[1:]), np.uint8) / 255


def selected_maps(result: Result, labels: Sequence[int], missing: str = "") -> list[ProbabilityMap]:
    """Those of the selected nuclei or, if there are none, of the `missing` neuron of the atlas."""
    if missing and not labels:
        return [ProbabilityMap(missing, MAP_COLOURS[0], result.candidates(missing))]
    nuclei = map(result.nucleus, labels)
    return [_map_of(result, *pair) for pair in zip(nuclei, cycle(MAP_COLOURS))]


def all_maps(result: Result) -> list[ProbabilityMap]:
    """One for each nucleus, in the colour that is used farthest from it."""
    centres, maps = centres_of(result), []
    gaps = np.full((len(MAP_COLOURS), len(centres)), np.inf)
    for row, nucleus in enumerate(result.nuclei):
        colour = gaps[:, row].argmax()
        gaps[colour] = np.minimum(gaps[colour], np.linalg.norm(centres - centres[row], axis=1))
        maps.append(_map_of(result, nucleus, MAP_COLOURS[colour]))
    return maps


def _map_of(result: Result, nucleus: Nucleus, colour: str) -> ProbabilityMap:
    """A nucleus with no name of the atlas has no rivals, so its map is its own voxels."""
    if result.naming and nucleus.name in result.atlas.names:
        return ProbabilityMap(nucleus.name, colour, result.candidates(nucleus.name))
    return ProbabilityMap(nucleus.name or f"nucleus {nucleus.label}", colour, {nucleus.label: 1.0})


def nucleus_tints(maps: Sequence[ProbabilityMap]) -> dict[int, np.ndarray]:
    """By label, (4,): the mixed colour of the maps that claim a nucleus, and their summed chance.

    A voxel's opacity is that chance times the voxel's probability of belonging to the nucleus.
    """
    sums: dict[int, np.ndarray] = {}
    for each in maps:
        rgba = np.append(each.rgb, 1)
        for label, chance in each.chances.items():
            sums[label] = sums.get(label, 0) + chance * rgba
    return {
        label: np.append(total[:3] / total[3], min(total[3], 1))
        for label, total in sums.items()
        if total[3] > 0
    }
