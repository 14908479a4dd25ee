"""The low-thrust problem."""

from typing import Annotated, Any, Literal, Self

import pydantic

import rdvopt

_POSITIVE = pydantic.Field(gt=0)
_MOST_REVOLUTIONS = 200


class LowThrustPlan(rdvopt.Plan):
    """The thrust history that was flown. `solution.parts["spacecraft"]` can be sampled at any time."""

    final_mass: float
    """In kilograms."""
    departure: float
    """In seconds from the start of the window, like the times below."""
    arrival: float
    """When it meets the target."""
    revolutions: int
    """Whole ones, in between."""
    thrust: tuple[rdvopt.ThrustRow, ...]
    """Rows of `time` and `force`. The force is linear between rows, and a repeated time is a jump."""
    arcs: tuple[tuple[float, float], ...]
    """When the engine goes on and off."""

    def tables(self) -> list[rdvopt.Table]:
        burning = sum(off - on for on, off in self.arcs) / (self.arrival - self.departure)
        facts = [("whole revolutions", self.revolutions), ("engine on", f"{100 * burning:.1f} % of the flight")]
        return [rdvopt.Table("Transfer", (), facts)]


def _as_range(given: Any) -> Any:
    return given if given is None or isinstance(given, list | tuple) else (given, given)


class LowThrust(rdvopt.Problem):
    """How to steer and switch an engine of bounded thrust to meet a target, with the most mass left or the soonest."""

    body: rdvopt.Body = rdvopt.SUN
    """The central one."""
    forces: rdvopt.Forces = ()
    """Any of `j2`, `sun`, `moon`, the planets, `drag`, `radiation-pressure` and your own. By default, none."""
    window: rdvopt.Range[rdvopt.Epoch]
    """From the earliest departure to the latest arrival."""
    initial: rdvopt.InitialOrbit
    """An orbit or a planet's name. With no epoch it holds at the start of the window."""
    target: rdvopt.FinalOrbit
    """Likewise. With no epoch it holds at the end of the window."""
    mass: Annotated[rdvopt.Mass, _POSITIVE]
    """At departure."""
    max_thrust: Annotated[float, rdvopt.Unit("N"), _POSITIVE]
    """The engine's."""
    exhaust_velocity: Annotated[rdvopt.Speed, _POSITIVE] | None = None
    """The engine's."""
    specific_impulse: Annotated[rdvopt.Duration, _POSITIVE] | None = None
    """In place of the exhaust velocity."""
    minimize: Literal["propellant", "time"] = "propellant"
    """The time is that from departure to arrival."""
    flight_time: Annotated[
        rdvopt.Range[Annotated[rdvopt.Duration, pydantic.Field(ge=0)]] | None, pydantic.BeforeValidator(_as_range)
    ] = None
    """A duration or a range. Left out, the flight fills the window, or for the least time as much of it as it needs."""
    initial_wait: bool = False
    """Whether the departure may be later than the start of the window."""
    revolutions: Annotated[int, pydantic.Field(ge=0, le=_MOST_REVOLUTIONS)] | None = None
    """Whole ones about the body. Left out, as many as pay."""
    min_altitude: Annotated[rdvopt.Length, pydantic.Field(ge=0)] = 0.0
    """Above the body's radius, all along the way."""

    @property
    def objective_unit(self) -> str:
        return "kg" if self.minimize == "propellant" else "s"

    @pydantic.model_validator(mode="after")
    def _fits_together(self) -> Self:
        if (self.exhaust_velocity is None) == (self.specific_impulse is None):
            raise rdvopt.InputError("specific_impulse: give the engine either this or an exhaust_velocity.")
        if not (span := self.window[1] - self.window[0]):
            raise rdvopt.InputError("window: it has no length. Make the end later than the start.")
        if self.flight_time and not self.flight_time[1]:
            raise rdvopt.InputError("flight_time: it has to allow some time.")
        longest = min(span, self.flight_time[1]) if self.flight_time else span
        for field, orbit in self._ends.items():
            try:
                position, velocity = orbit.state(self.body)
                elements = rdvopt.Elements.from_state(position, velocity, self.body.mu)
            except rdvopt.InputError as error:
                raise rdvopt.InputError(f"{field}: {error}") from None
            if (altitude := (position @ position) ** 0.5 - self.body.radius) < self.min_altitude * (1 - 1e-9):
                raise rdvopt.InputError(
                    f"{field}: it is at an altitude of {altitude:.6g} m, which is too low. Is the body right?"
                )
            laps = longest * elements.mean_motion(self.body.mu) / (360 * rdvopt.units.deg) * (elements.eccentricity < 1)
            if laps > _MOST_REVOLUTIONS and self.minimize == "propellant":
                raise rdvopt.InputError(
                    f"window: it holds {laps:.0f} revolutions of {field}, and the limit is {_MOST_REVOLUTIONS}."
                )
        return self

    def formulate(self, model: rdvopt.Model) -> None:
        spacecraft = rdvopt.Flight(
            model,
            "spacecraft",
            body=self.body,
            forces=self.forces,
            window=self.window,
            start=self._ends["initial"],
            mass=self.mass,
            specific_impulse=self.specific_impulse,
            exhaust_velocity=self.exhaust_velocity,
        )
        if self.initial_wait:
            spacecraft.coast()
        fills_the_window = self.minimize == "propellant" and not (self.flight_time or self.initial_wait)
        duration = self.window[1] - self.window[0] if fills_the_window else self.flight_time
        transfer = spacecraft.thrust(self.max_thrust, duration, revolutions=self.revolutions)
        spacecraft.meet(self._ends["target"])
        spacecraft.keep_altitude(self.min_altitude)

        model.output("departure", transfer.start)
        model.output("arrival", transfer.end)
        model.output("flight_time", transfer.duration)
        model.output("final_mass", spacecraft.mass)
        model.output("total_delta_v", model.output("delta_v", spacecraft.delta_v))
        if self.minimize == "time":
            model.minimize(transfer.duration)
        else:
            model.maximize(spacecraft.mass)

    def fly(self, values: rdvopt.Optimum) -> LowThrustPlan:
        flown: Any = values.part("spacecraft").plan
        return LowThrustPlan(
            delta_v=flown.delta_v,
            final_mass=flown.final_mass,
            departure=values["departure"],
            arrival=values["arrival"],
            revolutions=int(values["spacecraft.thrust_1.revolutions"]),
            thrust=flown.thrust,
            arcs=flown.arcs,
            warnings=flown.warnings,
        )

    @property
    def _ends(self) -> dict[str, rdvopt.Orbit]:
        """Each with an epoch."""
        ends = zip(("initial", "target"), (self.initial, self.target), self.window, strict=True)
        return {field: orbit if orbit.epoch else orbit.replace(epoch=epoch) for field, orbit, epoch in ends}
