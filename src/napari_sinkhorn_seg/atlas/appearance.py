"""A nucleus's size and white level, which only atlases trained on segmented worms know."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.atlas.trait import DEGREES_OF_FREEDOM

FEATURES = ("white", "volume")
# Share of an animal's mean value below which differences are noise. A guess, as for the colours.
_SOFTENING = 0.15
# Cells' worth of belief that neurons do not differ at all. A guess.
_SCEPTICISM = 20.0
# Least variance of a neuron's mean, in squared z-scores, so that new worms can always move it.
_LEAST_VARIANCE = 0.01


@dataclass(frozen=True, eq=False)
class Appearance:
    """Each neuron's `FEATURES`, as the z-scores of `standard_features`.

    Attributes:
        mean, sd: (K, 2); 0 and 1, as for any cell, where nothing has been learned.
    """

    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def unknown(cls, count: int) -> "Appearance":
        return cls(np.zeros((count, len(FEATURES))), np.ones((count, len(FEATURES))))

    @property
    def learned(self) -> tuple[str, ...]:
        """The features in which some neuron differs from any cell."""
        differs = (self.mean != 0).any(axis=0)
        return tuple(name for name, known in zip(FEATURES, differs, strict=True) if known)

    def odds(self, features: np.ndarray) -> np.ndarray:
        """(N, K) likelihood of (N, 2) features under each neuron, over that under any cell."""
        values = features[:, None]
        log_ratio = _log_student((values - self.mean) / self.sd) - _log_student(values)
        return np.exp(np.nansum(log_ratio - np.log(self.sd), axis=2))

    def updated(
        self, animals: Sequence[tuple[np.ndarray, np.ndarray]], partners: np.ndarray
    ) -> "Appearance":
        """The posterior of a random-effects model in which left and right are alike.

        Args:
            animals: for each, the atlas rows (M,) of its named cells and their (M, 2) features.
            partners: (K,) the row of each neuron's partner on the other side.
        """
        classes = np.minimum(partners, np.arange(len(partners)))
        rows, features = map(np.concatenate, zip(*animals, strict=True))
        mean, sd = self.mean.copy(), self.sd.copy()
        for column, values in enumerate(features.T):
            if not (measured := np.isfinite(values)).any():
                continue
            values, kinds = values[measured], classes[rows[measured]]
            counts = np.bincount(kinds, minlength=len(classes))
            totals = np.bincount(kinds, values, len(classes))
            squares = ((values - totals[kinds] / counts[kinds]) ** 2).sum()
            within = (squares + _SCEPTICISM) / (len(values) - (counts > 0).sum() + _SCEPTICISM)
            between = np.maximum(sd[:, column] ** 2 - within, _LEAST_VARIANCE)
            precision = 1 / between + counts[classes] / within
            mean[:, column] = (mean[:, column] / between + totals[classes] / within) / precision
            sd[:, column] = np.sqrt(within + 1 / precision)
        return Appearance(mean.round(3), sd.round(3))


def standard_features(
    white: np.ndarray | None,
    volumes_um3: np.ndarray | None,
    colours: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """(N, 2) z-scores, within one animal, of log white and log volume; NaN where unknown.

    What the (N, 3) standardised `colours` predict is taken out first: red bleeds into white, and
    a bright nucleus measures larger, so the colours would otherwise count twice.
    """
    features = np.full((len(colours), len(FEATURES)), np.nan)
    terms = np.column_stack([colours, np.ones(len(colours))])
    for column, values in enumerate((white, volumes_um3)):
        if values is None or (known := np.isfinite(values)).sum() <= 2 * terms.shape[1]:
            continue
        above, root = np.maximum(values[known], 0), np.sqrt(weights[known])
        logs = np.log(above + _SOFTENING * above.mean() + 1e-12)
        slopes = np.linalg.lstsq(terms[known] * root[:, None], logs * root)[0]
        residuals = logs - terms[known] @ slopes
        if (sd := np.sqrt(np.average(residuals**2, weights=root**2))) > 1e-6:
            features[known, column] = residuals / sd
    return features


def _log_student(z: np.ndarray) -> np.ndarray:
    return -(DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(z**2 / DEGREES_OF_FREEDOM)
