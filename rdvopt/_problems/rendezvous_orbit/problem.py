"""The rendezvous-orbit problem."""

import functools
import math
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Literal, Self

import casadi
import numpy as np
import pydantic
from numpy.typing import ArrayLike

from rdvopt._algebra.model import Model, add_common_outputs, contents_of
from rdvopt._arguments import positive, scalars
from rdvopt._arrays import Array
from rdvopt._epochs import require_one_kind
from rdvopt._errors import InfeasibleError, InputError
from rdvopt._files.fields import MeanOrbit
from rdvopt._framework.design import Values
from rdvopt._framework.plan import with_fault
from rdvopt._framework.problem import Problem
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._framework.starts import GivenBurn
from rdvopt._inputs import Angle, Inputs, Length, Positive, Range
from rdvopt._models.bodies import EARTH, Body, require_clear
from rdvopt._models.orbits import Orbit, closed_and_clear
from rdvopt._problems.rendezvous_orbit import criteria, flight
from rdvopt._problems.rendezvous_orbit.budgets import refuse_if_beyond_budgets
from rdvopt._problems.rendezvous_orbit.fleet import FARTHEST, Fleet, Members, shape_of
from rdvopt._problems.rendezvous_orbit.invariant_curve import invariant_curve
from rdvopt._problems.rendezvous_orbit.plan import MeetingOrbit, RendezvousOrbitPlan
from rdvopt._problems.rendezvous_orbit.search import promising_orbits

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHAPE = tuple(MeetingOrbit.model_fields)
_MOST_GRID_POINTS = 200_000_000


class Bounds(Inputs):
    """The ranges that the common orbit must lie in."""

    periapsis_radius: Range[Positive[Length]] | None = None
    """Never below the body's surface."""
    apoapsis_radius: Range[Positive[Length]] | None = None
    """By default up to 100 times the fleet's highest."""
    inclination: Range[Angle] | None = None
    """By default between the fleet's own."""


