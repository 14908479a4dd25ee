"""When a table's rows hold: from a column of epochs, a date and a time of day, or the time of periapsis."""

import dataclasses
import re
from collections.abc import Mapping

import numpy as np

from rdvopt import _units as units
from rdvopt._arrays import Array
from rdvopt._epochs import FIRST_DAY, LAST_DAY, Epoch
from rdvopt._files import cells
from rdvopt._files.agreement import Disagreement, between
from rdvopt._files.cells import Column

_CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d*)?)?\s*(?:[A-Za-z]+|[+-]\d\d:?\d\d)?")
_MIDNIGHT = re.compile(r"[T ]00:00:00(?:\.0*)?$")  # as a spreadsheet holds a date
_BETWEEN_SCALES = 100.0  # seconds


class TableTimes:
    """Takes the columns for each of the fields that are times, by their places in the table."""

    def __init__(
        self, columns: Mapping[str, dict[int, Column]], commas: bool, scale: str, day_count: str, given: Epoch | None
    ) -> None:
        self._commas, self._scale, self._day_count = commas, scale, day_count
        self.readings: dict[int, str] = {}
        self.disagreements: list[Disagreement] = []
        self.defaults: list[str] = []
        self.epochs = self._epochs(columns["epoch"], columns["time_of_day"], given)
        self.seconds: Array | float = self.epochs.values if self.epochs else np.nan
        self.dated = self.epochs.dated if self.epochs else True
        self.since_periapsis = self._since_periapsis(columns["time_of_periapsis"], given)
        if not (self.epochs or self.since_periapsis or given):
            self.defaults.append("epoch")

    def _read(self, index: int, column: Column, usual_count: str, what: str) -> Column:
        found = cells.times(column.heading, column.cells, self._commas, self._scale, usual_count)
        self.readings[index] = f"{what}, in {found.unit}"
        return found

    def _epochs(self, dates: dict[int, Column], clocks: dict[int, Column], given: Epoch | None) -> Column | None:
        if not dates:
            # A column that is only called a time is the epoch if it holds dates, and none is given beside the file.
            for index, column in clocks.items() if given is None else ():
                found = self._read(index, column, "", "epoch")
                if found.dated and not np.isnan(found.values).all():
                    return found
                del self.readings[index]
            return None
        (index, column), *others = dates.items()
        has_no_clock = not cells.is_bare_number(column.first_cell) and all(
            ":" not in _MIDNIGHT.sub("", cell.strip()) for cell in column.cells
        )
        if has_no_clock and not any(each.heading.is_vague for _, each in others):
            column = self._with_clock(column, clocks)
        found = self._read(index, column, self._day_count, "epoch")
        for place, other in others:
            if not other.heading.is_vague:
                again = self._read(place, other, self._day_count, "epoch")
                if again.dated == found.dated:
                    self.disagreements.append(between(found, again, _BETWEEN_SCALES + units.day / 2 * has_no_clock))
        return found

    def _with_clock(self, dates: Column, clocks: dict[int, Column]) -> Column:
        for index, clock in clocks.items():
            if _CLOCK.fullmatch(clock.first_cell):
                self.readings[index] = "the epoch's time of day"
                pairs = zip(dates.cells, clock.cells, strict=True)
                joined = [f"{_MIDNIGHT.sub('', date.strip())} {time.strip() or '(no time)'}" for date, time in pairs]
                return Column(
                    dates.heading._replace(unit=dates.heading.unit or cells.scale_of(clock.heading) or ""), joined
                )
        self.defaults.append("time_of_day")
        return dates

    def _since_periapsis(self, columns: dict[int, Column], given: Epoch | None) -> Column | None:
        """With no other epoch, the orbits hold at their periapsis."""
        if self.epochs:
            self._scale = cells.scale_of(self.epochs.heading) or self._scale
        dated = given.dated if given and not self.epochs else self.dated
        for index, column in columns.items():
            passage = self._read(index, column, self._count_of(column), "time_of_periapsis")
            if passage.dated != dated or np.isnan(passage.values).all():
                del self.readings[index]
                continue
            if self.epochs:
                self.seconds = np.where(
                    [bool(each.strip()) for each in self.epochs.cells], self.seconds, passage.values
                )
            elif given is None:
                self.seconds = passage.values
            now = given.seconds if given and not self.epochs else self.seconds
            return dataclasses.replace(passage, values=now - passage.values)
        return None

    def _count_of(self, column: Column) -> str:
        """What a bare number is: told by its size if it can be, and otherwise as the epoch is counted."""
        whole = re.match(r"\d+", column.first_cell)
        if whole and int(whole[0]) >= FIRST_DAY:
            return "JD" if int(whole[0]) < LAST_DAY["JD"] else "YYYYMMDD"
        return next((count for count in ("MJD2000", "MJD") if self.epochs and count in self.epochs.unit), "")
