"""Compute an atlas from named animals."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_sinkhorn_seg.atlas import priors
from napari_sinkhorn_seg.atlas.appearance import Appearance, standard_features
from napari_sinkhorn_seg.atlas.cells import MAX_CELLS, Cells, ColourScale, without_spill
from napari_sinkhorn_seg.atlas.frame import (
    align,
    anatomical_axes,
    best_rotation,
    mirror_rows,
    mirror_sign,
    squared_gaps,
)
from napari_sinkhorn_seg.atlas.model import Atlas, check_names, check_region, join_regions
from napari_sinkhorn_seg.atlas.names import (
    REGIONS,
    canonical_name,
    is_ambiguous,
    main_region,
    region_of,
)
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.atlas.trait import (
    DEGREES_OF_FREEDOM,
    Mirror,
    Observations,
    Trait,
    TraitPrior,
    add_blocks,
    estimate,
)
from napari_sinkhorn_seg.errors import InputError

# Four points fix an affine pose.
_FEWEST_NAMES = 4
# A name given in a smaller share of the worms is taken for a slip. A guess.
_RAREST_SHARE = 0.04
# How many animals the generic covariances, a starting atlas's covariances, and its presences are
# worth. The first two are tuned on real heads, and the last is a guess.
_GENERIC_ANIMALS = 15.0
_START_ANIMALS = 30.0
_START_PRESENCE_ANIMALS = 10.0
# The share of the variation between animals that is taken to lie between labs. Tuned likewise.
_LAB_SHARE = 0.3
# How far an unpaired neuron strays to a side, and the evidence that overrules a worm's L and R.
# Guesses.
_SIDEWAYS_UM = 1.5
_EXCHANGE_LOG_ODDS = 2.0
# In a table of a head and a tail, a cell further than this from both belongs to neither. A guess:
# about half the width of the body.
_REGION_REACH_UM = 15.0


@dataclass(frozen=True, eq=False)
class _NamedCells:
    """The M usable named cells of one region of a worm.

    Attributes:
        number: the worm's place among those given, from 1.
        colours, features: (M, 3) and (M, 2), standardised.
    """

    number: int
    names: tuple[str, ...]
    xyz_um: np.ndarray
    colours: np.ndarray
    features: np.ndarray


def train_atlas(
    worms: Sequence[Cells],
    *,
    start: Atlas | None = None,
    title: str = "Trained atlas",
    region: str = "auto",
    credit: str = "",
) -> Atlas:
    """Train on worms in any pose and of either handedness, which their names reveal.

    Names that are doubted, ambiguous, given twice in a worm, or given in few worms are left out.

    Args:
        worms: each a head, a tail or both. White levels and volumes are learned where given.
        start: an atlas to adapt. Its neurons and credit are kept, in the regions that are trained.
            With no worms it is only converted, as from a table of means and spreads.
        region: "head" or "tail" to train only that; "auto" for each region that the names show.
    """
    if not worms and not start:
        raise InputError("There are no worms to train on. Give at least one table of named cells.")
    check_region(region)
    start = start and start.select(region)
    if start and not worms:
        return join_regions([_converted(part, title, credit) for part in start.parts])
    starts = {part.region: part for part in start.parts} if start else {}
    wanted = list(starts or (REGIONS if region == "auto" else [region]))
    animals: dict[str, list[_NamedCells]] = {one: [] for one in wanted}
    for number, worm in enumerate(worms, start=1):
        names = _usable_names(worm, number)
        parts = _rows_by_region(names, worm.xyz_um, start)
        if len(parts) == len(wanted) == 1:
            parts = dict(zip(wanted, parts.values(), strict=True))
        for one in parts.keys() & animals:
            animals[one].append(_standardised(worm, names, parts[one], number))
    return join_regions(
        [
            _train_region(found, starts.get(one), title, one, credit)
            for one, found in animals.items()
            if found
        ]
    )


def _converted(atlas: Atlas, title: str, credit: str) -> Atlas:
    return replace(
        atlas,
        position=_rounded(atlas.position),
        colour=_rounded(atlas.colour),
        title=title,
        credit=f"{credit} {atlas.credit}".strip(),
    )


def _train_region(
    animals: list[_NamedCells], start: Atlas | None, title: str, region: str, credit: str
) -> Atlas:
    counts = Counter(name for animal in animals for name in animal.names)
    common = {name for name, count in counts.items() if count >= _RAREST_SHARE * len(animals)}
    known = start.names if start else ()
    names = known + tuple(sorted(common - set(known)))
    check_names(names)

    positions: list[tuple[np.ndarray, np.ndarray]] = []
    colours: list[tuple[np.ndarray, np.ndarray]] = []
    features: list[tuple[np.ndarray, np.ndarray]] = []
    for animal in animals:
        kept = [row for row, name in enumerate(animal.names) if name in names]
        rows = np.array([names.index(animal.names[row]) for row in kept], int)
        positions.append((rows, animal.xyz_um[kept]))
        colours.append((rows, animal.colours[kept]))
        features.append((rows, animal.features[kept]))
    anchors = _anchors(names)
    shape = _mean_shape(names, positions, start, [animal.number for animal in animals])
    positions = [(rows, align(xyz, shape[rows], anchors[rows])) for rows, xyz in positions]

    partners = mirror_rows(names)
    # Without left-right pairs the animal's plane of symmetry is unknown.
    lateral = -1 if (partners != range(len(names))).any() else 1
    sides = Mirror(partners, np.array([1, lateral, 1]), significance=4.0)
    twins = Mirror(partners, np.ones(3), significance=8.0)
    for number, (rows, xyz) in enumerate(positions):
        if _sides_exchanged(rows, xyz, shape, partners):
            positions[number] = partners[rows], xyz * sides.signs
            colours[number] = partners[rows], colours[number][1]
    tint = _average(colours, len(names))

    appearance = Appearance.unknown(len(names))
    if start:
        appearance.mean[: len(known)] = start.appearance.mean
        appearance.sd[: len(known)] = start.appearance.sd
        nearest = np.linalg.norm(shape[:, None] - start.xyz_um, axis=-1).argmin(axis=1)
        nearest[: len(known)] = range(len(known))
        position_prior = _adapting(start.position, shape, nearest, positions)
        colour_prior = _adapting(start.colour, tint, nearest, colours)
    else:
        shared = priors.position_covariance(names, shape)
        position_prior = _generic(sides.average(shape), shared, priors.POSITION_NOISE)
        shared = priors.colour_covariance(names, shape, tint)
        colour_prior = _generic(twins.average(tint), shared, priors.COLOUR_NOISE)
    return Atlas(
        names=names,
        position=_rounded(estimate(positions, position_prior, sides, priors.POSITION_RANK)),
        colour=_rounded(estimate(colours, colour_prior, twins, priors.COLOUR_RANK)),
        appearance=appearance.updated(features, partners),
        presence=_presence(positions, partners, start),
        title=title,
        region=region,
        animals=len(animals) + (start.animals if start else 0),
        credit=" ".join(filter(None, (credit, start.credit if start else ""))),
    )


def _usable_names(worm: Cells, number: int) -> np.ndarray:
    """(N,) names, "" where they cannot be used. A worm that cannot be used at all is refused."""
    doubted = np.zeros(len(worm.names), bool) if worm.unsure is None else worm.unsure.copy()
    doubted[[row for row, said in enumerate(worm.remarks) if said.doubt]] = True
    spelled = [
        "" if doubt or "?" in name else canonical_name(name)
        for name, doubt in zip(worm.names, doubted, strict=True)
    ]
    counts = Counter(spelled)
    names = np.array([n if counts[n] == 1 and not is_ambiguous(n) else "" for n in spelled], object)
    named = names != ""
    if named.sum() < _FEWEST_NAMES or len(names) > MAX_CELLS:
        raise InputError(
            f"Worm {number} has {len(names)} cells, {named.sum()} of them with a usable name. Give "
            f"one animal with at most {MAX_CELLS} cells and at least {_FEWEST_NAMES} names."
        )
    if worm.colours is None or not np.isfinite([worm.xyz_um, worm.colours]).all():
        raise InputError(
            f"Worm {number} lacks colours or positions. Give x, y, z, red, green and blue for "
            "every cell."
        )
    if not 1 <= (length := np.ptp(worm.xyz_um[named], axis=0).max()) <= 5000:
        raise InputError(f"Worm {number} is {length:.3g} µm long. Give its positions in µm.")
    return names


def _rows_by_region(
    names: np.ndarray, xyz_um: np.ndarray, start: Atlas | None
) -> dict[str, np.ndarray]:
    """The cells of each region that a worm shows: all of them, if it shows only one."""
    regions = np.array([region_of(name) for name in names], object)
    if min((regions == one).sum() for one in REGIONS) < _FEWEST_NAMES:
        return {main_region(names): np.arange(len(names))}
    # The cord has no ganglia to go by, so its neurons belong where an atlas has them.
    for atlas in filter(None, (bundled_atlas("auto"), start)):
        for name, one in zip(atlas.names, atlas.regions, strict=True):
            regions[(names == name) & (regions == "")] = one
    gaps = np.where(regions != "", squared_gaps(xyz_um), np.inf)
    regions = np.where(gaps.min(axis=1) < _REGION_REACH_UM**2, regions[gaps.argmin(axis=1)], "")
    return {one: np.flatnonzero(regions == one) for one in REGIONS}


def _standardised(worm: Cells, names: np.ndarray, rows: np.ndarray, number: int) -> _NamedCells:
    """Unnamed cells count toward the scales, as they will when a worm is named."""
    assert worm.colours is not None
    own_light = without_spill(worm.xyz_um[rows], worm.colours[rows])
    colours = ColourScale.of(own_light).standardise(own_light)
    white, volumes = (None if v is None else v[rows] for v in (worm.white, worm.volumes_um3))
    features = standard_features(white, volumes, colours, np.ones(len(rows)))
    named = names[rows] != ""
    kept = rows[named]
    return _NamedCells(
        number, tuple(names[kept]), worm.xyz_um[kept], colours[named], features[named]
    )


def _presence(positions: Observations, partners: np.ndarray, start: Atlas | None) -> np.ndarray:
    """(K,) how often each neuron, or its partner, is marked."""
    seen = np.bincount(np.concatenate([rows for rows, _ in positions]), minlength=len(partners))
    prior, worth = np.full(len(partners), 0.5), np.full(len(partners), 2.0)
    if start:
        old = slice(len(start.names))
        prior[old], worth[old] = start.presence, _START_PRESENCE_ANIMALS
    share = ((seen + seen[partners]) / 2 + worth * prior) / (len(positions) + worth)
    return np.clip(share, 0.005, 0.995).round(3)


def _sides_exchanged(
    rows: np.ndarray, xyz_um: np.ndarray, shape: np.ndarray, partners: np.ndarray
) -> bool:
    """Whether an aligned animal's unpaired cells show that its every L and R is exchanged.

    That is what naming a stack under the wrong hand leaves, and it would blur the asymmetry.
    """
    unpaired = partners[rows] == rows
    if unpaired.all():
        return False
    found, usual = xyz_um[unpaired, 1], shape[rows[unpaired], 1]
    as_named, mirrored = (
        np.log1p((side * found - usual) ** 2 / (DEGREES_OF_FREEDOM * _SIDEWAYS_UM**2)).sum()
        for side in (1, -1)
    )
    return (DEGREES_OF_FREEDOM + 1) / 2 * (as_named - mirrored) > _EXCHANGE_LOG_ODDS


def _anchors(names: tuple[str, ...]) -> np.ndarray:
    """(K,) weights in a pose. A tail's cord swings so far that it would flatten the ganglia."""
    regions = np.array([region_of(name) for name in names])
    return np.where((regions == "tail") | (main_region(names) == "head"), 1, 1e-3)


