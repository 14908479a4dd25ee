"""A table of elements or states as a catalogue."""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rdvopt import units
from rdvopt._arrays import Array
from rdvopt._epochs import _DAY_COUNTS, _SCALES, LAST_DAY, Epoch, _known, require_one_kind, seconds_since_j2000
from rdvopt._errors import InputError
from rdvopt._files.headings import ANGLES, Heading, epoch_words, is_vague, refuse_near_misses, refuse_unread_epoch
from rdvopt._files.source import Source, body_about
from rdvopt._files.tables import Table
from rdvopt._models.bodies import Body
from rdvopt._models.catalog import Catalog, repeated
from rdvopt._models.elements import Elements, true_anomaly

_STATE = ("x", "y", "z", "vx", "vy", "vz")
_EXTRAS = ("mass", "specific_impulse", "budget", "weight")
# JPL's Small-Body Database writes no units, and is known by these three headings.
_JPL_MARK = {"om", "w", "ma"}
_JPL_UNITS = {"a": "au", "q": "au", "ad": "au", "epoch": "jd tdb"} | dict.fromkeys(("i", "om", "w", "ma"), "deg")
_DECIMAL_COMMA = re.compile(
    r"[+\-\u2212]?(?:\d+,(?:\d{1,2}|\d{4,})|(?:0|\d{4,}),\d{3})(?:[eE][+-]?\d+)?(?:\s*[^\d.,].*)?"
)


def read_table(table: Table, body: Body) -> Source:
    reader = _Reader(table, body)
    centre, frame = ("sun", "ECLIPJ2000") if reader.from_jpl else (None, None)
    return Source(reader.catalog(), reader.common("centre").lower() or centre, reader.common("frame") or frame)


