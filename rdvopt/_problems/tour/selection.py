"""What a tour and a campaign have in common: a catalogue to choose from, and other orbits to start or end on."""

import functools
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import pydantic

from rdvopt._arrays import Array
from rdvopt._errors import InputError, suggest, within
from rdvopt._files.fields import Orbits, body_of, one_orbit, window_of
from rdvopt._inputs import Name, NonNegative
from rdvopt._models.catalog import Catalog, joined
from rdvopt._models.orbits import Orbit
from rdvopt._models.planets import planet_named
from rdvopt._problems.sequence.itinerary import VEHICLE, Itinerary, follow_the_files, timed_and_clear
from rdvopt._problems.sequence.objects import Objects


def _name_or_orbit(given: Any, info: pydantic.ValidationInfo) -> Any:
    if planet_named(given) and not _has_a_row(info.data.get("catalog"), given):
        return one_orbit(given, body_of(info), window_of(info))
    given = one_orbit(given, body_of(info), window_of(info)) if isinstance(given, dict) else given
    return Orbit.model_validate(given) if isinstance(given, dict) else str(given) if type(given) is int else given


def _has_a_row(catalog: Catalog | None, name: str) -> bool:
    try:
        return catalog is None or catalog.index(name) >= 0
    except InputError:
        return False


def _from_a_column(given: Any, info: pydantic.ValidationInfo) -> Any:
    """By name, since a result does not hold a catalogue's further columns."""
    if not (isinstance(given, str) and (catalog := info.data.get("catalog"))):
        return given
    if given not in catalog.extras:
        raise InputError(f"the catalogue has no column {given!r}. {suggest(given, catalog.extras)}")
    return dict(zip(catalog.names, catalog.extras[given].tolist(), strict=True))


Place = Annotated[Name | Orbit | None, pydantic.BeforeValidator(_name_or_orbit)]


class Selection(Itinerary, abstract=True):
    catalog: Orbits
    """The objects to choose from."""
    values: Annotated[dict[Name, NonNegative[float]], pydantic.BeforeValidator(_from_a_column)] = pydantic.Field(
        default_factory=dict
    )
    """What a visit to each is worth: by name, with one for any other; or the name of a column of the catalogue."""

    def __hash__(self) -> int:
        return hash((self.catalog, self.window))

    @property
    def _places(self) -> Mapping[str, Name | Orbit | None]:
        """By field."""
        raise NotImplementedError

    @functools.cached_property
    def _objects(self) -> Objects:
        """The catalogue, and then those of the places that are not in it."""
        follow_the_files(self, "catalog")
        catalog = self.catalog
        for field, place in self._places.items():
            if isinstance(place, Orbit):
                own = Catalog.of([place.replace(name=place.name or field)], self.body)
                if own.names[0] in catalog.names:
                    raise InputError(
                        f"{field}: the catalogue has an object named {own.names[0]!r} too. Rename this one."
                    )
                timed_and_clear(self, own, field)
                catalog = joined(catalog, own)
        return Objects.of(self, catalog, "catalog")

    def _row_of(self, field: str) -> int | None:
        place = self._places[field]
        if not isinstance(place, str):
            return None if place is None else self._objects.catalog.names.index(place.name or field)
        try:
            return self.catalog.index(place)
        except InputError as error:
            raise within(field, error) from None

    @functools.cached_property
    def _values(self) -> Array:
        """For each of the objects. An orbit from outside the catalogue has none."""
        values = (np.arange(len(self._objects)) < len(self.catalog)).astype(float)
        for name, value in self.values.items() if self._is_given("values") else ():
            try:
                values[self.catalog.index(name)] = value
            except InputError as error:
                raise InputError(f"values: {error}") from None
        return values

    def _fields_for(self, targets: Catalog) -> dict[str, Any]:
        """Those of a sequence through some of the objects."""
        catalog, fields = self._objects.catalog, {name: getattr(self, name) for name in Itinerary.model_fields}
        windows = {catalog.names[catalog.index(name)]: each for name, each in self.visit_windows.items()}
        for name in (*VEHICLE, "burns", "direction"):  # which a subclass may have had for purposes of its own
            if not self._is_given(name):
                del fields[name]
        return fields | {"visit_windows": {name: each for name, each in windows.items() if name in targets.names}}
