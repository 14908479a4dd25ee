"""Instants: dates on a time scale, or durations from an arbitrary zero."""

import datetime
import functools
import math
import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, overload

import erfa.ufunc as erfa  # the bare routines, which do not warn of years beyond the table of leap seconds
import numpy as np
from pydantic_core import core_schema

from rdvopt import units
from rdvopt._errors import InputError
from rdvopt._inputs import Unit

J2000 = 2451545.0
MJD_ZERO = 2400000.5
_DAY_COUNTS = {"JD": 0.0, "MJD": MJD_ZERO, "MJD2000": J2000 - 0.5}
LAST_DAY = {"JD": 5373484, "MJD": 1_000_000, "MJD2000": 1_000_000}  # a larger MJD is a JD by mistake
_SCALES = ("UTC", "TAI", "TT", "TDB", "GPS")
_GPS_BEHIND_TAI = 19.0
_SCALED = re.compile(rf"(?P<instant>.*?)\s*\(?(?P<scale>{'|'.join(_SCALES)})\)?", re.IGNORECASE)
_DAY_COUNT = re.compile(r"(?P<count>MJD2000\s|M?JD)\s*(?P<days>\S+)", re.IGNORECASE)
_TRAILING_DAY_COUNT = re.compile(r"(?P<days>\S+?)\s*(?P<count>MJD2000|M?JD)", re.IGNORECASE)
_TIME_OF_DAY = re.compile(
    r"(?P<date>.+?)(?:T|,?\s+)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d*)?))?"
    r"\s*(?P<zone>Z|[+-]\d\d:?\d\d)?",
    re.IGNORECASE,
)
_DATE_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y-%j", "%d.%m.%Y"),
    *(form.replace("%b", month) for form in ("%d %b %Y", "%d-%b-%Y", "%Y-%b-%d", "%Y %b %d", "%b %d, %Y", "%b %d %Y")
      for month in ("%b", "%B")),
)  # fmt: skip
_FORMS = '"2026-03-04T12:00:00 UTC", "MJD 61000" or "546 d"'


@functools.total_ordering
@dataclass(frozen=True, init=False, repr=False, slots=True)
class Epoch:
    """An instant, from `"2012-03-22T12:00:00 UTC"`, `"MJD 61000 TT"`, a datetime, or a duration such as `"546 d"`.

    The scales are UTC (the default), TAI, TT, TDB and GPS. Subtract two epochs for seconds; add seconds to one.
    """

    seconds: float
    """Seconds of TT since J2000, or since the arbitrary zero."""
    dated: bool

    def __init__(self, value: Any) -> None:
        self._set(*_read(value))

    def _set(self, seconds: float, dated: bool) -> "Epoch":
        # Whole microseconds, which a float holds for centuries, so that a date survives being written and read.
        object.__setattr__(self, "seconds", round(float(seconds), 6) if dated else float(seconds))
        object.__setattr__(self, "dated", dated)
        return self

    @classmethod
    def _at(cls, seconds: float, dated: bool = True) -> "Epoch":
        return cls.__new__(cls)._set(seconds, dated)

    def __add__(self, seconds: float) -> "Epoch":
        return self._at(self.seconds + seconds, self.dated)

    @overload
    def __sub__(self, other: "Epoch") -> float: ...
    @overload
    def __sub__(self, other: float) -> "Epoch": ...
    def __sub__(self, other: "Epoch | float") -> "float | Epoch":
        if not isinstance(other, Epoch):
            return self + -other
        require_one_kind([self, other])
        return self.seconds - other.seconds

    def __lt__(self, other: "Epoch") -> bool:
        return self - other < 0

    def iso(self, scale: str = "UTC", decimals: int = 6) -> str:
        """The date and time of day on a time scale, in ISO 8601."""
        if not self.dated:
            raise InputError(f"{self} is a duration from an arbitrary zero, and has no date.")
        year, month, day, time, _ = erfa.d2dtf(scale, decimals, *_from_tt(self.seconds, scale))
        fraction = f".{time['f']:0{decimals}d}" if time["f"] else ""
        return f"{year:04d}-{month:02d}-{day:02d}T{time['h']:02d}:{time['m']:02d}:{time['s']:02d}{fraction}"

    def __str__(self) -> str:
        return f"{self.iso()} UTC" if self.dated else f"{self.seconds / units.day:.12g} d"

    def __repr__(self) -> str:
        return f"Epoch({str(self)!r})"

    def _stored(self) -> str | float:
        # In TT, so that a leap second announced later cannot move it.
        return f"{self.iso('TT')} TT" if self.dated else self.seconds

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        return core_schema.no_info_plain_validator_function(
            lambda value: value if isinstance(value, cls) else cls(value),
            serialization=core_schema.plain_serializer_function_ser_schema(cls._stored, when_used="json"),
        )


