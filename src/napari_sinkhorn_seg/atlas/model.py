"""The atlas: where each neuron lies, what colour it has, and how both vary."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.atlas import priors
from napari_sinkhorn_seg.atlas.colour import ColourScale
from napari_sinkhorn_seg.atlas.frame import anatomical_axes
from napari_sinkhorn_seg.atlas.trait import Trait
from napari_sinkhorn_seg.errors import InputError

MAX_NEURONS = 1000
_POSITION_SD_UM = 2.0
_COLOUR_SD = 0.4
# Measuring a nucleus adds this much to whatever spread is given.
_LEAST_POSITION_SD_UM = 0.1
_LEAST_COLOUR_SD = 0.15
_PRESENCE = 0.9


@dataclass(frozen=True, eq=False, kw_only=True)
class Atlas:
    """K neurons in a right-handed frame: x anterior, y left, z dorsal.

    Attributes:
        names: (K,).
        position: in µm.
        colour: in the standardised units of `ColourScale`.
        presence: (P, K) probability that each neuron is marked, for P ways of marking an animal.
        animals: how many it was trained on; 0 if it was given as means.
        credit: who made the data behind it.
    """

    names: tuple[str, ...]
    position: Trait
    colour: Trait
    presence: np.ndarray
    title: str
    region: str = "head"
    animals: int = 0
    credit: str = ""

    @property
    def regions(self) -> tuple[str, ...]:
        """(K,) each neuron's region."""
        return (self.region,) * len(self.names)

    @property
    def xyz_um(self) -> np.ndarray:
        """(K, 3) mean positions."""
        return self.position.mean

    @property
    def colours(self) -> np.ndarray:
        """(K, 3) typical linear red, green and blue; each channel averages about 1."""
        return ColourScale.typical().restore(self.colour.mean)


def atlas_from_means(
    names: Sequence[str],
    xyz_um: np.ndarray,
    colours: np.ndarray,
    position_sd: np.ndarray | None = None,
    colour_sd: np.ndarray | None = None,
    *,
    title: str,
    region: str = "head",
) -> Atlas:
    """An atlas from mean positions, in any frame, and mean linear colours, on any scale.

    Each spread is (K,) or (K, 3) standard deviations or (K, 3, 3) covariances, in the units and
    frame of its means. The frame and handedness are derived from landmark neurons.
    """
    names = tuple(names)
    xyz_um, colours = np.asarray(xyz_um, float), np.asarray(colours, float)
    _check_means(names, xyz_um, colours)
    axes = anatomical_axes(names, xyz_um)
    positions = (xyz_um - xyz_um.mean(axis=0)) @ axes
    position_noise = axes.T @ _covariances(position_sd, _POSITION_SD_UM, names) @ axes
    position_noise += _LEAST_POSITION_SD_UM**2 * np.eye(3)

    scale = ColourScale.of(colours)
    standard = scale.standardise(colours)
    colour_noise = _covariances(colour_sd, _COLOUR_SD, names)
    if colour_sd is not None:
        sd = np.sqrt(np.einsum("kii->ki", colour_noise))
        slope = (scale.standardise(colours + sd) - scale.standardise(colours - sd)) / (2 * sd)
        colour_noise = colour_noise * slope[:, :, None] * slope[:, None, :]
        colour_noise += _LEAST_COLOUR_SD**2 * np.eye(3)

    shape = priors.position_covariance(names, positions)
    tint = priors.colour_covariance(names, positions, standard)
    return Atlas(
        names=names,
        position=Trait.from_covariance(positions, shape, position_noise, priors.POSITION_RANK),
        colour=Trait.from_covariance(standard, tint, colour_noise, priors.COLOUR_RANK),
        presence=np.full((1, len(names)), _PRESENCE),
        title=title,
        region=region,
    )


def check_names(names: Sequence[str]) -> None:
    """Refuse a list of names that cannot be an atlas's."""
    if not 3 <= len(names) <= MAX_NEURONS:
        raise InputError(
            f"The atlas has {len(names)} neurons. Give one with 3 to {MAX_NEURONS} neurons."
        )
    if not all(names):
        raise InputError("The atlas has a neuron with no name. Name it or remove it.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"The atlas lists {name} {count} times. Keep one of them.")


def _check_means(names: tuple[str, ...], xyz_um: np.ndarray, colours: np.ndarray) -> None:
    check_names(names)
    for what, values in (("position", xyz_um), ("colour", colours)):
        if values.shape != (len(names), 3) or not np.isfinite(values).all():
            raise InputError(f"The atlas lacks a {what}. Give three numbers for every neuron.")
    if not 1 <= np.ptp(xyz_um, axis=0).max() <= 5000:
        raise InputError(
            f"The atlas is {np.ptp(xyz_um, axis=0).max():.3g} µm long, which no worm is. "
            "Give its positions in µm."
        )


def _covariances(spread: np.ndarray | None, default: float, names: tuple[str, ...]) -> np.ndarray:
    values = np.full(len(names), default) if spread is None else np.asarray(spread, float)
    if values.ndim < 3:
        values = values.reshape(len(names), -1, 1)
        values = values * np.abs(values) * np.eye(3)
    bad = ~(np.linalg.eigvalsh(np.nan_to_num(values, posinf=0))[:, 0] > 0)
    if bad.any():
        raise InputError(
            f"The spread of {names[bad.argmax()]} in the atlas is not positive. "
            "Correct it, or leave the spreads out."
        )
    return values
