"""A flight as it was flown."""

import functools
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rdvopt._arguments import scalars
from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._files.ccsds_out import SampledTrack
from rdvopt._framework.plan import MemberPlan, Record, Table
from rdvopt._inputs import Vector
from rdvopt._missions.flight.path import ACCURACY, Passage, Piecewise, along
from rdvopt._missions.manoeuvres import Manoeuvre, table_of_manoeuvres
from rdvopt._models.dynamics import Dynamics
from rdvopt._units import km, time_unit

_MOST_ARCS_SHOWN = 40
_STATES_PER_RADIAN = 15


class ThrustRow(Record):
    """A row of a thrust history."""

    time: float
    """Seconds from the start of the window."""
    force: Vector
    """Inertial, in newtons."""


class Encounter(Record):
    name: str
    """Of what is met."""
    time: float
    """Seconds from the start of the window."""
    position_miss: float
    """In metres."""
    velocity_miss: float
    """At a flyby, the speed at which it passes."""
    is_a_flyby: bool
    """Whether only the position has to match."""


class FlightSample(NamedTuple):
    """A flight at some times, with a row for each. All is inertial and in SI.

    Attributes:
        position: From the body's centre.
        velocity: Just after any burn then.
        mass: One throughout, where the flight was given none.
        force: That of the thrust.
    """

    position: Array
    velocity: Array
    mass: Array
    force: Array


class FlightPlan(MemberPlan):
    """A spacecraft's burns and thrust, and what came of flying them. Times are seconds into its window."""

    name: str
    """The flight's."""
    burns: tuple[Manoeuvre, ...] | None = None
    """Inertial, each also with its `epoch` and its `rtn` parts."""
    thrust: tuple[ThrustRow, ...] = ()
    """Rows of `time` and inertial `force`. It is linear between rows, and a repeated time is a jump."""
    arcs: tuple[tuple[float, float], ...] = ()
    """When the thrust goes on and off."""
    meetings: tuple[Encounter, ...] = ()
    """Each with its `name`, `time`, `position_miss` and `velocity_miss`."""
    duration: float
    """From the start of the window to the end of the flight."""
    final_mass: float | None = None
    """In kilograms."""
    least_altitude: float
    """In metres."""
    j2_miss: float | None = None
    """In low orbit with no J2 among the forces: by how many metres it misses its first meeting under J2."""
    passages: tuple[Passage, ...]
    """Each coast and thrust, with the state that it starts from; and last, the end."""
    dynamics: dict[str, Any]
    """The fields of the `Dynamics` that it was flown under."""

    def sample(self, times: ArrayLike) -> FlightSample:
        """At one time or at an array of `times`, in seconds into the window."""
        wanted = scalars("times", times)
        if ((wanted < 0) | (wanted > self.duration * (1 + 1e-9))).any():
            raise InputError(f"times must be within the flight, which is from 0 to {self.duration:.10g} s.")
        states, rows = along(self._flown, wanted.ravel()).reshape(*wanted.shape, 7), self._rows
        force = np.stack(
            [np.interp(wanted, rows[:, 0], part, 0, 0) if len(rows) else 0 * wanted for part in rows[:, 1:].T], axis=-1
        )
        return FlightSample(states[..., :3], states[..., 3:6], states[..., 6], force)

    def tables(self) -> list[Table]:
        unit, name = time_unit(self.duration)
        facts = [
            (f"{'passes' if each.is_a_flyby else 'meets'} {each.name}", self._when(each.time)) for each in self.meetings
        ]
        facts += [("ends", self._when(self.duration))] * (not self.meetings or self.meetings[-1].time < self.duration)
        facts += [("delta-v", f"{self.delta_v:.7g} m/s")]
        if self.final_mass is not None:
            facts.append(("final mass", f"{self.final_mass:.7g} kg"))
        if self.least_altitude < 10 * self._body_radius:
            facts.append(("least altitude", f"{self.least_altitude / km:.1f} km"))
        tables = [Table("Flight", (), facts)]
        if self.burns:
            tables.append(table_of_manoeuvres(self.burns, named=None))
        if self.arcs:
            shown = self.arcs[:_MOST_ARCS_SHOWN]
            rows = [
                (number, *(f"{each / unit:.3f}" for each in (on, off, off - on)))
                for number, (on, off) in enumerate(shown, 1)
            ]
            cut = f", the first {len(shown)} of {len(self.arcs)}; the JSON has all" * (shown != self.arcs)
            tables.append(Table(f"Thrust ({name} into the window{cut})", ("arc", "on", "off", "lasts"), rows))
        return tables

    @classmethod
    def draw_together(cls, plans: Mapping[str, Any], figure: Any) -> None:
        from rdvopt._missions.flight.figure import draw

        draw({name: (plan, plan._flown) for name, plan in plans.items()}, figure)

    def tracks(self) -> list[SampledTrack]:
        dynamics = self._flown[0].dynamics
        if not dynamics.epoch.dated:
            return []
        segments = [(times, each.at(times)[:, :6]) for each in self._flown for times in self._smooth_runs(each)]
        burns = self.burns or ()
        is_ballistic = not self.thrust and not any(
            each.planet and each.start > (burns[0].time if burns else 0)
            for each in self.passages[:-1]
            if each.end > each.start
        )
        opening = None
        if is_ballistic:
            time = burns[0].time if burns and self.passages[0].planet else 0.0
            state = along(self._flown, np.array([time]))[0]
            state[3:6] -= sum(np.array(each.delta_v) for each in burns if each.time == time)
            opening = time, state[:6]
        masses = []
        if self.final_mass is not None and burns:
            spent = np.array([each.propellant for each in burns])
            masses = (self.final_mass + np.r_[np.cumsum(spent[::-1])[::-1], 0]).tolist()
        return [
            SampledTrack(
                self.name, dynamics, segments, opening, [(each.time, np.array(each.delta_v)) for each in burns], masses
            )
        ]

    def _smooth_runs(self, flown: Piecewise) -> list[Array]:
        """Times for an ephemeris, in runs that no burn and no switch of the thrust falls within."""
        times, switches = flown.times(_STATES_PER_RADIAN), np.ravel(self.arcs)
        edges = np.union1d(times[[0, -1]], switches[(switches > times[0]) & (switches < times[-1])])
        counted, runs = np.arange(len(times)), []
        for first, last in itertools.pairwise(edges):
            if last - first > 1e-3:
                low, high = np.interp([first, last], times, counted)
                runs.append(np.interp(np.linspace(low, high, max(int(high - low) + 2, 8)), counted, times))
        return runs

    def _when(self, time: float) -> str:
        (unit, name), epoch = time_unit(self.duration), Dynamics(epoch=self.dynamics["epoch"]).epoch
        return f"{time / unit:.6g} {name} into the window" + (
            f", {(epoch + time).iso()[:19]} UTC" if epoch.dated else ""
        )

    @property
    def _body_radius(self) -> float:
        return self.dynamics["body"]["radius"]

    @functools.cached_property
    def _rows(self) -> Array:
        return np.reshape([(row.time, *row.force) for row in self.thrust], (-1, 4))

    @functools.cached_property
    def _flown(self) -> list[Piecewise]:
        dynamics = Dynamics(**self.dynamics | {"tolerance": ACCURACY})
        return [Piecewise(dynamics, self.duration, each, self._rows) for each in self.passages]
