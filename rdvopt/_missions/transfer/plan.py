"""Some spacecraft's transfers as they were flown."""

from rdvopt._arrays import Array
from rdvopt._framework.plan import Plan, Record, SparseRecord, Table
from rdvopt._inputs import Vector
from rdvopt._missions.manoeuvres import Manoeuvre, table_of_manoeuvres
from rdvopt._units import km


class State(Record):
    position: Vector
    """Inertial, in metres."""
    velocity: Vector
    """Inertial, in m/s."""

    @classmethod
    def of(cls, state: Array) -> "State":
        return cls(position=state[:3], velocity=state[3:])


class Primer(Record):
    """A spacecraft's primer vector, in inertial axes. Where its size exceeds one, a further burn would pay."""

    times: tuple[float, ...]
    """Seconds from the start of the window."""
    vectors: tuple[Vector, ...]
    """One for each time."""


class Member(SparseRecord):
    name: str
    """The spacecraft's."""
    delta_v: float
    """What it pays, in m/s."""
    start: State
    """At the start of the window."""
    primer: Primer
    """Along its path."""
    least_altitude: float
    """In metres."""
    propellant: float | None = None
    """In kilograms, where it has a mass."""
    final_mass: float | None = None
    """Likewise."""
    launch_energy: float | None = None
    """The C3 that is used, in m^2/s^2."""
    capture_delta_v: float | None = None
    """Of the braking at a planet, in m/s."""


class FormationPlan(Plan):
    """Each spacecraft's burns, and how near the paths come to the ground and to one another."""

    burns: tuple[Manoeuvre, ...] = ()
    """Inertial, each also with its `epoch`, its `rtn` parts and its `propellant`."""
    spacecraft: tuple[Member, ...]
    """Those that burn, each with its `delta_v`, `start`, `primer`, `least_altitude`, `propellant` and `final_mass`."""
    injection: State | None = None
    """At the injection's epoch."""
    least_altitude: float
    """Of any spacecraft, in metres."""
    least_separation: float | None
    """Between any two spacecraft, once they have parted."""
    j2_miss: float | None = None
    """In low orbit with no J2 among the forces: by how many metres a spacecraft misses if it is flown under J2."""
    axes: tuple[Vector, Vector, Vector] | None = None
    """As rows in EME2000, where J2 makes them those of another body's equator than the Earth's."""

    def tables(self) -> list[Table]:
        members: dict[str, list[str | None]] = {
            "spacecraft": [each.name for each in self.spacecraft],
            "delta-v (m/s)": [f"{each.delta_v:.6g}" for each in self.spacecraft],
            "least altitude (km)": [f"{each.least_altitude / km:.1f}" for each in self.spacecraft],
            "largest primer": [
                f"{max(sum(part**2 for part in vector) for vector in each.primer.vectors) ** 0.5:.3f}"
                for each in self.spacecraft
            ],
        }
        further = {
            "propellant (kg)": [each.propellant for each in self.spacecraft],
            "final mass (kg)": [each.final_mass for each in self.spacecraft],
            "launch C3 (km^2/s^2)": [each.launch_energy and each.launch_energy / km**2 for each in self.spacecraft],
            "capture (m/s)": [each.capture_delta_v for each in self.spacecraft],
        }
        members |= {
            label: [None if each is None else f"{each:.6g}" for each in column] for label, column in further.items()
        }
        facts = [] if self.least_separation is None else [("least separation", f"{self.least_separation / km:.3f} km")]
        if self.axes:
            facts.append(("axes", "the body's equator; CCSDS files are in EME2000"))
        if self.injection:
            facts += [
                (f"injection {name}", ", ".join(f"{part / km:z.{digits}f}" for part in vector) + unit)
                for (name, vector), digits, unit in zip(self.injection, (3, 6), (" km", " km/s"), strict=True)
            ]
        return [
            *([Table("Formation", (), facts)] if facts else []),
            Table.of("Spacecraft", members),
            table_of_manoeuvres(self.burns),
        ]
