"""When a table's rows hold: from a column of epochs, a date and a time of day, or the time of periapsis."""

import dataclasses
import re
from collections.abc import Mapping

import numpy as np

from rdvopt import _units as units
from rdvopt._arrays import Array
from rdvopt._epochs import Epoch, scale_named
from rdvopt._files import cells
from rdvopt._files.agreement import Disagreement, between
from rdvopt._files.cells import Column
from rdvopt._files.clocks import joined, midnights, tells_the_time
from rdvopt._files.contents import Contents, contents_of
from rdvopt._files.headings import time_words, words_of

_OWN_OFFSET = re.compile(r":\d\d(?:[.,]\d*)?\s*(?:Z|[+-]\d\d:?\d\d)$")
_BETWEEN_SCALES = 100.0  # seconds


class TableTimes:
    """Takes the columns for each of the fields that are times, by their places in the table.

    `needs_periapsis` says that no other column gives the place on the orbit.
    """

    def __init__(
        self,
        columns: Mapping[str, dict[int, Column]],
        commas: bool,
        scale: str,
        day_count: str,
        given: Epoch | None,
        needs_periapsis: bool,
    ) -> None:
        self._commas, self._scale, self._day_count = commas, scale, day_count
        self.readings: dict[int, str] = {}
        self.disagreements: list[Disagreement] = []
        self.defaults: list[str] = []
        self.epochs = self._epochs(columns["epoch"], columns["time_of_day"], given)
        self.seconds: Array | float = self.epochs.values if self.epochs else np.nan
        self.dated = self.epochs.dated if self.epochs else True
        # A time of day that no epoch has taken is for the periapsis, but only if its heading is sure.
        spare = {
            index: each for index, each in columns["time_of_day"].items() if not (self.epochs or each.heading.is_guess)
        }
        passage = self._passage(columns["time_of_periapsis"], spare, given, needs_periapsis)
        self.since_periapsis = passage and self._since_periapsis(passage, given)
        if not (self.epochs or self.since_periapsis or given):
            self.defaults.append("epoch")
        if any(_holds_clocks(each) for index, each in columns["time_of_day"].items() if index not in self.readings):
            self.defaults.append("time_of_day")  # so that the column is named
        self.defaults = list(dict.fromkeys(self.defaults))
        read = [each for own in columns.values() for index, each in own.items() if index in self.readings]
        if read and self.dated and not any(map(_states_its_scale, read)):
            self.defaults += ["time_scale", "time_zone"]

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
        found = self._read(index, column, self._day_count, "epoch")
        has_no_clock = all(midnights(found))
        if any(each.heading.is_vague for _, each in others):  # a mere time may go with that other date
            clocks = {place: each for place, each in clocks.items() if not each.heading.is_guess}
        found = self._with_clock(found, clocks)
        for place, other in others:
            if not other.heading.is_vague:
                again = self._read(place, other, self._day_count, "epoch")
                if again.dated == found.dated:
                    self.disagreements.append(between(found, again, _BETWEEN_SCALES + units.day / 2 * has_no_clock))
        return found

    def _with_clock(self, dates: Column, clocks: dict[int, Column]) -> Column:
        are_days = midnights(dates)
        for index, clock in clocks.items() if any(are_days) else ():
            is_sure = clock.heading.field == "time_of_day" and not clock.heading.is_guess and clock.first_cell
            if is_sure or (all(are_days) and tells_the_time(dates, clock)):
                whose = "epoch" if dates.heading.field == "epoch" else "periapsis"
                self.readings[index] = f"the {whose}'s time of day"
                return joined(dates, clock, self._commas)
        if any(are_days):
            self.defaults.append("time_of_day")
        return dates

    def _passage(
        self, columns: dict[int, Column], clocks: dict[int, Column], given: Epoch | None, is_needed: bool
    ) -> Column | None:
        """When the periapsis is passed. A column that cannot be read counts only if it is needed, to tell its fault."""
        if self.epochs:
            self._scale = cells.scale_of(self.epochs.heading) or self._scale
        clocks = clocks | {index: each for index, each in columns.items() if _holds_clocks(each)}
        found = {}
        for index, column in columns.items():
            if index not in clocks and contents_of([cell.strip() for cell in column.cells]) != Contents.WORDS:
                passage = self._read(index, column, self._count_of(column), "time_of_periapsis")
                if passage.dated or not _may_be_a_period(column):
                    found[index] = self._of_the_epochs_kind(passage, given)
        sound = [index for index, each in found.items() if not np.isnan(each.values).all()]
        taken = sound or list(found)[: int(is_needed)]
        for index in columns.keys() - set(taken):
            self.readings.pop(index, None)
        if not taken:
            return None
        first, *others = (found[index] for index in taken)
        if not sound:
            way_out = f'If it is no time of periapsis, set ignore = ["{first.heading.written}"].'
            first.errors = {row: f"{error} {way_out}" for row, error in first.errors.items()}
        first = self._with_clock(first, clocks)
        for other in others:
            has_no_clock = all(midnights(first)) or all(midnights(other))
            self.disagreements.append(between(first, other, _BETWEEN_SCALES + units.day / 2 * has_no_clock))
        return first

    def _of_the_epochs_kind(self, passage: Column, given: Epoch | None) -> Column:
        epoch = self.epochs or given
        if epoch is None or epoch.dated == passage.dated or np.isnan(passage.values).all():
            return passage
        return passage.fail("one of it and the epoch is a date, and the other a duration: use one kind throughout.")

    def _since_periapsis(self, passage: Column, given: Epoch | None) -> Column:
        """With no other epoch, the orbits hold at their periapsis."""
        if self.epochs:
            self.seconds = np.where([bool(each.strip()) for each in self.epochs.cells], self.seconds, passage.values)
        elif given is None:
            self.seconds, self.dated = passage.values, passage.dated
        now = given.seconds if given and not self.epochs else self.seconds
        return dataclasses.replace(passage, values=now - passage.values)

    def _count_of(self, column: Column) -> str:
        """What a bare number is: told by its size if it can be, and otherwise as the epoch is counted."""
        if (count := cells.likely_count(column.first_cell)) != "MJD":
            return count
        whole = re.match(r"\d+", column.first_cell)
        epoch = re.match(r"\d+", self.epochs.first_cell) if self.epochs else None
        if whole and epoch and _may_be_a_period(column) and int(whole[0]) < int(epoch[0]) / 2:
            return ""  # it is nearer to zero than to the epoch
        return next((count for count in ("MJD2000", "MJD") if self.epochs and count in self.epochs.unit), "")


def _holds_clocks(column: Column) -> bool:
    return contents_of([column.first_cell]) == Contents.CLOCKS


def _may_be_a_period(column: Column) -> bool:
    return words_of(column.heading.text)[:1] == ["tp"]


def _states_its_scale(column: Column) -> bool:
    words = time_words(f"{column.heading.text} {column.first_cell}")
    return any(map(scale_named, words)) or bool(_OWN_OFFSET.search(column.first_cell))
