"""The marked or detected nuclei of one animal."""

from dataclasses import dataclass

import numpy as np

# Ten times the neurons of a whole animal; cells are compared in pairs.
MAX_CELLS = 3000


@dataclass(frozen=True, eq=False)
class Cells:
    """N nuclei of one animal.

    Attributes:
        xyz_um: (N, 3) centres.
        colours: (N, 3) linear red, green, blue, each on any scale and offset; None if unknown.
        names: (N,) "" where unnamed.
    """

    xyz_um: np.ndarray
    colours: np.ndarray | None
    names: tuple[str, ...]
