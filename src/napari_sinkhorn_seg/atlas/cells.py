"""The marked or detected nuclei of one animal."""

from dataclasses import dataclass

import numpy as np

# Ten times the neurons of a whole animal. Cells are compared in pairs, so memory sets a limit.
MAX_CELLS = 3000


@dataclass(frozen=True, eq=False)
class Cells:
    """N nuclei of one animal.

    Attributes:
        xyz_um: (N, 3) centres.
        colours: (N, 3) linear red, green, blue, each on any scale and offset; None if unknown.
        names: (N,) "" where unnamed.
        unsure: (N,) bool, true where the person was unsure of the name; None if nobody was.
        white: (N,) the pan-neuronal channel, linear, on any scale; None if unknown.
        volumes_um3: (N,) None if unknown.
    """

    xyz_um: np.ndarray
    colours: np.ndarray | None
    names: tuple[str, ...]
    unsure: np.ndarray | None = None
    white: np.ndarray | None = None
    volumes_um3: np.ndarray | None = None