def _average(observations: Observations, count: int) -> np.ndarray:
    """(K, 3); NaN for a neuron that no animal has."""
    total, seen = np.zeros((count, 3)), np.zeros((count, 1))
    for rows, values in observations:
        total[rows] += values
        seen[rows] += 1
    return np.divide(total, seen, out=np.full_like(total, np.nan), where=seen > 0)


def _mean_shape(
    names: tuple[str, ...], positions: Observations, start: Atlas | None, numbers: list[int]
) -> np.ndarray:
    """(K, 3) in the anatomical frame: the animals aligned to their own mean, or to `start`."""
    anchors = _anchors(names)
    seed = max(positions, key=lambda animal: len(animal[0]))
    fixed = (np.arange(len(start.names)), start.xyz_um) if start else None
    mean = _average([fixed or seed], len(names))
    for _ in range(6):
        shares = [np.isfinite(mean[rows, 0]) for rows, _ in positions]
        placed = [
            (rows, align(xyz, np.nan_to_num(mean[rows]), shared * anchors[rows]))
            for (rows, xyz), shared in zip(positions, shares, strict=True)
            if shared.sum() >= _FEWEST_NAMES
        ]
        mean = _average(placed, len(names))
        if fixed:
            mean[fixed[0]] = fixed[1]
    for number, shared in zip(numbers, shares, strict=True):
        if shared.sum() < _FEWEST_NAMES:
            raise InputError(
                f"Worm {number} shares fewer than {_FEWEST_NAMES} names with the "
                f"{'starting atlas' if start else 'other worms'}. Check its names and its region."
            )
    return mean if start else _typical_frame(names, mean, positions)


