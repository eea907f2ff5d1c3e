"""What is known before naming: the cells in view, and some of them made ready for one atlas."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.atlas.appearance import standard_features
from napari_sinkhorn_seg.atlas.cells import ColourScale, without_spill
from napari_sinkhorn_seg.atlas.frame import squared_gaps
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.names import canonical_name, members
from napari_sinkhorn_seg.errors import InputError

Solver = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

# The s.d. of the Gaussians that smooth cells into a background: in nearest-neighbour distances,
# and in standardised colour. Tuned on real heads.
_POSITION_BLUR = 1.5
_COLOUR_BLUR = 0.5
# Users err too, so a pinned pair never counts as worse odds than this. A guess.
_LEAST_PIN_ODDS = 1e-4
# The share of the animals in which a neuron that is declared recoloured keeps its usual colour.
# A guess.
_SPARED = 0.1
# How often its partner has changed alike (a guess), and the s.d. of the difference between the
# two in standardised colour (tuned on planted changes).
_ALIKE = 0.8
_PARTNER_BLUR = 0.4
# How far it is trusted to have the colour that its group shows, and the factor on its odds, since
# whoever declared it has seen it. Both tuned on planted changes.
_AS_IN_GROUP, _SEEN = 0.9, 4.0


@dataclass(frozen=True, eq=False)
class Pins:
    """Settled names by row, and for those that the atlas has, their rows (P,) and columns (P,)."""

    names: Mapping[int, str]
    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, pins: Mapping[int, str], count: int, atlas_names: tuple[str, ...]) -> "Pins":
        """For `count` cells. A name of the atlas takes its spelling; any other stays as typed."""
        column_of = {name: column for column, name in enumerate(atlas_names)}
        names: dict[int, str] = {}
        row_of: dict[str, int] = {}
        for row, typed in sorted(pins.items()):
            if not 0 <= row < count:
                raise InputError(f"Row {row} cannot be pinned. Give a row from 0 to {count - 1}.")
            name = typed if typed in column_of else canonical_name(typed)
            if name in row_of:
                raise InputError(
                    f"Cells {row_of[name] + 1} and {row + 1} are both named {name}. "
                    "Clear or change one of the two names."
                )
            if name in column_of:
                row_of[name] = row
            names[int(row)] = name if name in column_of else typed
        columns = [column_of[name] for name in row_of]
        return cls(names, np.array(list(row_of.values()), int), np.array(columns, int))

    @property
    def fix_a_pose(self) -> bool:
        """Three points fix a rotation."""
        return len(self.rows) >= 3

    def impose(self, plan: np.ndarray) -> np.ndarray:
        """Make a (..., N, K) plan obey the pins, in place."""
        self._clear(plan)[..., self.rows, self.columns] = 1
        return plan

    def match(self, odds: np.ndarray, solve: Solver) -> tuple[np.ndarray, np.ndarray]:
        """Solve for the free cells, using up `odds`; the pinned pairs add to the evidence."""
        pinned = np.log(odds[..., self.rows, self.columns] + _LEAST_PIN_ODDS).sum(axis=-1)
        plan, evidence = solve(self._clear(odds))
        return self.impose(plan), evidence + pinned

    def _clear(self, values: np.ndarray) -> np.ndarray:
        values[..., list(self.names), :] = 0
        values[..., self.columns] = 0
        return values


@dataclass(frozen=True, eq=False, kw_only=True)
class MatchProblem:
    """N of the cells in view, to be matched to the K neurons of one region's atlas.

    Attributes:
        rows: (N,) which of the cells in view they are.
        xyz_um: (N, 3) positions in the stack, from `centre_um` (3,).
        colours: (N, 3) standardised by `colour_scale`.
        weights: (N,) prior probability that each is a neuron and not clutter.
        crowding: (N,) density of the cells around each, per µm³.
        background: (N,) density, at each cell, of a smooth cloud of this shape and these colours.
            Cells that are not in the atlas follow it, and a fit is judged against it.
        pair_odds: (N, K) what sizes, white levels and absent neurons say of each pair in any pose.
        colour_background: (N,) the factor of `background` that is due to colour.
        absent, recoloured: (K,) bool, as in `name_cells`.
        models: for a recoloured neuron's column, (K,) bool: the neurons whose colour it has.
    """

    atlas: Atlas
    rows: np.ndarray
    pins: Pins
    xyz_um: np.ndarray
    centre_um: np.ndarray
    colours: np.ndarray
    colour_scale: ColourScale
    weights: np.ndarray
    crowding: np.ndarray
    background: np.ndarray
    pair_odds: np.ndarray
    colour_background: np.ndarray
    absent: np.ndarray
    recoloured: np.ndarray
    models: Mapping[int, np.ndarray]

    def pins_among(self, names: Mapping[int, str]) -> Pins:
        """Names by row of the cells in view, as pins on these cells."""
        return Pins.of(_among(names, self.rows), len(self.rows), self.atlas.names)

    def allow_recolouring(self, density: np.ndarray, plan: np.ndarray | None = None) -> np.ndarray:
        """Let recoloured neurons have any cell's colour, in (N, K) colour densities, in place.

        Left and right change alike, so with an (N, K) `plan` each favours its partner's colour.
        """
        modelled = {k: density[:, model].mean(axis=1) for k, model in self.models.items()}
        for column in np.flatnonzero(self.recoloured).tolist():
            changed, partner = self.colour_background, self.atlas.partners[column]
            if plan is not None and partner != column and self.recoloured[partner]:
                holders = _ALIKE * plan[:, partner]
                likeness = _kernel(squared_gaps(self.colours), _PARTNER_BLUR)
                np.fill_diagonal(likeness, 0)
                changed = likeness @ holders + (1 - holders.sum()) * changed
            if column in modelled:
                changed = _AS_IN_GROUP * modelled[column] + (1 - _AS_IN_GROUP) * changed
            density[:, column] = _SPARED * density[:, column] + (1 - _SPARED) * changed
        return density


@dataclass(frozen=True, eq=False, kw_only=True)
class CellsInView:
    """All the cells in view, of however many animals; the fields are as in `name_cells`."""

    xyz_um: np.ndarray
    colours: np.ndarray
    weights: np.ndarray
    white: np.ndarray | None
    volumes_um3: np.ndarray | None
    pins: Mapping[int, str]
    absent: Collection[str] = ()
    recoloured: Collection[str] = ()
    resembles: Collection[tuple[str, str]] = ()

    def problem(self, atlas: Atlas, rows: np.ndarray) -> MatchProblem:
        """These cells, on scales of their own, as if nothing else were in view."""
        xyz_um, weights = self.xyz_um[rows], self.weights[rows]
        own_light = without_spill(xyz_um, self.colours[rows])
        scale = ColourScale.of(own_light, weights)
        colours = scale.standardise(own_light)
        density = crowding(xyz_um, weights)
        pair_odds = np.ones((len(rows), len(atlas.names)))
        if atlas.appearance.learned:
            white, volumes = (v if v is None else v[rows] for v in (self.white, self.volumes_um3))
            pair_odds = atlas.appearance.odds(standard_features(white, volumes, colours, weights))
        pins = Pins.of(_among(self.pins, rows), len(rows), atlas.names)
        absent = np.array(members(self.absent, atlas.names))
        absent[pins.columns] = False
        pair_odds[:, absent] = 0
        recoloured = np.array(members(self.recoloured, atlas.names))
        pair_odds[:, recoloured] *= _SEEN
        models = {
            column: model
            for changed, like in self.resembles
            if (model := np.array(members([like], atlas.names))).any()
            for column in np.flatnonzero(members([changed], atlas.names)).tolist()
        }
        colour_background = _smoothed(squared_gaps(colours), _COLOUR_BLUR, weights)
        return MatchProblem(
            atlas=atlas,
            rows=rows,
            pins=pins,
            xyz_um=xyz_um - xyz_um.mean(axis=0),
            centre_um=xyz_um.mean(axis=0),
            colours=colours,
            colour_scale=scale,
            weights=weights,
            crowding=density,
            background=density * colour_background,
            pair_odds=pair_odds,
            colour_background=colour_background,
            absent=absent,
            recoloured=recoloured,
            models=models,
        )


def crowding(xyz_um: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(N,) probability density of the weighted cells at each of them, per µm³."""
    gaps = squared_gaps(xyz_um)
    spacing = max(np.sqrt(np.median(np.partition(gaps, 1)[:, 1])), 1e-3)
    return _smoothed(gaps, _POSITION_BLUR * spacing, weights)


def _smoothed(gaps: np.ndarray, width: float, weights: np.ndarray) -> np.ndarray:
    """Each cell counts fully at its own place: the question is how it would fit as a neuron."""
    return (_kernel(gaps, width) @ weights + _kernel(0, width) * (1 - weights)) / weights.sum()


def _kernel(gaps: np.ndarray | float, width: float) -> np.ndarray:
    """The density of a round Gaussian in three dimensions, at these squared distances."""
    return np.exp(-gaps / (2 * width**2)) / (2 * np.pi * width**2) ** 1.5


def _among(names: Mapping[int, str], rows: np.ndarray) -> dict[int, str]:
    return {place: names[row] for place, row in enumerate(rows.tolist()) if row in names}
