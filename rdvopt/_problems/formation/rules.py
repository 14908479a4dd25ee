"""What a formation's transfers have to keep to, as numbers."""

from typing import NamedTuple


class Rules(NamedTuple):
    most_burns: int | None
    max_burn: float | None
    spacing: float
    floor: float  # the least distance from the body's centre
    separation: float
    equalize: float | None
    has_free_injection: bool
    by_arcs: bool
