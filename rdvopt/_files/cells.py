"""The cells of a table's column as numbers in SI, or as times."""

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import erfa.ufunc as erfa
import numpy as np

from rdvopt import _units as units
from rdvopt._arrays import Array, Indices
from rdvopt._epochs import DAY_COUNTS, FIRST_DAY, LAST_DAY, epoch_on, scale_named, seconds_since_j2000
from rdvopt._errors import InputError
from rdvopt._files.bulk import NumberCells
from rdvopt._files.headings import Heading, time_words
from rdvopt._native.loops import in_threads

EMPTY = "the cell is empty. Fill it in, or exclude the row."
_DECIMAL_COMMA = re.compile(
    r"[+\-\u2212]?(?:\d+,(?:\d{1,2}|\d{4,})|(?:0|\d{4,}),\d{3})(?:[eE][+-]?\d+)?(?:\s*[^\d.,].*)?"
)
_LAST_DIGIT = re.compile(r"\d*(?:[.,](?P<decimals>\d*))?(?:[eE](?P<exponent>[+-]?\d{1,2})\b)?")
_PACKED_DATE = re.compile(r"(\d{1,4})(\d\d)(\d\d)(\.\d*)?")
_GREGORIAN = (1582, 10, 15)
# Tables mean other things by these than pint does.
_AMBIGUOUS_UNITS = {
    "nm": "nautical miles or nanometres: write nmi for nautical miles",
    **dict.fromkeys(("grad", "grads", "grade"), "degrees or gons: write deg or gon"),
}


@dataclass
class Column:
    """Values are NaN where a cell is empty or has an error."""

    heading: Heading
    cells: Sequence[str]
    unit: str = ""
    """The one that it was read in, unless each cell has its own."""
    values: Array = field(default_factory=lambda: np.zeros(0))
    errors: dict[int, str] = field(default_factory=dict)
    dated: bool = True

    @property
    def first_cell(self) -> str:
        return next((cell.strip() for cell in self.cells if cell.strip()), "")

    def rounding(self, rows: Indices) -> Array:
        """Half of the last digit that is written, in SI."""
        return np.array([self._rounding(row) for row in rows.tolist()])

    def _rounding(self, row: int) -> float:
        cell, kind = self.cells[row].strip().lstrip("+-\u2212"), self.heading.kind
        digits = _LAST_DIGIT.match(cell)
        if np.isnan(self.values[row]) or digits is None:
            return 0.0
        half = 0.5 * 10.0 ** (int(digits["exponent"] or 0) - len(digits["decimals"] or ""))
        if kind is None:
            return 60.0 if ":" in cell else half * units.day
        return half * _factor(cell[digits.end() :].strip() or self.unit, kind) if kind else half

    def read_each(self, read: Callable[[str], float]) -> None:
        self.values = np.full(len(self.cells), np.nan)
        for row, cell in enumerate(self.cells):
            try:
                self.values[row] = read(cell) if cell.strip() else np.nan
            except InputError as error:
                self.errors[row] = str(error)

    def fail(self, message: str) -> "Column":
        self.values = np.full(len(self.cells), np.nan)
        self.errors = dict.fromkeys(range(len(self.cells)), message)
        return self


def has_decimal_commas(columns: Sequence[Sequence[str]]) -> bool:
    """Whether some number settles that a table's commas are decimal ones."""
    texts = (cell for cells in columns if not isinstance(cells, NumberCells) for cell in cells[:1000])
    return any("," in cell and _DECIMAL_COMMA.fullmatch(cell.strip()) for cell in texts)


def is_bare_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[+-]?(?:\d[\d.,_]*|[.,]\d+)(?:[eE][+-]?\d+)?", units.plain_text(cell))) and (
        cell.count(".") < 2  # as in a date
    )


def quantities(heading: Heading, cells: Sequence[str], commas: bool, usual_unit: str = "") -> Column:
    """The unit is the heading's, or each cell's own, or else the one that is usual in the format."""
    column, kind = Column(heading, cells), heading.kind or ""
    is_bare = is_bare_number(column.first_cell)
    column.unit = heading.unit or (usual_unit if is_bare else "")
    if column.unit and not kind:
        return column.fail("it is a plain number: take its unit away.")
    if kind and not column.unit:
        column.read_each(functools.partial(_with_own_unit, heading, commas))
        return column
    try:
        factor = _factor(column.unit, kind) if kind else 1.0
    except InputError as error:
        return column.fail(str(error))
    _read_plain(column, commas)
    column.values *= factor
    return column


def times(heading: Heading, cells: Sequence[str], commas: bool, scale: str, usual_count: str = "") -> Column:
    """Seconds, as an Epoch holds them. The scale is the heading's or a cell's, and only otherwise the one given."""
    column, words = Column(heading, cells), time_words(heading.unit)
    scale = scale_of(heading) or scale
    unit = " ".join(word for word in words if not scale_named(word))
    unit = unit or (usual_count if is_bare_number(column.first_cell) else "")
    column.unit = f"{unit} {scale}".strip()
    if unit == "YYYYMMDD":
        column.read_each(functools.partial(_packed_date, scale))
    elif unit in DAY_COUNTS:
        _read_plain(column, commas)
        _count_days(column, unit, scale)
    elif unit:
        column = quantities(heading._replace(field="specific_impulse", unit=unit), cells, commas)
        column.heading, column.dated = heading, False
    else:
        _read_epochs(column, scale)
    return column


