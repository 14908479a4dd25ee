"""Instants: dates on a time scale, or durations from an arbitrary zero."""

import contextlib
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

from rdvopt import _units as units
from rdvopt._arguments import is_a_symbol, is_number, number
from rdvopt._errors import InputError
from rdvopt._inputs import Unit

J2000 = 2451545.0
MJD_ZERO = 2400000.5
DAY_COUNTS = {"JD": 0.0, "MJD": MJD_ZERO, "MJD2000": J2000 - 0.5}
FIRST_DAY = 1721426  # the Julian date of the year 1
LAST_DAY = {"JD": 5373484, "MJD": 1_000_000, "MJD2000": 1_000_000}  # a larger MJD is a JD by mistake
_SCALES = ("UTC", "TAI", "TT", "TDB", "GPS")
_GPS_BEHIND_TAI = 19.0
_SCALE_WORDS = {scale: scale for scale in _SCALES} | {"TDT": "TT"}
_SCALE_WORDS |= {f"{word}G": scale for word, scale in _SCALE_WORDS.items()}  # STK's, for a Gregorian date
_SCALED = re.compile(rf"(?P<instant>.*?)\s*\(?(?P<scale>{'|'.join(_SCALE_WORDS)})\)?", re.IGNORECASE)
_GMAT_ZERO, _A1_AHEAD_OF_TAI = 2430000.0, 0.0343817
_GMAT = re.compile(r"(?P<instant>.+?)\s*(?P<scale>A1|UTC|TAI|TT|TDB)(?P<form>ModJulian|Gregorian)", re.IGNORECASE)
_JULIAN_YEAR = re.compile(r"J(?P<year>\d{4}(?:\.\d*)?)", re.IGNORECASE)
_DAY_COUNT = re.compile(r"(?P<count>MJD2000\s|M?JD)\s*(?P<days>\S+)", re.IGNORECASE)
_TRAILING_DAY_COUNT = re.compile(r"(?P<days>\S+?)\s*(?P<count>MJD2000|M?JD)", re.IGNORECASE)
_TIME_OF_DAY = re.compile(
    r"(?P<date>\d{4}[:/]\d{3}(?=:)|.+?(?=[T,\s]))(?:[T:]|,?\s+)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d*)?))?"
    r"\s*(?P<zone>Z|[+-]\d\d:?\d\d)?",
    re.IGNORECASE,
)
_DAY_FRACTION = re.compile(r"(?P<date>\d{4}[-/ ]\w+[-/ ]\d\d?)(?P<fraction>\.\d+)")
_DATE_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y-%j", "%Y:%j", "%Y/%j", "%d.%m.%Y"),
    *(form.replace("%b", month) for form in ("%d %b %Y", "%d-%b-%Y", "%Y-%b-%d", "%Y %b %d", "%b %d, %Y", "%b %d %Y")
      for month in ("%b", "%B")),
)  # fmt: skip
_FORMS = '"2026-03-04T12:00:00 UTC", "MJD 61000" or "546 d"'


@functools.total_ordering
@dataclass(frozen=True, init=False, repr=False, slots=True)
class Epoch:
    """An instant, from `"2012-03-22T12:00:00 UTC"`, `"MJD 61000 TT"`, or a duration such as `"546 d"`.

    It also takes a datetime, a `numpy.datetime64`, an astropy `Time`, and dates as STK, GMAT and Horizons spell them.
    The scales are UTC (the default), TAI, TT, TDB and GPS. Subtract two epochs for seconds; add seconds to one.
    Adding a model's symbol gives a free epoch, which `Orbit.state` takes and a constraint can compare.

    Attributes:
        seconds: Of TT since J2000, or since the arbitrary zero.
        dated: Whether it is a date, and not a duration.
    """

    seconds: float
    dated: bool

    def __init__(self, value: Any) -> None:
        self._set(*_read(value))

    def _set(self, seconds: float, dated: bool) -> "Epoch":
        # Whole microseconds, which a float holds for centuries, so that a date survives being written and read.
        object.__setattr__(self, "seconds", round(float(seconds), 6) if dated else float(seconds))
        object.__setattr__(self, "dated", dated)
        return self

    def __add__(self, seconds: float) -> "Epoch":
        if is_a_symbol(seconds):
            return FreeEpoch(self, seconds)  # type: ignore[return-value]
        return epoch_at(self.seconds + _span(seconds), self.dated)

    @overload
    def __sub__(self, other: "Epoch") -> float: ...
    @overload
    def __sub__(self, other: float) -> "Epoch": ...
    def __sub__(self, other: "Epoch | float") -> "float | Epoch":
        if isinstance(other, FreeEpoch):
            return -(other - self)
        if not isinstance(other, Epoch):
            return self + -_span(other)
        require_one_kind([self, other])
        return self.seconds - other.seconds

    def __lt__(self, other: "Epoch") -> bool:
        return NotImplemented if isinstance(other, FreeEpoch) else self - other < 0

    def iso(self, scale: str = "UTC", decimals: int = 6) -> str:
        """The date and time of day on a time `scale`, in ISO 8601, to this many `decimals` of a second."""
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


