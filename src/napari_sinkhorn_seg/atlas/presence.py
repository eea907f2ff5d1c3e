"""Which neurons tend to be marked together."""

from collections.abc import Sequence

import numpy as np

_MOST_PATTERNS = 4
_ANIMALS_A_PATTERN = 10
_PRIOR_ANIMALS = 2.0


def marking_patterns(
    marked: Sequence[np.ndarray], partners: np.ndarray, earlier: np.ndarray | None
) -> np.ndarray:
    """(P, K) probabilities, from the atlas rows marked in each animal.

    Some people mark every nucleus and others only the bright ones, so animals are grouped by
    what is marked in them. Left and right `partners` (K,) count alike. The `earlier` patterns of
    a starting atlas, which may lack the last neurons, are kept.
    """
    from scipy.cluster.hierarchy import fcluster, linkage

    seen = np.array([np.isin(np.arange(len(partners)), rows) for rows in marked], float)
    seen = (seen + seen[:, partners]) / 2
    overall = (seen.sum(axis=0) + 1) / (len(seen) + 2)
    groups = np.ones(len(seen), int)
    if (count := min(len(seen) // _ANIMALS_A_PATTERN, _MOST_PATTERNS)) > 1:
        groups = fcluster(linkage(seen, "ward"), count, "maxclust")
    patterns = [
        (members.sum(axis=0) + _PRIOR_ANIMALS * overall) / (len(members) + _PRIOR_ANIMALS)
        for members in (seen[groups == group] for group in np.unique(groups))
    ]
    if earlier is not None:
        patterns += [np.r_[pattern, overall[len(pattern) :]] for pattern in earlier]
    return np.clip(patterns, 0.005, 0.995).round(3)
