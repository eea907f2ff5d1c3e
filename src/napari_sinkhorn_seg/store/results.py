"""The output folder: written all or nothing, and reopened whole."""

import hashlib
import json
import math
import re
import warnings
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import napari_sinkhorn_seg
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.io.atomic import atomic_folder, recover
from napari_sinkhorn_seg.io.exports import figure, methods, tables, volumes
from napari_sinkhorn_seg.io.exports.neuropal_id import write_neuropal_id
from napari_sinkhorn_seg.io.exports.nwb import Subject, write_nwb
from napari_sinkhorn_seg.io.exports.track_names import write_recordings
from napari_sinkhorn_seg.io.text import parse_versioned, read_text, versioned
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.pipeline.review import to_review
from napari_sinkhorn_seg.store.decisions import count_decisions, decisions_digest
from napari_sinkhorn_seg.store.stack_link import (
    describe_link,
    follow_link,
    own_stack,
    stack_at_hand,
)
from napari_sinkhorn_seg.store.state import read_note, read_state, write_state

CENTERS, CHECKLIST, OVERVIEW = "centers.csv", "checklist.csv", "overview.png"
RUN, STATE = "run.json", "state.zip"
UNSAVED = "unsaved"  # The folder, in that of a study's worm, of autosaves that it lacks.
_VOXELS, _LABELS, _METHODS = "labels.csv", "labels.tif", "methods.txt"
_ALWAYS = (CENTERS, CHECKLIST, OVERVIEW, _VOXELS, _LABELS, _METHODS, RUN, STATE)
_NEUROPAL_ID, _NWB = "neuropal_id.csv", "result.nwb"
_MAPS = ("probability_maps", "neuron_probability_maps")
_TRACKS = "track_names"
_OPTIONAL = re.compile(
    rf"{re.escape(_NEUROPAL_ID)}|{re.escape(_NWB)}|({'|'.join(_MAPS)})/\w+\.tif|{_TRACKS}/\w+\.csv"
)
_UNDESCRIBED = Subject()
_KIND, _VERSION = "run", 1


def save_result(
    result: Result,
    folder: str | Path,
    *,
    probability_maps: bool = False,
    neuropal_id: bool = False,
    nwb: bool = False,
    subject: Subject = _UNDESCRIBED,
    stack: Stack | None = None,
) -> None:
    """Replace any earlier result in the folder, without asking; other files stay.

    `subject` is for `nwb`. With no `stack`, it is read from where the result says.
    """
    folder = Path(folder)
    earlier, source = read_run(folder), Path(result.origin.path).resolve()
    stale = [name for name in _files(earlier) if _OPTIONAL.fullmatch(name)]
    stale = [name for name in stale if (folder / name).resolve() != source]
    stack = own_stack(result, stack) if nwb else stack_at_hand(result, stack)
    with atomic_folder(folder, obsolete=stale) as draft:
        if nwb and stack:
            write_nwb(result, stack, subject, draft / _NWB)
        voxels = result.labelled_voxels()
        tables.write_centers(result, draft / CENTERS)
        tables.write_checklist(result, draft / CHECKLIST)
        volumes.write_voxel_table(result, draft / _VOXELS, voxels)
        volumes.write_labels(result, draft / _LABELS, voxels)
        figure.write_overview(result, draft / OVERVIEW, stack)
        methods.write_methods(result, draft / _METHODS)
        write_recordings(result, draft / _TRACKS)
        if neuropal_id:
            write_neuropal_id(result, draft / _NEUROPAL_ID)
        if probability_maps:
            volumes.write_probability_maps(result, draft / _MAPS[0], draft / _MAPS[1])
        written = [file.relative_to(draft).as_posix() for file in draft.rglob("*.*")]
        record = _describe_run(result, _link(result, folder, earlier))
        record |= {"subject": asdict(subject)} if nwb else {}
        record |= {
            "centers_sha256": file_digest(draft / CENTERS),
            "files": sorted([*written, RUN, STATE]),
        }
        text = json.dumps(record, indent=2) + "\n"
        (draft / RUN).write_bytes(text.encode())
        write_state(result, draft / STATE, note=text)


def extras_of(folder: str | Path) -> dict[str, Any]:
    """The arguments with which `save_result` writes the same optional files there again."""
    run = read_run(folder)
    files = _files(run)
    return {
        "probability_maps": any(name.startswith(f"{_MAPS[0]}/") for name in files),
        "neuropal_id": _NEUROPAL_ID in files,
        "nwb": _NWB in files,
        "subject": Subject(**run.get("subject", {})),
    }


def load_result(folder: str | Path) -> Result:
    """The result as it was saved, pointing at its stack's present place if that can be found."""
    folder = Path(folder)
    recover(folder)
    if not is_result_folder(folder):
        cause = f"has no {STATE}" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder} {cause}. Choose a folder that Export or `segment` wrote.")
    result = read_state(folder / STATE)
    if changed_by_hand(folder):
        warnings.warn(
            f"{CENTERS} in {folder.resolve().name} was changed after it was exported, and those "
            "changes are not shown. To use them, start a run from that table of centres.",
            stacklevel=2,
        )
    if stack := find_stack(folder):
        result = replace(result, origin=replace(result.origin, path=str(stack)))
    return result


def is_result_folder(path: str | Path) -> bool:
    try:
        recover(path)
    except InputError:
        return True  # So that opening it says what is wrong.
    with suppress(OSError):
        return (Path(path) / STATE).is_file()
    return False


