"""Orbits from a file, for Python and for the fields of a scenario."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pydantic

from rdvopt._epochs import Epoch
from rdvopt._errors import InputError
from rdvopt._files import tle
from rdvopt._files.orbit_table import read_table
from rdvopt._files.tables import split_text
from rdvopt._files.text import read_text
from rdvopt._inputs import Inputs, Name, in_a_file, locate
from rdvopt._models.bodies import EARTH, Body
from rdvopt._models.catalog import Catalog
from rdvopt._models.orbits import Orbit


class OrbitFile(Inputs):
    """A file of orbits, and which of its rows to take."""

    file: Path
    select: tuple[Name, ...] | None = None
    """Names or numbers, in the order wanted."""
    exclude: tuple[Name, ...] = ()
    epoch: Epoch | None = None
    """When the orbits hold, for a file that does not say."""
    columns: Any = None
    """For a table: all its headings as a list, or a table of new names for some."""

    @pydantic.field_validator("columns")
    @classmethod
    def _are_headings(cls, columns: Any) -> Any:
        headings = columns.values() if isinstance(columns, dict) else () if columns is None else columns
        if not isinstance(columns, list | tuple | dict | None) or not all(isinstance(each, str) for each in headings):
            raise InputError('give a list of headings, as in ["name", "a_km", "e"], or new names: { a = "a_km" }.')
        return columns

    def read(self, body: Body) -> Catalog:
        path = locate(self.file)
        text = read_text(path)
        try:
            is_tle = path.suffix.lower() in (".tle", ".3le") or tle.recognises(text)
            return self._chosen(tle.read_tle(text) if is_tle else read_table(split_text(text, self.columns), body))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def _chosen(self, catalog: Catalog) -> Catalog:
        if self.epoch:
            if np.isfinite(catalog.epochs).any():
                raise InputError("the file has epochs of its own: leave out epoch.")
            catalog = Catalog(
                catalog.names, catalog.elements, self.epoch.seconds, self.epoch.dated, catalog.numbers, catalog.extras
            )
        rows = np.arange(len(catalog)) if self.select is None else np.array([*map(catalog.index, self.select)], int)
        chosen = catalog[rows[~np.isin(rows, [*map(catalog.index, self.exclude)])]]
        if not len(chosen):
            raise InputError("the choice of rows leaves no orbit." if len(catalog) else "it holds no orbit.")
        return chosen


def read_orbits(file: str | Path, *, body: Body | str = EARTH, **choices: Any) -> Catalog:
    """The orbits in a file. `choices` are what a scenario may put beside `file`, such as `select` and `epoch`."""
    return OrbitFile(file=Path(file), **choices).read(Body._from(body))


def body_of(info: pydantic.ValidationInfo) -> Body:
    """The `body` field of the problem being validated, if it comes before the field in hand."""
    return (info.data or {}).get("body") or EARTH


_ORBITS = pydantic.TypeAdapter(list[Orbit], config={"defer_build": True})


def _as_catalog(given: Any, info: pydantic.ValidationInfo) -> Catalog:
    if isinstance(given, Catalog):
        return given
    if isinstance(given, dict) and "names" in given and not in_a_file():
        return Catalog._restored(given)
    if isinstance(given, dict | str | Path):
        return OrbitFile.model_validate(given if isinstance(given, dict) else {"file": given}).read(body_of(info))
    return Catalog.of(_ORBITS.validate_python(given), body_of(info))


Orbits = Annotated[
    Catalog, pydantic.PlainValidator(_as_catalog), pydantic.PlainSerializer(Catalog._stored, when_used="json")
]
