"""The one vocabulary for how a solve ended."""

import enum


class Status(enum.StrEnum):
    """Decided by rdvopt from the point itself, never from the solver's word."""

    OPTIMAL = "optimal"
    """Converged. The optimum is a local one unless the lower bound meets it."""
    FEASIBLE = "feasible"
    """It meets every constraint, but is not shown to be a minimum, or the search was stopped early."""
    INFEASIBLE = "infeasible"
    """The constraints cannot be met, at least from the starting points tried."""
    FAILED = "failed"
    """No usable point, and no sign that none exists."""

    @property
    def usable(self) -> bool:
        """Whether there is a plan to fly: optimal or feasible."""
        return self in USABLE


USABLE = (Status.OPTIMAL, Status.FEASIBLE)
