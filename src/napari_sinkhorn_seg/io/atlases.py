"""Atlas files: the trainer's JSON, NeuroPAL_ID's .mat, and a table.

The table has name, x, y, z, r, g and b, and spreads and a region if there are any.
"""

from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import numpy as np

from napari_sinkhorn_seg.atlas.cells import ColourScale
from napari_sinkhorn_seg.atlas.model import (
    MAX_NEURONS,
    Atlas,
    atlas_from_means,
    check_names,
    check_region,
    join_regions,
    transferred,
)
from napari_sinkhorn_seg.atlas.names import REGIONS, canonical_name, main_region
from napari_sinkhorn_seg.atlas.store import atlas_from_json, atlas_to_json, bundled_atlas
from napari_sinkhorn_seg.errors import InputError, warn
from napari_sinkhorn_seg.io.atomic import write_text
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.io.stacks.roles import COLOURS
from napari_sinkhorn_seg.io.tables import cell_table
from napari_sinkhorn_seg.io.tables.positions import read_lengths
from napari_sinkhorn_seg.io.tables.table import Table, read_table
from napari_sinkhorn_seg.io.text import read_text

# The share of the mean covariance that is mixed into each neuron's own. A guess.
_POOLED_SHARE = 0.2
_MAT_REMEDY = "Choose one of NeuroPAL_ID's atlas files, such as atlas_xx_rgb.mat."
_ENTRIES = list(combinations_with_replacement(range(3), 2))
_LETTERS = {"position": "xyz", "colour": "rgb"}
_LONG = {"r": "red", "g": "green", "b": "blue", "colour": "color", "position": "xyz"}


def load_atlas(path: str | Path | None = None, region: str | None = None) -> Atlas:
    """The atlas in a file, or the bundled one.

    Args:
        region: "head" or "tail" for that alone, which the atlas must have; "auto" for every region
            that it has. None gives the head of the bundled atlas or of a .mat file, and all of
            any other file.
    """
    check_region(region or "auto")
    if path is None:
        return bundled_atlas(region or "head")
    return _read(Path(path), region).select(region or "auto")


def save_atlas(atlas: Atlas, path: str | Path) -> None:
    """Write JSON, which keeps all of the atlas; a path ending in .csv gets means and spreads."""
    suffix = Path(path).suffix.lower()
    if suffix == ".mat":
        raise InputError("An atlas cannot be saved as .mat. Give a name that ends in .json.")
    if suffix == ".csv":
        _write_csv(atlas, path)
    else:
        write_text(path, atlas_to_json(atlas))


def _read(path: Path, region: str | None) -> Atlas:
    if path.suffix.lower() == ".mat" and path.is_file():
        return read_mat_atlas(path, region or "head")
    text = read_text(path)[0]
    if path.suffix.lower() != ".json" and not text.lstrip().startswith("{"):
        return _read_csv(path, region or "auto")
    try:
        return atlas_from_json(text)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def read_mat_atlas(path: str | Path, region: str = "head") -> Atlas:
    """The "head", the "tail" or with "auto" both, in the anatomical frame. White is ignored."""
    from scipy.io import loadmat

    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}. {_MAT_REMEDY}")
    try:
        regions = loadmat(path, simplify_cells=True, variable_names=["atlas"]).get("atlas")
    except Exception as error:  # A damaged file raises almost any kind.
        raise InputError(
            f"{path.name} is damaged or not a MATLAB v7 file. {_MAT_REMEDY}"
        ) from error
    if not isinstance(regions, dict):
        raise InputError(f"{path.name} holds no atlas. {_MAT_REMEDY}")
    wanted = [one for one in REGIONS if one in regions and region in ("auto", one)]
    if not wanted:
        sought = "head or tail" if region == "auto" else region
        raise InputError(f"{path.name} has no {sought}, only: {', '.join(regions)}. {_MAT_REMEDY}")
    return join_regions([_read_mat_region(regions[one], path, one) for one in wanted])


def _read_mat_region(stored: dict[str, Any], path: Path, region: str) -> Atlas:
    try:
        names = [canonical_name(str(name)) for name in stored["N"]]
        model = stored["model"]
        means = np.asarray(model["mu"], float)[:, :6].reshape(len(names), 6)
        spreads = np.asarray(model["sigma"], float)[:6, :6].reshape(6, 6, len(names)).T
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"The {region} in {path.name} is incomplete. {_MAT_REMEDY}") from error
    # Some neurons were seen so seldom that their own covariance is singular.
    spreads = (1 - _POOLED_SHARE) * spreads + _POOLED_SHARE * spreads.mean(axis=0)
    atlas = atlas_from_means(
        names,
        means[:, :3],
        means[:, 3:],
        spreads[:, :3, :3],
        spreads[:, 3:, 3:],
        title=f"{path.name} ({region})",
        region=region,
    )
    return transferred(atlas)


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


def _read_csv(path: Path, region: str) -> Atlas:
    """A table that does not give each neuron's region is of `region`; "auto" asks the names."""
    table = read_table(path, _COLUMNS, max_rows=MAX_NEURONS)
    remedy = "An atlas needs name, x, y, z, r, g and b."
    names = cell_table.read_names(table)
    table.require(*([] if any(names) else ["name"]), *COLOURS, remedy=remedy)
    if "" in names:
        raise table.error(names.index(""), "the name is missing. Fill it in, or delete the row.")
    cell_table.refuse_repeats(table, names)
    means = read_lengths(table), table.numbers(*COLOURS)
    spreads = [_covariances(table, what) for what in _LETTERS]
    places = set(table.columns.values())
    if unused := [text for at, text in enumerate(table.headings) if text and at not in places]:
        warn(
            f"These columns of {path.name} are not used: {', '.join(unused)[:200]}. Spreads are "
            "headed sd_x ... sd_b, or cov_xx, cov_xy ... cov_bb."
        )
    regions = np.array([text.lower() for text in table.texts("region")], object)
    if (odd := ~np.isin(regions, REGIONS)).any():
        if not odd.all():
            problem = "the region is neither head nor tail, so the whole table is one region."
            warn(f"{table.error(int(odd.argmax()), problem)} Correct it.")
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


def _write_csv(atlas: Atlas, path: str | Path) -> None:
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
