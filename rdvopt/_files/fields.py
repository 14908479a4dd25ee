"""Field types that take orbits in any form: written out, from a file, or as a table in memory."""

from typing import Annotated, Any

import numpy as np
import pydantic

from rdvopt._epochs import Epoch
from rdvopt._errors import InputError, some_of
from rdvopt._files.motions import restored
from rdvopt._files.reading import OrbitFile
from rdvopt._inputs import in_a_file, locate
from rdvopt._models.bodies import EARTH, Body
from rdvopt._models.catalog import Catalog, with_motions
from rdvopt._models.end_orbits import EndOrbit, with_its_axes
from rdvopt._models.orbits import Orbit
from rdvopt._models.planets import planet_named, require_the_sun

_ORBITS = pydantic.TypeAdapter(list[Orbit], config={"defer_build": True})


def body_of(info: pydantic.ValidationInfo) -> Body:
    """The `body` field of the problem being validated, if it comes before the field in hand."""
    return (info.data or {}).get("body") or EARTH


def window_of(info: pydantic.ValidationInfo, end: int = 0) -> Epoch | None:
    """An end of its `window`, likewise."""
    window = (info.data or {}).get("window")
    return window[end] if isinstance(window, tuple) and isinstance(window[end], Epoch) else None


def one_orbit(given: Any, body: Body, when: Epoch | None = None, mean: bool = False) -> Any:
    """What was given, unless it is a file or a table: then its one row. A name that is no file's may be a planet's."""
    if (planet := planet_named(given)) and not locate(given).is_file():
        require_the_sun(planet, body)
        return Orbit(planet=planet)
    if source := OrbitFile._from(given):
        given = source.read(body, when)
    if isinstance(given, dict) and "in_eme2000" in given:
        return EndOrbit.model_validate(given)
    return only_orbit(given, mean) if isinstance(given, Catalog) else with_its_axes(given)


def with_its_ephemeris(given: Any, body: Body, first: Epoch | None, last: Epoch | None) -> Any:
    """With the file's states over the window, and some way beyond it, so that the problem can be stored and varied."""
    is_a_planet = planet_named(given) and not locate(given).is_file()
    if is_a_planet or not (first and last and first.dated and (source := OrbitFile._from(given))):
        return given
    opened = source.opened(body, first)
    orbit = only_orbit(opened.catalog)
    rows = opened.states_over(opened.catalog.names[0], first, last)
    if not (len(rows) and orbit.epoch):  # as for a single state, which is then flown under the forces
        return orbit
    return EndOrbit.of(orbit, ephemeris=np.c_[rows[:, 0] - orbit.epoch.seconds, rows[:, 1:]].tolist())


def only_orbit(catalog: Catalog, mean: bool = False) -> Orbit:
    if len(catalog) != 1:
        raise InputError(
            f"one orbit is needed, not {len(catalog)}: pick one with select = [name] from {some_of(catalog.names)}."
        )
    return with_its_axes((catalog.mean if mean and catalog.mean else catalog)[0])


def _as_catalog(given: Any, info: pydantic.ValidationInfo) -> Catalog:
    if isinstance(given, Catalog):
        return given
    if isinstance(given, dict) and "names" in given and not in_a_file():
        return with_motions(Catalog._restored(given), map(restored, given.get("motions", ())))
    if planet_named(given) and not locate(given).is_file():
        given = [given]
    if source := OrbitFile._from(given):
        return source.read(body_of(info), window_of(info))
    if isinstance(given, list | tuple):
        given = [one_orbit(each, body_of(info), window_of(info)) for each in given]
    return Catalog.of(_ORBITS.validate_python(given), body_of(info))


Orbits = Annotated[
    Catalog, pydantic.PlainValidator(_as_catalog), pydantic.PlainSerializer(Catalog._stored, when_used="json")
]
InitialOrbit = Annotated[
    Orbit,
    pydantic.SerializeAsAny(),
    pydantic.BeforeValidator(lambda given, info: one_orbit(given, body_of(info), window_of(info))),
]
FinalOrbit = Annotated[
    Orbit,
    pydantic.SerializeAsAny(),
    pydantic.BeforeValidator(lambda given, info: one_orbit(given, body_of(info), window_of(info, 1))),
]
MeanOrbit = Annotated[Orbit, pydantic.BeforeValidator(lambda given, info: one_orbit(given, body_of(info), mean=True))]
