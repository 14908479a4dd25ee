"""The answer to a tour problem."""

from rdvopt._framework.plan import SparseRecord, Table
from rdvopt._problems.sequence.plan import SequencePlan, Visit


class Alternative(SparseRecord):
    """Another tour than the best."""

    delta_v: float
    """Its total, in m/s."""
    visits: tuple[Visit, ...]
    """In order."""
    cost: float | None = None
    """As a plan's."""
    value: float | None = None
    """Likewise."""


class TourPlan(SequencePlan):
    """The best tour, as the sequence of its targets."""

    alternatives: tuple[Alternative, ...] = ()
    """The next best tours."""
    value: float | None = None
    """The sum of the `values` of the objects that it visits."""

    def tables(self) -> list[Table]:
        tours = self.alternatives
        columns: dict[str, list[str | None]] = {
            "targets": [", ".join(visit.name for visit in tour.visits) for tour in tours],
            "value": [None if tour.value is None else f"{tour.value:.6g}" for tour in tours],
            "delta-v (m/s)": [f"{tour.delta_v:.2f}" for tour in tours],
            "cost (m/s)": [None if tour.cost is None else f"{tour.cost:.2f}" for tour in tours],
        }
        return [*super().tables(), *([Table.of("The next best tours", columns)] if tours else [])]
