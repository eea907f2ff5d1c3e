"""A result and its changes in words."""

from collections.abc import Sequence

from napari_sinkhorn_seg.gui.common.messages import plural
from napari_sinkhorn_seg.pipeline.nucleus import Nucleus

NAMES_LISTED = 4


def title_of(nucleus: Nucleus) -> str:
    return nucleus.name or f"nucleus {nucleus.label}"


def titles_of(nuclei: Sequence[Nucleus]) -> str:
    if len(nuclei) > 2:
        return plural(len(nuclei), "nucleus", "nuclei")
    return " and ".join(map(title_of, nuclei))


def describe_change(
    title: str, renamed: Sequence[tuple[int, str, str]], edited: Sequence[int]
) -> str:
    """What was done to the `edited` labels, and which names changed with it."""
    others = [
        f"{old or 'unnamed'} → {new or 'unnamed'}"
        for label, old, new in renamed
        if not (label in edited and (new or "unnamed") in title)
    ]
    if not others:
        return f"{title}."
    more = ", …" if len(others) > NAMES_LISTED else "."
    listed = ", ".join(others[:NAMES_LISTED])
    return f"{title}. {plural(len(others), 'name')} changed: {listed}{more}"
