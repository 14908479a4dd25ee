"""The answer to a campaign problem."""

from rdvopt._framework.plan import Burn, Plan, SparseRecord, Table
from rdvopt._problems.sequence.plan import Visit
from rdvopt._units import time_unit


class MissionPlan(SparseRecord):
    name: str
    """The spacecraft's."""
    visits: tuple[Visit, ...]
    """The first has its real arrival, or is the orbit that the spacecraft starts from."""
    burns: tuple[Burn, ...]
    """In order of time."""
    delta_v: float
    """Their total, in m/s."""
    cost: float
    """In the objective's unit."""
    launch_mass: float | None = None
    """In kilograms, where the vehicle has a mass."""
    propellant: float | None = None
    """Likewise."""


class CampaignPlan(Plan):
    """What each spacecraft does."""

    missions: tuple[MissionPlan, ...]
    """Each with its `name`, `visits`, `burns`, `delta_v`, `cost`, `launch_mass` and `propellant`."""
    cost: float
    """The sum of the missions', or the largest."""
    left_out: tuple[str, ...] = ()
    """The objects that are not visited."""
    estimated_delta_v: float | None = None
    """With j2 legs: what the estimate makes of these times."""
    least_altitude: float | None = None
    """On any leg, in metres."""

    def tables(self) -> list[Table]:
        missions = self.missions
        unit, name = time_unit(max((each.visits[-1].time for each in missions), default=0) or 1)
        has_costs = any(abs(each.cost - each.delta_v) > 1e-6 for each in missions)
        columns: dict[str, list[str | None]] = {
            "spacecraft": [each.name for each in missions],
            "visits": [str(len(each.visits)) for each in missions],
            f"from ({name})": [f"{each.visits[0].time / unit:.2f}" for each in missions],
            f"to ({name})": [f"{each.visits[-1].time / unit:.2f}" for each in missions],
            "delta-v (m/s)": [f"{each.delta_v:.1f}" for each in missions],
            "launch mass (kg)": [None if each.launch_mass is None else f"{each.launch_mass:.1f}" for each in missions],
            "propellant (kg)": [None if each.propellant is None else f"{each.propellant:.1f}" for each in missions],
            "cost": [f"{each.cost:.6g}" if has_costs else None for each in missions],
        }
        visits = [(each, visit) for each in missions for visit in each.visits]
        where = "there" if self.estimated_delta_v is None else "on the way"
        itineraries: dict[str, list[str | None]] = {
            "spacecraft": [each.name if visit is each.visits[0] else "" for each, visit in visits],
            "target": [visit.name for _, visit in visits],
            f"arrival ({name})": [f"{visit.time / unit:.2f}" for _, visit in visits],
            f"departure ({name})": [
                None if visit.departure is None else f"{visit.departure / unit:.2f}" for _, visit in visits
            ],
            f"delta-v {where} (m/s)": [f"{visit.delta_v:.2f}" for _, visit in visits],
        }
        return [Table.of("Missions (times are into the window)", columns), Table.of("Visits", itineraries)]
