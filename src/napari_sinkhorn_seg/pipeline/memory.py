"""How much memory a run needs, from a stack's header alone."""

import math
from collections.abc import Sequence

# Bytes, measured with `benchmarks.speed` on rendered stacks: Python with its libraries and
# compiled code; then the filters and the fit, for each µm³ of a field that is full of tissue.
_PROGRAM = 300_000_000
_PER_UM3 = 250


def needed_bytes(shape_czyx: Sequence[int], itemsize: int, voxel_size_um: Sequence[float]) -> int:
    """A generous estimate of the peak of a whole process, the stack's own pixels included."""
    voxels = math.prod(shape_czyx[1:])
    # The working grid is never finer than the stack's, whatever the header says of its size.
    volume_um3 = voxels * min(math.prod(voxel_size_um), 0.2)
    return int(_PROGRAM + shape_czyx[0] * voxels * itemsize + _PER_UM3 * volume_um3)