def has_corrections(folder: str | Path) -> bool:
    """Whether replacing the result would lose a person's work, in the widget or a spreadsheet."""
    record = read_run(folder)
    return any(map(record.get, ("edited", "confirmed", "decisions"))) or changed_by_hand(folder)


def has_unsaved(folder: str | Path) -> bool:
    """Whether this worm of a study has corrections that are autosaved, but not in its result."""
    autosaves = list((Path(folder) / UNSAVED).glob("*.zip"))
    return bool(autosaves) and any(
        path.name.startswith(fingerprint_in(folder)) for path in autosaves
    )


def fingerprint_in(folder: str | Path) -> str:
    """That of the result's stack; "" if the folder does not say."""
    link = read_run(folder).get("input")
    return str(link.get("fingerprint") or "") if isinstance(link, dict) else ""


def changed_by_hand(folder: str | Path) -> bool:
    """Whether there is a centers.csv that is not as this program wrote it."""
    written = read_run(folder).get("centers_sha256")
    return file_digest(Path(folder) / CENTERS) not in (None, written)


def check_replaceable(
    folder: str | Path, remedy: str, *, neuropal_id: bool = False, nwb: bool = False
) -> None:
    """Refuse a folder in which `save_result` would replace what a rerun cannot make again."""
    folder = Path(folder)
    ours = _files(read_run(folder))
    for name in (*_ALWAYS, *[_NEUROPAL_ID] * neuropal_id, *[_NWB] * nwb):
        with suppress(OSError):
            if name not in ours and (folder / name).is_file():
                raise InputError(
                    f"{folder} has a {name} that is not part of an earlier result. {remedy}"
                )
    if has_corrections(folder):
        raise InputError(f"{folder} holds corrections, which would be lost. {remedy}")


def find_stack(folder: str | Path) -> Path | None:
    """The stack that the result came from, also after both have moved."""
    link = read_run(folder).get("input")
    return follow_link(link, Path(folder)) if isinstance(link, dict) else None


def read_run(folder: str | Path) -> dict[str, Any]:
    """What run.json says; {} if unknown. Its copy in state.zip is preferred, as nobody edits it."""
    folder = Path(folder)
    with suppress(InputError):
        recover(folder)
        return parse_run(read_note(folder / STATE) or read_text(folder / RUN)[0], RUN)
    return {}


def _files(record: dict[str, Any]) -> list[str]:
    files = record.get("files")
    return [str(name) for name in files] if isinstance(files, list) else []


def _link(result: Result, folder: Path, earlier: dict[str, Any]) -> dict[str, Any]:
    if not result.origin.path:
        return {"path": None}
    link = describe_link(result.origin, folder)
    before = earlier.get("input")
    if not isinstance(before, dict):
        return link
    if not link["signature"] and result.fingerprint == before.get("fingerprint"):
        # The stack has moved since it was opened, perhaps along with this folder.
        return {key: before.get(key) for key in link}
    if before.get("path") != link["path"]:
        return link
    # The stack may be out of reach for now, or another worm may have taken its file's name.
    reopened = result.edited and (before.get("fingerprint") or "") == result.fingerprint
    if not link["signature"] or reopened:
        return link | {"signature": before.get("signature")}
    return link


def file_digest(path: Path) -> str | None:
    """Its SHA-256; None if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _describe_run(result: Result, link: dict[str, Any]) -> dict[str, Any]:
    """run.json. `link` locates the stack. Channels, scene and time count from 1, as flags do."""
    atlas, naming, convergence = result.atlas, result.naming, result.convergence
    return {
        **versioned(_KIND, _VERSION),
        "package_version": napari_sinkhorn_seg.__version__,
        "input": {
            **link,
            "fingerprint": result.fingerprint or None,
            "scene": result.origin.scene + 1,
            "time": result.origin.time + 1,
            "shape_zyx": [int(length) for length in result.shape_zyx],
            "voxel_size_um": [float(size) for size in result.voxel_size_um],
            "channels": {role: int(at) + 1 for role, at in result.channels.assigned().items()},
            "z_scan": result.origin.z_scan or None,
        },
        "atlas": {
            "title": atlas.title,
            "region": atlas.region,
            "neurons": len(atlas.names),
            "animals": atlas.animals,
            "credit": atlas.credit,
        },
        "settings": asdict(result.settings),
        "radius_estimated": result.radius_estimated,
        "animals": naming.animals if naming else None,
        "animal": naming.animal if naming else None,
        "handedness": naming.handedness if naming else None,
        "handedness_probability": float(naming.handedness_probability) if naming else None,
        "right_log_odds": float(naming.right_log_odds) if naming else None,
        "convergence": {
            "converged": bool(convergence.converged),
            "iterations": int(convergence.iterations),
            "loss": [float(loss) if math.isfinite(loss) else None for loss in convergence.loss],
        },
        "warnings": list(result.warnings),
        "nuclei": len(result.nuclei),
        "named": sum(bool(nucleus.name) for nucleus in result.nuclei),
        "confirmed": sum(nucleus.pinned for nucleus in result.nuclei),
        "to_review": len(to_review(result)),
        "edited": bool(result.edited),
        "declared": asdict(result.declared),
        "decisions": sum(count_decisions(result).values()),
        "decisions_sha256": decisions_digest(result),
    }


def parse_run(text: str | bytes, source: object) -> dict[str, Any]:
    return parse_versioned(text, _KIND, _VERSION, source)
