"""The answer to a safe-approach problem."""

from rdvopt._framework.plan import Burn, Plan, Record, Table
from rdvopt._problems.safe_approach.five_burns import Drift
from rdvopt._problems.safe_approach.safety import Approach


class Corrected(Record):
    """The plan with its burns changed as little as makes it hit in exact two-body motion."""

    burns: tuple[Burn, ...]
    """As changed."""
    delta_v: float
    """Their total, in m/s."""
    miss: float
    """What is left of it, in metres."""
    closest_approach: float
    """In the exact motion, missed burns included."""


class SafeApproachPlan(Plan):
    """The burns of an approach, and how near it comes if any are missed."""

    closest_approach: float
    """The least of `safety`."""
    safety: tuple[Approach, ...]
    """The closest approach as planned, then with the burns from each one on missed."""
    safe_orbit: tuple[float, ...]
    """Its elements C1 to C6."""
    alignment_time: float
    """When the chaser first passes the safe orbit's point, after its last burn."""
    two_body_miss: tuple[float, float]
    """Of that point, in position and velocity, when these burns are flown in exact two-body motion."""
    corrected: Corrected | None
    """The burns changed to hit in exact two-body motion, if a small change does that."""
    j2_miss: float | None = None
    """After more than an orbit or two in low orbit: by how many metres J2 moves the end."""
    drift: Drift | None = None
    """For the cotangential strategy."""

    def tables(self) -> list[Table]:
        facts = [
            ("closest approach", f"{self.closest_approach:.2f} m"),
            ("at the safe orbit's point", f"{self.alignment_time:.1f} s"),
            ("miss in exact two-body motion", f"{self.two_body_miss[0]:.1f} m"),
        ]
        if self.j2_miss is not None:
            facts.append(("further miss under J2", f"{self.j2_miss:.1f} m"))
        if fixed := self.corrected:
            facts.append(("corrected to hit there", f"{fixed.delta_v:.5g} m/s, closest {fixed.closest_approach:.2f} m"))
        if drift := self.drift:
            facts.append(
                ("drift orbits", f"{drift.orbits} (at least {drift.least_orbits}, at most {drift.most_orbits})")
            )
        rows = [
            (f"from burn {each.missed} on" if each.missed else "none", f"{each.distance:.2f}", f"{each.time:.0f}")
            for each in self.safety
        ]
        burns = [Table.of_burns(self.burns, ("along velocity", "against normal", "inward"))] if self.burns else []
        return [
            Table("Approach", (), facts),
            *burns,
            Table("Passive safety", ("burns missed", "closest (m)", "at (s)"), rows),
        ]
