"""The answer to a tour problem."""

from rdvopt._framework.plan import Record, Table
from rdvopt._problems.sequence.plan import SequencePlan, Visit


class Alternative(Record):
    """Another tour than the best."""

    delta_v: float
    """Its total, in m/s."""
    visits: tuple[Visit, ...]
    """In order."""


class TourPlan(SequencePlan):
    """The best tour, as the sequence of its targets."""

    alternatives: tuple[Alternative, ...] = ()
    """The next best tours."""

    def tables(self) -> list[Table]:
        rows = [(", ".join(visit.name for visit in tour.visits), f"{tour.delta_v:.2f}") for tour in self.alternatives]
        others = [Table("The next best tours", ("targets", "delta-v (m/s)"), rows)] if rows else []
        return [*super().tables(), *others]
