"""Orbits from a file or a table: which format it is, which rows are wanted, and in which axes."""

import re
from pathlib import Path
from typing import Any, Self

import numpy as np
import pydantic

from rdvopt._arrays import Indices
from rdvopt._epochs import Epoch
from rdvopt._errors import InputError
from rdvopt._files import ccsds, mpcorb, sheets, tle
from rdvopt._files.orbit_table import read_table
from rdvopt._files.source import Source
from rdvopt._files.tables import MOST_ROWS, Table, arrange, is_omm, split_text
from rdvopt._files.text import decoded, read_bytes
from rdvopt._inputs import Angle, Inputs, Length, Name, Range, in_a_file, locate, plain_key
from rdvopt._models.bodies import _KNOWN, Body
from rdvopt._models.catalog import Catalog
from rdvopt._models.elements import Elements
from rdvopt._models.frames import rotation


class Ranges(Inputs):
    semimajor_axis: Range[Length] | None = None
    eccentricity: Range[float] | None = None
    inclination: Range[Angle] | None = None
    periapsis_radius: Range[Length] | None = None
    apoapsis_radius: Range[Length] | None = None
    raan: Range[Angle] | None = None


class OrbitFile(Inputs):
    """A file of orbits, or a table in memory, and which of its rows to take."""

    file: Path | None = None
    table: Any = None
    select: tuple[Name, ...] | None = None
    """Names or numbers, in the order wanted."""
    exclude: tuple[Name, ...] = ()
    where: Ranges = Ranges()
    epoch: Epoch | None = None
    """When the orbits hold, for a table that does not say."""
    at: Epoch | None = None
    """When to take the states from element sets or an ephemeris. By default the problem's window says."""
    frame: str | None = None
    """Of a table that is not in the problem's axes."""
    columns: Any = None
    """For a table: all its headings as a list, or a table of new names for some."""
    sheet: str | None = None

    @pydantic.field_validator("select", "exclude", mode="before")
    @classmethod
    def _one_or_several(cls, names: Any) -> Any:
        return [names] if isinstance(names, str | int) else names.tolist() if hasattr(names, "tolist") else names

    @pydantic.field_validator("columns")
    @classmethod
    def _are_headings(cls, columns: Any) -> Any:
        headings = columns.values() if isinstance(columns, dict) else () if columns is None else columns
        if not isinstance(columns, list | tuple | dict | None) or not all(isinstance(each, str) for each in headings):
            raise InputError('give a list of headings, as in ["name", "a_km", "e"], or new names: { a = "a_km" }.')
        return columns

    @pydantic.model_validator(mode="after")
    def _has_a_source(self) -> Self:
        if (self.file is None) == (self.table is None) or (self.table is not None and in_a_file()):
            raise InputError('name a file, as in { file = "orbits.csv" }, or give a list of orbits.')
        return self

    @classmethod
    def _from(cls, given: Any) -> Self | None:
        """None if what a field was given is no file and no table."""
        if isinstance(given, str | Path):
            return cls.model_validate({"file": given})
        if hasattr(given, "reset_index") or (isinstance(given, np.ndarray) and given.dtype != object):
            return cls.model_validate({"table": given})
        is_choice = isinstance(given, dict) and any(plain_key(str(key)) in ("file", "table") for key in given)
        return cls.model_validate(given) if is_choice else None

    def read(self, body: Body | None, when: Epoch | None = None) -> Catalog:
        """About a body, or the file's own. `when` stands in for `at`."""
        path = self.file and locate(self.file)
        content = read_bytes(path) if path else b""
        try:
            source = self._source(content, path, body or Body._from("earth"))
            centre = source.centre or (body.name if body else "earth")
            if body and centre != body.name and (body.name in _KNOWN or centre in _KNOWN):
                raise InputError(
                    f'its orbits are about {centre}, and the body here is {body.name}. Set body = "{centre}".'
                )
            return self._converted(source, self._rows(source.catalog), body or Body._from(centre), when)
        except InputError as error:
            raise InputError(f"{path}: {error}" if path else str(error)) from None

    def _source(self, content: bytes, path: Path | None, body: Body) -> Source:
        if path is None:
            named = (
                [sheets.in_si(each) for each in self.columns]
                if isinstance(self.columns, list | tuple)
                else self.columns
            )
            return _tabled(arrange(sheets.memory_rows(self.table, named), named), body)
        if content.startswith(b"PK\x03\x04"):
            return _tabled(arrange(sheets.workbook_rows(content, self.sheet), self.columns), body)
        text = decoded(content)
        if text.count("\n") > MOST_ROWS + 1:
            raise InputError(f"it has more than the limit of {MOST_ROWS:,} lines. Split or filter it.")
        start = text[:20_000].lstrip()
        if re.search(r"^[ \t]*CCSDS_O[MPE]M_VERS\s*=", start, re.MULTILINE | re.IGNORECASE):
            return ccsds.read_messages(ccsds.from_keywords(text), body)
        if start.startswith("<") or re.match(r"\[?\s*\{|\[\s*\]", start):
            return ccsds.read_messages((ccsds.from_xml if start[0] == "<" else ccsds.from_json)(text), body)
        if path.suffix.lower() in (".tle", ".3le") or tle.recognises(text):
            return tle.read_tle(text)
        if mpcorb.recognises(text):
            return Source(read_table(mpcorb.as_table(text), body).catalog, "sun", "ECLIPJ2000")
        return _tabled(split_text(text, self.columns), body)

    def _rows(self, catalog: Catalog) -> Indices:
        rows = np.arange(len(catalog)) if self.select is None else np.array([*map(catalog.index, self.select)], np.intp)
        rows = rows[~np.isin(rows, [*map(catalog.index, self.exclude)])]
        for name, limits in self.where:
            if limits:
                values = getattr(catalog.elements, name)[rows]
                values = (values - limits[0]) % (2 * np.pi) + limits[0] if name == "raan" else values
                slack = 1e-12 * np.abs(limits).max()  # a value that is a limit in the file stays one
                rows = rows[(limits[0] - slack <= values) & (values <= limits[1] + slack)]
        if not len(rows):
            raise InputError("the choice of rows leaves no orbit." if len(catalog) else "it holds no orbit.")
        return rows

    def _converted(self, source: Source, rows: Indices, body: Body, when: Epoch | None) -> Catalog:
        catalog, frame = source.catalog[rows], source.frame or self.frame
        if source.frame and self.frame and self.frame.upper() != source.frame.upper():
            raise InputError(f"the file says that its frame is {source.frame}: leave out frame.")
        if self.epoch and np.isfinite(catalog.epochs).any():
            raise InputError("the file has epochs of its own: leave out epoch. To read it at another, use at.")
        if self.at and not (source.states and self.at.dated):
            raise InputError("at must be a date, and is for element sets and ephemerides. A table takes epoch.")
        elements, seconds = catalog.elements, self.epoch.seconds if self.epoch else catalog.epochs
        dated, states = self.epoch.dated if self.epoch else catalog.dated, None
        if source.states:
            states, seconds = source.states(rows, self.at or (when if when and when.dated else None))
            if self.at and (seconds != self.at.seconds).any():
                raise InputError(f"it has no state at {self.at}; the nearest is at {Epoch._at(seconds[0])}.")
        turn = rotation(frame, body.name, seconds if dated else np.nan) if frame else np.eye(3)
        if states is not None or np.abs(turn - np.eye(3)).max() > 1e-14:
            states = np.hstack(elements.state(body.mu)) if states is None else states
            position, velocity = (np.matmul(turn, part[..., np.newaxis])[..., 0] for part in np.split(states, 2, 1))
            elements = Elements.from_state(position, velocity, body.mu)
        return Catalog(
            catalog.names,
            elements,
            seconds,
            dated,
            catalog.numbers,
            catalog.extras,
            catalog if source.is_mean and not self.at else None,  # they hold at their own epochs only
        )


def _tabled(table: Table, body: Body) -> Source:
    if not is_omm(table.headings):
        return read_table(table, body)
    keywords = [heading.text.upper() for heading in table.headings]
    rows = zip(table.lines, zip(*table.cells, strict=True), strict=True)
    return ccsds.read_messages(
        (ccsds.Segment(f"line {line}", dict(zip(keywords, row, strict=True))) for line, row in rows), body
    )


def read_orbits(source: Any, *, body: Body | str | None = None, **choices: Any) -> Catalog:
    """The orbits in a file, a DataFrame or an array. `choices` are what a scenario may put beside `file`.

    `body` is needed for a table of states or altitudes that is not about the Earth, or one with a `frame`.
    """
    given = {"file" if isinstance(source, str | Path) else "table": source}
    return OrbitFile(**given, **choices).read(None if body is None else Body._from(body))