def _typical_frame(names: tuple[str, ...], mean: np.ndarray, positions: Observations) -> np.ndarray:
    """Give the mean the animals' usual proportions in place of its seed's, and turn it upright."""
    anchors = _anchors(names) > 0.5
    positions = [(rows[anchors[rows]], xyz[anchors[rows]]) for rows, xyz in positions]
    positions = [animal for animal in positions if len(animal[0])]
    for _ in range(2):
        sources = [mean[rows] - mean[rows].mean(axis=0) for rows, _ in positions]
        targets = [xyz - xyz.mean(axis=0) for _, xyz in positions]
        turned = [
            t @ best_rotation(t.T @ s, mirror_sign(t, s, np.ones(len(s))))
            for s, t in zip(sources, targets, strict=True)
        ]
        source, target = np.vstack(sources), np.vstack(turned)
        mean = mean @ np.linalg.solve(source.T @ source + np.eye(3), source.T @ target + np.eye(3))
    mean = (mean - mean.mean(axis=0)) @ anatomical_axes(names, mean)
    paired = mirror_rows(names) != range(len(names))
    return mean - [0, mean[paired, 1].mean() if paired.any() else 0, 0]


def _generic(mean: np.ndarray, shared: np.ndarray, noise: np.ndarray) -> TraitPrior:
    return TraitPrior(
        mean=mean,
        mean_covariance=100 * np.eye(mean.size),
        shared=shared,
        noise=np.tile(noise, (len(mean), 1, 1)),
        animals=_GENERIC_ANIMALS,
    )


