"""Orbits from a file or a table: which rows are wanted, at which date, and in which axes."""

import difflib
import functools
import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pydantic

from rdvopt._arrays import Array, Indices
from rdvopt._epochs import Epoch
from rdvopt._errors import InputError, some_of
from rdvopt._files import formats, sheets
from rdvopt._files.motions import Tabulated
from rdvopt._files.source import Reading, Request, Source
from rdvopt._inputs import Angle, Inputs, Length, Name, Range, in_a_file, locate, plain_key
from rdvopt._models.bodies import Body, as_body
from rdvopt._models.catalog import Catalog
from rdvopt._models.elements import Elements
from rdvopt._models.frames import rotation, turned_by
from rdvopt._models.planets import PLANETS
from rdvopt._models.provenance import Provenance
from rdvopt._units import day

_MOST_ROW_NOTES = 3
_SAMPLES_PER_RADIAN, _MOST_SAMPLES = 3, 200_000
_AT_IS_FOR_DATES = "at must be a date, and is for element sets and ephemerides. A table takes epoch."


class Ranges(Inputs):
    semimajor_axis: Range[Length] | None = None
    eccentricity: Range[float] | None = None
    inclination: Range[Angle] | None = None
    periapsis_radius: Range[Length] | None = None
    apoapsis_radius: Range[Length] | None = None
    raan: Range[Angle] | None = None


