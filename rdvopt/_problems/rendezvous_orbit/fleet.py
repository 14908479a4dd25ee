"""The spacecraft of a fleet, one by one as input and all together as arrays."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pydantic

from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._files.fields import body_of, one_orbit
from rdvopt._files.orbit_table import EXTRAS
from rdvopt._files.reading import OrbitFile
from rdvopt._files.unread import with_defaults
from rdvopt._inputs import Duration, Inputs, Mass, NonNegative, Positive, Speed
from rdvopt._models.bodies import Body
from rdvopt._models.catalog import Catalog, repeated
from rdvopt._models.elements import Elements
from rdvopt._models.orbits import Orbit, closed_and_clear
from rdvopt._models.planets import planet_named
from rdvopt._units import g0

FARTHEST = 100  # times a fleet's highest apoapsis: with large plane changes the cost falls all the way to infinity


class _Vehicle(Inputs):
    weight: NonNegative[float] = 1.0
    """Multiplies this spacecraft's share of the criterion."""
    budget: NonNegative[Speed] | None = None
    """The most delta-v that it may spend."""
    mass: Positive[Mass] | None = None
    """Before its burns."""
    specific_impulse: Positive[Duration] | None = None
    """Of its engine."""


class Spacecraft(_Vehicle, Orbit):
    """A member of a fleet: an `Orbit`, with what its burns cost."""


class _FleetFile(_Vehicle, OrbitFile):
    """A file of orbits, whose spacecraft are all alike."""


def _members(given: Any, info: pydantic.ValidationInfo) -> Any:
    shared: dict[str, Any] = {}
    if source := _FleetFile._from(given):
        given, shared = source.read(body_of(info)), {name: getattr(source, name) for name in _Vehicle.model_fields}
    if isinstance(given, Catalog):
        given = given.mean or given  # time is free, so the short wobbles of J2 average out
        defaults = [name for name in EXTRAS if name not in given.extras]
        provenance = tuple(with_defaults(each, defaults) for each in given._provenance)
        rows = (shared | given._fields(row) | _filled(given.extras, row) for row in range(len(given)))
        return [Spacecraft(**fields)._read_from(provenance) for fields in rows]
    if isinstance(given, list | tuple):
        orbits = (one_orbit(each, body_of(info)) if planet_named(each) else each for each in given)
        return [_as_spacecraft(each) if type(each) is Orbit else each for each in orbits]
    return given


def _as_spacecraft(orbit: Orbit) -> Spacecraft:
    return Spacecraft(**orbit._fields())._read_from(orbit._provenance)


def _filled(columns: dict[str, Array], row: int) -> dict[str, float]:
    return {name: cells[row] for name, cells in columns.items() if not np.isnan(cells[row])}


Members = Annotated[tuple[Spacecraft, ...], pydantic.Field(min_length=1), pydantic.BeforeValidator(_members)]


@dataclass(frozen=True, eq=False)
class Fleet:
    """A row for each spacecraft. What was not given is NaN, or infinite for a budget."""

    names: tuple[str, ...]
    orbits: Array  # periapsis radius, apoapsis radius, inclination
    weights: Array
    budgets: Array
    masses: Array
    exhaust_velocities: Array
    nodes: Array
    periapses: Array  # their arguments
    epochs: Array

    @classmethod
    def of(cls, members: tuple[Spacecraft, ...], body: Body) -> "Fleet":
        names = tuple(member.name or str(row + 1) for row, member in enumerate(members))
        if twice := repeated(names):
            raise InputError(f"fleet: two spacecraft are named {twice[0]!r}: give each its own name.")
        elements = [closed_and_clear(member, body, f"fleet.{row}") for row, member in enumerate(members)]
        rows = [
            (
                member.weight,
                np.inf if member.budget is None else member.budget,
                member.mass,
                member.specific_impulse and member.specific_impulse * g0,
                own.raan if member.position else member.raan,
                own.argument_of_periapsis,
                member.epoch and member.epoch.seconds,
            )
            for member, own in zip(members, elements, strict=True)
        ]
        return cls(names, shape_of(Elements(*np.array(elements).T)), *np.array(rows, dtype=float).T.copy())

    @property
    def ages(self) -> Array:
        """Seconds from each spacecraft's epoch to the latest."""
        return np.nan_to_num(np.fmax.reduce(self.epochs) - self.epochs)

    @property
    def radius(self) -> float:
        """A typical distance from the body."""
        return float(np.median(self.orbits[:, :2]))


def shape_of(elements: Elements) -> Array:
    """Periapsis radius, apoapsis radius and inclination, along the last axis."""
    apoapsis = np.maximum(elements.apoapsis_radius, elements.periapsis_radius)
    return np.stack([elements.periapsis_radius, apoapsis, elements.inclination], axis=-1)


def elements_of(shapes: Array) -> Elements:
    low, high, inclination = np.moveaxis(shapes, -1, 0)
    return Elements(low, (high - low) / (high + low), inclination)
