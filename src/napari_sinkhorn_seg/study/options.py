"""What is asked of one stack. Nothing heavy is imported here, so that --help is instant."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from napari_sinkhorn_seg.store.settings_file import SavedSettings

if TYPE_CHECKING:
    from napari_sinkhorn_seg.imaging.stack import Stack
    from napari_sinkhorn_seg.pipeline.result import Result

ROLES = {
    "red": "mNeptune2.5",
    "green": "CyOFP1",
    "blue": "mTagBFP2",
    "white": "TagRFP-T, in every neuron",
    "reporter": "GFP or GCaMP, to be measured in each neuron",
}


@dataclass(frozen=True, kw_only=True)
class Options(SavedSettings):
    """How to read, segment and write one stack. `scene` and `time` count from 0."""

    scene: int | None = None
    time: int = 0
    probability_maps: bool = False
    neuropal_id: bool = False

    def read(self, path: str | Path) -> "Stack":
        from napari_sinkhorn_seg.io.stacks import read_stack

        return read_stack(
            path,
            voxel_size_um=self.voxel_size_um,
            channels=self.channels,
            scene=self.scene,
            time=self.time,
            axes=self.axes,
        )

    def write(self, result: "Result", folder: str | Path) -> None:
        from napari_sinkhorn_seg.store.results import save_result

        save_result(
            result, folder, probability_maps=self.probability_maps, neuropal_id=self.neuropal_id
        )


@dataclass(frozen=True)
class Entry:
    """One stack of a study.

    Attributes:
        path: absolute.
        name: of its result folder, if the user chose one.
        group: what the summary pools it with; None leaves it in the group that it had.
    """

    path: Path
    options: Options
    name: str = ""
    microscope: str = ""
    group: str | None = None

    @property
    def scene_and_time(self) -> tuple[int, int]:
        """From 0. With the path, they tell one image from another."""
        return self.options.scene or 0, self.options.time