class _Reader:
    def __init__(self, table: Table, body: Body) -> None:
        self.lines, self.body = table.lines, body
        self.columns: dict[str, tuple[Heading, Sequence[str]]] = {}
        self.from_jpl = {heading.text.lower() for heading in table.headings} >= _JPL_MARK
        for heading, cells in sorted(zip(table.headings, table.cells, strict=True), key=lambda pair: is_vague(pair[0])):
            if self.from_jpl and heading.text.lower() in _JPL_UNITS:
                heading = heading._replace(unit=_JPL_UNITS[heading.text.lower()])
            if heading.field in self.columns and heading.kind is not None:
                raise InputError(
                    f"the columns {self.columns[heading.field][0].text!r} and {heading.text!r} are both read as "
                    f"{heading.field}. Rename one: periapsis_radius and apoapsis_radius, say."
                )
            if heading.field:
                self.columns.setdefault(heading.field, (heading, cells))
        if not all(axis in self.columns for axis in _STATE):
            refuse_near_misses(table.headings)
        refuse_unread_epoch(table.headings)
        self.body = body_about(self.common("centre").lower(), body)

    def common(self, field: str) -> str:
        """What a column says that must be the same in every row."""
        cells = [cell.upper() for cell in self.texts(field)] if field in self.columns else []
        self.refuse(np.array([cell != cells[0] for cell in cells]), f"the {field} changes. Split the table there.")
        return cells[0] if cells else ""

    def catalog(self) -> Catalog:
        numbers = self.texts("number") if "number" in self.columns else None
        names = (
            self.texts("name") if "name" in self.columns else numbers or [str(n + 1) for n in range(len(self.lines))]
        )
        if twice := repeated(names):
            first, second = [line for line, name in zip(self.lines, names, strict=True) if name == twice[0]][:2]
            raise InputError(f"lines {first} and {second}: both rows are named {twice[0]!r}. Rename or remove one.")
        extras = {field: self.numbers(field, optional=True) for field in _EXTRAS if field in self.columns}
        return Catalog(names, self.elements(), *self.epochs(), numbers, extras)

    def elements(self) -> Elements:
        has, number = self.columns.__contains__, self.numbers
        if all(map(has, _STATE)):
            position, velocity = np.split(np.column_stack([number(axis) for axis in _STATE]), 2, axis=1)
            self.refuse(~np.cross(position, velocity).any(axis=1), "the position and velocity fix no plane.")
            return Elements.from_state(position, velocity, self.body.mu)
        periapsis, e = self.conic()
        self.refuse(e < 0, "the eccentricity is negative, or the periapsis above the apoapsis.")
        self.refuse(periapsis <= 0, "the size does not go with the eccentricity: a hyperbola's axis is negative.")
        tilt, node, argument, mean, true = (number(field) if has(field) else 0 * e for field in ANGLES)
        self.refuse(np.abs(tilt) > np.pi * (1 + 1e-9), "the inclination is beyond 180 deg. Is its unit right?")
        turns = np.abs([node, argument, true, mean * (e < 1)]).max(axis=0) / (2 * np.pi)
        self.refuse(turns > 2, "an angle is beyond two turns. Are degrees given as radians?")
        if has("mean_anomaly") and not has("true_anomaly"):
            self.refuse(e == 1, "a parabola has no mean anomaly. Remove the row.")
            true = true_anomaly(mean, e)
        self.refuse(1 + e * np.cos(true) <= 0, "the true anomaly is beyond the asymptotes.")
        return Elements(periapsis, e, tilt, node, argument, true)

    def conic(self) -> tuple[Array, Array]:
        """The periapsis radius and the eccentricity."""

        def radius(*fields: str) -> Any:
            found = next((field for field in fields if field in self.columns), None)
            return found and self.numbers(found) + self.body.radius * found.endswith("altitude")

        e = self.numbers("eccentricity") if "eccentricity" in self.columns else None
        if e is not None and "semimajor_axis" in self.columns:
            return self.numbers("semimajor_axis") * (1 - e), e
        low, high = radius("periapsis_radius", "periapsis_altitude"), radius("apoapsis_radius", "apoapsis_altitude")
        if low is not None and (e is not None or high is not None):
            return low, (high - low) / np.where(high + low == 0, 1, high + low) if e is None else e
        if e is None and (circle := radius("altitude")) is not None:
            return circle, 0 * circle
        raise InputError(
            f"the columns found ({', '.join(self.columns)}) do not fix an orbit. It needs a and e, or periapsis_radius "
            "and apoapsis_radius, or altitude, or x, y, z, vx, vy and vz."
        )

    def epochs(self) -> tuple[Any, bool]:
        if "epoch" not in self.columns or not self.lines:
            return np.nan, True
        heading, cells = self.columns["epoch"]
        words = [word.upper() for word in epoch_words(heading.unit)]
        scale = next((word for word in words if word in _SCALES), "")
        if (stated := self.common("time_scale")) and scale not in ("", stated):
            raise InputError(f"the column {heading.text!r} is in {scale}, but the time scale is given as {stated}.")
        scale = _known(stated) if stated else scale or ("TDB" if self.from_jpl else "")
        unit = " ".join(word for word in words if word not in _SCALES)
        if unit in _DAY_COUNTS:
            days = self.floats(heading, cells)
            julian = _DAY_COUNTS[unit] + days
            self.refuse((julian < 1721426) | (days >= LAST_DAY[unit]), "the epoch is no date. Are MJD and JD mixed up?")
            return seconds_since_j2000(_DAY_COUNTS[unit] + days // 1, days % 1, scale or "UTC").round(6), True
        if unit:
            return self.floats(heading, cells) * self.factor(heading, unit, "s"), False

        @functools.cache
        def epoch(cell: str) -> Epoch:
            if re.fullmatch(r"[+-]?\d+(?:[.,]\d*)?(?:[eE][+-]?\d+)?", cell.strip()):
                raise InputError(f"{cell} could be an MJD, a JD or a duration: name the column epoch_mjd, say.")
            return Epoch(cell if cell.strip().upper().endswith(_SCALES) else f"{cell} {scale}")

        epochs = self.each(heading, cells, epoch)
        require_one_kind(epochs)
        return [epoch.seconds for epoch in epochs], epochs[0].dated

    def texts(self, field: str) -> list[str]:
        cells = [" ".join(cell.split()) for cell in self.columns[field][1]]
        self.refuse(np.array([not cell for cell in cells]), f"the {field} is empty. Fill it in, or remove the row.")
        if field == "number":  # which some tables write as floats
            return [
                str(int(float(cell))) if re.fullmatch(r"\d+\.0*|\d\.\d+[eE]\+?\d\d?", cell) else cell for cell in cells
            ]
        return cells

    def numbers(self, field: str, optional: bool = False) -> Array:
        heading, cells = self.columns[field]
        if not heading.kind:
            if heading.unit:
                raise InputError(f"the column {heading.text!r} is a plain number: take its unit away.")
            return self.floats(heading, cells, optional)
        if heading.unit:
            return self.floats(heading, cells, optional) * self.factor(heading, heading.unit, heading.kind)

        def quantity(cell: str) -> float:
            if re.fullmatch(units._NUMBER, units._plain_text(cell)):
                named = f"{heading.text} ({units._kind(kind)[1]})"
                raise InputError(
                    f"{cell} has no unit. Put one in the heading, or beside the file: "
                    f'columns = {{ "{heading.text}" = "{named}" }}.'
                )
            return np.nan if optional and not cell.strip() else units.to_si(self.with_point(cell), kind)

        kind = heading.kind
        return np.array(self.each(heading, cells, quantity), dtype=float)

    def floats(self, heading: Heading, cells: Sequence[str], optional: bool = False) -> Array:
        try:
            values = np.array(cells, dtype=float)
            if np.isfinite(values).all() and not self.decimal_commas:
                return values
        except ValueError:
            pass

        def number(cell: str) -> float:
            if not cell.strip() and not optional:
                raise InputError("the cell is empty. Fill it in, or remove the row.")
            return units._read_number(self.with_point(cell)) if cell.strip() else np.nan

        return np.array(self.each(heading, cells, number))

    @functools.cached_property
    def decimal_commas(self) -> bool:
        """Whether some number settles that this table's commas are decimal ones."""
        numeric = (cells for heading, cells in self.columns.values() if heading.kind is not None)
        return any("," in cell and _DECIMAL_COMMA.fullmatch(cell.strip()) for cells in numeric for cell in cells[:1000])

    def with_point(self, cell: str) -> str:
        if self.decimal_commas and re.match(r"\s*[+-]?[1-9]\d{0,2}\.\d{3}(?!\d)", cell):
            raise InputError(f"{cell!r} is ambiguous in a table with decimal commas: write it without the point.")
        return cell.replace(",", ".") if self.decimal_commas else cell

    def factor(self, heading: Heading, unit: str, kind: str) -> float:
        try:
            return units.to_si(f"1 {unit}", kind)
        except InputError as error:
            raise InputError(f"the column {heading.text!r}: {error}") from None

    def each(self, heading: Heading, cells: Sequence[str], read: Callable[[str], Any]) -> list[Any]:
        values: list[Any] = []
        try:
            values.extend(map(read, cells))
        except InputError as error:
            raise InputError(f"line {self.lines[len(values)]}, column {heading.text!r}: {error}") from None
        return values

    def refuse(self, wrong: Any, message: str) -> None:
        if wrong.any():
            raise InputError(f"line {self.lines[np.argmax(wrong)]}: {message}")