@dataclass(frozen=True, eq=False)
class FreeEpoch:
    """An epoch plus a model's symbol. It adds, subtracts and compares as an epoch does, giving expressions."""

    zero: Epoch
    delay: Any

    def __add__(self, seconds: Any) -> "FreeEpoch":
        return FreeEpoch(self.zero, self.delay + _span(seconds))

    def __sub__(self, other: Any) -> Any:
        if isinstance(other, FreeEpoch):
            return self - other.zero - other.delay
        return self.zero - other + self.delay if isinstance(other, Epoch) else self + -_span(other)

    def __le__(self, other: Any) -> Any:
        return self - as_epoch(other) <= 0

    def __ge__(self, other: Any) -> Any:
        return self - as_epoch(other) >= 0


def as_epoch(given: Any) -> Epoch | FreeEpoch:
    """A bare symbol is a duration from the arbitrary zero, as a bare number is."""
    if is_a_symbol(given):
        return FreeEpoch(Epoch(0.0), given)
    return given if isinstance(given, FreeEpoch) else Epoch(given)


def epoch_at(seconds: float, dated: bool = True) -> Epoch:
    """From what an Epoch holds."""
    return Epoch.__new__(Epoch)._set(seconds, dated)


def _span(value: Any) -> Any:
    """Seconds, from a number, a timedelta, a quantity or a symbol."""
    if is_a_symbol(value):
        return value
    if is_number(value):
        return float(value)
    return number("A time added to an epoch", Unit("s")._read(value))


def epoch_on(scale: str, text: str) -> Epoch:
    """The epoch in some text, which is on this time scale unless it names its own."""
    return epoch_at(*_read_text(text, scale))


def scale_named(word: str) -> str | None:
    return _SCALE_WORDS.get(word.upper())


def require_one_kind(epochs: Iterable[Epoch]) -> None:
    kinds = {epoch.dated: epoch for epoch in epochs}
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[True]} is a date and {kinds[False]} a duration from an arbitrary zero: use one kind throughout."
        )


def seconds_since_j2000(whole: Any, fraction: Any, scale: str) -> Any:
    """Two-part Julian dates on a time scale, as seconds of TT since J2000. Takes arrays."""
    match known_scale(scale):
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
    if known_scale(scale) == "UTC":
        return erfa.taiutc(*_from_tt(seconds, "TAI"))[:2]
    offset = seconds_since_j2000(J2000 + days, rest / units.day, scale) - seconds
    return J2000 + days, (rest - offset) / units.day


def known_scale(scale: str) -> str:
    if scale not in _SCALES:
        raise InputError(f"{scale!r} is not a known time scale: use {', '.join(_SCALES)}.")
    return scale


def _read(value: Any) -> tuple[float, bool]:
    if isinstance(value, Epoch):
        return value.seconds, value.dated
    if isinstance(value, FreeEpoch) or is_a_symbol(value):
        raise InputError("this epoch has to be known, and cannot hold a symbol of a model.")
    if isinstance(value, datetime.date):
        value = value.isoformat()
    if isinstance(value, np.datetime64):
        value = str(value.astype("datetime64[us]"))
    if hasattr(value, "isot") and np.ndim(value) == 0:  # astropy's Time, which need not be installed
        time = value if value.scale.upper() in _SCALES else value.tt
        return seconds_since_j2000(time.jd1, time.jd2, time.scale.upper()), True
    return _read_text(value, "UTC") if isinstance(value, str) else _read_duration(value)


