"""The answer to a relative-transfer problem, which can be sampled at any time."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from rdvopt._arguments import scalars
from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._framework.plan import Burn, Plan, Record, Table
from rdvopt._inputs import Vector
from rdvopt._models.relative import LinearMotion, RelativeMotion
from rdvopt._models.relative_flight import RelativeFlight, ThrustSegment

Six = tuple[float, float, float, float, float, float]


class Segment(Record):
    on: float
    """When the thrust starts, in seconds."""
    off: float
    """When it ends."""
    acceleration: Vector
    """In m/s^2."""


class History(NamedTuple):
    """A row for each time, in radial, along-track and normal axes."""

    time: Array
    position: Array
    velocity: Array
    acceleration: Array
    in_plane_angle: Array
    """Of the thrust, from along-track toward radial; NaN while coasting."""
    out_of_plane_angle: Array
    mass: Array
    """As a share of the first."""
    costate: Array
    primer: Array
    switching: Array
    """Positive where thrust pays."""


class RelativeTransferPlan(Plan):
    """A relative transfer's burns or thrust, which `sample` gives at any time."""

    duration: float
    """In seconds."""
    arcs: tuple[tuple[float, float], ...] | None = None
    """With finite thrust: when it is on and off."""
    start_state: Six
    """Position and velocity: radial, along-track and normal, in m and m/s."""
    end_state: Six
    """Likewise."""
    start_phase: float | None = None
    """In radians, if it was free."""
    end_phase: float | None = None
    """Likewise."""
    final_mass: float
    """As a share of the first."""
    costate: Six
    """At time 0, for the transfer without path constraints. The primer is minus its last three."""
    two_body_miss: tuple[float, float]
    """In position and velocity, when the same thrust is flown in exact two-body motion."""
    closest_approach: float
    """To the target, in metres."""
    j2_miss: float | None = None
    """After more than an orbit or two in low orbit: by how many metres J2 moves the end."""
    halved: bool = False
    """Whether symmetry halved the problem."""
    steering: Six | None = None
    """The primer and its rate at time 0, where thrust follows it."""
    segments: tuple[Segment, ...] = ()
    """Or else the steady accelerations."""
    motion: RelativeMotion
    """The linear model."""
    semimajor_axis: float
    """The reference's, in metres."""
    max_acceleration: float | None = None
    """In m/s^2, at the first mass."""
    exhaust_velocity: float | None = None
    """In m/s."""
    bonus: tuple[tuple[float, float], ...] = ()
    """Times, and what the switching function adds to the primer's size less one."""

    def sample(self, times: ArrayLike) -> History:
        """The history at these `times`, in seconds from the start. After the end the spacecraft coasts."""
        at = np.ravel(scalars("times", times))
        if not len(at) or at.min() < 0:
            raise InputError("times must be one or more seconds from 0 on.")
        flown = flight_of(self).at(at)
        costate = self.motion.adjoint(at) @ self.costate
        radial, along, normal = np.where(flown.acceleration.any(axis=1), flown.acceleration.T, np.nan)
        return History(
            at,
            flown.linear[:, :3],
            flown.linear[:, 3:],
            flown.acceleration,
            np.arctan2(radial, along),
            np.arctan2(normal, np.hypot(radial, along)),
            np.exp(-flown.delta_v / (self.exhaust_velocity or math.inf)),
            costate,
            -costate[:, 3:],
            np.linalg.norm(costate[:, 3:], axis=1) - 1 + np.interp(at, *np.transpose(self.bonus or [(0, 0)])),
        )

    def mirrored(self) -> Self:
        """The plan between the opposite ends, which costs the same (Pontani's first property)."""
        changes = {
            **{
                name: tuple(-each for each in vector)
                for name in ("start_state", "end_state", "costate", "steering")
                if (vector := getattr(self, name))
            },
            **{
                name: (phase + math.pi) % math.tau
                for name in ("start_phase", "end_phase")
                if (phase := getattr(self, name)) is not None
            },
            "segments": tuple(
                Segment(**dict(each) | {"acceleration": np.negative(each.acceleration)}) for each in self.segments
            ),
            "burns": self.burns
            and tuple(Burn(**dict(each) | {"delta_v": np.negative(each.delta_v)}) for each in self.burns),
        }
        plan = self.model_copy(update=changes)
        return plan.model_copy(update={"two_body_miss": tuple(misses_of(plan)[1].tolist())})

    def tables(self) -> list[Table]:
        facts = [("duration", f"{self.duration:.3f} s"), ("closest approach", f"{self.closest_approach:.3f} m")]
        phases = {"start phase": self.start_phase, "end phase": self.end_phase}
        facts += [(name, f"{math.degrees(phase):.3f} deg") for name, phase in phases.items() if phase is not None]
        if self.exhaust_velocity:
            facts.append(("propellant", f"{1 - self.final_mass:.4%} of the mass"))
        facts.append(("miss in exact two-body motion", "{:.4g} m, {:.3g} m/s".format(*self.two_body_miss)))
        if self.j2_miss is not None:
            facts.append(("further miss under J2", f"{self.j2_miss:.4g} m"))
        tables = [Table("Transfer", (), facts)]
        if self.arcs:
            middles = self.sample(np.mean(self.arcs, axis=1))
            angles = np.degrees([middles.in_plane_angle, middles.out_of_plane_angle]).T
            rows = [
                (n + 1, f"{on:.3f}", f"{off:.3f}", f"{a:z.1f}", f"{b:z.1f}")
                for n, ((on, off), (a, b)) in enumerate(zip(self.arcs, angles, strict=True))
            ]
            headings = ("arc", "on (s)", "off (s)", "midway, toward radial (deg)", "toward normal (deg)")
            tables.append(Table("Thrust arcs (angles from along-track)", headings, rows))
        return tables + ([Table.of_burns(self.burns, ("radial", "along-track", "normal"))] if self.burns else [])


def flight_of(plan: RelativeTransferPlan) -> RelativeFlight:
    segments = [ThrustSegment(burn.time, burn.time, burn.delta_v) for burn in plan.burns or ()]
    segments += [ThrustSegment(each.on, each.off, each.acceleration) for each in plan.segments]
    segments += [ThrustSegment(on, off, None) for on, off in plan.arcs or () if plan.steering]
    return RelativeFlight(
        LinearMotion(*plan.motion),
        plan.semimajor_axis,
        np.array(plan.start_state),
        segments,
        np.array(plan.steering or [0.0] * 6),
        plan.max_acceleration or 0.0,
        plan.exhaust_velocity or math.inf,
    )


def misses_of(plan: RelativeTransferPlan) -> Array:
    return flight_of(plan).misses(plan.duration, np.array(plan.end_state))
