"""The groups that the folders of a study's stacks suggest."""

import re
from collections.abc import Iterable, Mapping
from pathlib import PureWindowsPath

# A gene such as unc-42, a strain such as OH15262 or N2, or a usual word for a group.
_GENOTYPE = re.compile(
    r"(?<![a-z])([a-z]{3,4}-\d|wt|wild|control|ctrl|mutant|rnai)|^(?-i:[A-Z]{1,3})\d+$",
    re.IGNORECASE,
)
_CONTROL = re.compile(r"wt(?![a-z])|wild|control|ctrl|n2$", re.IGNORECASE)


def folder_groups(stacks: Mapping[str, str]) -> list[dict[str, str]]:
    """Each way to group the worms by a folder on the way to their `stacks`, likeliest first.

    Both day1/unc-42/a.tif and unc-42/day1/a.tif are common, so every level is offered.
    """
    # Windows's paths read those of either system.
    paths = {worm: PureWindowsPath(path).parent.parts for worm, path in stacks.items() if path}
    depth = min(map(len, paths.values()), default=0)
    ways = []
    for level in (*range(depth), *range(-1, -depth, -1)):
        way = {worm: parts[level] for worm, parts in paths.items()}
        names = set(way.values())
        if len(names) > 1 and way not in ways and (len(names) < len(way) or _genotypes(way)):
            ways.append(way)
    return sorted(ways, key=lambda way: -_genotypes(way))


def usual_control(groups: Iterable[str]) -> str | None:
    """The one group that is named like a control, for the user to see and to confirm."""
    named = {group for group in groups if _CONTROL.match(group)}
    return named.pop() if len(named) == 1 else None


def _genotypes(way: Mapping[str, str]) -> float:
    """The share of the worms whose folder is named like a genotype."""
    return sum(bool(_GENOTYPE.search(name)) for name in way.values()) / len(way)
