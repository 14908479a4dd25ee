"""A column of days and a column of times of day, as one column of instants."""

import dataclasses
import functools

import numpy as np

from rdvopt import _units as units
from rdvopt._epochs import epoch_at, epoch_on, scale_named
from rdvopt._errors import InputError
from rdvopt._files import cells
from rdvopt._files.cells import Column
from rdvopt._files.contents import CLOCK, Contents, contents_of
from rdvopt._files.headings import CLOCK_WORDS, time_words

_SAMPLE = 200


def midnights(dates: Column) -> list[bool]:
    """For a sample of the dates that were read, whether each is a bare day."""
    sample = np.unique(dates.values[~np.isnan(dates.values)])[:_SAMPLE] if dates.dated else ()
    scale = _scale(dates)
    return [epoch_at(seconds).iso(scale, 3).endswith("T00:00:00") for seconds in sample]


def tells_the_time(dates: Column, clock: Column) -> bool:
    """Whether its cells are times of day, or instants on those days."""
    contents = contents_of([cell.strip() for cell in clock.cells[:_SAMPLE]] + [clock.first_cell])
    if contents != Contents.DATES:
        return contents == Contents.CLOCKS
    return not np.isnan(joined(dates, clock, commas=False).values).all()


def joined(dates: Column, clock: Column, commas: bool) -> Column:
    """The dates are read already, and the clock is not."""
    own_scale = _scale(dates)
    scale = cells.scale_of(clock.heading) or own_scale
    unit = " ".join(word for word in time_words(clock.heading.unit) if not (scale_named(word) or word in CLOCK_WORDS))
    values, errors = np.full(len(dates.cells), np.nan), dict(dates.errors)

    @functools.cache
    def instant(midnight: float, cell: str) -> float:
        day, _, time = epoch_at(midnight).iso(own_scale, 3).partition("T")
        if time != "00:00:00":
            raise InputError("the date has a time of day already. Keep one of the two.")
        if cells.scale_of(dates.heading) not in (None, scale):
            raise InputError(f"it is in {scale}, and the date in {own_scale}. Give both on one scale.")
        return _instant(day, cell, scale, unit.lower(), commas)

    for row in np.flatnonzero(~np.isnan(dates.values)).tolist():
        try:
            values[row] = instant(dates.values.item(row), clock.cells[row].strip())
        except InputError as error:
            errors[row] = f"with its time of day in {clock.heading.written!r}: {error}"
    return dataclasses.replace(dates, unit=dates.unit.replace(own_scale, scale), values=values, errors=errors)


def _scale(dates: Column) -> str:
    """A cell's own, or else the one that the column was read on."""
    return next(filter(None, map(scale_named, time_words(f"{dates.first_cell} {dates.unit}"))), "UTC")


def _instant(day: str, cell: str, scale: str, unit: str, commas: bool) -> float:
    if not cell:
        raise InputError("there is no time. Fill it in, or exclude the row.")
    if unit and unit not in units.WORDS:
        raise InputError(f"{unit.upper()} is no time scale. Give the times in UTC, or with offsets: 12:30+01:00.")
    if clock := CLOCK.fullmatch(cell):
        return epoch_on(scale, f"{day} {clock['time']}").seconds + int(clock["days"] or 0) * units.day
    midnight = epoch_on(scale, day).seconds
    if contents_of([cell]) == Contents.DATES:
        since = epoch_on(scale, cell).seconds - midnight
    elif cells.is_bare_number(cell) and not unit:
        raise InputError(f"{cell} has no unit. Write it as 12:30:00, or name the column time_of_day (h), say.")
    else:
        number = cells.with_point(cell, commas)
        since = units.to_si(f"{number} {unit}" if cells.is_bare_number(cell) else number, "s")
    if isinstance(since, list) or not 0 <= since < units.day + 1:  # the day may have a leap second
        raise InputError(f"{cell!r} is not within the day {day}.")
    return round(midnight + since, 6)
