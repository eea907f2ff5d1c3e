"""What NWB and NeuroPAL_ID files say about their channels and their animal."""

from collections.abc import Iterable

from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.io.stacks.roles import ROLES

MARKS_NOTICE = "The file has marked neurons. To start from them, give it to --centers too."


def stated_roles(indices: Iterable[float], count: int) -> Channels | None:
    """From indices, counted from 0, in the order of `ROLES`; NaN or any other number for none."""
    roles: dict[str, int] = {}
    for role, index in zip(ROLES, indices, strict=False):
        if index in range(count) and index not in roles.values():
            roles[role] = int(index)
    return Channels(**roles) if roles else None


def animal_notices(body: str, sex: str) -> tuple[str, ...]:
    male, tail = sex.strip().upper() in ("XO", "M"), "tail" in body.lower()
    if not (male or tail):
        return ()
    return (
        f"The file says that this is a {'male ' * male}{'tail' if tail else 'head'}. The bundled "
        "atlas is of a hermaphrodite's head: check that the atlas and region fit.",
    )