def _read_duration(value: Any) -> tuple[float, bool]:
    seconds = Unit("s")._read(value)
    if not isinstance(seconds, numbers.Real) or not math.isfinite(seconds):
        raise InputError(f"{value!r} is not an epoch. Write one such as {_FORMS}.")
    return float(seconds), False


def _read_text(written: str, usual_scale: str) -> tuple[float, bool]:
    text = units.plain_text(written).removeprefix("A.D.").strip()
    if gmat := _GMAT.fullmatch(text):
        return _read_gmat(gmat["instant"], gmat["scale"].upper(), gmat["form"].lower() == "modjulian"), True
    scaled = _SCALED.fullmatch(text)
    instant, scale = (scaled["instant"], _SCALE_WORDS[scaled["scale"].upper()]) if scaled else (text, usual_scale)
    if julian := _JULIAN_YEAR.fullmatch(instant):
        return seconds_since_j2000(J2000, (float(julian["year"]) - 2000) * 365.25, scale if scaled else "TT"), True
    if count := _DAY_COUNT.fullmatch(instant) or _TRAILING_DAY_COUNT.fullmatch(instant):
        days, fraction = divmod(units.read_number(count["days"]), 1)
        name = count["count"].strip().upper()
        whole = DAY_COUNTS[name] + days
        if whole < FIRST_DAY or days >= LAST_DAY[name]:
            raise InputError(f"{written!r} is thousands of years away. Is an MJD given as a JD, or the reverse?")
        return seconds_since_j2000(whole, fraction, scale), True
    if scaled or not re.fullmatch(rf"{units.NUMBER}\s*[^\W\d]+", text):
        return seconds_since_j2000(*_read_date(instant, scale), scale), True
    return _read_duration(written)


def _read_gmat(instant: str, scale: str, is_count: bool) -> float:
    """GMAT counts its modified Julian days from another zero than everyone else, and has a scale of its own."""
    scale, ahead = ("TAI", _A1_AHEAD_OF_TAI) if scale == "A1" else (scale, 0.0)
    if not is_count:
        return seconds_since_j2000(*_read_date(instant, scale), scale) - ahead
    days, fraction = divmod(units.read_number(instant), 1)
    if not 0 <= days < LAST_DAY["MJD"]:
        raise InputError(f"{instant} is outside GMAT's count of days, which starts in 1941.")
    return seconds_since_j2000(_GMAT_ZERO + days, fraction, scale) - ahead


def _read_date(text: str, scale: str) -> tuple[float, float]:
    if decimal := _DAY_FRACTION.fullmatch(text):
        whole, fraction = _read_date(decimal["date"], scale)
        return whole, fraction + float(decimal["fraction"])
    timed = _TIME_OF_DAY.fullmatch(text)
    clock = timed.groupdict("0") if timed else {"date": text, "hour": "0", "minute": "0", "second": "0", "zone": "0"}
    if re.fullmatch(r"\d\d?[/-]\d\d?[/-]\d+", clock["date"]):
        raise InputError(f"{text!r} could have the day or the month first: write it as year-month-day.")
    with contextlib.suppress(ValueError, OverflowError):
        moment = _midnight(clock["date"]).replace(hour=int(clock["hour"]), minute=int(clock["minute"]))
        if clock["zone"][0] in "+-":
            moment -= datetime.datetime.strptime(clock["zone"], "%z").utcoffset() or datetime.timedelta()
        *date, status = erfa.dtf2d(scale, *moment.timetuple()[:5], float(clock["second"].replace(",", ".")))
        if status in (0, 1):  # 1: a year for which leap seconds are not known
            return date[0], date[1]
    raise InputError(f"{text!r} is not an epoch. Write one such as {_FORMS}.")


@functools.lru_cache(maxsize=64)  # an ephemeris has many lines to a day
def _midnight(date: str) -> datetime.datetime:
    for form in _DATE_FORMATS:
        with contextlib.suppress(ValueError):
            moment = datetime.datetime.strptime(date, form)
            if "%j" not in form or moment.year == int(date[:4]):  # strptime lets day 366 run into the next year
                return moment
    raise ValueError(date)
