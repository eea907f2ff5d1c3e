"""Atlas files: the trainer's JSON, a CSV of means, and NeuroPAL_ID's .mat."""

from pathlib import Path

from napari_sinkhorn_seg.atlas.model import Atlas, check_region
from napari_sinkhorn_seg.atlas.store import atlas_from_json, atlas_to_json, bundled_atlas
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.atlases.atlas_csv import read_atlas_csv, write_atlas_csv
from napari_sinkhorn_seg.io.atomic import write_text
from napari_sinkhorn_seg.io.text import read_text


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
        write_atlas_csv(atlas, path)
    else:
        write_text(path, atlas_to_json(atlas))


def _read(path: Path, region: str | None) -> Atlas:
    if path.suffix.lower() == ".mat" and path.is_file():
        from napari_sinkhorn_seg.io.atlases.atlas_mat import read_mat_atlas

        return read_mat_atlas(path, region or "head")
    text = read_text(path)[0]
    if path.suffix.lower() != ".json" and not text.lstrip().startswith("{"):
        return read_atlas_csv(path, region or "auto")
    try:
        return atlas_from_json(text)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