def require_one_kind(epochs: Iterable[Epoch]) -> None:
    kinds = {epoch.dated: epoch for epoch in epochs}
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[True]} is a date and {kinds[False]} a duration from an arbitrary zero: use one kind throughout."
        )


def seconds_since_j2000(whole: Any, fraction: Any, scale: str) -> Any:
    """Two-part Julian dates on a time scale, as seconds of TT since J2000. Takes arrays."""
    match _known(scale):
        case "UTC":
            *atomic, status = erfa.utctai(whole, fraction)
            if np.any(status < 0):
                raise InputError("the date is outside the calendar. Is it an MJD given as a JD, or the reverse?")
            return seconds_since_j2000(atomic[0], atomic[1], "TAI")
        case "GPS":
            return seconds_since_j2000(whole, fraction, "TAI") + _GPS_BEHIND_TAI
        case "TAI":
            return seconds_since_j2000(whole, fraction, "TT") + 32.184
        case "TDB":
            return seconds_since_j2000(whole, fraction, "TT") - erfa.dtdb(whole, fraction, 0, 0, 0, 0)
    return (whole - J2000) * units.day + fraction * units.day


def _from_tt(seconds: float, scale: str) -> tuple[float, float]:
    days, rest = divmod(seconds, units.day)
    if _known(scale) == "UTC":
        return erfa.taiutc(*_from_tt(seconds, "TAI"))[:2]
    offset = seconds_since_j2000(J2000 + days, rest / units.day, scale) - seconds
    return J2000 + days, (rest - offset) / units.day


def _known(scale: str) -> str:
    if scale not in _SCALES:
        raise InputError(f"{scale!r} is not a known time scale: use {', '.join(_SCALES)}.")
    return scale


def _read(value: Any) -> tuple[float, bool]:
    if isinstance(value, Epoch):
        return value.seconds, value.dated
    if isinstance(value, datetime.date):
        value = value.isoformat()
    if isinstance(value, str):
        text = units._plain_text(value)
        scaled = _SCALED.fullmatch(text)
        instant, scale = (scaled["instant"], scaled["scale"].upper()) if scaled else (text, "UTC")
        if count := _DAY_COUNT.fullmatch(instant) or _TRAILING_DAY_COUNT.fullmatch(instant):
            days, fraction = divmod(units._read_number(count["days"]), 1)
            name = count["count"].strip().upper()
            whole = _DAY_COUNTS[name] + days
            if whole < 1721426 or days >= LAST_DAY[name]:
                raise InputError(f"{value!r} is thousands of years away. Is an MJD given as a JD, or the reverse?")
            return seconds_since_j2000(whole, fraction, scale), True
        if scaled or not re.fullmatch(rf"{units._NUMBER}\s*[^\W\d]+", text):
            return seconds_since_j2000(*_read_date(instant, scale), scale), True
    seconds = Unit("s")._read(value)
    if not isinstance(seconds, numbers.Real) or not math.isfinite(seconds):
        raise InputError(f"{value!r} is not an epoch. Write one such as {_FORMS}.")
    return float(seconds), False


def _read_date(text: str, scale: str) -> tuple[float, float]:
    timed = _TIME_OF_DAY.fullmatch(text)
    clock = timed.groupdict("0") if timed else {"date": text, "hour": "0", "minute": "0", "second": "0", "zone": "0"}
    if re.fullmatch(r"\d\d?[/-]\d\d?[/-]\d+", clock["date"]):
        raise InputError(f"{text!r} could have the day or the month first: write it as year-month-day.")
    for form in _DATE_FORMATS:
        try:
            moment = datetime.datetime.strptime(clock["date"], form)
            moment = moment.replace(hour=int(clock["hour"]), minute=int(clock["minute"]))
        except ValueError:
            continue
        if clock["zone"][0] in "+-":
            moment -= datetime.datetime.strptime(clock["zone"], "%z").utcoffset() or datetime.timedelta()
        *date, status = erfa.dtf2d(scale, *moment.timetuple()[:5], float(clock["second"].replace(",", ".")))
        if status in (0, 1):  # 1: a year for which leap seconds are not known
            return date[0], date[1]
    raise InputError(f"{text!r} is not an epoch. Write one such as {_FORMS}.")