class RendezvousOrbit(Problem):
    """The orbit on which a fleet meets, or from which it is deployed, at the least cost when time is free."""

    _varying_fields = ()

    body: Body = EARTH
    """The central one."""
    fleet: Members
    """The spacecraft, or a file of their orbits."""
    criterion: criteria.Criterion = "total"
    """Of the weighted delta-v: the sum, the largest or the standard deviation. Or the sum of propellant masses."""
    bounds: Bounds = Bounds()
    """Ranges for the common orbit's `periapsis_radius`, `apoapsis_radius` and `inclination`."""
    deployment: bool = False
    """Whether the fleet leaves the common orbit for its own orbits, instead of coming from them."""
    nominal: MeanOrbit | None = None
    """An orbit to report the saving over."""
    schedule: Literal["two-body", "j2"] = "two-body"
    """The motion that the burns are timed for."""

    @property
    def objective_unit(self) -> str:
        return "kg" if self.criterion == "propellant" else "m/s"

    @pydantic.model_validator(mode="after")
    def _fits_together(self) -> Self:
        require_one_kind(member.epoch for member in self.fleet if member.epoch)
        if not self._fleet.weights.any():
            raise InputError("fleet: every weight is zero, so every orbit is as good as any other. Raise one.")
        if self.nominal:
            closed_and_clear(self.nominal, self.body, "nominal")
        if self.criterion == "propellant":
            for row, member in enumerate(self.fleet):
                for needed in ("mass", "specific_impulse"):
                    if getattr(member, needed) is None:
                        raise InputError(f'fleet.{row}.{needed}: criterion "propellant" needs it for every spacecraft.')
        low, high = self.bounds.periapsis_radius, self.bounds.apoapsis_radius
        if self.criterion == "spread" and high is None:
            raise InputError(
                'bounds.apoapsis_radius: criterion "spread" needs this range, '
                "since the costs even out as the whole fleet flies far away."
            )
        for name, limits in (("periapsis_radius", low), ("apoapsis_radius", high)):
            if limits:
                require_clear(self.body, limits[1], f"bounds.{name}")
        if low and high and low[0] > high[1]:
            raise InputError("bounds: every periapsis_radius allowed is above every apoapsis_radius. Swap the ranges.")
        if max(map(abs, self.bounds.inclination or [0])) > 2 * math.pi:
            raise InputError("bounds.inclination: the range goes beyond 360 deg. Were degrees given as radians?")
        return self

    def designs(self, search: Search) -> Iterable[None]:
        if self._limited and search.start is None:
            refuse_if_beyond_budgets(self._fleet, self.body.mu, self._box, self._promising, search)
        return [None]

    def formulate(self, model: Model) -> None:
        given = {name: model.parameter(name, value) for name, value in self.parameters().items()}
        box, radius, weights = given["box"], given["typical_radius"], given["weights"]
        speed = casadi.sqrt(given["mu"] / radius)
        scales = (0.04 * radius, 0.04 * radius, 0.01)  # a step in any of them costs a hundredth of the speed
        guess = casadi.sum1(given["own_orbits"]) / len(self.fleet)
        orbit = [
            model.variable(name, lower=box[k, 0], upper=box[k, 1], guess=guess[k], scale=scales[k])
            for k, name in enumerate(_SHAPE)
        ]
        model.subject_to("apsides_in_order", orbit[0] <= orbit[1], scale=scales[0])

        contents_of(model).has_level_valleys = True
        widths = criteria.SPREAD_ROUNDING if self.criterion == "spread" else criteria.ROUNDING
        rounding = model.smoothing("rounding", widths)
        inputs = casadi.horzcat(*orbit), given["own_orbits"], given["mu"], rounding * radius
        delta_v = model.output("delta_v", model.apply("transfers", criteria.transfer_cost, *inputs))
        if limited := self._limited:
            labels = [f"spacecraft {self._fleet.names[row]}" for row in limited]
            model.subject_to("budget", delta_v[limited] <= given["budgets"], scale=speed / 100, labels=labels)

        costs, scale = weights * delta_v, casadi.sum1(weights) / len(self.fleet) * speed / 100
        match self.criterion:
            case "total":
                model.minimize(casadi.sum1(costs), scale=scale * len(self.fleet))
            case "max":
                largest = model.variable("largest", guess=10 * scale, scale=scale)
                model.subject_to("is_largest", costs <= largest, scale=scale, labels=self._fleet.names)
                model.minimize(largest, scale=scale, reported=casadi.mmax(costs))
            case "spread":
                variance = casadi.sumsqr(costs - casadi.sum1(costs) / len(self.fleet)) / len(self.fleet)
                model.minimize(casadi.sqrt(variance + (100 * scale * rounding) ** 2), scale=scale)
            case "propellant":
                engines = given["masses"], given["exhaust_velocities"]
                used = model.output("propellant", criteria.propellant(delta_v, *engines))
                model.minimize(
                    casadi.dot(weights, used), scale=casadi.dot(weights, criteria.propellant(speed / 100, *engines))
                )
        add_common_outputs(model, total_delta_v=casadi.sum1(delta_v))

    def structure(self) -> Hashable:
        return self.criterion, self._fleet.names, tuple(self._limited)

    def parameters(self) -> Values:
        fleet = self._fleet
        return {
            "mu": self.body.mu,
            "box": self._box,
            "typical_radius": fleet.radius,
            "own_orbits": fleet.orbits,
            "weights": fleet.weights,
            "budgets": fleet.budgets[self._limited],
            "masses": fleet.masses,
            "exhaust_velocities": fleet.exhaust_velocities,
        }

    def guesses(self) -> Iterable[Values]:
        return map(self._guess_at, self._promising)

    def guess_from(self, burns: Sequence[GivenBurn]) -> Values:
        """The orbit that one spacecraft's two `burns` lead to, or when deploying come from."""
        fleet, name = self._fleet, burns[0].spacecraft if burns else None
        own = [burn for burn in burns if burn.spacecraft == name]
        if name not in fleet.names or len(own) != 2 or any(burn.frame not in (None, "rtn") for burn in own):
            raise InputError("start: give a spacecraft's two burns, each with its name and in the frame rtn.")
        vectors = np.array([burn.delta_v for burn in own])
        orbits = flight.orbits_reached(fleet.orbits[fleet.names.index(name)], vectors, self.body.mu, self.deployment)
        return self._guess_at(min((np.clip(orbit, *self._box.T) for orbit in orbits), key=self._cost_at))

    def fly(self, values: Values) -> RendezvousOrbitPlan:
        low, high, inclination = (values[name] for name in _SHAPE)
        plan = self._plan_at(np.array([*sorted([low, high]), inclination]))
        return with_fault(plan, next(flight.broken_limits(plan, self._fleet, self._box), None))

    def draw(self, solution: Solution, figure: "Figure") -> None:
        from rdvopt._problems.rendezvous_orbit.figure import CostMap, draw

        draw(CostMap(self._fleet, self.criterion, self.objective_unit, self.cost_map), solution.plan, figure)

    def plan_for(self, orbit: Orbit) -> RendezvousOrbitPlan:
        """The plan for meeting on an `orbit` of your choice, whatever the bounds and the budgets."""
        return self._plan_at(shape_of(closed_and_clear(orbit, self.body, "orbit")))

    def cost_map(self, periapsis_radius: ArrayLike, apoapsis_radius: ArrayLike, inclination: ArrayLike) -> Array:
        """The criterion at every combination of these values, in SI, with an axis for each that is not a scalar.

        It is NaN where the periapsis is above the apoapsis, and infinite where a budget is exceeded. For a fleet of
        one, the contours are that spacecraft's reachable sets.

        Args:
            periapsis_radius: In metres.
            apoapsis_radius: In metres.
            inclination: In radians.
        """
        radii = positive("periapsis_radius", periapsis_radius), positive("apoapsis_radius", apoapsis_radius)
        axes = (*radii, scalars("inclination", inclination))
        if (count := math.prod(axis.size for axis in axes)) > _MOST_GRID_POINTS:
            raise InputError(
                f"A grid of {count:,} orbits is beyond the limit of {_MOST_GRID_POINTS:,}: map it in parts."
            )
        cost, excess = criteria.on_grid(self._fleet, self.body.mu, self.criterion, [axis.ravel() for axis in axes])
        cost[excess > 1e-6] = np.inf
        return cost.reshape([length for axis in axes for length in axis.shape])

    def _objective_of(self, plan: RendezvousOrbitPlan) -> float:
        is_of_mass = self.criterion == "propellant"
        costs = self._fleet.weights * [each.propellant if is_of_mass else each.delta_v for each in plan.transfers]
        return float({"max": np.max, "spread": np.std}.get(self.criterion, np.sum)(costs))  # type: ignore[operator]

    def _global_search(self) -> str:
        return "a grid of all the orbits"

    @functools.cached_property
    def _promising(self) -> Array:
        return promising_orbits(self._fleet, self.body.mu, self.criterion, self._box)

    def _guess_at(self, orbit: Array) -> Values:
        guess = dict(zip(_SHAPE, orbit, strict=True))
        return guess | {"largest": self._cost_at(orbit)} if self.criterion == "max" else guess

    def _plan_at(self, orbit: Array) -> RendezvousOrbitPlan:
        fleet, body = self._fleet, self.body
        plan = flight.plan(fleet, body, orbit, self.deployment, self.schedule == "j2")
        warnings = [] if self.bounds.periapsis_radius else flight.about_a_low_periapsis(orbit, body)
        warnings += [] if self.bounds.apoapsis_radius else flight.about_a_far_apoapsis(orbit, fleet)
        changes: dict[str, object] = {"warnings": (*warnings, *plan.warnings)}
        if self.nominal:
            changes["saving"] = self._cost_at(shape_of(self.nominal.elements(body))) - self._cost_at(orbit)
        if len(self.fleet) == 2 and fleet.orbits[0, 2] == fleet.orbits[1, 2]:
            changes["invariant_curve"] = invariant_curve(self.fleet[0], self.fleet[1], body)
        return plan.model_copy(update=changes)

    def _cost_at(self, orbit: Array) -> float:
        return criteria.on_grid(self._fleet, self.body.mu, self.criterion, orbit[:, np.newaxis])[0].item()

    @functools.cached_property
    def _fleet(self) -> Fleet:
        return Fleet.of(self.fleet, self.body)

    @property
    def _limited(self) -> list[int]:
        """Those with a budget to constrain. One of zero leaves no room inside, so it goes into the bounds."""
        return np.flatnonzero(np.isfinite(self._fleet.budgets) & (self._fleet.budgets > 0)).tolist()

    @functools.cached_property
    def _box(self) -> Array:
        """The lower and upper bound of each element."""
        fleet, bounds = self._fleet, self.bounds
        floor = max(self.body.radius, 1e-3 * fleet.orbits[:, 0].min())
        least = max(floor, bounds.periapsis_radius[0]) if bounds.periapsis_radius else floor
        apoapsis = bounds.apoapsis_radius or (least, FARTHEST * max(fleet.orbits[:, 1].max(), least))
        periapsis = (least, min(apoapsis[1], bounds.periapsis_radius[1] if bounds.periapsis_radius else math.inf))
        flattest, steepest = fleet.orbits[:, 2].min(), fleet.orbits[:, 2].max()
        inclination = bounds.inclination or (flattest, steepest)
        if flattest == steepest:  # a planar fleet keeps to its plane
            inclination = (np.clip(flattest, *inclination),) * 2
        elif not bounds.inclination and (steepest - flattest > math.pi or self.criterion == "spread"):
            inclination = (-math.pi, math.pi)
        box = np.array([periapsis, (max(apoapsis[0], least), apoapsis[1]), inclination])
        for row in np.flatnonzero(fleet.budgets == 0):
            own, slack = fleet.orbits[row], 1e-13 * np.abs(fleet.orbits[row])
            if (own < box[:, 0] - slack).any() or (own > box[:, 1] + slack).any():
                raise InfeasibleError(
                    f"Spacecraft {fleet.names[row]} has a budget of zero, and the bounds or another such budget "
                    "rule out its orbit."
                )
            box = np.column_stack([own, own])
        return box
