"""The columns by which users know the rows of their tables, such as a track's number."""

import re

from napari_sinkhorn_seg.atlas.cells import Identifiers
from napari_sinkhorn_seg.io.tables.table import Table, heading_key

_HEADING = re.compile(
    r"(^|_)(id|label|roi|row|index|number)(_|$)|^(track|cell$|worldline|particle)"
)
_DECIMAL = re.compile(r"[-+]?\d*[.,]\d+(e[-+]?\d+)?", re.IGNORECASE)


def read_identifiers(table: Table) -> tuple[Identifiers, ...]:
    """For each row: the columns headed as identifiers are, and any other that tells rows apart."""
    known = {place: key for key, place in table.columns.items()}
    # A result numbers its nuclei afresh, so the labels of an earlier one would only mislead.
    unwanted = {"name", "label"} if table.has("auto_name") else {"name"}
    kept = []
    for place, heading in enumerate(table.headings):
        cells = [row[place] for row in table.rows]
        distinct = len(set(cells)) == len(cells) > 2 and not any(map(_DECIMAL.fullmatch, cells))
        wanted = _HEADING.search(heading_key(heading)) or (distinct and place not in known)
        if wanted and heading and any(cells) and known.get(place) not in unwanted:
            kept.append((place, heading))
    return tuple(tuple((heading, row[place]) for place, heading in kept) for row in table.rows)