def _adapting(
    trait: Trait, mean: np.ndarray, nearest: np.ndarray, seen: Observations
) -> TraitPrior:
    """A starting atlas's trait as the prior. A new neuron varies as its `nearest` old one does."""
    mean = np.vstack([trait.mean, mean[len(trait.mean) :]])
    extended = Trait(mean, trait.modes[nearest], trait.noise[nearest])
    shared = extended.shared_covariance()
    shift = _agreed_shift(mean, seen)
    leeway = _LAB_SHARE * extended.noise + shift[:, :, None] * shift[:, None, :]
    return TraitPrior(
        mean=mean,
        mean_covariance=add_blocks(_LAB_SHARE * shared, leeway),
        shared=shared,
        noise=extended.noise,
        animals=_START_ANIMALS,
    )


def _agreed_shift(mean: np.ndarray, seen: Observations) -> np.ndarray:
    """(K, 3) how far most animals, and at least two, lie to one side of the mean.

    That is a trait of the strain, which would otherwise be discounted as a wrong name each time.
    """
    offsets = np.full((len(seen), *mean.shape), np.nan)
    for animal, (rows, values) in enumerate(seen):
        offsets[animal, rows] = values - mean[rows]
    offsets[:, np.isfinite(offsets[..., 0]).sum(axis=0) < 2] = 0
    return np.clip(0, *np.nanquantile(offsets, (0.25, 0.75), axis=0, method="nearest"))


def _rounded(trait: Trait) -> Trait:
    """Digits beyond these are noise, and would triple the size of the file."""
    return Trait(trait.mean.round(3), trait.modes.round(3), trait.noise.round(4))
