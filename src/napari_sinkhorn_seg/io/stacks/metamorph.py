"""MetaMorph and VisiView: a .nd file, and a TIFF or .stk for each wavelength, stage and time.

The images are called BASE_w1NAME_s1_t1.TIF, with only the parts that the experiment varies. They
are read as a set even if the .nd has been lost.
"""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from napari_sinkhorn_seg.errors import InputError, Remedy
from napari_sinkhorn_seg.io.stacks import tiff
from napari_sinkhorn_seg.io.stacks.folder import FileGrid, assemble
from napari_sinkhorn_seg.io.stacks.formats import Source, is_tiff, reader_of
from napari_sinkhorn_seg.io.stacks.limits import check_planes
from napari_sinkhorn_seg.io.stacks.scene import (
    DamagedError,
    Scene,
    length_um,
    number_in,
    split_positions,
    with_planned_slices,
)
from napari_sinkhorn_seg.io.text import read_text

_PARTS = r"(?:_w(?P<C>\d)(?P<name>.*?))?(?:_s(?P<P>\d+))?(?:_t(?P<T>\d+))?(?:\.ome)?\.\w+"
# For each axis, the entries of a .nd that say whether it varies, and its length.
_AXES = {
    "P": ("DoStage", "NStagePositions"),
    "T": ("DoTimelapse", "NTimePoints"),
    "C": ("DoWave", "NWavelengths"),
}
Members = dict[tuple[int, ...], re.Match[str]]


def find_set(path: Path) -> Source | None:
    if path.is_dir():
        return _set_in(path)
    if reader_of(path) == "metamorph":
        return _source(path, _members(path))
    if not is_tiff(path):
        return None
    beside = (file for file in path.parent.glob("*.[nN][dD]") if path.name.startswith(file.stem))
    heads = sorted(beside, key=lambda file: -len(file.stem))
    if re.search(r"_w\d", path.stem) and tiff.is_from_metamorph(path):
        heads.append(path)
    for head in heads:
        members = _members(head)
        for (stage, *_), member in members.items():
            if member.string == path.name:
                return _source(head, members, stage if member["P"] else None)
    return None


@contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    plan, members = _read_plan(path), _members(path)
    if not members:
        raise InputError(
            f"{path.name} only describes images, which are not beside it. Put the files "
            f"{path.stem}_w1... in its folder, under the names that MetaMorph gave them."
        )
    found = [max(index) + 1 for index in zip(*members, strict=True)]
    shape = [max(_length(plan, axis), n) for axis, n in zip(_AXES, found, strict=True)]
    check_planes(shape[0] * shape[1] * shape[2], path.name)
    named = {wave: member["name"] or "" for (*_, wave), member in members.items()}
    waves = [plan.get(f"WaveName{n + 1}") or named.get(n, "") for n in range(shape[2])]

    def missing(index: tuple[int, ...]) -> InputError:
        stage, time, wave, _ = (n + 1 for n in index)
        parts = (f"_w{wave}{waves[wave - 1]}", f"_s{stage}", f"_t{time}")
        name = "".join(part for part, n in zip(parts, (shape[2], *shape[:2]), strict=True) if n > 1)
        return InputError(
            f"The image {_base(path)}{name} of {path.name} is missing. Put its file back."
        )

    names = {(*index, 0): member.string for index, member in members.items()}
    with ExitStack() as files:
        scene = assemble(path.parent, FileGrid((*shape, 1), names, tuple(waves), missing), files)
        if plan.get("DoZSeries") == "TRUE":
            step = length_um(plan.get("ZStepSize", "").replace(",", "."))
            z, y, x = scene.voxel_size_um
            axes = scene.axes[:4] + re.sub("[CT]", "Z", scene.axes[4:])
            scene = replace(scene, axes=axes, voxel_size_um=(step or z, y, x))
            scene = with_planned_slices(scene, plan.get("NZSteps"))
        yield split_positions(scene, [plan.get(f"Stage{n + 1}", "") for n in range(shape[0])])


def _set_in(folder: Path) -> Source | None:
    files = sorted(folder.glob("[!.]*"))
    heads = [file for file in files if reader_of(file) == "metamorph"]
    if len(heads) > 1:
        raise InputError(
            f"The folder {folder.name} holds {len(heads)} of MetaMorph's experiments. Give one, "
            f"such as {heads[0].name}, or run them all with ",
            Remedy("batch"),
            ".",
        )
    images = list(filter(is_tiff, files))
    if heads and (_members(heads[0]) or not images):
        return find_set(heads[0])
    source = find_set(images[0]) if images else None
    return replace(source, scene=None) if source and {*images} <= {*source.files} else None


def _source(head: Path, members: Members, stage: int | None = None) -> Source:
    files = sorted(head.with_name(member.string) for member in members.values())
    head = head if reader_of(head) == "metamorph" else files[0]
    return Source("metamorph", head, tuple(dict.fromkeys([head, *files])), stage)


def _base(head: Path) -> str:
    return re.sub(r"(.*)_w\d.*", r"\1", head.stem) if is_tiff(head) else head.stem


def _members(head: Path) -> Members:
    """The files' names by (stage, time, wavelength) from 0. `head` is the .nd, or else an image."""
    plan, form = _read_plan(head), re.compile(re.escape(_base(head)) + _PARTS, re.IGNORECASE)
    members: Members = {}
    # Of worm_w1BFP.tif and worm_w1BFP_masks.tif, the shorter is MetaMorph's own.
    for file in sorted(filter(is_tiff, head.parent.iterdir()), key=lambda file: len(file.name)):
        if not (member := form.fullmatch(file.name)):
            continue
        index = tuple(int(member[axis] or 1) - 1 for axis in _AXES)
        if _fits(member, plan) and min(index) >= 0:
            members.setdefault(index, member)
    return members


def _fits(member: re.Match[str], plan: dict[str, str]) -> bool:
    """Whether a file's name has the parts that the experiment varies, and no others."""
    if not plan:
        return bool(member["C"])
    for axis, (flag, _) in _AXES.items():
        if (plan.get(flag) != "TRUE") if member[axis] else _length(plan, axis) > 1:
            return False
    return _letters(member["name"] or "") in ("", _letters(plan.get(f"WaveName{member['C']}", "")))


def _letters(name: str) -> str:
    """A wavelength's name loses some characters in a file's name."""
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _length(plan: dict[str, str], axis: str) -> int:
    flag, count = _AXES[axis]
    return max(int(number_in(plan.get(count))), 1) if plan.get(flag) == "TRUE" else 1


def _read_plan(head: Path) -> dict[str, str]:
    """The entries of a .nd; none for an image."""
    if is_tiff(head):
        return {}
    text = "\n".join(read_text(head)[0].splitlines())
    lines = re.findall(r'^\s*"(\w+)"\s*,[ \t]*"?(.*?)"?\s*$', text, re.MULTILINE)
    if "NDInfoFile" not in (plan := dict(lines)):
        raise DamagedError("it is not MetaMorph's description of an experiment")
    return plan
