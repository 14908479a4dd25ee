"""A table of elements or states as a catalogue, or as one object's ephemeris."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rdvopt import _units as units
from rdvopt._arrays import Indices, Mask
from rdvopt._epochs import known_scale
from rdvopt._errors import InputError
from rdvopt._files import cells, descriptions
from rdvopt._files.agreement import Disagreement, disagreements
from rdvopt._files.bulk import NumberCells
from rdvopt._files.cells import EMPTY, Column
from rdvopt._files.conventions import is_assumed
from rdvopt._files.descriptions import ANGLES, ELEMENTS, STATE
from rdvopt._files.ephemeris import Ephemeris, arcs_of
from rdvopt._files.headings import TIMES, Heading
from rdvopt._files.remarks import units_named
from rdvopt._files.source import Faults, Reading, Request, Source
from rdvopt._files.table_times import TableTimes
from rdvopt._files.tables import Table
from rdvopt._files.unread import Spare, account_for, unread_column
from rdvopt._models.catalog import Catalog, repeated
from rdvopt._models.elements import Elements

EXTRAS = ("budget", "weight", "mass", "specific_impulse")
_EARTHS_REACH = 1.5e9  # metres: its Hill sphere


class Habits(NamedTuple):
    """What holds in a format, unless the file says otherwise."""

    format: str = "table"
    centre: str | None = None
    frame: str | None = None
    scale: str = "UTC"
    day_count: str = ""
    units: dict[str, str] = {}  # noqa: RUF012
    """By the SI unit of a field."""


SBDB = Habits("JPL small-body table", "sun", "ECLIPJ2000", "TDB", "JD", {"m": "au", "rad": "deg"})


def table_source(table: Table, request: Request, habits: Habits | None = None) -> Source:
    """A row for each orbit."""
    habits = habits or (SBDB if _is_from_the_sbdb(table, request) else Habits())
    numbers = _texts(table, "number")
    names = _texts(table, "name") or numbers or [str(row + 1) for row in range(len(table.lines))]

    def read(rows: Indices) -> Reading:
        return _Reader(table, rows, request, habits).reading(names, numbers)

    return Source(habits.format, names, numbers, read, ("columns", "ignore"))


def table_ephemeris(table: Table, request: Request, habits: Habits) -> Ephemeris:
    """The rows as one object's states over time."""
    rows = np.arange(len(table.lines))
    if not len(rows):
        raise InputError("it holds no orbit.")
    reading = _Reader(table, rows, request._replace(epoch=None), habits).reading(list(map(str, rows)), None)
    reading.faults.refuse_any_of(rows)
    times = reading.catalog.epochs
    if np.isnan(times).any() or not reading.catalog.dated:
        raise InputError("it has no column of dates. Export it again with one.")
    states = np.hstack(reading.catalog.elements.state(reading.body.mu))
    arcs = arcs_of(times, states, [f"line {line}" for line in table.lines])
    return Ephemeris(reading.body.name, reading.frame, arcs, reading.columns, reading.unread, reading.notes)


def _is_from_the_sbdb(table: Table, request: Request) -> bool:
    """JPL's Small-Body Database is known by its headings, and by writing no units."""
    written = {heading.text.lower() for heading in table.headings}
    sizes = [(heading, own) for heading, own in zip(table.headings, table.cells, strict=True) if heading.kind == "m"]
    is_bare = any(not heading.unit and cells.is_bare_number(Column(heading, own).first_cell) for heading, own in sizes)
    may_be_solar = request.body is None or request.body.name == "sun"
    places = {"ma", "tp", "tp_cal"} if is_bare else {"ma"}
    return written >= {"om", "w"} and bool(written & places) and (is_bare or may_be_solar)


def _columns_for(table: Table, field: str) -> list[int]:
    """The surest first."""
    found = [column for column, heading in enumerate(table.headings) if heading.field == field]
    return sorted(found, key=lambda column: (table.headings[column].is_vague, not table.headings[column].is_guess))


