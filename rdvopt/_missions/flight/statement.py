"""What a user has said of a flight."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import casadi
import numpy as np

from rdvopt._arrays import Array, Expression, StatesAt
from rdvopt._framework.plan import Optimum
from rdvopt._missions.courses import Course
from rdvopt._missions.offsets import seen_from
from rdvopt._missions.path_limits import PathLimit
from rdvopt._missions.transfer.restrictions import Run
from rdvopt._missions.transfer.transfer import Transfer
from rdvopt._models.dynamics import Dynamics


class Point(NamedTuple):
    """Where a flight is. With no mass given, that is one throughout."""

    time: Expression
    state: Expression
    mass: Expression

    @property
    def column(self) -> Expression:
        return casadi.vertcat(*self)


@dataclass(frozen=True, eq=False)
class Segment:
    name: str
    """In front of its variables'."""
    before: Point
    after: Point


@dataclass(frozen=True, eq=False)
class Lasting(Segment):
    duration: Expression
    least: float
    most: float
    is_plain: bool
    """Whether those are its true bounds, and not only what they are at the guess."""


@dataclass(frozen=True, eq=False)
class Coast(Lasting):
    along: Course | None
    """What carries the spacecraft, if it has not left it."""


@dataclass(frozen=True, eq=False)
class Thrust(Lasting):
    engine: Expression
    """The thrust and the exhaust velocity."""
    sweeps: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Transferring(Lasting):
    """Coasts and burns from a known state to another. A `Fleet` has written them, under names of its own."""

    prefix: str
    """Of the fleet's names in the model."""
    seed: Transfer
    """Its times count from the segment's start."""
    begins: float
    times: Expression
    vectors: Expression
    """A row for each burn, in inertial axes."""
    solved: Callable[[Optimum], Transfer]
    exhaust_velocity: Expression
    planets: tuple[str | None, str | None] = (None, None)
    """The one that it leaves, and the one that it comes to."""
    held: tuple[str, ...] = ()
    """The flight's limits that the fleet's own rules hold."""
    runs: tuple[Run, ...] = ()
    """Where the fleet wants the flight's limits imposed."""


@dataclass(frozen=True, eq=False)
class Impulse(Segment):
    vector: Expression
    """In inertial axes. Its variable is in the spacecraft's own, which turn with a change of its time."""
    exhaust_velocity: Expression


@dataclass(frozen=True, eq=False)
class Meeting(Segment):
    target: "Course | Statement"
    there: Expression
    """The target's state."""
    their_segments: int
    """How many another flight has flown by then."""
    offset: Expression
    is_a_flyby: bool

    @property
    def joins(self) -> bool:
        """Whether the spacecraft then moves as its target does."""
        return not self.is_a_flyby and self.offset.is_zero()


class Limit(NamedTuple):
    path: PathLimit
    relative_to: "Course | Statement | None"
    during: tuple[Segment, ...] | None
    is_sized: bool = True

    def holds_in(self, segment: Segment) -> bool:
        return self.during is None or segment in self.during

    def excess(self, times: Array, states: Array, other: StatesAt | None) -> Array:
        """The `other` is what it is relative to, as flown."""
        seen = seen_from(other(times), states) if other else states
        return np.nan_to_num(self.path.excess(times, seen), nan=1e300)


@dataclass(eq=False)
class Statement:
    name: str
    dynamics: Dynamics
    span: float
    origin: Course
    start: Point
    has_mass: bool
    segments: list[Segment] = field(default_factory=list)
    limits: list[Limit] = field(default_factory=list)
    floor: float = 0.0
    """The altitude that it never goes below."""
    is_in_a_fleet: bool = False
    """Whether a problem flies and checks its one transfer itself. It is then flown here only if told more."""

    @property
    def points(self) -> list[Point]:
        """Before each segment, and after the last."""
        return [self.start, *(each.after for each in self.segments)]

    @property
    def all_limits(self) -> list[Limit]:
        """That of the altitude first."""
        floor = self.dynamics.body.radius + self.floor
        path = PathLimit("altitude", lambda time, position, velocity: casadi.norm_2(position) >= floor, floor / 20 or 1)
        return [Limit(path, None, None), *self.limits]

    @property
    def others(self) -> list["Statement"]:
        """The flights that it meets, or is limited by."""
        named = [each.target for each in self.segments if isinstance(each, Meeting)]
        return [each for each in (*named, *(each.relative_to for each in self.limits)) if isinstance(each, Statement)]

    def lasting(self, first: int = 0, last: int | None = None) -> list[Lasting]:
        """The coasts, thrusts and transfers among some segments."""
        return [each for each in self.segments[first:last] if isinstance(each, Lasting)]

    def fixed_time(self, index: int) -> float | None:
        """That of a point, if nothing can change it."""
        earlier = self.lasting(0, index)
        return (
            sum(each.least for each in earlier)
            if all(each.is_plain and each.least == each.most for each in earlier)
            else None
        )
