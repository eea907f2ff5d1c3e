"""One stack of a study."""

from dataclasses import dataclass
from pathlib import Path

from napari_sinkhorn_seg.cli.options import Options


@dataclass(frozen=True)
class Entry:
    """`path` is absolute. `name` is that of its result folder, if the user chose one."""

    path: Path
    options: Options
    name: str = ""
    microscope: str = ""

    @property
    def scene_and_time(self) -> tuple[int, int]:
        """From 0. With the path, they tell one image from another."""
        return self.options.scene or 0, self.options.time
