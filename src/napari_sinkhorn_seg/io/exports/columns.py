"""What the outputs of `segment` and `identify` share."""

from collections.abc import Sequence

ALTERNATIVES = tuple(f"{what}_{rank}" for rank in range(2, 6) for what in ("name", "confidence"))


def alternative_cells(alternatives: Sequence[tuple[str, float]]) -> list[object]:
    cells = [cell for name, chance in alternatives for cell in (name, round(float(chance), 4))]
    return [*cells, *[""] * (len(ALTERNATIVES) - len(cells))]
