"""The atlas: where each neuron lies, what colour it has, and how both vary."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_sinkhorn_seg.atlas import priors
from napari_sinkhorn_seg.atlas.appearance import Appearance
from napari_sinkhorn_seg.atlas.cells import ColourScale
from napari_sinkhorn_seg.atlas.frame import anatomical_axes, mirror_rows
from napari_sinkhorn_seg.atlas.names import REGIONS
from napari_sinkhorn_seg.atlas.trait import Trait
from napari_sinkhorn_seg.errors import InputError

# Above the 385 neurons of a male, with their glia. Training holds (3K, 3K) matrices.
MAX_NEURONS = 1000
# Spreads for an atlas that gives none: about those of NeuroPAL_ID's head, and of our own colours.
_POSITION_SD_UM = 2.0
_COLOUR_SD = 0.4
# Measuring a nucleus adds this much to whatever spread is given. Guesses.
_LEAST_POSITION_SD_UM = 0.1
_LEAST_COLOUR_SD = 0.15
# How often a neuron is marked, where nobody counted. A guess.
_PRESENCE = 0.9
# See `transferred`; all were tuned on real tails, and checked on real heads. In standardised
# colour: the s.d. of the error in a class's mean, of uneven lighting, and of a cell's brightness.
_CLASS_ERROR_SD, _LIGHTING_SD, _BRIGHTNESS_SD = 0.43, 0.35, 0.2
# The shares of a neuron's stated variances that are its own, and not the whole animal's.
_OWN_POSITION_SHARE, _OWN_COLOUR_SHARE = 0.5, 0.2
# The variance that is added along the body, as a multiple of the usual one across it.
_LENGTHWISE_SLIP = 2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Atlas:
    """K neurons in a right-handed frame: x anterior, y left, z dorsal.

    An atlas of a head and a tail lists the neurons of both, each region in a frame of its own.

    Attributes:
        names: (K,).
        position: in µm.
        colour: in the standardised units of `ColourScale`.
        appearance: white level and size.
        presence: (K,) probability that each neuron is marked in an animal.
        region: "head", "tail", or "head and tail".
        animals: how many it was trained on; 0 if it was given as means.
        credit: who made the data behind it.
        joined: the single regions that it was made of; empty if it is one itself.
    """

    names: tuple[str, ...]
    position: Trait
    colour: Trait
    appearance: Appearance
    presence: np.ndarray
    title: str
    region: str = "head"
    animals: int = 0
    credit: str = ""
    joined: tuple["Atlas", ...] = ()

    @property
    def parts(self) -> tuple["Atlas", ...]:
        """An atlas for each region, in the order of `names`."""
        return self.joined or (self,)

    @cached_property
    def regions(self) -> tuple[str, ...]:
        """(K,) each neuron's region."""
        return tuple(part.region for part in self.parts for _ in part.names)

    @cached_property
    def partners(self) -> np.ndarray:
        """(K,) the row of each neuron's partner on the other side, or its own row."""
        return mirror_rows(self.names)

    def select(self, region: str) -> "Atlas":
        """The "head" or the "tail" alone, or with "auto" all that there is."""
        check_region(region)
        for part in (self, *self.parts):
            if region in ("auto", part.region):
                return part
        raise InputError(
            f"The atlas {self.title} is of the {self.region}, not the {region}. Choose an atlas "
            f"that has a {region}, or set the region to auto."
        )

    @property
    def xyz_um(self) -> np.ndarray:
        """(K, 3) mean positions."""
        return self.position.mean

    @property
    def colours(self) -> np.ndarray:
        """(K, 3) typical linear red, green and blue; each channel averages about 1."""
        return ColourScale.typical().restore(self.colour.mean)


def join_regions(parts: Sequence[Atlas]) -> Atlas:
    """One atlas of these single regions, in this order."""
    if len(parts) == 1:
        return parts[0]
    regions = [part.region for part in parts]
    if sorted(regions) != sorted(REGIONS):
        raise InputError("An atlas holds a head, a tail, or one of each. Correct its regions.")
    names = tuple(name for part in parts for name in part.names)
    check_names(names)

    def stacked(traits: list[Trait]) -> Trait:
        """Without modes, since regions do not share them."""
        means, covariances = zip(*((t.mean, t.covariances) for t in traits), strict=True)
        return Trait(np.vstack(means), np.zeros((len(names), 3, 0)), np.vstack(covariances))

    titles = [part.title for part in parts]
    stems = {title.removesuffix(f" {r}") for title, r in zip(titles, regions, strict=True)}
    region = " and ".join(regions)
    alike = len(stems) == 1 < len(set(titles))
    return Atlas(
        names=names,
        position=stacked([part.position for part in parts]),
        colour=stacked([part.colour for part in parts]),
        appearance=Appearance(
            np.vstack([part.appearance.mean for part in parts]),
            np.vstack([part.appearance.sd for part in parts]),
        ),
        presence=np.concatenate([part.presence for part in parts]),
        title=f"{stems.pop()} {region}" if alike else " and ".join(dict.fromkeys(titles)),
        region=region,
        animals=max(part.animals for part in parts),
        credit=" ".join(dict.fromkeys(part.credit for part in parts if part.credit)),
        joined=tuple(parts),
    )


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

    The frame and handedness are derived from landmark neurons.

    Args:
        names: (K,).
        xyz_um, colours: (K, 3).
        position_sd, colour_sd: (K,) or (K, 3) standard deviations, or (K, 3, 3) covariances, in
            the units and frame of their means.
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
        appearance=Appearance.unknown(len(names)),
        presence=np.full(len(names), _PRESENCE),
        title=title,
        region=region,
    )


def transferred(atlas: Atlas) -> Atlas:
    """One region of means that were measured by other software, made fit for our measurements.

    Its colours went through an unknown processing, so each class's mean may be well off, but alike
    on both sides. Its spreads include variation that the modes already describe.
    """
    position, colour = atlas.position, atlas.colour
    slip = _LENGTHWISE_SLIP * np.median(position.noise[:, [1, 2], [1, 2]])
    noise = _OWN_POSITION_SHARE * position.noise + np.diag([slip, 0, 0])
    shared = colour.shared_covariance()
    shared += priors.local_colour_covariance(
        atlas.names, atlas.xyz_um, _CLASS_ERROR_SD, _LIGHTING_SD
    )
    colour_noise = _OWN_COLOUR_SHARE * colour.noise + _BRIGHTNESS_SD**2
    return replace(
        atlas,
        position=replace(position, noise=noise),
        colour=Trait.from_covariance(colour.mean, shared, colour_noise, priors.COLOUR_RANK),
    )


def check_region(region: str) -> None:
    if region not in ("auto", *REGIONS):
        raise InputError(f"The region cannot be {region!r}. Choose auto, head or tail.")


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
