"""What is asked of one stack."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.io.exports.nwb import Subject
from napari_sinkhorn_seg.io.stacks import read_stack
from napari_sinkhorn_seg.io.stacks.labels import read_labels
from napari_sinkhorn_seg.io.tables.cell_table import read_marks
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.store.results import check_replaceable, save_result
from napari_sinkhorn_seg.store.settings_file import SavedSettings

# The options that add files to a result, and change nothing in it.
EXTRAS = ("probability_maps", "neuropal_id", "nwb", "subject")


@dataclass(frozen=True, kw_only=True)
class Options(SavedSettings):
    """How to read, segment and write one stack.

    Attributes:
        scene, time: from 0.
        centers_file, labels_file: the user's own centres or masks, in place of detection.
    """

    centers_file: str | None = None
    labels_file: str | None = None
    scene: int | None = None
    time: int = 0
    probability_maps: bool = False
    neuropal_id: bool = False
    nwb: bool = False
    subject: Subject = field(default_factory=Subject)

    def read(self, path: str | Path, *, alone: bool = False) -> Stack:
        return read_stack(
            path,
            voxel_size_um=self.voxel_size_um,
            channels=self.channels,
            scene=self.scene,
            time=self.time,
            axes=self.axes,
            alone=alone,
        )

    def start_from(self, stack: Stack) -> dict[str, Any]:
        """The `centres` or `labels` to pass to the pipeline, if the user has given either."""
        if self.labels_file:
            return {"labels": read_labels(self.labels_file, stack)}
        return {"centres": read_marks(self.centers_file, stack)} if self.centers_file else {}

    def write(self, result: Result, folder: str | Path, stack: Stack | None) -> None:
        """`stack` is needed only for NWB."""
        extras = {name: getattr(self, name) for name in EXTRAS}
        save_result(result, folder, stack=stack, **extras)

    def check_replaceable(self, folder: str | Path, remedy: str) -> None:
        check_replaceable(folder, remedy, neuropal_id=self.neuropal_id, nwb=self.nwb)


@dataclass(frozen=True)
class Entry:
    """One stack of a study.

    Attributes:
        path: absolute.
        name: of its result folder, if the user chose one.
        group: what the summary pools it with; None leaves it in the group that it had.
        alone: read this file without its set, because the study's result of it was made so.
    """

    path: Path
    options: Options
    name: str = ""
    microscope: str = ""
    group: str | None = None
    alone: bool = False

    @property
    def scene_and_time(self) -> tuple[int, int]:
        """From 0. With the path, they tell one image from another."""
        return self.options.scene or 0, self.options.time
