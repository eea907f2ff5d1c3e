"""An atlas as a table: name, x, y, z, r, g, b, and spreads and a region if there are any."""

import warnings
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.atlas.cells import ColourScale
from napari_sinkhorn_seg.atlas.model import (
    MAX_NEURONS,
    Atlas,
    atlas_from_means,
    check_names,
    join_regions,
    transferred,
)
from napari_sinkhorn_seg.atlas.names import REGIONS, main_region
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.io.tables import cell_table
from napari_sinkhorn_seg.io.tables.positions import read_lengths
from napari_sinkhorn_seg.io.tables.table import Table, read_table

_ENTRIES = list(combinations_with_replacement(range(3), 2))
_LETTERS = {"position": "xyz", "colour": "rgb"}
_LONG = {"r": "red", "g": "green", "b": "blue", "colour": "color", "position": "xyz"}


def _sd_headings(what: str) -> list[str]:
    words, subjects = ("sd", "std", "sigma", "spread"), (what, _LONG.get(what, what))
    pairs = [(word, subject) for word in words for subject in subjects]
    forms = [form for a, b in pairs for form in (f"{a}_{b}", f"{b}_{a}")]
    forms += words if what == "position" else [f"s{what}"]
    return [form + unit for form in forms for unit in ("", "_um")]


def _covariance_keys(letters: str) -> list[str]:
    return [f"cov_{letters[i]}{letters[j]}" for i, j in _ENTRIES]


_COLUMNS = {
    **cell_table.POINT_COLUMNS,
    "region": ["region"],
    **{f"sd_{what}": _sd_headings(what) for what in (*_LETTERS, *"xyzrgb")},
    **{
        key: [key, f"{key}_um2", f"sigma_{key[-2:]}", f"cov_{key[-2]}_{key[-1]}"]
        + ([f"var_{key[-1]}", f"{key[-1]}_var"] if key[-1] == key[-2] else [])
        for letters in _LETTERS.values()
        for key in _covariance_keys(letters)
    },
}


def read_atlas_csv(path: Path, region: str) -> Atlas:
    """A table that does not give each neuron's region is of `region`; "auto" asks the names."""
    table = read_table(path, _COLUMNS, max_rows=MAX_NEURONS)
    remedy = "An atlas needs name, x, y, z, r, g and b."
    names = cell_table.read_names(table)
    table.require(*([] if any(names) else ["name"]), *cell_table.RGB, remedy=remedy)
    if "" in names:
        raise table.error(names.index(""), "the name is missing. Fill it in, or delete the row.")
    cell_table.refuse_repeats(table, names)
    means = read_lengths(table), table.numbers(*cell_table.RGB)
    spreads = [_covariances(table, what) for what in _LETTERS]
    places = set(table.columns.values())
    if unused := [text for at, text in enumerate(table.headings) if text and at not in places]:
        warnings.warn(
            f"These columns of {path.name} are not used: {', '.join(unused)[:200]}. Spreads are "
            "headed sd_x ... sd_b, or cov_xx, cov_xy ... cov_bb.",
            stacklevel=2,
        )
    regions = np.array([text.lower() for text in table.texts("region")], object)
    if (odd := ~np.isin(regions, REGIONS)).any():
        if not odd.all():
            problem = "the region is neither head nor tail, so the whole table is one region."
            warnings.warn(f"{table.error(int(odd.argmax()), problem)} Correct it.", stacklevel=2)
        regions[:] = main_region(names) if region == "auto" else region

    def part(one: str) -> Atlas:
        rows = np.flatnonzero(regions == one)
        xyz_um, colours = (values[rows] for values in means)
        sds = [None if values is None else values[rows] for values in spreads]
        own = [names[row] for row in rows]
        return transferred(
            atlas_from_means(own, xyz_um, colours, *sds, title=path.stem, region=one)
        )

    try:
        check_names(names)
        return join_regions([part(one) for one in REGIONS if one in regions])
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def write_atlas_csv(atlas: Atlas, path: str | Path) -> None:
    """Means and standard deviations. How the neurons vary together does not fit in a table."""
    position_sd, standard_sd = (
        np.sqrt(np.einsum("kii->ki", np.vstack(noise)))
        for noise in zip(*((p.position.noise, p.colour.noise) for p in atlas.parts), strict=True)
    )
    low, high = (
        ColourScale.typical().restore(atlas.colour.mean + sign * standard_sd) for sign in (-1, 1)
    )
    colour_sd = np.maximum((high - low) / 2, 0.01)
    values = np.hstack([atlas.xyz_um, atlas.colours, position_sd, colour_sd]).round(3).tolist()
    rows = zip(atlas.names, values, atlas.regions, strict=True)
    write_csv(
        path,
        ["name", *"xyzrgb", *(f"sd_{letter}" for letter in "xyzrgb"), "region"],
        [[name, *row, region] for name, row, region in rows],
    )


def _covariances(table: Table, what: str) -> np.ndarray | None:
    """(K, 3, 3) from six covariances, three variances, or three or one standard deviations."""
    keys = _covariance_keys(_LETTERS[what])
    deviations = [f"sd_{letter}" for letter in _LETTERS[what]]
    remedy = "Give the spread along all three axes, or none."
    covariances = np.zeros((len(table.rows), 3, 3))
    if any(map(table.has, keys)):
        table.require(*(key for key in keys if key[-1] == key[-2]), remedy=remedy)
        for key, (i, j) in zip(keys, _ENTRIES, strict=True):
            if table.has(key):
                covariances[:, i, j] = covariances[:, j, i] = table.numbers(key)[:, 0]
    elif any(map(table.has, [*deviations, f"sd_{what}"])):
        if not any(map(table.has, deviations)):
            deviations = [f"sd_{what}"] * 3
        table.require(*deviations, remedy=remedy)
        sd = table.numbers(*deviations)
        covariances[:, range(3), range(3)] = sd * np.abs(sd)
    else:
        return None
    for row in np.flatnonzero(np.linalg.eigvalsh(covariances)[:, 0] <= 0).tolist():
        raise table.error(
            row,
            f"the spread (covariance) of the {what} is not positive. "
            "Correct it, or delete the columns of spreads.",
        )
    return covariances
