"""The answer to a rendezvous-orbit problem."""

import math

from rdvopt._framework.plan import Plan, Record, Table
from rdvopt._problems.rendezvous_orbit.invariant_curve import InvariantCurve
from rdvopt._units import day, deg, km


class MeetingOrbit(Record):
    periapsis_radius: float
    """In metres."""
    apoapsis_radius: float
    """In metres."""
    inclination: float
    """In radians."""


class Phasing(Record):
    """Where an orbit has to be at time 0 for the schedule to work. Nodes count from the meeting orbit's."""

    raan: float
    """In radians."""
    argument_of_periapsis: float
    """In radians."""
    mean_anomaly: float
    """In radians."""


class Transfer(Record):
    spacecraft: str
    """Its name."""
    delta_v: float
    """Of both burns, in m/s."""
    split: float
    """The share of the plane change made at the first burn."""
    propellant: float | None
    """In kilograms, where it has a mass."""
    phasing: Phasing
    """Of the spacecraft's own orbit."""
    node_wait: float | None
    """Seconds for J2 to bring its node to the meeting orbit's. None if it never does, or the nodes agree already."""


class RendezvousOrbitPlan(Plan):
    """The common orbit, and each spacecraft's transfer and schedule."""

    orbit: MeetingOrbit
    """Its `periapsis_radius`, `apoapsis_radius` and `inclination`."""
    phasing: Phasing
    """Its `raan`, `argument_of_periapsis` and `mean_anomaly` at time 0."""
    duration: float
    """From the first burn to the last."""
    transfers: tuple[Transfer, ...]
    """One for each spacecraft, in the fleet's order."""
    saving: float | None = None
    """In the criterion, over the nominal orbit."""
    invariant_curve: InvariantCurve | None = None
    """For a coplanar pair: the orbits that all cost the same."""
    j2_miss: float | None = None
    """For a two-body schedule in low orbit: by how many metres a spacecraft misses under the drift of J2."""

    def tables(self) -> list[Table]:
        orbit = self.orbit
        facts = [
            ("periapsis radius", f"{orbit.periapsis_radius / km:.3f} km"),
            ("apoapsis radius", f"{orbit.apoapsis_radius / km:.3f} km"),
            ("inclination", f"{orbit.inclination / deg:z.3f} deg"),
            ("mean anomaly at 0 s", f"{_degrees(self.phasing.mean_anomaly)} deg"),
        ]
        if self.j2_miss is not None:
            facts.append(('miss under J2, unless schedule = "j2"', f"{self.j2_miss / km:.4g} km"))
        if self.saving is not None:
            facts.append(("saving over nominal", f"{self.saving:z.3f}"))
        if curve := self.invariant_curve:
            facts.append(("equal cost at", " x ".join(f"{radius / km:.3f}" for radius in curve.equal_cost) + " km"))
        burns = self.burns or ()
        columns: dict[str, list[str | None]] = {
            "spacecraft": [each.spacecraft for each in self.transfers],
            "delta-v (m/s)": [f"{each.delta_v:.3f}" for each in self.transfers],
            "propellant (kg)": [
                None if each.propellant is None else f"{each.propellant:.3f}" for each in self.transfers
            ],
            "first burn (s)": [f"{burn.time:.1f}" for burn in burns[::2]],
            "second (s)": [f"{burn.time:.1f}" for burn in burns[1::2]],
            "turn in first": [f"{each.split:.1%}" for each in self.transfers],
            "mean anomaly at 0 s (deg)": [_degrees(each.phasing.mean_anomaly) for each in self.transfers],
            "node wait (d)": [
                None if each.node_wait is None else f"{each.node_wait / day:.0f}" for each in self.transfers
            ],
        }
        return [
            Table("Common orbit (all nodes and apsides are taken to be in one line)", (), facts),
            Table.of("Transfers", columns),
        ]


def _degrees(angle: float) -> str:
    return f"{round(math.degrees(angle), 3) % 360:.3f}"
