"""The answer to a sequence problem."""

import itertools

from rdvopt._framework.plan import Plan, Record, Table
from rdvopt._missions.manoeuvres import Manoeuvre, table_of_manoeuvres
from rdvopt._units import time_unit


class Visit(Record):
    name: str
    """The target's."""
    time: float
    """Of the arrival, in seconds from the start of the window; 0 at the first target."""
    departure: float | None
    """Seconds from the start of the window, if it leaves again."""
    revolutions: int
    """Whole ones, on the leg that arrives here."""
    delta_v: float
    """Of the burns made here; with j2 legs, of all those on the way here."""


class SequencePlan(Plan):
    """When each target is reached and left."""

    visits: tuple[Visit, ...]
    """In order, each with its `name`, `time`, `departure`, `revolutions` and `delta_v`."""
    exact_delta_v: float
    """What these times cost on Lambert arcs: `delta_v` itself, unless the legs are approximate. The `burns`
    are those of these arcs."""
    least_altitude: float | None = None
    """On any leg, in metres."""
    j2_miss: float | None = None
    """In low orbit: by how many metres the plan misses if it is flown under J2."""
    estimated_delta_v: float | None = None
    """With j2 legs: what the estimate makes of these times."""
    cost: float | None = None
    """The objective, where a `time_price` or a subclass's `price_of_leg` makes that more than the delta-v."""
    launch_mass: float | None = None
    """In kilograms. Each burn then also has its `propellant`, and the `mass` before it."""
    propellant: float | None = None
    """In all."""
    final_mass: float | None = None
    """After the last visit."""

    def tables(self) -> list[Table]:
        visits, (unit, name) = self.visits, time_unit(self.visits[-1].time)
        flights = [later.time - (earlier.departure or 0) for earlier, later in itertools.pairwise(visits)]
        stays = [(visit.departure or visit.time) - visit.time for visit in visits]
        columns: dict[str, list[str | None]] = {
            "target": [visit.name for visit in visits],
            f"flight ({name})": [None, *(f"{flight / unit:.2f}" for flight in flights)],
            "revolutions": [str(visit.revolutions) if visit.revolutions else None for visit in visits],
            f"arrival ({name} into the window)": [f"{visit.time / unit:.2f}" for visit in visits],
            f"stay ({name})": [f"{stay / unit:.2f}" if stay > 1e-3 * unit else None for stay in stays],
            f"delta-v {'there' if self.estimated_delta_v is None else 'on the way'} (m/s)": [
                f"{visit.delta_v:.2f}" for visit in visits
            ],
        }
        approximate = abs(self.exact_delta_v - (self.delta_v or 0)) > 1e-3
        title = (
            f"Visits (on exact Lambert arcs these times cost {self.exact_delta_v:.2f} m/s)" if approximate else "Visits"
        )
        masses = {"at the start": self.launch_mass, "propellant": self.propellant, "at the end": self.final_mass}
        facts = [(label, f"{mass:.6g} kg") for label, mass in masses.items() if mass is not None]
        tables = [Table.of(title, columns), *([Table("Mass", (), facts)] if facts else [])]
        if self.estimated_delta_v is not None and self.burns:
            named = [Manoeuvre(**dict(burn) | {"spacecraft": visits[burn.leg].name}) for burn in self.burns]  # type: ignore[attr-defined]
            tables.append(table_of_manoeuvres(named, "on the way to"))
        return tables


def cost_in(plan: Plan) -> float | None:
    """By a sequence's own objective."""
    cost = plan.cost if isinstance(plan, SequencePlan) else None
    return plan.delta_v if cost is None else cost


def price_in(plan: SequencePlan, time_price: float) -> float:
    """What a budget holds: that cost, without the price of its time."""
    return (cost_in(plan) or 0) - time_price * plan.visits[-1].time * (plan.cost is not None)