def _texts(table: Table, field: str) -> list[str] | None:
    if not (found := _columns_for(table, field)):
        return None
    texts = list(table.cells[found[0]])
    if (together := "".join(texts)).split(maxsplit=1) != [together]:
        texts = [" ".join(cell.split()) for cell in texts]
    if field == "number" and "." in together:  # which some tables write as floats
        return [str(int(float(each))) if re.fullmatch(r"\d+\.0*|\d\.\d+[eE]\+?\d\d?", each) else each for each in texts]
    return texts


class _Reader:
    """The chosen rows of a table. Rows count from 0 among those."""

    def __init__(self, table: Table, rows: Indices, request: Request, habits: Habits) -> None:
        self.table, self.rows, self.request, self.habits = table, rows, request, habits
        self.faults = Faults()
        self.notes: list[str] = []
        self.readings: dict[int, str] = {}  # by column, how it was read
        numeric = [own for heading, own in zip(table.headings, table.cells, strict=True) if heading.kind is not None]
        self.commas = cells.has_decimal_commas(numeric)
        if table.damaged:
            places = np.flatnonzero(np.isin(rows, list(table.damaged)))
            self.faults.add_each({int(row): table.damaged[int(rows[row])] for row in places})

    def reading(self, all_names: Sequence[str], all_numbers: Sequence[str] | None) -> Reading:
        names = self.chosen(all_names)
        numbers = None if all_numbers is None else self.chosen(all_numbers)
        self.check_names(all_names, names, numbers)
        body = self.request.body_about(self.common("centre") or self.habits.centre)
        frame = self.common("frame") or self.habits.frame
        columns = self.quantities()
        times = self.times(
            needs_periapsis=not (columns.keys() & ANGLES["true_anomaly"] or columns.keys() >= set(STATE))
        )
        columns |= {"time_of_periapsis": [times.since_periapsis]} if times.since_periapsis else {}
        extras = {field: columns.pop(field) for field in EXTRAS if field in columns}
        needed = descriptions.preferred(columns)
        if needed != list(STATE):
            self.forget([each for axis in STATE for each in columns.pop(axis, ())])
        notes, unread = account_for(self.unread(), self.defaults(columns, needed, times))
        notes += self.notes
        if not needed:
            raise InputError(
                f"the columns found ({', '.join(columns) or 'none'}) do not fix an orbit. It needs a and e, or "
                "periapsis_radius and apoapsis_radius, or altitude, or x, y, z, vx, vy and vz."
            )

        for field in needed:
            self.add_errors(columns[field][0])
        with np.errstate(all="ignore"):
            elements = descriptions.elements_from({field: own[0].values for field, own in columns.items()}, body)
            is_solar = (elements.periapsis_radius > _EARTHS_REACH) & (body.name == "earth")
            if "time_of_periapsis" in needed:
                self.add(is_solar, 'the orbit is too large for the Earth. Say what it is about, as in body = "sun".')
            elif "time_of_periapsis" in columns and is_solar.any():
                self.forget(columns.pop("time_of_periapsis"))
                elements = descriptions.elements_from({field: own[0].values for field, own in columns.items()}, body)
            self.check_elements(elements, [columns[field][0] for field in needed])
            for each in disagreements(columns | extras, needed, elements, body):
                self.add_disagreement(each)
        for own in extras.values():
            self.add_errors(own[0])

        values = {field: own[0].values for field, own in extras.items()}
        catalog = Catalog(names, elements, times.seconds, times.dated, numbers, values)
        return Reading(catalog, body, self.faults, frame, notes=notes, columns=self.described(), unread=tuple(unread))

    def chosen(self, column: Sequence[str]) -> Sequence[str]:
        is_all = len(self.rows) == len(column) and (np.diff(self.rows) == 1).all()
        if is_all:
            return column
        return column.at(self.rows) if isinstance(column, NumberCells) else [column[row] for row in self.rows.tolist()]

    def line(self, row: int) -> int:
        return self.table.lines[self.rows[row]]

    def add(self, wrong: Mask, message: str, heading: Heading | None = None) -> None:
        where = f", column {heading.written!r}" if heading else ""
        self.faults.add(wrong, lambda row: f"line {self.line(row)}{where}: {message}")

    def add_errors(self, column: Column) -> None:
        wrong = np.zeros(len(self.rows), dtype=bool)
        wrong[list(column.errors)] = True
        name = column.heading.written
        self.faults.add(wrong, lambda row: f"line {self.line(row)}, column {name!r}: {column.errors[row]}")

    def add_disagreement(self, found: Disagreement) -> None:
        name, others = found.column.heading.written, [each.heading.written for each in found.others]
        self.faults.add(
            found.rows,
            lambda row: (
                f"line {self.line(row)}: the column {name!r} disagrees with {' and '.join(map(repr, others))}. "
                f'Mend or rename the one that is wrong, or pass over it, as with ignore = ["{name}"].'
            ),
        )

    def check_names(self, all_names: Sequence[str], names: Sequence[str], numbers: Sequence[str] | None) -> None:
        for field, texts in (("number", numbers), ("name", names)):
            if texts is not None and not all(texts):
                self.add(
                    np.array([not each for each in texts]), f"the {field} is empty. Fill it in, or remove the row."
                )
            self.readings |= dict.fromkeys(_columns_for(self.table, field)[:1], field)

        def both(row: int) -> str:
            lines = [line for line, name in zip(self.table.lines, all_names, strict=True) if name == names[row]]
            return f"lines {lines[0]} and {lines[1]}: both rows are named {names[row]!r}. Rename or remove one."

        if twice := set(repeated(all_names)):
            self.faults.add(np.array([name in twice for name in names]), both)

    def common(self, field: str) -> str:
        """What a column says that must be the same in every row."""
        if not (found := _columns_for(self.table, field)):
            return ""
        self.readings[found[0]] = field
        texts = np.array([" ".join(cell.upper().split()) for cell in self.chosen(self.table.cells[found[0]])])
        self.add(texts == "", f"the {field} is empty. Fill it in, or remove the row.")
        self.add(texts != texts[0], f"the {field} changes. Split the table there, or select rows that agree.")
        return str(texts[0])

    def unparsed(self, field: str) -> dict[int, Column]:
        found = _columns_for(self.table, field)
        return {index: Column(self.table.headings[index], self.chosen(self.table.cells[index])) for index in found}

    def times(self, needs_periapsis: bool) -> TableTimes:
        stated = self.common("time_scale")
        columns = {field: self.unparsed(field) for field in TIMES}
        for each in (column.heading for column in columns["epoch"].values()):
            if stated and (own := cells.scale_of(each)) not in (None, stated):
                raise InputError(f"the column {each.text!r} is in {own}, but the time scale is given as {stated}.")
        try:
            scale = known_scale(stated) if stated else self.habits.scale
        except InputError as error:
            scale = self.habits.scale
            self.add(np.ones(len(self.rows), dtype=bool), str(error))
        times = TableTimes(columns, self.commas, scale, self.habits.day_count, self.request.epoch, needs_periapsis)
        self.readings |= times.readings
        if times.epochs:
            self.add_errors(times.epochs)
            self.add(np.isnan(times.seconds), EMPTY, times.epochs.heading)
        for disagreement in times.disagreements:
            self.add_disagreement(disagreement)
        return times

    def quantities(self) -> dict[str, list[Column]]:
        """By field, the best column first. One that cannot be read gives way to another, and so does a wrong guess."""
        found: dict[str, list[Column]] = {}
        for field in (*STATE, *ELEMENTS, *EXTRAS):
            for index, raw in self.unparsed(field).items() if field not in TIMES else ():
                usual = self.habits.units.get(raw.heading.kind or "", "")
                column = cells.quantities(raw.heading, raw.cells, self.commas, usual)
                if not (column.heading.is_guess and np.isnan(column.values).all()):
                    found.setdefault(field, []).append(column)
                    self.readings[index] = f"{field}, in {column.unit}" if column.unit else field
                    self.note_another_unit(column)
        for own in found.values():
            own.sort(key=lambda column: bool(np.isnan(column.values).all()))
        needed = {*descriptions.preferred(found), *EXTRAS}
        for field, own in list(found.items()):
            spare = own[1:] if field in needed else own
            self.forget(useless := [each for each in spare if np.isnan(each.values).all()])
            found[field] = own[: len(own) - len(useless)]
        return {field: own for field, own in found.items() if own}

    def note_another_unit(self, column: Column) -> None:
        """Where a column is read in the format's usual unit, and the title may say otherwise."""
        if column.heading.unit or not column.unit:
            return
        for unit in units_named(" ".join(self.table.remarks), column.unit):
            if units.read_unit(unit) != units.read_unit(column.unit):
                self.notes.append(
                    f"the text above the table names {unit}, but columns with no unit are read in {column.unit}. "
                    "If that is wrong, put the units in the headings."
                )

    def forget(self, columns: Sequence[Column]) -> None:
        """Count these as not read after all."""
        for index, heading in enumerate(self.table.headings):
            if any(heading is column.heading for column in columns):
                self.readings.pop(index, None)

    def unread(self) -> list[Spare]:
        columns = enumerate(zip(self.table.headings, self.table.cells, strict=True))
        left = [pair for index, pair in columns if index not in self.readings and not pair[0].is_ignored]
        spare = ("name", "number")  # a second column for one of these stands for no other field
        found = [unread_column(heading, own) for heading, own in left if heading.field not in spare]
        scale, frame = self.habits.scale, self.habits.frame
        return [
            each._replace(is_assumed=all(is_assumed(cell, scale, frame) for cell in each.cells))
            for each in found
            if each
        ]

    def defaults(self, columns: dict[str, list[Column]], needed: list[str], times: TableTimes) -> list[str]:
        """The fields that have no column."""
        fields = []
        if needed != list(STATE):
            fields += [angle for angle, ways in ANGLES.items() if not columns.keys() & set(ways)]
        if needed[:1] in ([], ["altitude"]):
            fields += [
                each for each in ("eccentricity", "periapsis_altitude", "apoapsis_altitude") if each not in columns
            ]
        if not (self.request.frame or _columns_for(self.table, "frame")):
            fields.append("frame")
        stated = ["time_scale"] if _columns_for(self.table, "time_scale") else []
        return fields + [each for each in times.defaults if each not in stated]

    def check_elements(self, orbit: Elements, needed: list[Column]) -> None:
        e, is_open = orbit.eccentricity, np.isnan(sum(orbit))
        for column in needed:
            if column.heading.field != "mean_anomaly" or not (is_open & (e == 1)).any():
                lacks_it = is_open if column.heading.field not in ("semimajor_axis", "eccentricity") else np.isnan(e)
                self.add(lacks_it & np.isnan(column.values), EMPTY, column.heading)
        if needed[0].heading.field in STATE:
            self.add(is_open, "the position and velocity fix no plane.")
            return
        self.add(e < 0, "the eccentricity is negative, or the periapsis above the apoapsis.")
        self.add(
            orbit.periapsis_radius <= 0, "the size does not go with the eccentricity: a hyperbola's axis is negative."
        )
        self.add(
            np.abs(orbit.inclination) > np.pi * (1 + 1e-9), "the inclination is beyond 180 deg. Is its unit right?"
        )
        for column in (each for each in needed if each.heading.kind == "rad"):
            may_be_large = (e >= 1) & (column.heading.field == "mean_anomaly")
            is_large = (np.abs(column.values) > 4 * np.pi) & ~may_be_large
            self.add(is_large, "an angle is beyond two turns. Are degrees given as radians?")
        self.add(is_open & (e == 1), "a parabola has no mean anomaly. Add its time_of_periapsis, or exclude the row.")
        self.add(is_open, "its cells do not fix the place on the orbit. Fill them in, or exclude the row.")
        self.add(1 + e * np.cos(orbit.true_anomaly) <= 0, "the true anomaly is beyond the asymptotes.")

    def described(self) -> tuple[tuple[str, str], ...]:
        return tuple(
            (heading.written, self.readings.get(index, "ignored" if heading.is_ignored else "not read"))
            for index, heading in enumerate(self.table.headings)
        )