def likely_count(cell: str) -> str:
    """The way to count days that a number's size suggests."""
    whole = re.match(r"\d{1,20}", cell.strip())
    days = int(whole[0]) if whole else 0
    return "MJD" if days < FIRST_DAY else "JD" if days < LAST_DAY["JD"] else "YYYYMMDD"


def scale_of(heading: Heading) -> str | None:
    return next(filter(None, map(scale_named, time_words(heading.unit))), None)


@functools.lru_cache(maxsize=64)
def _factor(unit: str, kind: str) -> float:
    _require_one_meaning(unit)
    return float(units.to_si(f"1 {unit}", kind))


def _require_one_meaning(text: str) -> None:
    for word in re.findall(r"[^\W\d]+", text):
        if meanings := _AMBIGUOUS_UNITS.get(word.lower()):
            raise InputError(f"the unit {word!r} could be {meanings}.")


def _read_plain(column: Column, commas: bool) -> None:
    try:
        cells = column.cells
        column.values = np.array(cells.numbers if isinstance(cells, NumberCells) else cells, dtype=float)
        if np.isfinite(column.values).all() and not commas:
            return
    except ValueError:
        pass
    column.read_each(lambda cell: units.read_number(with_point(cell, commas)))


def _with_own_unit(heading: Heading, commas: bool, cell: str) -> float:
    kind = heading.kind or ""
    if is_bare_number(cell):
        raise InputError(
            f"{cell} has no unit. Put one in the heading, or beside the file: "
            f'columns = {{ "{heading.written}" = "{heading.text} ({units.kind_in_words(kind)[1]})" }}.'
        )
    _require_one_meaning(cell)
    if isinstance(value := units.to_si(with_point(cell, commas), kind), list):
        raise InputError(f"{cell!r} is not one number.")
    return float(value)


def with_point(cell: str, commas: bool) -> str:
    if commas and re.match(r"\s*[+-]?[1-9]\d{0,2}\.\d{3}(?!\d)", cell):
        raise InputError(f"{cell!r} is ambiguous in a table with decimal commas: write it without the point.")
    return cell.replace(",", ".") if commas else cell


def _count_days(column: Column, count: str, scale: str) -> None:
    days = column.values
    is_date = (DAY_COUNTS[count] + days >= FIRST_DAY) & (days < LAST_DAY[count])
    for row in np.flatnonzero(~is_date & ~np.isnan(days)).tolist():
        column.errors[row] = "it is no date from the year 1 on. Are MJD and JD mixed up?"
    column.values = np.full(len(days), np.nan)
    days = days[is_date]
    is_new = np.diff(days, prepend=np.nan) != 0  # most rows of a catalogue share an epoch, and TDB is slow to convert
    days, seconds = days[is_new], np.empty(np.count_nonzero(is_new))

    def convert(first: int, last: int) -> None:
        whole = np.floor(days[first:last])
        seconds[first:last] = seconds_since_j2000(DAY_COUNTS[count] + whole, days[first:last] - whole, scale).round(6)

    in_threads(convert, len(days), grain=50_000)
    column.values[is_date] = seconds[np.cumsum(is_new) - 1]


def _read_epochs(column: Column, scale: str) -> None:
    kinds: list[bool] = []

    @functools.cache
    def seconds(cell: str) -> float:
        if is_bare_number(cell):
            name = f"{column.heading.field}_{likely_count(cell).lower()}"
            raise InputError(f"{cell} could be an MJD, a JD or a duration: name the column {name}, say.")
        epoch = epoch_on(scale, cell)
        kinds.append(epoch.dated)
        if epoch.dated != kinds[0]:
            raise InputError("dates are mixed with durations from an arbitrary zero: use one kind throughout.")
        return epoch.seconds

    column.read_each(seconds)
    column.dated = all(kinds[:1])


def _packed_date(scale: str, cell: str) -> float:
    """As in 19860205.895. Astronomers use the Julian calendar for the time before the Gregorian."""
    if packed := _PACKED_DATE.fullmatch(cell.strip()):
        year, month, day = map(int, packed.groups()[:3])
        zero, first, status = erfa.cal2jd(year, month, 1)
        if (year, month, day) < _GREGORIAN:
            centuries = (year - (month < 3)) // 100
            first += centuries - centuries // 4 - 2
        if status == 0 and 1 <= day <= 31:
            return round(seconds_since_j2000(zero + first + day - 1, float(f"0{packed[4] or ''}"), scale), 6)
    raise InputError(f"{cell.strip()!r} is not a date from the year 1 on, as YYYYMMDD.ddd.")