class Opened(NamedTuple):
    catalog: Catalog
    frame: str | None
    """The file's own, if it has one."""
    source: Source
    body: Body

    def states_over(self, name: str, first: Epoch, last: Epoch) -> Array:
        """Rows of the seconds since J2000 and a state: over a window and a little beyond, as far as the file goes."""
        if not (self.source.over and name in self.source.names):
            return np.zeros((0, 7))
        elements, span = self.catalog[name].elements(self.body), last - first
        rate = math.sqrt(self.body.mu * (1 + elements.eccentricity) / elements.periapsis_radius**3)
        steps = np.clip(math.ceil(span * rate * _SAMPLES_PER_RADIAN), 8, _MOST_SAMPLES)
        beyond = math.ceil(steps * min(day / (span or day), 1))
        seconds = first.seconds + (span or 1.0) * np.arange(-beyond, steps + beyond + 1) / steps
        rows = self.source.over(self.source.names.index(name), seconds)
        if self.frame and len(rows):
            rows[:, 1:] = turned_by(rotation(self.frame, self.body.name, rows[:, 0]), rows[:, 1:])
        return rows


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
    ignore: tuple[str, ...] = ()
    """Headings of a table's columns to pass over."""
    sheet: str | None = None

    @pydantic.field_validator("select", "exclude", "ignore", mode="before")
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
        return self.opened(body, when).catalog

    def opened(self, body: Body | None, when: Epoch | None = None) -> "Opened":
        path = self.file and locate(self.file)
        if (
            path
            and not (path.suffix or path.exists())
            and (near := difflib.get_close_matches(path.name.lower(), PLANETS))
        ):
            raise InputError(f"there is no file {str(self.file)!r}. Did you mean the planet {near[0]!r}?")
        date = self.at or (when if when and when.dated else None)
        request = Request(body, date, bool(self.at), self.epoch, self.frame, self.columns, self.ignore, self.sheet)
        try:
            if self.at and not self.at.dated:
                raise InputError(_AT_IS_FOR_DATES)
            if path:
                source = formats.open_file(path, request)
            else:
                source = formats.open_table(sheets.memory_table(self.table, request), "1", request)
            reading, rows = self._chosen(source)
            reading.faults.refuse_any_of(rows)
            catalog = self._converted(reading, rows)
        except InputError as error:
            raise InputError(f"{path}: {error}" if path else str(error)) from None
        notes = self._notes(source, reading, rows)
        frame = reading.frame or self.frame
        kinds = bool(frame) and reading.body.name not in ("earth", "sun"), bool(source.over)
        provenance = Provenance(path, source.format, reading.columns, reading.unread, notes, *kinds)
        if path and source.over:
            provenance = provenance._replace(follow=functools.partial(self._motions, path.resolve(), body, when))
        catalog._provenance = (provenance,)
        if catalog.mean:
            catalog.mean._provenance = catalog._provenance
        return Opened(catalog, frame, source, reading.body)

    def _motions(self, path: Path, body: Body | None, when: Epoch | None, first: Epoch, last: Epoch) -> dict[str, Any]:
        """The file is read again, since few problems want all of that."""
        opened = self.replace(file=path).opened(body, when)
        names, source = opened.catalog.names, opened.source
        if source.element_set:
            rows = {name: row for row, name in enumerate(source.names)}
            return {name: source.element_set(rows[name]) for name in names}
        tables = {name: opened.states_over(name, first, last) for name in names}
        return {name: Tabulated(rows) for name, rows in tables.items() if len(rows) > 1}

    def _chosen(self, source: Source) -> tuple[Reading, Indices]:
        """A reading, and the rows of it that are wanted."""
        named = self._named_rows(source)
        while True:
            reading = source.read(named)
            rows = _some(self._rows_within_ranges(reading.catalog))
            if len(rows) == len(named) or not reading.faults:
                return reading, rows
            named = named[rows]  # a fault may come from a row that is left out, as when its frame is another

    def _named_rows(self, source: Source) -> Indices:
        if not source.names:
            raise InputError("it holds no orbit.")
        if self.select is None and not self.exclude:
            return np.arange(len(source.names))
        listing = Catalog(source.names, Elements(np.nan), numbers=source.numbers)

        def row(name: str) -> int:
            return listing.index(source.aliases.get(name.lower(), name))

        rows = range(len(listing)) if self.select is None else map(row, self.select)
        excluded = {source.names[row(name)] for name in self.exclude}
        return _some(np.array([each for each in rows if source.names[each] not in excluded], dtype=np.intp))

    def _rows_within_ranges(self, catalog: Catalog) -> Indices:
        """A row whose value is not known stays, so that its fault is told."""
        rows = np.arange(len(catalog))
        for name, limits in self.where:
            if limits:
                values = getattr(catalog.elements, name)[rows]
                values = (values - limits[0]) % (2 * np.pi) + limits[0] if name == "raan" else values
                slack = 1e-12 * np.abs(limits).max()  # a value that is a limit in the file stays one
                is_outside = (values < limits[0] - slack) | (limits[1] + slack < values)
                rows = rows[~is_outside | (np.isnan(catalog.elements.eccentricity[rows]) & np.isinf(values))]
        return rows

    def _converted(self, reading: Reading, rows: Indices) -> Catalog:
        catalog = reading.catalog if len(rows) == len(reading.catalog) else reading.catalog[rows]
        body, frame = reading.body, reading.frame or self.frame
        if reading.frame and self.frame and self.frame.upper() != reading.frame.upper():
            raise InputError(f"the file says that its frame is {reading.frame}: leave out frame.")
        if self.epoch and np.isfinite(catalog.epochs).any():
            raise InputError("the file has epochs of its own: leave out epoch. To read it at another, use at.")
        if self.at and reading.states is None:
            raise InputError(_AT_IS_FOR_DATES)
        elements, seconds = catalog.elements, self.epoch.seconds if self.epoch else catalog.epochs
        dated, states = self.epoch.dated if self.epoch else catalog.dated, None
        if reading.states is not None and reading.seconds is not None:
            states, seconds = reading.states[rows], reading.seconds[rows]
        turn = rotation(frame, body.name, seconds if dated else np.nan) if frame else np.eye(3)
        if states is not None or np.abs(turn - np.eye(3)).max() > 1e-14:
            states = np.hstack(elements.state(body.mu)) if states is None else states
            position, velocity = (np.matmul(turn, part[..., np.newaxis])[..., 0] for part in np.split(states, 2, 1))
            elements = Elements.from_state(position, velocity, body.mu)
        elif not (self.epoch or reading.is_mean):
            return catalog
        mean = catalog if reading.is_mean and not self.at else None  # they hold at their own epochs only
        return Catalog(catalog.names, elements, seconds, dated, catalog.numbers, catalog.extras, mean)

    def _notes(self, source: Source, reading: Reading, rows: Indices) -> tuple[str, ...]:
        unused = [name for name in ("columns", "ignore", "sheet") if getattr(self, name) and name not in source.options]
        notes = [f"{name} does not apply to this format ({source.format}), and is not used." for name in unused]
        noted = rows[np.isin(rows, list(reading.row_notes))].tolist() if reading.row_notes else []
        notes += [*reading.notes, *(reading.row_notes[row] for row in noted[:_MOST_ROW_NOTES])]
        if others := [reading.catalog.names[row] for row in noted[_MOST_ROW_NOTES:]]:
            notes.append(f"the like holds for {some_of(others)}.")
        return tuple(dict.fromkeys(notes))


def _some(rows: Indices) -> Indices:
    if not len(rows):
        raise InputError("the choice of rows leaves no orbit.")
    return rows


def read_orbits(source: Any, *, body: Body | str | None = None, **choices: Any) -> Catalog:
    """The orbits in a file or a table. What was passed over is a warning, and stays in the catalogue's `warnings`.

    Args:
        source: A path, a DataFrame or an array.
        body: The central body. A table needs it unless it is about the Earth, or gives only sizes and angles.
        choices: What a scenario may put beside `file`: `select`, `exclude`, `where`, `epoch`, `at`, `frame`,
            `columns`, `ignore` and `sheet`.
    """
    given = {"file" if isinstance(source, str | Path) else "table": source}
    catalog = OrbitFile(**given, **choices).read(None if body is None else as_body(body))
    for message in catalog.warnings:
        warnings.warn(message, stacklevel=2)
    return catalog
