"""A paragraph for the methods section of a paper, with what was run and what people corrected."""

import platform
from collections import Counter
from dataclasses import fields
from datetime import date
from importlib import import_module
from pathlib import Path

import napari_sinkhorn_seg
from napari_sinkhorn_seg.anatomy.colours import grade_of
from napari_sinkhorn_seg.io.atomic import atomic_file
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline.reporter import reporter_calls
from napari_sinkhorn_seg.pipeline.result import Result

_LIBRARIES = {"NumPy": "numpy", "SciPy": "scipy"}
_METHODS = {
    "sinkhorn": "Sinkhorn EM (Mena et al. 2020, arXiv:2006.16548)",
    "vanilla": "EM with fixed weights",
    "overparameterized": "EM with fitted weights",
}


def write_methods(result: Result, path: str | Path) -> None:
    with atomic_file(path) as draft:
        draft.write_bytes(methods_text(result, date.today()).encode())


def methods_text(result: Result, exported: date) -> str:
    """The paragraph, and under it the credit that the atlas asks for."""
    parts = _software(result, exported), _settings(result), _naming(result), _corrections(result)
    credit = result.atlas.credit if result.naming else ""
    return " ".join(filter(None, parts)) + "\n" + f"\nAtlas: {credit}\n" * bool(credit)


def correction_counts(result: Result) -> dict[str, int]:
    """How many nuclei, or neurons, had each kind of correction. One may have had several."""
    nuclei = result.nuclei
    kinds = Counter(kind for nucleus in nuclei for kind in nucleus.corrections)
    doubts = Counter(nucleus.doubt for nucleus in nuclei)
    removed = Counter(nucleus.status for nucleus in result.removed)
    return {
        "confirmed unchanged": sum(n.pinned and "renamed" not in n.corrections for n in nuclei),
        "renamed": kinds["renamed"],
        "marked as probable": doubts["probably"],
        "given a class but no side": doubts["class"],
        "marked as unidentifiable": doubts["unknown"],
        "added": sum(n.status == "added" and "split" not in n.corrections for n in nuclei),
        "moved": kinds["moved"],
        "made by splitting": kinds["split"],
        "made by merging": kinds["merged"],
        "deleted": removed["deleted"],
        "marked as artefacts": removed["artefact"],
        "marked as absent": len(result.absent_names),
        "with the reporter's call overruled": len(result.overruled_calls),
        "paired by hand in recordings": sum(each.corrections for each in result.recordings),
    }


def _software(result: Result, exported: date) -> str:
    versions = (
        f"{name} {import_module(module).__version__}" for name, module in _LIBRARIES.items()
    )
    shape = " × ".join(map(str, result.shape_zyx[::-1]))
    size = " × ".join(f"{length:.3g}" for length in result.voxel_size_um[::-1])
    roles = ", ".join(f"{role} {at + 1}" for role, at in result.channels.assigned().items())
    found = "taken from supplied masks" if result.given_masks else "segmented"
    return (
        f"Nuclei were {found} in a stack of {shape} voxels of {size} µm (x, y, z; channels: "
        f"{roles}) with napari-sinkhorn-seg {napari_sinkhorn_seg.__version__} (Python "
        f"{platform.python_version()}, {', '.join(versions)}; exported {exported.isoformat()}), "
        f"which fitted a Gaussian mixture by {_METHODS[result.settings.method]}."
    )


def _settings(result: Result) -> str:
    listed = []
    for setting in fields(result.settings):
        value, about = getattr(result.settings, setting.name), setting.metadata
        if isinstance(value, bool):
            value = "on" if value else "off"
        elif value is None:
            value = about["automatic"].lower()
        elif setting.name == "nucleus_radius_um" and result.radius_estimated:
            value = f"{value} (estimated)"
        listed.append(f"{about['title'][0].lower()}{about['title'][1:]} = {value}")
    return f"The settings were: {', '.join(listed)}."


def _naming(result: Result) -> str:
    naming, atlas, count = result.naming, result.atlas, len(result.nuclei)
    if naming is None:
        return f"The stack had no NeuroPAL colours, so its nuclei ({count}) were not named."
    trained = f", trained on {atlas.animals} animals" if atlas.animals else ""
    hand = "as set by the user"
    if result.settings.handedness == "auto":
        hand = f"probability {min(naming.handedness_probability, 0.99):.2f}"
    grades = Counter(map(grade_of, result.nuclei))
    text = (
        f'Neurons were named by position and colour with the atlas "{atlas.title}" '
        f"({len(atlas.names)} neurons{trained}). The stack was taken to be {naming.handedness}-"
        f"handed ({hand}). Of {count} nuclei, the user settled {grades['confirmed']} and doubted "
        f"{grades['doubted']}; the program named {grades['sure']} with a probability of {SURE} or "
        f"more and {grades['unsure']} with less, and left {grades['unnamed']} unnamed."
    )
    for change in ("absent", "recoloured"):
        names = getattr(result.declared, change)
        text += f" Declared as {change} in this group: {', '.join(names)}." * bool(names)
    return text


def _corrections(result: Result) -> str:
    counts = correction_counts(result)
    listed = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count)
    if listed:
        text = f"The user's corrections were: {listed}."
    else:
        text = "No correction of a nucleus is recorded."
    if result.edited and result.naming and not result.naming.unaided.size:  # Not stored then.
        text += (
            " They were made with an earlier release, which did not tell renaming from confirming, "
            "and did not count moves, splits or merges."
        )
    if calls := reporter_calls(result):
        how = "automatic" if result.reporter_threshold is None else "set by the user"
        text += (
            " Reporter levels were corrected for CyOFP1 and for light from neighbours, and called "
            f"against a threshold of {calls.threshold:g} counts ({how})."
        )
    return text
