"""What the tables of `segment`, `identify` and a study share."""

from collections.abc import Sequence

ALTERNATIVES = tuple(f"{what}_{rank}" for rank in range(2, 6) for what in ("name", "confidence"))


def confidence_cell(probability: float, by_person: bool = False) -> float:
    """To four decimals. 1 is kept for what a person chose, so nothing else is rounded up to it."""
    return min(round(float(probability), 4), 1.0 if by_person else 0.9999)


def alternative_cells(alternatives: Sequence[tuple[str, float]]) -> list[object]:
    """The cells of the `ALTERNATIVES` columns."""
    cells = [cell for name, chance in alternatives for cell in (name, confidence_cell(chance))]
    return [*cells, *[""] * (len(ALTERNATIVES) - len(cells))]
