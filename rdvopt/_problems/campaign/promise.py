"""Which layouts are the best, and which are likely to be so after more search."""

import functools
from collections.abc import Iterable

import numpy as np

from rdvopt._problems.campaign import routes
from rdvopt._problems.campaign.annealing import Annealer
from rdvopt._problems.campaign.brief import Layout

FRESH = 0.7  # of what the legs of a fresh start cost: about what remains when the search is done
_FEW = 0.02  # of the objects: a place is likely to be found for so many
_DEBT = 12  # usual visits: what such a place is taken to cost


def ranked(found: Iterable[Layout]) -> list[Layout]:
    """Without those that have come to the same."""
    return sorted({each.rank: each for each in found}.values(), key=lambda each: each.rank)


def most_promising(annealer: Annealer, found: Iterable[Layout], remaining: float = FRESH) -> list[Layout]:
    """In order of what each would cost with a share of its legs' cost `remaining`.

    Search makes legs cheaper and launches not. So a rough layout with few missions is worth more than it looks.
    """
    brief, layouts = annealer.brief, [each for each in ranked(found) if each.routes]
    if not brief.visits_all or brief.is_largest:
        return layouts

    @functools.cache
    def launches_and_debt(missions: int) -> tuple[float, float]:
        return missions * annealer.usual_mission(missions, 0)[routes.COST], _DEBT * annealer.usual_visit(missions)

    def outlook(layout: Layout) -> tuple[float, float]:
        launches, debt = launches_and_debt(len(layout.routes))
        stranded = layout.missed if layout.missed > _FEW * np.count_nonzero(brief.values) else 0
        return stranded, launches + remaining * (layout.cost - launches + debt * layout.missed)

    return sorted(layouts, key=outlook)
